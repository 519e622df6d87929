"""The one definition of a problem that every search takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from hydraulics.batches import in_chunks
from inverse.search.objectives import OBJECTIVES, Objective, Penalty, squares
from inverse.search.simulator import CHUNK, SMALL_CHUNK, JaxSimulator, Simulator, StepwiseSimulator, as_argument
from inverse.search.unknowns import Unknowns
from networks.errors import InputError
from networks.model import Bools, Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `objective((predict(x) - measured) / scale, weights)` plus the penalties of `x`.

    A candidate for which `predict` gives NaN, as it should when a solve has not converged, is infinitely bad.
    """

    unknowns: Unknowns
    predict: Callable[[Array], Array] | Simulator  # a JAX function from one candidate to the shape of `measured`
    measured: ArrayLike  # [time, sensor] or [sensor]; NaN in a gap
    objective: Objective = squares
    weights: ArrayLike = 1.0  # these two are broadcast to `measured`
    scale: ArrayLike = 1.0
    penalties: tuple[Penalty, ...] = ()
    allowed: Callable[[Floats], Bools] | None = None  # of a population, in numpy; the others are never solved
    start: ArrayLike | None = None  # a first guess, which joins the first population

    def __post_init__(self) -> None:
        if not len(self.unknowns):
            raise InputError("The problem has no unknowns.")
        if self.start is not None and np.shape(self.start) != (len(self.unknowns),):
            raise InputError(f"The start must hold one value for each of the {len(self.unknowns)} unknowns.")
        _, scale, weights = self._targets
        if not (np.all(weights >= 0) and weights.any() and np.all(np.isfinite(scale) & (scale != 0))):
            raise InputError("The problem needs a reading with weight, no negative weight, and no scale of zero.")

    @cached_property
    def _targets(self) -> tuple[Floats, Floats, Floats]:
        """The measured values, scales and weights, with the gaps made harmless."""
        measured = np.atleast_2d(np.asarray(self.measured, float))
        seen = np.isfinite(measured)
        return np.where(seen, measured, 0.0), np.where(seen, self.scale, 1.0), np.where(seen, self.weights, 0.0)

    @cached_property
    def _penalties(self) -> tuple[Partial, ...]:
        return tuple(map(as_argument, self.penalties))

    @cached_property
    def simulator(self) -> Simulator:
        if isinstance(self.predict, Simulator):
            return self.predict
        return JaxSimulator(self.predict, self._targets[0].shape)

    @property
    def solves_each(self) -> int:
        """The hydraulic solves that one candidate costs: one for each time."""
        return len(self._targets[0])

    def first_population(self, count: int, rng: np.random.Generator) -> Floats:
        """[candidate, unknown], drawn evenly within the bounds. The first is `start`, if there is one."""
        population = self.unknowns.sample(count, rng)
        if self.start is not None:
            population[0] = np.clip(self.start, self.unknowns.lower, self.unknowns.upper)
        return population

    def evaluate(self, population: Floats) -> Floats:
        """The value of each candidate."""
        return self._scored(population, self.simulator.values(population))

    def evaluate_below(self, population: Floats, cutoff: float) -> tuple[Floats, int]:
        """The same, and the solves that it took; but a value above `cutoff` may be given as infinite.

        Our objectives only grow with each further error, so a candidate goes once its first times pass the cutoff.
        """
        simulator, times = self.simulator, self.solves_each
        only_grows = self.objective in OBJECTIVES.values()
        if not (isinstance(simulator, StepwiseSimulator) and only_grows and cutoff < np.inf):
            return self.evaluate(population), len(population) * times
        measured = self._targets[0]
        solved, values = np.empty((len(population), *measured.shape)), np.zeros(len(population))
        alive, first, solves = np.arange(len(population)), 0, 0
        while first < times and len(alive):
            end = min(max(4 * first, 1), times)
            solved[alive, first:end] = simulator.values_at(population[alive], slice(first, end))
            predicted = np.tile(measured, (len(alive), 1, 1))
            predicted[:, :end] = simulator.mixed(solved[alive, :end])
            values[alive] = self._scored(population[alive], predicted)
            alive, first, solves = alive[values[alive] <= cutoff], end, solves + len(alive) * (end - first)
        return np.where(values <= cutoff, values, np.inf), solves

    def _scored(self, population: Floats, predicted: Floats) -> Floats:
        score = partial(_scores, self.objective, self._penalties, self._targets)
        return _failed_as_infinite(in_chunks(score, CHUNK, (population, predicted)))

    def gradients(self, population: Floats) -> tuple[Floats, Floats]:
        """The value of each candidate, and its exact gradient."""
        score = partial(_scores_and_gradients, self.objective, self._penalties, self._targets)
        values, (direct, through) = in_chunks(score, SMALL_CHUNK, (population, self.simulator.values(population)))
        gradients = direct + self.simulator.pull_back(population, np.nan_to_num(through))
        return _failed_as_infinite(values), np.where(np.isfinite(gradients), gradients, 0.0)

    def linearise(self, x: Floats) -> tuple[Floats, Floats]:
        """The weighted errors, whose squares add up to `squares`, and their Jacobian [error, unknown]."""
        measured, scale, weights = self._targets
        counts = weights > 0
        factor = (np.sqrt(weights) / scale)[counts]
        errors = (self.simulator.values(x[None])[0] - measured)[counts]
        return factor * errors, factor[:, None] * self.simulator.jacobians(x[None])[0][counts]

    def penalty_derivatives(self, x: Floats, among: Bools) -> tuple[Floats, Floats]:
        """The penalties' gradient, and their curvature among some."""
        if not self.penalties:
            return np.zeros(len(x)), np.zeros((among.sum(), among.sum()))
        directions = np.zeros((max(among.sum(), 1), len(x)))
        directions[np.arange(among.sum()), np.flatnonzero(among)] = 1.0
        gradients, bends = in_chunks(partial(_penalty_bends, self._penalties, x), CHUNK, (directions,))
        return gradients[0], bends[: among.sum(), among]


def _failed_as_infinite(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.inf, values)


def _score(objective: Objective, penalties: tuple[Partial, ...], targets: tuple, x: Array, values: Array) -> Array:
    measured, scale, weights = targets
    errors = jnp.where(weights > 0, (values - measured) / scale, 0.0)
    total = objective(errors, weights) + sum(penalty(x) for penalty in penalties)
    return jnp.where(jnp.isfinite(errors).all(), total, jnp.nan)


@partial(jax.jit, static_argnums=0)
def _scores(objective: Objective, penalties: tuple[Partial, ...], targets: tuple, xs: Array, values: Array) -> Array:
    return jax.vmap(partial(_score, objective, penalties, targets))(xs, values)


@partial(jax.jit, static_argnums=0)
def _scores_and_gradients(
    objective: Objective, penalties: tuple[Partial, ...], targets: tuple, xs: Array, values: Array
) -> Any:
    return jax.vmap(jax.value_and_grad(partial(_score, objective, penalties, targets), (0, 1)))(xs, values)


@jax.jit
def _penalty_bends(penalties: tuple[Partial, ...], x: Array, directions: Array) -> tuple[Array, Array]:
    gradient = jax.grad(lambda at: sum(penalty(at) for penalty in penalties))
    return jax.vmap(lambda direction: jax.jvp(gradient, (x,), (direction,)))(directions)
