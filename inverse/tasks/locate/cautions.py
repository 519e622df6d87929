"""What the user must know to trust an answer: what is wrong with the model and the loggers, and what is unexplained."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from inverse.effects import EFFECTS
from inverse.effects.customers import CUSTOMER
from inverse.effects.discrepancy import SCATTER
from inverse.effects.sources import HELD
from inverse.engine.climb import Climb
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.hypothesis import Fault
from inverse.hypotheses.leak import Leaks
from inverse.hypotheses.logger import REASONS, LoggerFault, logger_fault, reason
from inverse.hypotheses.valve import WrongState
from inverse.tasks.problem import InverseProblem
from networks.controls import Status
from networks.graph import pressure_valves
from networks.model import Ints
from networks.text import quote
from networks.units import DAY, HOUR

OTHER_CAUSES = "Look for a closed valve, a customer who is not in the model, or a column in the wrong unit or place."
OF_THE_MODEL = "resistance", "shared_resistance", "pump_head", "held_head", "total_demand", "base_demand", "offset"


@dataclass(frozen=True)
class RemarkableSettings:
    """The sizes from which an error is worth a warning."""

    size: float = 2.3  # standard deviations above the usual size, which one sound model in a hundred reaches
    noise: float = 10.0  # times the median logger's noise
    unsteadiness: float = 0.25  # a share by which no leak's flow changes with time
    schedule: float = 0.8  # m of a setting's daily swing. A valve that is meant to hold still swings by less.
    drift: float = 0.3  # m by which a zero wanders, about what a leak does to a logger
    head_step: float = 10.0  # m, more than a reservoir's depth
    lateness: float = 1.5  # hours; a pattern from a textbook is often one hour out
    unused: float = 0.4  # of the readings; pumps and spikes commonly take a quarter
    wins: float = 3.0  # log odds: twenty to one
    nearly: float = -3.0  # log odds of a rival that lost by no more than that


REMARKABLE = RemarkableSettings()


def faults_of(problem: InverseProblem, best: Fit) -> list[Fault]:
    """One for each sensor at most, and its gravest; then the model's."""
    sensors, is_head = problem.snapshots.sensors, ~problem.snapshots.reads_flow
    assert best.model.noise
    noise = np.sqrt(best.model.noise.own)
    limit = max(REMARKABLE.noise * np.median(noise[is_head]), 0.5) if is_head.any() else np.inf
    found = [logger_fault(sensors[at], "noisy") for at in np.flatnonzero(is_head & (noise > limit))]
    found += [logger_fault(sensors[at], "drift") for at in _drifting(best)]
    causes = best.explanation.of_kind(LoggerFault) if _gross_changes(best) else best.explanation.causes
    found += filter(None, (cause.describe(best) for cause in causes))
    found += _schedules(best)
    for kind, unread in problem.unread.items():
        found += [logger_fault(sensors[at], kind) for at in np.flatnonzero(unread.sum(0) > 2)]
    return list({(each.kind in REASONS or each.kind, each.subject): each for each in found}.values())


def _drifting(best: Fit) -> Ints:
    """Loggers whose zero is fitted as wandering far more than the others' do."""
    model, effect = best.model, EFFECTS["logger_wander"]
    loggers = np.flatnonzero(~model.snapshots.reads_flow)
    if effect not in model.effects or len(loggers) < 3:
        return loggers[:0]
    wander = np.ptp(model.estimate(effect, best.explanation.sizes, best.weights), axis=0)
    wander = wander * model.jacobian(SCATTER).max(0)
    return loggers[wander > max(REMARKABLE.noise * np.median(wander), REMARKABLE.drift)]


def _gross_changes(best: Fit) -> list[str]:
    """What the fit needs, and no network does. The causes that were found beside it only stand in for the true one."""
    snapshots, errors, found = best.model.snapshots, best.model.linear.point.errors, []
    flows = errors.get(CUSTOMER.name, np.zeros((1, 0)))
    if np.ptp(flows, axis=0).max(initial=0) > np.abs(best.model.linear.demands.by_zone).sum(1).max():
        found.append("a flow that comes and goes, and is larger than all demand")
    before, valves = snapshots.in_baseline, len(pressure_valves(snapshots.network))
    if before.any():
        heads = errors[HELD.name][:, valves:-1]
        if (step := np.abs(heads[before].mean(0) - heads[~before].mean(0)).max(initial=0)) > REMARKABLE.head_step:
            found.append(f"a step of {step:.0f} m in a reservoir's head")
    return found


def _schedules(best: Fit) -> Iterator[Fault]:
    """Pressure valves that are not logged, and whose fitted setting swings in the same way each day."""
    snapshots, held = best.model.snapshots, best.model.linear.point.errors[HELD.name]
    valves, status = pressure_valves(snapshots.network), best.model.linear.solved.state.status
    hours, of_row = np.unique(snapshots.clock % DAY // HOUR, return_inverse=True)
    for at, link in enumerate(valves.tolist()):
        rise = held[:, at] + held[:, -1] * (len(valves) > 1)
        usual = np.bincount(of_row, rise) / np.bincount(of_row)
        is_daily = len(of_row) > 1.5 * len(hours) and (rise - usual[of_row]).std() < usual.std() / 2
        regulates = np.mean(status[:, link] == Status.ACTIVE) > 0.5
        if link not in snapshots.logged_valves and regulates and is_daily and np.ptp(usual) > REMARKABLE.schedule:
            name = snapshots.network.link_ids[link]
            text = (
                f"The setting of valve {quote(name)} changes by about {np.ptp(usual):.1f} m each day, and is low at "
                f"{hours[usual.argmin()]:02.0f}:00. The model lacks that schedule; a logger at the valve would give it."
            )
            yield Fault("schedule", name, text)


def faulty_loggers(found: Sequence[Fault]) -> list[dict[str, str]]:
    faulty = ((each.subject, each.kind) for each in found if each.kind in REASONS)
    return [{"sensor": name, "kind": kind, "reason": reason(name, kind)} for name, kind in faulty]


def unexplained_signs(best: Fit) -> list[str]:
    """The signs that the change since the baseline is not one of leaks. A poor model is none: its errors repeat."""
    explanation, sensors, signs = best.explanation, len(best.model.snapshots.sensors), _gross_changes(best)
    if (faults := sum(fault.kind != "offset" for fault in explanation.of_kind(LoggerFault))) > max(2, sensors / 3):
        signs.append(f"{faults} of the {sensors} sensors seeming faulty")
    if _learnt_size(best, "leak_wander") > REMARKABLE.unsteadiness:
        signs.append("an outflow that comes and goes, as a large customer's does, or that began during the readings")
    return signs


def cautions(problem: InverseProblem, climb: Climb[Fit], signs: list[str], found: list[Fault]) -> Iterator[str]:
    best = climb.best
    if signs:
        yield f"No set of leaks explains these readings. The best leaves {'; '.join(signs)}. {OTHER_CAUSES}"
    if (hours := _learnt_size(best, "day_start")) > REMARKABLE.lateness:
        yield (
            f"Demand comes {hours:.0f} hours or so earlier or later than in the model, which is allowed for. "
            "Either the patterns are wrong, or a clock is (see --start)."
        )
    yield from (each.text for each in found)
    yield from _near_closures(climb)
    if _wants_more(problem, best):
        yield f"The readings hold more leaks than the {problem.max_leaks} allowed. Raise --max-leaks to place them."
    if poor := list(_unusual(best)):
        yield f"The model is poor, and the search areas are wider for it: {'; '.join(poor)}. Try leakgrad calibrate."
    if (share := unused_share(best)) > REMARKABLE.unused:
        yield f"{share:.0%} of the readings were not used: spikes, closed links, or rare states of the pumps."


def _near_closures(climb: Climb[Fit]) -> Iterator[str]:
    best = climb.best
    for move in climb.losers:
        if move.log_odds > REMARKABLE.nearly and len(move.to.leaks) < len(best.leaks) and not isinstance(move.to, Fit):
            for state in set(move.to.of_kind(WrongState)) - set(best.explanation.causes):
                link = quote(best.model.network.link_ids[state.link])
                yield f"A closed valve on or near pipe {link} would explain the readings about as well."
                return


def _wants_more(problem: InverseProblem, best: Fit) -> bool:
    """Whether only `max_leaks` kept another leak out."""
    if len(best.new_leaks) < problem.max_leaks:
        return False
    freer = copy(problem)
    freer.max_leaks += 1
    moves = (move for move in (*Leaks.moves(best), *Leaks.rivals(best)) if not problem.is_allowed(move.to))
    trials = (freer.foreseen(best, move.to) for move in moves)
    return any(
        freer.converged(trial).log_evidence > best.log_evidence + REMARKABLE.wins
        for trial in trials
        if trial and trial.log_evidence > best.log_evidence
    )


def unused_share(best: Fit) -> float:
    """An idle pump's meter has done its work by saying so, and a tank's inflow is no reading."""
    snapshots, model = best.model.snapshots, best.model
    is_idle = snapshots.voids(model.linear.solved.state) & (snapshots.kinds == "flow")
    due = np.isfinite(snapshots.measured) & ~is_idle & (snapshots.kinds != "demand")
    return float(np.count_nonzero(due & ~model.cells.used) / max(due.sum(), 1))


def _unusual(best: Fit) -> Iterator[str]:
    for name in OF_THE_MODEL:
        effect, size = EFFECTS[name], _learnt_size(best, name)
        if size > effect.usual * np.exp(REMARKABLE.size * effect.log_sd):
            yield f"an error of about {f'{size:.2g} m' if effect.unit else f'{size:.0%}'} in {effect.meaning}"


def _learnt_size(best: Fit, effect: str) -> float:
    """Zero for one that the user gave."""
    return 0.0 if effect in best.model.fixed else best.explanation.sizes.get(effect, 0.0)
