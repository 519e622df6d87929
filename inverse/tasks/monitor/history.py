"""The rows that the monitor remembers, and the spans of them that it compares."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from inverse.forward.sensors import switch_columns, switch_states
from networks.actions import switched_links
from networks.controls import Trigger
from networks.gaps import last_known
from networks.model import Bools, Floats, Ints, LinkKind, Network
from networks.readings.table import Readings, Sensor
from networks.units import DAY, HOUR

KEPT = 84 * DAY  # of watched time: no comparison reaches further back


@dataclass(frozen=True, eq=False)
class History:
    """A row is the mean of the readings in one tick. Its times are whole seconds, so that sums of them are exact."""

    tick: float
    sensors: tuple[Sensor, ...] = ()  # in the order of their names
    times: Floats = field(default_factory=lambda: np.zeros(0))
    seen: Floats = field(default_factory=lambda: np.zeros(0))  # the time of the reading that completed each row
    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def watched(self) -> Floats:
        """By row: a clock that stands still through gaps, so that "the week before" always holds a week of rows."""
        steps = np.diff(self.times, prepend=self.times[:1])
        return np.cumsum(np.where(steps > max(3 * HOUR, 3 * self.tick), self.tick, steps))

    def row_at(self, time: float) -> int:
        """The first at or after that time."""
        return int(np.searchsorted(self.times, time))

    def back(self, end: int, span: float) -> int:
        """The first of the rows that fill this much watched time before the row `end`."""
        return int(np.searchsorted(self.watched, self.watched[end - 1] - span, "right")) if end else 0

    def span(self, first: int, end: int) -> float:
        return float(self.watched[end - 1] - self.watched[first] + self.tick) if end > first else 0.0

    def rows(self, chosen: slice | Ints) -> Self:
        return replace(self, times=self.times[chosen], seen=self.seen[chosen], values=self.values[chosen])

    def merged(self, other: "History") -> Self:
        """Of two values for one time, this one's counts."""
        sensors, times, values = merged_tables(self, other)
        seen = np.zeros(len(times))
        for part in (other, self):
            seen[np.searchsorted(times, part.times)] = part.seen
        return replace(self, sensors=sensors, times=times, seen=seen, values=values)

    def hourly(self, network: Network, rows: slice, columns: Ints) -> Readings:
        """A row for each hour. Where something switches and no column tells when, a mean would be of no real state."""
        sensors = tuple(self.sensors[at] for at in columns)
        times, values = self.times[rows], self.values[rows][:, columns]
        hour = times // HOUR
        if not are_switches_logged(network, sensors):
            kept = np.diff(hour, append=np.inf) > 0
            return Readings(sensors, times[kept], values[kept])
        return Readings(sensors, *means_by(hour, times, values, switch_states(network, sensors, values)))


def merged_tables(first: History | Readings, second: History | Readings) -> tuple[tuple[Sensor, ...], Floats, Floats]:
    """Of two values for one time, the first counts. Of two accuracies that are stated, the second does."""
    by_name = {sensor.name: sensor for sensor in (*second.sensors, *first.sensors)}
    by_name |= {sensor.name: sensor for sensor in second.sensors if sensor.accuracy}
    names, times = sorted(by_name), np.union1d(first.times, second.times)
    values = np.full((len(times), len(names)), np.nan)
    for part in (first, second):
        columns = np.array([names.index(sensor.name) for sensor in part.sensors], np.int64)
        cells = np.ix_(np.searchsorted(times, part.times), columns)
        values[cells] = np.where(np.isnan(values[cells]), part.values, values[cells])
    return tuple(by_name[name] for name in names), times, values


def are_switches_logged(network: Network, sensors: tuple[Sensor, ...]) -> bool:
    """A regulator that only follows the clock does not count: it seldom shuts, and its hours are whole."""
    timed = {control.action.link for control in network.controls if control.trigger == Trigger.CLOCK_TIME}
    timed = {link for link in timed if network.links.kind[link] > LinkKind.PUMP}
    return set(switched_links(network)) - timed <= {sensors[at].index for at in switch_columns(network, sensors)}


def means_by(group: Floats | Ints, times: Floats, values: Floats, states: Floats) -> tuple[Floats, Floats]:
    """The mean time and values of each run of one group, over its rows since a switch last changed."""
    if not len(times):
        return times, values
    is_first = np.diff(group, prepend=-np.inf) > 0
    firsts, of_row = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    latest = last_known(~np.isnan(states))
    before = np.vstack([0 * latest[:1], latest[:-1]])
    has_changed = (np.abs(states - np.take_along_axis(states, before, 0)) > 0) & (before >= firsts[of_row, None])
    changes = np.cumsum(has_changed.any(1))
    kept: Bools = changes == np.maximum.reduceat(changes, firsts)[of_row]
    table = np.where(kept[:, None], np.column_stack([times, values]), np.nan)
    counts = np.add.reduceat(np.isfinite(table), firsts, dtype=float)
    means = np.add.reduceat(np.nan_to_num(table), firsts) / np.where(counts > 0, counts, np.nan)
    return means[:, 0].round(), means[:, 1:].round(12)  # or a stuck logger's means would differ in the last digit
