"""Made-up field readings: a copy of a model that is wrong as real ones are, with hidden leaks and noisy loggers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from hydraulics.model import Model
from hydraulics.parameters import Parameters
from hydraulics.state import State
from networks.errors import ComputationError
from networks.graph import inlet_links, is_pipe, link_distances, node_distances, spread_out
from networks.model import Floats, Ints, Network
from networks.readings.table import Readings, Sensor
from networks.units import DAY

_STEP = 900
_MONDAY = datetime(2024, 1, 1)
_LEAK_SHARE = (0.05, 0.09)  # of the town's demand

# How far the town is from its model: half-widths of uniform errors, then standard deviations.
_ROUGHNESS, _DIAMETER, _BASE_DEMAND = 0.10, 0.05, 0.10
_DAILY_DEMAND, _HOURLY_DEMAND, _NODE_DEMAND = 0.02, 0.03, 0.02
_OFFSET_M, _NOISE_M, _FLOW_NOISE = 0.2, 0.02, 0.005


class Match(NamedTuple):
    reported: int  # its place among the reported leaks
    distance: float


@dataclass(frozen=True)
class Rehearsal:
    baseline: Readings  # a day without leaks
    readings: Readings  # the next day, with them
    pipes: Ints  # where the leaks are
    flows: Floats  # and their means

    def matches(self, network: Network, reported: Sequence[int]) -> list[Match | None]:
        """For each hidden leak. A reported pipe is matched to one of them at most."""
        apart = link_distances(network, self.pipes)[:, list(reported)]
        hidden, found = (each.tolist() for each in linear_sum_assignment(apart**0.5))
        match = {one: Match(other, float(apart[one, other])) for one, other in zip(hidden, found, strict=True)}
        return [match.get(at) for at in range(len(self.pipes))]


def rehearse(network: Network, leaks: int, loggers: int, seed: int) -> Rehearsal:
    """`network` repeats itself each day, as a generated town does."""
    rng = np.random.default_rng(seed)
    model = Model(replace(network, times=replace(network.times, duration=DAY, hydraulic_step=_STEP, report_step=_STEP)))
    town = _misstated(model.parameters, rng)
    first = _run(model, _on_some_day(town, rng))

    pipes = _leaking_pipes(network, leaks, rng)
    ends = np.column_stack([network.links.start[pipes], network.links.end[pipes]])
    along = rng.uniform(0.1, 0.9, leaks)
    wanted = rng.uniform(*_LEAK_SHARE, (leaks, 1)) * network.demands.base.sum() * np.column_stack([1 - along, along])
    coefficients = wanted / _drive(network, first, ends)
    emitter = np.asarray(town.emitter) + np.bincount(ends.ravel(), coefficients.ravel(), network.junction_count)
    levels = np.asarray(first.pressure)[-1, network.tanks.node]
    second = _run(model, _on_some_day(town, rng).replace(emitter=emitter, tank_level=levels))

    sensors = _sensors(network, loggers)
    offsets = np.array([rng.normal(0, _OFFSET_M) if sensor.kind == "pressure" else 0 for sensor in sensors])
    days = (_logged(run, day * DAY, sensors, offsets, rng) for day, run in enumerate((first, second)))
    return Rehearsal(next(days), next(days), pipes, (coefficients * _drive(network, second, ends)).sum(axis=1))


def _misstated(p: Parameters, rng: np.random.Generator) -> Parameters:
    spreads = {"roughness": _ROUGHNESS, "diameter": _DIAMETER, "demand_factor": _BASE_DEMAND}
    values = {name: np.asarray(getattr(p, name)) for name in spreads}
    return p.replace(
        **{name: each * rng.uniform(1 - spreads[name], 1 + spreads[name], each.shape) for name, each in values.items()}
    )


def _on_some_day(p: Parameters, rng: np.random.Generator) -> Parameters:
    by_node = rng.normal(1, _DAILY_DEMAND) * rng.normal(1, _NODE_DEMAND, p.demand_factor.shape)
    by_hour = rng.normal(1, _HOURLY_DEMAND, p.patterns.shape[1])
    return p.replace(demand_factor=np.asarray(p.demand_factor) * by_node, patterns=np.asarray(p.patterns) * by_hour)


def _run(model: Model, parameters: Parameters) -> State:
    run = model.simulate(parameters)
    if not np.asarray(run.converged).all():
        raise ComputationError("The made-up town could not be simulated. Try another --seed.")
    return run


def _drive(network: Network, run: State, nodes: Ints) -> Floats:
    """The day's mean flow from an emitter of unit coefficient at each node."""
    return (np.asarray(run.pressure)[:-1, nodes].clip(0) ** network.options.emitter_exponent).mean(axis=0)


def _leaking_pipes(network: Network, count: int, rng: np.random.Generator) -> Ints:
    links = network.links
    lengths = links.length * (is_pipe(network) & (np.maximum(links.start, links.end) < network.junction_count))
    return rng.choice(len(lengths), count, replace=False, p=lengths / lengths.sum())


def _sensors(network: Network, loggers: int) -> tuple[Sensor, ...]:
    """Each logger as far as can be from the others, a meter on each source and pump, and a level in each tank."""
    junctions = network.junction_count
    from_sources = node_distances(network, np.arange(junctions, len(network.node_ids))).min(axis=0)[:junctions]
    places = spread_out(network, np.arange(junctions), loggers, from_sources)
    return (
        *(Sensor("pressure", network.node_ids[at], at) for at in sorted(places)),
        *(Sensor("flow", network.link_ids[at], at) for at in inlet_links(network)),
        *(Sensor("level", network.node_ids[at], at) for at in network.tanks.node.tolist()),
    )


def _logged(run: State, begin: int, sensors: tuple[Sensor, ...], offsets: Floats, rng: np.random.Generator) -> Readings:
    pressure, flow = np.asarray(run.pressure)[:-1], np.asarray(run.flow)[:-1]
    exact = np.column_stack([(flow if sensor.kind == "flow" else pressure)[:, sensor.index] for sensor in sensors])
    is_flow = np.array([sensor.kind == "flow" for sensor in sensors])
    noisy = rng.normal(exact + offsets, np.where(is_flow, _FLOW_NOISE * np.abs(exact), _NOISE_M))
    values = np.where(is_flow, noisy.round(5), noisy.round(2))
    return Readings(sensors, begin + np.asarray(run.time, float)[:-1], values, _MONDAY)
