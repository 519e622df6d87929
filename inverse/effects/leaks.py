"""The ways in which a real leak is not a steady orifice at one place in the model."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from inverse.effects.effect import Effect, Quantity
from inverse.effects.pipes import SPLIT
from networks.model import Floats

if TYPE_CHECKING:
    from inverse.effects.covariance import ErrorModel


def _local_signature(model: "ErrorModel") -> Floats:
    """By cell: what the leaks do, beyond what more of their zones' own demand would. The baseline shows that."""
    if model.leaks is None or not model.leaks.nnz:
        return np.zeros(len(model.cells))
    by_sample = model.linear.by_local_demand @ model.leaks.sum(0)
    return model.cells.of_samples(by_sample[..., None])[:, 0] * ~model.cells.in_baseline


def _by_signature(model: "ErrorModel") -> Floats:
    """[cell, element]: that signature at each logger, round each loop of meters, and as a whole."""
    signature, loops = _local_signature(model), model.jacobian(SPLIT)
    pools = model.cells.pool[:, None] == np.arange(len(model.cells.counts))
    along = pools.T @ (loops * signature[:, None]) / np.maximum(pools.T @ loops**2, 1e-30)
    at_loggers = model.own[:, ~model.snapshots.reads_flow] * signature[:, None]
    return np.column_stack([at_loggers, loops * along[model.cells.pool], at_loggers.sum(1)])


FLOW = Quantity("leak_flow", lambda model: model.of_new_outflows(model.leaks))
PLACE = Quantity("leak_place", lambda model: model.of_new_outflows(model.slides))
SIGNATURE = Quantity("leak_signature", _by_signature)

_signature = partial(Effect, quantity=SIGNATURE, subject="a leak's effect on each logger")

EFFECTS = (
    Effect("leak_wander", "swing", 0.02, 1.5, FLOW, "a leak's flow"),
    Effect("leak_place", "hour", 0.05, 0.5, PLACE, "where along its pipe a leak seems to be"),
    _signature("leak_signature", "daily+lasting", 0.01, 0.8, expected=lambda model: model.missed_loss),
)
