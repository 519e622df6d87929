"""Readings as means over each hour of the town's clock, a day to a row."""

from dataclasses import dataclass

import numpy as np

from inverse.forward.sensors import IDLE_SHARE
from networks.model import Floats, Ints, Network
from networks.readings.table import Readings
from networks.units import DAY, HOUR

NIGHT = slice(0, 5)  # the hours from midnight to 05:00
LONGEST_STEP = 2 * HOUR  # for which a reading can stand
ALWAYS_BRIDGED = 1800  # seconds between two readings
LEAST_COVER = 0.7  # of an hour, for its mean to be known


@dataclass(frozen=True, eq=False)
class Days:
    """The days on which anything was read."""

    readings: Readings
    midnight: float  # the model's time at the start of day 0
    numbers: Ints

    @property
    def starts(self) -> Floats:
        """[day, hour], on the model's clock."""
        return self.midnight + DAY * self.numbers[:, None] + HOUR * np.arange(24.0)

    def hour_of_day(self, times: Floats) -> Ints:
        return ((times - self.midnight) % DAY // HOUR).astype(np.int64)

    def series(self, name: str) -> tuple[Floats, Floats]:
        """A sensor's times and values, without its gaps."""
        if name not in self.readings.names:
            return np.empty(0), np.empty(0)
        values = self.readings.values[:, self.readings.names.index(name)]
        return self.readings.times[np.isfinite(values)], values[np.isfinite(values)]

    def means(self, times: Floats, values: Floats) -> Floats:
        """[day, hour]. Each value holds until the next, but not across a gap. NaN where too little is covered."""
        if not len(times):
            return np.full(self.starts.shape, np.nan)
        held, is_known = _held_for(times), np.isfinite(values)
        edges = np.column_stack([times, times + held]).ravel()

        def integral(rate: Floats) -> Floats:
            totals = np.r_[0, np.cumsum(rate * held)].repeat(2)[1:-1]
            return np.interp(self.starts + HOUR, edges, totals) - np.interp(self.starts, edges, totals)

        cover = integral(1.0 * is_known)
        return integral(np.nan_to_num(values)) / np.where(cover >= LEAST_COVER * HOUR, cover, np.nan)

    def rates(self, times: Floats, totals: Floats) -> Floats:
        """[day, hour]: how fast something grows, such as the water in a tank."""
        if len(times) < 2:
            return np.full(self.starts.shape, np.nan)
        steps = np.diff(times)
        rates = np.where(steps <= _held_for(times)[:-1], np.diff(totals) / steps, np.nan)
        return self.means(times, np.r_[rates, np.nan])

    def switching(self, times: Floats, flows: Floats) -> Floats:
        """[day, hour]: how far a mean may be off, as a flow starts or stops at any moment between two readings."""
        is_running = np.abs(flows) > IDLE_SHARE * np.abs(flows).max(initial=0)
        jumps = np.abs(np.diff(flows, append=flows[-1:])) * np.diff(is_running, append=is_running[-1:])
        return self.means(times, jumps / 2)


def days_of(network: Network, readings: Readings) -> Days:
    start = readings.start
    clock = network.times.start_clock % DAY if start is None else start.hour * HOUR + start.minute * 60 + start.second
    return Days(readings, -float(clock), np.unique((readings.times + clock) // DAY).astype(np.int64))


def _held_for(times: Floats) -> Floats:
    """By reading. The usual step is taken nearby, since a logger may be set to another."""
    if len(times) < 2:
        return np.full(len(times), float(ALWAYS_BRIDGED))
    steps = np.diff(times)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, (3, 4), "reflect"), 7)
    usual, steps = np.median(around, axis=1), np.r_[steps, np.inf]
    usual = np.where(usual <= LONGEST_STEP, usual, HOUR)
    return np.where(steps <= np.maximum(1.5 * usual, ALWAYS_BRIDGED), steps, usual)
