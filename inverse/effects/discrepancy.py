"""What no error of a parameter explains, as where the map lacks a pipe. It follows the flow and the hour."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from inverse.effects.effect import LASTING, Effect, Quantity
from inverse.effects.pipes import RESISTANCE
from networks.model import Floats

if TYPE_CHECKING:
    from inverse.effects.covariance import ErrorModel
    from inverse.forward.linear import Linearisation

FEWEST_ROWS, CHANCE = 20, 10.0  # rows that follow each other make chance that much larger
UNREAD_NOISE = 0.02  # metres, of a logger that is not yet installed
STRUCTURE = "structure"


def _by_friction(model: "ErrorModel") -> Floats:
    """[cell, logger]: the head that is lost on the way to it."""
    lost = model.jacobian(RESISTANCE) @ np.ones(len(model.network.link_ids))
    return model.own[:, ~model.snapshots.reads_flow] * lost[:, None]


def _by_scatter(model: "ErrorModel") -> Floats:
    """[cell, logger]: its own noise. A logger that is unsteady from reading to reading is so from day to day."""
    noise = UNREAD_NOISE if model.noise is None else np.sqrt(model.noise.own)
    return (model.own * noise)[:, ~model.snapshots.reads_flow]


def following_flows(linear: "Linearisation") -> Floats:
    """[row, sensor]: what a logger's residual does within its block as the zones' metered flows change.

    That is this same discrepancy, or a resistance that is not yet fitted, and no noise. It is found by least squares
    on the flows' squares, shrunk by the James–Stein factor so that a logger which follows nothing is left alone.
    """
    snapshots, blocks = linear.snapshots, linear.blocks
    is_metered = snapshots.is_driven
    loads, found = linear.demands.by_zone[:, is_metered] ** 2, np.zeros(snapshots.measured.shape)
    for at in np.flatnonzero(~snapshots.reads_flow) if is_metered.any() else ():
        known = np.isfinite(linear.residuals[:, at])
        if (spare := known.sum() - len(blocks) - loads.shape[1]) > FEWEST_ROWS:
            own = blocks.centred(np.column_stack([loads, np.nan_to_num(linear.residuals[:, at])]), known)
            fitted = own[:, :-1] @ np.linalg.lstsq(own[:, :-1], own[:, -1])[0]
            by_chance = CHANCE * loads.shape[1] * np.square(own[:, -1] - fitted).sum() / spare
            found[:, at] = fitted * max(1 - by_chance / max(fitted @ fitted, 1e-300), 0.0)
    return found


FRICTION = Quantity("friction", _by_friction)
SCATTER = Quantity("scatter", _by_scatter)

_friction = partial(Effect, quantity=FRICTION, subject="the head lost on the way to each logger", kin=STRUCTURE)
_scatter = partial(Effect, quantity=SCATTER, subject="each logger (as a share of its noise)", of_logger=True)

EFFECTS = (
    _friction("misfit", LASTING, 0.005, 1.8),
    _friction("misfit_shape", "daily", 0.001, 1.8),
    _scatter("logger_wander", "hours+day", 0.05, 1.5, hides_leaks=True),
)
