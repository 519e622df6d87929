"""The junction whose sensitivities point most nearly along the pressure residuals (Ferrandez-Gamot et al.)."""

from dataclasses import dataclass

import numpy as np

from inverse.findings import Findings
from inverse.methods.answer import findings_of
from inverse.methods.day import PooledDay
from inverse.methods.job import Job
from inverse.methods.scenarios import Guess, GuessSimulator, solve_guess
from inverse.methods.settings import CommonSettings
from inverse.search.checks import require_at_least
from networks.gaps import column_means
from networks.model import Floats
from networks.units import LITRE

SAME_ANGLE = 1e-6  # radians: rounding, between junctions that no logger can tell apart
SECANT_STEPS = 4  # a leak's effect is nearly linear in its flow
PAPER_DEMAND = 3.0  # m³/s, of the network for which the leak sizes below were chosen
_LEAK_SIZES = np.array([25, 50, 100, 150]) * LITRE  # at which the paper changes its S
_SMOOTHING = (100, 50, 20, 10, 5)  # and its S between them


@dataclass(frozen=True)
class FilterSettings(CommonSettings):
    order: int = 20  # of the filter; 0 leaves it out
    smoothing: float | None = None  # the filter's S; by default from the leak's size


@dataclass(frozen=True)
class Settings(FilterSettings):
    nominal_lps: float | None = None  # sensitivities are differences over a leak of this size; by default derivatives


def locate(day: PooledDay, settings: Settings, job: Job) -> Findings:
    day.require_loggers(2, "angle")
    taps = step_filter(day, settings)
    sensitivity = np.einsum("ot,tsj->osj", taps, signatures(day, settings, job)[:, day.is_pressure])
    angles = mean_angles(taps @ pressure_residuals(day), sensitivity)
    job.solves += 2 * len(day.steps)
    nearest = np.argsort(angles, kind="stable")
    ranking = [{"node": day.network.node_ids[at], "degrees": np.degrees(angles[at])} for at in nearest[:10]]
    alike = np.flatnonzero(angles <= angles.min() + SAME_ANGLE)
    guess, warnings = one_leak(day, job, nearest[0])
    return findings_of(day, job, guess, details={"angles": ranking}, warnings=warnings, alike=alike)


def signatures(day: PooledDay, settings: Settings, job: Job) -> Floats:
    """[step, sensor, junction]: the sensitivity matrix."""
    require_at_least(1e-9, nominal_lps=settings.nominal_lps)
    if settings.nominal_lps is None:
        return day.sensitivity
    count, flow = day.network.junction_count, settings.nominal_lps * LITRE
    simulator = GuessSimulator(day, lambda nodes: Guess.of_demands(flow * (nodes == np.arange(count))))
    job.solves += count * len(day.steps)
    values = simulator.values(np.arange(count, dtype=float)[:, None])
    return np.nan_to_num(values - day.leak_free.values).transpose(1, 2, 0) / flow


def step_filter(day: PooledDay, settings: FilterSettings) -> Floats:
    require_at_least(0, order=settings.order)
    require_at_least(1, smoothing=settings.smoothing)
    smoothing = settings.smoothing or smoothing_for(day.leak_scale, day.mean_demand)
    return filter_matrix(len(day.steps), settings.order, smoothing)


def pressure_residuals(day: PooledDay) -> Floats:
    """[step, logger]. A gap takes its logger's mean."""
    residuals = day.residuals[:, day.is_pressure]
    return np.where(np.isfinite(residuals), residuals, column_means(residuals))


def one_leak(day: PooledDay, job: Job, junction: int) -> tuple[Guess, list[str]]:
    """The paper names only a junction. Its flow is the least-squares fit to all the sensors."""
    seen, demand = np.isfinite(day.measured), np.zeros(day.network.junction_count)
    sensitivity, residuals = day.sensitivity[..., junction], (day.residuals / day.accuracy)[seen]
    for _ in range(SECANT_STEPS):
        if demand.any():
            leaking = solve_guess(day.steps, Guess.of_demands(demand))
            sensitivity = (leaking.values - day.leak_free.values) / demand.sum()
            job.solves += len(day.steps)
        signature = np.nan_to_num(sensitivity / day.accuracy)[seen]
        demand[junction] = np.maximum(signature @ residuals / np.maximum(signature @ signature, 1e-300), 0.0)
    warnings = [f"The method {job.method} looks for one leak only."] if (job.max_leaks or 1) > 1 else []
    if not demand.any():
        warnings.append(f"It names junction {day.network.node_ids[junction]}, but no outflow there improves the fit.")
    return Guess.of_demands(demand), warnings


def smoothing_for(leak: float, demand: float = PAPER_DEMAND) -> int:
    """The paper's S: the smaller the leak beside the network's demand, the less the newest residual stands out."""
    return _SMOOTHING[np.searchsorted(_LEAK_SIZES * (demand / PAPER_DEMAND), leak)]


def filter_taps(order: int, smoothing: float) -> Floats:
    """Oldest first. They add up to 1."""
    taps = np.full(order + 1, (smoothing - 1) / (smoothing * (order + 1)))
    taps[-1] += 1 / smoothing
    return taps


def filter_matrix(steps: int, order: int, smoothing: float) -> Floats:
    """[output, step], with an output wherever the whole filter fits. Too few steps shorten the filter."""
    taps = filter_taps(min(order, steps - 1), smoothing)
    return np.array([np.pad(taps, (at, steps - len(taps) - at)) for at in range(steps - len(taps) + 1)])


def mean_angles(residuals: Floats, sensitivity: Floats) -> Floats:
    """Radians [..., node] between residuals [..., time, sensor] and `sensitivity` [time, sensor, node], over time."""
    along = np.einsum("...ts,tsn->...tn", residuals, sensitivity, optimize=True)
    lengths = np.linalg.norm(residuals, axis=-1)[..., None] * np.linalg.norm(sensitivity, axis=1)
    return np.arccos(np.clip(along / np.maximum(lengths, 1e-300), -1, 1)).mean(axis=-2)
