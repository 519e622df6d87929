"""From outflows at junctions to leaks on pipes."""

from typing import NamedTuple

import numpy as np

from inverse.findings import Leak
from networks.graph import is_pipe, node_distances
from networks.model import Floats, Ints, Network

LEAST_SHARE = 0.05  # of all the outflow; a smaller cluster is not called a leak
AREA_SHARE = 0.9  # of a cluster's flow, as the engine's area holds that much of the probability


class Cluster(NamedTuple):
    junctions: Ints  # the one that loses most first
    flow: float


def clusters(network: Network, flows: Floats) -> list[Cluster]:
    """Largest first. A junction joins its neighbour that loses most, since a leak along a pipe shows at both ends."""
    count, links = network.junction_count, network.links
    inner = is_pipe(network) & (links.start < count) & (links.end < count)
    rank = np.argsort(np.argsort(flows, kind="stable"))
    uphill = rank.copy()
    np.maximum.at(uphill, links.start[inner], rank[links.end[inner]])
    np.maximum.at(uphill, links.end[inner], rank[links.start[inner]])
    peak = np.argsort(rank)[uphill]
    while not np.array_equal(peak, peak[peak]):
        peak = peak[peak]
    leaking = np.argsort(-rank)[: np.count_nonzero(flows > 0)]
    groups = [leaking[peak[leaking] == top] for top in np.unique(peak[leaking])]
    found = sorted((Cluster(group, float(flows[group].sum())) for group in groups), key=lambda each: -each.flow)
    return [each for at, each in enumerate(found) if not at or each.flow >= LEAST_SHARE * flows[leaking].sum()]


def leak_of(network: Network, cluster: Cluster, flows: Floats, errors: Floats, jacobian: Floats, also: Ints) -> Leak:
    """The search area is the pipes at the junctions that lose nine tenths of the cluster's flow, and at `also`.

    `errors` is what the answer leaves unexplained, and `jacobian` [error, junction] its sensitivity to a demand.
    """
    node = int(cluster.junctions[0])
    held = np.searchsorted(np.cumsum(flows[cluster.junctions]), AREA_SHARE * cluster.flow) + 1
    pipe = _likeliest_pipe(network, node, flows, errors, jacobian)
    area = [pipe, *(at for junction in (*cluster.junctions[:held], *also) for at in _pipes_at(network, junction))]
    names = tuple(network.link_ids[at] for at in dict.fromkeys(area))
    return Leak(names[0], network.node_ids[node], cluster.flow, names)


def _pipes_at(network: Network, node: int) -> Ints:
    """Or the nearest, at a junction between valves and pumps."""
    links, pipes = network.links, np.flatnonzero(is_pipe(network))
    touching = pipes[(links.start[pipes] == node) | (links.end[pipes] == node)]
    if len(touching):
        return touching
    reach = node_distances(network, node)[0]
    return pipes[[np.minimum(reach[links.start[pipes]], reach[links.end[pipes]]).argmin()]]


def _likeliest_pipe(network: Network, node: int, flows: Floats, errors: Floats, jacobian: Floats) -> int:
    """The one whose far end leaks too; or else the one along which moving the leak would mend the fit most."""
    pipes, links = _pipes_at(network, node), network.links
    far = np.where(links.start[pipes] == node, links.end[pipes], links.start[pipes])
    far = np.where(far < network.junction_count, far, node)
    shared = np.where(far != node, flows[far], 0.0)
    if shared.max() > 0.01 * flows[node]:
        return int(pipes[shared.argmax()])
    own = jacobian[:, node] / np.maximum(np.linalg.norm(jacobian[:, node]), 1e-300)
    moves = jacobian[:, far] - jacobian[:, [node]]
    moves -= np.outer(own, own @ moves)  # the leak's size may change too
    gain = errors @ moves / np.maximum(np.linalg.norm(moves, axis=0), 1e-9 * np.linalg.norm(jacobian[:, node]) + 1e-300)
    return int(pipes[np.lexsort((links.length[pipes], gain))[-1]])
