"""Head loss in valves, other than a PRV or PSV that holds its pressure."""

import jax.numpy as jnp

from hydraulics.arrays import choose
from hydraulics.constants import CLOSED_GRADIENT, NO_FLOW, OPEN_GRADIENT, RIGID_GRADIENT
from hydraulics.curves import Segments
from hydraulics.devices import ACTIVE, Devices, Switches
from hydraulics.pipes import power_law
from hydraulics.shapes import ByDevice
from networks.model import LinkKind
from networks.units import CFS, FOOT

GREATEST_LOSS = 1e8 * FOOT / CFS**2  # m for each (m³/s)²: EPANET's, for a PCV that is shut


def valve_loss(
    devices: Devices,
    curve: Segments | None,
    flow: ByDevice,
    switches: Switches,
    minor: ByDevice,
    velocity_head: ByDevice,
    least_slope: float,
) -> tuple[ByDevice, ByDevice]:
    """Head loss and its gradient. `minor` and `velocity_head` are for each unit of flow squared."""
    size, setting = jnp.abs(flow), switches.setting

    def working(kind: LinkKind) -> ByDevice:
        return devices.are(kind) & ~switches.is_fixed

    if devices.has(LinkKind.TCV):
        minor = jnp.where(working(LinkKind.TCV), setting * velocity_head, minor)
    if curve and devices.has(LinkKind.PCV):
        minor = jnp.where(working(LinkKind.PCV), _part_open(curve, setting, minor), minor)
    lossless = jnp.asarray(OPEN_GRADIENT)
    per_flow, gradient = choose(minor > 0, power_law(size, minor, 2, least_slope), (lossless, lossless))
    law = per_flow * flow, gradient
    if devices.has(LinkKind.PBV):
        is_breaking = working(LinkKind.PBV) & (setting != 0) & (minor * size**2 <= setting)
        law = choose(is_breaking, (setting, jnp.asarray(RIGID_GRADIENT)), law)
    if devices.has(LinkKind.FCV):
        is_limiting = working(LinkKind.FCV) & (switches.status == ACTIVE)
        law = choose(is_limiting, (CLOSED_GRADIENT * (flow - setting), jnp.asarray(CLOSED_GRADIENT)), law)
    if curve and devices.has(LinkKind.GPV):
        size = jnp.maximum(size, NO_FLOW)
        intercept, gradient = curve.line_at(size)
        gradient = jnp.maximum(gradient, OPEN_GRADIENT)
        loss = jnp.where(flow < 0, -1, 1) * intercept + gradient * flow
        law = choose(devices.are(LinkKind.GPV), (loss, gradient), law)
    return law


def _part_open(curve: Segments, percent: ByDevice, minor: ByDevice) -> ByDevice:
    capacity = jnp.clip(curve(percent) / 100, 1e-6, 1)
    throttled = jnp.minimum(minor / capacity**2, GREATEST_LOSS)
    return jnp.where(percent >= 100, minor, jnp.where(percent <= 0, GREATEST_LOSS, throttled))
