"""Pad a network's tables to one of a few sizes, so that networks of like size and make share their compiled code.

The junctions that are added lie between the real ones and the sources, and nothing reaches them. The links that are
added come last, are closed, and join the first node to itself. No tape reads either, so no answer changes.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from hydraulics.arrays import indices
from hydraulics.elements import NOUNS
from hydraulics.elimination import Plan
from hydraulics.incidence import Incidence
from hydraulics.layout import Layout
from hydraulics.parameters import Parameters
from hydraulics.scenario import Given
from hydraulics.state import State
from hydraulics.tape import ZERO, moved_slots, padded_tape
from networks.model import Times

MOST_PADDED = 20_000  # junctions. Past that, planning takes longer than compiling, and memory matters more.
FEWEST_JUNCTIONS, GROWTH = 76, math.sqrt(2)  # so that 1,000, 2,000 and other round counts lie far from a step
# For each junction, at least. A water network is nearly a tree, so these hold most, and they double for the others.
LINKS, FACTOR_BLOCKS, SUBSTITUTION_BLOCKS, FURTHER_LINKS = 1.25, 1.0, 0.5, 0.2
FEWEST_FURTHER_LINKS = 4  # at the sources, and at the regulators
# What an added element has, where that is not zero.
FILLS = {"diameter": 1.0, "status": -1}


@dataclass(frozen=True)
class Padding:
    junctions: int
    links: int
    all_junctions: int
    all_links: int

    @classmethod
    def of(cls, layout: Layout) -> Self:
        junctions = _step_for(layout.junctions, FEWEST_JUNCTIONS, GROWTH)
        return cls(
            layout.junctions, len(layout.start), junctions, _step_for(len(layout.start), LINKS * junctions, GROWTH)
        )

    def widened(self, field: str, values: Any, fill: float | None = None) -> Any:
        """Along its last axis, by the name of a field of `Parameters` or of `State`."""
        at, more = self._gap(field)
        if not more or values is None:
            return values
        values = np.asarray(values)
        added = np.full((*values.shape[:-1], more), FILLS.get(field, 0) if fill is None else fill, values.dtype)
        return np.concatenate([values[..., :at], added, values[..., at:]], -1)

    def narrowed(self, field: str, values: Any) -> Any:
        at, more = self._gap(field)
        if not more:
            return values
        numpy = jnp if isinstance(values, Tracer) else np
        values = numpy.asarray(values)
        return numpy.concatenate([values[..., :at], values[..., at + more :]], -1)

    def nodes(self, nodes: Any) -> np.ndarray:
        """Their new indices."""
        return indices(nodes + (nodes >= self.junctions) * (self.all_junctions - self.junctions))

    def parameters(self, p: Parameters) -> Parameters:
        return Parameters(**{name: self.widened(name, values) for name, values in vars(p).items()})

    def given(self, given: Given, own: Parameters, padded: Parameters) -> Given:
        """What is the model's `own` is taken from those that are `padded` already."""
        values = {
            name: getattr(padded, name) if values is getattr(own, name) else self.widened(name, values)
            for name, values in vars(given.parameters).items()
        }
        return replace(given, parameters=Parameters(**values), status=self.widened("status", given.status))

    def start(self, start: tuple[Any, ...] | None) -> Any:
        if start is None:
            return None
        head, flow, status, converged = start
        return self.widened("head", head), self.widened("flow", flow), self.widened("status", status, 0), converged

    def narrowed_state(self, state: State) -> State:
        fields = {name: self.narrowed(name, values) for name, values in vars(state).items() if self._gap(name)[1]}
        return replace(state, **jax.device_put(fields))

    def layout(self, layout: Layout) -> Layout:
        """For single solves, which do not depend on the length or the steps of a run."""
        devices, valves, rules, limits, times = (
            layout.devices,
            layout.regulators,
            layout.rules,
            layout.limits,
            layout.times,
        )
        n, m = self.all_junctions, self.all_links
        return replace(
            layout,
            start=_grown(self.nodes(layout.start), m),
            end=_grown(self.nodes(layout.end), m),
            is_pipe=_grown(layout.is_pipe, m),
            is_pump=_grown(layout.is_pump, m),
            is_device=_grown(layout.is_device, m),
            device=_grown(layout.device, m),
            is_closed=_grown(layout.is_closed, m, fill=True),
            base_demand=_grown(layout.base_demand, n, axis=1),
            demand_pattern=_grown(layout.demand_pattern, n, axis=1),
            plan=self._plan(layout.plan),
            at_junctions=_incidence(layout.at_junctions, FURTHER_LINKS * n, n),
            at_sources=_incidence(layout.at_sources, FEWEST_FURTHER_LINKS),
            devices=replace(devices, start=self.nodes(devices.start), end=self.nodes(devices.end)),
            regulators=replace(
                valves,
                pinned=self.nodes(valves.pinned),
                free=self.nodes(valves.free),
                at_pinned=_incidence(valves.at_pinned, FEWEST_FURTHER_LINKS),
            ),
            rules=rules and replace(rules, node=self.nodes(rules.node)),
            limits=replace(limits, setting=_grown(limits.setting, m, axis=1), is_powered=_grown(limits.is_powered, m)),
            times=Times(
                pattern_step=times.pattern_step,
                pattern_start=times.pattern_start,
                report_step=times.report_step,
                start_clock=times.start_clock,
            ),
        )

    def _plan(self, plan: Plan) -> Plan:
        n, junctions = self.all_junctions, np.arange(self.junctions)
        of_factor = moved_slots(plan.factor, np.r_[: self.links, self.all_links + junctions], self.all_links + n)
        own = moved_slots(plan.substitution, junctions, n)
        factor_blocks = _step_for(len(plan.factor.steps), FACTOR_BLOCKS * n)
        substitution_blocks = _step_for(len(plan.substitution.steps), SUBSTITUTION_BLOCKS * n)
        return Plan(
            padded_tape(plan.factor, factor_blocks, of_factor, of_factor),
            padded_tape(plan.substitution, substitution_blocks, own, of_factor),
            _grown(own[plan.heads], n, fill=ZERO),
        )

    def _gap(self, field: str) -> tuple[int, int]:
        """Where elements are added, and how many."""
        noun = NOUNS.get(field, "link")
        if noun in ("junction", "node"):
            return self.junctions, self.all_junctions - self.junctions
        return self.links, (self.all_links - self.links) * (noun == "link")


def _step_for(count: int, least: float, growth: float = 2.0) -> int:
    while least < count:
        least *= growth
    return math.ceil(least)


def _grown(table: np.ndarray, length: int, axis: int = 0, fill: Any = 0) -> np.ndarray:
    widths = [(0, (length - size) * (at == axis)) for at, size in enumerate(table.shape)]
    return np.pad(table, widths, constant_values=fill)


def _incidence(table: Incidence, least: float, nodes: int | None = None) -> Incidence:
    """What is added has a sign of zero."""
    nodes = table.link.shape[1] if nodes is None else nodes
    further = _step_for(len(table.extra_node), least) if nodes else 0
    return Incidence(
        *(_grown(each, nodes, axis=1) for each in (table.link, table.sign)),
        *(_grown(each, further) for each in (table.extra_node, table.extra_link, table.extra_sign)),
    )
