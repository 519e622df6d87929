"""Run a function as one native kernel, and let `vmap` land on its lanes.

The primitive here only notes which operands each enclosing `vmap` batches. When the program is lowered, the batch
is cut into chunks that fit the cache, and the function is traced once, for the width of a chunk.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir

from hydraulics.arrays import rows, widened
from hydraulics.cores import on_all_cores, parts_for
from hydraulics.native import call_native
from hydraulics.runtime import HAS_FLAGS
from hydraulics.sharding import on_one_device, typed_like, varying_alike
from hydraulics.unpromised import unpromised
from networks.errors import InputError
from networks.garbage import collector_paused

T = TypeVar("T")

VECTOR = 8  # lanes in one instruction
# Without our flags, XLA unrolls a shorter loop over the lanes and then fails to vectorise it.
LANES = 16 if HAS_FLAGS else 64
CACHED_NUMBERS = 2**18  # 2 MB of float64, about what a core's cache holds


@dataclass(frozen=True)
class Kernel:
    function: Callable[..., Any]
    inputs: Any  # the tree of (tables, arguments)
    table_count: int
    outputs: tuple[ShapedArray, ...]  # for one lane
    is_wanted: tuple[bool, ...]  # for each of them
    is_slow: bool

    @property
    def wanted(self) -> list[ShapedArray]:
        return list(compress(self.outputs, self.is_wanted))

    def __call__(self, operands: Sequence[Array], lanes: int) -> list[Array]:
        def flat(leaves: list[Array]) -> list[Array]:
            tables, arguments = jax.tree.unflatten(self.inputs, leaves)
            results = jax.tree.leaves(self.function(tables, *arguments))
            return [widened(leaf, lanes) for leaf in compress(results, self.is_wanted)]

        return call_native(flat, operands)


def in_lanes(function: Callable[..., T], tables: Any, *arguments: Any, like: Any, is_slow: bool = False) -> T:
    """Return function(tables, *arguments), whose leaves have the shapes and types of those of `like`.

    Arguments and results end in a lanes axis of length one; tables have none. Derivatives do not pass.
    A slow function, one that iterates, is worth sharing among the cores.
    """
    leaves, inputs = jax.tree.flatten(varying_alike((tables, arguments)))
    shapes, outputs = jax.tree.flatten(like)
    avals = tuple(ShapedArray(leaf.shape, leaf.dtype) for leaf in shapes)
    kernel = Kernel(function, inputs, len(jax.tree.leaves(tables)), avals, (True,) * len(avals), is_slow)
    return jax.tree.unflatten(outputs, _lanes_p.bind(*map(lax.stop_gradient, leaves), kernel=kernel, depth=0))


def _batch_shape(operands: Sequence[Any], kernel: Kernel, depth: int) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(operand.shape[:depth] for operand in operands[kernel.table_count :]))


def _shapes(*operands: ShapedArray, kernel: Kernel, depth: int) -> list[ShapedArray]:
    batch = _batch_shape(operands, kernel, depth)
    return [typed_like(operands[0], batch + output.shape, output.dtype) for output in kernel.wanted]


def _note_batch(_: Any, operands: Sequence[Array], axes: Sequence[int | None], *, kernel: Kernel, depth: int) -> Any:
    """Each argument gains a leading axis, of length one unless it is batched."""
    count = kernel.table_count
    if all(axis is None for axis in axes):
        return _lanes_p.bind(*operands, kernel=kernel, depth=depth), [None] * len(kernel.wanted)
    if any(axis is not None for axis in axes[:count]):
        raise InputError("vmap cannot batch a Model. Give it in_axes=None, and batch its parameters.")
    pairs = zip(operands[count:], axes[count:], strict=True)
    arguments = [operand[None] if axis is None else jnp.moveaxis(operand, axis, 0) for operand, axis in pairs]
    results = _lanes_p.bind(*operands[:count], *arguments, kernel=kernel, depth=depth + 1)
    return results, [0] * len(results)


def _pruned(is_used: list[bool], *context: Any) -> tuple[list[bool], Any]:
    """A result that nothing reads is never stored. For a batch of runs, that is most of the memory."""
    equation = context[-1]  # what comes before it differs between releases of JAX
    if not any(is_used):
        return [False] * len(equation.invars), None
    if not hasattr(equation, "replace"):
        return [True] * len(equation.invars), equation
    kernel, used = equation.params["kernel"], iter(is_used)
    kernel = replace(kernel, is_wanted=tuple(is_wanted and next(used) for is_wanted in kernel.is_wanted))
    pruned = equation.replace(
        outvars=[*compress(equation.outvars, is_used)], params=equation.params | {"kernel": kernel}
    )
    return [True] * len(equation.invars), pruned


def _lowered(context: Any, *operands: Any, kernel: Kernel, depth: int) -> Any:
    context = on_one_device(context)
    shapes = context.avals_in
    run: Callable[..., Any] = partial(_traced_once, kernel=kernel, depth=depth)
    may_share = kernel.is_slow and _may_call_back(context)
    size = sum(output.size for output in kernel.outputs)
    if may_share and (parts := parts_for(_batch_shape(shapes, kernel, depth), size, LANES)):
        is_cut = [at >= kernel.table_count and x.shape[parts.axis] > 1 for at, x in enumerate(shapes)]
        run = partial(
            on_all_cores, partial(_lanes_p.bind, kernel=kernel, depth=depth), parts, is_cut, context.avals_out
        )
    with collector_paused():
        return mlir.lower_fun(run, multiple_results=True)(context, *operands)


def _may_call_back(context: Any) -> bool:
    """An exported program cannot call back to Python, so it keeps to one core. So does any, if JAX will not tell."""
    try:
        module = context.module_context
        return tuple(module.platforms) == ("cpu",) and not module.lowering_parameters.for_export
    except AttributeError:
        return False


def _run(*operands: Array, kernel: Kernel, depth: int) -> list[Array]:
    batch = _batch_shape(operands, kernel, depth)
    tables, arguments = operands[: kernel.table_count], operands[kernel.table_count :]
    if 0 in batch:
        return [jnp.zeros(batch + output.shape, output.dtype) for output in kernel.wanted]
    if math.prod(batch) == 1:
        results = kernel([*tables, *(argument.reshape(argument.shape[depth:]) for argument in arguments)], 1)
    else:
        results = _run_in_chunks(kernel, tables, arguments, Chunks(batch))
    return [result.reshape(batch + output.shape) for result, output in zip(results, kernel.wanted, strict=True)]


_traced_once = jax.jit(_run, static_argnames=("kernel", "depth"), inline=True)  # for all programs that hold a kernel


@dataclass(frozen=True)
class Chunks:
    """Lanes span only the innermost axes of a batch that fill them, so what those scenarios share is computed once."""

    batch: tuple[int, ...]

    @property
    def split(self) -> int:
        return max((axis for axis in range(len(self.batch)) if math.prod(self.batch[axis:]) >= VECTOR), default=0)

    @property
    def group(self) -> int:
        return math.prod(self.batch[self.split :])

    @property
    def per_group(self) -> int:
        return math.ceil(self.group / LANES)

    @property
    def lanes(self) -> int:
        return math.ceil(self.group / self.per_group / VECTOR) * VECTOR

    @property
    def kept(self) -> int:
        return min(self.lanes, self.group)

    def __len__(self) -> int:
        return math.prod(self.batch[: self.split]) * self.per_group

    def first(self, chunk: Array) -> tuple[Array, Array]:
        """A chunk's first scenario, and how many it repeats: the last of a group reaches back to fill its lanes."""
        due = chunk % self.per_group * self.lanes
        start = jnp.minimum(due, self.group - self.kept)
        return chunk // self.per_group * self.group + start, due - start

    def picked(self, argument: Array, sizes: tuple[int, ...], first: Array) -> Array:
        """A chunk's part of an argument, in lanes. Its batch axes, of these sizes, were flattened."""
        if len(argument) == 1:
            return argument[0, ..., None]
        if sizes == self.batch and self.kept == self.lanes:
            return jnp.moveaxis(lax.dynamic_slice_in_dim(argument, first, self.lanes), 0, -1)
        is_shared = math.prod(sizes[self.split :]) == 1
        scenarios = first + jnp.minimum(jnp.arange(1 if is_shared else self.lanes), self.kept - 1)
        at = jnp.zeros_like(scenarios)
        for axis, size in enumerate(sizes):
            at = at * size + scenarios // math.prod(self.batch[axis + 1 :]) % size
        return jnp.moveaxis(rows(argument, at), 0, -1)


def _run_in_chunks(kernel: Kernel, tables: Sequence[Array], arguments: Sequence[Array], chunks: Chunks) -> list[Array]:
    depth, count = len(chunks.batch), math.prod(chunks.batch)
    sizes = [argument.shape[:depth] for argument in arguments]
    flat = [argument.reshape(math.prod(argument.shape[:depth]), *argument.shape[depth:-1]) for argument in arguments]
    empty = [jnp.zeros((count, *output.shape[:-1]), output.dtype) for output in kernel.wanted]
    # Fresh memory costs more than a linear solve, so a lone result overwrites a last argument of its own shape.
    overwrites = [jax.typeof(result) for result in empty] == [jax.typeof(flat[-1])]

    def run_chunk(chunk: Array, results: list[Array]) -> list[Array]:
        first, repeated = chunks.first(chunk)
        sources = flat[:-1] + results if overwrites else flat
        operands = [chunks.picked(source, size, first) for source, size in zip(sources, sizes, strict=True)]
        parts = kernel([*tables, *operands], chunks.lanes)
        if overwrites:
            parts = [jnp.where(jnp.arange(chunks.lanes) < repeated, operands[-1], parts[0])]
        return [_stored(result, part[..., : chunks.kept], first) for result, part in zip(results, parts, strict=True)]

    return lax.fori_loop(0, len(chunks), run_chunk, flat[-1:] if overwrites else empty)


def _stored(result: Array, part: Array, first: Array) -> Array:
    """A chunk's lanes become rows of the result. A long run is turned an instant at a time, to stay in the cache."""
    if part.ndim < 3 or part.size < CACHED_NUMBERS:
        return lax.dynamic_update_slice_in_dim(result, jnp.moveaxis(part, -1, 0), first, 0)

    def store(instant: Array, result: Array) -> Array:
        turned = jnp.moveaxis(lax.dynamic_slice_in_dim(part, instant, 1), -1, 0)
        return lax.dynamic_update_slice(result, turned, (first, instant, *(0,) * (result.ndim - 2)))

    return lax.fori_loop(0, len(part), store, result)


def _compiled(*operands: Array, kernel: Kernel, depth: int) -> list[Array]:
    with jax.disable_jit(False):
        return _bound(*operands, kernel=kernel, depth=depth)


@partial(jax.jit, static_argnames=("kernel", "depth"))
def _bound(*operands: Array, kernel: Kernel, depth: int) -> list[Array]:
    """Traced directly, a kernel would be pruned of the result that `call_native` needs."""
    return _lanes_p.bind(*operands, kernel=kernel, depth=depth)


_lanes_p = Primitive("in_lanes")
_lanes_p.multiple_results = True
_lanes_p.def_abstract_eval(_shapes)
_lanes_p.def_impl(_compiled)
_batchers = unpromised("jax.interpreters.batching.fancy_primitive_batchers", "vmap, runs and derivatives may fail")
if _batchers is not None:
    _batchers[_lanes_p] = _note_batch
if (
    _rules := unpromised("jax.interpreters.partial_eval.dce_rules", "batches of runs will need more memory")
) is not None:
    _rules[_lanes_p] = _pruned
mlir.register_lowering(_lanes_p, _lowered)
