"""An elitist genetic algorithm: NSGA-II with one objective, with the settings of Sophocleous et al. (2016)."""

import math

import numpy as np

from inverse.progress import Progress, silent
from inverse.search.checks import require_at_least, require_share
from inverse.search.problem import Problem
from inverse.search.record import UNLIMITED, Budget, Search, SearchResult
from networks.model import Floats

GENERATIONS, POPULATION = 1000, 300  # the paper's


def genetic(
    problem: Problem,
    *,
    population: int = POPULATION,
    generations: int = GENERATIONS,
    crossover: float = 0.9,
    mutation: float = 0.25,
    patience: int | None = None,
    target: float = -math.inf,
    seed: int = 0,
    budget: Budget = UNLIMITED,
    progress: Progress = silent,
) -> SearchResult:
    """An elitist genetic algorithm, in which parents and children compete for each generation's places.

    `mutation` is each gene's chance of being drawn afresh. `patience` ends the search after so many generations
    without a better answer.
    """
    require_at_least(2, population=population)
    require_at_least(1, generations=generations, patience=patience)
    require_share(crossover=crossover, mutation=mutation)
    rng = np.random.default_rng(seed)
    genes = problem.first_population(population, rng)
    with Search(problem, budget, progress) as search:
        values, improved = search.values(genes), 0
        while search.iteration < generations and search.best >= target:
            search.advance("Breeding", generations)
            children = cross(genes[tournament(values, rng)], crossover, rng)
            mutates = rng.random(children.shape) < mutation
            children = np.where(mutates, problem.unknowns.sample(population, rng), children)
            best_before = search.best
            genes, values = np.r_[genes, children], np.r_[values, search.values(children, cutoff=values.max())]
            fittest = np.argsort(values, kind="stable")[:population]
            genes, values = genes[fittest], values[fittest]
            if search.best < best_before:
                improved = search.iteration
            if patience and search.iteration - improved >= patience:
                search.ending = "converged"
                break
        if search.best < target:
            search.ending = "target"
    return search.result()


def tournament(values: Floats, rng: np.random.Generator) -> np.ndarray:
    """As many winners as there are individuals, each the better of two drawn at random."""
    first, second = rng.integers(len(values), size=(2, len(values)))
    return np.where(values[first] <= values[second], first, second)


def cross(parents: Floats, chance: float, rng: np.random.Generator) -> Floats:
    """Each pair of neighbouring rows swaps all its genes after one point, with the given chance."""
    pairs, genes = len(parents) // 2, parents.shape[1]
    point = rng.integers(1, max(genes, 2), pairs)
    swapped = (np.arange(genes) >= point[:, None]) & (rng.random(pairs) < chance)[:, None]
    mothers, fathers = parents[0 : 2 * pairs : 2], parents[1 : 2 * pairs : 2]
    return np.r_[np.where(swapped, fathers, mothers), np.where(swapped, mothers, fathers), parents[2 * pairs :]]
