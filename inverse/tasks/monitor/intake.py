"""Turn a stream of readings into the rows of a history, in the same way however it arrives."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inverse.forward.sensors import switch_states
from inverse.tasks.monitor.history import History, means_by, merged_tables
from networks.model import Floats, Ints, Network
from networks.readings.table import Readings
from networks.units import DAY, HOUR

SHORTEST_TICK = 900.0  # seconds. Readings that come faster are averaged.


@dataclass(frozen=True)
class DateSettings:
    """After a gap, a row's date may be mistyped."""

    gap: float = 6 * HOUR  # s, more than a link is commonly down for
    credible_rows: int = 4  # after it, which show that their dates are no slip
    long_gap: float = 180 * DAY  # s, as a wrong year makes
    credible_span: float = 2 * DAY  # s that the rows after that must span too, since a day's file has one date


DATES = DateSettings()


class Taken(NamedTuple):
    intake: "Intake"
    history: History
    repeats: int  # rows that were taken before, or that are older than the history
    dropped: Floats  # the times of stray rows that later readings have given the lie to


@dataclass(frozen=True, eq=False)
class Intake:
    """Holds the readings of the tick that is not yet over, and those that lie far ahead of all the others."""

    step: float  # between readings, as a rule
    taken_until: float
    next_slot: int  # ticks since time zero
    waiting: Readings

    @classmethod
    def before(cls, baseline: Readings) -> tuple["Intake", History]:
        own = [np.diff(baseline.times[np.isfinite(column)]) for column in baseline.values.T]
        usual = min((float(np.median(steps)) for steps in own if len(steps)), default=HOUR)
        tick = tick_for(usual)
        step = min(float(np.median(np.diff(baseline.times))), tick) if len(baseline.times) > 1 else tick
        return cls.at(step, tick, float(baseline.times[0]) - 1), History(tick)

    @classmethod
    def at(cls, step: float, tick: float, taken_until: float) -> "Intake":
        return cls(step, taken_until, int(taken_until // tick), Readings((), np.zeros(0), np.zeros((0, 0))))

    @property
    def strays(self) -> Floats:
        """The times of the rows that wait for others to bear their dates out."""
        return self.waiting.times[len(self._believed(self.waiting.times)) :]

    def add(self, network: Network, history: History, readings: Readings, *, to_the_end: bool = False) -> Taken:
        """A value that comes late fills its gap in the history, and counts from then on."""
        readings = readings.select(np.isfinite(readings.values).any(1))
        is_new, waiting, strays = readings.times > self.taken_until, self.waiting, self.strays
        history, filled = _with_late(network, history, readings.select(~is_new))
        dropped = strays[:0]
        if len(strays) and is_new.any() and readings.times[is_new][0] < strays[0] - self._gap:
            dropped = np.setdiff1d(strays, readings.times)
            waiting = waiting.select(waiting.times < strays[0])
        waiting = Readings(*merged_tables(waiting, readings.select(is_new)))
        believed = self._believed(waiting.times)
        slots, seen = self._slots(waiting.times[: len(believed)], believed, history.tick, to_the_end)
        closed, rest = waiting.select(slice(len(slots))), waiting.select(slice(len(slots), None))
        times, values = means_by(slots, closed.times, closed.values, switch_states(network, *_columns(closed)))
        intake = replace(self, waiting=rest)
        if len(slots):
            intake = replace(intake, taken_until=float(closed.times[-1]), next_slot=int(slots[-1]) + 1)
        history = history.merged(History(history.tick, closed.sensors, times, seen, values))
        return Taken(intake, history, int(np.count_nonzero(~is_new)) - filled, dropped)

    @property
    def _gap(self) -> float:
        return max(DATES.gap, DATES.credible_rows * self.step)

    def _believed(self, times: Floats) -> Floats:
        """For the leading rows whose dates are credible: the time of the reading that made each so."""
        gaps = np.diff(times, prepend=self.taken_until)
        believed = times.copy()
        for first in np.flatnonzero(gaps > self._gap):
            proof = first + DATES.credible_rows - 1
            if gaps[first] > DATES.long_gap:
                proof = max(proof, np.searchsorted(times, times[first] + DATES.credible_span))
            far = first + 1 + np.flatnonzero(gaps[first + 1 :] > DATES.long_gap)  # one slip cannot vouch for another
            if proof >= far.min(initial=len(times)):
                return believed[:first]
            believed[first:proof] = np.maximum(believed[first:proof], times[proof])
        return believed

    def _slots(self, times: Floats, believed: Floats, tick: float, to_the_end: bool) -> tuple[Ints, Floats]:
        """Each closed row's tick, and when each tick was closed: by its last usual reading, or by any later one."""
        slots, seen, first, slot = np.zeros(len(times), np.int64), [], 0, self.next_slot
        while first < len(times):
            slot = max(int(times[first] // tick), slot)
            closing = max(int(times.searchsorted((slot + 1) * tick - self.step)), first)
            if closing == len(times) and not to_the_end:
                break
            closing = min(closing, len(times) - 1)
            end = closing + int(times[closing] < (slot + 1) * tick)
            slots[first:end], first, slot = slot, end, slot + 1
            seen.append(believed[closing])
        return slots[:first], np.array(seen, float)


def without_strays(baseline: Readings) -> Readings:
    """Less any last few rows that lie far ahead of the rest."""
    gaps = np.flatnonzero(np.diff(baseline.times) > DATES.long_gap) + 1
    spans = baseline.times[np.r_[gaps[1:], len(baseline.times)][: len(gaps)] - 1] - baseline.times[gaps]
    is_stray = np.logical_and.accumulate(spans[::-1] < DATES.credible_span)[::-1]
    return baseline.select(slice(gaps[is_stray].min(initial=len(baseline.times))))


def tick_for(step: float) -> float:
    return float(np.clip(60 * round(step / 60), SHORTEST_TICK, DAY / 2))


def _columns(readings: Readings) -> tuple:
    return readings.sensors, readings.values


def _with_late(network: Network, history: History, late: Readings) -> tuple[History, int]:
    """Also how many of the late rows held something new."""
    late = late.select(late.times >= history.times[0] - history.tick / 2) if len(history) else late.select(slice(0))
    if not len(late.times):
        return history, 0
    slots, known = late.times // history.tick, history.times // history.tick
    times, values = means_by(slots, late.times, late.values, switch_states(network, *_columns(late)))
    at = np.searchsorted(known, times // history.tick).clip(max=len(known) - 1)
    times = np.where(known[at] == times // history.tick, history.times[at], np.minimum(times, history.times[-1] - 1))
    times, once = np.unique(times, return_index=True)
    merged = history.merged(History(history.tick, late.sensors, times, times, values[once]))
    had = np.zeros(len(merged))
    had[np.searchsorted(merged.times, history.times)] = np.isfinite(history.values).sum(1)
    grown = merged.times[np.isfinite(merged.values).sum(1) > had]
    return merged, int(np.isin(slots, grown // history.tick).sum())
