"""Objectives and penalties. Each is a JAX function of one candidate, so a user's own is written the same way."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

Objective = Callable[[Array, Array], Array]  # of errors and weights, both [time, sensor]; a gap has weight 0
Penalty = Callable[[Array], Array]  # of the unknowns


def squares(errors: Array, weights: Array) -> Array:
    return jnp.sum(weights * errors**2)


def absolute(errors: Array, weights: Array) -> Array:
    return jnp.sum(weights * jnp.abs(errors))


def largest(errors: Array, weights: Array) -> Array:
    """The worst error among the readings that count at all."""
    return jnp.max(jnp.where(weights > 0, jnp.abs(errors), 0.0))


OBJECTIVES: dict[str, Objective] = {"squares": squares, "absolute": absolute, "largest": largest}


def outside_band(total: ArrayLike, tolerance: ArrayLike, x: Array) -> Array:
    """How far the sum of the positive unknowns lies outside `total` ± `tolerance` of it, as a share of `total`."""
    return jnp.maximum(jnp.abs(jnp.sum(jnp.maximum(x, 0.0)) / total - 1) - tolerance, 0.0)


def outside_bounds(lower: ArrayLike, upper: ArrayLike, unit: ArrayLike, x: Array) -> Array:
    """The sum of the squared excursions beyond the bounds, measured in `unit`."""
    return jnp.sum(((x - jnp.clip(x, lower, upper)) / unit) ** 2)


def sparsity(price: ArrayLike, x: Array) -> Array:
    """The L1 penalty, for unknowns that cannot be negative."""
    return jnp.sum(price * x)
