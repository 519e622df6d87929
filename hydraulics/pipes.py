"""Head loss in pipes."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydraulics.arrays import pytree
from hydraulics.constants import TRUE_FLOW
from hydraulics.powers import log, power
from networks.model import Options
from networks.units import CFS, FOOT

HW_EXPONENT = 1.852
LAMINAR_LIMIT, TURBULENT_LIMIT = 2000, 4000  # Reynolds numbers, as in EPANET


@pytree
class Friction:
    resistance: Array
    relative_roughness: Array | None = None
    reynolds_per_flow: Array | None = None


def friction(options: Options, length: Array, diameter: Array, roughness: Array, viscosity: Array) -> Friction:
    feet, area = diameter / FOOT, np.pi / 4 * (diameter / FOOT) ** 2
    if options.headloss == "H-W":
        return Friction(4.727 / CFS**HW_EXPONENT * length * jnp.exp(-HW_EXPONENT * log(roughness) - 4.871 * log(feet)))
    if options.headloss == "C-M":
        return Friction(length * (roughness / (1.49 * area * CFS)) ** 2 * power(feet / 4, -1.333))
    reynolds_per_flow = 4 * TRUE_FLOW / (np.pi * viscosity * diameter)
    return Friction(length / (2 * 32.2 * feet * (area * CFS) ** 2), roughness / diameter, reynolds_per_flow)


def pipe_loss(options: Options, flow: Array, pipes: Friction, minor: Array) -> tuple[Array, Array]:
    """Head loss and its gradient."""
    size = jnp.maximum(jnp.abs(flow), 1e-30)
    if options.headloss == "D-W":
        per_flow, gradient = darcy_weisbach(size, pipes)
    else:
        exponent = HW_EXPONENT if options.headloss == "H-W" else 2
        per_flow, gradient = power_law(size, pipes.resistance, exponent, options.least_slope)
    return (per_flow + minor * size) * flow, gradient + 2 * minor * size


def power_law(size: Array, resistance: Array, exponent: float, least_slope: float) -> tuple[Array, Array]:
    """Head loss for each unit of flow, and the loss's gradient. Near zero flow it is linear, as in EPANET."""
    per_flow, least = resistance * power(size, exponent - 1), least_slope / exponent
    is_linear = per_flow < least
    return jnp.where(is_linear, least, per_flow), jnp.where(is_linear, least, exponent * per_flow)


def darcy_weisbach(size: Array, pipes: Friction) -> tuple[Array, Array]:
    """Laminar, then Dunlop's cubic, then Swamee and Jain's formula."""
    assert pipes.reynolds_per_flow is not None and pipes.relative_roughness is not None
    reynolds = size * pipes.reynolds_per_flow
    factor, change = swamee_jain(jnp.maximum(reynolds, TURBULENT_LIMIT), pipes.relative_roughness)

    # The cubic meets the laminar factor, 0.032, at r = 1, and the turbulent one with its gradient at r = 2.
    r = jnp.minimum(reynolds, TURBULENT_LIMIT) / LAMINAR_LIMIT
    bend = 2 * factor + change
    c0, c1 = 7 * factor - bend, 0.128 - 17 * factor + 2.5 * bend
    c2, c3 = 13 * factor - 0.128 - 2 * bend, 0.032 - 3 * factor + 0.5 * bend
    is_turbulent = reynolds >= TURBULENT_LIMIT
    factor = jnp.where(is_turbulent, factor, c0 + r * (c1 + r * (c2 + r * c3)))
    change = jnp.where(is_turbulent, change, r * (c1 + r * (2 * c2 + r * 3 * c3)))

    is_laminar, laminar = reynolds <= LAMINAR_LIMIT, 64 / pipes.reynolds_per_flow
    per_flow = jnp.where(is_laminar, laminar, factor * size)
    gradient = jnp.where(is_laminar, laminar, (2 * factor + change) * size)
    return pipes.resistance * per_flow, pipes.resistance * gradient


def swamee_jain(reynolds: Array, relative_roughness: Array) -> tuple[Array, Array]:
    """The friction factor, and its derivative to the logarithm of the Reynolds number."""
    viscous = 5.74 * power(reynolds, -0.9)
    both = relative_roughness / 3.7 + viscous
    logarithm = log(both)
    factor = (np.log(10) / 2 / logarithm) ** 2
    return factor, 1.8 * factor * viscous / (both * logarithm)
