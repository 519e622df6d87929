"""Build a network in code, or edit one."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import fields, replace
from typing import Any, Self, TypeVar

import numpy as np

from networks.controls import Status
from networks.draft import Demand, Draft, Link, Node, Point, draft_of
from networks.durations import in_seconds
from networks.errors import InputError
from networks.inp.lines import keyword, split_words
from networks.inp.links import VALVES
from networks.inp.operation import LINK_WORDS, NODE_WORDS
from networks.inp.statements import Row
from networks.inp.writer import network_of
from networks.model import Curve, CurveUse, LinkKind, Network, NodeKind
from networks.text import did_you_mean, quote
from networks.units import FLOW_PER_CFS, Units

T = TypeVar("T")
Points = Sequence[Point]

LEVEL_FIELDS = {"level", "min_level", "max_level"}
LINK_FIELDS = {"start", "end", "status", "vertices", "tag"}
PIPE_FIELDS = LINK_FIELDS | {"length", "diameter", "roughness", "minor_loss", "leak_area", "leak_expansion"}
VALVE_FIELDS = LINK_FIELDS | {"diameter", "setting", "minor_loss"}
FIELDS = {
    "JUNCTION": {"elevation", "demand", "pattern", "emitter", "at", "tag"},
    "RESERVOIR": {"head", "head_pattern", "at", "tag"},
    "TANK": {"elevation", "diameter", "min_volume", "curve", "overflows", "at", "tag"} | LEVEL_FIELDS,
    "PIPE": PIPE_FIELDS,
    "CV_PIPE": PIPE_FIELDS - {"status"},
    "PUMP": LINK_FIELDS | {"curve", "power", "speed", "speed_pattern"},
    "GPV": VALVE_FIELDS - {"setting"} | {"curve"},
    "PCV": VALVE_FIELDS | {"curve"},
}
STORED_AS = {"head": "elevation", "speed": "setting"}
CURVE_USES: dict[str, CurveUse] = {"TANK": "volume", "PCV": "opening"}


class NetworkBuilder:
    """Makes a network, or edits a copy of one. Each method returns the builder, and `build` gives the network.

    Numbers are in SI: metres, m³/s, seconds and watts. Controls and rules are in EPANET's words, and so in the units
    of the network's file: for a new one, `flow_units` with metres or feet.
    """

    def __init__(self, network: Network | None = None, *, title: str | None = None, flow_units: str = "LPS") -> None:
        if flow_units not in FLOW_PER_CFS:
            raise InputError(f"{quote(flow_units)} is not a flow unit. Use one of {', '.join(FLOW_PER_CFS)}.")
        units = Units(flow_units, "PSI" if Units(flow_units).is_us else "METERS")
        self._draft = draft_of(network) if network else Draft(units=units)
        self._original = network
        if title is not None:
            self._draft.title = title

    def add_junction(self, id: str, elevation: float = 0.0, demand: float = 0.0, **values: Any) -> Self:
        """Also takes pattern, emitter, at=(x, y) and tag."""
        return self._add(self._draft.nodes, id, Node(NodeKind.JUNCTION, elevation, [Demand(demand)]), values)

    def add_demand(self, junction: str, demand: float, pattern: str | None = None, category: str = "") -> Self:
        """One more category of demand."""
        node = _find(self._draft.nodes, junction, "node")
        if node.kind != NodeKind.JUNCTION:
            raise InputError(f"{quote(junction)} is not a junction, so it can have no demand.")
        node.demands = [*(each for each in node.demands if each != Demand(0.0)), Demand(demand, pattern, category)]
        return self

    def add_reservoir(self, id: str, head: float, **values: Any) -> Self:
        """Also takes head_pattern, at and tag."""
        return self._add(self._draft.nodes, id, Node(NodeKind.RESERVOIR, head), values)

    def add_tank(
        self, id: str, elevation: float, level: float, max_level: float, diameter: float, **values: Any
    ) -> Self:
        """Also takes min_level, min_volume, curve=[(level, volume), ...], overflows, at and tag."""
        tank = Node(NodeKind.TANK, elevation, level=level, max_level=max_level, diameter=diameter)
        return self._add(self._draft.nodes, id, tank, values)

    def add_pipe(
        self, id: str, start: str, end: str, length: float, diameter: float, roughness: float, **values: Any
    ) -> Self:
        """Also takes check_valve, minor_loss, status, leak_area, leak_expansion, vertices and tag."""
        kind = LinkKind.CV_PIPE if values.pop("check_valve", False) else LinkKind.PIPE
        return self._add(self._draft.links, id, Link(kind, start, end, length, diameter, roughness), values)

    def add_pump(self, id: str, start: str, end: str, **values: Any) -> Self:
        """Needs curve=[(flow, head), ...] or power. Also takes speed, speed_pattern, status, vertices and tag."""
        if ("curve" in values) == ("power" in values):
            raise InputError(f"Give pump {quote(id)} either a curve or a power.")
        return self._add(self._draft.links, id, Link(LinkKind.PUMP, start, end, setting=1.0), values)

    def add_valve(self, id: str, start: str, end: str, kind: str, diameter: float, **values: Any) -> Self:
        """A PRV, PSV, PBV, FCV, TCV or PCV takes a setting, and a GPV or PCV a curve. Also minor_loss and status."""
        if kind.upper() not in VALVES:
            raise InputError(f"{quote(kind)} is not a kind of valve. Use one of {', '.join(VALVES)}.")
        status = Status.OPEN if kind.upper() == "GPV" else Status.ACTIVE
        valve = Link(LinkKind[kind.upper()], start, end, diameter=diameter, status=status)
        return self._add(self._draft.links, id, valve, values)

    def split_pipe(
        self, id: str, junction: str, fraction: float = 0.5, new_pipe: str | None = None, **values: Any
    ) -> Self:
        """Put a new junction on a pipe, at this `fraction` of its length from its start, and change no flow.

        The pipe keeps its id, status, check valve and controls, and now ends there. `new_pipe`, by default the
        junction's id, is the rest. The junction takes what `add_junction` does, such as an emitter for a leak.
        """
        nodes, links = self._draft.nodes, self._draft.links
        pipe, new_pipe = _find(links, id, "link"), junction if new_pipe is None else new_pipe
        if pipe.kind > LinkKind.PIPE:
            raise InputError(f"{quote(id)} is a {pipe.kind.name}. Only a pipe can be split.")
        if not 0 < fraction < 1:
            raise InputError(f"The fraction is {fraction}, but it must lie between 0 and 1, the ends of the pipe.")
        _check_name(new_pipe)
        if new_pipe in links:
            raise InputError(f"There is already a link {quote(new_pipe)}. Give new_pipe another id.")
        start, end = (_find(nodes, name, "node") for name in (pipe.start, pipe.end))
        # A reservoir's elevation is its water's, and says nothing of the ground.
        ground = [node.elevation for node in (start, end) if node.kind != NodeKind.RESERVOIR]
        ground = ground or [min(start.elevation, end.elevation)]
        at, before, after = _cut(start.at, pipe.vertices, end.at, fraction)
        values = {"elevation": ground[0] + fraction * (ground[-1] - ground[0]), "at": at} | values
        self.add_junction(junction, **values)

        def part(share: float, **changes: Any) -> Link:
            return replace(pipe, length=share * pipe.length, minor_loss=share * pipe.minor_loss, **changes)

        links[id] = part(fraction, end=junction, vertices=before)
        links[new_pipe] = part(1 - fraction, start=junction, vertices=after, kind=LinkKind.PIPE, status=Status.OPEN)
        return self

    def set_node(self, id: str, **values: Any) -> Self:
        """Change any value that adding the node could give."""
        return self._change(self._draft.nodes, id, "node", values)

    def set_link(self, id: str, **values: Any) -> Self:
        """Change any value that adding the link could give, but for its kind."""
        return self._change(self._draft.links, id, "link", values)

    def set_pattern(self, id: str, factors: Iterable[float]) -> Self:
        """Add or replace a pattern, with a factor for each pattern step."""
        _check_name(id)
        if not (values := [float(factor) for factor in factors]):
            raise InputError(f"Pattern {quote(id)} is empty. Give it at least one factor.")
        self._draft.patterns[id] = values
        return self

    def set_options(self, **values: Any) -> Self:
        """Any field of `Network.options`, such as headloss="D-W" or pressure_driven=True."""
        self._draft.options = _replace(self._draft.options, values)
        return self

    def set_times(self, **seconds: Any) -> Self:
        """Any field of `Network.times`, in seconds or as a timedelta, such as duration=86400."""
        seconds = {name: _whole_seconds(name, value) for name, value in seconds.items()}
        if "hydraulic_step" in seconds:
            seconds.setdefault("rule_step", seconds["hydraulic_step"] // 10)
        self._draft.times = _replace(self._draft.times, seconds)
        return self

    def add_control(self, text: str) -> Self:
        """Such as "LINK PU1 OPEN IF NODE T1 BELOW 2"."""
        self._draft.controls += _rows(text)
        return self

    def add_rule(self, text: str) -> Self:
        """Its lines, from RULE to the last action or PRIORITY."""
        rows = _rows(text)
        if not any(keyword(row[0], ["THEN"]) for row in rows):
            raise InputError("A rule needs a RULE line, an IF line and a THEN line.")
        self._draft.rules.append(rows)
        return self

    def remove_link(self, id: str) -> Self:
        """With the controls and rules that name it."""
        _find(self._draft.links, id, "link")
        del self._draft.links[id]
        return self._forget(id, LINK_WORDS, control_word=1)

    def remove_node(self, id: str) -> Self:
        """With its links, and the controls and rules that name any of them."""
        _find(self._draft.nodes, id, "node")
        del self._draft.nodes[id]
        for name in [name for name, link in self._draft.links.items() if id in (link.start, link.end)]:
            self.remove_link(name)
        return self._forget(id, NODE_WORDS, control_word=5)

    def build(self) -> Network:
        """Raises InputError with all that EPANET would refuse."""
        draft, original = self._draft, self._original
        if not original:  # in the usual order of a file
            draft = replace(
                draft,
                nodes=dict(sorted(draft.nodes.items(), key=lambda item: item[1].kind)),
                links=dict(sorted(draft.links.items(), key=lambda item: min(max(item[1].kind, 1), LinkKind.PRV))),
            )
        return replace(network_of(draft), source=original.source if original else None, warnings=())

    def _add(self, parts: dict[str, Any], id: str, part: Node | Link, values: dict[str, Any]) -> Self:
        for name in (id, part.start, part.end) if isinstance(part, Link) else (id,):
            _check_name(name)
        if id in parts:
            raise InputError(f"There is already a {type(part).__name__.lower()} {quote(id)}. Choose another id.")
        self._set(id, part, values)
        parts[id] = part
        return self

    def _change(self, parts: dict[str, Any], id: str, noun: str, values: dict[str, Any]) -> Self:
        """On a copy, so that a refusal changes nothing."""
        part = copy(_find(parts, id, noun))
        self._set(id, part, values)
        parts[id] = part
        return self

    def _set(self, id: str, part: Node | Link, values: dict[str, Any]) -> None:
        kind = part.kind.name
        allowed = FIELDS.get(kind, VALVE_FIELDS)
        for name, value in values.items():
            if name not in allowed:
                raise InputError(f"{kind} {quote(id)} has no {quote(name)}. It takes {', '.join(sorted(allowed))}.")
            if name in ("start", "end") or (name.endswith("pattern") and value is not None):
                _check_name(value)
            if isinstance(part, Node) and name in ("demand", "pattern"):
                _set_demand(id, part, name, value)
            elif name == "curve" and value is not None:
                part.curve = self._new_curve(id, value, CURVE_USES.get(kind, "head"))
            elif isinstance(part, Link) and name == "status":
                _set_status(id, part, value)
            elif name == "vertices":
                setattr(part, name, tuple(map(tuple, value)))
            else:
                setattr(part, STORED_AS.get(name, name), value)
                part.curve = None if name == "power" else part.curve
        if part.kind is NodeKind.TANK and not part.diameter > 0:
            raise InputError(f"Tank {quote(id)} has no diameter. Give it one, even if it has a curve.")

    def _new_curve(self, owner: str, points: Points, use: CurveUse) -> str:
        """An old curve is left alone, since others may share it."""
        if np.ndim(points) != 2 or np.shape(points)[1] != 2:
            raise InputError(f"The curve of {quote(owner)} must be a list of (x, y) points.")
        curves, stem = self._draft.curves, owner[:24].replace(" ", "_")
        name = stem if stem not in curves else f"{stem}-{len(curves)}"
        while name in curves:
            name += "'"
        curves[name] = Curve(name, use, *np.array(points, dtype=float).T)
        return name

    def _forget(self, id: str, nouns: tuple[str, ...], control_word: int) -> Self:
        def names_it(row: Row, at: int) -> bool:
            return len(row) > at and row[at] == id and (at == 1 or not keyword(row[at - 1], ("TIME", "CLOCKTIME")))

        draft = self._draft
        draft.controls = [row for row in draft.controls if not names_it(row, control_word)]
        draft.rules = [rows for rows in draft.rules if not any(names_it(r, 2) and keyword(r[1], nouns) for r in rows)]
        return self


def _cut(start: Point | None, bends: Points, end: Point | None, fraction: float) -> tuple[Point | None, Points, Points]:
    """The point at this fraction of a pipe as it is drawn, and the bends on each side of it."""
    if start is None or end is None:
        return None, bends, ()
    line = np.array([start, *bends, end], float)
    along = np.r_[0, np.hypot(*np.diff(line, axis=0).T).cumsum()]
    x, y = (float(np.interp(fraction * along[-1], along, values)) for values in line.T)
    count = int(np.searchsorted(along[1:-1], fraction * along[-1]))
    return (x, y), bends[:count], bends[count:]


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"{name!r} is not an id. Give a string that is not empty.")


def _find(parts: dict[str, T], id: str, noun: str) -> T:
    if id not in parts:
        raise InputError(f"There is no {noun} {quote(str(id))}. {did_you_mean(str(id), parts, 'Check the id.')}")
    return parts[id]


def _replace(settings: Any, values: dict[str, Any]) -> Any:
    known = [each.name for each in fields(settings)]
    for name in values.keys() - known:
        raise InputError(f"{quote(name)} is not one of {', '.join(known)}.")
    return replace(settings, **values)


def _whole_seconds(name: str, value: Any) -> int:
    seconds = in_seconds(value, name)
    if seconds.ndim or not (seconds >= 0 and np.isfinite(seconds)):
        raise InputError(f"{name} is {seconds} s, but it must be one length of time, zero or more.")
    return round(float(seconds))


def _set_demand(id: str, junction: Node, name: str, value: Any) -> None:
    if name == "demand" and len(junction.demands) > 1:
        raise InputError(f"Junction {quote(id)} has several demands. Use add_demand, which also takes a negative one.")
    junction.demands = [replace(each, **{"base" if name == "demand" else name: value}) for each in junction.demands]


def _set_status(id: str, link: Link, value: Status | str) -> None:
    can_act = link.kind >= LinkKind.PRV and link.kind != LinkKind.GPV
    states = ("open", "closed", "active") if can_act else ("open", "closed")
    name = value.name if isinstance(value, Status) else str(value)
    if name.lower() not in states:
        raise InputError(f"{quote(name)} is not a status of link {quote(id)}. Use one of {', '.join(states)}.")
    if link.kind == LinkKind.PUMP and link.status == Status.CLOSED:
        link.setting = link.setting or 1.0
    link.status = Status[name.upper()]


def _rows(text: str) -> list[Row]:
    return [tuple(words) for words in map(split_words, text.splitlines()) if words]
