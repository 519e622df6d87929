"""Every node's pressure with a leak at the middle of each pipe in turn, solved in full for each hour of a day."""

import logging
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from hydraulics.kept import kept_jit
from hydraulics.model import Model
from inverse.forward.boundary import AS_MODELLED, Boundary
from inverse.forward.compiled import solve_row
from inverse.forward.snapshots import Snapshots
from inverse.progress import Progress
from inverse.tasks.place.published import PressureFalls
from networks.builder import NetworkBuilder
from networks.errors import ComputationError, InputError
from networks.graph import is_pipe
from networks.model import Floats, Ints, Network

FACTORS = (0.5, 1.0, 2.0)  # of the pipe's mean flow without a leak
LANES = 32  # leaks in one compiled call
MOST_RESPONSES = 100_000_000  # leaks × nodes
SLOW = 1e9  # solves × links, which take several minutes


def leak_responses(hours: Snapshots, flow: Floats, nodes: Ints, progress: Progress) -> PressureFalls:
    """`flow` is [hour, link] without a leak. Tanks keep the levels that they have without one."""
    network = hours.network
    pipes = np.flatnonzero(is_pipe(network) & flow.any(0))
    _check_size(len(pipes) * len(FACTORS), len(hours), len(nodes), len(network.link_ids))
    model = Model(halved := with_midpoints(network, pipes))
    middles = np.arange(network.junction_count, halved.junction_count)
    rows = [_on_halves(Boundary(*row), network, halved) for row in zip(*hours.boundary, strict=True)]
    cold = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (LANES, *leaf.shape)), model.cold_start)
    bases = [jax.device_get(_solve(model, row, np.zeros(LANES, int), np.zeros(LANES), cold)) for row in rows]
    pressure = np.array([base.pressure[0] for base in bases])
    drawn = np.maximum(pressure[:, middles].mean(0), 1.0) ** network.options.emitter_exponent
    sizes = np.outer(np.abs(flow[:, pipes]).mean(0) / drawn, FACTORS).ravel()
    places = np.repeat(middles, len(FACTORS))

    sums, daily = np.zeros((2, len(hours), len(nodes))), []
    for first in range(0, len(sizes), LANES):
        progress("Solving a leak in each pipe", first / len(sizes))
        leaks = np.arange(first, first + LANES).clip(max=len(sizes) - 1)
        state, falls = bases[0], []
        for row, base in zip(rows, pressure[:, nodes], strict=True):
            state = _solve(model, row, places[leaks], sizes[leaks], state)
            fall = 100 * (1 - np.asarray(state.pressure)[:, nodes] / np.where(base > 0, base, np.inf)) * (base > 0)
            falls.append(np.where(np.asarray(state.converged)[:, None], fall, np.nan)[: len(sizes) - first])
        solved = np.array(falls)[:, np.isfinite(falls).all((0, 2))]
        sums += solved.sum(1), np.square(solved).sum(1)
        daily.append(solved.mean(0))
    if (count := sum(map(len, daily))) < max(len(sizes) / 2, 1):
        raise ComputationError(
            "The hydraulics did not converge with most of the trial leaks. Use --method information."
        )
    mean, square = sums / count
    return PressureFalls(mean, np.maximum(square - mean**2, 0), np.concatenate(daily))


def with_midpoints(network: Network, pipes: Ints) -> Network:
    """Each pipe is cut in two at a new junction. These follow the network's own, in the pipes' order."""
    builder, links, nodes = NetworkBuilder(replace(network, source=None)), network.links, network.nodes
    stem = "half"
    while any(name.startswith(stem) for name in network.node_ids + network.link_ids):
        stem = f"_{stem}"
    for pipe in pipes.tolist():
        name, ends = f"{stem}{pipe}", np.array([links.start[pipe], links.end[pipe]])
        ground = ends[ends < network.junction_count] if ends.min() < network.junction_count else ends
        half = {"length": links.length[pipe] / 2, "minor_loss": links.minor_loss[pipe] / 2}
        builder.add_junction(name, nodes.elevation[ground].mean()).set_link(links.ids[pipe], end=name, **half)
        builder.add_pipe(
            name,
            name,
            nodes.ids[ends[1]],
            diameter=links.diameter[pipe],
            roughness=links.roughness[pipe],
            leak_area=links.leak_area[pipe],
            leak_expansion=links.leak_expansion[pipe],
            **half,
        )
    return builder.build()


def _on_halves(row: Boundary, network: Network, halved: Network) -> Boundary:
    status: np.ndarray
    status, more = np.full(len(halved.link_ids), AS_MODELLED, np.int32), halved.junction_count - network.junction_count
    own, setting = [halved.link_index[name] for name in network.link_ids], np.full(len(status), np.nan)
    status[own], setting[own] = row.status, row.setting
    factor, extra = np.r_[row.demand_factor, np.ones(more)], np.r_[row.extra_demand, np.zeros(more)]
    return row._replace(status=status, demand_factor=factor, extra_demand=extra, setting=setting)


@kept_jit
def _solve(model: Model, row: Boundary, places: Ints, sizes: Floats, start: Any) -> Any:
    def one(place: Any, size: Any, start: Any) -> Any:
        p = model.parameters
        return solve_row(model, np.zeros(0, int), p.replace(emitter=p.emitter.at[place].add(size)), row, start)[1]

    return jax.vmap(one)(places, sizes, start)


def _check_size(leaks: int, hours: int, nodes: int, links: int) -> None:
    if not leaks:
        raise InputError("No water flows in this model, so the published methods can size no leak. Give it demands.")
    if leaks * nodes > MOST_RESPONSES:
        raise InputError(
            f"The published methods would need {leaks:,} leaks at {nodes:,} nodes here, which is too many to hold. "
            "Give fewer --candidates, or use --method information."
        )
    if leaks * hours * links > SLOW:
        logging.getLogger("leakgrad").warning(
            f"This method solves the network {leaks * hours:,} times, which will take long. information is faster."
        )
