"""Logarithms and powers of positive numbers. These vectorise, which XLA's own in float64 do not."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from hydraulics.arrays import any_row

SQRT_HALF_BITS = 0x3FE6A09E667F3BCD  # √½ as a float64
FRACTION_BITS = 52  # of a float64
PADE_ORDER = 6  # a relative error of 3e-14 at most
EXP_EVEN, EXP_ODD = (1, 1 / 9, 1 / 1008), (1 / 2, 1 / 72, 1 / 30240)  # Padé's exp(x) = (even + odd) / (even - odd)


@jax.custom_jvp
def log(x: Array) -> Array:
    mantissa, doublings = _split(x)
    s = (mantissa - 1) / (mantissa + 1)
    return doublings * math.log(2) + s * _polynomial([2 / k for k in range(1, 20, 2)], s * s)


log.defjvps(lambda tangent, _, x: tangent / x)


def power(x: Array, exponent: Array | float, usual: float | None = None) -> Array:
    """An exponent that is an array costs less while it has its `usual` value in every lane."""
    if usual is not None:
        return _power_near(x, exponent, usual)
    if isinstance(exponent, int | float):
        if exponent == round(exponent):
            return x ** round(exponent)
        if 2 * exponent == round(2 * exponent):
            return jnp.sqrt(x) ** round(2 * exponent)
        if abs(exponent) < 1:
            return _root(x, exponent)
    return jnp.exp(exponent * log(x))


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _power_near(x: Array, exponent: Any, usual: float) -> Array:
    x = jnp.broadcast_arrays(x, exponent)[0]
    return lax.cond(any_row(exponent != usual), lambda: power(x, exponent), lambda: power(x, usual))


def _power_near_jvp(usual: float, primals: tuple[Array, Array], tangents: Any) -> tuple[Array, Array]:
    (x, exponent), value = primals, _power_near(*primals, usual)
    partials = exponent * value / x, value * log(x)
    terms = [by * each for by, each in zip(partials, tangents, strict=True) if type(each) is not SymbolicZero]
    return value, sum(terms[1:], terms[0]) if terms else jnp.zeros_like(value)


_power_near.defjvp(_power_near_jvp, symbolic_zeros=True)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _root(x: Array, exponent: float) -> Array:
    """Padé approximants for the mantissa and for the power of two, which share one division."""
    mantissa, doublings = _split(x)
    n = PADE_ORDER
    weights = [_binomial(n + exponent, k) * _binomial(n - exponent, n - k) for k in range(n + 1)]
    whole = lax.round(exponent * doublings, lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = (exponent * doublings - whole) * math.log(2)
    even, odd = _polynomial(EXP_EVEN, rest * rest), rest * _polynomial(EXP_ODD, rest * rest)
    # Added to 2^52, a whole number lands in the lowest bits, from where it shifts into the exponent's.
    bits = lax.bitcast_convert_type(whole + (2.0**FRACTION_BITS + 1023), jnp.int64) << FRACTION_BITS
    above = _polynomial(weights, mantissa) * (even + odd) * lax.bitcast_convert_type(bits, jnp.float64)
    return above / (_polynomial(weights[::-1], mantissa) * (even - odd))


@_root.defjvp
def _root_jvp(exponent: float, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = _root(primals[0], exponent)
    return value, exponent * value / primals[0] * tangents[0]


def _split(x: Array) -> tuple[Array, Array]:
    """x = mantissa * 2^doublings, with the mantissa between √½ and √2."""
    bits = lax.bitcast_convert_type(x, jnp.int64) - SQRT_HALF_BITS
    mantissa = lax.bitcast_convert_type((bits & (2**FRACTION_BITS - 1)) + SQRT_HALF_BITS, jnp.float64)
    return mantissa, (bits >> FRACTION_BITS).astype(jnp.int32).astype(float)


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """The constant comes first."""
    value = jnp.asarray(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def _binomial(n: float, k: int) -> float:
    return math.prod((n - i) / (i + 1) for i in range(k))
