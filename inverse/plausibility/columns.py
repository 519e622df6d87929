"""Columns that are far from the model, and the slips that would explain them."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from inverse.forward.screening import SCREENING
from inverse.forward.sensors import datum
from inverse.plausibility.comparison import Comparison
from networks.demand import mean_demands, pattern_values, total_demand
from networks.model import Floats, Network, NodeKind
from networks.readings.table import SI_UNIT, Readings, Sensor, columns_of
from networks.readings.units import factor
from networks.units import HOUR

Cause = Literal["unit", "kind", "sign", "totaliser", "clock", "range", "dead"]
_FLOW_UNITS = ("L/s", "m3/h", "gpm", "m3/d", "L/min", "L/h", "m3/s", "Ml/d", "mgd")
UNITS = {"pressure": ("m", "bar", "kPa", "psi", "ft", "MPa"), "head": ("m", "ft"), "level": ("m", "ft", "cm", "mm")}
UNITS |= {"flow": _FLOW_UNITS, "demand": _FLOW_UNITS}
LARGEST_HYDRANT = 0.06  # m³/s
LEAST_ELEVATION = 1.5  # metres: a logger's zero may be off by less
FEWEST_LOGGERS, STANDS_OUT = 3, 4.0  # that show how well the model fits, and the multiple of their miss


class Slip(NamedTuple):
    cause: Cause
    truth: str = ""  # the unit or the kind that the column would really be


class Mismatch(NamedTuple):
    sensor: Sensor
    measured: float  # typical values, in SI
    expected: float
    slips: tuple[Slip, ...]  # the best first


UNEXPLAINED = (Slip("range"),)


def mismatches_alone(network: Network, readings: Readings) -> Iterator[Mismatch]:
    """What shows without solving: totalisers, and columns that would drive the model out of its range."""
    demands = []
    for sensor, column in columns_of(readings):
        times, values = readings.times[np.isfinite(column)], column[np.isfinite(column)]
        if not len(values) or sensor.kind in ("status", "setting"):
            continue
        if sensor.kind in ("flow", "demand") and _counts_up(times, values):
            yield Mismatch(sensor, values[0], values.max(), (Slip("totaliser"),))
        elif sensor.kind == "demand":
            demands.append((sensor, float(np.median(values))))
        elif sensor.kind != "flow" and sensor.index >= network.junction_count:
            yield from _storage_mismatch(network, sensor, times, values)
    yield from _demand_mismatches(network, readings.times, demands)


def mismatches_to_model(comparison: Comparison) -> Iterator[Mismatch]:
    network = comparison.network
    least_flow = min(0.01 * total_demand(network, comparison.times).mean(), 0.002)
    columns = zip(comparison.sensors, comparison.measured.T, comparison.modelled.T, strict=True)
    pairs = {sensor: (read[seen], own[seen]) for sensor, read, own in columns if (seen := np.isfinite(read)).any()}
    misses = [_least_miss(network, sensor, *pair) for sensor, pair in pairs.items() if sensor.kind != "flow"]
    usual_miss = float(np.median(misses)) if len(misses) >= FEWEST_LOGGERS else np.inf
    for sensor, pair in pairs.items():
        if sensor.kind == "flow":
            yield from _flow_mismatch(network, sensor, *pair, least_flow)
        else:
            yield from _pressure_mismatch(network, sensor, *pair, usual_miss)


def _counts_up(times: Floats, values: Floats) -> bool:
    """For longer than any morning's rise, and falling only when it is reset."""
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), steps < 0
    are_resets = (values[1:][falls] < values[:-1][falls] / 2).all() and falls.sum() <= rises / 10
    return bool(rises >= 8 and are_resets and np.ptp(times[1:][steps > 0]) >= 12 * HOUR)


def _in_other_units(network: Network, sensor: Sensor, values: Floats) -> dict[Slip, Floats]:
    written = values / factor(sensor.unit or SI_UNIT[sensor.kind], network.units)
    return {Slip("unit", unit): written * factor(unit, network.units) for unit in UNITS[sensor.kind]}


def _rivals(network: Network, sensor: Sensor, values: Floats) -> dict[Slip, Floats]:
    """Of a pressure, a head or a level: what it would be under each slip."""
    return _in_other_units(network, sensor, values) | _as_other_kind(network, sensor, values)


def _as_other_kind(network: Network, sensor: Sensor, values: Floats) -> dict[Slip, Floats]:
    elevation, kind = network.nodes.elevation[sensor.index], network.nodes.kind[sensor.index]
    if sensor.kind != "head":
        return {Slip("kind", "head"): values - elevation}
    if kind == NodeKind.RESERVOIR:
        return {}
    return {Slip("kind", "level" if kind == NodeKind.TANK else "pressure"): values + elevation}


def _fitting(rivals: dict[Slip, Floats], expected: Floats | float, within: Floats | float) -> tuple[Slip, ...]:
    misses = {slip: np.median(np.abs(values - expected) / within) for slip, values in rivals.items()}
    return tuple(sorted((slip for slip in misses if misses[slip] <= 1), key=misses.__getitem__))


def _storage_mismatch(network: Network, sensor: Sensor, times: Floats, values: Floats) -> Iterator[Mismatch]:
    elevation, tanks = network.nodes.elevation[sensor.index], network.tanks
    if network.nodes.kind[sensor.index] == NodeKind.RESERVOIR:
        pattern = pattern_values(network, times)[:, network.nodes.head_pattern[sensor.index]]
        middle, reach = np.median(elevation * pattern) - (sensor.kind != "head") * elevation, 15.0
    else:
        tank = int(np.flatnonzero(tanks.node == sensor.index)[0])
        low, high = tanks.min_level[tank], tanks.max_level[tank]
        middle, reach = (low + high) / 2 + datum(sensor, network), 0.6 * (high - low) + 0.5
    if np.median(np.abs(values - middle)) > reach:
        slips = _fitting(_rivals(network, sensor, values), middle, reach)
        yield Mismatch(sensor, float(np.median(values)), middle, slips or UNEXPLAINED)


def _demand_mismatches(network: Network, times: Floats, medians: list[tuple[Sensor, float]]) -> Iterator[Mismatch]:
    """A hydrant may draw any multiple of its node's demand, so only the sum of all the columns can be too much."""
    if not medians or sum(flow for _, flow in medians) < 2 * total_demand(network, times).max() + LARGEST_HYDRANT:
        return
    rows = mean_demands(network)
    for sensor, flow in medians:
        if flow > 10 * (own := rows[network.demands.junction == sensor.index].sum()) and flow > 0:
            rivals = _in_other_units(network, sensor, np.array([flow]))
            slips = _fitting({slip: np.log(v / own) for slip, v in rivals.items()}, 0, 1) if own > 0 else ()
            yield Mismatch(sensor, flow, own, slips or UNEXPLAINED)


def _least_miss(network: Network, sensor: Sensor, measured: Floats, modelled: Floats) -> float:
    """As given or as the other kind, since every column may have the same slip."""
    readings = measured, *_as_other_kind(network, sensor, measured).values()
    return min(np.median(np.abs(values - modelled)) for values in readings)


def _pressure_mismatch(
    network: Network, sensor: Sensor, measured: Floats, modelled: Floats, usual_miss: float
) -> Iterator[Mismatch]:
    """A model may be some metres off, so a misfit that no slip explains must be the larger to be named.

    Near the datum, head and pressure differ by less than that. They can still be told apart if most loggers fit well.
    """
    expected, miss = float(np.median(modelled)), np.median(np.abs(measured - modelled))
    pressure = abs(expected - datum(sensor, network))
    has_none = np.mean((measured == 0) | (measured - datum(sensor, network) < SCREENING.no_pressure)) > 0.5
    is_still = np.median(np.abs(np.diff(measured, append=measured[-1]))) < SCREENING.still / 5
    if pressure > SCREENING.sure_pressure and has_none and is_still and len(measured) > SCREENING.dead_run:
        yield Mismatch(sensor, float(np.median(measured)), expected, (Slip("dead"),))
        return
    is_large = miss > max(5, 0.15 * pressure)
    if is_large or miss > max(LEAST_ELEVATION, STANDS_OUT * usual_miss):
        rivals = (_rivals if is_large else _as_other_kind)(network, sensor, measured)
        slips = _fitting(rivals, modelled, min(miss / 4, max(3, 0.25 * pressure)))
        if slips or miss > max(15, 0.5 * pressure):
            yield Mismatch(sensor, float(np.median(measured)), expected, slips or UNEXPLAINED)


def _flow_mismatch(
    network: Network, sensor: Sensor, measured: Floats, modelled: Floats, least: float
) -> Iterator[Mismatch]:
    """A leak adds to a flow, and a wrong unit multiplies it. A model's demand may be off by a factor of two."""
    size, expected = np.abs(measured).mean(), np.abs(modelled).mean()
    if max(size, expected) <= least:
        return
    ratio = size / max(expected, 1e-12)
    running = np.abs(modelled) >= 0.1 * np.abs(modelled).max()
    measured, modelled = measured[running], modelled[running]
    scale = np.abs(modelled) + 1e-12
    slips: tuple[Slip, ...] = ()
    if not 0.4 < ratio < 2.5:
        as_leak = np.median(np.abs(measured - modelled - np.median(measured - modelled)) / scale)
        is_leak = ratio > 1 and as_leak < 0.25 * min(np.std(modelled) / scale.mean() * ratio, 1)
        slips = () if is_leak else _fitting(_in_other_units(network, sensor, measured), modelled, 0.25 * scale)
        slips = slips or (() if is_leak or 0.2 < ratio < 5 else UNEXPLAINED)
    if not slips and np.mean(measured * modelled < 0) > 0.9 and ratio > 0.4:
        slips = (Slip("sign"),)
    if slips:
        at = np.argsort(scale)[len(scale) // 2]
        yield Mismatch(sensor, measured[at], modelled[at], slips)
