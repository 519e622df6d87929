"""The junction whose sensitivities point most nearly along the pressure residuals (Ferrandez-Gamot et al.)."""

from dataclasses import dataclass

import numpy as np

from inverse.findings import Findings
from inverse.methods.answer import findings_of
from inverse.methods.case import Case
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


def locate(case: Case, settings: Settings, job: Job) -> Findings:
    case.require_loggers(2, "angle")
    taps = step_filter(case, settings)
    sensitivity = np.einsum("ot,tsj->osj", taps, signatures(case, settings, job)[:, case.is_pressure])
    angles = mean_angles(taps @ pressure_residuals(case), sensitivity)
    job.solves += 2 * len(case.steps)
    nearest = np.argsort(angles, kind="stable")
    ranking = [{"node": case.network.node_ids[at], "degrees": np.degrees(angles[at])} for at in nearest[:10]]
    alike = np.flatnonzero(angles <= angles.min() + SAME_ANGLE)
    guess, warnings = one_leak(case, job, nearest[0])
    return findings_of(case, job, guess, details={"angles": ranking}, warnings=warnings, alike=alike)


def signatures(case: Case, settings: Settings, job: Job) -> Floats:
    """[step, sensor, junction]: the sensitivity matrix."""
    require_at_least(1e-9, nominal_lps=settings.nominal_lps)
    if settings.nominal_lps is None:
        return case.sensitivity
    count, flow = case.network.junction_count, settings.nominal_lps * LITRE
    simulator = GuessSimulator(case, lambda nodes: Guess.of_demands(flow * (nodes == np.arange(count))))
    job.solves += count * len(case.steps)
    values = simulator.values(np.arange(count, dtype=float)[:, None])
    return np.nan_to_num(values - case.leak_free.values).transpose(1, 2, 0) / flow


def step_filter(case: Case, settings: FilterSettings) -> Floats:
    require_at_least(0, order=settings.order)
    require_at_least(1, smoothing=settings.smoothing)
    smoothing = settings.smoothing or smoothing_for(case.leak_scale, case.mean_demand)
    return filter_matrix(len(case.steps), settings.order, smoothing)


def pressure_residuals(case: Case) -> Floats:
    """[step, logger]. A gap takes its logger's mean."""
    residuals = case.residuals[:, case.is_pressure]
    return np.where(np.isfinite(residuals), residuals, column_means(residuals))


def one_leak(case: Case, job: Job, junction: int) -> tuple[Guess, list[str]]:
    """The paper names only a junction. Its flow is the least-squares fit to all the sensors."""
    seen, demand = np.isfinite(case.measured), np.zeros(case.network.junction_count)
    sensitivity, residuals = case.sensitivity[..., junction], (case.residuals / case.accuracy)[seen]
    for _ in range(SECANT_STEPS):
        if demand.any():
            leaking = solve_guess(case.steps, Guess.of_demands(demand))
            sensitivity = (leaking.values - case.leak_free.values) / demand.sum()
            job.solves += len(case.steps)
        signature = np.nan_to_num(sensitivity / case.accuracy)[seen]
        demand[junction] = np.maximum(signature @ residuals / np.maximum(signature @ signature, 1e-300), 0.0)
    warnings = [f"The method {job.method} looks for one leak only."] if (job.max_leaks or 1) > 1 else []
    if not demand.any():
        warnings.append(f"It names junction {case.network.node_ids[junction]}, but no outflow there improves the fit.")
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
