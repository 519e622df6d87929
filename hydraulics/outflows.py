"""Outflows that depend on pressure: emitters, leakage, and pressure-driven demand."""

import math
from dataclasses import dataclass, replace

import jax.numpy as jnp
from jax import Array, lax

from hydraulics.arrays import any_row, pytree
from hydraulics.powers import power
from hydraulics.shapes import ByJunction, ByLane
from networks.model import Options

LEAST_PRESSURE = 1e-10  # m, or a share of a span. Below it the law is linear, so that its gradient is finite
LEAST_EXPONENT = 1e-3  # EPANET allows a pressure exponent of zero
LONGEST_STEP = 0.4  # of a full demand; without it, demands near their bounds swing from one to the other


@pytree
class OutletLaws:
    """An exponent is None where it is known to be the one in the network's options."""

    emitter_exponent: ByLane | None
    pressure_exponent: ByLane | None
    minimum_pressure: ByLane
    pressure_span: ByLane


@dataclass(frozen=True)
class Outlet:
    """It draws `capacity` times its opening, which is ((pressure - base) / span) ^ exponent."""

    capacity: ByJunction
    exponent: Array | float
    backflow: bool = False
    capped: bool = False  # the opening stops at one
    base: Array | float = 0.0
    span: Array | float = 1.0
    usual: float | None = None  # the likely value of an exponent that is an array

    def opening(self, pressure: ByJunction) -> ByJunction:
        x = self._scaled(pressure)
        usual = None if self.usual is None else self.usual - 1
        return self._bounded(x * power(jnp.maximum(jnp.abs(x), LEAST_PRESSURE), self.exponent - 1, usual))

    def linearised(self, opening: ByJunction, pressure: ByJunction) -> tuple[ByJunction, ByJunction]:
        """The opening at `pressure` along the tangent at `opening`, and that tangent's gradient.

        Newton's method converges on the convex form of a law, which for a root is pressure against flow.
        """
        if self.usual is not None:
            laws = (replace(self, exponent=exponent, usual=None).linearised for exponent in (self.exponent, self.usual))
            return lax.cond(any_row(jnp.not_equal(self.exponent, self.usual)), *laws, opening, pressure)
        x, at_pressure = self._scaled(pressure), self.opening(pressure)
        if not self.backflow:
            reopened = jnp.minimum(at_pressure, LONGEST_STEP if self.capped else jnp.inf)
            opening = jnp.where(opening > 0, opening, reopened)
        if isinstance(self.exponent, float):
            opening, least = at_pressure if self.exponent >= 1 else opening, LEAST_PRESSURE**self.exponent
        else:
            opening = jnp.where(self.exponent >= 1, at_pressure, opening)
            least = jnp.exp(self.exponent * math.log(LEAST_PRESSURE))
        size = jnp.maximum(jnp.abs(opening), least)
        per_pressure = power(size, 1 - 1 / self.exponent)
        gradient = self.exponent * per_pressure
        tangent = (1 - self.exponent) * opening + gradient * x
        if self.backflow:
            return tangent, gradient * (1 / self.span)
        is_stuck = (opening <= 0) | (self.capped & (opening >= 1) & (x >= 1))
        return jnp.where(is_stuck, opening, tangent), jnp.where(is_stuck, 0, gradient * (1 / self.span))

    def settled(self, old: ByJunction, new: ByJunction, pressure: ByJunction) -> tuple[ByJunction, ByJunction]:
        """The opening to go on from, and how far it is from converged."""
        change = jnp.abs(new - old)
        if self.backflow:
            return new, change
        change = jnp.maximum(change, jnp.abs(new - self.opening(pressure)))
        if self.capped:
            new = jnp.clip(new, old - LONGEST_STEP, old + LONGEST_STEP)
        return self._bounded(new), change

    def _scaled(self, pressure: ByJunction) -> ByJunction:
        return (pressure - self.base) * (1 / self.span)

    def _bounded(self, opening: ByJunction) -> ByJunction:
        return opening if self.backflow else jnp.clip(opening, 0, 1 if self.capped else None)


def outflows(
    options: Options,
    demand: ByJunction,
    emitter: ByJunction | None,
    leakage: tuple[ByJunction, ByJunction] | None,
    laws: OutletLaws,
) -> tuple[ByJunction, list[Outlet]]:
    """What each junction draws whatever its pressure, and its outlets."""
    outlets = []
    if emitter is not None:
        emitters = Outlet(emitter, float(options.emitter_exponent), options.emitter_backflow)
        outlets.append(_varied(emitters, laws.emitter_exponent))
    if leakage is not None:
        outlets += [Outlet(leakage[0], 0.5), Outlet(leakage[1], 1.5)]
    if options.pressure_driven:
        wanted = jnp.where(demand >= 0, demand, 0)
        exponent = float(max(options.pressure_exponent, LEAST_EXPONENT))
        outlet = Outlet(wanted, exponent, capped=True, base=laws.minimum_pressure, span=laws.pressure_span)
        outlets.append(_varied(outlet, laws.pressure_exponent))
        demand = demand - wanted
    return demand, outlets


def _varied(outlet: Outlet, exponent: Array | None) -> Outlet:
    return outlet if exponent is None else replace(outlet, exponent=exponent, usual=float(outlet.exponent))
