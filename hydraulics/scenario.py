"""All that a solve or a run depends on, set up from what the caller gave."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from hydraulics.arrays import choose, pytree, rows
from hydraulics.coefficients import Coefficients, coefficients
from hydraulics.constants import NO_FLOW
from hydraulics.devices import Switches, first_switches, reported_status
from hydraulics.equations import Overrides, Solution, is_link_open, overrides
from hydraulics.layout import Layout
from hydraulics.memory import unpacked
from hydraulics.parameters import Parameters
from hydraulics.schedule import Schedule
from hydraulics.screening import all_valid, is_status, screened, valid_parameters, valid_schedule
from hydraulics.shapes import ByLane
from hydraulics.sharding import varying_alike
from hydraulics.state import State
from hydraulics.switching import Moment, obeying, switched
from hydraulics.timetable import NO_CHANGE, Row, Timetable, row_ends, timetable_rows
from networks.controls import Status
from networks.limits import MAX_SECONDS

FIRST_PRESSURE = 30.0  # m: a usual pressure, from which outlets start near their final flow
# What ended a step, unless it was a level: then it counts through the sources' limits, and on through the controls.
CLOCK, STEP_LENGTH = -1, -2


@pytree
class Given:
    """The caller's arguments, as arrays."""

    parameters: Parameters
    time: Array
    status: Array
    schedule: Schedule | None
    from_state: State | None

    def validity(self, layout: Layout) -> dict[str, dict[str, Array]]:
        """By argument, field and element."""
        state = self.from_state
        reached = rows(state.pressure[layout.junctions :], layout.sources.of_tank) if state else None
        return {
            "parameters": valid_parameters(layout, self.parameters, reached),
            "schedule": valid_schedule(layout, self.schedule) if self.schedule else {},
            "from_state": {"memory": jnp.isfinite(state.memory)} if state else {},
            "": {"time": jnp.abs(self.time) <= 100 * MAX_SECONDS, "status": is_status(self.status)},
        }


@pytree
class Scenario:
    c: Coefficients
    given: Overrides
    timetable: Timetable | None
    at: Moment  # of the first solve
    guess: Solution
    own: Switches  # as the controls alone would have them
    delay: ByLane  # a zero that carries the derivative of that moment
    report_origin: ByLane  # steps end on it, and on each report step from it

    def row(self, at: Moment) -> Row:
        return self.timetable.row(at.row) if self.timetable else NO_CHANGE


def set_up(layout: Layout, arguments: Given, has_leakage: bool) -> tuple[Scenario, Array, Array]:
    """Also the time in whole seconds, and whether the scenario is sound."""
    valid, state, schedule = arguments.validity(layout), arguments.from_state, arguments.schedule
    # Statuses often differ within a batch whose other arrays by link are shared, so they are checked apart.
    is_sound = valid[""].pop("status").all()
    is_sound &= all_valid(*(flags for by_field in valid.values() for flags in by_field.values()))
    p = screened(layout, arguments.parameters, valid["parameters"])
    c = coefficients(layout, _on_limits(p) if state else p, has_leakage)
    time = jnp.where(valid[""]["time"], arguments.time, 0).astype(jnp.int64)[None]
    given, zero = overrides(layout, arguments.status[:, None]), jnp.zeros(1, jnp.int64)
    guess = lax.stop_gradient(_cold_start(layout, c, given))
    at = Moment(time, c.volume, jnp.zeros(c.volume.shape), zero + CLOCK, zero)
    scenario = Scenario(c, given, None, at, guess, guess.switches, jnp.zeros(1), time)
    if state:
        scenario = _resumed(layout, scenario, state, arguments.status)
    if schedule:
        ends = row_ends(schedule.times, valid["schedule"]["times"].all())
        at = replace(scenario.at, row=jnp.sum(ends <= scenario.at.time, 0))
        timetable = Timetable(ends, timetable_rows(layout, schedule, scenario.c, scenario.given, given, at.row))
        scenario = replace(scenario, timetable=timetable, at=at)
    if state:  # what no schedule holds any longer stays as the state has it
        orders, switches = scenario.row(scenario.at).orders, scenario.guess.switches
        scenario = replace(scenario, own=choose(orders.is_held, scenario.own, switches) if orders else switches)
    return varying_alike((scenario, time, is_sound))


def _cold_start(layout: Layout, c: Coefficients, given: Overrides) -> Solution:
    switches, flow = first_switches(layout.devices, c.setting, given.device_status), c.first_flow
    if c.pumps:
        flow = jnp.where(layout.is_pump, rows(switches.setting * c.pumps.design_flow, layout.device), flow)
    flow = jnp.where(is_link_open(layout, switches, given), flow, NO_FLOW)
    pressure: Array | float = FIRST_PRESSURE
    if layout.options.pressure_driven:
        pressure = jnp.maximum(pressure, 1.01 * (c.outlet_laws.minimum_pressure + c.outlet_laws.pressure_span))
    head = c.elevation[: layout.junctions] + pressure
    return Solution(head, flow, switches, jnp.zeros(1, bool), jnp.zeros(1, jnp.int32))


def _on_limits(p: Parameters) -> Parameters:
    """A tank that was full or empty is so again, whatever the rounding of its level."""
    level = p.tank_level
    for limit in (p.tank_min_level, p.tank_max_level):
        level += lax.stop_gradient(jnp.where(jnp.abs(limit - level) < 1e-12, limit - level, 0))
    return replace(p, tank_level=level)


def _resumed(layout: Layout, fresh: Scenario, state: State, status: Array) -> Scenario:
    """The state's own solve is made again, and the run goes on from it."""
    c, given, devices, cold = fresh.c, fresh.given, layout.devices, fresh.guess
    memory = unpacked(layout, jnp.where(jnp.isfinite(state.memory), state.memory, 0)[:, None], len(c.commanded))
    c = replace(c, commanded=jnp.concatenate([c.commanded, memory.switches.setting, memory.own.setting]))
    was_closed = state.status[:, None] == int(Status.CLOSED)
    is_closed = jnp.where(status[:, None] < 0, was_closed & ~layout.is_device, given.is_closed)

    # A status that the caller has changed in the state is obeyed, but does not lock the device as `status` does.
    stated = rows(state.status, devices.link)[:, None].astype(jnp.int32)
    changed = jnp.where(stated != reported_status(devices, memory.switches), stated, -1)
    changed = jnp.where(given.locked, given.device_status, changed)
    target = first_switches(devices, c.setting, changed)
    switches, own = (choose(changed >= 0, obeying(each, target), each) for each in (memory.switches, memory.own))

    warm = state.head[: layout.junctions, None], jnp.where(was_closed, NO_FLOW, state.flow[:, None])
    head, flow = choose(state.converged, warm, (cold.head, cold.flow))
    guess = switched(layout, c, replace(cold, head=head, flow=flow, switches=memory.switches), switches)
    lag, phase = (jnp.clip(each, 0, layout.times.report_step).astype(jnp.int64) for each in (memory.lag, memory.phase))
    return replace(
        fresh,
        c=c,
        given=replace(given, is_closed=is_closed),
        at=replace(fresh.at, time=fresh.at.time - lag, inflow=lax.stop_gradient(memory.inflow)),
        guess=lax.stop_gradient(guess),
        own=lax.stop_gradient(own),
        delay=lax.stop_gradient(memory.lag) - memory.lag,
        report_origin=fresh.at.time - phase,
    )
