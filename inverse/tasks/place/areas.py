"""How much pipe a crew would walk, and the smallest leak that would show, given some sensors' whitened signatures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from inverse.engine.sites import Sites
from inverse.tasks.locate.summary import CLEARLY_SEEN, COVERAGE
from networks.model import Floats, Ints, Network

MOST_SPOTS = 2400  # since each trial leak is set against each
TRIAL_LEAKS = 600  # which fix a mean walk to a few per cent


@dataclass(frozen=True, eq=False)
class Spots:
    """Places for a leak, evenly spaced along all the pipes, and in their order."""

    pipe: Ints
    outflows: sparse.csr_array  # [spot, junction], of the leak that is looked for
    spacing: float

    def __len__(self) -> int:
        return len(self.pipe)

    def signatures(self, white: Floats) -> Floats:
        """[spot, cell]. A last cell of ones says that the leak's flow is known to within its own size."""
        return np.column_stack([self.outflows @ white.T, np.ones(len(self))])

    def some(self, count: int, rng: np.random.Generator) -> Ints:
        """Evenly spread."""
        return ((np.arange(count) + rng.random(count)) * len(self) / count).astype(np.int64)


class Walk(NamedTuple):
    """Of the 90% search area's length in metres, over leaks anywhere."""

    mean: float
    median: float


def make_spots(network: Network, sites: Sites, flow: float) -> Spots:
    count = min(MOST_SPOTS, 2 * len(sites))
    chosen = np.searchsorted(np.cumsum(np.exp(sites.log_prior)), (np.arange(count) + 0.5) / count)
    length = network.links.length[np.unique(sites.pipe)].sum()
    return Spots(sites.pipe[chosen], sites.outflows[chosen] * flow, length / count)


def expected_walk(spots: Spots, white: Floats, seed: int) -> Walk:
    """Draw leaks and readings, and find each one's posterior and search area as the localiser would."""
    rng, signatures = np.random.default_rng(seed), spots.signatures(white)
    readings = signatures[spots.some(TRIAL_LEAKS, rng)]
    readings[:, :-1] += rng.standard_normal((len(white), TRIAL_LEAKS)).T
    precision = np.square(signatures).sum(1)
    chances = special.softmax((readings @ signatures.T) ** 2 / precision / 2 - np.log(precision) / 2, axis=1)
    _, first, counts = np.unique(spots.pipe, return_index=True, return_counts=True)
    lengths = search_lengths(np.add.reduceat(chances, first, axis=1), counts * spots.spacing)
    return Walk(float(lengths.mean()), float(np.median(lengths)))


def search_lengths(chances: Floats, length: np.ndarray) -> Floats:
    """By case, from [case, pipe]: pipes are taken by their probability for each metre."""
    order = np.argsort(-chances / length, axis=1)
    ranked = np.take_along_axis(chances, order, 1)
    return (length[order] * (ranked.cumsum(1) - ranked < COVERAGE)).sum(1)


def smallest_leaks(network: Network, sites: Sites, white: Floats) -> Floats:
    """By link: the flow at its middle that stands clear of all errors. NaN where no leak is looked for."""
    start, end, _ = sites.pairs
    strength = np.linalg.norm(white[:, start] + white[:, end], axis=0) / 2
    flows = np.full(len(network.link_ids), np.nan)
    flows[np.unique(sites.pipe)] = CLEARLY_SEEN / np.maximum(strength, 1e-9)
    return flows
