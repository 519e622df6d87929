"""Readings that are no readings: those of a logger that is dead, or stuck."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from inverse.forward.sensors import LEAST_FLOW, datum
from inverse.forward.snapshots import Snapshots, Solved
from networks.model import Bools
from networks.units import HOUR


@dataclass(frozen=True)
class ScreeningSettings:
    """What a dead or a stuck logger reads."""

    no_pressure: float = 1.0  # m, that a dead logger reads at most
    sure_pressure: float = 8.0  # m in the model, which is more than it is ever off by
    still: float = 0.05  # m between readings, where a dead logger stands below its height in the model
    dead_run: int = 4  # readings, since a real pressure may pass through nothing
    stuck_run: int = 8  # equal readings, which noise all but rules out
    longest_idle: float = 14 * HOUR  # s of no flow in a sound meter, as at a valve that shuts at night


SCREENING = ScreeningSettings()


def dead_readings(snapshots: Snapshots, solved: Solved) -> Bools:
    """[row, sensor]: no pressure, or a head of zero, where the model has plenty."""
    datums = np.array([datum(sensor, snapshots.network) for sensor in snapshots.sensors])
    pressure, is_still = (
        snapshots.measured - datums,
        np.abs(np.diff(snapshots.measured, axis=0, append=np.nan)) < SCREENING.still,
    )
    has_none = (pressure < SCREENING.no_pressure) & ((pressure > -SCREENING.no_pressure) | is_still)
    is_zero = (snapshots.measured == 0) & (np.abs(solved.values) > SCREENING.sure_pressure)
    is_dead = (has_none & (solved.values - datums > SCREENING.sure_pressure)) | is_zero
    is_dead &= ~snapshots.reads_flow & ~snapshots.voids(solved.state)
    # The reading at which a logger dies is part one and part the other.
    lasting = ndimage.binary_opening(is_dead, np.ones((SCREENING.dead_run, 1)))
    return (is_dead & is_zero) | ndimage.binary_dilation(lasting, np.ones((3, 1)))


def stuck_readings(snapshots: Snapshots, solved: Solved) -> Bools:
    """[row, sensor]: long runs of one value, while the model's moves or where the sensor's own noise forbids them."""
    stuck, is_void = np.zeros(snapshots.measured.shape, bool), snapshots.voids(solved.state)
    for at, sensor in enumerate(snapshots.sensors):
        is_compared = np.isfinite(snapshots.measured[:, at] - solved.values[:, at])
        rows = np.flatnonzero(is_compared & ~is_void[:, at])
        measured, modelled = snapshots.measured[rows, at], solved.values[rows, at]
        steps = np.abs(np.diff(measured))
        changes = np.count_nonzero(steps)
        resolution = steps[steps > 0].min() if changes > SCREENING.stuck_run else 0.0
        edges = np.r_[0, np.flatnonzero(steps) + 1, len(rows)]
        for first, end in pairwise(edges) if np.diff(edges).max() >= SCREENING.stuck_run else ():
            span, is_flow = np.ptp(snapshots.times[rows[first:end]]), snapshots.reads_flow[at]
            may_be_idle = sensor.kind == "flow" and measured[first] == 0 and span < SCREENING.longest_idle
            if end - first < SCREENING.stuck_run or span < 2 * HOUR or may_be_idle:
                continue
            least = max(0.1 * np.abs(modelled).max(), LEAST_FLOW) if is_flow else SCREENING.still
            is_noisy = not is_flow and changes > max(0.7 * (len(rows) - end + first), SCREENING.stuck_run)
            moves = np.ptp(modelled[first:end]) > max(least, 3 * resolution)
            stuck[rows[first:end], at] = moves or (is_noisy and end - first > 3 * SCREENING.stuck_run)
    return stuck


def without_stuck_levels(snapshots: Snapshots, stuck: Bools) -> Snapshots:
    """A tank whose inflow seems stuck has a stuck level logger, so its level is in doubt there."""
    known, tanks = snapshots.level_known.copy(), snapshots.network.tanks.node
    for at, sensor in enumerate(snapshots.sensors):
        if sensor.kind == "demand":
            known[:, tanks == sensor.index] &= ~stuck[:, [at]]
    return replace(snapshots, level_known=known)
