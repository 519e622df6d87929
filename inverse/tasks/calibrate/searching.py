"""The engine's objective in the named unknowns alone, as a problem for any of the searches."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from inverse.forward.linear import Linearisation
from inverse.progress import Progress
from inverse.search.aco import ant_colony
from inverse.search.ga import genetic
from inverse.search.gradient import adam, lbfgs
from inverse.search.problem import Problem
from inverse.search.pso import particle_swarm
from inverse.search.record import Budget, SearchResult
from inverse.search.simulator import Simulator
from inverse.search.unknowns import Unknowns
from inverse.tasks.calibrate.estimates import Fitted
from inverse.tasks.calibrate.problem import CalibrationProblem
from networks.model import Floats

REACH = 3.0  # a search keeps within this many of the prior's standard deviations


def search_for(method: str, unknowns: int) -> Callable[..., SearchResult]:
    """The papers' settings are for a few leaks. These suit smooth unknowns that all matter, and grow with them."""
    crowd, steps = min(6 + 2 * unknowns, 40), min(10 + 10 * unknowns, 150)
    searches: dict[str, Callable[..., SearchResult]] = {
        "adam": partial(adam, restarts=1, iterations=2 * steps + 20, learning_rate=0.03),
        "lbfgs": partial(lbfgs, restarts=1, tolerance=1e-6),
        "pso": partial(particle_swarm, particles=crowd, iterations=steps, inertia=0.7, own_pull=1.5, swarm_pull=1.5),
        "ga": partial(genetic, population=crowd, generations=500, mutation=min(1 / unknowns, 0.5), patience=steps // 2),
        "aco": partial(ant_colony, ants=crowd, iterations=steps, levels=81, deposit=4.0, persistence=0.7),
    }
    return searches[method]


class Candidates(Simulator):
    """A candidate x holds every family's unknowns, and its value is L⁻¹ (f(x) − y − J ê).

    L Lᵀ is the covariance of all the other errors e, which are so integrated out about their fitted values ê.
    """

    def __init__(self, problem: CalibrationProblem, fitted: Fitted) -> None:
        self.problem, self.fitted, self.families = problem, fitted, list(fitted.unknowns.values())
        model, errors = fitted.fit.model, fitted.linear.point.errors
        self.others = fitted.fit.without_effects(fitted.unknowns)
        self.explained = model.explained({name: own for name, own in errors.items() if name not in fitted.unknowns})
        self.found = np.concatenate([fitted.error(each.name, len(each.sd)) for each in self.families])

    def solved(self, candidate: Floats) -> Linearisation:
        parts = np.split(candidate, np.cumsum([len(each.sd) for each in self.families])[:-1])
        errors = {each.name: part for each, part in zip(self.families, parts, strict=True)}
        return self.problem.moved(self.fitted.linear, self.fitted.explanation, errors)

    def values(self, population: Floats) -> Floats:
        cells, is_solved, found = self.fitted.fit.model.cells, self.fitted.linear.solved.state.converged, []
        for linear in map(self.solved, population):
            white = -self.others.whiten(cells.mean(linear.residuals) + self.explained)
            found.append(white if (linear.solved.state.converged >= is_solved).all() else white * np.nan)
        return np.array(found)[:, None]

    def jacobians(self, population: Floats) -> Floats:
        models = (replace(self.fitted.fit.model, linear=self.solved(x), _jacobians={}) for x in population)
        found = [self.others.whiten(np.hstack([model.jacobian(each) for each in self.families])) for model in models]
        return np.array(found)[:, None]

    def as_problem(self) -> Problem:
        """It starts from the model as given."""
        sd, lower, upper = map(self._joined, ("sd", "lower", "upper"))
        lower = np.maximum(lower, np.minimum(-REACH * sd, self.found - sd))
        upper = np.minimum(upper, np.maximum(REACH * sd, self.found + sd))
        zeros, prior = np.zeros((1, len(self.explained))), Partial(_prior, sd**-2)
        return Problem(Unknowns.continuous(lower, upper), self, zeros, penalties=(prior,), start=np.zeros(len(sd)))

    def objective(self, x: Floats) -> float:
        return float(np.square(self.values(x[None])).sum() + np.square(x / self._joined("sd")).sum())

    def _joined(self, field: str) -> Floats:
        return np.concatenate([getattr(each, field) for each in self.families])


def search_with(
    method: str, problem: CalibrationProblem, fitted: Fitted, seed: int, budget: Budget, progress: Progress
) -> tuple[Fitted, float]:
    """Search from the model as given, with all else as it was fitted. Also the chi-square by which that falls short."""
    if not fitted.unknowns:
        return fitted, 0.0
    candidates = Candidates(problem, fitted)
    search = search_for(method, len(candidates.found))
    x = search(candidates.as_problem(), seed=seed, budget=budget, progress=progress).x
    shortfall = candidates.objective(x) - candidates.objective(candidates.found)
    return replace(fitted, linear=candidates.solved(x)), shortfall


def _prior(weights: Array, x: Array) -> Array:
    return jnp.sum(weights * x**2)
