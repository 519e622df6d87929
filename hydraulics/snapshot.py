"""One instant as one compiled call."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from hydraulics.arrays import choose, rows
from hydraulics.coefficients import Coefficients, Instant, instant, pattern_factors
from hydraulics.constants import NO_FLOW
from hydraulics.derivatives import differentiable, jvp_of_perturbed
from hydraulics.devices import ACTIVE, CLOSED, OPEN, STARVED, Switches
from hydraulics.equations import Overrides, Solution, is_link_open
from hydraulics.kept import kept_jit
from hydraulics.lanes import in_lanes
from hydraulics.layout import Layout
from hydraulics.newton import newton
from hydraulics.reports import Report, finite, state_of
from hydraulics.scenario import Given, Scenario, set_up
from hydraulics.shapes import ByLink, ByNode, ByPattern
from hydraulics.sharding import varying_alike
from hydraulics.state import State
from hydraulics.switching import controlled, live, ordered, switched
from hydraulics.timetable import Row
from networks.controls import Status
from networks.model import LinkKind

Inputs = tuple[Coefficients, Instant, Array]  # the last is the patterns' factors
Start = tuple[Array, Array, Array, Array]  # head, flow, status and converged of an earlier State


@partial(kept_jit, static_argnames=("has_leakage",))
def solve(layout: Layout, arguments: Given, start: Start | None, has_leakage: bool) -> State:
    return state_and_switches(layout, arguments, start, has_leakage)[0]


def state_and_switches(
    layout: Layout, arguments: Given, start: Start | None, has_leakage: bool, found: Switches | None = None
) -> tuple[State, Switches]:
    """Given the switches that were `found` with it, `start` is the answer, and only its derivatives are compiled."""
    layout, arguments, start = varying_alike((layout, arguments, start))
    scenario, time, is_sound = set_up(layout, arguments, has_leakage)
    at, row = scenario.at, scenario.row(scenario.at)
    c, given = row.applied(scenario.c, scenario.given)
    factors = pattern_factors(layout, c, at.time)
    now = instant(layout, c, factors, at.volume)
    guess, own = _guess(layout, *lax.stop_gradient((scenario, row, factors)), given, arguments.from_state is None)
    if start is not None:
        head, flow, status, is_usable = (lax.stop_gradient(part)[..., None] for part in start)
        guess = choose(is_usable, _warmed(layout, given, guess, head, flow, status), guess)
    if found is None:
        solved = _solved((c, now, factors), (layout, given, guess, is_sound))
    else:
        flow = jnp.where(status == int(Status.CLOSED), NO_FLOW, flow)
        answer = Solution(head[: layout.junctions], flow, found, is_usable & is_sound, guess.iterations)
        solved = _attached(layout, given, finite(answer), (c, now, factors))
    unheld = choose(row.orders.is_held, own, solved.switches) if row.orders else None
    state = state_of(layout, scenario, row, Report(at, scenario.delay, solved, unheld), time, is_sound)
    return jax.tree.map(lambda leaf: leaf[..., 0], state), solved.switches


def _guess(
    layout: Layout, scenario: Scenario, row: Row, factors: ByPattern, given: Overrides, is_fresh: bool
) -> tuple[Solution, Switches]:
    """Also the switches as the controls alone would have them. A fresh solve has seen none of the timed ones."""
    c, at, guess = scenario.c, scenario.at, scenario.guess
    own = controlled(layout, c, scenario.given, scenario.own, factors, at, at.time if is_fresh else None)
    return switched(layout, c, guess, ordered(layout, given, row.orders, own, guess.switches, factors)), own


@jax.custom_jvp
def _solved(inputs: Inputs, fixed: tuple[Layout, Overrides, Solution, Array]) -> Solution:
    """Apart from its derivative, so that a caller who wants only heads does not pay for flows."""
    (c, now, _), (layout, given, guess, is_sound) = inputs, fixed
    solved = in_lanes(newton, layout, c, now, given, guess, like=guess, is_slow=True)
    return finite(replace(solved, converged=solved.converged & is_sound))


def _solved_jvp(primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    inputs, (layout, given, *_) = primals
    solved = _solved(*lax.stop_gradient(primals))
    return jvp_of_perturbed(partial(_attached, layout, given, solved), inputs, tangents[0])


def _attached(layout: Layout, given: Overrides, solved: Solution, inputs: Inputs) -> Solution:
    c, now, factors = inputs
    root = differentiable(layout, c, now, given, replace(solved, switches=live(layout, c, factors, solved.switches)))
    return replace(root, switches=solved.switches)


_solved.defjvp(_solved_jvp, symbolic_zeros=True)


def _warmed(layout: Layout, given: Overrides, cold: Solution, head: ByNode, flow: ByLink, status: ByLink) -> Solution:
    """Take the earlier flows, and the statuses that devices chose for themselves."""
    devices, switches = layout.devices, cold.switches
    earlier = rows(status, devices.link).astype(jnp.int32) + CLOSED
    chooses = devices.are(LinkKind.PRV, LinkKind.PSV) & (switches.status == ACTIVE)
    chooses |= devices.are(LinkKind.CV_PIPE) & ~given.is_shut
    is_starved = devices.are(LinkKind.FCV) & (switches.status == ACTIVE) & (earlier == OPEN)
    switches = switches.with_status(jnp.where(is_starved, STARVED, jnp.where(chooses, earlier, switches.status)))
    flow = jnp.where(status == int(Status.CLOSED), cold.flow, flow)
    flow = jnp.where(is_link_open(layout, switches, given), flow, NO_FLOW)
    return replace(cold, head=head[: layout.junctions], flow=flow, switches=switches)
