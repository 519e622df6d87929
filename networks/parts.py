"""Some nodes and links of a network, as a network of their own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from networks.controls import Action, Control, Premise, Rule, Trigger, Variable
from networks.model import Ints, Network, Table

T = TypeVar("T", bound=Table)

OF_LINKS = Variable.FLOW, Variable.STATUS, Variable.SETTING


@dataclass(frozen=True, eq=False, repr=False)
class Part(Network):
    edges: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # junctions that stand for what lies beyond


def edge_junctions(network: Network) -> Ints:
    """Those whose outflow is the flow of a meter at the edge. A whole network has none."""
    return network.edges if isinstance(network, Part) else np.zeros(0, np.int64)


def rows_of(table: T, rows: Ints, **columns: Any) -> T:
    """Some rows, in any order and repeated if need be, with these columns in place of their own."""
    at = rows.tolist()
    taken = {
        name: tuple(own[row] for row in at) if isinstance(own, tuple) else own[rows]
        for name, own in vars(table).items()
    }
    return type(table)(**(taken | columns))


def triggers(network: Network) -> Iterator[tuple[Action, list[int] | None]]:
    """Each action of a control or a rule, and the nodes that it depends on; None if it depends on all demand."""
    for control in network.controls:
        yield control.action, [control.node] * (control.node >= 0)
    for rule in network.rules:
        nodes = [each.index for each in rule.premises if each.variable <= Variable.DRAIN_TIME]
        links = [each.index for each in rule.premises if each.variable in OF_LINKS]
        nodes += [*network.links.start[links].tolist(), *network.links.end[links].tolist()]
        is_local = all(each.variable != Variable.SYSTEM_DEMAND for each in rule.premises)
        yield from ((action, nodes if is_local else None) for action in (*rule.then, *rule.otherwise))


def operation_within(
    network: Network, nodes: Mapping[int, int], links: Mapping[int, int]
) -> tuple[tuple[Control, ...], tuple[Rule, ...]]:
    """The controls and rules that need only these nodes and links, which map to their new indices."""

    def moved(actions: tuple[Action, ...]) -> tuple[Action, ...]:
        return tuple(replace(action, link=links[action.link]) for action in actions if action.link in links)

    def premise(own: Premise) -> Premise | None:
        if own.variable in (Variable.TIME, Variable.CLOCK_TIME):
            return own
        places = links if own.variable in OF_LINKS else nodes
        return replace(own, index=places[own.index]) if own.index in places else None

    controls = tuple(
        replace(each, action=action, node=nodes.get(each.node, -1))
        for each in network.controls
        if each.node in nodes or each.trigger in (Trigger.TIME, Trigger.CLOCK_TIME)
        for action in moved((each.action,))
    )
    rules = []
    for rule in network.rules:
        premises, then, otherwise = [premise(each) for each in rule.premises], moved(rule.then), moved(rule.otherwise)
        if (then or otherwise) and all(premises):
            rules.append(replace(rule, premises=tuple(filter(None, premises)), then=then, otherwise=otherwise))
    return controls, tuple(rules)


def as_part(network: Network, edges: Ints) -> Part:
    """Without the patterns and curves that nothing uses, and without the file that it came from."""
    nodes, links, demands, tanks = network.nodes, network.links, network.demands, network.tanks
    patterns, to_pattern = _used(network.patterns, nodes.head_pattern, links.speed_pattern, demands.pattern)
    curves, to_curve = _used(network.curves, links.curve, tanks.curve)
    changes: dict[str, Any] = {
        "nodes": replace(nodes, head_pattern=to_pattern[nodes.head_pattern]),
        "links": replace(links, speed_pattern=to_pattern[links.speed_pattern], curve=to_curve[links.curve]),
        "demands": replace(demands, pattern=to_pattern[demands.pattern]),
        "tanks": replace(tanks, curve=to_curve[tanks.curve]),
        "patterns": patterns,
        "curves": curves,
        "source": None,
        "warnings": (),
    }
    return Part(**({each.name: getattr(network, each.name) for each in fields(Network)} | changes), edges=edges)


def _used(items: tuple, *references: Ints) -> tuple[tuple, Ints]:
    """Those that are referred to, and each one's new index. The index -1 stays as it is."""
    used = np.setdiff1d(np.concatenate(references), -1)
    places = np.full(len(items) + 1, -1)
    places[used] = np.arange(len(used))
    return tuple(items[at] for at in used.tolist()), places
