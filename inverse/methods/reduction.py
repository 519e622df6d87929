"""Cuts the genetic search's space, rule by rule (Sophocleous et al. 2016)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse.methods.day import PooledDay, open_hydrants
from inverse.methods.faults import modelled_open, valve_states
from inverse.methods.scenarios import Guess, GuessSimulator
from networks.graph import is_pipe, on_loops
from networks.model import Bools, Floats, Ints, LinkKind, Network


@dataclass(frozen=True, eq=False)
class Space:
    junctions: Ints
    valves: Ints  # links
    removed: tuple[dict[str, Any], ...]  # what each rule took out, by id


def reduce_space(day: PooledDay, valves: Ints, leak: float, shortest_pipe: float, least_response: float) -> Space:
    """A sensor responds when a `leak` of this flow, or turning a valve, moves it by `least_response` accuracies."""
    network, links = day.network, day.network.links
    every_node, every_link = np.arange(len(network.node_ids)), np.arange(len(network.link_ids))
    kinds = {kind: [s.index for s in day.readings.sensors if s.kind == kind] for kind in ("flow", "status")}
    loggers = [sensor.index for sensor in day.steps.sensors if sensor.kind != "flow"]
    tested = every_link[np.isin(every_link, kinds["status"]) & (links.kind != LinkKind.PUMP)]
    dead = dead_branches(network, loggers)
    long = is_pipe(network) & (links.length > shortest_pipe)
    on_long_pipes = np.r_[links.start[long], links.end[long]]
    rules: dict[str, tuple[Any, Any]] = {
        "monitored": (loggers, kinds["flow"]),
        "step-tested": (np.r_[links.start[tested], links.end[tested]], tested),
        "opened hydrant": (np.flatnonzero(open_hydrants(day.rows).any(axis=0)), []),
        "on a branch with no logger": (every_node[dead], every_link[dead[links.start] | dead[links.end]]),
        "on no loop": ([], every_link[~on_loops(network)]),
        f"on no pipe over {shortest_pipe:g} m": (np.setdiff1d(every_node, on_long_pipes), []),
    }
    space = Space(np.arange(network.junction_count), valves, ())
    for rule, (nodes, shut_out) in rules.items():
        space = _without(network, space, rule, nodes, shut_out)
    responses = np.abs(day.sensitivity[:, day.is_pressure] * leak) / day.accuracy[:, day.is_pressure, None]
    unfelt = np.flatnonzero(responses.max(axis=(0, 1), initial=0) < least_response)
    return _without(network, space, "barely felt", unfelt, space.valves[_turning(day, space.valves) < least_response])


def dead_branches(network: Network, loggers: list[int]) -> Bools:
    """By node: on a branch that leads to no logger and no source."""
    links = network.links
    kept = np.arange(len(network.node_ids)) >= network.junction_count
    kept[loggers] = True
    dead = np.zeros(len(kept), bool)
    while True:
        alive = ~dead[links.start] & ~dead[links.end]
        tips = (np.bincount(np.r_[links.start[alive], links.end[alive]], minlength=len(kept)) <= 1) & ~kept & ~dead
        if not tips.any():
            return dead
        dead |= tips


def _turning(day: PooledDay, valves: Ints) -> Floats:
    """By valve, the most accuracies by which turning it alone moves a sensor."""
    if not len(valves):
        return np.zeros(0)
    network = day.network

    def decode(is_open: Floats) -> Guess:
        none = np.zeros((len(is_open), network.junction_count))
        roughness = np.tile(network.links.roughness, (len(is_open), 1))
        return Guess(none, none, roughness, valve_states(network, valves, is_open))

    values = GuessSimulator(day, decode).values(np.abs(modelled_open(network, valves) - np.eye(len(valves))))
    return np.nan_to_num(np.abs(values - day.leak_free.values) / day.accuracy, nan=np.inf).max(axis=(1, 2))


def _without(network: Network, space: Space, rule: str, nodes: Any, links: Any) -> Space:
    out, shut = np.isin(space.junctions, nodes), np.isin(space.valves, links)
    removed = {
        "rule": rule,
        "junctions": [network.node_ids[at] for at in space.junctions[out]],
        "valves": [network.link_ids[at] for at in space.valves[shut]],
    }
    return Space(space.junctions[~out], space.valves[~shut], (*space.removed, removed))
