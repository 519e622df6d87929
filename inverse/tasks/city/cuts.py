"""Where to cut a city: at its meters and its logged tanks, and no more often than the engine needs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from inverse.forward.blocks import BLOCKING
from inverse.forward.boundary import near_limits
from inverse.forward.sensors import HEIGHT_KINDS, LEAST_FLOW, bridged, datum, switch_states
from networks.actions import may_open, switched_links
from networks.graph import symmetric_graph
from networks.model import Bools, Floats, Ints, LinkKind, Network, NodeKind
from networks.parts import triggers
from networks.readings.table import LINK_KINDS, Readings, columns_of

NO_ZONE = -1


@dataclass(frozen=True)
class CutSettings:
    """A cut loses what the head on one side says of the other, so none is made without need."""

    large: int = 5000  # links, from which a network is cut for its size alone
    zone_links: int = 3000  # up to which neighbours stay together
    zone_derivatives: int = 100_000  # sensors × links, at which a day's rows can all be samples
    covered: float = 0.9  # the share of the rows that a column must cover, to serve as an edge
    stuck: float = 0.3  # the share of its readings that a meter repeats, past which it is no edge


CUTTING = CutSettings()


@dataclass(frozen=True, eq=False)
class Cuts:
    """A link from one zone to another is metered, or always closed. A monitor's state holds these fields by name."""

    of_node: Ints  # its zone. A reservoir, or a tank that is cut, has NO_ZONE, and serves each zone that reaches it.
    inlets: Ints  # by zone: the metered link at whose end a logger gives its head, or -1 if it has a source
    mean_flows: Floats  # by link, at each meter that is cut; otherwise NaN
    has_free_tank: Bools  # by zone: one with no logger, whose level must be simulated

    def __len__(self) -> int:
        return len(self.inlets)


class _Logs(NamedTuple):
    """What is logged well enough to be an edge."""

    mean_flows: Floats  # by link; NaN without such a meter
    has_head: Bools  # by node
    is_steady: Bools  # by node: a tank whose level is logged, and never near a limit at which it would shut


def plan_cuts(network: Network, parts: Sequence[Readings], doubted: Collection[str] = ()) -> Cuts | None:
    """None if the network is best taken whole, or cannot be cut. No cut is made at a sensor that is `doubted`."""
    if not _is_too_large(network, parts):
        return None
    logs, links = _logs(network, parts, doubted), network.links
    is_cut = np.isfinite(logs.mean_flows)
    joins = ~is_cut & ~_always_closed(network, parts)
    is_shared = network.nodes.kind == NodeKind.RESERVOIR
    is_free = (network.nodes.kind == NodeKind.TANK) & ~logs.has_head
    if (ties := _ties(network, parts)) is None:
        return None
    of_node = _parted(network, joins, is_shared, ties)
    # What a tank takes in is the best evidence of a leak, and a cut there loses it. So it is a last resort.
    is_large = np.r_[np.bincount(of_node[of_node >= 0]) > CUTTING.large, False][of_node]
    is_shared |= logs.is_steady & is_large & _parts_its_sides(network, joins, is_shared | logs.is_steady, ties)
    of_node = _parted(network, joins, is_shared, ties)
    zones = _Merging(network, parts[0], of_node, logs, is_free)
    zones.merge()
    of_node, inlets = zones.numbered()
    if len(inlets) < 2:
        return None
    start, end = of_node[links.start], of_node[links.end]
    is_between = is_cut & (start != end) & (start != NO_ZONE) & (end != NO_ZONE)
    has_free_tank = np.isin(range(len(inlets)), of_node[is_free])
    return Cuts(of_node, inlets, np.where(is_between, logs.mean_flows, np.nan), has_free_tank)


def _is_too_large(network: Network, parts: Sequence[Readings]) -> bool:
    """For its size; or since each state of its pumps needs a Jacobian, and the engine would leave rare ones out."""
    links, sensors = len(network.link_ids), len(parts[0].sensors)
    if links > CUTTING.large or sensors * links <= CUTTING.zone_derivatives:
        return links > CUTTING.large
    states = (np.nan_to_num(switch_states(network, part.sensors, part.values)) for part in parts)
    return sum(len(np.unique(each, axis=0)) for each in states) * sensors * links > BLOCKING.most_derivatives


def _logs(network: Network, parts: Sequence[Readings], doubted: Collection[str]) -> _Logs:
    flows = np.full((len(parts), len(network.link_ids)), np.nan)
    has_head, is_steady = np.zeros((2, len(parts), len(network.node_ids)), bool)
    tank_at = {int(node): at for at, node in enumerate(network.tanks.node)}
    for period, part in enumerate(parts):
        levels = np.full((len(part.times), len(tank_at)), np.nan)
        for sensor, column in columns_of(part):
            values, trusted = bridged(part.times, column, part.times)
            if sensor.name in doubted or trusted.mean() < CUTTING.covered:
                continue
            if sensor.kind == "flow" and not _is_stuck(network, sensor.index, column):
                flows[period, sensor.index] = values.mean()
            elif sensor.kind in HEIGHT_KINDS:
                height = values - datum(sensor, network)
                if sensor.index in tank_at:
                    levels[:, tank_at[sensor.index]] = height
                has_head[period, sensor.index] = sensor.index in tank_at or np.mean(height > 0) >= CUTTING.covered
        is_steady[period, network.tanks.node] = ~near_limits(network, levels).any(0)
    return _Logs(flows.mean(0), has_head.min(0), (is_steady & has_head).min(0))


def _is_stuck(network: Network, link: int, flows: Floats) -> bool:
    """No flow at all is sound in a link that is switched, and is a dead meter in any other."""
    flows = flows[np.isfinite(flows)]
    if (is_idle := np.abs(flows) < LEAST_FLOW).all():
        return link not in switched_links(network)
    repeats = (np.diff(flows, prepend=np.nan) == 0) & ~is_idle
    return repeats.mean() > CUTTING.stuck and network.links.kind[link] != LinkKind.FCV


def _always_closed(network: Network, parts: Sequence[Readings]) -> Bools:
    is_closed = ~may_open(network)
    is_closed[[sensor.index for part in parts for sensor in part.sensors if sensor.kind in LINK_KINDS]] = False
    return is_closed


def _ties(network: Network, parts: Sequence[Readings]) -> list[tuple[int, int]] | None:
    """Pairs of nodes that must be in one zone: a link stays with what controls it, unless a column tells its state."""
    told, links, ties = {s.index for s in parts[0].sensors if s.kind in ("flow", "status")}, network.links, []
    for action, nodes in triggers(network):
        if action.link not in told or action.setting not in (None, 0.0, links.setting[action.link]):
            if nodes is None:
                return None
            ties += [(end[action.link], node) for node in nodes for end in (links.start, links.end)]
    return ties


def _parted(network: Network, joins: Bools, is_shared: Bools, ties: list[tuple[int, int]]) -> Ints:
    pairs = np.r_[np.c_[network.links.start, network.links.end][joins], np.reshape(ties, (-1, 2))].astype(np.int64)
    start, end = pairs[~is_shared[pairs].any(1)].T
    labels = connected_components(symmetric_graph(len(is_shared), start, end, np.ones(len(start))), directed=False)[1]
    of_node = np.full(len(labels), NO_ZONE)
    of_node[~is_shared] = np.unique(labels[~is_shared], return_inverse=True)[1]
    return of_node


def _parts_its_sides(network: Network, joins: Bools, is_shared: Bools, ties: list[tuple[int, int]]) -> Bools:
    """By node: whether its links would lead into several zones. One that a control or a rule needs does not count."""
    of_node, links = _parted(network, joins, is_shared, ties), network.links
    node, beyond = np.r_[links.start[joins], links.end[joins]], of_node[np.r_[links.end[joins], links.start[joins]]]
    sides = np.bincount(np.unique(np.c_[node, beyond][beyond != NO_ZONE], axis=0)[:, 0], minlength=len(of_node))
    sides[[node for pair in ties for node in pair]] = 0
    return sides > 1


class _Merging:
    """Joins the pieces that cannot be solved alone to their neighbours, and then those that are small."""

    def __init__(self, network: Network, readings: Readings, of_node: Ints, logs: _Logs, is_free: Bools) -> None:
        self.network, self.of_node, self.logs, self.is_free = network, of_node.copy(), logs, is_free
        links = network.links
        self.meters = np.flatnonzero(np.isfinite(logs.mean_flows))
        self.logged = np.array([s.index for s in readings.sensors if s.kind not in LINK_KINDS], np.int64)
        self.is_held = np.arange(len(of_node)) >= network.junction_count  # a source, or a node next to a shared one
        is_open = may_open(network)
        for near, far in ((links.start, links.end), (links.end, links.start)):
            self.is_held[near[(of_node[far] == NO_ZONE) & is_open]] = True

    def merge(self) -> None:
        while pair := self._forced_pair() or self._small_pair():
            self.of_node[self.of_node == max(pair)] = min(pair)

    def numbered(self) -> tuple[Ints, Ints]:
        """Each node's zone, in the order of their first nodes, and each zone's inlet."""
        zones = np.unique(self.of_node[self.of_node != NO_ZONE])
        inlets = [-1 if self.is_held[self.of_node == zone].any() else self._inlet(zone) for zone in zones]
        return np.where(self.of_node == NO_ZONE, NO_ZONE, np.searchsorted(zones, self.of_node)), np.array(inlets)

    def _edges(self) -> tuple[Ints, Ints, Ints]:
        """The meters between two zones, the largest flow first, and the zones at their starts and their ends."""
        links, meters = self.network.links, self.meters
        meters = meters[np.argsort(-np.abs(self.logs.mean_flows[meters]), kind="stable")]
        start, end = self.of_node[links.start[meters]], self.of_node[links.end[meters]]
        is_between = (start != end) & (start != NO_ZONE) & (end != NO_ZONE)
        return meters[is_between], start[is_between], end[is_between]

    def _inlet(self, zone: int) -> int:
        """Of its meters that have a logger on its own side, the one that brings the most."""
        (meters, start, end), links = self._edges(), self.network.links
        inner = np.where(end == zone, links.end[meters], links.start[meters])
        inflow = self.logs.mean_flows[meters] * (1.0 * (end == zone) - (start == zone))
        inflow[~self.logs.has_head[inner]] = 0
        return int(meters[inflow.argmax()]) if inflow.max(initial=0) > 0 else -1

    def _count(self, nodes: Ints | Bools | slice) -> Ints:
        own = self.of_node[nodes]
        return np.bincount(own[own != NO_ZONE], minlength=self.of_node.max() + 1)

    def _forced_pair(self) -> tuple[int, int] | None:
        """A zone needs a junction and a head. An unlogged tank needs the pump that fills it, to be simulated."""
        junctions, heads = self._count(slice(self.network.junction_count)), self._count(self.is_held)
        meters, starts, ends = self._edges()
        has_free_tank = self._count(self.is_free) > 0
        for meter, start, end in zip(meters, starts.tolist(), ends.tolist(), strict=True):
            fed = end if self.logs.mean_flows[meter] >= 0 else start
            stand_alone = (junctions[zone] and (heads[zone] or self._inlet(zone) >= 0) for zone in (start, end))
            if has_free_tank[fed] or not all(stand_alone):
                return start, end
        # What is left of that kind lies behind closed links, or is a tank between others.
        is_idle = (self._count(slice(None)) > 0) & ((junctions == 0) | (heads == 0))
        links = self.network.links
        for zone in (zone for zone in np.flatnonzero(is_idle).tolist() if not junctions[zone] or self._inlet(zone) < 0):
            sides = self.of_node[np.c_[links.start, links.end]]
            others = np.setdiff1d(sides[(sides == zone).any(1)], [zone, NO_ZONE])
            if len(others := others if len(others) else np.setdiff1d(self.of_node, [zone, NO_ZONE])):
                return zone, int(others[0])
        return None

    def _small_pair(self) -> tuple[int, int] | None:
        """The neighbours that are smallest together."""
        (_, start, end), links = self._edges(), self.network.links
        size = self._count(links.end)
        sensors = self._count(np.r_[self.logged, links.start[self.meters], links.end[self.meters]])
        size, sensors = size[start] + size[end], sensors[start] + sensors[end]
        fits = np.flatnonzero((size <= CUTTING.zone_links) & (size * sensors <= CUTTING.zone_derivatives))
        return (int(start[best := fits[size[fits].argmin()]]), int(end[best])) if len(fits) else None
