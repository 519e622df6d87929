"""Loggers that misbehave. A fault is one more Gaussian error, so it competes with a leak on equal terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from inverse.effects import EFFECTS
from inverse.effects.covariance import ErrorModel
from inverse.effects.discrepancy import FRICTION
from inverse.engine.climb import ANYWAY, Move
from inverse.hypotheses.explanation import NEW, SiteLeak
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Frame, Stage
from inverse.hypotheses.hypothesis import MARGIN, Fault, Hypothesis
from networks.model import Floats, Ints
from networks.readings.table import Sensor
from networks.text import printable

# Metres, or tenths of a flow.
SIZES = {"offset": (3.0, 20.0), "misplaced": (1.0,), "drift": (0.1, 0.5, 3.0), "erratic": (0.3, 3.0, 30.0)}
LOG_ODDS = {"offset": -3.0, "misplaced": -5.0, "drift": -7.0, "erratic": -7.0}  # of one size of fault in one logger
# Each fault is the gross form of an error. Where the user fixes that at zero, the fault is ruled out too.
GROSS_FORM_OF = {"offset": "offset", "misplaced": "misfit", "drift": "drift", "erratic": "logger_wander"}
WRONG_HEIGHT = 3 * EFFECTS["offset"].usual  # m, which one sound logger in some hundreds is off by
AT_ONCE = 3  # faults in one move, since each hides the others
LOOSE_DRIFT = 0.3  # metres, about what a leak does to a logger
CLEAR = 8.0  # log odds, at which a fault is worth trying before a doubtful leak
REASONS = {
    "offset": "it is off by a large constant, so check its elevation; only its changes are used",
    "misplaced": "it loses far more or less head than in the model, so check its place; only its changes are used",
    "drift": "its zero drifts or has stepped; only its quick changes are used",
    "erratic": "it does not follow the network where it is said to be, so check its place and unit",
    "noisy": "it scatters far more than the other loggers, so it counts for little",
    "stuck": "it repeats one value while the network changes",
    "dead": "it reads no pressure where there is plenty, and those readings are left out",
}
OF_METERS = {"offset": "it is off by a large constant, so check its zero and its gain; only its changes are used"}


def logger_fault(sensor: Sensor, kind: str) -> Fault:
    """A tank's inflow is worked out from its level."""
    name = f"level:{sensor.id}" if sensor.kind == "demand" else sensor.name
    return Fault(kind, name, f"{printable(name)} is set aside: {reason(name, kind)}.")


def reason(name: str, kind: str) -> str:
    return OF_METERS.get(kind, REASONS[kind]) if name.startswith(("flow:", "level:")) else REASONS[kind]


@dataclass(frozen=True)
class LoggerFault(Hypothesis):
    sensor: int
    kind: str
    size: float

    @property
    def log_prior(self) -> float:
        return LOG_ODDS[self.kind]

    def widen(self, covariance: Floats, stage: Stage) -> None:
        own = np.flatnonzero(stage.model.cells.sensor == self.sensor)
        covariance[np.ix_(own, own)] += _covariances(stage.model, own, [self])[0]

    def describe(self, fit: Fit) -> Fault:
        snapshots, own = fit.model.snapshots, np.flatnonzero(fit.model.cells.sensor == self.sensor)
        found = logger_fault(snapshots.sensors[self.sensor], self.kind)
        if self.kind != "offset" or snapshots.reads_flow[self.sensor]:
            return found
        off = float(np.mean(_covariances(fit.model, own, [self])[0] @ fit.weights[own]))
        return found._replace(text=f"{found.text} It reads about {abs(off):.1f} m {'high' if off > 0 else 'low'}.")

    @classmethod
    def moves(cls, fit: Fit) -> Iterator[Move]:
        yield from _worst(fit)
        # Several wrong heights widen the Gaussian of all zeros, until no one of them stands out from it.
        known = {fault.sensor for fault in fit.explanation.of_kind(cls)}
        wrong = [at for at in np.flatnonzero(np.abs(fit.offsets) > WRONG_HEIGHT).tolist() if at not in known]
        if 1 < len(wrong) < len(fit.offsets) / 2 and "offset" not in fit.model.fixed:
            faulty = fit.explanation.adding(*(cls(at, "offset", SIZES["offset"][0]) for at in wrong))
            yield Move("heights", CLEAR * len(wrong), faulty.with_sizes(offset=EFFECTS["offset"].usual))

    @classmethod
    def rivals(cls, fit: Fit) -> Iterator[Move]:
        """A leak or two beside a logger can mimic its fault, and then leave that fault nothing to explain."""
        for fault in fit.explanation.of_kind(cls):
            own = np.flatnonzero(fit.model.cells.sensor == fault.sensor)
            log_odds = _gains(fit, own, -_covariances(fit.model, own, [fault]))[0] - fault.log_prior
            if log_odds > 0:
                yield Move(("mend", fault), log_odds, fit.explanation.dropping(fault), is_linear=True)
            elif fault.kind != "offset" and fit.new_leaks:
                yield Move(("leak for fault", fault), 0.0, fit.explanation.dropping(fault), CLEAR / 2)
        if fit.model.snapshots.is_driven.any() and not fit.new_leaks:
            yield from _leak_by_meters(fit)
        for at in range(len(fit.leaks) if len(fit.new_leaks) > 1 else 0):
            rest = Fit.within(fit.frame, fit.explanation.without(at))
            for move in islice(_worst(rest), 1):
                log_odds = move.log_odds + rest.log_evidence - fit.log_evidence
                yield Move(("fault for leak", at), log_odds, move.to, CLEAR / 2)


def _leak_by_meters(fit: Fit) -> Iterator[Move]:
    """A leak that the meters show, if they are sound and the loggers count for little.

    Until a leak is fitted its signature is taken as exact, so in a poor model a meter's fault may be preferred to it.
    """
    reads_flow, faults = fit.model.snapshots.reads_flow, fit.explanation.of_kind(LoggerFault)
    sound = fit.explanation.dropping(*(each for each in faults if reads_flow[each.sensor] and each.kind != "offset"))
    loose = sound.with_sizes(drift=LOOSE_DRIFT)
    frame = Frame(fit.frame.stage, loose)
    if (found := frame.scan(NEW, sound.leaks)).total > MARGIN:
        placed = frame.settled(loose.with_leak(SiteLeak(int(found.log_odds.argmax()), 0.0)))
        yield Move("leak by meters", 0.0, Fit(frame, replace(placed, sizes=sound.sizes)), ANYWAY)


def _worst(fit: Fit) -> Iterator[Move]:
    """The best fault to add, or to make worse."""
    known, moves = {fault.sensor: fault for fault in fit.explanation.of_kind(LoggerFault)}, []
    for sensor in np.unique(fit.model.cells.sensor).tolist():
        own, old = np.flatnonzero(fit.model.cells.sensor == sensor), known.get(sensor)
        if faults := [each for each in _worse(sensor, old) if not fit.model.rules_out(GROSS_FORM_OF[each.kind])]:
            priors = [fault.log_prior - (old.log_prior if old else 0.0) for fault in faults]
            log_odds = _gains(fit, own, _covariances(fit.model, own, faults)) + priors
            faulty = fit.explanation.dropping(old).adding(fault := faults[log_odds.argmax()])
            moves.append(Move(fault, float(log_odds.max()), faulty, margin=MARGIN, is_linear=True))
    moves.sort(key=lambda move: -move.log_odds)
    yield from moves[:1]
    if len(clear := [move for move in moves[:AT_ONCE] if move.log_odds > CLEAR / 2]) > 1:
        faults = [move.to.causes[-1] for move in clear]
        faulty = fit.explanation.dropping(*(known.get(fault.sensor) for fault in faults)).adding(*faults)
        yield Move(tuple(faults), clear[0].log_odds + 1.0, faulty, margin=MARGIN, is_linear=True)


def _gains(fit: Fit, own: Ints, covariances: Floats) -> Floats:
    """In log evidence, from adding each covariance D to some cells:  ½ αᵀ (I + D P)⁻¹ D α − ½ log |I + D P|."""
    weights, widened = fit.weights[own], np.eye(len(own)) + covariances @ fit.precision[np.ix_(own, own)]
    explained = np.linalg.solve(widened, covariances @ weights[:, None])[..., 0] @ weights
    return (explained - np.linalg.slogdet(widened)[1]) / 2


def _worse(sensor: int, known: LoggerFault | None) -> Iterator[LoggerFault]:
    order = list(SIZES)
    for kind, sizes in SIZES.items():
        for size in sizes:
            if known is None or (order.index(kind), size) > (order.index(known.kind), known.size):
                yield LoggerFault(sensor, kind, size)


def _covariances(model: ErrorModel, own: Ints, faults: list[LoggerFault]) -> Floats:
    """[fault, cell, cell], over one sensor's cells. Each kind includes the milder ones."""
    is_flow, pools = model.snapshots.reads_flow[faults[0].sensor], model.cells.pool[own]
    scale = model.scales[own] / 10 if is_flow else np.ones(len(own))
    slow = 2 * model.correlation("day+period")[np.ix_(pools, pools)]
    lost = model.jacobian(FRICTION)[own].sum(1)
    repeating = np.outer(lost, lost) * model.correlation("daily+lasting")[np.ix_(pools, pools)]
    shapes = {"offset": 0 * slow, "misplaced": 0 * slow, "drift": slow, "erratic": slow + np.eye(len(own))}
    least = max(3.0, abs(float(np.mean(model.values[own] / scale))))  # or the other loggers' zeros must cover it
    found = (max(f.size, least) ** 2 + f.size**2 * shapes[f.kind] + (f.kind != "offset") * repeating for f in faults)
    return np.array(list(found)) * scale * scale[:, None]
