"""Readings set against the model, to name the slips that no reader can see in a file alone."""

from collections import Counter
from dataclasses import replace

import numpy as np

from inverse.forward.preparing import with_daily_patterns
from inverse.plausibility.clocks import common_shift, own_shift
from inverse.plausibility.columns import Mismatch, mismatches_alone, mismatches_to_model
from inverse.plausibility.comparison import compare
from inverse.plausibility.doubts import Doubt, clock_doubt, column_doubt
from networks.model import Network
from networks.readings.table import Readings

__all__ = ["Doubt", "check_plausibility"]


def check_plausibility(network: Network, readings: Readings, baseline: Readings | None = None) -> tuple[Doubt, ...]:
    """Columns that look to be in another unit, of another kind, reversed or counting up, and clocks that are off.

    Nothing is changed: a burst or a poor model can look the same, and only the user can tell.
    """
    network = with_daily_patterns(network, [readings, *filter(None, [baseline])])[0]
    doubts = _doubts(network, readings, "")
    said = {(doubt.cause, doubt.sensors) for doubt in doubts}
    earlier = [] if baseline is None else _doubts(network, baseline, "In the baseline, ")
    # Patterns that are an hour out of step in both are learnt, like any other shape of day.
    steady = {doubt.hours for doubt in earlier if abs(doubt.hours) == 1 and not doubt.is_allowed_for}
    doubts = [replace(doubt, is_allowed_for=True) if doubt.hours in steady else doubt for doubt in doubts]
    return (*doubts, *(doubt for doubt in earlier if (doubt.cause, doubt.sensors) not in said))


def _doubts(network: Network, readings: Readings, opening: str) -> list[Doubt]:
    # A wrong level or demand would drive the model astray, and cast doubt on every other column.
    mismatches = list(mismatches_alone(network, readings))
    comparison = compare(network, readings.select(sensors=_others(readings, mismatches)))
    doubts = []
    if comparison is not None:
        hours, comparison = common_shift(comparison)
        mismatches += mismatches_to_model(comparison)
        sound = _others(readings, mismatches)
        shifts = {} if hours else {s.name: own_shift(comparison, s) for s in comparison.sensors if s.name in sound}
        if sum(map(bool, shifts.values())) > max(len(shifts) / 2, 1):
            shifts = {}  # no one logger is at fault, and no shift mends all
        doubts += [clock_doubt(opening, hours, readings)] if hours else []
        for hours in sorted(set(shifts.values()) - {0}):
            names = tuple(name for name in shifts if shifts[name] == hours)
            doubts.append(clock_doubt(opening, hours, readings, names))
    return [*_grouped(network, mismatches, opening), *doubts]


def _others(readings: Readings, mismatches: list[Mismatch]) -> list[str]:
    doubted = {each.sensor.name for each in mismatches}
    has_values = [np.isfinite(column).any() for column in readings.values.T]
    return [name for name, has in zip(readings.names, has_values, strict=True) if has and name not in doubted]


def _grouped(network: Network, mismatches: list[Mismatch], opening: str) -> list[Doubt]:
    """Where several slips would explain a column, it takes the one that explains most columns."""
    votes = Counter(slip for each in mismatches for slip in each.slips)
    groups: dict[tuple, list[Mismatch]] = {}
    for each in mismatches:
        groups.setdefault((max(each.slips, key=votes.__getitem__), each.sensor.kind), []).append(each)
    return [column_doubt(opening, slip, own, network.units) for (slip, _), own in groups.items()]
