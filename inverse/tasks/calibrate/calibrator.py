"""A whole calibration: fit most of the readings, write what was learnt into the model, and judge that on the rest."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from hydraulics.parameters import modelled_values
from inverse.forward.inputs import Inputs
from inverse.forward.preparing import hourly_if_long, with_daily_patterns
from inverse.forward.snapshots import Snapshots, model_of, take_snapshots
from inverse.hypotheses.hypothesis import Fault
from inverse.progress import Progress, silent
from inverse.tasks.calibrate import cautions
from inverse.tasks.calibrate.demands import demand_changes
from inverse.tasks.calibrate.estimates import Change, Estimate, Fitted
from inverse.tasks.calibrate.groups import Groups, make_groups
from inverse.tasks.calibrate.heads import ValveSchedule, reservoir_changes, valve_changes
from inverse.tasks.calibrate.judging import Judge, Misfit, helpful, is_only_unlucky, misfit
from inverse.tasks.calibrate.leakage import LEAKS, leak_changes, leak_flows, leakage_changes, spread_loss
from inverse.tasks.calibrate.links import LocalLoss, link_changes, local_losses
from inverse.tasks.calibrate.loggers import Corrections, logger_corrections
from inverse.tasks.calibrate.pipes import roughness_changes, throttle_changes, wear_changes
from inverse.tasks.calibrate.problem import CalibrationProblem
from inverse.tasks.calibrate.rows import HeldOut, held_out, some_rows, thinned_rows
from inverse.tasks.calibrate.run import along, run_through, takes_a_run
from inverse.tasks.calibrate.scope import METHODS, SPANS, fitted_parts
from inverse.tasks.calibrate.starting import NOTE, with_demands_in_reach
from inverse.tasks.calibrate.unknowns import has_background, make_unknowns
from inverse.tasks.calibrate.valves import StateChance, state_chance
from inverse.tasks.locate.cautions import faults_of
from networks.errors import InputError
from networks.model import PRESSURE_VALVES, Floats, Network
from networks.readings.table import Readings
from networks.text import one_of

MOST_SNAPSHOTS = 2016  # rows, a week at five minutes, before they are thinned
ELSEWHERE = "closed", "open", "restriction", "schedule"  # findings that a calibration gives in more detail
UNLUCKY = (
    "Every change was kept: demand happened to stray at the held-out readings, and at the demand that the meters show "
    "the changes halve the pressure error."
)


@dataclass(frozen=True, eq=False)
class Calibrated:
    network: Network  # as it is written
    estimates: tuple[Estimate, ...]
    unwritten: tuple[Estimate, ...]  # those of the estimates that it does not have
    changes: tuple[str, ...]  # the kinds of change that it has
    left_out: tuple[str, ...]  # and those that made the model worse
    valves: tuple[StateChance, ...]
    losses: tuple[LocalLoss, ...]
    schedules: tuple[ValveSchedule, ...]
    leaks: dict[int, float]  # by junction, the mean flow of what was fitted as a leak
    seepage: float  # the mean flow of a loss spread over all pipes, which the model lacks
    leaks_are_written: bool
    faults: tuple[Fault, ...]  # of loggers, and customers that the model lacks
    held_out: HeldOut | None
    snapshots: Snapshots  # what the model is judged on
    # [row, sensor]: "before"; "after", as written; "with_offsets"; and "with_leaks" too, if some were not written
    modelled: dict[str, Floats]
    measured: dict[str, Floats]  # by the same names. A wrong clock is put right along with the offsets.
    problem: CalibrationProblem
    fitted: Fitted
    given: Network
    over: str
    group_by: str
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]

    @cached_property
    def changed_valves(self) -> frozenset[int]:
        return frozenset(np.flatnonzero(self.network.links.status != self.given.links.status).tolist())

    @property
    def solves(self) -> int:
        """In rows. Derivatives count as one more solve, as in the searches."""
        return self.snapshots.work.total()

    def misfit(self, view: str, *, held_out: bool = False, sensor: int | None = None) -> Misfit:
        """`held_out` falls back on all the readings, if none were."""
        rows = self.held_out.rows if held_out and self.held_out else slice(None)
        own = slice(None) if sensor is None else slice(sensor, sensor + 1)
        return misfit(self.measured[view][rows, own], self.modelled[view][rows, own], self.snapshots.reads_flow[own])


@dataclass(frozen=True, eq=False)
class _Learnt:
    problem: CalibrationProblem
    fitted: Fitted
    changes: list[Change]
    states: list[StateChance]
    losses: list[LocalLoss]
    schedules: list[ValveSchedule]
    shortfall: float


def calibrate_model(
    network: Network,
    readings: Readings,
    *,
    fit: str | Iterable[str] | None = None,
    group_by: str | Mapping[str, str] | None = None,
    method: str = METHODS[0],
    over: str | None = None,
    budget: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Calibrated:
    """The arguments are those of `leakgrad.calibrate`."""
    parts = fitted_parts(fit)
    groups = make_groups(network, group_by, [sensor.index for sensor in readings.sensors if sensor.kind == "flow"])
    one_of("--method", method, METHODS)
    progress("Solving the model as given", 0.0)
    snapshots = _snapshots(network, readings)
    is_run, held = takes_a_run(snapshots, over and one_of("--over", over, SPANS)), held_out(snapshots, seed)
    by_default = {"emitters"} if fit is None and has_background(network) else set()
    unknowns = make_unknowns(network, groups, parts | by_default)
    _refuse_nothing(network, groups, parts, bool(unknowns))
    judge = Judge(CalibrationProblem(snapshots, {}, ()).driven(), network, held, is_run)

    def learnt(rows: Snapshots, search: str, first: float, last: float) -> _Learnt:
        def shown(_: str = "", share: float = 0.5) -> None:
            progress("Fitting the model", first + (last - first) * share)

        rows = some_rows(rows, np.flatnonzero(~held.rows)) if held else rows
        problem = CalibrationProblem(rows, unknowns, parts)
        fitted, states = _fitted(problem, parts, readings.start is not None, shown)
        shortfall = 0.0
        if search != METHODS[0]:
            from inverse.search.record import Budget
            from inverse.tasks.calibrate.searching import search_with

            limit = Budget(math.inf if budget is None else budget)
            fitted, shortfall = search_with(search, problem, fitted, seed, limit, shown)
        losses, (of_valves, schedules) = list(local_losses(fitted, states)), valve_changes(fitted)
        changes = [
            *roughness_changes(fitted, each_pipe=group_by is None),
            *demand_changes(fitted, network, groups.junctions, each_junction=group_by is None),
            *of_valves,
            *throttle_changes(fitted),
            *reservoir_changes(fitted),
            *wear_changes(fitted),
            *link_changes(network, states, losses),
            *leakage_changes(fitted),
            *(leak_changes(fitted) if "emitters" in parts else ()),
        ]
        return _Learnt(problem, fitted, changes, states, losses, schedules, shortfall)

    if follows_levels := is_run and not snapshots.level_known.any(0).all():
        rough = learnt(along(snapshots, judge.solved([])), METHODS[0], 0.1, 0.5)
        snapshots = along(snapshots, run_through(snapshots, judge.network(rough.changes)))
    found = learnt(snapshots, method, 0.5 if follows_levels else 0.1, 0.85)
    progress("Judging the calibrated model", 0.85)
    notes = _assumptions(judge, found)
    return _judged(judge, found, held, method, groups.by, notes)


def _snapshots(network: Network, readings: Readings) -> Snapshots:
    network, notes = with_daily_patterns(network, [readings])
    hourly = hourly_if_long(network, readings, None)[0]
    notes += ["The readings were taken as hourly means."] * (len(hourly.times) < len(readings.times))
    snapshots = take_snapshots(model_of(network), hourly, most_rows=MOST_SNAPSHOTS, tank_flows=True)
    if (reachable := with_demands_in_reach(snapshots)) is not network:
        snapshots = replace(snapshots, model=model_of(reachable))
        notes.append(NOTE)
    if len(snapshots := thinned_rows(snapshots)) < len(hourly.times):
        used = f"{len(snapshots)} of the {len(hourly.times):,}"
        notes.append(f"{used} rows of readings were used, spread over the whole period.")
    return replace(snapshots, assumptions=(*notes, *snapshots.assumptions))


def _refuse_nothing(network: Network, groups: Groups, parts: frozenset[str], has_unknowns: bool) -> None:
    has = {"base-demand": groups.junctions, "patterns": groups.junctions, "roughness": (), "pumps": (), "emitters": ()}
    has_valves = np.isin(network.links.kind, PRESSURE_VALVES).any()
    if not (has_unknowns or any(has_valves if part == "settings" else has.get(part, True) for part in parts)):
        raise InputError(f"The model has no {' or '.join(sorted(parts))} to fit. Give --fit something else.")


def _fitted(
    problem: CalibrationProblem, parts: frozenset[str], has_dates: bool, shown: Callable[[str, float], None]
) -> tuple[Fitted, list[StateChance]]:
    steps = count()
    best, against = problem.climbed(lambda _: shown("", 1 - 0.7 * 0.85 ** next(steps)))
    states = [state_chance(best, *each) for each in against.items()]
    return Fitted(best, *problem.landed(best), problem.unknowns, parts, has_dates), states


def _assumptions(judge: Judge, found: _Learnt) -> list[str]:
    notes = [*judge.driven.assumptions, *found.problem.snapshots.assumptions]
    if judge.is_run:
        notes = [note for note in notes if not note.startswith("Tanks with no logger")]
        notes.append("The model was run through time from the first reading, with its controls and rules.")
    if "patterns" in found.fitted.parts and all(change.name != "demand patterns" for change in found.changes):
        notes.append("The demand patterns were kept, since other patterns explain the readings little better.")
    return list(dict.fromkeys(notes))


def _judged(
    judge: Judge, found: _Learnt, held: HeldOut | None, method: str, group_by: str, notes: list[str]
) -> Calibrated:
    fitted, driven = found.fitted, judge.driven
    unwritten = [] if "emitters" in fitted.parts else list(leak_changes(fitted))
    kept, corrections = helpful(found.changes, judge, unwritten), logger_corrections(fitted)
    if len(kept) < len(found.changes) and is_only_unlucky(found.changes, judge.as_metered):
        kept, notes = found.changes, [*notes, UNLUCKY]
    dropped, is_corrected = [change for change in found.changes if change not in kept], "offsets" in fitted.parts
    modelled = {"before": judge.solved([]).values, "after": judge.solved(kept).values}
    measured = dict.fromkeys(modelled, judge.measured)
    for view, changes in [("with_offsets", kept), *[("with_leaks", [*kept, *unwritten])] * bool(unwritten)]:
        values = judge.solved(changes).values
        shown = _corrected(judge, values, corrections) if is_corrected else (judge.measured, values)
        measured[view], modelled[view] = shown
    faults = [each for each in faults_of(found.problem, fitted.fit) if each.kind not in ELSEWHERE]
    warnings = [
        *cautions.of_the_fit(fitted, method, found.shortfall),
        *(each.text for each in faults),
        *cautions.of_the_sensors(driven, measured[view], modelled["before"], modelled[view]),
        *cautions.of_the_rows(driven, judge.solved([]), is_run=judge.is_run, is_held_out=bool(held)),
    ]
    of_loggers = corrections.estimates * is_corrected
    return Calibrated(
        network=judge.network(kept),
        estimates=(*(each for change in found.changes for each in change.estimates), *of_loggers),
        unwritten=(*(each for change in dropped for each in change.estimates), *of_loggers),
        changes=tuple(change.name for change in kept if _alters(change, judge.given)),
        left_out=tuple(change.name for change in dropped if _alters(change, judge.given)),
        valves=tuple(found.states),
        losses=tuple(found.losses),
        schedules=tuple(found.schedules),
        leaks=leak_flows(fitted),
        seepage=spread_loss(fitted),
        leaks_are_written=any(change.name == LEAKS for change in kept),
        faults=tuple(faults),
        held_out=held,
        snapshots=driven,
        modelled=modelled,
        measured=measured,
        problem=found.problem,
        fitted=fitted,
        given=judge.given,
        over=SPANS[judge.is_run],
        group_by=group_by,
        warnings=tuple(warnings),
        assumptions=tuple(notes),
    )


def _alters(change: Change, network: Network) -> bool:
    changed = change.apply(network)
    old, new = modelled_values(network), modelled_values(changed)
    pairs = [*((old[name], new[name]) for name in old), (network.demands.base, changed.demands.base)]
    return not all(np.array_equal(*pair) for pair in [*pairs, (network.links.status, changed.links.status)])


def _corrected(judge: Judge, values: Floats, corrections: Corrections) -> tuple[Floats, Floats]:
    """The readings on the right clocks, and what the sensors would show of these values. A run adds levels."""
    inputs = Inputs(replace(judge.driven, measured=judge.measured), judge.driven.model.parameters)
    for clock in corrections.clocks:
        inputs = clock.applied(inputs)
    gains, offsets = (np.pad(own, (0, values.shape[1] - len(own))) for own in (corrections.gains, corrections.offsets))
    return inputs.snapshots.measured, values * (1 + gains) + offsets
