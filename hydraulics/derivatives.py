"""Derivatives of a converged state, by the implicit function theorem. No iteration is ever differentiated."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from hydraulics.arrays import rows
from hydraulics.coefficients import Coefficients, Instant
from hydraulics.elimination import heads_solver
from hydraulics.equations import Overrides, Solution, device_loss, held_head, is_regulating, outflow, plain_loss
from hydraulics.lanes import VECTOR
from hydraulics.layout import Layout
from hydraulics.shapes import ByJunction, ByLink, ByRegulator
from networks.model import LinkKind

Inputs = tuple[Coefficients, Instant, Array]  # the last is the devices' settings
Pair = tuple[Array, Array]


def differentiable(layout: Layout, c: Coefficients, now: Instant, given: Overrides, solved: Solution) -> Solution:
    """`solved` again, with the derivatives that it has to c, now and its own settings. An unconverged one has none."""
    head, flow = _root((c, now, solved.switches.setting), (layout, given, lax.stop_gradient(solved)))
    return replace(solved, head=head, flow=flow)


def jvp_of_perturbed(function: Callable[[Any], Any], primals: Any, tangents: Any) -> Any:
    """`jax.jvp`, spending nothing on the leaves whose tangent is a symbolic zero."""
    leaves, tree = jax.tree.flatten(primals)
    tangents = jax.tree.leaves(tangents)
    moving = {at: tangent for at, tangent in enumerate(tangents) if type(tangent) is not SymbolicZero}

    def of_moving(values: dict[int, Array]) -> Any:
        return function(jax.tree.unflatten(tree, [values.get(at, leaf) for at, leaf in enumerate(leaves)]))

    return jax.jvp(of_moving, ({at: leaves[at] for at in moving},), (moving,))


@jax.custom_jvp
def _root(inputs: Inputs, fixed: tuple[Layout, Overrides, Solution]) -> tuple[ByJunction, ByLink]:
    return fixed[2].head, fixed[2].flow


def _root_jvp(primals: Any, tangents: Any) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inputs, (layout, given, solved) = primals
    root = _root(*primals)
    # A failed scenario is linearised somewhere harmless, so that its zero derivative is a finite zero.
    head, flow = (jnp.where(solved.converged, value, 1.0) for value in root)
    holds = is_regulating(layout, solved.switches) & solved.converged
    regulators = layout.devices.link[: len(holds)]

    def residuals(inputs: Inputs) -> tuple[Array, Array, Array, Array]:
        c, now, setting = inputs
        switches = replace(solved.switches, setting=setting)
        plain = plain_loss(layout, c, flow, given.is_closed)
        own = device_loss(layout, c, rows(flow, layout.devices.link), switches)
        loss, gradient = jax.tree.map(lambda a, b: jnp.where(layout.is_device, rows(b, layout.device), a), plain, own)
        known = jnp.concatenate([jnp.zeros_like(head), now.source_head])
        drop = rows(known, layout.start) - rows(known, layout.end)
        return drop - loss, outflow(layout, c, now, head), held_head(layout, c, switches), gradient

    (*_, gradient), (push, drawn, target, _) = jvp_of_perturbed(residuals, inputs, tangents[0])
    ground = jax.jvp(lambda head: outflow(layout, inputs[0], inputs[1], head), (head,), (jnp.ones_like(head),))[1]
    conductance = (1 / gradient).at[regulators].set(jnp.where(holds, 0, 1 / gradient[regulators]))
    conductance, ground = jnp.where(solved.converged, conductance, 1), jnp.where(solved.converged, ground, 1)

    def response(push: ByLink, drawn: ByJunction, target: ByRegulator) -> Pair:
        # With these signs, a Jacobian to the demands is the solve's own array and needs no second one.
        lack = drawn - _inflow(layout, conductance * push)
        if not len(holds):
            fall = _heads(layout, conductance, ground, lack)
            return fall, conductance * (push - _drop(layout, fall))
        fall, withheld = _regulated_heads(layout, conductance, ground, lack, holds, -target)
        return fall, (conductance * (push - _drop(layout, fall))).at[regulators].add(-withheld)

    fall, change = response(push, drawn, target)
    if layout.devices.has(LinkKind.PBV):
        # Its conductance is so large that the heads' rounding shows in its flow. One refinement restores continuity.
        missed = drawn - ground * fall - _inflow(layout, change)
        change += response(jnp.zeros_like(push), missed, jnp.zeros_like(target))[1]
    return root, (-fall * solved.converged, change * solved.converged)


_root.defjvp(_root_jvp, symbolic_zeros=True)


def _regulated_heads(
    layout: Layout,
    conductance: ByLink,
    ground: ByJunction,
    surplus: ByJunction,
    holds: ByRegulator,
    target: ByRegulator,
) -> Pair:
    """The heads, and the flows through the regulators that bring their pinned ends to `target`.

    Newton's symmetric matrix lags those flows, so it is not the Jacobian. They come from a Schur complement.
    """
    valves = layout.regulators
    ends, towards = jnp.concatenate([valves.pinned, valves.free]), valves.towards_pinned * holds
    is_pinned = _added(jnp.zeros_like(ground), valves.pinned, holds.astype(float))
    # A tie from the pinned end to ground carries nothing in the end, and gives the zone behind the valve a head.
    heads_of = heads_solver(layout.plan, conductance, ground + is_pinned)
    by_pin, by_valve, _ = jnp.split(
        jax.vmap(heads_of, 1)(_unit_inflows(layout, holds, towards))[..., 0], [len(holds), 2 * len(holds)]
    )
    inverse = jnp.linalg.inv(jnp.where(holds, by_valve[:, valves.pinned].T, jnp.eye(len(holds))))
    inverse = jnp.where(jnp.isfinite(inverse), inverse, 0)

    def with_passed(inflow: Array, passed: Array) -> Array:
        return _added(inflow, ends, jnp.concatenate([towards * passed, -towards * passed]))

    # A pinned head is known, so its place among the unknowns holds its regulator's flow.
    def balance(unknowns: Array) -> Array:
        drained = _drained(layout, conductance, ground, unknowns * (1 - is_pinned))
        return with_passed(drained, -rows(unknowns, valves.pinned))

    def solve(_: Any, inflow: Array) -> Array:
        passed = -inverse @ _weighed(inflow, by_pin)
        return _added(heads_of(with_passed(inflow, passed)), valves.pinned, passed)

    def solve_transposed(_: Any, weights: Array) -> Array:
        of_flows = rows(weights, valves.pinned) * holds
        of_heads = _added(weights, valves.pinned, -of_flows)
        at_pins = inverse.T @ (_weighed(of_heads, by_valve) + of_flows)
        return heads_of(_added(of_heads, valves.pinned, -at_pins * holds))

    known = _added(jnp.zeros_like(ground), valves.pinned, holds * target)
    inflow = surplus - _drained(layout, conductance, ground, known)
    unknowns = lax.custom_linear_solve(balance, inflow, solve, solve_transposed)
    return unknowns * (1 - is_pinned) + known, holds * rows(unknowns, valves.pinned)


def _unit_inflows(layout: Layout, holds: ByRegulator, towards: ByRegulator) -> Array:
    """[junction, case]: one into each pinned end, then one through each regulator, then none, to fill the lanes."""
    valves, count = layout.regulators, len(holds)
    junction = jnp.concatenate([valves.pinned, valves.pinned, valves.free])
    case = np.r_[: 2 * count, count : 2 * count]
    empty = jnp.zeros((layout.junctions, 2 * count + -2 * count % VECTOR, 1))
    return empty.at[junction, case].add(jnp.concatenate([holds, towards, -towards]), mode="promise_in_bounds")


def _weighed(values: Array, weights: Array) -> Array:
    """`weights @ values`, in the order for which a batch of values need not be transposed."""
    return (values[:, 0] @ weights.T)[:, None]


def _added(values: Array, at: Array, more: Array) -> Array:
    return values.at[at].add(more, mode="promise_in_bounds")


def _heads(layout: Layout, conductance: ByLink, ground: ByJunction, inflow: ByJunction) -> ByJunction:
    heads_of, drained = heads_solver(layout.plan, conductance, ground), partial(_drained, layout, conductance, ground)
    return lax.custom_linear_solve(drained, inflow, lambda _, inflow: heads_of(inflow), symmetric=True)


def _drained(layout: Layout, conductance: ByLink, ground: ByJunction, head: ByJunction) -> ByJunction:
    return ground * head - _inflow(layout, conductance * _drop(layout, head))


def _drop(layout: Layout, head: ByJunction) -> ByLink:
    """Along each link, with the sources at zero."""
    padded = jnp.pad(head, ((0, len(layout.head_pattern)), (0, 0)))
    return rows(padded, layout.start) - rows(padded, layout.end)


def _inflow(layout: Layout, flow: ByLink) -> ByJunction:
    """A scatter, since its transpose is a gather, and reverse mode is the commoner."""
    nodes = jnp.zeros((layout.junctions + len(layout.head_pattern), 1))
    return _added(_added(nodes, layout.end, flow), layout.start, -flow)[: layout.junctions]
