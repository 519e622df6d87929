"""Who neighbours whom, and how far apart things are along the pipes."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from networks.model import PRESSURE_VALVES, Bools, Floats, Ints, LinkKind, Network, NodeKind


def is_pipe(network: Network) -> Bools:
    """By link."""
    return network.links.kind <= LinkKind.PIPE


def valves_of(network: Network) -> Ints:
    return np.flatnonzero(network.links.kind > LinkKind.PUMP)


def pressure_valves(network: Network) -> Ints:
    return np.flatnonzero(np.isin(network.links.kind, PRESSURE_VALVES))


def junction_ends(network: Network, links: Ints | slice = slice(None)) -> tuple[Ints, Ints]:
    """Each link's start and end. One that is a tank or a reservoir gives way to the link's other end."""
    start, end, junctions = network.links.start[links], network.links.end[links], network.junction_count
    return np.where(start < junctions, start, end), np.where(end < junctions, end, start)


def length_at_junctions(network: Network, among: Bools) -> Floats:
    """By junction: the length of those of these links that meet there."""
    links = network.links
    lengths = np.bincount(np.r_[links.start, links.end], np.tile(links.length * among, 2), len(network.node_ids))
    return lengths[: network.junction_count].astype(float)


def symmetric_graph(count: int, start: Ints, end: Ints, weight: Floats) -> csr_array:
    """Of parallel edges, the lightest is kept. A weight of zero is stored, so csgraph takes it for an edge."""
    rows, columns, weights = np.r_[start, end], np.r_[end, start], np.r_[weight, weight]
    order = np.argsort(weights, kind="stable")
    keep = order[np.unique((rows * count + columns)[order], return_index=True)[1]]
    return csr_array((weights[keep], (rows[keep].astype(np.int32), columns[keep].astype(np.int32))), (count, count))


def adjacency(network: Network, through: Bools | None = None) -> csr_array:
    """[node, node] metres between neighbours, over all links or those marked. Pumps and valves have no length."""
    links, used = network.links, slice(None) if through is None else through
    return symmetric_graph(len(network.node_ids), links.start[used], links.end[used], links.length[used])


def components(network: Network, through: Bools | None = None) -> Ints:
    """A label for each node, shared by those that the marked links join. With `is_pipe`, the pressure zones."""
    return connected_components(adjacency(network, through), directed=False)[1].astype(np.int64)


def on_loops(network: Network) -> Bools:
    """By link. A path from one source to another is a loop too."""
    import networkx as nx  # it takes long to load, and few runs need it

    ends = np.minimum(np.c_[network.links.start, network.links.end], network.junction_count).tolist()
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(map(tuple, ends)))))
    return np.array([frozenset(pair) not in bridges for pair in ends])


def node_distances(network: Network, nodes: ArrayLike, limit: float = np.inf) -> Floats:
    """[given node, node] metres along the network; infinite where there is no way, or none within the limit."""
    return dijkstra(adjacency(network), indices=np.atleast_1d(np.asarray(nodes, dtype=np.int64)), limit=limit)


def link_distances(network: Network, links: ArrayLike) -> Floats:
    """[given link, link] metres from centre to centre along the network, as BattLeDIM measures a miss."""
    given = np.atleast_1d(np.asarray(links, dtype=np.int64))
    start, end, length = network.links.start, network.links.end, network.links.length
    reach = node_distances(network, np.r_[start[given], end[given]])
    reach = np.minimum(reach[: len(given)], reach[len(given) :])
    distances = np.minimum(reach[:, start], reach[:, end]) + (length[given, None] + length) / 2
    distances[np.arange(len(given)), given] = 0.0
    return distances


def spread_out(network: Network, nodes: Ints, count: int, reach: Floats | float = np.inf) -> list[int]:
    """Positions in `nodes`, each as far as can be from those before it. `reach` is its distance from any others."""
    if len(nodes) <= count:
        return list(range(len(nodes)))
    reach, chosen = np.full(len(nodes), reach), []
    for _ in range(count):
        chosen.append(at := int(reach.argmax()))
        reach = np.minimum(reach, node_distances(network, nodes[at], reach[at])[0, nodes])
        reach[at] = -1
    return chosen


def inlet_links(network: Network) -> list[int]:
    """Pumps, and the links at reservoirs: where a utility meters its water."""
    links, is_reservoir = network.links, network.nodes.kind == NodeKind.RESERVOIR
    return np.flatnonzero((links.kind == LinkKind.PUMP) | is_reservoir[links.start] | is_reservoir[links.end]).tolist()
