"""What each array is indexed by, so that values given by id go to their own places."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from hydraulics.parameters import OPTIONS
from hydraulics.values import as_codes, as_numbers, is_traced
from networks.errors import InputError
from networks.labels import is_table, labelled
from networks.model import LinkKind, Network, NodeKind
from networks.text import did_you_mean, quote

# The rest are by link.
NOUNS = {
    **dict.fromkeys(("emitter", "demand_factor", "extra_demand"), "junction"),
    **dict.fromkeys(("elevation", "head", "pressure", "demand", "cut_off"), "node"),
    **dict.fromkeys(("tank_level", "tank_diameter", "tank_min_level", "tank_max_level"), "tank"),
    **dict.fromkeys(("curve_x", "curve_y"), "curve"),
    **dict.fromkeys(("control_threshold", "control_setting"), "control"),
    **dict.fromkeys(("time", "times", "memory", "converged", "iterations", *OPTIONS), "number"),
    "reservoir_head": "reservoir",
    "patterns": "pattern",
    "rule_threshold": "premise",
    "rule_setting": "action",
}
ONLY_FOR = {"speed": "pump", "pump_wear": "pump", "pump_power": "pump", "setting": "valve"}


@dataclass(frozen=True)
class Elements:
    noun: str
    ids: tuple[str, ...] | None  # None for what has only a position


def elements_of(network: Network, field: str) -> Elements:
    noun = NOUNS.get(field, "link")
    if noun in ("tank", "reservoir"):
        chosen = np.flatnonzero(network.nodes.kind == NodeKind[noun.upper()])
        return Elements(noun, tuple(network.node_ids[at] for at in chosen))
    if noun in ("pattern", "curve"):
        return Elements(noun, tuple(each.id for each in getattr(network, f"{noun}s")))
    return Elements(noun, getattr(network, f"{noun}_ids", None))


def aligned(network: Network, field: str, values: Any, otherwise: Any, what: str) -> Any:
    """`otherwise`, [element, ...], with the values of a mapping, a Series or a DataFrame's rows put in by id."""
    elements, read = elements_of(network, field), as_codes if field == "status" else as_numbers
    ids = elements.ids or tuple(map(str, range(len(otherwise) if np.ndim(otherwise) else 0)))
    named = labelled(values.T if is_table(values) else values, what)
    if not isinstance(values, Mapping) and _is_unlabelled(values, ids, what):
        return read(values, what)
    places = _places(network, field, ids, named, what)
    parts = [read(value, what) for value in named.values()]
    numpy = jnp if is_traced((parts, otherwise)) else np
    for at, (name, place) in enumerate(zip(named, places, strict=True)):
        shape = padded = np.shape(otherwise)[1:]
        if elements.noun in ("pattern", "curve") and not is_table(values):  # each has a length of its own
            shape = (network.patterns[place].values if field == "patterns" else network.curves[place].x).shape
        if parts[at].shape != shape:
            raise InputError(
                f"{what} has shape {parts[at].shape} for {elements.noun} {quote(name)}, but needs {shape}."
            )
        if shape != padded:
            parts[at] = numpy.pad(parts[at], (0, padded[0] - shape[0]), constant_values=1)
    if not parts:
        return otherwise
    if numpy is jnp:
        return jnp.asarray(otherwise, float).at[np.array(places)].set(jnp.stack(parts))
    result = np.array(otherwise, float)
    result[places] = parts
    return result


def _is_unlabelled(values: Any, ids: tuple[str, ...], what: str) -> bool:
    """Whether a Series has pandas' default index, and a value for every element."""
    if len(values) != len(ids) or list(values.index) != list(range(len(ids))):
        return False
    labels = tuple(map(str, values.index))
    if labels != ids and set(labels) == set(ids):
        raise InputError(f"{what} is indexed 0, 1, 2…, which may be positions or ids. Give an array, or a dict by id.")
    return True


def _places(network: Network, field: str, ids: tuple[str, ...], names: Mapping[str, Any], what: str) -> list[int]:
    index, noun = {name: at for at, name in enumerate(ids)}, NOUNS.get(field, "link")
    for name in names:
        if name not in index:
            raise InputError(f"{what} names {quote(name)}, which is no {noun}. {did_you_mean(name, index)}".strip())
        if noun == "curve" and ids.count(name) > 1:
            raise InputError(f"{what} names curve {quote(name)}, which has two uses and so two rows. Give an array.")
    places = [index[name] for name in names]
    if field in ONLY_FOR and len(places) < len(index):
        kind = network.links.kind[places]
        for at in np.flatnonzero(kind <= LinkKind.PUMP if field == "setting" else kind != LinkKind.PUMP)[:1]:
            advice = " A pump has a speed." if kind[at] == LinkKind.PUMP else ""
            raise InputError(f"{what} names {quote(list(names)[at])}, which is no {ONLY_FOR[field]}.{advice}")
    return places
