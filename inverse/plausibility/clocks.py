"""Clocks that are whole hours off: that of all the readings, or one logger's."""

from dataclasses import replace

import numpy as np

from inverse.plausibility.comparison import Comparison, compare
from networks.demand import total_demand
from networks.model import PRESSURE_VALVES, Floats
from networks.readings.table import Sensor
from networks.units import HOUR

SHIFTS = np.array([hours for hours in range(-12, 13) if hours])  # to add to the readings' times
LEAST_ROWS, LEAST_SPAN = 10, 12 * HOUR  # less shows no shape of day
LEAST_HINT = 0.3  # a mean correlation, below which no shift is worth solving for
DIFFERENCE = "difference of "
GAIN = 2  # by which a shift must cut the share of a sensor's swings that the model misses; twice that for one alone


def common_shift(comparison: Comparison) -> tuple[int, Comparison]:
    """The hours to add to every time, or zero, and the comparison with them added."""
    if np.ptp(comparison.times) < LEAST_SPAN:
        return 0, comparison
    before = _unlike(comparison)
    best = np.inf, 0, comparison
    for hours in _likely_shifts(comparison):
        moved = replace(comparison.readings, times=comparison.readings.times + hours * HOUR)
        if (trial := compare(comparison.network, moved.select(moved.times >= 0))) is None:
            continue
        after = _unlike(trial)
        names = [name for name in before if name in after and not name.startswith(DIFFERENCE)]
        old, new = np.array([(before[name], after[name]) for name in names]).reshape(-1, 2).T
        better, worse = np.sum((new < old / GAIN) & (new < 0.3)), np.sum(new > 1.5 * old + 0.01)
        if _rules_out(comparison, before, after):
            continue
        if better >= max(1, len(old) / 3, 4 * worse) and np.log(new + 1e-3).mean() < best[0]:
            best = np.log(new + 1e-3).mean(), hours, trial
    return best[1:]


def _rules_out(comparison: Comparison, before: dict[str, float], after: dict[str, float]) -> bool:
    """A valve that is set lower at night turns each pressure's day over, as a wrong clock does. No flow follows.

    So a shift must mend the meters too. With none, it must mend the differences between the loggers.
    """
    if not np.isin(comparison.network.links.kind, PRESSURE_VALVES).any():
        return False
    witnesses = [name for name in before if name in after and name.startswith(("flow:", DIFFERENCE))]
    flows = [name for name in witnesses if name.startswith("flow:")]
    ratios = [np.log((after[name] + 1e-3) / (before[name] + 1e-3)) for name in flows or witnesses]
    return not ratios or bool(np.mean(ratios) > -np.log(GAIN) / 2)


def own_shift(comparison: Comparison, sensor: Sensor) -> int:
    """The hours to add to one sensor's times, or zero. The clocks that drive the model are taken as right."""
    at, readings = comparison.sensors.index(sensor), comparison.readings
    modelled = comparison.modelled[:, at]
    before = 1 - _correlation(comparison.measured[:, at], modelled)
    if comparison.has_free_tanks or np.ptp(comparison.times) < LEAST_SPAN or not before > 0.03:
        return 0
    values = readings.values[:, readings.names.index(sensor.name)]
    times, values = readings.times[np.isfinite(values)], values[np.isfinite(values)]
    moved = np.interp(comparison.times[:, None] - SHIFTS * HOUR, times, values, left=np.nan, right=np.nan)
    after = np.nan_to_num(1 - _correlation(moved, modelled[:, None]), nan=np.inf)
    best = int(after.argmin())
    # The shift leaves out some hours, and that alone must not be what mends the fit.
    before = 1 - _correlation(comparison.measured[:, at] + 0 * moved[:, best], modelled)
    return int(SHIFTS[best]) if after[best] < min(0.15, before / (2 * GAIN)) else 0


def _likely_shifts(comparison: Comparison) -> list[int]:
    """Without solving: with a wrong clock, the misfit follows the change of demand from one hour to the other."""
    network, times = comparison.network, comparison.times
    later = np.maximum(times + SHIFTS[:, None] * HOUR, 0)
    change = total_demand(network, later.ravel()).reshape(later.shape) - total_demand(network, times)
    is_flow = np.array([sensor.kind == "flow" for sensor in comparison.sensors])
    with_demand = np.where(is_flow, np.sign(np.nansum(comparison.modelled, axis=0)), -1)
    misfit = (comparison.measured - comparison.modelled) * with_demand
    hints = np.nan_to_num(_correlation(change.T[:, :, None], misfit[:, None, :])).mean(axis=1)
    return [int(SHIFTS[at]) for at in np.argsort(-hints)[:3] if hints[at] > LEAST_HINT]


def _unlike(comparison: Comparison) -> dict[str, float]:
    """One less the correlation with the model, which no offset or wrong unit changes.

    By sensor, and for each logger's difference from the next.
    """
    names, is_head = [sensor.name for sensor in comparison.sensors], [s.kind != "flow" for s in comparison.sensors]
    names += [DIFFERENCE + name for name in np.array(names)[is_head][1:]]
    both = (np.column_stack([each, np.diff(each[:, is_head])]) for each in (comparison.measured, comparison.modelled))
    return {name: 1 - c for name, c in zip(names, _correlation(*both).tolist(), strict=True) if np.isfinite(c)}


def _correlation(first: Floats, second: Floats) -> Floats:
    """Along the first axis; NaN where either is flat, or they have few rows in common."""
    known = np.isfinite(first + second)
    count = known.sum(axis=0)
    a, b = (np.where(known, each, 0) for each in (first, second))
    a, b = ((each - each.sum(axis=0) / np.maximum(count, 1)) * known for each in (a, b))
    spread_a, spread_b = (np.sqrt((each**2).sum(axis=0)) for each in (a, b))
    is_sound = (count >= LEAST_ROWS) & (np.minimum(spread_a, spread_b) > 1e-6)
    return (a * b).sum(axis=0) / np.where(is_sound, spread_a * spread_b, np.nan)
