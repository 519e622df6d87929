"""Networks made to the papers' descriptions, where their own are not at hand."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from benchmarks.public import public_network
from networks.builder import NetworkBuilder
from networks.graph import symmetric_graph
from networks.inp.reader import read_inp
from networks.model import Floats, Ints, Network
from networks.units import FOOT

DAILY = np.array([0.38, 0.32, 0.29, 0.28, 0.31, 0.45, 0.74, 1, 0.97, 0.86, 0.8, 0.78,
                  0.82, 0.8, 0.72, 0.68, 0.7, 0.79, 0.9, 0.93, 0.83, 0.69, 0.57, 0.46])  # fmt: skip
DISTRICT_JUNCTIONS, DISTRICT_VALVES, DISTRICT_LENGTH = 460, 104, 14_280
RIG_TAPS = "N1", "N2", "N3", "N7", "N8", "N9", "N10", "N11"
RIG_FITTINGS = 11.0  # each pipe's loss coefficient, which gives about the paper's 8.6 m of minor loss on one path


def apulian() -> Network:
    """23 junctions at one elevation, 34 pipes and one reservoir. At about 20 m, a k of 10 loses 15% of the inflow."""
    rng = np.random.default_rng(0)
    points, edges = _grid(4, 6, 450, rng)
    edges = np.delete(edges, [0, 7, 17, 29], axis=0)
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    peak = np.r_[0, rng.uniform(0.5, 1.5, 23)]
    peak *= 0.255 / DAILY.mean() / peak.sum()
    diameters = np.maximum(np.ceil(np.sqrt(4 * _carried(edges, lengths, peak) / np.pi / 1.4) / 0.05) * 0.05, 0.15)
    names = ["24", *map(str, range(1, 24))]
    builder = NetworkBuilder(title="A stand-in for the Apulian network").set_pattern("daily", DAILY)
    builder.set_times(duration=23 * 3600).add_reservoir(names[0], 36.0, at=tuple(points[0]))
    for name, demand, point in zip(names[1:], peak[1:], points[1:], strict=True):
        builder.add_junction(name, 10.0, demand, pattern="daily", at=tuple(point))
    for at, (start, end) in enumerate(edges):
        builder.add_pipe(f"P{at + 1}", names[start], names[end], lengths[at], diameters[at], 110)
    return builder.build()


def anytown() -> Network:
    """The variant in the epyt wheel, brought back to 16 junctions and about 400 L/s.

    Its three added junctions go. Its pipes of 600 ft become 6,000 ft, as most are in the wheel's anytown-exeter.inp.
    """
    network = read_inp(public_network("Anytown.inp"))
    builder = NetworkBuilder(network).set_pattern("1", [1.0]).set_times(duration=0)
    for link in np.flatnonzero(np.isclose(network.links.length, 600 * FOOT)):
        builder.set_link(network.link_ids[link], length=6000 * FOOT)
    return builder.remove_node("55").remove_node("75").remove_node("115").build()


def rig(is_ring: bool = False) -> Network:
    """10.3 by 3.7 m, in six loops of 16 mm pipe, fed at a corner by a pump of 52 m and 5 L/s at most.

    Eight of its twelve junctions have a tap, each drawing 0.15 L/s. With `is_ring`, the inner pipes carry nothing.
    """
    builder = NetworkBuilder(title="A stand-in for the rig of Nasirian et al.").set_times(duration=0)
    for at in range(12):
        builder.add_junction(f"N{at}", 0, 1.5e-4 * (f"N{at}" in RIG_TAPS), at=(at % 4 * 10.3 / 3, at // 4 * 3.7 / 2))
    for start, end in [(at, at + 1) for at in range(12) if at % 4 < 3] + [(at, at + 4) for at in range(8)]:
        is_shut = is_ring and bool({start, end} & {5, 6}) and start not in (1, 2)  # those two only keep the middle wet
        values = {"minor_loss": RIG_FITTINGS, "status": "closed" if is_shut else "open"}
        length = 10.3 / 3 if end == start + 1 else 3.7 / 2
        builder.add_pipe(f"P{start}-{end}", f"N{start}", f"N{end}", length, 0.016, 130, **values)
    return builder.add_reservoir("sump", 0, at=(-1, 0)).add_pump("pump", "sump", "N0", curve=[(0.0025, 39)]).build()


def district() -> Network:
    """460 junctions, 389 pipes of 14.28 km, 104 valves, all open, and one reservoir, under Darcy–Weisbach.

    Looped streets, whose corners are the first 49 junctions, carry many short dead ends.
    """
    rng = np.random.default_rng(0)
    corners, streets = _grid(7, 7, 105, rng)
    streets = np.delete(streets, [15, 33, 66], axis=0)
    points = [*corners, corners[0] - [60, 60]]
    links = [(49, 0, 0.2, False)]  # start, end, diameter, is a valve
    has_valve = rng.permutation(len(streets)) < 42
    for (start, end), valved in zip(streets.tolist(), has_valve, strict=True):
        is_main = start // 7 == end // 7 == 0 or start % 7 == end % 7 == 0
        stops = [start, *range(len(points), len(points) + 1 + valved), end]
        points += [corners[start] + share * (corners[end] - corners[start]) for share in (0.5, 0.52)[: 1 + valved]]
        links += [
            (*stops[at : at + 2], 0.15 if is_main else 0.1, bool(valved and at == 1)) for at in range(len(stops) - 1)
        ]
    looped, valves = len(points), has_valve.sum()
    while len(points) <= DISTRICT_JUNCTIONS:
        node, turn = int(rng.choice(np.delete(np.arange(looped), 49))), rng.uniform(0, 2 * np.pi)
        for at in range(min(rng.integers(2, 6), DISTRICT_JUNCTIONS + 1 - len(points))):
            is_valve = at == 0 and valves < DISTRICT_VALVES
            points.append(
                points[node] + (2 if is_valve else rng.uniform(12, 30)) * np.array([np.cos(turn), np.sin(turn)])
            )
            links.append((node, len(points) - 1, 0.08, is_valve))
            node, valves, turn = len(points) - 1, valves + is_valve, turn + rng.normal(0, 0.4)
    return _district_network(np.array(points), links, rng)


def _district_network(points: Floats, links: list[tuple[int, int, float, bool]], rng: np.random.Generator) -> Network:
    lengths = np.array([np.linalg.norm(points[start] - points[end]) * (not valve) for start, end, _, valve in links])
    names = [*(f"J{at}" for at in range(49)), "R", *(f"J{at}" for at in range(49, DISTRICT_JUNCTIONS))]
    demands = np.insert(rng.dirichlet(np.full(DISTRICT_JUNCTIONS, 3.0)) * 7.2e-3, 49, 0)
    builder = NetworkBuilder(title="A stand-in for the district of Sophocleous et al.").set_options(headloss="D-W")
    builder.set_pattern("daily", np.repeat(DAILY, 4)).set_times(duration=95 * 900, pattern_step=900, report_step=900)
    for name, point, demand in zip(names, points, demands, strict=True):
        if name == "R":
            builder.add_reservoir(name, 60.0, at=tuple(point))
        else:
            builder.add_junction(name, 27 - point.sum() / 300, demand, pattern="daily", at=tuple(point))
    for at, (start, end, diameter, is_valve) in enumerate(links):
        if is_valve:
            builder.add_valve(f"V{at}", names[start], names[end], "TCV", diameter, setting=0.2)
        else:
            length = lengths[at] * DISTRICT_LENGTH / lengths.sum()
            builder.add_pipe(f"P{at}", names[start], names[end], length, diameter, 2e-3)
    return builder.build()


def _grid(rows: int, columns: int, block: float, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Corners, a little out of line, and the streets between them."""
    index = np.arange(rows * columns).reshape(rows, columns)
    points = np.c_[index.ravel() % columns, index.ravel() // columns] + rng.uniform(-0.2, 0.2, (index.size, 2))
    across, up = np.c_[index[:, :-1].ravel(), index[:, 1:].ravel()], np.c_[index[:-1].ravel(), index[1:].ravel()]
    return block * points, np.r_[across, up]


def _carried(edges: Ints, lengths: Floats, demands: Floats) -> Floats:
    """By edge, if all water took the shortest way from node 0."""
    graph = symmetric_graph(len(demands), edges[:, 0], edges[:, 1], lengths)
    reach, parents = dijkstra(graph, indices=0, return_predecessors=True)
    beyond = demands.copy()
    for node in np.argsort(-reach)[:-1]:
        beyond[parents[node]] += beyond[node]
    start, end = edges.T
    return np.where(parents[end] == start, beyond[end], 0) + np.where(parents[start] == end, beyond[start], 0)
