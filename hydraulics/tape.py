"""A tape: sparse arithmetic as a flat list of steps, run by one small loop.

Steps are packed into blocks that need only earlier blocks. A block is then a few gathers and one contiguous write,
which XLA vectorises; it has no fast scatter. There are two kinds of tape:

- One that factorises has steps `v[t] + v[a] * v[b] + v[c] * v[e]`. Division is slow, so only the first few results
  of a block are inverted, into slots after it.
- One that reads such a factor, f, has steps `(v[t] + f[a] * v[b] + f[c] * v[e]) * f[d]`.
"""

from collections import defaultdict

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydraulics.arrays import Table, indices, pytree, repeat, row, rows, widened

BLOCK, INVERTED = 8, 2  # steps in a block, and those of them that are inverted
ZERO, ONE, FIRST_INPUT = 0, 1, 2  # slots
FACTOR_OPERANDS = 5  # t, a, b, c and e

Product = tuple[int, int]  # a slot of f, and one of v
Step = tuple[int, ...]


@pytree
class Tape:
    steps: Table  # [block, operand, step]
    used: Table | None = None  # blocks, where the rest are padding

    @property
    def reads_factor(self) -> bool:
        return self.steps.shape[1] > FACTOR_OPERANDS


def _stride(reads_factor: bool) -> int:
    """Slots for each block."""
    return BLOCK if reads_factor else BLOCK + INVERTED


def _first_block(inputs: int, stride: int) -> int:
    return -(-(FIRST_INPUT + inputs) // stride) + 1


class TapeWriter:
    """Puts each step in the earliest block that has room for it."""

    def __init__(self, inputs: int, reads_factor: bool = False) -> None:
        self._reads_factor, self._stride = reads_factor, _stride(reads_factor)
        self._first = _first_block(inputs, self._stride)
        self._steps: dict[int, Step] = {}  # by slot
        self._taken: tuple[dict[int, int], ...] = defaultdict(int), defaultdict(int)  # from each end of a block
        self._next_with_room: tuple[dict[int, int], ...] = {}, {}  # for a plain step, and an inverted one

    def input(self, at: int) -> int:
        return FIRST_INPUT + at

    def sum(self, products: list[Product], scale: int = ONE, inverted: bool = False) -> int:
        """The slot of the sum of the products, scaled or inverted. Those that are ready first are added first."""
        plain = [product for product in products if product[0] == ONE]
        so_far = min(plain)[1] if plain else ZERO
        rest = sorted(products, key=(lambda product: product[1]) if self._reads_factor else max)
        if plain:
            rest.remove((ONE, so_far))
        if not rest and scale == ONE and not inverted:
            return so_far
        rest = [(ZERO, ZERO)] * (len(rest) % 2 if rest else 2) + rest
        for at in range(0, len(rest) - 2, 2):
            so_far = self._place((so_far, *rest[at], *rest[at + 1], ONE), False)
        return self._place((so_far, *rest[-2], *rest[-1], scale), inverted)

    def _place(self, step: Step, inverted: bool) -> int:
        latest, following = max(step[::2] if self._reads_factor else step), self._next_with_room[inverted]
        block = earliest = max(latest // self._stride + 1, self._first)
        while block in following:
            block = following[block]
        while earliest != block:  # shorten the way for later searches
            following[earliest], earliest = block, following[earliest]
        back, front = self._taken
        slot = block * self._stride + (front[block] if inverted else BLOCK - 1 - back[block])
        self._steps[slot] = step
        self._taken[inverted][block] += 1
        is_full = front[block] + back[block] == BLOCK
        if is_full:
            self._next_with_room[False][block] = block + 1
        if is_full or front[block] == INVERTED:
            self._next_with_room[True].setdefault(block, block + 1)
        return slot + BLOCK if inverted else slot

    def tape(self) -> Tape:
        block, place = np.divmod(np.fromiter(self._steps, int), self._stride)
        tape = np.full((block.max(initial=self._first - 1) + 1 - self._first, 6, BLOCK), ONE)
        tape[block - self._first, :, place] = np.reshape(list(self._steps.values()), (-1, 6))
        return Tape(indices(tape if self._reads_factor else tape[:, :FACTOR_OPERANDS].copy()))


def moved_slots(tape: Tape, places: np.ndarray, inputs: int) -> np.ndarray:
    """Each slot's new number, once the tape's inputs lie at these places among so many."""
    stride = _stride(tape.reads_factor)
    slots = np.arange(slot_count(tape, len(places)))
    slots[FIRST_INPUT:] += stride * (_first_block(inputs, stride) - _first_block(len(places), stride))
    slots[FIRST_INPUT : FIRST_INPUT + len(places)] = FIRST_INPUT + places
    return indices(slots)


def padded_tape(tape: Tape, blocks: int, slots: np.ndarray, factor_slots: np.ndarray) -> Tape:
    """With its slots renumbered, and with blocks that are never run."""
    steps = np.zeros((blocks, *tape.steps.shape[1:]), np.uint32)
    steps[: len(tape.steps), ::2] = slots[tape.steps[:, ::2]]
    steps[: len(tape.steps), 1::2] = factor_slots[tape.steps[:, 1::2]]
    return Tape(steps, indices(len(tape.steps)))


def slot_count(tape: Tape, inputs: int) -> int:
    stride = _stride(tape.reads_factor)
    return (_first_block(inputs, stride) + len(tape.steps)) * stride


def blank_slots(tape: Tape, inputs: int, lanes: int) -> Array:
    slots = slot_count(tape, inputs)
    return jnp.broadcast_to((jnp.arange(slots) == ONE).astype(float)[:, None], (slots, lanes))


def run_tape(tape: Tape, v: Array, inputs: list[Array], factor: Array | None = None) -> Array:
    """Every slot's value. `v` is blank, or an earlier result, which saves clearing it."""
    stride, lanes, at = _stride(factor is not None), v.shape[-1], FIRST_INPUT
    first = _first_block(sum(map(len, inputs)), stride)
    for part in inputs:
        v = lax.dynamic_update_slice_in_dim(v, widened(part, lanes), at, 0)
        at += len(part)

    # A block is written in the next round. Fused with its write, each of its gathers would go through a buffer.
    def written(i: Array | int, v: Array, values: Array) -> Array:
        start = (first - 1 + i) * stride
        v = lax.dynamic_update_slice_in_dim(v, values, start, 0, allow_negative_indices=False)
        if factor is None:
            v = lax.dynamic_update_slice_in_dim(
                v, 1 / values[:INVERTED], start + BLOCK, 0, allow_negative_indices=False
            )
        return v

    def block(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        v = written(i, *carry)
        f = v if factor is None else factor
        t, a, b, c, e, *scale = row(tape.steps, i)
        values = rows(v, t) + rows(f, a) * rows(v, b) + rows(f, c) * rows(v, e)
        return v, values * rows(f, *scale) if scale else values

    blocks = len(tape.steps) if tape.used is None else tape.used
    return written(blocks, *repeat(blocks, block, (v, jnp.zeros((BLOCK, lanes)))))
