"""Turns a method's best guess into findings."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from inverse.findings import Findings
from inverse.methods.ambiguity import examine
from inverse.methods.day import PooledDay
from inverse.methods.job import Job, SearchStage
from inverse.methods.places import clusters, leak_of
from inverse.methods.scenarios import Guess, GuessSimulator, jacobians_at, solve_guess
from inverse.search.record import SearchResult
from networks.errors import ComputationError
from networks.model import Floats
from networks.units import LITRE

POINTS_SHOWN = 32  # of each search's history
MOST_LISTED = 12  # junctions of one answer
NO_PROBABILITIES = (
    "The method {} gives no probabilities, and may take an error of the model for a leak. Its search area is only the "
    "pipes at the junctions that it names. Check with the default method before digging."
)


def findings_of(
    day: PooledDay,
    job: Job,
    guess: Guess,
    *,
    details: Mapping[str, Any],
    warnings: Iterable[str] = (),
    alike: Iterable[int] = (),
) -> Findings:
    """`alike` are junctions that the method cannot tell from the leak's, and so join its search area."""
    notes = [NO_PROBABILITIES.format(job.method), *day.notes, *warnings, *_endings(job)]
    no_leak = guess._replace(emitter=0 * guess.emitter, extra_demand=0 * guess.extra_demand)
    if day.is_explained(solve_guess(day.steps, no_leak).values):
        guess = no_leak
    solved = solve_guess(day.steps, guess)
    if not solved.state.converged.all():
        raise ComputationError(f"The model did not converge with the leaks that the method {job.method} found.")
    pressure = np.maximum(solved.state.pressure[:, : day.network.junction_count], 0.0)
    flows = guess.extra_demand + guess.emitter * (pressure**day.network.options.emitter_exponent).mean(axis=0)
    found = clusters(day.network, flows)[: job.max_leaks]
    if (left := flows.sum() - sum(each.flow for each in found)) > 0.25 * flows.sum():
        notes.append(f"{left / flows.sum():.0%} of the fitted outflow is scattered outside the leaks that are listed.")
    errors, jacobian = day.measured - solved.values, jacobians_at(day, guess)["extra_demand"]
    seen = np.isfinite(errors)
    weighted = (errors / day.accuracy)[seen], (jacobian / day.accuracy[..., None])[seen]
    leaks = tuple(leak_of(day.network, each, flows, *weighted, np.array(list(alike), np.int64)) for each in found)
    each_leak = [np.where(np.isin(np.arange(len(flows)), each.junctions), flows, 0.0) for each in found]
    common = {
        "steps": len(day.steps),
        "solves": job.solves,
        "seconds": job.seconds,
        "unaccounted_lps": day.loss and day.loss / LITRE,
        "misfit_m": {
            "before": pressure_misfit(day, day.leak_free.values),
            "after": pressure_misfit(day, solved.values),
        },
        "junctions": _listed(day, flows),
        "searches": [_history(day, stage) for stage in job.stages],
        "intervals": examine(day, errors, jacobian, each_leak),
        "assumptions": list(day.rows.assumptions),
    }
    modelled = day.rows.as_columns_of(day.readings, solve_guess(day.rows, guess).values + day.bias)
    return Findings(job.method, leaks, day.readings, modelled, warnings=tuple(notes), details={**common, **details})


def best_answers(day: PooledDay, stage: SearchStage) -> dict[str, Any]:
    """A search's ten best distinct answers; and each junction's reliability, the share of them in which it leaks."""
    guesses = stage.decode(np.array([x for _, x in stage.result.answers]))
    distinct: dict[bytes, tuple[float, Floats]] = {}
    flows = guesses.extra_demand + guesses.emitter * day.flow_per_emitter
    for (value, _), row in zip(stage.result.answers, flows, strict=True):
        distinct.setdefault(row.tobytes(), (value, row))
    shares = np.mean([row > 0 for _, row in distinct.values()], axis=0)
    leaking = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    return {
        "best_answers": [{"value": value, "junctions": _listed(day, row)} for value, row in distinct.values()],
        "reliability": [{"node": day.network.node_ids[at], "share": float(shares[at])} for at in leaking],
    }


def unless_worse(result: SearchResult, leak_free: float) -> tuple[Floats, list[str]]:
    """The search's answer; or no outflow and a warning, if the model with no leak has a better value."""
    if result.value < leak_free:
        return result.x, []
    return 0 * result.x, ["The search found nothing that fits better than no leak. That does not rule one out."]


def _listed(day: PooledDay, flows: Floats) -> list[dict[str, Any]]:
    largest = np.argsort(-flows, kind="stable")[:MOST_LISTED]
    return [{"node": day.network.node_ids[at], "flow_lps": flows[at] / LITRE} for at in largest if flows[at] > 0]


def pressure_misfit(day: PooledDay, values: Floats) -> float | None:
    """The root mean square of the pressure errors."""
    errors = (values - day.measured)[:, day.is_pressure]
    return float(np.sqrt(np.mean(errors[np.isfinite(errors)] ** 2))) if np.isfinite(errors).any() else None


def _history(day: PooledDay, stage: SearchStage) -> dict[str, Any]:
    result = stage.result
    counts = np.unique(np.geomspace(1, len(result.history), POINTS_SHOWN).round().astype(int))
    shown = [result.history[count - 1] for count in counts]
    values = GuessSimulator(day, stage.decode).values(np.array([step.x for step in shown]))
    history = [
        {
            "iteration": step.iteration,
            "solves": stage.solves_before + step.solves,
            "seconds": stage.began + step.seconds,
            "value": step.value,
            "misfit_m": pressure_misfit(day, each),
        }
        for step, each in zip(shown, values, strict=True)
    ]
    summary = {"name": stage.name, "value": result.value, "ending": result.ending, "iterations": result.iterations}
    work = {"solves": result.solves, "seconds": result.seconds, "solves_at_end": stage.solves_before + result.solves}
    return summary | work | {"history": history}


def _endings(job: Job) -> list[str]:
    if job.interrupted:
        return ["The search was interrupted. This is the best answer that it had found."]
    if job.must_stop or any(stage.result.ending == "budget" for stage in job.stages):
        return ["The budget ended the search early. This is the best answer that it had found."]
    return []
