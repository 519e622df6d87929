"""The loggers' own errors. They are reported, and never go into the model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from inverse.engine.climb import Move
from inverse.hypotheses.clock import WrongClock
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Frame
from inverse.hypotheses.hypothesis import Fault
from inverse.hypotheses.logger import SIZES, LoggerFault
from inverse.tasks.calibrate.estimates import Estimate, Fitted, Spread, estimates_of
from networks.model import Floats


@dataclass(frozen=True)
class ZeroSettings:
    """When a logger's zero is odd."""

    stands_out: float = 3.0  # times the root mean square of the other loggers' zeros
    least: float = 0.3  # m, a sound logger's usual zero: a smaller one is nothing odd
    resolution: float = 0.01  # m, to which loggers round: no zero is known better
    named: float = 0.6  # m: beyond twice the usual, its elevation is worth checking


ZEROS = ZeroSettings()


@dataclass(frozen=True)
class WrongHeight(LoggerFault):
    """Among few loggers, one wrong height widens the prior of all zeros, and then shifts the head that feeds them."""

    is_named: bool = True

    def describe(self, fit: Fit) -> Fault | None:  # type: ignore[override]
        return super().describe(fit) if self.is_named else None

    @classmethod
    def moves(cls, fit: Fit) -> Iterator[Move]:
        return iter(())

    @classmethod
    def rivals(cls, fit: Fit) -> Iterator[Move]:
        explanation, zeros = fit.explanation, np.abs(fit.offsets)
        worst, loggers = int(zeros.argmax()), np.count_nonzero(zeros)
        rest = float(np.sqrt(np.square(np.delete(zeros, worst)).sum() / max(loggers - 1, 1)))
        is_odd = zeros[worst] > min(max(ZEROS.stands_out * rest, ZEROS.least), ZEROS.named)
        if is_odd and all(each.sensor != worst for each in explanation.of_kind(LoggerFault)):
            faulty = explanation.adding(cls(worst, "offset", SIZES["offset"][0], bool(zeros[worst] > ZEROS.named)))
            yield Move(("height", worst), 0.0, faulty.with_sizes(offset=min(rest, ZEROS.least) / 2 + 1e-3))


@dataclass(frozen=True, eq=False)
class Corrections:
    """By sensor: it reads (1 + gain) times the truth, plus the offset."""

    offsets: Floats
    gains: Floats
    clocks: tuple[WrongClock, ...]
    estimates: tuple[Estimate, ...]


def _posterior(fit: Fit) -> tuple[Floats, Spread]:
    """An error's mean is bᵀ α, where b is its covariance with the cells. A faulty logger's zero is a wider one."""
    model, snapshots, sizes = fit.model, fit.model.snapshots, fit.explanation.sizes
    count = len(snapshots.sensors)
    prior, shared = np.zeros(count), np.zeros((len(model.cells), count))
    for at in np.unique(model.cells.sensor).tolist():
        is_flow, own = snapshots.reads_flow[at], model.own[:, at]
        size = sizes.get("meter_gain" if is_flow else "offset", 0.0)
        prior[at], shared[:, at] = size**2, size**2 * own * (model.modelled if is_flow else 1.0)
        for fault in (each for each in fit.explanation.of_kind(LoggerFault) if each.sensor == at and not is_flow):
            fault.widen(covariance := np.zeros((len(own), len(own))), fit.frame.stage)
            shared[:, at] += covariance @ own / own.sum()
            prior[at] += own @ covariance @ own / own.sum() ** 2
    left = np.maximum(prior - (shared * (fit.precision @ shared)).sum(0), 0)
    return fit.weights @ shared, Spread(np.sqrt(left), np.sqrt(prior))


def logger_corrections(fitted: Fitted) -> Corrections:
    """A few loggers hardly show the size of their zeros, so the intervals allow for the usual one at least."""
    fit, snapshots = fitted.fit, fitted.linear.snapshots
    x, (sd, prior) = _posterior(fit)
    other = x
    if fit.explanation.sizes.get("offset", 0.0) < ZEROS.least:
        wider = fit.explanation.with_sizes(offset=ZEROS.least)
        other, (sd, prior) = _posterior(Fit(Frame(fit.frame.stage, wider), wider))
    sd = np.sqrt(sd**2 + (other - x) ** 2 + ZEROS.resolution**2 * ~snapshots.reads_flow)
    # A zone's demand is scaled to its meters, so their gains cannot be told from it.
    has_gain = (snapshots.kinds == "flow") & ~snapshots.zones.signs[snapshots.is_driven].any(0)
    estimates = list[Estimate]()
    for chosen, kind in ((~snapshots.reads_flow, "offset"), (has_gain, "gain")):
        chosen = np.flatnonzero(chosen & (prior > 0))
        names, spread = [snapshots.sensors[at].id for at in chosen], Spread(sd[chosen], prior[chosen])
        if kind == "offset":
            estimates += estimates_of(kind, names, "pressure", x[chosen], spread, lambda offset: offset)
        else:
            estimates += estimates_of(kind, names, "factor", x[chosen], spread, lambda gain: 1 + gain)
    clocks = tuple(fit.explanation.of_kind(WrongClock))
    return Corrections(x * ~snapshots.reads_flow, x * has_gain, clocks, tuple(estimates))
