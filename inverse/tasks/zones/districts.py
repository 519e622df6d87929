"""The zones that a set of readings gives: what bounds each, which pipes it holds, and what an unmetered one lacks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inverse.forward.sensors import is_level
from inverse.forward.zones import Zones, find_zones
from networks.controls import Status
from networks.errors import InputError
from networks.graph import is_pipe
from networks.model import Bools, Floats, Ints, Network, NodeKind
from networks.readings.table import Readings, Sensor, columns_of
from networks.text import some


@dataclass(frozen=True, eq=False)
class Districts:
    """Every zone, metered or not. The terms of a balance are flow meters, and the inflows of logged tanks."""

    network: Network
    terms: tuple[Sensor, ...]  # of the kinds "flow" and "demand", as `find_zones` has them
    zones: Zones  # with a column of signs for each term
    is_shut: Bools  # by link: the model or a status column has it closed throughout

    @cached_property
    def is_meter(self) -> Bools:
        """By term."""
        return np.array([term.kind == "flow" for term in self.terms], bool)

    @cached_property
    def has_tank(self) -> Bools:
        """By zone."""
        return self.zones_of(np.flatnonzero(~self.is_meter).tolist())

    @cached_property
    def sides(self) -> Ints:
        """[2, link]: the zones at its ends, or -1 at a tank or a reservoir."""
        of_node = np.r_[self.zones.of_junction, np.full(len(self.network.node_ids) - self.network.junction_count, -1)]
        return of_node[np.array([self.network.links.start, self.network.links.end])]

    @cached_property
    def of_link(self) -> Ints:
        """Its zone, or -1 for a link on a boundary."""
        low, high = np.sort(self.sides, axis=0)
        is_boundary = self.is_shut.copy()
        is_boundary[[term.index for term in self.terms if term.kind == "flow"]] = True
        return np.where((low == high) | ((low < 0) & ~is_boundary), high, -1)

    @cached_property
    def lengths(self) -> Floats:
        """By zone, of its pipes."""
        own = (self.of_link >= 0) & is_pipe(self.network)
        return np.bincount(self.of_link[own], self.network.links.length[own], len(self.zones)).astype(float)

    @cached_property
    def has_customers(self) -> Bools:
        """By zone."""
        demands = self.network.demands
        return np.bincount(self.zones.of_junction[demands.junction], demands.base > 0, len(self.zones)) > 0

    def zones_of(self, terms: Sequence[int]) -> Bools:
        """By zone: one of these is in its balance."""
        return np.count_nonzero(self.zones.signs[:, list(terms)], axis=1) > 0

    def links_between(self, zone: int, other: int) -> Ints:
        return np.flatnonzero((self.sides == zone).any(0) & (self.sides == other).any(0))

    def needs(self, zone: int) -> list[str]:
        """The columns that would close an unmetered zone's balance."""
        network, links = self.network, self.network.links
        logged, found = {term.index for term in self.terms if term.kind == "demand"}, []
        for link in np.flatnonzero((self.of_link == zone) & (self.sides.min(0) < 0)):
            if (node := max(links.start[link], links.end[link])) not in logged:
                is_tank = network.nodes.kind[node] == NodeKind.TANK
                found.append(f"level:{network.node_ids[node]}" if is_tank else f"flow:{links.ids[link]}")
        return list(dict.fromkeys(found))


def find_districts(network: Network, readings: Readings) -> Districts:
    """A column with no value in it parts nothing. A status column overrules the model."""
    read = [(sensor, values[known]) for sensor, values in columns_of(readings) if (known := np.isfinite(values)).any()]
    meters = [sensor for sensor, _ in read if sensor.kind == "flow"]
    tanks = {s.index: Sensor("demand", s.id, s.index) for s, _ in read if is_level(s, network)}
    states = {sensor.index: bool(values.any()) for sensor, values in read if sensor.kind == "status"}
    status = network.links.status.copy()
    status[list(states)] = [Status.OPEN if is_open else Status.CLOSED for is_open in states.values()]
    terms, metered = (*meters, *tanks.values()), {sensor.index for sensor in meters}
    # A link that is logged as shut parts two zones as a meter does, whatever the model's controls would do with it.
    shut = [Sensor("flow", network.link_ids[at], at) for at in states if not states[at] and at not in metered]
    found = find_zones(replace(network, links=replace(network.links, status=status)), (*terms, *shut))
    signs = found.signs[:, : len(terms)]
    zones = Zones(found.of_junction, signs, found.is_metered & signs.any(1))
    districts = Districts(network, terms, zones, status == Status.CLOSED)
    if not zones.is_metered.any():
        raise _nothing_metered(districts, readings)
    return districts


def _nothing_metered(districts: Districts, readings: Readings) -> InputError:
    has_meters = districts.is_meter.any()
    needs = [name for zone in range(len(districts.zones)) for name in districts.needs(zone)]
    cause = "No part of the network has a meter on every way in and out" if has_meters else "There is no flow meter"
    empty = [name for name in needs if name in readings.names]
    return InputError(
        f"{cause}, so no zone has a balance. A zone needs the flow in each open link across its boundary, and the "
        f"level of each of its tanks. For the whole network, add {some(needs, 12)} to the readings. "
        + (f"The column for {some(empty)} is empty. " if empty else "")
        + "With pressures alone, use locate."
    )
