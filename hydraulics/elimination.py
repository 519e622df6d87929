"""Plan the sparse solve once, in Python: the order of the junctions, and the tapes that factorise and substitute.

A pivot is the sum of what still joins its junction to its neighbours and to ground, and is never found by
subtraction. So it is exact even where a closed link and a wide open one differ by fifteen orders of magnitude.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from hydraulics.arrays import Table, indices, pytree, rows
from hydraulics.lanes import in_lanes
from hydraulics.shapes import ByJunction, ByLink
from hydraulics.tape import ONE, ZERO, Product, Tape, TapeWriter, blank_slots, run_tape, slot_count
from networks.model import Ints

Workspace = tuple[Array, Array]  # the slots of both tapes
Column = tuple[int, int, list[tuple[int, int, int]]]  # junction, 1 / pivot, and (neighbour, conductance, share) slots


@pytree
class Plan:
    factor: Tape  # a tape over the links' conductances and the junctions' conductances to ground
    substitution: Tape  # a tape over the junctions' inflows
    heads: Table  # the slots where it leaves the heads

    @property
    def junctions(self) -> int:
        return len(self.heads)


def blank_workspace(plan: Plan, links: int, lanes: int) -> Workspace:
    n = plan.junctions
    return blank_slots(plan.factor, links + n, lanes), blank_slots(plan.substitution, n, lanes)


def solve_in(
    space: Workspace, plan: Plan, conductance: ByLink, ground: ByJunction, inflow: ByJunction, sources: int = 0
) -> tuple[Array, Workspace]:
    """The junctions' heads at which `inflow` drains away, with the ground at zero, and then the sources' zeros."""
    factor = run_tape(plan.factor, space[0], [conductance, ground])
    substituted = run_tape(plan.substitution, space[1], [inflow], factor)
    return rows(substituted, jnp.pad(plan.heads, (0, sources), constant_values=ZERO)), (factor, substituted)


def heads_solver(plan: Plan, conductance: ByLink, ground: ByJunction) -> Callable[[ByJunction], ByJunction]:
    """The same for use outside a kernel, with one factor for every inflow. Derivatives do not pass."""
    like = jax.ShapeDtypeStruct((slot_count(plan.factor, len(conductance) + len(ground)), 1), float)
    factor = in_lanes(_factor, plan.factor, conductance, ground, like=like)
    return lambda inflow: in_lanes(_substituted, (plan.substitution, plan.heads), factor, inflow, like=inflow)


def _factor(tape: Tape, conductance: ByLink, ground: ByJunction) -> Array:
    lanes = max(conductance.shape[-1], ground.shape[-1])
    return run_tape(tape, blank_slots(tape, len(conductance) + len(ground), lanes), [conductance, ground])


def _substituted(tables: tuple[Tape, Table], factor: Array, inflow: ByJunction) -> ByJunction:
    (tape, heads), lanes = tables, max(factor.shape[-1], inflow.shape[-1])
    return rows(run_tape(tape, blank_slots(tape, len(inflow), lanes), [inflow], factor), heads)


def plan_elimination(junctions: int, start: Ints, end: Ints) -> Plan:
    factor = TapeWriter(inputs=len(start) + junctions)
    columns = _factorise(factor, junctions, start.tolist(), end.tolist())

    substitution = TapeWriter(inputs=junctions, reads_factor=True)
    handed: list[list[Product]] = [[(ONE, substitution.input(k))] for k in range(junctions)]
    slots = [ZERO] * junctions
    for k, _, entries in columns:
        slots[k] = substitution.sum(handed[k])
        for i, _, share in entries:
            handed[i].append((share, slots[k]))
    for k, per_pivot, entries in reversed(columns):
        slots[k] = substitution.sum([(ONE, slots[k]), *((joins, slots[i]) for i, joins, _ in entries)], per_pivot)
    return Plan(factor.tape(), substitution.tape(), indices(slots))


def _factorise(writer: TapeWriter, junctions: int, start: list[int], end: list[int]) -> list[Column]:
    ground: list[list[Product]] = [[(ONE, writer.input(len(start) + k))] for k in range(junctions)]
    between: dict[tuple[int, int], list[Product]] = defaultdict(list)
    for link, ends in enumerate(zip(start, end, strict=True)):
        i, j = sorted(ends)
        if i < junctions:
            (between[i, j] if j < junctions else ground[i]).append((ONE, writer.input(link)))

    columns = []
    for k, neighbours in _minimum_degree(junctions, list(between)):
        grounded = writer.sum(ground[k])
        joins = [writer.sum(between.pop((i, k) if i < k else (k, i))) for i in neighbours]
        per_pivot = writer.sum([(ONE, slot) for slot in (grounded, *joins)], inverted=True)
        entries = [(i, slot, writer.sum([(per_pivot, slot)])) for i, slot in zip(neighbours, joins, strict=True)]
        for at, (i, _, share) in enumerate(entries):
            ground[i].append((share, grounded))
            for j, slot, _ in entries[at + 1 :]:
                between[i, j].append((share, slot))
        columns.append((k, per_pivot, entries))
    return columns


def _minimum_degree(junctions: int, edges: list[tuple[int, int]]) -> list[tuple[int, list[int]]]:
    """Each junction as it is eliminated, with the neighbours that it has left. Ties go to the shallowest."""
    adjacent: list[set[int]] = [set() for _ in range(junctions)]
    for i, j in edges:
        adjacent[i].add(j)
        adjacent[j].add(i)
    depth, order = [0] * junctions, []
    heap = sorted((len(others), 0, i) for i, others in enumerate(adjacent))
    while heap:
        degree, level, k = heapq.heappop(heap)
        if level != depth[k] or degree != len(adjacent[k]):
            continue
        depth[k] = -1
        order.append((k, sorted(adjacent[k])))
        for i in adjacent[k]:
            adjacent[i] |= adjacent[k]
            adjacent[i] -= {i, k}
            depth[i] = max(depth[i], level + 1)
            heapq.heappush(heap, (len(adjacent[i]), depth[i], i))
    return order
