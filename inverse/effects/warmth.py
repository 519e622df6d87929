"""A pressure logger in a shallow chamber follows the day's warmth."""

from typing import TYPE_CHECKING

import numpy as np

from inverse.effects.effect import LASTING, Effect, Quantity
from networks.model import Floats
from networks.units import DAY, HOUR

if TYPE_CHECKING:
    from inverse.effects.covariance import ErrorModel

WARMEST = 15 * HOUR  # after midnight


def _by_warmth(model: "ErrorModel") -> Floats:
    """[cell, logger]: the mean over the cell's rows of cos 2π (t − 15:00) / 24 h."""
    warmth = model.cells.averaging @ np.cos(2 * np.pi * (model.moments.times - WARMEST) / DAY)
    return model.own[:, ~model.snapshots.reads_flow] * warmth[:, None]


WARMTH = Quantity("warmth", _by_warmth)
EFFECTS = (Effect("warmth", LASTING, 0.003, 1.3, WARMTH, "each logger's warming by day", unit="m", of_logger=True),)
