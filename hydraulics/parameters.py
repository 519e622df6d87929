"""Every continuous number of a model, as a pytree."""

import dataclasses
from collections.abc import Iterable
from typing import Annotated, Any

import jax
import numpy as np
from jax import Array

from hydraulics.arrays import OPTIONAL, pytree
from networks.controls import Action, Premise, Variable
from networks.model import Floats, LinkKind, Network, NodeKind

OPTIONS = ("emitter_exponent", "minimum_pressure", "required_pressure", "pressure_exponent", "viscosity")


@pytree
class Parameters:
    """Every continuous number of a model, in SI, as a pytree that JAX can differentiate and batch.

    An entry that does not apply to its link or node has no effect. A field left out is as modelled.
    """

    roughness: Annotated[Array, "link"]  # Hazen–Williams C, Darcy–Weisbach height in metres, or Manning's n
    diameter: Annotated[Array, "link"]
    length: Annotated[Array, "link"]
    minor_loss: Annotated[Array, "link"]  # K, in velocity heads
    setting: Annotated[Array, "link"]  # of a valve, until a control changes it
    speed: Annotated[Array, "link"]  # of a pump, until a control changes it; a speed pattern replaces it
    pump_wear: Annotated[Array, "link"]  # the share of its head that a pump has lost
    leak_area: Annotated[Array, "link"]  # m² for each metre of pipe
    leak_expansion: Annotated[Array, "link"]  # m² for each metre of pipe and of pressure
    extra_loss: Annotated[Array, "link"]  # metres of head lost from a link's start to its end, whatever the flow
    emitter: Annotated[Array, "junction"]  # k of q = k p^γ
    demand_factor: Annotated[Array, "junction"]  # multiplies the model's demand
    extra_demand: Annotated[Array, "junction"]  # m³/s, whatever the pattern
    elevation: Annotated[Array, "node"]
    reservoir_head: Annotated[Array, "reservoir"]  # its pattern multiplies it
    tank_level: Annotated[Array, "tank"]  # at first
    patterns: Annotated[Array, "pattern period"]  # a short one is padded with ones
    tank_diameter: Annotated[Array, "tank"] = OPTIONAL  # unless it has a volume curve
    tank_min_level: Annotated[Array, "tank"] = OPTIONAL
    tank_max_level: Annotated[Array, "tank"] = OPTIONAL
    pump_power: Annotated[Array, "link"] = OPTIONAL  # watts, of a pump without a curve
    curve_x: Annotated[Array, "curve point"] = OPTIONAL  # a short one is padded with ones
    curve_y: Annotated[Array, "curve point"] = OPTIONAL
    control_threshold: Annotated[Array, "control"] = OPTIONAL  # the level or pressure at which it fires
    control_setting: Annotated[Array, "control"] = OPTIONAL  # the setting or speed that it gives
    rule_threshold: Annotated[Array, "premise"] = OPTIONAL  # rule after rule; not of a status or a time
    rule_setting: Annotated[Array, "action"] = OPTIONAL  # rule after rule: THEN's, and then ELSE's
    emitter_exponent: Annotated[Array, ""] = OPTIONAL  # the rest are single numbers, as in Network.options
    minimum_pressure: Annotated[Array, ""] = OPTIONAL
    required_pressure: Annotated[Array, ""] = OPTIONAL
    pressure_exponent: Annotated[Array, ""] = OPTIONAL
    viscosity: Annotated[Array, ""] = OPTIONAL

    def replace(self, **changes: Any) -> "Parameters":
        """A copy with some fields changed, as in `p.replace(roughness=0.9 * p.roughness, emitter={"J5": 1e-4})`.

        A dict or a Series goes by id, and what it leaves out is as modelled.
        """
        return dataclasses.replace(self, **changes)

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name}{list(np.shape(value))}" for name, value in vars(self).items() if value is not None)
        return f"Parameters({shapes})"


def rule_premises(network: Network) -> list[Premise]:
    return [premise for rule in network.rules for premise in rule.premises]


def is_continuous(premise: Premise) -> bool:
    return premise.variable not in (Variable.STATUS, Variable.TIME, Variable.CLOCK_TIME)


def rule_actions(network: Network) -> list[Action]:
    return [action for rule in network.rules for action in rule.then + rule.otherwise]


def points_per_curve(network: Network) -> int:
    return max((len(curve.x) for curve in network.curves), default=1)


def modelled_values(network: Network) -> dict[str, Floats]:
    """By field of Parameters."""
    links, nodes, tanks, junctions = network.links, network.nodes, network.tanks, network.junction_count
    is_pump = links.kind == LinkKind.PUMP
    values_by_name = {
        "roughness": links.roughness,
        "diameter": links.diameter,
        "length": links.length,
        "minor_loss": links.minor_loss,
        "setting": np.where(is_pump, 0, links.setting),
        "speed": np.where(is_pump, links.setting, 0),
        "pump_wear": np.zeros(len(is_pump)),
        "leak_area": links.leak_area,
        "leak_expansion": links.leak_expansion,
        "extra_loss": np.zeros(len(is_pump)),
        "emitter": nodes.emitter[:junctions],
        "demand_factor": np.ones(junctions),
        "extra_demand": np.zeros(junctions),
        "elevation": nodes.elevation,
        "reservoir_head": nodes.elevation[nodes.kind == NodeKind.RESERVOIR],
        "tank_level": tanks.level,
        "patterns": _padded(pattern.values for pattern in network.patterns),
        "tank_diameter": tanks.diameter,
        "tank_min_level": tanks.min_level,
        "tank_max_level": tanks.max_level,
        "pump_power": links.power,
        "curve_x": _padded(curve.x for curve in network.curves),
        "curve_y": _padded(curve.y for curve in network.curves),
        "control_threshold": [control.value * (control.node >= 0) for control in network.controls],
        "control_setting": [control.action.setting or 0 for control in network.controls],
        "rule_threshold": [premise.value * is_continuous(premise) for premise in rule_premises(network)],
        "rule_setting": [action.setting or 0 for action in rule_actions(network)],
    } | {name: getattr(network.options, name) for name in OPTIONS}
    return {name: np.array(value, float) for name, value in values_by_name.items()}


def first_parameters(network: Network) -> Parameters:
    return Parameters(**jax.device_put(modelled_values(network)))


def _padded(series: Iterable[Floats]) -> Floats:
    series = list(series)
    table = np.ones((len(series), max(map(len, series), default=1)))
    for row, values in zip(table, series, strict=True):
        row[: len(values)] = values
    return table
