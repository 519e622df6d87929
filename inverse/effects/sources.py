"""Errors in the heads that reservoirs, pressure valves and tanks hold."""

from typing import TYPE_CHECKING

import numpy as np

from inverse.effects.effect import LASTING, Effect, Follows, Quantity, Tracking
from networks.model import PRESSURE_VALVES, Floats, Network

if TYPE_CHECKING:
    from inverse.effects.covariance import ErrorModel
    from inverse.forward.inputs import Inputs
    from inverse.forward.linear import Linearisation


def _are_logged(model: "ErrorModel") -> Floats:
    valves = np.flatnonzero(np.isin(model.network.links.kind, PRESSURE_VALVES))
    return np.r_[model.is_logged(valves), np.zeros(model.snapshots.boundary.reservoir_rise.shape[1] + 1)]


def _valve_count(network: Network) -> int:
    return int(np.isin(network.links.kind, PRESSURE_VALVES).sum())


def _by_held_head(linear: "Linearisation") -> Floats:
    """Each pressure valve, each reservoir, and then all the valves on one schedule, if there are several."""
    each, valves = linear.narrow_jacobians["held"], _valve_count(linear.snapshots.network)
    return np.concatenate([each, each[..., :valves].sum(2, keepdims=True) * (valves > 1)], axis=2)


def _with_held_heads(inputs: "Inputs", rise: Floats) -> "Inputs":
    valves = _valve_count(inputs.snapshots.network)
    count = valves + inputs.snapshots.boundary.reservoir_rise.shape[1]
    shared = rise[..., count:].sum(-1, keepdims=True) * (valves > 1)
    return inputs.with_held_heads(rise[..., :count] + shared * (np.arange(count) < valves))


def _by_unlogged_level(model: "ErrorModel") -> Floats:
    return model.narrow("level") * (model.cells.averaging @ ~model.snapshots.level_known > 0)


HELD: Quantity = Quantity(
    "held",
    lambda model: model.tracked(HELD),
    _with_held_heads,
    30.0,
    by_row=True,
    tracking=Tracking(_by_held_head, 0.003, 0.3, 3.0),
)
LEVEL = Quantity("level", _by_unlogged_level, lambda inputs, x: inputs.with_unlogged_levels(x), 1.0, by_row=True)

EFFECTS = (
    Effect("held_head", HELD, LASTING, 0.1, 1.5, "m", "each reservoir's head and pressure valve's setting", most=5.0),
    Effect(
        "held_head_wander",
        HELD,
        "hours+period",
        0.003,
        2.0,
        "m",
        "the same, over hours and between baseline and readings",
        follows=Follows("hour", 1.0),
    ),
    Effect(
        "held_head_schedule",
        HELD,
        "daily",
        0.002,
        2.0,
        "m",
        "the same, in the same way each day",
        follows=Follows("daily"),
    ),
    Effect(
        "logged_setting",
        HELD,
        "free",
        3.0,
        0.7,
        "m",
        "the model's setting of a valve that is logged",
        weights=_are_logged,
    ),
    Effect(
        "unlogged_level", LEVEL, "hours", 0.2, 0.7, "", "a tank's level where it is not logged, as a share of its range"
    ),
)
