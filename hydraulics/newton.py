"""The Global Gradient Algorithm, with EPANET's order of status checks.

Each step solves for the change of the heads and not for the heads themselves. The iterates are the same, but
rounding errors shrink with the residual.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from hydraulics.arrays import add_rows, any_row, choose, fold, only_if, pytree, rows, set_rows, total, widened
from hydraulics.coefficients import Coefficients, Instant
from hydraulics.commands import settings_differ
from hydraulics.constants import CLOSED_GRADIENT, RIGID_GRADIENT
from hydraulics.devices import STARVED, Switches
from hydraulics.elimination import Workspace, blank_workspace, solve_in
from hydraulics.equations import (
    Overrides,
    Solution,
    device_loss,
    held_head,
    is_regulating,
    junction_outlets,
    plain_loss,
)
from hydraulics.layout import Layout
from hydraulics.shapes import ByDevice, ByJunction, ByLane, ByLink, ByNode, ByRegulator
from hydraulics.status import link_status, regulator_status

# After this many trials statuses change one at a time and only on a converged state, which ends most cycles.
HASTY_TRIALS = 200
TRIALS = 600  # which leaves the careful trials twice as many as the hasty ones
DAMPING = 0.6  # the share of a step that a careful trial takes, as EPANET does when it damps
LEAST_TOTAL_FLOW = 1e-5  # m³/s, so that a network at rest converges too
# A regulator's free end is tied this weakly to a head this far off: only a zone with no other source follows.
FAINT, FAR = 1e-100, 1e50  # m²/s and m
ABSURD_HEAD = 1e4  # m beyond the sources' own; only water drawn through a closed link has a larger one


@pytree
class Trial:
    solution: Solution
    head: ByNode
    openings: list[ByJunction]
    next_check: ByLane
    is_done: ByLane
    space: Workspace


def newton(
    layout: Layout, c: Coefficients, now: Instant, given: Overrides, guess: Solution, skip: ByLane | None = None
) -> Solution:
    """Lanes in `skip` keep their guess. So does each lane once it is done, whatever the others do."""
    lanes = max(leaf.shape[-1] for leaf in jax.tree.leaves((c, now, given, guess)))
    is_done = jnp.zeros(lanes, bool) if skip is None else skip
    guess = replace(guess, converged=guess.converged & is_done, iterations=jnp.where(is_done, guess.iterations, 0))
    pressure = guess.head - c.elevation[: layout.junctions]
    head = jnp.concatenate([widened(guess.head, lanes), widened(now.source_head, lanes)])
    first = Trial(
        solution=replace(guess, head=jnp.zeros((0, 1))),
        head=_within_reason(now, head, ~is_done),
        openings=[outlet.opening(pressure) for outlet in junction_outlets(layout, c, now)[1]],
        next_check=jnp.full(1, layout.options.check_frequency, jnp.int32),
        is_done=is_done,
        space=blank_workspace(layout.plan, len(guess.flow), lanes),
    )
    last = lax.while_loop(
        lambda trial: any_row(~trial.is_done),
        lambda trial: _next_trial(layout, c, now, given, trial),
        jax.tree.map(lambda leaf: widened(leaf, lanes), first),
    )
    return replace(last.solution, head=last.head[: layout.junctions])


def _next_trial(layout: Layout, c: Coefficients, now: Instant, given: Overrides, trial: Trial) -> Trial:
    old, n = trial.solution, layout.junctions
    count = old.iterations + 1
    fixed, outlets = junction_outlets(layout, c, now)
    pressure = trial.head[:n] - c.elevation[:n]
    tangents = [outlet.linearised(w, pressure) for outlet, w in zip(outlets, trial.openings, strict=True)]
    drawn = sum((outlet.capacity * w for outlet, (w, _) in zip(outlets, tangents, strict=True)), fixed)
    gradients = (outlet.capacity * gradient for outlet, (_, gradient) in zip(outlets, tangents, strict=True))
    ground = sum(gradients, jnp.zeros((n, 1)))
    drawn_before = sum((outlet.capacity * w for outlet, w in zip(outlets, trial.openings, strict=True)), fixed)

    rise, flow, floating, space = _step(layout, c, given, trial, drawn, ground, drawn_before)
    stays = trial.is_done | any_row(floating)
    flow = jnp.where(stays, old.flow, jnp.where(count > HASTY_TRIALS, old.flow + DAMPING * (flow - old.flow), flow))
    head = jnp.where(stays, trial.head, trial.head + rise)
    change = total(flow, old.flow, of=lambda new, before: jnp.abs(new - before))
    size = total(flow, of=jnp.abs) + LEAST_TOTAL_FLOW

    openings, unsettled = [], jnp.zeros((n, 1))
    for outlet, before, (w, gradient) in zip(outlets, trial.openings, tangents, strict=True):
        opening, gap = outlet.settled(before, w + gradient * rise[:n], head[:n] - c.elevation[:n])
        openings.append(jnp.where(stays, before, opening))
        unsettled += jnp.abs(outlet.capacity) * gap
    error = (change + total(unsettled) if outlets else change) / size

    switches, next_check, is_settled = _check_statuses(layout, c, now, given, trial, head, flow, error)
    if layout.devices.regulators:
        starved = _only_first(jnp.pad(floating, ((0, len(layout.devices) - len(floating)), (0, 0))))
        switches = choose(stays, old.switches.with_status(jnp.where(starved, STARVED, old.switches.status)), switches)
    new = Solution(old.head, flow, switches, is_settled & ~stays, count)
    kept = choose(trial.is_done, replace(old, flow=old.head), replace(new, flow=old.head))
    is_done = trial.is_done | new.converged | (count >= TRIALS) | ~(error < jnp.inf) & ~stays
    if len(layout.devices):
        is_switched = ~is_done & any_row(switches.status != old.switches.status)
        head = only_if(any_row(is_switched), lambda head: _within_reason(now, head, is_switched), head)
    return Trial(replace(kept, flow=flow), head, openings, next_check, is_done, space)


def _within_reason(now: Instant, head: ByNode, is_switched: ByLane) -> ByNode:
    """Where a cut-off zone may have been joined again, its heads are dropped: their rounding would reverse flows."""
    return jnp.where(is_switched & (jnp.abs(head) > ABSURD_HEAD + now.greatest_head), 0, head)


def _step(
    layout: Layout,
    c: Coefficients,
    given: Overrides,
    trial: Trial,
    drawn: ByJunction,
    ground: ByJunction,
    drawn_before: ByJunction,
) -> tuple[ByNode, ByLink, ByRegulator, Workspace]:
    """The rise of each node's head, the new flows, and the regulators whose free end has no source."""
    old, devices, valves = trial.solution, layout.devices, layout.regulators
    drop = rows(trial.head, layout.start) - rows(trial.head, layout.end)
    conductance, flow = _linearised(old.flow, drop, *plain_loss(layout, c, old.flow, given.is_closed))
    if len(devices):
        before, across = rows(old.flow, devices.link), rows(trial.head, devices.start) - rows(trial.head, devices.end)
        own_conductance, own_flow = _linearised(before, across, *device_loss(layout, c, before, old.switches))
        conductance, flow = set_rows(conductance, devices.link, own_conductance), set_rows(flow, devices.link, own_flow)
    if count := devices.regulators:
        # A regulator passes what its pinned end lacked in the last trial. A PSV still trickles, as in EPANET.
        holds, link = is_regulating(layout, old.switches), devices.link[:count]
        lack = rows(drawn_before, valves.pinned) - valves.at_pinned.inflow(old.flow)
        passed = before[:count] + valves.towards_pinned * lack
        trickle = (valves.towards_pinned < 0) / CLOSED_GRADIENT
        conductance = set_rows(conductance, link, jnp.where(holds, trickle, own_conductance[:count]))
        pushed = jnp.maximum(passed, 0) + trickle * across[:count]
        flow = set_rows(flow, link, jnp.where(holds, pushed, own_flow[:count]))
    surplus = layout.at_junctions.inflow(flow) - drawn
    if count:
        ends = jnp.concatenate([valves.pinned, valves.free])
        tie = jnp.concatenate([holds / RIGID_GRADIENT, holds * FAINT])
        gap = held_head(layout, c, old.switches) - rows(trial.head, valves.pinned)
        ground = add_rows(ground, ends, tie)
        surplus = add_rows(surplus, ends, tie * jnp.concatenate([gap, jnp.full_like(gap, FAR)]))

    rise, space = solve_in(trial.space, layout.plan, conductance, ground, surplus, len(layout.head_pattern))
    flow = flow + conductance * (rows(rise, layout.start) - rows(rise, layout.end))
    if c.pumps and c.pumps.work is not None:
        # A constant-power pump has no curve below zero flow.
        after = rows(flow, devices.link)
        flow = set_rows(flow, devices.link, jnp.where((c.pumps.work > 0) & (after < 0), before / 2, after))
    if not count:
        return rise, flow, jnp.zeros((0, 1), bool), space
    flow = set_rows(flow, link, jnp.where(holds, passed, rows(flow, link)))
    return rise, flow, holds & (jnp.abs(rows(rise, valves.free)) > FAR / 1e10), space


def _linearised(flow: Array, drop: Array, loss: Array, gradient: Array) -> tuple[Array, Array]:
    """A link's conductance, and the flow that its tangent gives at the present heads."""
    conductance = 1 / gradient
    return conductance, flow + conductance * (drop - loss)


def _check_statuses(
    layout: Layout,
    c: Coefficients,
    now: Instant,
    given: Overrides,
    trial: Trial,
    head: ByNode,
    flow: ByLink,
    error: ByLane,
) -> tuple[Switches, ByLane, ByLane]:
    """The new switches, the trial of the next check, and whether the solve is over."""
    devices, options, old = layout.devices, layout.options, trial.solution.switches
    is_balanced, count = error <= layout.accuracy, trial.solution.iterations + 1
    if not len(devices):
        return old, trial.next_check, is_balanced
    flow, switches, is_hasty = rows(flow, devices.link), old, count <= HASTY_TRIALS

    def moved(switches: Switches, when: Array, status: Array) -> Switches:
        return switches.with_status(jnp.where(when & ~given.is_shut, status, switches.status))

    if devices.regulators:
        is_due = is_balanced | is_hasty & ((options.damp_limit <= 0) | (error <= options.damp_limit))
        switches = moved(switches, is_due, regulator_status(layout, c, switches, head, flow))
    is_due = is_balanced | (count <= options.max_check) & (count == trial.next_check)
    switches = moved(switches, is_due, link_status(layout, c, now, switches, head, flow))
    if (controls := layout.pressure_controls) and (setpoints := c.pressure_setpoints):
        pressure = head - c.elevation
        controlled = controls.applied(devices, setpoints, switches, pressure, given.locked, options.head_tolerance)
        switches = choose(is_balanced, controlled, switches)
    changed = (switches.status != old.status) | settings_differ(switches, old)
    switches = choose(is_hasty | _only_first(changed), switches, old)
    next_check = jnp.where(is_due, count + options.check_frequency, trial.next_check)
    return switches, next_check, is_balanced & ~any_row(changed)


def _only_first(flags: ByDevice) -> ByDevice:
    place = jnp.arange(len(flags), dtype=jnp.int32)[:, None]
    return place == fold(jnp.where(flags, place, len(flags)), lax.min, len(flags))
