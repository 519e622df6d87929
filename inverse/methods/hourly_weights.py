"""How much each hour of the day counts in the swarm's objective (Debiasi et al. 2014)."""

import numpy as np

from networks.errors import InputError
from networks.model import Floats
from networks.readings.table import Readings, columns_of

WEIGHTINGS = {
    "night": np.where(np.arange(24) <= 4, 1 / 5, 0.0),
    "flat": np.full(24, 1 / 25),
    "adaptive": np.array([0.9, 1.3, 1.8, 2.4, 2.9, 1.8, 0.5, 0.3, 0.5, 0.6, 0.5, 0.7,
                          0.8, 0.9, 0.5, 0.7, 1.1, 1.1, 0.8, 0.6, 0.7, 0.8, 0.8, 1.0]),
}  # fmt: skip
FEWEST_DAYS = 2  # that give a standard deviation


def adaptive_weights(towns: list[Floats]) -> Floats:
    """From each town's consumption [day, hour]. Like the paper's, the weights average 1."""
    weights = []
    for consumption in towns:
        whole_days = consumption[np.isfinite(consumption).all(axis=1) & (consumption.sum(axis=1) > 0)]
        if len(whole_days) < FEWEST_DAYS:
            raise InputError(
                f"The consumption history has {len(whole_days)} days with a reading in every hour. "
                f"The adaptive weights need at least {FEWEST_DAYS}, and a year is best."
            )
        deviation = (whole_days / whole_days.mean(axis=1, keepdims=True)).std(axis=0, ddof=1)
        if deviation.min() < 1e-9:
            raise InputError(
                f"In the consumption history, hour {deviation.argmin()} takes the same share of every day, "
                "so its weight would be infinite. Give measured consumption."
            )
        weights.append(1 / deviation)
    return np.mean(weights, axis=0) / np.mean(weights)


def hourly_consumption(history: Readings, start_clock: int) -> list[Floats]:
    """[day, hour] for each flow or demand column, each of which stands for one town."""
    hour = ((history.times + start_clock) // 3600).astype(int)
    hour -= hour.min() // 24 * 24
    hours = (hour.max() // 24 + 1) * 24
    towns = []
    for sensor, column in columns_of(history):
        if sensor.kind in ("flow", "demand"):
            seen = np.isfinite(column)
            with np.errstate(invalid="ignore"):
                means = np.bincount(hour[seen], np.abs(column[seen]), hours) / np.bincount(hour[seen], None, hours)
            towns.append(means.reshape(-1, 24))
    if not towns:
        raise InputError("The consumption history has no flow or demand column. Give the readings of an inflow meter.")
    return towns
