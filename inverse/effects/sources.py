"""Errors in the heads that reservoirs, pressure valves and tanks hold."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from inverse.effects.effect import LASTING, Effect, Follows, Quantity, Tracking, tracked
from networks.graph import pressure_valves
from networks.model import Floats

if TYPE_CHECKING:
    from inverse.effects.covariance import ErrorModel
    from inverse.forward.inputs import Inputs
    from inverse.forward.linear import Linearisation


def _are_logged(model: "ErrorModel") -> Floats:
    valves = pressure_valves(model.network)
    return np.r_[
        np.isin(valves, model.snapshots.logged_valves), np.zeros(model.snapshots.boundary.reservoir_rise.shape[1] + 1)
    ]


def _by_held_head(linear: "Linearisation") -> Floats:
    """Each pressure valve, each reservoir, and then all the valves on one schedule, if there are several."""
    each, valves = linear.narrow_jacobians["held"], len(pressure_valves(linear.snapshots.network))
    return np.concatenate([each, each[..., :valves].sum(2, keepdims=True) * (valves > 1)], axis=2)


def _with_held_heads(inputs: "Inputs", rise: Floats) -> "Inputs":
    valves = len(pressure_valves(inputs.snapshots.network))
    count = valves + inputs.snapshots.boundary.reservoir_rise.shape[1]
    shared = rise[..., count:].sum(-1, keepdims=True) * (valves > 1)
    return inputs.with_held_heads(rise[..., :count] + shared * (np.arange(count) < valves))


def _by_unlogged_level(model: "ErrorModel") -> Floats:
    return model.narrow("level") * (model.cells.averaging @ ~model.snapshots.level_known > 0)


HELD = tracked("held", Tracking(_by_held_head, usual=0.003, first=0.3, most=3.0), _with_held_heads, limit=30.0)
LEVEL = Quantity("level", _by_unlogged_level, lambda inputs, x: inputs.with_unlogged_levels(x), limit=1.0, by_row=True)

_heads = partial(Effect, quantity=HELD, subject="each reservoir's head and pressure valve's setting", unit="m")

EFFECTS = (
    _heads("held_head", LASTING, 0.1, 1.5, most=5.0),
    _heads("held_head_wander", "hours+period", 0.003, 2.0, follows=Follows("hour")),
    _heads("held_head_schedule", "daily", 0.002, 2.0, follows=Follows("daily")),
    _heads("logged_setting", "free", 3.0, 0.7, weights=_are_logged, subject="the model's setting of a logged valve"),
    Effect("unlogged_level", "hours", 0.2, 0.7, LEVEL, "an unlogged tank's level (as a share of its range)"),
)
