"""From parameters to the coefficients of the equations: those that last, and those of one instant."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydraulics.arrays import fold, lane_rows, pytree, rows
from hydraulics.commands import Setpoints
from hydraulics.constants import VELOCITY_HEAD
from hydraulics.controls import PressureControls, StepControls
from hydraulics.curves import Segments
from hydraulics.devices import Devices
from hydraulics.layout import Layout
from hydraulics.outflows import LEAST_EXPONENT, OutletLaws
from hydraulics.parameters import Parameters
from hydraulics.pipes import Friction, friction
from hydraulics.pumps import Pumps
from hydraulics.rules import Rules
from hydraulics.shapes import ByDevice, ByJunction, ByLane, ByLink, ByNode, ByPattern, BySource
from hydraulics.tanks import Tanks
from networks.model import LinkKind
from networks.units import CFS, FOOT

ORIFICE = 4.8149766 * CFS / FOOT**2.5  # 0.6 √(2g), as EPANET rounds it


@pytree
class Coefficients:
    friction: Friction  # by link
    minor: ByLink  # head loss for each unit of flow squared
    extra_loss: ByLink
    first_flow: ByLink
    velocity_head: ByDevice
    wear: ByDevice
    setting: ByDevice
    pumps: Pumps | None
    valve_curve: Segments | None
    emitter: ByJunction | None
    leakage: tuple[ByJunction, ByJunction] | None
    outlet_laws: OutletLaws
    demand_factor: ByJunction
    extra_demand: ByJunction
    elevation: ByNode  # a reservoir's is its head
    tanks: Tanks  # by source
    volume: BySource  # at first
    patterns: Array
    commanded: Array  # the settings that controls give, then rules, then any that an earlier state hands on
    step_setpoints: Setpoints | None
    pressure_setpoints: Setpoints | None
    rule_setpoints: Setpoints | None


@pytree
class Instant:
    demand: ByJunction
    source_head: BySource
    volume: BySource

    @property
    def greatest_head(self) -> ByLane:
        return fold(jnp.abs(self.source_head), lax.max, 0)


def coefficients(layout: Layout, parameters: Parameters, has_leakage: bool) -> Coefficients:
    """Of parameters that have been screened."""
    p = jax.tree.map(lambda leaf: leaf[..., None], parameters)
    devices, sources, junctions = layout.devices, layout.sources, layout.junctions
    velocity_head, tanks = VELOCITY_HEAD / p.diameter**4, sources.tanks(p)
    commanded = jnp.concatenate([p.control_setting, p.rule_setting])

    def setpoints(controls: StepControls | PressureControls | Rules, threshold: Array) -> Setpoints:
        return Setpoints(threshold, controls.commands.targets(commanded, devices.are(LinkKind.PUMP)))

    step, pressure, rules = layout.step_controls, layout.pressure_controls, layout.rules
    return Coefficients(
        friction=friction(layout.options, p.length, p.diameter, p.roughness, p.viscosity),
        minor=p.minor_loss * velocity_head,
        extra_loss=p.extra_loss,
        first_flow=np.pi / 4 * p.diameter**2 * CFS / FOOT**2,  # a foot a second
        velocity_head=rows(velocity_head, devices.link),
        wear=rows(p.pump_wear, devices.link),
        setting=device_settings(devices, p.setting, p.speed, 0),
        pumps=devices.pumps.pumps(p, rows(p.pump_power, devices.link)) if devices.pumps else None,
        valve_curve=devices.valve_curves.segments(p.curve_x, p.curve_y) if devices.valve_curves else None,
        emitter=p.emitter,
        leakage=(_leakage(layout, p, p.leak_area), _leakage(layout, p, p.leak_expansion)) if has_leakage else None,
        outlet_laws=_outlet_laws(p),
        demand_factor=p.demand_factor,
        extra_demand=p.extra_demand,
        elevation=jnp.concatenate(
            [p.elevation[:junctions], sources.of_reservoirs(p.reservoir_head, p.elevation[junctions:])]
        ),
        tanks=tanks,
        volume=tanks.volume(sources.of_tanks(p.tank_level)),
        patterns=p.patterns,
        commanded=commanded,
        step_setpoints=setpoints(step, step.volumes(tanks, p.control_threshold)) if step else None,
        pressure_setpoints=setpoints(pressure, rows(p.control_threshold, pressure.place)) if pressure else None,
        rule_setpoints=setpoints(rules, rules.thresholds(p.rule_threshold)) if rules else None,
    )


def device_settings(devices: Devices, setting: ByLink, speed: ByLink, otherwise: float) -> ByDevice:
    """From arrays by link."""
    of_valves = jnp.where(devices.take_settings, rows(setting, devices.link), otherwise)
    return jnp.where(devices.are(LinkKind.PUMP), rows(speed, devices.link), of_valves)


def _outlet_laws(p: Parameters) -> OutletLaws:
    span = p.required_pressure - p.minimum_pressure
    exponent = None if p.pressure_exponent is None else jnp.maximum(p.pressure_exponent, LEAST_EXPONENT)
    return OutletLaws(p.emitter_exponent, exponent, p.minimum_pressure, jnp.where(span > 0, span, 1))


def _leakage(layout: Layout, p: Parameters, per_metre: ByLink) -> ByJunction:
    """A pipe's leakage leaves at its junctions, in equal parts."""
    junctions, ends = layout.junctions, (layout.start, layout.end)
    count = sum((end < junctions).astype(float) for end in ends)
    each = jnp.where(layout.is_pipe, ORIFICE * per_metre * p.length, 0) / jnp.maximum(count, 1)[:, None]
    return jax.ops.segment_sum(jnp.concatenate([each, each]), jnp.concatenate(ends), junctions)


def pattern_factors(layout: Layout, c: Coefficients, time: ByLane) -> ByPattern:
    """Each pattern's value, and a last row of ones."""
    count, periods, lanes = c.patterns.shape
    period = (time + layout.times.pattern_start) // layout.times.pattern_step % layout.pattern_length
    factors = lane_rows(c.patterns.reshape(-1, lanes), jnp.arange(count)[:, None] * periods + period)
    return jnp.concatenate([factors, jnp.ones((1, factors.shape[-1]))])


def category_demands(layout: Layout, c: Coefficients, factors: ByPattern) -> list[ByJunction]:
    return [
        layout.base_demand[at] * rows(factors, layout.demand_pattern[at]) * c.demand_factor
        for at in range(len(layout.base_demand))
    ]


def instant(layout: Layout, c: Coefficients, factors: ByPattern, volume: BySource) -> Instant:
    demand = sum(category_demands(layout, c, factors), c.extra_demand)
    floor = c.elevation[layout.junctions :] * rows(factors, layout.head_pattern)
    return Instant(demand, floor + c.tanks.level(volume), volume)
