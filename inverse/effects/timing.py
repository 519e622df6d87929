"""How an error of unit size is correlated between moments."""

from typing import NamedTuple

import numpy as np

from networks.model import Bools, Floats
from networks.units import DAY, HOUR, WEEK

MEMORY = {"hour": 2 * HOUR, "hours": 4 * HOUR, "day": DAY, "period": np.inf}  # s, in which a correlation falls by e
DAILY_MEMORY = 3 * HOUR  # about the width of a morning's peak
WORDS = {
    "hour": "over an hour or two",
    "hours": "over hours",
    "swing": "over hours",
    "day": "from day to day",
    "period": "between baseline and readings",
    "daily": "in the same way each day",
    "weekly": "between weekdays and weekends",
    "white": "from one reading to the next",
}


class Moments(NamedTuple):
    times: Floats  # seconds since a Monday's first midnight
    in_baseline: Bools
    pace: Floats | float = 0.0  # how fast demand usually changes then


def correlation(timing: str, moments: Moments, means: Floats) -> Floats:
    """A K Aᵀ, between the weighted means A [mean, moment] of an error. "hour+period" is the average of two kinds.

    lasting   1
    hour, hours, day, period   exp(−|t − t′| / memory), within the baseline or within the readings
    daily     exp(−|the difference in time of day| / 3 h)
    weekly    the same, among weekdays or among weekend days
    shift     hours+weekly, times the pace of demand at each moment: the day runs early or late
    swing     as hours, less its mean over the readings
    free      each mean by itself
    white     each moment by itself
    """
    if "+" in timing:
        return np.mean([correlation(part, moments, means) for part in timing.split("+")], axis=0)
    if timing == "lasting":
        return np.outer(*[means.sum(1).round(12)] * 2)
    if timing == "swing":
        return correlation("hours", moments, means - ~moments.in_baseline / np.count_nonzero(~moments.in_baseline))
    if timing == "free":
        return np.diag(np.abs(means).sum(1))
    return means @ between_moments(timing, moments) @ means.T


def between_moments(timing: str, moments: Moments) -> Floats:
    times, in_baseline, pace = moments
    if timing == "shift":
        return np.outer(pace, pace) * (between_moments("hours", moments) + between_moments("weekly", moments)) / 2
    if timing in MEMORY:
        return (in_baseline[:, None] == in_baseline) * np.exp(-np.abs(times[:, None] - times) / MEMORY[timing])
    if timing == "white":
        return np.eye(len(times))
    daily = by_time_of_day(times, times)
    return daily * (is_weekend(times)[:, None] == is_weekend(times)) if timing == "weekly" else daily


def by_time_of_day(first: Floats, second: Floats) -> Floats:
    """The correlation "daily", between two sets of times."""
    lag = np.abs((first % DAY)[:, None] - second % DAY)
    return np.exp(-np.minimum(lag, DAY - lag) / DAILY_MEMORY)


def is_weekend(times: Floats) -> Bools:
    return times % WEEK >= 5 * DAY


def in_words(timing: str) -> str:
    parts = [WORDS[part] for part in timing.split("+") if part in WORDS]
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
