"""How well a model matches the readings, and which changes it is better without."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

import numpy as np

from inverse.forward.linear import checked
from inverse.forward.sensors import LEAST_FLOW
from inverse.forward.snapshots import Snapshots, Solved
from inverse.tasks.calibrate.estimates import Change
from inverse.tasks.calibrate.replay import replay
from inverse.tasks.calibrate.rows import HeldOut
from inverse.tasks.calibrate.run import run_through, with_levels
from networks.errors import InputError
from networks.model import Bools, Floats, Network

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
        if self.readings < other.readings or any(new > old for new, old in self._heads_beside(other)):
            return False
        if self.flow is None or other.flow is None:
            return True
        allowed = JUDGING.flow_slack * other.flow + JUDGING.flow_noise * other.usual_flow
        return self.flow <= (allowed if self.pressure else other.flow)

    def cost(self, given: "Misfit") -> float:
        """The logarithm of its errors over another's. Pressures count twice as much as flows."""
        least = JUDGING.least_head
        cost = sum(np.log((new + least) / (old + least)) for new, old in self._heads_beside(given))
        if self.flow is not None and given.flow is not None:
            least = JUDGING.flow_noise * given.usual_flow + LEAST_FLOW
            cost += np.log((self.flow + least) / (given.flow + least))
        return float(cost) + 10 * max(1 - self.readings / max(given.readings, 1), 0)

    def _heads_beside(self, other: "Misfit") -> list[tuple[float, float]]:
        pairs = (self.pressure, other.pressure), (self.median_logger, other.median_logger)
        return [(own, others) for own, others in pairs if own is not None and others is not None]


def misfit(measured: Floats, modelled: Floats, is_flow: Bools) -> Misfit:
    """Both are [row, sensor], with NaN for what is not compared."""
    errors = np.abs(modelled - measured)
    is_known = np.isfinite(errors)
    pressures, flows = errors[is_known & ~is_flow], errors[is_known & is_flow]
    sizes = np.abs(measured[is_known & is_flow])
    loggers = [_rms(own[np.isfinite(own)]) for own in errors.T[~is_flow & is_known.any(0)]]
    is_within = {band: flows <= np.maximum(band * sizes, LEAST_FLOW) for band in FLOW_BANDS}
    return Misfit(
        _rms(pressures) if len(pressures) else None,
        _rms(flows) if len(flows) else None,
        {band: float(np.mean(pressures <= band)) for band in PRESSURE_BANDS} if len(pressures) else None,
        {band: float(own.mean()) for band, own in is_within.items()} if len(flows) else None,
        int(is_known.sum()),
        float(np.median(loggers)) if loggers else None,
        _rms(sizes) if len(sizes) else 0.0,
    )


class Judge:
    """Solves changed models as the logs drive them, or as one run."""

    def __init__(self, driven: Snapshots, given: Network, held: HeldOut | None, is_run: bool) -> None:
        self.driven, self.given, self.is_run = with_levels(driven) if is_run else driven, given, is_run
        self.rows = held.rows if held else np.ones(len(driven), bool)
        self._solved: dict[tuple[str, ...], Solved] = {}
        first = checked(self.solved([]))
        is_dry = self.driven.voids(first.state) & ~self.driven.reads_flow
        self.usable: Bools = np.isfinite(first.values) & ~is_dry & (self.driven.kinds != "demand")
        self.measured = np.where(self.usable, self.driven.measured, np.nan)
        if np.isnan(self.measured).all() and is_dry.any():
            raise InputError("In the model, closed links cut every logger off from the water. Check its valves.")

    def network(self, changes: Sequence[Change]) -> Network:
        return reduce(lambda network, change: change.apply(network), changes, self.given)

    def solved(self, changes: Sequence[Change]) -> Solved:
        if (key := tuple(change.name for change in changes)) not in self._solved:
            network, first = self.network(changes), self._solved.get(())
            start = first and first.state
            found = run_through(self.driven, network) if self.is_run else replay(self.driven, network, start)
            self._solved = {**({(): first} if first else {}), key: found}
        return self._solved[key]

    def __call__(self, changes: Sequence[Change]) -> Misfit:
        return misfit(self.measured[self.rows], self.solved(changes).values[self.rows], self.driven.reads_flow)

    def as_metered(self, changes: Sequence[Change]) -> Misfit:
        """With each zone's demand brought to its meters at each reading, as far as demand wanders."""
        if self.is_run:
            return self(changes)
        driven, plain = self.driven, self.solved(changes)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.nan_to_num(driven.drawn / driven.zones.drawn(plain.values), nan=1.0)
        factor = ratio.clip(1 - JUDGING.wander, 1 + JUDGING.wander)[:, driven.zones.of_junction]
        metered = driven.changed(demand_factor=driven.boundary.demand_factor * factor)
        values = replay(metered, self.network(changes), plain.state).values
        return misfit(self.measured[self.rows], values[self.rows], driven.reads_flow)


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
