"""Ant colony over a grid of extra demands, at one instant (Nasirian et al. 2021)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse.findings import Findings
from inverse.methods.answer import best_answers, findings_of, unless_worse
from inverse.methods.day import PooledDay
from inverse.methods.job import Job
from inverse.methods.scenarios import Guess, GuessSimulator, as_emitters
from inverse.methods.settings import CommonSettings
from inverse.search.aco import ANTS, ITERATIONS, ant_colony
from inverse.search.checks import require_at_least
from inverse.search.problem import Problem
from inverse.search.unknowns import Unknowns
from networks.errors import InputError
from networks.model import Bools, Floats
from networks.units import LITRE

PAPER_JUNCTIONS, PAPER_SIZES = 16, 5  # in its Anytown, and on its grid of leaks
PAPER_APPEAL = (30, 20)  # of no leak, when one leak is expected and when two are
DEMAND_ERROR = 0.03  # of all demand together, in an hour, as the engine expects


@dataclass(frozen=True)
class Settings(CommonSettings):
    hour: int | None = None  # of the instant; by default that at which a leak stands out most
    step_lps: float | None = None
    levels: int = PAPER_SIZES + 1
    expected: int | None = None  # leaks; by default the most that may be reported, or one
    no_leak_appeal: float | None = None
    ants: int = ANTS
    iterations: int = ITERATIONS
    runs: int = 1
    alpha: float = 1.0
    beta: float = 1.0
    persistence: float = 0.98
    deposit: float = 0.1


def locate(day: PooledDay, settings: Settings, job: Job) -> Findings:
    require_at_least(2, levels=settings.levels)
    require_at_least(1e-12, step_lps=settings.step_lps, no_leak_appeal=settings.no_leak_appeal)
    require_at_least(1, expected=settings.expected)
    day.require_loggers(1, "aco")
    instant = day.only(_instant(day, settings.hour))
    junctions, sizes = day.network.junction_count, settings.levels - 1
    step = settings.step_lps * LITRE if settings.step_lps else instant.leak_scale / sizes
    total = instant.loss and np.clip(round(instant.loss / step), 0, sizes * (job.max_leaks or junctions)) * step
    metered = day.metered_zone

    def allowed(population: Floats) -> Bools:
        few = np.count_nonzero(population, axis=1) <= (job.max_leaks or junctions)
        return few if total is None else few & (np.abs(population @ metered - total) < step / 2)

    simulator = GuessSimulator(instant, Guess.of_demands)
    unknowns = Unknowns.grid(0, sizes * step, settings.levels, junctions)
    problem = Problem(unknowns, simulator, instant.measured, weights=day.is_pressure, allowed=allowed)
    appeal = settings.no_leak_appeal or no_leak_appeal(settings.expected or job.max_leaks or 1, junctions, sizes)
    job.affordable(simulator, np.zeros((1, junctions)), settings.ants * settings.iterations * settings.runs)
    colony = settings.some("ants", "iterations", "alpha", "beta", "persistence", "deposit")
    colony["appeal"] = np.r_[appeal, np.ones(sizes)]
    result = job.run("Leaks", ant_colony, problem, Guess.of_demands, runs=settings.runs, **colony)
    x, warnings = unless_worse(result, problem.evaluate(np.zeros((1, junctions)))[0])
    details: dict[str, Any] = {"hour": int(instant.hours[0]), "step_lps": step / LITRE, "no_leak_appeal": appeal}
    details |= best_answers(instant, job.stages[-1])
    # The paper stops at the instant. For a mean over the readings, the leaks follow the pressure from then on.
    return findings_of(day, job, as_emitters(instant, x), details=details, warnings=warnings)


def no_leak_appeal(expected: int, junctions: int, sizes: int) -> float:
    """The η at which an ant tries as many leaks here as the paper's do in Anytown, and in step beyond two."""
    one, two = (PAPER_JUNCTIONS * PAPER_SIZES / (appeal + PAPER_SIZES) for appeal in PAPER_APPEAL)
    return max(sizes * (junctions / (one + (two - one) * (expected - 1)) - 1), 1.0)


def _instant(day: PooledDay, hour: int | None) -> np.ndarray:
    """Of the steps with the most loggers read, the one at which a leak stands out most from all errors."""
    read = np.isfinite(day.measured[:, day.is_pressure]).sum(axis=1) * (hour is None or day.hours == hour)
    if not read.any():
        raise InputError(f"No pressure was read in hour {hour}. Choose an hour from 0 to 23 that has readings.")
    sensitivities, junctions = day.sensitivity[:, day.is_pressure], day.network.junction_count
    root_pressure = np.sqrt(np.maximum(day.leak_free.state.pressure[:, :junctions], 0.0))
    outflows = root_pressure, DEMAND_ERROR * day.demands
    signal, wander = (np.abs(sensitivities * each[:, None]).sum(axis=2) for each in outflows)
    clarity = (signal**2 / (wander**2 + day.accuracy[:, day.is_pressure] ** 2)).sum(axis=1)
    return np.lexsort((clarity, read))[-1:]
