"""The equations of one instant: each link's head loss, and each junction's outflow."""

import jax
import jax.numpy as jnp
from jax import Array

from hydraulics.arrays import choose, pytree, rows
from hydraulics.coefficients import Coefficients, Instant
from hydraulics.constants import CLOSED_GRADIENT
from hydraulics.devices import ACTIVE, Switches
from hydraulics.layout import Layout
from hydraulics.outflows import Outlet, outflows
from hydraulics.pipes import pipe_loss
from hydraulics.pumps import pump_loss
from hydraulics.shapes import ByDevice, ByJunction, ByLane, ByLink, ByRegulator
from hydraulics.valves import valve_loss
from networks.controls import Status
from networks.model import LinkKind

VALVES = tuple(kind for kind in LinkKind if kind > LinkKind.PUMP)


@pytree
class Overrides:
    """What a scenario's link statuses come to."""

    is_closed: ByLink  # a device's status is in its Switches instead
    device_status: ByDevice  # a Status, or -1

    @property
    def locked(self) -> ByDevice:
        return self.device_status >= 0

    @property
    def is_shut(self) -> ByDevice:
        return self.device_status == int(Status.CLOSED)


@pytree
class Solution:
    head: ByJunction
    flow: ByLink  # a closed one keeps its trickle
    switches: Switches
    converged: ByLane
    iterations: ByLane


def overrides(layout: Layout, status: ByLink) -> Overrides:
    is_closed = jnp.where(status < 0, layout.is_closed, status == int(Status.CLOSED)) & ~layout.is_device
    return Overrides(is_closed, rows(status, layout.devices.link))


def plain_loss(layout: Layout, c: Coefficients, flow: ByLink, is_closed: ByLink) -> tuple[ByLink, ByLink]:
    """Head loss and its gradient by link, as if each were a plain pipe."""
    loss, gradient = pipe_loss(layout.options, flow, c.friction, c.minor)
    return _unless_closed(is_closed, flow, loss + c.extra_loss, gradient)


def device_loss(layout: Layout, c: Coefficients, flow: ByDevice, switches: Switches) -> tuple[ByDevice, ByDevice]:
    """The same by device."""
    devices, options = layout.devices, layout.options
    minor, is_closed = rows(c.minor, devices.link), ~switches.is_open
    law = jnp.zeros_like(flow), jnp.ones_like(flow)
    if devices.has(LinkKind.PIPE, LinkKind.CV_PIPE):
        pipes = jax.tree.map(lambda part: rows(part, devices.link), c.friction)
        law = pipe_loss(options, flow, pipes, minor)
    if devices.has(*VALVES):
        valves = valve_loss(devices, c.valve_curve, flow, switches, minor, c.velocity_head, options.least_slope)
        law = choose(devices.are(*VALVES), valves, law)
    if c.pumps:
        is_pump = devices.are(LinkKind.PUMP)
        is_running = is_pump & (switches.setting > 0)
        speed = jnp.where(is_running, switches.setting, 1)
        law = choose(is_pump, pump_loss(c.pumps, flow, speed, c.wear, options.least_slope), law)
        is_closed |= is_pump & ~is_running
    return _unless_closed(is_closed, flow, law[0] + rows(c.extra_loss, devices.link), law[1])


def _unless_closed(is_closed: Array, flow: Array, loss: Array, gradient: Array) -> tuple[Array, Array]:
    return jnp.where(is_closed, CLOSED_GRADIENT * flow, loss), jnp.where(is_closed, CLOSED_GRADIENT, gradient)


def is_regulating(layout: Layout, switches: Switches) -> ByRegulator:
    """By regulator: it holds its pressure, so that its flow follows from the balance and not from a head loss."""
    return ((switches.status == ACTIVE) & ~switches.is_fixed)[: layout.devices.regulators]


def held_head(layout: Layout, c: Coefficients, switches: Switches) -> ByRegulator:
    return rows(c.elevation, layout.regulators.pinned) + switches.setting[: layout.devices.regulators]


def junction_outlets(layout: Layout, c: Coefficients, now: Instant) -> tuple[ByJunction, list[Outlet]]:
    return outflows(layout.options, now.demand, c.emitter, c.leakage, c.outlet_laws)


def outflow(layout: Layout, c: Coefficients, now: Instant, head: ByJunction) -> ByJunction:
    fixed, outlets = junction_outlets(layout, c, now)
    pressure = head - c.elevation[: layout.junctions]
    return sum((outlet.capacity * outlet.opening(pressure) for outlet in outlets), fixed)


def is_link_open(layout: Layout, switches: Switches, given: Overrides) -> ByLink:
    return jnp.where(layout.is_device, rows(switches.is_open, layout.device), ~given.is_closed)
