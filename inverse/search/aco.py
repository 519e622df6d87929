"""Ant colony, with the settings of Nasirian et al. (2021)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from inverse.progress import Progress, silent
from inverse.search.checks import require_at_least, require_share
from inverse.search.problem import Problem
from inverse.search.record import UNLIMITED, Budget, Search, SearchResult
from networks.model import Floats, Ints

ANTS = 200  # the paper gives no number
ITERATIONS = 1000  # the paper's


def ant_colony(
    problem: Problem,
    *,
    ants: int = ANTS,
    iterations: int = ITERATIONS,
    appeal: ArrayLike = 1.0,
    alpha: float = 1.0,
    beta: float = 1.0,
    persistence: float = 0.98,
    deposit: float = 0.1,
    levels: int = 11,
    target: float = -math.inf,
    seed: int = 0,
    budget: Budget = UNLIMITED,
    progress: Progress = silent,
) -> SearchResult:
    """Ant colony optimisation.

    Each ant picks a level for every unknown, in proportion to `pheromone**alpha * appeal**beta`.
    `appeal` is the paper's η, broadcast to [unknown, level]. A continuous unknown is cut into `levels` values.
    """
    require_at_least(1, ants=ants, iterations=iterations, levels=levels)
    require_at_least(0, alpha=alpha, beta=beta, deposit=deposit)
    require_share(persistence=persistence)
    rng, grid = np.random.default_rng(seed), problem.unknowns.on_grid(levels)
    exists = np.arange(grid.levels.max()) < grid.levels[:, None]
    liking, pheromone = exists * np.asarray(appeal, float) ** beta, np.ones(exists.shape)
    with Search(problem, budget, progress) as search:
        if problem.start is not None:
            search.values(problem.first_population(1, rng))
        while search.iteration < iterations and search.best >= target:
            search.advance("Sending ants", iterations)
            picks, best_before = pick_levels(pheromone**alpha * liking, ants, rng), search.best
            values = search.values(grid.lower + picks * grid.step)
            if search.best < best_before:
                pheromone = reinforce(pheromone, picks[values.argmin()], persistence, deposit)
        if search.best < target:
            search.ending = "target"
    return search.result()


def pick_levels(odds: Floats, ants: int, rng: np.random.Generator) -> Ints:
    """[ant, unknown], drawn in proportion to `odds` [unknown, level]."""
    cumulative = np.cumsum(odds, axis=1)
    draws = rng.random((ants, len(odds))) * cumulative[:, -1]
    picks = np.zeros(draws.shape, np.int64)
    # Most ants take the first level, which means no leak; only the others need a search.
    ant, unknown = np.nonzero(draws >= cumulative[:, 0])
    picks[ant, unknown] = (draws[ant, unknown, None] >= cumulative[unknown]).sum(axis=1)
    return picks


def reinforce(pheromone: Floats, picks: Ints, persistence: float, deposit: float) -> Floats:
    """Every trail fades, and those of a better answer gain."""
    faded = pheromone * persistence
    faded[np.arange(len(picks)), picks] += deposit
    return faded
