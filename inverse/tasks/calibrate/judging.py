"""How well a model matches the readings, and which changes it is better without."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from inverse.forward.boundary import LEAST_FLOW
from networks.model import Bools, Floats

# The usual bands of acceptance, and the share of the readings that must lie within each.
PRESSURE_BANDS = {0.5: 0.85, 0.75: 0.95, 2.0: 1.0}  # metres
FLOW_BANDS = {0.05: 0.95, 0.1: 0.95}  # shares of the reading


@dataclass(frozen=True)
class JudgingSettings:
    """When one model is worse than another."""

    flow_slack: float = 1.1  # times the given model's flow misfit: pressures are what the file is for
    flow_noise: float = 0.01  # of the flows' size, by which a sound meter errs
    least_head: float = 0.01  # m, a logger's resolution: below it, no misfit is better than another
    explained: float = 1 / 3  # of the pressure misfit, that may be left once a leak is said to explain it
    halved: float = 0.5  # of the pressure misfit at the metered demand: far more than a few rows gain by chance
    wander: float = 0.1  # of a zone's demand at one reading, about three times its usual scatter


JUDGING = JudgingSettings()
T = TypeVar("T")


@dataclass(frozen=True)
class Misfit:
    """Root mean squares in SI, and the shares within each band. None where there is no such sensor."""

    pressure: float | None
    flow: float | None
    within: dict[float, float] | None
    flow_within: dict[float, float] | None
    readings: int
    median_logger: float | None = None  # of the loggers' own root mean squares
    usual_flow: float = 0.0

    @property
    def bands_met(self) -> list[str]:
        heads = [f"{band:g} m" for band, share in (self.within or {}).items() if share >= PRESSURE_BANDS[band]]
        return heads + [f"{band:.0%}" for band, share in (self.flow_within or {}).items() if share >= FLOW_BANDS[band]]

    def is_no_worse_than(self, other: "Misfit") -> bool:
        """In all pressures, at the median logger, and in the flows. Every reading must still be solved for."""
        pairs = (self.pressure, other.pressure), (self.median_logger, other.median_logger)
        if self.readings < other.readings or any(
            new > old for new, old in pairs if new is not None and old is not None
        ):
            return False
        if self.flow is None or other.flow is None:
            return True
        return self.flow <= (
            JUDGING.flow_slack * other.flow + JUDGING.flow_noise * other.usual_flow if self.pressure else other.flow
        )

    def cost(self, given: "Misfit") -> float:
        """The logarithm of its errors over another's. Pressures count twice as much as flows."""
        heads = ((self.pressure, given.pressure), (self.median_logger, given.median_logger))
        cost = sum(
            np.log((new + JUDGING.least_head) / (old + JUDGING.least_head))
            for new, old in heads
            if new is not None and old is not None
        )
        if self.flow is not None and given.flow is not None:
            least = JUDGING.flow_noise * given.usual_flow + LEAST_FLOW
            cost += np.log((self.flow + least) / (given.flow + least))
        return float(cost) + 10 * max(1 - self.readings / max(given.readings, 1), 0)


def misfit(measured: Floats, modelled: Floats, is_flow: Bools) -> Misfit:
    """Both are [row, sensor], with NaN for what is not compared."""
    errors = np.abs(modelled - measured)
    is_known = np.isfinite(errors)
    pressures, flows = errors[is_known & ~is_flow], errors[is_known & is_flow]
    sizes = np.abs(measured[is_known & is_flow])
    loggers = [_rms(own[np.isfinite(own)]) for own in errors.T[~is_flow & is_known.any(0)]]
    return Misfit(
        _rms(pressures) if len(pressures) else None,
        _rms(flows) if len(flows) else None,
        {band: float(np.mean(pressures <= band)) for band in PRESSURE_BANDS} if len(pressures) else None,
        {band: float(np.mean(flows <= np.maximum(band * sizes, LEAST_FLOW))) for band in FLOW_BANDS}
        if len(flows)
        else None,
        int(is_known.sum()),
        float(np.median(loggers)) if loggers else None,
        _rms(sizes) if len(sizes) else 0.0,
    )


def helpful(changes: Sequence[T], judge: Callable[[Sequence[T]], Misfit], leaks: Sequence[T] = ()) -> list[T]:
    """All the changes, if the model is no worse for them. Otherwise the least helpful goes, until it is.

    A large leak that neither model has decides which of the two is nearer, by chance. So where `leaks` and the changes
    together explain most of the misfit, both models are given the leaks.
    """
    kept, given = list(changes), judge([])
    left = judge([*kept, *leaks]).pressure if leaks else None
    if left is not None and left < JUDGING.explained * (given.pressure or 0.0):
        return helpful(changes, lambda own: judge([*own, *leaks]))
    found = judge(kept)
    while not found.is_no_worse_than(given):
        fewer = [kept[:at] + kept[at + 1 :] for at in range(len(kept))]
        found, kept = min(zip(map(judge, fewer), fewer, strict=True), key=lambda each: each[0].cost(given))
    return kept


def is_only_unlucky(changes: Sequence[T], as_metered: Callable[[Sequence[T]], Misfit]) -> bool:
    """Where much head is lost, a few hours of low demand make too smooth a model look the better one."""
    given, changed = as_metered([]), as_metered(changes)
    return changed.is_no_worse_than(given) and (changed.pressure or 0.0) < JUDGING.halved * (given.pressure or 0.0)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
