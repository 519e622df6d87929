"""From a network to its loggers, and what they would do for a leak search."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inverse.effects import checked_sizes
from inverse.engine.sites import make_sites
from inverse.forward.linear import checked
from inverse.forward.snapshots import Snapshots, Solved, model_of, take_snapshots
from inverse.progress import Progress, between, silent
from inverse.tasks.place import published
from inverse.tasks.place.areas import Walk, expected_walk, make_spots, smallest_leaks
from inverse.tasks.place.information import most_informative
from inverse.tasks.place.outlook import Views, group_rows, make_outlook, mean_weights
from inverse.tasks.place.request import METHODS, PlacementRequest
from inverse.tasks.place.responses import leak_responses
from inverse.tasks.problem import USUAL_LEAK
from networks.demand import mean_demand
from networks.errors import InputError
from networks.graph import inlet_links, spread_out
from networks.model import Floats, Ints, Network
from networks.readings.table import Readings, Sensor
from networks.text import some
from networks.units import DAY, HOUR

STEP = 900  # between readings
WIDTH = 32  # sensors in one compiled call
LEAST_PRESSURE = 1.0  # metres, for a logger to read anything
MOST_POINTS = 40  # of the curve


@dataclass(frozen=True)
class TryingSettings:
    """How many places are tried."""

    most_derivatives: int = 3_000_000  # places × links, which bounds the memory
    fewest: int = 200  # however large the network
    most: int = 1000  # since neighbours then tell much the same


TRYING = TryingSettings()


@dataclass(frozen=True, eq=False)
class Placement:
    inlets: tuple[Sensor, ...]  # taken to be measured already
    added: tuple[Sensor, ...]  # the most useful first
    leak_flow: float
    walks: dict[int, Walk]  # by how many of those added are in place
    smallest_leak: Floats  # by link
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]
    published: dict[str, Any]  # a published method's scores and curve, ready for JSON


def place_loggers(
    network: Network,
    request: PlacementRequest,
    *,
    method: str = METHODS[0],
    leak_flow: float | None = None,
    baseline: bool = True,
    inlet_meters: bool = True,
    errors: Mapping[str, float] | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Placement:
    """The other arguments are those of `leakgrad.place`."""
    sizes, flow = checked_sizes(errors), leak_flow or USUAL_LEAK * mean_demand(network)
    progress("Solving a day of the model", 0.0)
    day = _model_day(network, inlet_meters)
    solved = checked(day.solve(day.model.parameters))
    inlets = tuple(sensor for sensor in _inlets(network) if inlet_meters and sensor not in request.kept)
    given = [*inlets, *request.kept]
    candidates, warnings = _usable(request, given, solved)
    notes, working = [], dict[str, Any]()
    if method == METHODS[0]:
        tried = _shortlist(network, candidates, request, solved)
        if len(tried) < len(candidates):
            share = f"{len(tried):,} of the {len(candidates):,}"
            notes.append(f"{share} possible places were tried, spread over the network.")
    else:
        tried, working = _published(method, day, solved, request, candidates, between(progress, 0.0, 0.9))

    progress("Taking the sensitivities", 0.1 if method == METHODS[0] else 0.9)
    groups, sensors = group_rows(day, solved.state), [*given, *tried]
    typical = np.array([group[len(group) // 2] for group in groups])
    outlook = make_outlook(day.rows(typical), solved.rows(typical), sensors, _views(groups, day.times, baseline), sizes)
    sites = make_sites(network, np.ones(len(network.link_ids)), _is_fed(network, solved))
    spots, added = make_spots(network, sites, flow), list(range(len(given), len(sensors)))
    if method == METHODS[0]:
        kinds = np.array([sensor.kind for sensor in sensors])
        shown = between(progress, 0.2, 0.9)
        added = most_informative(outlook, spots, range(len(given)), kinds, request.wanted, seed, shown)

    progress("Trying the loggers on many leaks", 0.92)
    white = outlook.whitened(outlook.cells(np.arange(len(groups)), np.r_[: len(given), added]).ravel())
    counts = np.arange(len(added) + 1)
    if len(added) > MOST_POINTS:
        counts = np.unique(np.r_[0, np.geomspace(1, len(added), MOST_POINTS).round()].astype(int))
    walks = {n: expected_walk(spots, white[: (len(given) + n) * len(groups)], seed) for n in counts.tolist()}
    if failed := int((~solved.state.converged).sum()):
        warnings.append(f"The hydraulics did not converge at {failed} of {len(day)} moments, which were left out.")
    chosen = tuple(sensors[at] for at in added)
    smallest = smallest_leaks(network, sites, white)
    return Placement(inlets, chosen, flow, walks, smallest, tuple(warnings), tuple(notes), working)


def _model_day(network: Network, are_levels_logged: bool) -> Snapshots:
    """Its sensors only give the compiled code its shape."""
    times = np.arange(0.0, DAY, STEP)
    readings = Readings((Sensor("pressure", network.node_ids[0], 0),), times, np.zeros((len(times), 1)))
    day = take_snapshots(model_of(network), readings)
    known = np.full(day.level_known.shape, are_levels_logged)
    return replace(day, sensors=day.sensors * WIDTH, measured=np.zeros((len(day), WIDTH)), level_known=known)


def _inlets(network: Network) -> list[Sensor]:
    """The flows from reservoirs and through pumps, and each tank's inflow, which its level gives."""
    flows = [Sensor("flow", network.link_ids[link], link) for link in inlet_links(network)]
    return flows + [Sensor("demand", network.node_ids[node], node) for node in network.tanks.node.tolist()]


def _is_fed(network: Network, solved: Solved) -> np.ndarray:
    return np.asarray(~solved.state.cut_off[solved.state.converged, : network.junction_count].all(0))


def _usable(request: PlacementRequest, given: Sequence[Sensor], solved: Solved) -> tuple[list[Sensor], list[str]]:
    """The wanted candidates with something to measure, and a warning of named places with nothing."""
    state = solved.rows(np.flatnonzero(solved.state.converged)).state
    is_live = {"pressure": ((state.pressure >= LEAST_PRESSURE) & ~state.cut_off).all(0), "flow": state.status.any(0)}
    taken = set(given)
    wanted = (each for each in request.candidates if request.wanted[each.kind])
    usable = [each for each in wanted if is_live[each.kind][each.index] and each not in taken]
    for kind, count in (request.wanted - Counter(each.kind for each in usable)).items():
        raise InputError(
            f"There are only {request.wanted[kind] - count} places for {request.wanted[kind]} more {kind} sensors: the "
            "others are measured already, closed, or without pressure for part of the day. Ask for fewer, or give more "
            "--candidates."
        )
    dead = [each.id for each in request.named if not is_live[each.kind][each.index]]
    return usable, [f"In the model there is no pressure or no flow at {some(dead)}, at least at times."] * bool(dead)


def _shortlist(
    network: Network, candidates: Sequence[Sensor], request: PlacementRequest, solved: Solved
) -> list[Sensor]:
    """Loggers far from each other, and meters on the pipes that carry most."""
    most = int(np.clip(TRYING.most_derivatives // len(network.link_ids), TRYING.fewest, TRYING.most))
    loggers, meters = ([each for each in candidates if each.kind == kind] for kind in ("pressure", "flow"))
    carried = np.abs(solved.state.flow[solved.state.converged]).mean(0)
    meters = sorted(meters, key=lambda each: -carried[each.index])[: max(most // 2, 2 * request.wanted["flow"])]
    nodes = np.array([each.index for each in loggers], np.int64)
    return [loggers[at] for at in spread_out(network, nodes, max(most, 2 * request.wanted["pressure"]))] + meters


def _published(
    method: str,
    day: Snapshots,
    solved: Solved,
    request: PlacementRequest,
    candidates: Sequence[Sensor],
    progress: Progress,
) -> tuple[list[Sensor], dict[str, Any]]:
    if not request.wanted["pressure"]:
        return [], {}
    kept = [each for each in request.kept if each.kind == "pressure"]
    loggers = kept + [each for each in candidates if each.kind == "pressure"]
    hours = np.flatnonzero((day.times % HOUR == 0) & solved.state.converged)
    if np.ptp(solved.state.head[hours], axis=0).max() < 1e-6:
        hours = hours[:1]
    nodes = np.array([each.index for each in loggers])
    responses = leak_responses(day.rows(hours), np.asarray(solved.state.flow)[hours], nodes, progress)
    ranking = published.rank(responses, request.wanted["pressure"], range(len(kept)))
    order = np.argsort(-ranking.scores, kind="stable")
    return [loggers[at] for at in ranking.choices[method]], {
        "ranking": [{"id": loggers[at].id, "score": float(ranking.scores[at])} for at in order],
        "correlation_curve": [{"candidates": count, "objective": least} for count, least in ranking.curve.items()],
        "levels_off_at": ranking.levels_off,
    }


def _views(groups: Sequence[Ints], times: Floats, has_baseline: bool) -> Views:
    """With a baseline of the day before, only the change from it is read, and so every lasting error cancels."""
    states, weights = np.arange(len(groups)), mean_weights(groups, len(times))
    if not has_baseline:
        return Views(states, weights, times, np.zeros(len(times), bool))
    return Views(states, np.c_[-weights, weights], np.r_[times, times + DAY], np.repeat([True, False], len(times)))
