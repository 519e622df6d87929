"""The sensors' Jacobians to the model's inputs, about a point at which its errors are already fitted."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydraulics.parameters import Parameters
from inverse.forward.blocks import Blocks
from inverse.forward.inputs import Inputs, customer_outflows, level_ranges, main_patterns, throttles
from inverse.forward.logs import outflows_by_pressure
from inverse.forward.snapshots import Snapshots, Solved
from networks.errors import ComputationError
from networks.graph import is_pipe, valves_of
from networks.model import PRESSURE_VALVES, Floats, Ints, LinkKind
from networks.units import DAY, HOUR

FIELDS = ("extra_demand", "extra_loss", "valve_setting", "tank_level", "reservoir_head")


@dataclass(frozen=True, eq=False)
class Point:
    """Where the model is solved. `errors` are by the name of a quantity in `effects`, and what it lacks is zero."""

    errors: Mapping[str, Floats] = field(default_factory=dict)  # [element], or [row, element]
    outflow: Floats | float = 0.0  # [row, junction], of leaks
    scatter: Floats | None = None  # [row, junction]: the share by which demand is off at that one reading
    customers: tuple[int, ...] = ()  # the junctions of those that the model lacks
    patterns: Floats | None = None  # [pattern, period], in place of the model's


class SampleDemands(NamedTuple):
    """[sample, junction]."""

    mean: Floats
    scattering: Floats  # the root mean square, without the point's scatter
    by_pattern: Floats  # and by pattern, for those that carry the most
    by_zone: Floats  # [row, zone]


@dataclass(frozen=True, eq=False)
class Linearisation:
    snapshots: Snapshots  # with the point's demands, levels and leaks in their boundary
    parameters: Parameters
    point: Point
    solved: Solved
    blocks: Blocks

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.snapshots, self.parameters, self.point.customers)

    def with_customers(self, junctions: tuple[int, ...]) -> "Linearisation":
        """To try other customers on the same solve and Jacobians."""
        other = copy(self)
        vars(other).update(point=replace(self.point, customers=junctions), jacobians=self.jacobians)
        return other

    @cached_property
    def samples(self) -> Snapshots:
        return self.snapshots.rows(self.blocks.samples)

    @cached_property
    def solved_samples(self) -> Solved:
        return self.solved.rows(self.blocks.samples)

    @cached_property
    def residuals(self) -> Floats:
        """[row, sensor]; NaN where there is nothing to compare."""
        snapshots, state = self.snapshots, self.solved.state
        residuals = snapshots.measured - self.solved.values
        residuals[snapshots.voids(state)] = np.nan
        has_jacobian = self.solved_samples.state.converged[self.blocks.sample_of_row] & (self.blocks.of_row >= 0)
        residuals[~has_jacobian] = np.nan
        return residuals

    @cached_property
    def jacobians(self) -> dict[str, Floats]:
        """By field, [sample, sensor, element]. A throttle's setting stands for its loss."""
        found = self.samples.jacobians(self.parameters, FIELDS, self.solved_samples.state)
        is_throttle, valves = throttles(self.snapshots.network), valves_of(self.snapshots.network)
        logged = [link for link in self.snapshots.logged_valves if is_throttle[link]]
        found["logged_loss"] = found["extra_loss"][..., logged]
        found["extra_loss"][..., is_throttle] = found["valve_setting"][..., is_throttle[valves]]
        found["reservoir_head"] = found["reservoir_head"] / self.samples.reservoir_patterns[:, None]
        return found

    @cached_property
    def demands(self) -> SampleDemands:
        """Over all the rows of each sample, since a customer may draw quite otherwise at the sample's own moment."""
        (factor, base, patterns), mean = self.inputs.demands(), self.blocks.averaging
        junctions = factor.shape[1]
        largest = main_patterns(base, patterns)
        by_pattern = np.zeros((mean.shape[0], junctions, len(largest)))
        for at, pattern in enumerate(largest):
            by_pattern[..., at] = (mean * patterns[:, pattern]) @ factor * base[:, [pattern]].toarray().T
        demand = factor * (base @ patterns.T).T
        steady = demand if self.point.scatter is None else demand / (1 + self.point.scatter)
        means, by_zone = mean @ demand, demand @ self.snapshots.zones.members
        return SampleDemands(means, np.copysign(np.sqrt(mean @ steady**2), means), by_pattern, by_zone)

    @cached_property
    def _by_zone_demand(self) -> Floats:
        jacobian = self.jacobians["extra_demand"]
        drawn = (jacobian * self.demands.mean[:, None]).reshape(-1, jacobian.shape[2])
        return (drawn @ self.snapshots.zones.members).reshape(*jacobian.shape[:2], -1)

    @cached_property
    def by_local_demand(self) -> Floats:
        """[sample, sensor, junction]. Where meters give a zone's demand, what one junction draws the others do not.

        So the meters alone tell how far a zone's demand wanders, and the loggers alone how it moves about.
        """
        zones, is_driven = self.snapshots.zones, self.snapshots.is_driven
        if not is_driven.any():
            return self.jacobians["extra_demand"]
        totals = self.demands.mean @ zones.members
        per_flow = np.divide(is_driven, totals, out=np.zeros(totals.shape), where=totals > 0)
        shared = self._by_zone_demand * per_flow[:, None]
        return self.jacobians["extra_demand"] - shared[..., zones.of_junction]

    @cached_property
    def pace(self) -> Floats:
        """By row: how fast the logarithm of all demand usually rises at that time of day, for each hour."""
        clock = self.snapshots.times % DAY / HOUR
        hours, of_row = np.unique(clock.astype(np.int64), return_inverse=True)
        usual = np.bincount(of_row, np.log(self.demands.by_zone.sum(1).clip(min=1e-9))) / np.bincount(of_row)
        after, before = (np.interp(clock + lag, hours + 0.5, usual, period=24) for lag in (0.5, -0.5))
        return (after - before).clip(-2, 2)

    @property
    def by_customer(self) -> Floats:
        """[sample, sensor, customer]."""
        return self.jacobians["extra_demand"] @ customer_outflows(self.snapshots, self.point.customers)

    @cached_property
    def by_pressure(self) -> Floats:
        """[row, zone]: what the solve adds to the outflows that it is given, as emitters do."""
        return outflows_by_pressure(self.inputs, self.solved.state)

    @cached_property
    def orifice(self) -> Floats:
        """[row, junction]: a leak's flow as a share of its mean over the readings."""
        root = pressure_roots(self.solved, slice(self.snapshots.network.junction_count))
        return root / np.maximum(root[~self.snapshots.in_baseline].mean(0), 0.1)

    @cached_property
    def factors(self) -> dict[str, tuple[Floats, Floats]]:
        """For the sources with an element for each link or junction: a Jacobian, and weights [sample, element]."""
        network, by_demand = self.snapshots.network, self.jacobians["extra_demand"]
        loss = self._losses * is_pipe(network)
        is_own = throttles(network) & np.isnan(self.samples.boundary.setting)
        loss = np.where(is_own, np.asarray(self.parameters.setting), loss)
        return {
            "resistance": (self.jacobians["extra_loss"], loss),
            "base": (self.by_local_demand, self.demands.mean),
            "outflow": (by_demand, self.orifice[self.blocks.samples]),
        }

    @cached_property
    def narrow_jacobians(self) -> dict[str, Floats]:
        """For the other sources of error, [sample, sensor, element]."""
        network, by, by_pattern = self.snapshots.network, self.jacobians, self.demands.by_pattern
        pumps = network.links.kind == LinkKind.PUMP
        holds = np.isin(network.links.kind[valves_of(network)], PRESSURE_VALVES)
        gain = -self._losses[:, pumps] / (1 - np.asarray(self.parameters.pump_wear)[pumps])
        return {
            "wear": by["extra_loss"][..., pumps] * gain[:, None],
            "held": np.concatenate([by["valve_setting"][..., holds], by["reservoir_head"]], axis=2),
            "demand": self._by_zone_demand,
            "pattern": self.by_local_demand @ by_pattern,
            "level": by["tank_level"] * level_ranges(network),
        }

    @cached_property
    def scatter_products(self) -> Floats:
        """[sample, sensor, sensor]: the covariance that a unit scatter of each junction's demand gives."""
        weighed = map(np.multiply, self.by_local_demand, self.demands.scattering)
        return np.stack([jacobian @ jacobian.T for jacobian in weighed])

    @cached_property
    def _losses(self) -> Floats:
        """[sample, link]: the mean over its rows. The Jacobian to a loss changes far less than the loss does."""
        links, state = self.snapshots.network.links, self.solved.state
        is_fed = ~state.cut_off[:, links.start] & ~state.cut_off[:, links.end] & (state.status != 0)
        losses = np.where(is_fed & state.converged[:, None], state.head[:, links.start] - state.head[:, links.end], 0.0)
        mean = self.blocks.averaging
        return mean @ losses / np.maximum(mean @ state.converged, 1e-9)[:, None]


def pressure_roots(solved: Solved, junctions: Ints | slice) -> Floats:
    """[row, junction]: what a leak's flow is in proportion to."""
    state = solved.state
    is_fed = ~state.cut_off[:, junctions] & state.converged[:, None]
    return is_fed * np.sqrt(np.clip(state.pressure[:, junctions], 1.0, 1e3))


def checked(solved: Solved) -> Solved:
    """A few rows that fail to converge are left out. Many cannot be."""
    if (failed := ~solved.state.converged).mean() > 0.5:
        raise ComputationError(
            f"The hydraulics did not converge at {failed.sum()} of {len(failed)} moments of the readings. "
            "Check that the model simulates, and that the levels, states and demands in the readings fit it."
        )
    return solved
