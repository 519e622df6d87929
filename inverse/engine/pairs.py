"""Two leaks at once. Near each other they trade place and flow along a ridge, which moving one at a time cannot follow.

There are too many pairs of sites to weigh, so each leak's sites are thinned at random, least where they are likely,
and what is kept counts for what is not.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from inverse.engine.axes import ByCell, ByChosen, ByPair, ByPoint, BySite, Chosen, ChosenColumns, PairSites, PointFlows
from inverse.engine.scan import FlowPrior, Others, Responses, log_evidence
from networks.model import Floats, Ints

CERTAIN = 60  # the site of rank r is kept with probability CERTAIN / r
PAIRS, FLOWS = 1000, 8  # those whose flows are integrated over, and the points in each integral


class Side(NamedTuple):
    """Some sites of one leak."""

    sites: Chosen
    log_prior: ByChosen
    log_chance: ByChosen  # that each was kept
    jacobian: ChosenColumns
    bends: ChosenColumns


class Pairs(NamedTuple):
    sites: PairSites
    log_odds: ByPoint  # of two more leaks against none, with what was not kept
    log_chance: ByPair
    flow: PointFlows
    flow_sd: PointFlows

    @property
    def total(self) -> float:
        return float(special.logsumexp(self.log_odds))

    @property
    def likeliest(self) -> list[int]:
        return self.sites[:, (special.logsumexp(self.log_odds, 1) + self.log_chance).argmax()].tolist()


def side(responses: Responses, log_odds: BySite, rng: np.random.Generator) -> Side:
    chance = np.empty(len(log_odds))
    chance[np.argsort(-log_odds)] = np.minimum(CERTAIN / np.arange(1, len(log_odds) + 1), 1)
    sites = thinned(chance, rng)
    return Side(sites, responses.sites.log_prior[sites], np.log(chance[sites]), *responses.at(sites))


def scan_pairs(
    a: Side, b: Side, values: ByCell, others: Others, prior: FlowPrior, order: ByCell | None, rng: np.random.Generator
) -> Pairs:
    """With the signatures a and b, the log likelihood of two flows is  p a·v + q b·v − ½ |p a + q b|².

    The first flow p is integrated out in closed form, and the second at a few points along the ridge.
    Two leaks of one age fit as well swapped. So the first is the one whose signature is more like `order`.
    """
    jacobian_a, jacobian_b, bends_a, bends_b = map(others.removed, (a.jacobian, b.jacobian, a.bends, b.bends))
    left = others.removed(values)
    aa, bb = (np.square(jacobian).sum(0) + prior.width**-2 for jacobian in (jacobian_a, jacobian_b))
    ab = jacobian_a.T @ jacobian_b
    left_a, left_b = left[:, None] - bends_a, left[:, None] - bends_b
    pull_a, pull_b = (jacobian_a * left_a).sum(0)[:, None], (jacobian_b * left_b).sum(0)
    own_a = a.log_prior - a.log_chance + (left @ left - np.square(left_a).sum(0)) / 2
    own_b = b.log_prior - b.log_chance + (left @ left - np.square(left_b).sum(0)) / 2
    base = own_a[:, None] + own_b
    if a.bends.any() or b.bends.any():
        pull_a, pull_b = pull_a - jacobian_a.T @ bends_b, pull_b - bends_a.T @ jacobian_b
        base -= bends_a.T @ bends_b
    if order is not None:
        like_a, like_b = (order @ each.jacobian / np.linalg.norm(each.jacobian + 1e-100, axis=0) for each in (a, b))
        base[like_a[:, None] < like_b] = -np.inf

    trade, alone = ab / aa[:, None], pull_a / aa[:, None]  # the first flow is alone - trade × the second
    precision = np.maximum(bb - trade * ab, prior.width**-2)
    flow_b = (pull_b - trade * pull_a) / precision
    most = np.where(trade > 0, np.maximum(alone + 2 * aa[:, None] ** -0.5, 0) / np.maximum(trade, 1e-9), np.inf)
    allowed = np.clip(flow_b, 0, most)
    rough = base + (alone * pull_a + precision * allowed * (2 * flow_b - allowed)) / 2
    weight = np.exp((rough - rough.max()).ravel())
    chance = np.minimum(PAIRS * weight / weight.sum(), 1)
    kept = thinned(chance, rng)
    i, j = np.unravel_index(kept, rough.shape)

    mean, sd, top = flow_b[i, j, None], precision[i, j, None] ** -0.5, np.maximum(most[i, j, None], 1e-9)
    centre = np.clip(mean, 0, top)
    low, high = np.maximum(centre - 3.5 * sd, 0), np.minimum(centre + 3.5 * sd, top)
    step = (high - low) / FLOWS
    second = low + step * (np.arange(FLOWS) + 0.5)
    first, first_sd = np.broadcast_to(alone, ab.shape)[i, j, None] - trade[i, j, None] * second, aa[i, None] ** -0.5
    log_odds = base[i, j, None] - np.log(chance[kept, None]) + np.log(step) + prior.log_density(second)
    log_odds += second * (np.broadcast_to(pull_b, ab.shape)[i, j, None] - second * bb[j, None] / 2)
    log_odds += log_evidence(first, first_sd, prior)
    deviations = np.hypot(first_sd, trade[i, j, None] * step / 3), step / 3
    return Pairs(
        np.stack([a.sites[i], b.sites[j]]),
        log_odds,
        a.log_chance[i] + b.log_chance[j] + np.log(chance[kept]),
        np.stack([first, second]),
        np.stack([np.broadcast_to(each, first.shape) for each in deviations]),
    )


def thinned(chance: Floats, rng: np.random.Generator) -> Ints:
    """Keep each with its own chance, evenly along their order."""
    return np.flatnonzero(np.diff(np.floor(np.r_[0, np.cumsum(chance)] + rng.random())))
