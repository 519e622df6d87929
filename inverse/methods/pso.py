"""Particle swarm with hourly weights (Debiasi et al. 2014)."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from jax.tree_util import Partial

from inverse.findings import Findings
from inverse.methods.answer import findings_of, unless_worse
from inverse.methods.day import SCALES, PooledDay
from inverse.methods.hourly_weights import WEIGHTINGS, adaptive_weights, hourly_consumption
from inverse.methods.job import Job
from inverse.methods.scenarios import Guess, GuessSimulator
from inverse.methods.settings import CommonSettings
from inverse.search.checks import require_at_least
from inverse.search.objectives import OBJECTIVES, outside_band, outside_bounds
from inverse.search.problem import Problem
from inverse.search.pso import PARTICLES_PER_UNKNOWN, SPEED_LIMIT, particle_swarm
from inverse.search.unknowns import Unknowns
from networks.errors import InputError
from networks.gaps import column_means
from networks.model import Floats
from networks.readings.reader import read_readings
from networks.readings.table import Readings
from networks.units import DAY, LITRE

PAPER_K_GLOBAL, PAPER_K_MAX = 10, 6  # L/s per m^0.5
FEWEST_PARTICLES = 32  # one call's lanes: fewer save no time
MOST_COORDINATES = 2**24  # of a swarm, which then takes about a gigabyte
UNMOVED = (
    "The swarm met its stop rule where it was scattered, and never moved, so its answer says nothing of the leaks. "
    "Lower stop_share, or leave it out."
)


@dataclass(frozen=True)
class Settings(CommonSettings):
    objective: Literal["squares", "absolute", "largest"] = "absolute"
    weighting: Literal["night", "flat", "adaptive"] = "adaptive"
    history: Any = None  # readings of consumption, or a list of arrays [day, hour], for the adaptive weights
    rebuild_pattern: bool | None = None  # by default, if the model's demand is the same all day
    k_global: float | None = None  # L/s per m^0.5, like k_max
    k_max: float | None = None
    excursion_unit: float | None = None  # in which a k's excursion is squared; by default k_max
    band: float = 0.1
    particles: int | None = None
    iterations: int = 200
    runs: int = 10
    inertia: float = 0.95
    own_pull: float = 2.0
    swarm_pull: float = 2.0
    speed_limit: tuple[float, float] = SPEED_LIMIT
    stop_share: float = 0.0  # a run ends below hours × sensors × this; at the paper's 0.05, often at once


def locate(day: PooledDay, settings: Settings, job: Job) -> Findings:
    require_at_least(1e-12, k_global=settings.k_global, k_max=settings.k_max, excursion_unit=settings.excursion_unit)
    require_at_least(0, band=settings.band, stop_share=settings.stop_share)
    hourly = _hourly_weights(day, settings)
    details: dict[str, Any] = {}
    root_pressure = _mean_pressure(day) ** day.network.options.emitter_exponent
    k_global = day.loss and global_emitter(day.unaccounted, root_pressure)
    k_global = settings.k_global * LITRE if settings.k_global else k_global
    if settings.rebuild_pattern and not day.loss:
        raise InputError("The pattern can only be rebuilt where flow meters show a loss. Leave rebuild_pattern out.")
    rebuilds = _has_no_pattern(day) if settings.rebuild_pattern is None else settings.rebuild_pattern
    if k_global and day.loss and rebuilds:
        day, details["pattern"] = _with_rebuilt_pattern(day, k_global * root_pressure)
    if not hourly[day.hours].any():
        raise InputError("The night weighting needs readings between 0:00 and 5:00. Set weighting=flat or adaptive.")
    day = day.only(hourly[day.hours] > 0)
    k_scale = k_global or day.leak_scale / root_pressure.mean()
    one_leak = (1 + settings.band) / (job.max_leaks or 1)  # the paper's bound suits four leaks, and would forbid one
    k_max = settings.k_max * LITRE if settings.k_max else k_scale * max(PAPER_K_MAX / PAPER_K_GLOBAL, one_leak)
    simulator = GuessSimulator(day, _decode)
    plain = _problem(day, simulator, settings, hourly, k_max)
    unit = settings.excursion_unit * LITRE if settings.excursion_unit else k_max
    penalties = [Partial(outside_bounds, 0.0, k_max, unit)]
    penalties += [Partial(outside_band, k_global, settings.band)] if k_global else []
    particles, notes = _swarm_size(plain, simulator, settings, job)
    swarm = settings.some("iterations", "inertia", "own_pull", "swarm_pull", "speed_limit")
    swarm |= {"particles": particles, "confine": False, "target": settings.stop_share * day.measured.size or -math.inf}
    penalised = replace(plain, penalties=tuple(penalties))
    result = job.run("Leaks", particle_swarm, penalised, _decode, runs=settings.runs, **swarm)
    fitted, leak_free = plain.evaluate(np.array([result.x, 0 * result.x]))
    x, warnings = unless_worse(replace(result, value=fitted), leak_free)
    if result.ending == "target" and not result.iterations:
        notes.append(UNMOVED)
    details |= {"hourly_weights": hourly.tolist(), "k_global": k_global and k_global / LITRE, "k_max": k_max / LITRE}
    return findings_of(day, job, _decode(x), details=details, warnings=[*notes, *warnings])


def global_emitter(lost: Floats, root_pressure: Floats) -> float:
    """The one emitter that would lose the same volume at each step's mean pressure."""
    known = np.isfinite(lost)
    return float(lost[known].sum() / root_pressure[known].sum())


def swarm_score(true_count: int, found_count: int, k_errors: Floats, distances: Floats) -> float:
    """The score η of Debiasi et al. (2014), as printed.

    It takes each matched leak's error in k (L/s per m^0.5) and in place (m).
    The paper reads a higher score as better, but it grows with both errors.
    """
    closeness = math.exp(-((true_count - found_count) ** 2) / true_count**2)
    return closeness * float(np.sum(np.abs(k_errors) / 10 + np.asarray(distances) / 1000))


def _decode(population: Floats) -> Guess:
    """A particle may stray below zero, at a penalty; the solver is given no leak there."""
    return Guess.of_emitters(np.maximum(population, 0.0))


def _swarm_size(problem: Problem, simulator: GuessSimulator, settings: Settings, job: Job) -> tuple[int, list[str]]:
    """The paper's; or, with a warning, the largest that fits in memory and can finish one run within the budget."""
    require_at_least(1, particles=settings.particles, iterations=settings.iterations, runs=settings.runs)
    count = len(problem.unknowns)
    wanted = settings.particles or PARTICLES_PER_UNKNOWN * count
    sample = problem.unknowns.sample(1, np.random.default_rng(0)) / count
    afforded = job.affordable(simulator, sample, wanted * settings.iterations * settings.runs) / settings.iterations
    size = settings.particles or min(wanted, max(int(min(afforded, MOST_COORDINATES / count)), FEWEST_PARTICLES))
    if size == wanted:
        return size, []
    return size, [f"The swarm had {size} particles: the budget or the memory did not allow the paper's {wanted:,}."]


def _problem(day: PooledDay, simulator: GuessSimulator, settings: Settings, hourly: Floats, k_max: float) -> Problem:
    """Errors are relative, on heads and flows. A reading near zero, as of a pump at rest, is left out."""
    elevation = [day.network.nodes.elevation[s.index] if s.kind == "pressure" else 0.0 for s in day.steps.sensors]
    size = np.abs(np.nan_to_num(day.measured + elevation))
    measured = np.where(size > 0.01 * size.max(axis=0), day.measured, np.nan)
    steps_in_hour = np.bincount(day.hours, minlength=24)[day.hours]
    weights = (hourly[day.hours] / steps_in_hour)[:, None] / len(elevation)
    unknowns = Unknowns.continuous(0, k_max, day.network.junction_count)
    return Problem(unknowns, simulator, measured, OBJECTIVES[settings.objective], weights, size)


def _hourly_weights(day: PooledDay, settings: Settings) -> Floats:
    history = settings.history
    if history is None:
        return WEIGHTINGS[settings.weighting]
    if settings.weighting != "adaptive":
        raise InputError("A consumption history only serves the adaptive weights. Drop it, or set weighting=adaptive.")
    if isinstance(history, list):
        if not history or any(np.shape(town)[1:] != (24,) for town in history):
            raise InputError("The consumption history must be a list with an array [day, 24 hours] for each town.")
        return adaptive_weights([np.asarray(town, float) for town in history])
    readings = history if isinstance(history, Readings) else read_readings(history, day.network)
    return adaptive_weights(hourly_consumption(readings, day.network.times.start_clock))


def _has_no_pattern(day: PooledDay) -> bool:
    demand = (day.demands - day.steps.boundary.extra_demand).sum(axis=1)
    return len(demand) > 1 and np.ptp(demand) <= 1e-6 * demand.max()


def _mean_pressure(day: PooledDay) -> Floats:
    """By step: the model's mean over the junctions, moved by the mean of the loggers' residuals."""
    modelled = day.leak_free.state.pressure[:, : day.network.junction_count].mean(axis=1)
    return np.maximum(modelled + column_means(day.residuals[:, day.is_pressure].T), SCALES.least_pressure)


def _with_rebuilt_pattern(day: PooledDay, lost: Floats) -> tuple[PooledDay, dict[str, list[float]]]:
    """What the meters show, less the global emitter's flow, is the demand. Metered customers and hydrants stay."""
    zone, boundary = day.metered_zone, day.steps.boundary
    modelled = (day.demands - boundary.extra_demand)[:, zone].sum(axis=1)
    rebuilt = np.maximum(modelled + np.nan_to_num(day.unaccounted - lost), 0.0)
    factor = np.divide(rebuilt, modelled, out=np.ones(len(lost)), where=modelled > 0)
    pattern = {"hour": day.hours, "modelled_lps": modelled / LITRE, "rebuilt_lps": rebuilt / LITRE}
    changed = day.changed(demand_factor=boundary.demand_factor * np.where(zone, factor[:, None], 1.0))
    by_row = np.interp(day.rows.times, day.steps.times, factor, period=DAY)  # for the report's modelled values
    rows = day.rows.changed(demand_factor=day.rows.boundary.demand_factor * np.where(zone, by_row[:, None], 1.0))
    return replace(changed, rows=rows), {name: column.tolist() for name, column in pattern.items()}
