"""A history as the test for steps sees it. Each row depends on that row and earlier ones alone."""

from dataclasses import dataclass

import numpy as np

from inverse.forward.boundary import near_limits
from inverse.forward.screening import SCREENING
from inverse.forward.sensors import LONGEST_BRIDGE, datum, is_compared, is_level, switch_states
from inverse.tasks.monitor.history import History
from networks.demand import total_demand
from networks.gaps import held_forward, last_known
from networks.model import Bools, Floats, LinkKind, Network
from networks.readings.table import Sensor
from networks.tanks import tank_volume
from networks.units import HOUR

STILL_FOR = 6 * HOUR  # a reading that repeats for so long is stuck


@dataclass(frozen=True, eq=False)
class Signals:
    names: tuple[str, ...]  # as in `Snapshots.sensors`, where "demand" is a tank's inflow
    values: Floats  # [row, signal]: what a leak moves
    switches: Floats  # [row, switch]: the last state that was logged
    drivers: Floats  # [row, driver]: logged levels, sources, customers and settings; and the model's demand
    stuck: Bools  # [row, sensor of the history]; also where a logger is dead


def signals_of(network: Network, history: History) -> Signals:
    sensors, tanks = history.sensors, network.tanks.node.tolist()
    stuck = np.zeros(history.values.shape, bool)
    for at, sensor in enumerate(sensors):
        stuck[:, at] = _is_stuck(network, sensor, history.times, history.values[:, at])
    values = np.where(stuck, np.nan, history.values)
    found = {sensor.name: values[:, at] for at, sensor in enumerate(sensors) if is_compared(sensor, network)}
    states = switch_states(network, sensors, values)
    steps = np.diff(history.times, prepend=np.nan)
    is_steady = ~(np.abs(np.diff(states, axis=0, prepend=np.nan)) > 0).any(1) & (steps <= LONGEST_BRIDGE)
    for at, sensor in enumerate(sensors):
        if is_level(sensor, network):
            volume = tank_volume(network, tanks.index(sensor.index), values[:, at] - datum(sensor, network))
            found[f"demand:{sensor.id}"] = np.where(is_steady, np.diff(volume, prepend=np.nan) / steps, np.nan)
    drives = [not is_compared(sensor, network) and sensor.kind != "status" for sensor in sensors]
    demand = [total_demand(network, history.times + lag) for lag in (-HOUR, 0, HOUR)]
    table = np.column_stack([values[:, :0], *found.values()])
    drivers = np.column_stack([held_forward(values[:, drives]), *demand])
    return Signals(tuple(found), table, held_forward(states), drivers, stuck)


def _is_stuck(network: Network, sensor: Sensor, times: Floats, values: Floats) -> Bools:
    """A meter may well show no flow for long, a tank rest at a limit, and a source or a regulator hold its head."""
    stuck, rows = np.zeros(len(values), bool), np.flatnonzero(np.isfinite(values))
    is_tank = is_level(sensor, network)
    if not (is_tank or is_compared(sensor, network)):
        return stuck
    own = values[rows]
    began = last_known(np.diff(own, prepend=np.nan) != 0)
    is_still = (np.arange(len(own)) - began >= SCREENING.stuck_run) & (times[rows] - times[rows][began] >= STILL_FOR)
    if is_tank:
        tank = network.tanks.node.tolist().index(sensor.index)
        stuck[rows] = is_still & ~near_limits(network, own[:, None] - datum(sensor, network))[:, tank]
    elif sensor.kind == "flow":
        stuck[rows] = is_still & (own != 0)
    else:
        is_held = np.isin(sensor.index, network.links.end[network.links.kind == LinkKind.PRV])
        stuck[rows] = (
            (is_still & ~is_held) | (own == 0) | (np.abs(own - datum(sensor, network)) < SCREENING.no_pressure)
        )
    return stuck
