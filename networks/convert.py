"""To and from other libraries' models. Each is imported only when it is asked for."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from networks.controls import Variable
from networks.decoding import decode
from networks.draft import Link, draft_of
from networks.errors import InputError
from networks.inp.writer import parse_unsaved, write_inp
from networks.model import LinkKind, Network, NodeKind, Pattern, require_network
from networks.text import quote
from networks.units import Units

if TYPE_CHECKING:
    import networkx

BEYOND_WNTRS_RULES = (Variable.SYSTEM_DEMAND, Variable.FILL_TIME, Variable.DRAIN_TIME)
LINK_VALUES = [each.name for each in fields(Link) if each.name not in ("start", "end")]


def to_networkx(network: Network) -> "networkx.MultiDiGraph":
    """The network as a networkx `MultiDiGraph`.

    Nodes and edges are keyed by id, and carry their values in SI. `pos` is a node's place, if it has one.
    """
    import networkx

    draft, graph = draft_of(network), networkx.MultiDiGraph(name=network.title)
    for name, node in draft.nodes.items():
        values = {"kind": node.kind.name.lower(), "elevation": node.elevation, "tag": node.tag}
        if node.kind == NodeKind.JUNCTION:
            values |= {"demand": sum(demand.base for demand in node.demands), "emitter": node.emitter}
        graph.add_node(name, **values, **({"pos": node.at} if node.at else {}))
    for name, link in draft.links.items():
        values = {key: value for key in LINK_VALUES if (value := getattr(link, key)) is not None}
        values |= {"kind": link.kind.name.lower(), "status": link.status.name.lower()}
        graph.add_edge(link.start, link.end, key=name, **values)
    return graph


def to_wntr(network: Network) -> Any:
    """A `wntr.network.WaterNetworkModel` of the hydraulics. What WNTR cannot hold is refused by name."""
    require_network(network)
    wntr = _import_wntr()
    if lacking := list(_beyond_wntr(network)):
        raise InputError(*(f"WNTR has no {what}. Remove that from the network first." for what in lacking))
    # In litres and metres its factors to SI are the same as ours.
    plain = replace(network, source=None, units=Units(specific_gravity=network.units.specific_gravity))
    plain = _without_steady_demands(plain)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Changing the headloss formula|Not all curves were used")
        path = Path(folder, "model.inp")
        write_inp(plain, path)
        model = wntr.network.WaterNetworkModel(str(path))
    model.name = network.source.name if network.source else None
    return model


def from_wntr(model: Any) -> Network:
    """The network of a `wntr.network.WaterNetworkModel`, as WNTR would hand it to EPANET."""
    wntr = _import_wntr()
    if not isinstance(model, wntr.network.WaterNetworkModel):
        raise InputError(f"A {type(model).__name__} is not WNTR's model. Give a WaterNetworkModel, or use read_inp.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.inp")
        wntr.epanet.InpFile().write(str(path), model, units=model.options.hydraulic.inpfile_units)
        network = parse_unsaved(decode(path.read_bytes(), path.name)[0])
    leaks = [name for name, node in model.nodes() if getattr(node, "leak_area", 0)]
    notes = tuple(f"The leak at {quote(name)} is for WNTR's own simulator, and was left out." for name in leaks)
    return replace(network, source=None, warnings=network.warnings + notes)


def _without_steady_demands(network: Network) -> Network:
    """WNTR gives pattern "1" to a demand that has none, and refuses the option that would prevent it."""
    names, demands = [pattern.id for pattern in network.patterns], network.demands
    if "1" not in names or (demands.pattern >= 0).all():
        return network
    steady = Pattern(next(name for name in map("steady{}".format, count(1)) if name not in names), np.ones(1))
    pattern = np.where(demands.pattern < 0, len(names), demands.pattern)
    return replace(network, patterns=(*network.patterns, steady), demands=replace(demands, pattern=pattern))


def _import_wntr() -> ModuleType:
    try:
        import wntr
    except ImportError as error:
        raise ImportError('This needs WNTR. Install it with: pip install "leakgrad[wntr]"') from error
    return wntr


def _beyond_wntr(network: Network) -> Iterator[str]:
    links = network.links
    if (links.kind == LinkKind.PCV).any():
        yield f"positional control valve, such as {quote(links.ids[(links.kind == LinkKind.PCV).argmax()])}"
    if (leaky := links.leak_area + links.leak_expansion).any():
        yield f"leakage along a pipe, as on {quote(links.ids[leaky.argmax()])}"
    if not all(control.enabled for control in network.controls) or not all(rule.enabled for rule in network.rules):
        yield "disabled control or rule"
    for rule in network.rules:
        if any(premise.variable in BEYOND_WNTRS_RULES for premise in rule.premises):
            yield f"condition on the system's demand or a tank's time to fill or drain, as in rule {quote(rule.id)}"
    for node in {control.node for control in network.controls if control.node >= 0}:
        if network.nodes.kind[node] == NodeKind.RESERVOIR:
            yield f"control that watches a reservoir, such as {quote(network.node_ids[node])}"
    if not network.options.emitter_backflow:
        yield "option to forbid backflow at emitters"
    for name in [name for name in network.node_ids + network.link_ids if len(name.split()) != 1][:1]:
        yield f"id with a space, such as {quote(name)}"
