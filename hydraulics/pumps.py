"""The head that a pump adds."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from hydraulics.arrays import Table, column, pytree, static
from hydraulics.constants import CLOSED_GRADIENT, OPEN_GRADIENT
from hydraulics.curves import Point, Polylines, Segments, fixed_point, points_of, polylines
from hydraulics.parameters import Parameters
from hydraulics.powers import power
from hydraulics.shapes import ByDevice
from networks.model import Curve, Ints, LinkKind, Network
from networks.units import CFS, FOOT, HORSEPOWER

UNLIMITED_HEAD = 1e10  # metres: a constant-power pump has no shut-off head, so it never stalls for that
STAND_IN = fixed_point(0, 2), fixed_point(1, 1), fixed_point(2, 0)  # for a device that has no fitted curve


@pytree
class Pumps:
    """By device. A fitted pump adds `shut_off - resistance q^exponent` at full speed."""

    shut_off: ByDevice
    resistance: ByDevice
    exponent: ByDevice
    design_flow: ByDevice
    work: ByDevice | None  # head x flow of a constant-power pump, else zero
    is_piecewise: Table
    curve: Segments | None


@pytree
class PumpCurves:
    """By device."""

    fitted: Polylines  # three points, from zero flow; for a piecewise pump, its first and last
    piecewise: Polylines | None
    is_piecewise: Table
    work_per_watt: Table
    any_powered: bool = static()

    def pumps(self, p: Parameters, watts: ByDevice) -> Pumps:
        x, y = self.fitted.points(p.curve_x, p.curve_y)
        fall, last_fall, flow, last_flow = (
            jnp.where(self.is_piecewise, stand_in, value)
            for value, stand_in in ((y[0] - y[1], 1), (y[0] - y[2], 2), (x[1], 1), (x[2], 2))
        )
        exponent = jnp.log(last_fall / fall) / jnp.log(last_flow / flow)
        is_powered = self.work_per_watt > 0
        return Pumps(
            shut_off=jnp.where(is_powered, UNLIMITED_HEAD, y[0]),
            resistance=fall / flow**exponent,
            exponent=exponent,
            design_flow=jnp.where(is_powered, CFS, jnp.where(self.is_piecewise, (x[0] + x[2]) / 2, x[1])),
            work=self.work_per_watt * watts if self.any_powered else None,
            is_piecewise=self.is_piecewise,
            curve=self.piecewise.segments(p.curve_x, p.curve_y) if self.piecewise else None,
        )


def pump_curves(network: Network, devices: Ints) -> PumpCurves | None:
    links = network.links
    is_pump = links.kind[devices] == LinkKind.PUMP
    if not is_pump.any():
        return None
    fitted: list[Sequence[Point]] = [STAND_IN] * len(devices)
    piecewise: list[list[Point] | None] = [None] * len(devices)
    for at in np.flatnonzero(is_pump & (links.curve[devices] >= 0)):
        curve = links.curve[devices[at]]
        points = points_of(network, curve)
        first, last = points[0], points[-1]
        if len(points) == 1:
            fitted[at] = Point(first.at, 0, 1.33334), first, Point(first.at, 2, 0)
        elif is_fitted(network.curves[curve]):
            fitted[at] = points
        else:
            piecewise[at] = points
            fitted[at] = first, first, last
    is_powered = is_pump & (links.curve[devices] < 0)
    # EPANET 2.3.5 turns kilowatts into horsepower twice.
    horsepower = (1 if network.units.is_us else 1000 / HORSEPOWER) / HORSEPOWER
    return PumpCurves(
        fitted=polylines(fitted),
        piecewise=polylines(piecewise) if any(piecewise) else None,
        is_piecewise=column([points is not None for points in piecewise], bool),
        work_per_watt=column(is_powered * 8.814 * FOOT * CFS * horsepower),
        any_powered=bool(is_powered.any()),
    )


def is_fitted(curve: Curve) -> bool:
    """Whether EPANET fits a power law to a pump's curve of several points."""
    return len(curve.x) == 3 and curve.x[0] == 0


def pump_loss(
    pumps: Pumps, flow: ByDevice, speed: ByDevice, wear: ByDevice, least_slope: float
) -> tuple[ByDevice, ByDevice]:
    """Head loss, which is negative, and its gradient. Speed acts by the affinity laws."""
    size = jnp.maximum(jnp.abs(flow), 1e-30)
    per_flow = pumps.resistance * speed * power(size / speed, pumps.exponent - 1)
    is_linear = pumps.exponent * per_flow < least_slope
    gradient = jnp.where(is_linear, least_slope, pumps.exponent * per_flow)
    loss = jnp.where(is_linear, least_slope, per_flow) * flow - speed**2 * pumps.shut_off
    if pumps.curve is not None:
        intercept, rise = pumps.curve.line_at(size / speed)
        loss = jnp.where(pumps.is_piecewise, -speed * (speed * intercept + rise * flow), loss)
        gradient = jnp.where(pumps.is_piecewise, -speed * rise, gradient)
    if pumps.work is not None:
        steepness = pumps.work * speed**3 / size**2
        bounded = jnp.clip(steepness, OPEN_GRADIENT, CLOSED_GRADIENT)
        loss = jnp.where(pumps.work > 0, jnp.where(bounded == steepness, -steepness, bounded) * flow, loss)
        gradient = jnp.where(pumps.work > 0, bounded, gradient)
    return (1 - wear) * loss, (1 - wear) * gradient
