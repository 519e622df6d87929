"""From a posterior over sites to what a crew is told."""

from dataclasses import replace

import numpy as np

from inverse.engine.sites import Sites
from inverse.findings import Candidate, Leak
from inverse.forward.snapshots import Snapshots
from inverse.hypotheses.posterior import Posterior
from networks.graph import link_distances
from networks.model import Bools, Floats, Ints, Network
from networks.parts import edge_junctions

COVERAGE = 0.9  # the probability that a search area holds
CLEARLY_SEEN = 4.0  # standard deviations of a flow, which allows for the many places that are searched
MOST_CANDIDATES = 50  # pipes, unless the area has more
REACH = 300.0  # metres along the pipes, within which a crew will come upon a leak
ON_IT = 0.5  # how much more it is worth to name the very pipe than a near one


def by_pipe(network: Network, sites: Sites, posterior: Posterior) -> Floats:
    """By link: the probability that it holds this leak."""
    return np.bincount(sites.pipe, posterior.sites, len(network.link_ids)).astype(float)


def search_area(probability: Floats, length: Floats, coverage: float = COVERAGE) -> Ints:
    """The shortest pipes that hold the leak with this probability, likeliest first.

    Pipes are taken by their probability for each metre. The last few are then swapped or dropped, if that is shorter.
    """
    order = np.flatnonzero(probability > 0)
    order = order[np.argsort(-probability[order] / length[order], kind="stable")]
    count = min(int(np.searchsorted(np.cumsum(probability[order]), coverage)) + 1, len(order))
    area, rest = order[: count - 1].tolist(), order[count - 1 :]
    enough = rest[probability[rest] >= min(coverage - probability[area].sum(), probability[rest[0]])]
    area.append(enough[length[enough].argmin()])
    for pipe in area[-2::-1]:
        if probability[area].sum() - probability[pipe] >= coverage and probability[pipe] < probability.max():
            area.remove(pipe)
    return np.array(sorted(area, key=lambda pipe: -probability[pipe]))


def within_reach(network: Network, pipes: Ints) -> tuple[Bools, Floats]:
    """[given pipe, link]: whether a visit to one finds a leak on the other, and how far apart their centres are."""
    distances, length = link_distances(network, pipes), network.links.length
    return distances <= np.maximum(REACH, (length[pipes, None] + length) / 2 + 1e-6), distances


def starting_pipe(network: Network, pipes: Ints, probability: Floats, area: Ints) -> int:
    """Of the area, the pipe with the best chance that the leak is on it or near it. `probability` is that of `pipes`.

    The likeliest pipe is often just a long one at the area's edge.
    """
    is_near = within_reach(network, pipes)[0][:, pipes]
    return int(pipes[((is_near @ probability + ON_IT * probability) * np.isin(pipes, area)).argmax()])


def describe(network: Network, sites: Sites, posterior: Posterior, exists: float, *, central: bool = False) -> Leak:
    """It names the likeliest pipe, or with `central` the best one to start from."""
    probability, ids = by_pipe(network, sites, posterior), network.link_ids
    area = search_area(probability, network.links.length)
    likeliest = np.argsort(-probability)[: max(MOST_CANDIDATES, len(area))]
    ranked = [pipe for pipe in likeliest if probability[pipe] >= 1e-3 or pipe in area]
    leading = np.array(ranked[:MOST_CANDIDATES])
    named = starting_pipe(network, leading, probability[leading], area) if central else area[0]
    own = sites.pipe == named
    site = np.flatnonzero(own)[0]
    is_near_end = np.average(sites.share[own], weights=posterior.sites[own]) > 0.5
    return Leak(
        pipe=ids[named],
        node=network.node_ids[(sites.end if is_near_end else sites.start)[site]],
        flow=posterior.flow_quantile(0.5),
        search_area=tuple(ids[pipe] for pipe in area),
        flow_90=(posterior.flow_quantile(0.05), posterior.flow_quantile(0.95)),
        probability=exists,
        candidates=tuple(Candidate(ids[pipe], float(probability[pipe])) for pipe in ranked),
    )


def within_inflows(leaks: list[Leak], snapshots: Snapshots) -> list[Leak]:
    """The leaks of a metered zone lose no more together than its meters bring in, less its metered customers."""
    zones, rows = snapshots.zones, ~snapshots.in_baseline
    least = np.zeros(snapshots.network.junction_count)
    least[edge_junctions(snapshots.network)] = -np.inf  # what enters there is metered too
    others = np.maximum(snapshots.boundary.extra_demand[rows], least)
    entering = zones.drawn(snapshots.measured[rows]) - others @ zones.members
    most = np.array([np.nanmean(own) if np.isfinite(own).mean() > 0.5 else np.inf for own in entering.T])
    most[most <= 0] = np.inf  # a meter is reversed
    of_leak = zones.of_junction[[snapshots.network.node_index[leak.node] for leak in leaks]]
    share = np.minimum(most / np.bincount(of_leak, [leak.flow for leak in leaks], len(zones)).clip(min=1e-12), 1.0)

    def capped(leak: Leak, zone: int) -> Leak:
        interval = leak.flow_90 and (leak.flow_90[0] * share[zone], min(leak.flow_90[1], most[zone]))
        return replace(leak, flow=leak.flow * share[zone], flow_90=interval)

    return list(map(capped, leaks, of_leak))
