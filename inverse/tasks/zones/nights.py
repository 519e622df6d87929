"""The minimum night flow, its rise since the baseline, and the loss that it leaves after legitimate night use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inverse.tasks.zones.balance import Balance
from inverse.tasks.zones.hours import NIGHT
from networks.gaps import over_known
from networks.model import Bools, Floats

OF_MEDIAN = 1.25  # the standard error of a median, over that of a mean
PER_MAD = 1.48  # a normal's standard deviation, over its median absolute deviation


@dataclass(frozen=True)
class AccuracySettings:
    """How well a night flow is known."""

    meter_error: float = 0.02  # of a flow: one standard deviation, unless the meter's own is given
    least_wander: float = 0.05  # of a night flow, from one night to the next. A few nights may agree by chance.
    least_rise: float = 0.1  # of a night flow, by which seasons move it too
    stands_out: float = 3.0  # standard deviations, which one quiet zone in some hundreds reaches


ACCURACY = AccuracySettings()


@dataclass(frozen=True, eq=False)
class Nights:
    """Arrays are by zone, unless they say otherwise. NaN is what the readings do not give."""

    balance: Balance

    @cached_property
    def hourly(self) -> Floats:
        """[day, hour of the night, zone], and NaN throughout a night on which a meter is silent.

        An hour that is read on no night, as by a logger that wakes at 01:00, is no silence.
        """
        flows = self.balance.flows[:, NIGHT]
        is_whole = (np.isfinite(flows) | ~self.is_read).all(1, keepdims=True)
        return np.where(is_whole & ~self.balance.is_rough[:, NIGHT], flows, np.nan)

    @cached_property
    def is_read(self) -> Bools:
        """[hour of the night, zone]. What is read at that hour on some night, or all day long, should always be."""
        is_known = np.isfinite(self.balance.flows).sum(0) > 0
        return is_known[NIGHT] | (is_known.sum(0) > 12)

    @cached_property
    def each(self) -> Floats:
        """[day, zone]: the night's lowest hourly mean."""
        return over_known(np.nanmin, self.hourly, 1)

    @property
    def own(self) -> Floats:
        """[day of the readings, zone]."""
        return self.each[~self.balance.in_baseline]

    @property
    def earlier(self) -> Floats:
        """[day of the baseline, zone]."""
        return self.each[self.balance.in_baseline]

    @cached_property
    def flow(self) -> Floats:
        return over_known(np.nanmedian, self.own)

    @cached_property
    def before(self) -> Floats:
        return over_known(np.nanmedian, self.earlier)

    @cached_property
    def last(self) -> Floats:
        """The latest night that is known."""
        latest = len(self.own) - 1 - np.isfinite(self.own)[::-1].argmax(0)
        return self.own[latest, np.arange(self.own.shape[1])]

    @cached_property
    def model_use(self) -> Floats:
        """What the model's customers draw, taken as the night flow is, and on the same nights."""
        use = np.where(self.is_read & np.isfinite(self.each)[:, None], self.balance.use[:, NIGHT], np.nan)
        return over_known(np.nanmedian, over_known(np.nanmin, use, 1)[~self.balance.in_baseline])

    @cached_property
    def level_noise(self) -> Floats:
        """Of an hour's flow, where a tank's level is in it. A level's noise adds 10 σ² to a second difference."""
        bends = np.abs(np.diff((self.hourly - self.balance.use[:, NIGHT]), 2, axis=1))
        noise = PER_MAD * over_known(np.nanmedian, bends.reshape(-1, bends.shape[2])) / np.sqrt(10)
        return np.nan_to_num(noise) * self.balance.districts.has_tank

    @cached_property
    def meter_error(self) -> Floats:
        districts, days = self.balance.districts, ~self.balance.in_baseline
        flows = np.nan_to_num(over_known(np.nanmedian, over_known(np.nanmean, self.balance.terms[days, NIGHT], 1)))
        errors = [
            term.accuracy or ACCURACY.meter_error * flow for term, flow in zip(districts.terms, flows, strict=True)
        ]
        return np.sqrt(districts.zones.signs**2 @ np.square(errors))

    @cached_property
    def wander(self) -> Floats:
        """The standard deviation of one night. Steps from night to night give it, so that a new leak does not."""
        steps = np.abs(np.concatenate([np.diff(self.earlier, axis=0), np.diff(self.own, axis=0)]))
        seen = np.where(np.isfinite(steps).sum(0) > 2, PER_MAD * over_known(np.nanmedian, steps) / np.sqrt(2), 0)
        least = ACCURACY.least_wander * np.abs(np.fmin(self.before, self.flow))
        return np.max([seen, least, self.level_noise, self.meter_error / 2], axis=0)

    @property
    def rise(self) -> Floats:
        return self.flow - self.before

    @cached_property
    def least_change(self) -> Floats:
        """Since the baseline, that stands out from how nights differ anyway."""
        error = self.wander * np.hypot(_median_error(self.own), _median_error(self.earlier))
        return np.maximum(ACCURACY.stands_out * error, ACCURACY.least_rise * np.abs(self.before))

    @property
    def has_risen(self) -> Bools:
        return self.rise > self.least_change

    @property
    def has_risen_lately(self) -> Bools:
        """The last night stands out from the median, which is slow to follow a new leak."""
        least = np.maximum((ACCURACY.stands_out + 1) * self.wander, 2 * ACCURACY.least_rise * np.abs(self.flow))
        return self.last - self.flow > least

    @cached_property
    def error(self) -> Floats:
        """The night flow's standard deviation. The lowest of five noisy hours is too low by about their noise."""
        return np.sqrt((self.wander * _median_error(self.own)) ** 2 + self.meter_error**2 + self.level_noise**2)


def _median_error(nights: Floats) -> Floats:
    """In standard deviations of one night."""
    count = np.isfinite(nights).sum(0)
    return np.where(count > 2, OF_MEDIAN, 1.0) / np.sqrt(np.maximum(count, 1))
