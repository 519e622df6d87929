"""The zones of a city are solved in arrays of a few standard sizes, so that they share their compiled code."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hydraulics.lanes import VECTOR
from hydraulics.model import Model
from hydraulics.padding import MOST_PADDED, Padding
from hydraulics.parameters import Parameters
from networks.model import Ints
from networks.parts import Part

T = TypeVar("T")

UNPADDED = "valve_setting", "reservoir_rise"  # which no Parameters or State has


@dataclass(frozen=True)
class Room:
    """Without a `padding`, everything is left as it is."""

    model: Model
    probes: Ints  # the sensors' come first
    padding: Padding | None = None

    @property
    def links(self) -> int:
        return len(self.model.parameters.length)

    def parameters(self, parameters: Parameters) -> Parameters:
        return self.padding.parameters(parameters) if self.padding else parameters

    def widened(self, rows: T) -> T:
        """A named tuple of arrays, each with a leading axis over rows."""
        columns: Any = rows
        if not (padding := self.padding):
            return rows
        fields = columns._asdict().items()
        return columns._replace(**{name: padding.widened(name, own) for name, own in fields if name not in UNPADDED})

    def narrowed(self, fields: dict[str, Any]) -> dict[str, Any]:
        if not (padding := self.padding):
            return fields
        return {name: own if name in UNPADDED else padding.narrowed(name, own) for name, own in fields.items()}


def room_for(model: Model, probes: Ints) -> Room:
    """`probes` are places in a state's pressures, heads, demands and flows, laid end to end."""
    network = model.network
    if not isinstance(network, Part) or network.junction_count > MOST_PADDED:
        return Room(model, probes)
    padding, padded = model._padded
    nodes, all_nodes = len(network.node_ids), len(padded.parameters.elevation)
    field = np.minimum(probes // nodes, 3)
    element = probes - field * nodes
    moved = field * all_nodes + np.where(field < 3, padding.nodes(element), element)
    return Room(padded, np.pad(moved, (0, -len(moved) % VECTOR)), padding)
