"""The places where a leak may be: several along each pipe.

A leak part-way along a pipe acts as an outflow shared between its two ends. What that leaves out, the change in the
pipe's own head loss, has exactly the effect of another share, and so cannot point to another pipe.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from inverse.engine.axes import BySite
from networks.errors import InputError
from networks.graph import is_pipe, junction_ends
from networks.model import Bools, Floats, Ints, Network

SITES = 6000  # in all, unless that is fewer than 3 or more than 24 for a pipe


@dataclass(frozen=True, eq=False)
class Sites:
    pipe: Ints
    start: Ints  # junctions
    end: Ints
    share: BySite  # of the way from the start to the end
    log_prior: BySite
    junctions: int

    def __len__(self) -> int:
        return len(self.pipe)

    @cached_property
    def outflows(self) -> sparse.csr_array:
        """[site, junction]: where a unit leak at each site draws."""
        places = np.tile(np.arange(len(self)), 2), np.r_[self.start, self.end]
        return sparse.csr_array((np.r_[1 - self.share, self.share], places), (len(self), self.junctions))

    @cached_property
    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """The ends of each pipe, once, and each site's place among them."""
        _, first, of_site = np.unique(self.pipe, return_index=True, return_inverse=True)
        return self.start[first], self.end[first], of_site


def checked_weights(network: Network, prior: ArrayLike | None) -> Floats:
    """What a utility knows of its pipes: a weight for each link, which multiplies its length."""
    weights = np.ones(len(network.link_ids)) if prior is None else np.asarray(prior, float)
    if weights.shape != (len(network.link_ids),) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"The prior must hold a weight of zero or more for each of the {len(network.link_ids)} links.")
    return weights


def make_sites(network: Network, weights: Floats, is_fed: Bools) -> Sites:
    """The prior is in proportion to length times `weights`, by link. `is_fed` is by junction."""
    links, junctions = network.links, network.junction_count
    # A tank or reservoir hides an outflow, so a leak on a pipe to one is put at the pipe's other end.
    start, end = junction_ends(network)
    fed = np.r_[is_fed, np.zeros(len(network.node_ids) - junctions, bool)]
    pipes = np.flatnonzero(is_pipe(network) & (fed[start] | fed[end]) & (weights * links.length > 0))
    if not len(pipes):
        raise InputError("No pipe can hold a leak: each is cut off, joins no junction, or is ruled out by the prior.")
    length = links.length[pipes]
    counts = np.clip(np.round(np.clip(SITES / len(pipes), 3, 24) * length / length.mean()), 2, 48).astype(np.int64)
    pipe, count = np.repeat(pipes, counts), np.repeat(counts, counts)
    share = (np.arange(len(pipe)) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5) / count
    prior = weights[pipe] / weights[pipes].max() * links.length[pipe] / count
    return Sites(pipe, start[pipe], end[pipe], share, np.log(np.maximum(prior / prior.sum(), 1e-300)), junctions)
