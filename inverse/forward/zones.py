"""Metered zones (DMAs): the sets of nodes that meters and closed links part from the rest, and what each draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from networks.actions import may_open
from networks.graph import components
from networks.model import Bools, Floats, Ints, Network
from networks.readings.table import Sensor


@dataclass(frozen=True, eq=False)
class Zones:
    of_junction: Ints
    signs: Floats  # [zone, sensor]: 1 for a meter into it, and −1 for a meter out of it or its tank's inflow
    is_metered: Bools  # by zone: all the water that enters or leaves it is measured

    def __len__(self) -> int:
        return len(self.is_metered)

    @cached_property
    def members(self) -> sparse.csr_array:
        """[junction, zone]."""
        count = len(self.of_junction)
        return sparse.csr_array((np.ones(count), (np.arange(count), self.of_junction)), (count, len(self)))

    def drawn(self, values: Floats) -> Floats:
        """[row, zone], from sensors' values [row, sensor]. NaN where one of its meters is silent, or it has none."""
        is_known = (np.isnan(values) @ np.abs(self.signs.T) == 0) & self.is_metered
        return np.where(is_known, np.nan_to_num(values) @ self.signs.T, np.nan)


def one_zone(network: Network, sensors: Sequence[Sensor]) -> Zones:
    return Zones(np.zeros(network.junction_count, np.int64), np.zeros((1, len(sensors))), np.zeros(1, bool))


def find_zones(network: Network, sensors: Sequence[Sensor]) -> Zones:
    """A sensor of kind "demand" is a logged tank's inflow. A link that may open joins its two sides."""
    links, junctions = network.links, network.junction_count
    joins = may_open(network)
    joins[[sensor.index for sensor in sensors if sensor.kind == "flow"]] = False
    part = components(network, joins)
    parts, of_junction = np.unique(part[:junctions], return_inverse=True)
    signs, is_source = np.zeros((len(parts), len(sensors))), np.arange(len(part)) >= junctions
    for at, sensor in enumerate(sensors):
        if sensor.kind == "flow":
            signs[:, at] = 1.0 * (parts == part[links.end[sensor.index]]) - (parts == part[links.start[sensor.index]])
        elif sensor.kind == "demand":
            signs[:, at], is_source[sensor.index] = -1.0 * (parts == part[sensor.index]), False
    return Zones(of_junction, signs, ~np.isin(parts, part[is_source]) & signs.any(1))
