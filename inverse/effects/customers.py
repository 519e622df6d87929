"""What is drawn by the customers that the model lacks. `hypotheses.customer` finds where they are."""

from typing import TYPE_CHECKING

import numpy as np

from inverse.effects.effect import Effect, Tracking, tracked
from inverse.effects.timing import between_moments
from networks.model import Floats

if TYPE_CHECKING:
    from inverse.effects.covariance import ErrorModel

IDLE = 0.1  # of a customer's usual swing: what it may draw at hours when it was never seen to


def _activity(model: "ErrorModel") -> Floats:
    """[pool, customer]: how far its flow swings in that pool, or at those hours on any day."""
    blocks, flows = model.cells.blocks, model.linear.point.errors.get(CUSTOMER.name)
    if flows is None:
        return np.zeros(len(model.linear.point.customers))
    squares, alike = np.square(blocks.centred(flows)), between_moments("daily", model.moments) ** 3
    usual = blocks.pool_means @ (alike @ squares / alike.sum(1, keepdims=True))
    return np.sqrt(np.maximum(blocks.pool_means @ squares, usual) + IDLE**2 * squares.mean(0))


_IN_ROWS = Tracking(lambda linear: linear.by_customer, usual=1e-6, first=1e-3, most=np.inf, has_series=False)  # m³/s
CUSTOMER = tracked("customer", _IN_ROWS, lambda inputs, x: inputs.with_customers(x))

_SUBJECT = "the mean flow of a customer that the model lacks (as a share of its swing)"
EFFECTS = (Effect("customer", "free+daily", 1.2, 0.3, CUSTOMER, _SUBJECT, weights=_activity),)
