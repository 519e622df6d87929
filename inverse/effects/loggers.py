"""Errors of sound loggers and meters. A faulty one is a hypothesis."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from inverse.effects.effect import LASTING, Effect, Quantity
from networks.model import Floats
from networks.parts import edge_junctions

if TYPE_CHECKING:
    from inverse.effects.covariance import ErrorModel

LEVEL_OFFSET = 0.3  # a level's zero is better known than a pressure logger's, which needs a survey


def _by_zero(model: "ErrorModel") -> Floats:
    by_level = model.cells.of_samples(model.linear.jacobians["tank_level"])[:, model.snapshots.level_known.any(0)]
    return np.column_stack([model.own[:, ~model.snapshots.reads_flow], LEVEL_OFFSET * by_level])


def _by_meter(model: "ErrorModel", flows: Floats) -> Floats:
    """A meter at the edge of a city's zone is not compared. Its error is one of the outflow that it gives."""
    compared, linear = model.own[:, model.snapshots.reads_flow] * flows[:, None], model.linear
    if not len(edges := edge_junctions(model.network)):
        return compared
    outflows = linear.blocks.averaging @ linear.snapshots.boundary.extra_demand[:, edges]
    by_edge = linear.jacobians["extra_demand"][..., edges] * outflows[:, None]
    return np.column_stack([compared, model.cells.of_samples(by_edge)])


ZERO = Quantity("zero", _by_zero)
GAIN = Quantity("gain", lambda model: _by_meter(model, model.modelled))
METER = Quantity("meter", lambda model: _by_meter(model, model.scales))

_zeros = partial(Effect, quantity=ZERO, subject="each logger's zero", unit="m", of_logger=True)

EFFECTS = (
    _zeros("offset", LASTING, 0.3, 0.7, most=1.0),
    _zeros("drift", "day", 0.002, 1.5, hides_leaks=True),
    Effect("meter_gain", LASTING, 0.01, 1.0, GAIN, "each flow meter's gain and each tank's area", most=0.05),
    Effect("meter_drift", "hour", 0.002, 1.5, METER, "each flow meter and each tank's inflow", most=0.03),
    Effect("pressure_noise", "white", 0.05, 1.0, None, "each pressure", unit="m"),
    Effect("level_noise", "white", 0.03, 1.0, None, "each level", unit="m"),
    Effect("flow_noise", "white", 0.01, 1.0, None, "each flow", most=0.03),
    Effect("persistence", LASTING, 1.0, 0.2, None, "a mean of the noise, over that of white noise", of_logger=True),
)
