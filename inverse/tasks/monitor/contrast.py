"""Some rows against earlier ones, as a problem for the engine that starts from what the last one learnt."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from inverse.engine.climb import Move
from inverse.engine.sites import make_sites
from inverse.forward.blocks import make_blocks
from inverse.forward.cells import Cells
from inverse.forward.linear import checked
from inverse.forward.preparing import with_daily_patterns
from inverse.forward.sensors import is_compared
from inverse.forward.snapshots import Snapshots, model_of, take_snapshots
from inverse.hypotheses.clock import WrongClock
from inverse.hypotheses.customer import Customer
from inverse.hypotheses.explanation import OLD, Explanation, SiteLeak
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.hypothesis import MARGIN, Hypothesis
from inverse.hypotheses.known import Changed, Held, KnownLeaks
from inverse.hypotheses.leak import Leaks
from inverse.hypotheses.logger import LoggerFault
from inverse.hypotheses.restriction import Restriction
from inverse.hypotheses.valve import WrongState
from inverse.tasks.monitor.alarms import burst_flow
from inverse.tasks.monitor.history import KEPT, History, are_switches_logged
from inverse.tasks.monitor.leaks import Place
from inverse.tasks.monitor.steps import PARTS, Signatures, part_of_day
from inverse.tasks.problem import InverseProblem
from networks.demand import with_patterns
from networks.graph import spread_out
from networks.model import Floats, Network
from networks.readings.table import Readings
from networks.units import HOUR

EFFORT = 0.4  # of the cells and samples that `locate` takes
SPREAD = 60  # junctions whose signatures stand for all
PUT_BACK = -3.0  # the log odds that a valve which was not as modelled has been put back
SIGNATURE_SD = 0.15  # of a burst
LASTING_FAULTS = "offset", "misplaced"


@dataclass(frozen=True)
class Flaw:
    """A lasting fault of the model or of a logger, in a form that outlives one problem."""

    kind: str  # "state", "restriction", "clock", or one of LASTING_FAULTS
    subject: str  # a link's id, or a sensor's name
    size: float
    log_odds: float = 0.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """Where the next fit starts. It is no prior: each fit weighs its own rows against the effects' priors."""

    errors: Mapping[str, Floats] = field(default_factory=dict)
    sizes: Mapping[str, float] = field(default_factory=dict)
    flaws: tuple[Flaw, ...] = ()


def snapshots_of(network: Network, history: History, recent: slice, before: slice | None, like: Readings) -> Snapshots:
    """Hour by hour. `like` gives the calendar. A silent logger keeps its column, and so its compiled code."""
    is_read = np.isfinite(history.values[history.back(recent.stop, KEPT) : recent.stop]).any(0)
    parts = [history.hourly(network, rows, np.flatnonzero(is_read)) for rows in (recent, before) if rows]
    parts = [replace(like, sensors=part.sensors, times=part.times, values=part.values) for part in parts]
    network, notes = with_daily_patterns(network, parts)
    model = model_of(_as_averaged(network, history.tick) if are_switches_logged(network, parts[0].sensors) else network)
    taken = take_snapshots(model, *parts, tank_flows=True)
    loggers = (sensor for sensor in parts[0].sensors if sensor.kind != "flow" and is_compared(sensor, network))
    silent = [sensor for sensor in loggers if sensor not in taken.sensors]
    sensors, measured = (*taken.sensors, *silent), np.c_[taken.measured, np.full((len(taken), len(silent)), np.nan)]
    return replace(taken, sensors=sensors, measured=measured, assumptions=(*notes, *taken.assumptions))


@lru_cache(maxsize=2)
def _as_averaged(network: Network, tick: float) -> Network:
    """Demand patterns that are finer than an hour, averaged as the rows are."""
    step, count = network.times.pattern_step, int(HOUR // tick)
    if count < 2 or step >= HOUR:
        return network
    shifts = np.floor((np.arange(count) - (count - 1) / 2) * tick / step + 0.5).astype(np.int64)
    used = set(network.demands.pattern.tolist())
    return with_patterns(network, used, lambda values: np.mean([np.roll(values, -shift) for shift in shifts], axis=0))


class Contrast(InverseProblem):
    """With a baseline it seeks only what is new. Without, it learns the model's flaws and seeks no leak."""

    def __init__(self, snapshots: Snapshots, weights: Floats, fixed: Mapping[str, float], max_leaks: int) -> None:
        self.has_baseline = bool(snapshots.in_baseline.any())
        super().__init__(snapshots, weights, fixed, max_leaks * self.has_baseline)
        sought = (Leaks,) if self.has_baseline else (Restriction,)
        self.kinds = (WrongClock, Customer, *sought, Changed, LoggerFault, WrongState)

    def start(self, calibration: Calibration, held: Sequence[Held], free: Sequence[tuple[Place, float]]) -> Fit:
        """`held` leaks are in the model as they are given. `free` ones, with their flows, are placed anew."""
        logged, network = self.snapshots, self.snapshots.network
        given = sum((np.outer(leak.flows, leak.outflow) for leak in held), 0 * logged.boundary.extra_demand)
        self.snapshots = logged.changed(extra_demand=logged.boundary.extra_demand + given)
        near = self._as_logged()
        self.snapshots = self.snapshots.changed(extra_demand=logged.boundary.extra_demand + given * near.orifice)
        self.sites = make_sites(network, self.weights, near.orifice[~logged.in_baseline].max(0) > 0)
        leaks = tuple(SiteLeak(self.site_of(place), flow) for place, flow in free)
        causes = (KnownLeaks(tuple(held)), *self._causes(calibration.flaws))
        errors = {**near.point.errors, **calibration.errors}
        point = replace(near.point, errors=errors, outflow=self._outflow(leaks, near))
        near = replace(near, blocks=make_blocks(near.snapshots, near.solved.state, EFFORT))
        linear = self._linearised(point, causes, near, np.isfinite(near.residuals))
        checked(linear.solved)
        linear, noise, causes = self._with_rows(linear, None, causes)
        noise, used = self._noise(linear, noise)
        causes = tuple(each for each in causes if not isinstance(each, LoggerFault) or used[:, each.sensor].any())
        first = self._weighed(linear, Cells(linear.blocks, used), noise, Explanation(leaks, causes, calibration.sizes))
        return self.converged(first, 3) if leaks or not self.has_baseline else first

    def moves(self, fit: Fit) -> Iterator[Move]:
        yield from self._sought(fit, (move for move in super().moves(fit) if move.name != OLD))
        states, links = fit.explanation.of_kind(WrongState), self.snapshots.network.links
        for state in states if self.has_baseline else ():
            if not any(each.is_new and each.link == state.link for each in states):
                back = WrongState(state.link, links.status[state.link], True, PUT_BACK)
                yield Move(back, 0.0, fit.explanation.adding(back), margin=MARGIN)

    def rivals(self, fit: Fit) -> Iterator[Move]:
        return self._sought(fit, super().rivals(fit))

    def refreshed(self, fit: Fit) -> Fit:
        return fit if self.has_baseline else super().refreshed(fit)

    def _sought(self, fit: Fit, moves: Iterator[Move]) -> Iterator[Move]:
        """Two leaks seldom begin together, so a second must win clearly."""

        def lasting(explanation: Explanation) -> list[WrongState]:
            return [state for state in explanation.of_kind(WrongState) if not state.is_new]

        for move in moves:
            to = move.to.explanation if isinstance(move.to, Fit) else move.to
            if len(to.leaks) > len(fit.leaks) > 0:
                yield move._replace(margin=max(move.margin, MARGIN))
            elif not self.has_baseline or lasting(to) == lasting(fit.explanation):
                yield move

    def site_of(self, place: Place) -> int:
        """The likeliest that this problem allows."""
        for pipe, along in zip(place.pipe, place.along, strict=True):
            if len(own := np.flatnonzero(self.sites.pipe == pipe)):
                return int(own[np.abs(self.sites.share[own] - along).argmin()])
        return 0

    def _causes(self, flaws: Sequence[Flaw]) -> Iterator[Hypothesis]:
        links, sensors = self.snapshots.network.link_index, [sensor.name for sensor in self.snapshots.sensors]
        for flaw in flaws:
            if flaw.kind == "state":
                if not self.snapshots.status_known[:, links[flaw.subject]].any():
                    yield WrongState(links[flaw.subject], int(flaw.size), False, flaw.log_odds)
            elif flaw.kind == "restriction":
                yield Restriction(links[flaw.subject], flaw.size, flaw.log_odds)
            elif flaw.subject in sensors:
                at = sensors.index(flaw.subject)
                yield WrongClock(at, int(flaw.size)) if flaw.kind == "clock" else LoggerFault(at, flaw.kind, flaw.size)


def calibration_of(fit: Fit) -> Calibration:
    """A valve that has just been moved is left out."""
    links, sensors, flaws = fit.model.network.link_ids, fit.model.snapshots.sensors, []
    for cause in fit.explanation.causes:
        if isinstance(cause, WrongState) and not cause.is_new:
            flaws.append(Flaw("state", links[cause.link], int(cause.status), float(cause.log_odds)))
        elif isinstance(cause, Restriction):
            flaws.append(Flaw("restriction", links[cause.link], float(cause.factor), float(cause.log_odds)))
        elif isinstance(cause, WrongClock):
            flaws.append(Flaw("clock", sensors[cause.sensor].name, cause.hours))
        elif isinstance(cause, LoggerFault) and cause.kind in LASTING_FAULTS:
            flaws.append(Flaw(cause.kind, sensors[cause.sensor].name, cause.size))
    errors = {name: value for name, value in fit.model.linear.point.errors.items() if value.ndim == 1}
    return Calibration(errors, dict(fit.explanation.sizes), tuple(flaws))


def signatures_of(fit: Fit, running: Sequence[int], probes: Sequence[int]) -> Signatures:
    """At the junctions of running leaks, at these probes, and at some junctions spread over the network."""
    linear, snapshots = fit.model.linear, fit.model.snapshots
    wanted = np.array([*running, *(probe for probe in probes if probe >= 0)], np.int64)
    at = np.union1d(_spread(snapshots.network), wanted)
    jacobian = np.nan_to_num(linear.jacobians["extra_demand"][..., at])
    jacobian = jacobian * linear.orifice[linear.blocks.samples][:, None, at]
    part, sample = part_of_day(snapshots.clock), linear.blocks.sample_of_row
    counts = np.full((PARTS, len(jacobian)), 1e-6)
    np.add.at(counts, (part[sample >= 0], sample[sample >= 0]), 1.0)
    values = np.tensordot(counts / counts.sum(1, keepdims=True), jacobian, 1)
    zones, names = snapshots.zones, tuple(sensor.name for sensor in snapshots.sensors)
    metered, firsts = np.flatnonzero(zones.is_metered), np.unique(zones.of_junction, return_index=True)[1]
    may_fall = np.r_[np.isin(at, running), np.isin(metered, zones.of_junction[list(running)])]
    sd = SIGNATURE_SD * burst_flow(snapshots.network)
    return Signatures(names, np.r_[at, -1 - firsts[metered]], may_fall, values, zones.signs[metered].T, sd)


@lru_cache(maxsize=2)
def _spread(network: Network) -> list[int]:
    return spread_out(network, np.arange(network.junction_count), SPREAD)
