"""One zone of a city as a network of its own, and the city's readings as that network's.

A link that is cut ends at a new node, beyond the edge. As a rule that is a junction, which draws the meter's flow. At
the inlet of a zone with no source it is a reservoir at the logger's head, and the meter is compared as any other is.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inverse.forward.sensors import LOGGER_KINDS, bridged, is_compared, least_open_flow
from inverse.tasks.city.cuts import NO_ZONE, Cuts
from networks.actions import switched_links
from networks.controls import Action, Control, Status, Trigger
from networks.model import Bools, Demands, Floats, Ints, LinkKind, Links, Network, NodeKind, Nodes
from networks.parts import Part, as_part, operation_within, rows_of
from networks.readings.table import LINK_KINDS, Readings, Sensor, columns_of
from networks.text import some

BEYOND = "beyond {}"  # the id of such a node. No id in a model has a space.
# The pipe that stands for a pump or a valve, in metres. It loses under a millimetre at 100 L/s.
STUB_LENGTH, STUB_DIAMETER = 1.0, 0.5
STUB_ROUGHNESS = {"H-W": 140.0, "D-W": 1e-5, "C-M": 0.01}  # new plastic
TRACE = 1e-12  # m³/s, in place of zero: the engine takes a demand column with zeros, or with no demand, for a hydrant


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    network: Part
    links: Ints  # the city's index of each
    may_leak: Bools  # by link. A pipe that is cut is searched from one side only.
    inlet_logger: str | None  # the junction whose logger gives the head beyond the inlet
    inlet: int  # its link, or -1
    least_open_flows: dict[str, float]  # by id, of the links that are cut and that are switched

    @property
    def length(self) -> float:
        return float(self.network.links.length[self.may_leak].sum())

    def weights(self, city: Floats) -> Floats:
        """The prior's, by link."""
        return city[self.links] * self.may_leak

    def own_node(self, node: str) -> str:
        """The node itself, or for one beyond an edge, the other end of its link."""
        if not is_beyond(node):
            return node
        network = self.network
        link = network.link_index[node.removeprefix(BEYOND.format(""))]
        ends = (network.node_ids[end[link]] for end in (network.links.start, network.links.end))
        return next(end for end in ends if end != node)

    def logged_as(self, sensor: str) -> str | None:
        """The city's name for one of the zone's columns. The state of a link that is cut is no column of the city's."""
        kind, _, place = sensor.partition(":")
        if is_beyond(place):
            return f"pressure:{self.inlet_logger}" if kind == "head" else f"flow:{place.partition(' ')[2]}"
        return None if kind == "status" and place in self.least_open_flows else sensor

    def readings(self, city: Readings) -> Readings:
        """Where an edge is not logged, nothing can be compared."""
        columns: dict[Sensor, Floats] = {}
        network, is_known = self.network, np.ones(len(city.times), bool)
        nodes, links = network.node_index, network.link_index
        edges = {network.node_ids[node] for node in network.edges}
        for sensor, values in columns_of(city):
            if sensor.kind in LINK_KINDS and sensor.id in links:
                if BEYOND.format(sensor.id) in edges and sensor.kind == "flow":
                    columns |= self._outflow(sensor, values)
                elif BEYOND.format(sensor.id) not in nodes or sensor.kind == "flow":
                    columns[replace(sensor, index=links[sensor.id])] = values
            elif sensor.kind in LOGGER_KINDS and sensor.id == self.inlet_logger:
                columns |= self._inlet_head(sensor, values)
            elif sensor.kind not in LINK_KINDS and sensor.id in nodes:
                columns[replace(sensor, index=nodes[sensor.id])] = values
        table = np.column_stack([*columns.values(), np.zeros((len(city.times), 0))])
        column_of = {sensor.id: values for sensor, values in columns.items() if sensor.kind not in LINK_KINDS}
        for name in filter(is_beyond, network.node_ids):
            is_known &= name in column_of and bridged(city.times, column_of[name], city.times)[1]
        is_blank = ~is_known[:, None] & np.array([self._shows_leaks(sensor) for sensor in columns], bool)
        return replace(
            city, sensors=tuple(columns), values=np.where(is_blank, np.nan, table), warnings=(), assumptions=()
        )

    def _shows_leaks(self, sensor: Sensor) -> bool:
        network = self.network
        return is_compared(sensor, network) or (sensor.kind not in LINK_KINDS and sensor.index in network.tanks.node)

    def _outflow(self, meter: Sensor, flow: Floats) -> dict[Sensor, Floats]:
        """A link that was switched keeps its state, so that rows are grouped by it."""
        network, name = self.network, BEYOND.format(meter.id)
        link, node = network.link_index[meter.id], network.node_index[name]
        outflow = flow if network.links.end[link] == node else -flow
        columns = {Sensor("demand", name, node): np.where(outflow == 0, TRACE, outflow)}
        if (least := self.least_open_flows.get(meter.id)) is not None:
            columns[Sensor("status", meter.id, link)] = np.where(np.isnan(flow), np.nan, np.abs(flow) > least)
        return columns

    def _inlet_head(self, logger: Sensor, values: Floats) -> dict[Sensor, Floats]:
        network, name = self.network, BEYOND.format(self.network.link_ids[self.inlet])
        ground = network.nodes.elevation[network.node_index[logger.id]]
        head = values + (logger.kind == "pressure") * ground
        return {Sensor("head", name, network.node_index[name]): np.where(head > ground, head, np.nan)}


def is_beyond(text: str) -> bool:
    """Whether an id, or a note that begins with a column's name, is of a node beyond an edge."""
    return text.removeprefix("demand:").startswith(BEYOND.format(""))


def by_zone(texts: Iterable[tuple[Zone, Sequence[str]]], count: int) -> list[str]:
    """Each text once, with the zones of which it is said, unless that is all `count` of them."""
    names: dict[str, list[str]] = {}
    for zone, own in texts:
        for text in own:
            names.setdefault(text, []).append(zone.name)
    return [
        text if len(own) == count else f"In the {'zones' if len(own) > 1 else 'zone'} {some(own)}: {text}"
        for text, own in names.items()
    ]


def prior_shares(zones: Sequence[Zone], weights: Floats) -> Floats:
    """Of the city's odds of a leak: by length of pipe, times the prior's weights."""
    exposure = np.array([zone.weights(weights) @ zone.network.links.length for zone in zones])
    return exposure / max(exposure.sum(), 1e-300)


def zones_of(city: Network, cuts: Cuts) -> list[Zone]:
    return [_zone(city, cuts, number) for number in range(len(cuts))]


def _zone(city: Network, cuts: Cuts, number: int) -> Zone:
    is_own, inlet, everywhere = cuts.of_node == number, int(cuts.inlets[number]), city.links
    is_cut = np.isfinite(cuts.mean_flows) & (is_own[everywhere.start] | is_own[everywhere.end])
    reaches = is_own | (cuts.of_node == NO_ZONE)
    is_inner = reaches[everywhere.start] & reaches[everywhere.end] & (is_own[everywhere.start] | is_own[everywhere.end])
    links = np.flatnonzero(is_inner | is_cut)
    cut, ends = np.flatnonzero(is_cut), np.c_[everywhere.start, everywhere.end]
    inner = np.where(is_own[everywhere.end], everywhere.end, everywhere.start)
    drawn, fed = cut[cut != inlet], cut[cut == inlet]
    kept = np.union1d(np.flatnonzero(is_own), ends[is_inner])
    junctions, sources = np.split(kept, [np.searchsorted(kept, city.junction_count)])

    edges = len(junctions) + np.arange(len(drawn))
    place = np.full(len(is_own), -1)
    place[junctions], place[sources] = np.arange(len(junctions)), len(junctions) + len(drawn) + np.arange(len(sources))
    beyond = np.full(len(is_cut), -1)
    beyond[drawn], beyond[fed] = edges, len(kept) + len(drawn)
    start, end = np.where(is_own[ends[links]] | ~is_cut[links, None], place[ends[links]], beyond[links, None]).T

    # A pipe that is cut belongs to the zone at its end, unless that is fed through it on a logged head.
    is_inlet = np.isin(range(len(is_cut)), cuts.inlets)
    is_ours = np.where(is_inlet, np.arange(len(is_cut)) != inlet, is_own[everywhere.end])
    is_stub = (is_cut & ~(is_ours & (everywhere.kind <= LinkKind.PIPE)))[links]

    tanks = np.flatnonzero(is_own[city.tanks.node])
    outflows = np.where(is_own[everywhere.start[drawn]], 1, -1) * cuts.mean_flows[drawn]
    network = replace(
        city,
        nodes=_nodes(city, np.r_[junctions, inner[drawn], sources, inner[fed]], is_own, beyond),
        links=_links(city, links, start, end, is_cut[links], is_stub),
        demands=_demands(city, place, edges, outflows if cuts.has_free_tank[number] else 0 * outflows),
        tanks=rows_of(city.tanks, tanks, node=place[city.tanks.node[tanks]]),
        **_operation(city, links, np.where(is_own, place, -1), is_cut, inlet),
    )
    entering = cut[np.where(is_own[everywhere.end[cut]], 1, -1) * cuts.mean_flows[cut] > 0]
    feed = max(entering, key=lambda link: abs(cuts.mean_flows[link]), default=None)
    name = f"of {city.node_ids[sources[0]]}" if feed is None else f"behind {city.link_ids[feed]}"
    logger = city.node_ids[inner[inlet]] if inlet >= 0 else None
    own_inlet = int(np.searchsorted(links, inlet)) if inlet >= 0 else -1
    least = {city.link_ids[link]: least_open_flow(city, link) for link in np.intersect1d(drawn, switched_links(city))}
    return Zone(name, as_part(network, edges), links, ~is_stub, logger, own_inlet, least)


def _nodes(city: Network, rows: Ints, is_own: Bools, beyond: Ints) -> Nodes:
    """A tank that is cut is a reservoir at its floor, above which its logger gives the level."""
    nodes, links = rows_of(city.nodes, rows), np.flatnonzero(beyond >= 0)
    ids, kind, added = list(nodes.ids), np.where(is_own[rows], nodes.kind, NodeKind.RESERVOIR), beyond[links]
    for link in links:
        ids[beyond[link]] = BEYOND.format(city.link_ids[link])
    emitter, elevation = nodes.emitter.copy(), nodes.elevation.copy()
    kind[added], emitter[added] = NodeKind.JUNCTION, 0.0
    if len(rows) - 1 in added:
        kind[-1], elevation[-1] = NodeKind.RESERVOIR, elevation[:-1].max()
    return replace(nodes, ids=tuple(ids), kind=kind, emitter=emitter, elevation=elevation)


def _links(city: Network, rows: Ints, start: Ints, end: Ints, is_cut: Bools, is_stub: Bools) -> Links:
    """A link that is cut is an open pipe."""
    links, roughness = rows_of(city.links, rows, start=start, end=end), STUB_ROUGHNESS[city.options.headloss]
    as_pipe = {"kind": LinkKind.PIPE, "status": Status.OPEN, "setting": 0.0, "power": 0.0}
    as_pipe |= dict.fromkeys(("curve", "speed_pattern"), -1)
    as_stub = {"length": STUB_LENGTH, "diameter": STUB_DIAMETER, "roughness": roughness}
    as_stub |= dict.fromkeys(("minor_loss", "leak_area", "leak_expansion"), 0.0)
    changes: dict[str, Any] = {}
    for flags, values in ((is_cut, as_pipe), (is_stub, as_stub)):
        changes |= {name: np.where(flags, value, getattr(links, name)) for name, value in values.items()}
    return replace(links, **changes)


def _demands(city: Network, place: Ints, edges: Ints, outflows: Floats) -> Demands:
    """The meters replace the edges' `outflows`, which serve only to simulate a tank that has no logger."""
    own = rows_of(city.demands, np.flatnonzero(place[city.demands.junction] >= 0))
    return Demands(
        np.r_[place[own.junction], edges],
        np.r_[own.base, np.where(outflows == 0, TRACE, outflows / (city.options.demand_multiplier or 1))],
        np.r_[own.pattern, np.full(len(edges), -1)],
        own.categories + ("",) * len(edges),
    )


def _operation(city: Network, links: Ints, place: Ints, is_cut: Bools, inlet: int) -> dict[str, Any]:
    """A link whose controls lie beyond the zone is given one that does nothing, so that it still counts as switched."""
    nodes = {node: int(place[node]) for node in np.flatnonzero(place >= 0).tolist()}
    own = {link: at for at, link in enumerate(links.tolist())}
    controls, rules = operation_within(city, nodes, {link: at for link, at in own.items() if not is_cut[link]})
    ruled = {action.link for rule in rules for action in (*rule.then, *rule.otherwise)}
    ruled |= {control.action.link for control in controls}
    for link in switched_links(city):
        if link in own and own[link] not in ruled and link != inlet:
            status = Status.OPEN if is_cut[link] else Status(city.links.status[link])
            controls += (Control(Action(own[link], status), Trigger.TIME, 0),)
    return {"controls": controls, "rules": rules}
