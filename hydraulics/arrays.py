"""Array operations in the forms that XLA compiles to fast loops inside one native kernel."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from hydraulics.sharding import varying_alike

T = TypeVar("T")
Table = Any  # a fixed array of the network: numpy when built, a tracer under jit

SUM_BLOCK = 16  # rows added in one pass of the loop
OPTIONAL: Any = None  # the default of a field that a program may leave out, and that the solver fills in


def static() -> Any:
    """Marks a field that is part of the compiled code, and no array."""
    return dataclasses.field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))


def indices(values: ArrayLike) -> np.ndarray:
    """Unsigned, so that no code is spent on negative ones."""
    return np.asarray(values, np.uint32)


def column(values: ArrayLike, dtype: type = float) -> np.ndarray:
    """The same values in every lane."""
    return np.asarray(values, dtype)[..., None]


def rows(array: Array, at: Table) -> Array:
    if not at.size or not len(array):
        return jnp.zeros(at.shape + array.shape[1:], array.dtype)
    rest = tuple(range(at.ndim, at.ndim + array.ndim - 1))
    numbers = lax.GatherDimensionNumbers(offset_dims=rest, collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(array, at[..., None], numbers, (1, *array.shape[1:]), mode="promise_in_bounds")


def lane_rows(array: Array, at: Array) -> Array:
    """`rows`, where each lane takes its own."""
    lanes = array.shape[-1]
    return rows(array.ravel(), (at * lanes + jnp.arange(lanes)).astype(jnp.uint32))


def row(array: Array, at: Table) -> Array:
    return lax.dynamic_index_in_dim(array, at, keepdims=False, allow_negative_indices=False)


def with_row(array: Array, at: Table, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, at, 0, allow_negative_indices=False)


def repeat(count: int | Array, step: Callable[[Array, T], T], first: T) -> T:
    if not isinstance(count, int):
        return lax.fori_loop(np.uint32(0), count, step, first)
    return lax.fori_loop(np.uint32(0), np.uint32(count), step, first) if count else first


def only_if(condition: Array, change: Callable[[T], T], value: T) -> T:
    """A loop of one round or none, since a conditional would copy what it leaves unchanged."""
    return repeat(condition.astype(jnp.uint32), lambda _, value: change(value), value)


def widened(array: Array, lanes: int) -> Array:
    return jnp.broadcast_to(array, (*array.shape[:-1], lanes))


def fold_rows(array: Array, at: Table, values: Array, combine: Callable[[Array, Array], Array]) -> Array:
    """array[at[i]] = combine(array[at[i]], values[i]) for each i. A loop, since a native kernel cannot scatter."""
    lanes = max(array.shape[-1], values.shape[-1])

    def step(i: Array, array: Array) -> Array:
        target = row(at, i)
        return with_row(array, target, combine(row(array, target), widened(row(values, i), lanes)))

    return repeat(len(at), step, varying_alike(widened(array, lanes), at, values))


def add_rows(array: Array, at: Table, values: Array) -> Array:
    return fold_rows(array, at, values, lax.add)


def set_rows(array: Array, at: Table, values: Array) -> Array:
    return fold_rows(array, at, values, lambda _, new: new)


def fold(array: Array, combine: Callable[[Array, Array], Array], first: Any) -> Array:
    """Combine all rows into one. XLA's own reductions become library calls, which a native kernel cannot make."""
    start = varying_alike(jnp.full(array.shape[1:], first, array.dtype), array)
    return repeat(len(array), lambda i, so_far: combine(so_far, row(array, i)), start)


def total(*arrays: Array, of: Callable[..., Array] = lambda array: array) -> Array:
    """The sum over the rows of `of(*arrays)`, which is elementwise and is never stored whole.

    Summed in blocks, so that the loop is short and its body is vectorised even for one lane.
    """
    blocks, rest = divmod(len(arrays[0]), SUM_BLOCK)
    if blocks < 2:
        return fold(of(*arrays), lax.add, 0)

    def add_block(i: Array, so_far: Array) -> Array:
        return so_far + of(*(lax.dynamic_slice_in_dim(array, i * SUM_BLOCK, SUM_BLOCK) for array in arrays))

    tail = of(*(array[blocks * SUM_BLOCK :] for array in arrays))
    return fold(repeat(blocks, add_block, jnp.pad(tail, ((0, SUM_BLOCK - rest), (0, 0)))), lax.add, 0)


def any_row(array: Array) -> Array:
    return fold(array, lax.bitwise_or, False)


def choose(condition: Array, chosen: T, otherwise: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
