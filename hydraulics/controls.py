"""Simple controls."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydraulics.arrays import Table, choose, column, indices, pytree, rows
from hydraulics.commands import Commands, Setpoints, command_table, settings_differ
from hydraulics.devices import CLOSED, OPEN, Devices, Switches
from hydraulics.shapes import ByDevice, ByLane, ByNode, BySource
from hydraulics.tanks import Tanks
from networks.controls import Control, Trigger
from networks.model import LinkKind, Network
from networks.units import DAY

NEVER = 2**40  # s: later than any run, and far from overflow when two are added


@pytree
class StepControls:
    """Controls on the time or on a source's level. They act between solves."""

    commands: Commands
    place: Table  # among the network's controls
    source: Table
    direction: Table  # +1 above, -1 below, 0 for a timed one
    moment: Table
    is_daily: Table

    def volumes(self, tanks: Tanks, thresholds: Array) -> Array:
        """At which the level controls fire."""
        return jax.tree.map(lambda part: part[:, self.source], tanks.volume)(rows(thresholds, self.place))

    def fired(
        self, tanks: Tanks, setpoints: Setpoints, time: ByLane, clock: int, volume: BySource, inflow: BySource
    ) -> Array:
        """A level counts as reached a second early. EPANET gives a reservoir no volume, so its controls always fire."""
        excess = self.direction * (rows(volume, self.source) - setpoints.threshold)
        excess += jnp.abs(rows(inflow, self.source))
        is_reached = (excess >= -1e-13 * setpoints.threshold) | ~rows(tanks.is_tank, self.source)
        return jnp.where(self.direction == 0, self.since(time, clock) == 0, is_reached)

    def since(self, time: ByLane, clock: int) -> Array:
        """Seconds since each timed control was last due; negative before the first time."""
        return jnp.where(self.is_daily, (time + clock - self.moment) % DAY, time - self.moment)

    def applied(self, setpoints: Setpoints, switches: Switches, rank: Array, locked: ByDevice) -> Switches:
        """The switches after each device's last control of the highest rank. A negative rank does not act."""
        acts, chosen = self.commands.last(rank, len(switches.status))
        target = setpoints.of(chosen)
        differs = (jnp.where(switches.is_open, OPEN, CLOSED) != target.status) | settings_differ(switches, target)
        acts &= ~locked
        return choose(acts, target, switches).with_status(jnp.where(acts & differs, target.status, switches.status))

    def waits(
        self,
        tanks: Tanks,
        setpoints: Setpoints,
        switches: Switches,
        locked: ByDevice,
        time: ByLane,
        clock: int,
        volume: BySource,
        inflow: BySource,
    ) -> Array:
        """Whole seconds until each control would change its device."""
        is_moving = rows(tanks.is_moving(inflow), self.source)
        gap, rate = setpoints.threshold - rows(volume, self.source), rows(inflow, self.source)
        to_level = whole_seconds(gap, rate, is_moving & (self.direction * rate > 0))
        to_time = jnp.where(self.is_daily, (self.moment - time - clock) % DAY, self.moment - time)
        wait = jnp.where(self.direction == 0, to_time, to_level)
        now, target = self.commands.present(switches), setpoints.target
        matters = ((now.status != target.status) | settings_differ(now, target)) & ~rows(locked, self.commands.device)
        return jnp.where(matters & (wait > 0), wait, NEVER)


def whole_seconds(gap: Array, rate: Array, applies: Array) -> Array:
    seconds = jnp.floor(jnp.clip(gap / jnp.where(applies, rate, 1), 0, NEVER) + 0.5).astype(jnp.int64)
    return jnp.where(applies & (seconds > 0), seconds, NEVER)


@pytree
class PressureControls:
    """Controls on a junction's pressure. They act within a solve, each time that it converges."""

    commands: Commands
    place: Table
    junction: Table
    direction: Table

    def applied(
        self,
        devices: Devices,
        setpoints: Setpoints,
        switches: Switches,
        pressure: ByNode,
        locked: ByDevice,
        tolerance: float,
    ) -> Switches:
        fired = self.direction * (rows(pressure, self.junction) - setpoints.threshold) >= -tolerance
        acts, chosen = self.commands.last(jnp.where(fired, 0, -1), len(devices))
        target = setpoints.of(chosen)
        by_status = (switches.is_fixed | devices.are(LinkKind.PIPE)) & (switches.status != target.status)
        return choose(acts & ~locked & (by_status | settings_differ(switches, target)), target, switches)


def step_controls(network: Network, device_of: dict[int, int]) -> StepControls | None:
    junctions = network.junction_count
    controls = {at: c for at, c in enumerate(network.controls) if c.enabled and not 0 <= c.node < junctions}
    if not controls:
        return None
    return StepControls(
        command_table(network, [(at, control.action) for at, control in controls.items()], device_of),
        indices(list(controls)),
        indices([max(control.node - junctions, 0) for control in controls.values()]),
        _directions(controls.values()),
        column([control.value * (control.node < 0) for control in controls.values()], np.int64),
        column([control.trigger == Trigger.CLOCK_TIME for control in controls.values()], bool),
    )


def pressure_controls(network: Network, device_of: dict[int, int]) -> PressureControls | None:
    # EPANET 2.3.5 obeys these even when they are disabled.
    controls = {at: c for at, c in enumerate(network.controls) if 0 <= c.node < network.junction_count}
    if not controls:
        return None
    return PressureControls(
        command_table(network, [(at, control.action) for at, control in controls.items()], device_of),
        indices(list(controls)),
        indices([control.node for control in controls.values()]),
        _directions(controls.values()),
    )


def _directions(controls: Iterable[Control]) -> np.ndarray:
    return column([{Trigger.ABOVE: 1, Trigger.BELOW: -1}.get(control.trigger, 0) for control in controls])
