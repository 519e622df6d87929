"""After a leak search: where one more logger, or which hydrant test, would best separate the leading candidates.

Each option is tried on made-up readings, with the leak drawn from the posterior. A new logger has no baseline, so
its zero and the model's lasting errors count against it in full.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from inverse.findings import Findings, Leak
from inverse.forward.sensors import LOGGER_KINDS
from inverse.forward.snapshots import Snapshots, Solved, model_of, take_snapshots
from inverse.tasks.place.areas import search_lengths
from inverse.tasks.place.outlook import Gain, Views, group_rows, make_outlook, mean_weights
from inverse.tasks.place.place import LEAST_PRESSURE
from networks.graph import junction_ends, node_distances, spread_out
from networks.model import Floats, Ints, Network
from networks.readings.table import Readings, Sensor
from networks.units import DAY

SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # of the way along a pipe
WORTHWHILE = 0.9  # of the present walk


@dataclass(frozen=True)
class HydrantSettings:
    """A test draws the largest flow that is safe."""

    flows: tuple[float, ...] = (0.02, 0.01, 0.005)  # m³/s, that a standpipe can give
    times: tuple[float, ...] = (0.0, 900.0, 1800.0, 2700.0)  # s, of its readings in one hour
    least_pressure: float = 14.0  # m, or 20 psi, as for a fire flow
    most_drop: float = 15.0  # m, beyond which customers would notice
    meter: float = 0.03  # the error of its flow, as a share


HYDRANT = HydrantSettings()


@dataclass(frozen=True)
class AdviceSettings:
    """What is tried, so that advice costs less than the search did."""

    rows: int = 96  # of the readings
    pipes: int = 150  # the likeliest candidates
    loggers: int = 48  # places for one more
    hydrants: int = 16  # each is a solve and a Jacobian
    jacobian_size: int = 2_000_000  # hydrants × sensors × links
    draws: int = 300  # made-up leaks, which fix a mean walk to a few per cent


ADVICE = AdviceSettings()


@dataclass(frozen=True)
class Advice:
    leak: int  # its place in the findings
    kind: Literal["logger", "hydrant"]
    node: str
    flow: float | None  # to draw from the hydrant, for an hour when demand is lowest
    expected_length: float  # of the search area then


def advise(network: Network, findings: Findings, baseline: Readings | None = None) -> tuple[Advice, ...]:
    """For each leak, the best logger and the best hydrant test, if they would cut its walk by a tenth or more."""
    doubtful = [at for at, leak in enumerate(findings.leaks) if len(leak.search_area) > 1 and _chances(network, leak)]
    if not doubtful:
        return ()
    logged = _Logged(network, findings, baseline)
    advice = []
    for at in doubtful:
        rivals = _Rivals(network, findings.leaks[at], findings.leaks[:at] + findings.leaks[at + 1 :])
        found = [*logged.logger(rivals), *logged.hydrant(rivals)]
        for share, kind, node, flow in sorted(found, key=lambda option: option[0]):
            if share <= WORTHWHILE:
                advice.append(Advice(at, kind, network.node_ids[node], flow, share * rivals.walk))
    return tuple(advice)


Option = tuple[float, Literal["logger", "hydrant"], int, float | None]  # the share of the walk left, and what to do


def _chances(network: Network, leak: Leak) -> dict[int, float]:
    likeliest = leak.candidates[: ADVICE.pipes]
    return {network.link_index[each.pipe]: each.probability for each in likeliest if each.probability}


class _Rivals:
    """The places where one leak may be: a few along each of its candidate pipes."""

    def __init__(self, network: Network, leak: Leak, others: Sequence[Leak]) -> None:
        links, chances = network.links, _chances(network, leak)
        pipes = np.array(list(chances))
        self.network, self.flow, self.length = network, leak.flow, links.length[pipes]
        self.chances = np.array(list(chances.values())) / sum(chances.values())
        self.walk = float(sum(links.length[network.link_index[pipe]] for pipe in leak.search_area))
        self.ends = np.array(junction_ends(network, pipes))
        self.others = [network.node_index[other.node] for other in others]

    def places(self, allowed: np.ndarray, count: int) -> Ints:
        """Junctions spread over the candidates and a little beyond them."""
        leading = np.unique(self.ends[:, np.cumsum(self.chances) - self.chances < 0.95])
        reach = node_distances(self.network, leading[:60]).min(0)[: len(allowed)]
        reach[leading] = 0
        near = np.flatnonzero(allowed)
        near = near[np.argsort(reach[near], kind="stable")[: max(count, len(leading) * 4 // 3)]]
        return near[spread_out(self.network, near, count)]

    def shares_left(self, gain: Gain) -> Floats:
        """By option, the expected search length as a share of the present one."""
        known, added = self._apart_from_others(gain)
        signatures = self._along_pipes(known)  # [cell, place]
        precision = np.square(signatures).sum(0) + self.flow**-2
        seen = signatures.reshape(len(signatures), -1, len(SHARES)).mean(2) @ self.chances * self.flow
        flows = (seen @ signatures + 1 / self.flow) / precision
        on_pipe = special.softmax((flows**2 * precision / 2).reshape(-1, len(SHARES)), axis=1)
        prior = (self.chances[:, None] * np.maximum(on_pipe, 1e-12)).ravel()
        rng = np.random.default_rng(0)
        truth = np.searchsorted(np.cumsum(prior), (np.arange(ADVICE.draws) + 0.5) / ADVICE.draws * prior.sum())
        true_flows = flows[truth] + rng.standard_normal(ADVICE.draws) / np.sqrt(precision[truth])
        noise, walks = rng.standard_normal((ADVICE.draws, added.shape[1])), []
        for new in map(self._along_pipes, added):
            total = precision + np.square(new).sum(0)
            pull = (new.T[truth] * true_flows[:, None] + noise) @ new + flows * precision
            log_odds = pull**2 / total / 2 - flows**2 * precision / 2 - np.log(total / precision) / 2
            chances = special.softmax(np.log(prior) + log_odds, axis=1).reshape(ADVICE.draws, -1, len(SHARES)).sum(2)
            walks.append(search_lengths(chances, self.length).mean())
        return np.array(walks) / search_lengths(self.chances[None], self.length)

    def _along_pipes(self, white: Floats) -> Floats:
        start, end = (white[:, junctions, None] for junctions in self.ends)
        return (start * (1 - SHARES) + end * SHARES).reshape(len(white), -1)

    def _apart_from_others(self, gain: Gain) -> Gain:
        """The other leaks' flows are known only as well as the readings so far give them."""
        if not self.others:
            return gain
        theirs = gain.known[:, self.others]
        mimic = np.linalg.lstsq(theirs, gain.known, rcond=1e-6)[0]
        return Gain(gain.known - theirs @ mimic, gain.added - gain.added[..., self.others] @ mimic)


class _Logged:
    """The readings that there are, as a few states of the network with the leaks that were found."""

    def __init__(self, network: Network, findings: Findings, baseline: Readings | None) -> None:
        model, outflow = model_of(network), np.zeros(len(network.node_ids))
        snapshots = take_snapshots(model, findings.readings, baseline, most_rows=ADVICE.rows, tank_flows=True)
        for leak in findings.leaks:
            outflow[network.node_index[leak.node]] += leak.flow
        leaking = snapshots.changed(extra_demand=snapshots.boundary.extra_demand + outflow[: network.junction_count])
        solved, periods = leaking.solve(snapshots.model.parameters), []
        for rows in (np.flatnonzero(snapshots.in_baseline == before) for before in (False, True)):
            if solved.state.converged[rows].any():
                periods.append([rows[group] for group in group_rows(leaking.rows(rows), solved.rows(rows).state)])
        typical = np.array([group[len(group) // 2] for group in periods[0]])
        self.states, self.solved = leaking.rows(typical), solved.rows(typical)
        self.sizes = findings.details.get("errors", {})
        self.views = Views(
            np.concatenate([np.arange(len(groups)) * len(typical) // len(groups) for groups in periods]),
            mean_weights([group for groups in periods for group in groups], len(snapshots)),
            snapshots.times,
            snapshots.in_baseline,
            max(len(findings.readings.times) / ADVICE.rows, 1.0),
        )
        state = self.solved.state
        is_live = (state.pressure >= LEAST_PRESSURE) & ~state.cut_off
        self.has_pressure = np.asarray(is_live.all(0)[: network.junction_count])

    def logger(self, rivals: _Rivals) -> Iterator[Option]:
        own, network, is_free = self.states.sensors, self.states.network, self.has_pressure.copy()
        is_free[[sensor.index for sensor in own if sensor.kind in LOGGER_KINDS]] = False
        if len(nodes := rivals.places(is_free, ADVICE.loggers)):
            sensors = [*own, *(Sensor("pressure", network.node_ids[node], node) for node in nodes.tolist())]
            outlook = make_outlook(self.states, self.solved, sensors, self.views, self.sizes)
            known = outlook.cells(np.arange(len(self.views.state)), np.arange(len(own))).ravel()
            options = outlook.cells(np.arange(len(self.states)), np.arange(len(own), len(sensors)))
            shares = rivals.shares_left(outlook.gain(known, options))
            yield float(shares.min()), "logger", int(nodes[shares.argmin()]), None

    def hydrant(self, rivals: _Rivals) -> Iterator[Option]:
        """Each test is one more state and one more view, a day after the readings."""
        sensors, count = self.states.sensors, len(self.states)
        each = len(sensors) * len(self.states.network.link_ids)
        most = int(np.clip(ADVICE.jacobian_size // each, 4, ADVICE.hydrants))
        night = int(self.solved.state.demand[:, : len(self.has_pressure)].sum(1).argmin())
        nodes, flows = self._safe_tests(night, rivals.places(self.has_pressure, most))
        if not len(nodes):
            return
        rows = np.r_[np.arange(count), np.full(len(nodes), night)]
        states, solved = self._drawing(rows, np.r_[np.zeros(count, int), nodes], np.r_[np.zeros(count), flows])
        views, tests, during = self.views, np.arange(len(nodes)), np.array(HYDRANT.times)
        weights = np.zeros((len(views.state) + len(nodes), len(views.times) + len(during)))
        weights[: len(views.state), : len(views.times)] = views.weights
        weights[len(views.state) :, len(views.times) :] = 1 / len(during)
        start = self.states.times[night] + DAY * ((views.times.max() - self.states.times[night]) // DAY + 1)
        times, before = np.r_[views.times, start + during], np.r_[views.in_baseline, during < 0]
        tested = Views(np.r_[views.state, count + tests], weights, times, before, views.readings_each)
        outlook = make_outlook(states, solved, sensors, tested, self.sizes)
        drawn = np.zeros((len(rows), len(sensors), 1))
        drawn[count:, :, 0] = outlook.jacobians["outflow"][count + tests, :, nodes] * flows[:, None] * HYDRANT.meter
        jacobians, kernels = {**outlook.jacobians, "drawn": drawn}, {**outlook.kernels, "drawn": np.eye(len(weights))}
        outlook = replace(outlook, jacobians=jacobians, kernels=kernels)
        known = outlook.cells(np.arange(len(views.state)), np.arange(len(sensors))).ravel()
        options = outlook.cells(len(views.state) + tests, np.arange(len(sensors))).T
        shares = rivals.shares_left(outlook.gain(known, options))
        best = int(shares.argmin())
        yield float(shares[best]), "hydrant", int(nodes[best]), float(flows[best])

    def _safe_tests(self, night: int, nodes: Ints) -> tuple[Ints, Floats]:
        """Those hydrants that can give one of the flows while every customer keeps enough pressure."""
        if not len(nodes):
            return nodes, np.zeros(0)
        tried, flows = np.repeat(nodes, len(HYDRANT.flows)), np.tile(HYDRANT.flows, len(nodes))
        state = self._drawing(np.full(len(tried), night), tried, flows)[1].state
        usual = self.solved.state.pressure[night]
        least = np.maximum(np.minimum(usual - 1, HYDRANT.least_pressure), usual - HYDRANT.most_drop)
        is_safe = (state.converged & ((state.pressure >= least) | state.cut_off).all(1)).reshape(len(nodes), -1)
        return nodes[is_safe.any(1)], np.array(HYDRANT.flows)[is_safe.argmax(1)][is_safe.any(1)]

    def _drawing(self, rows: Ints, nodes: Ints, flows: Floats) -> tuple[Snapshots, Solved]:
        states = self.states.rows(rows)
        extra = states.boundary.extra_demand.copy()
        extra[np.arange(len(rows)), nodes] += flows
        states = states.changed(extra_demand=extra)
        return states, states.solve(states.model.parameters, self.solved.rows(rows).state)
