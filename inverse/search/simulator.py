"""How a problem's readings are predicted for a whole population."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from hydraulics.batches import in_chunks
from networks.model import Floats

CHUNK = 64  # candidates in one compiled call, so that populations of any size share one compilation
SMALL_CHUNK = 4  # for derivatives, which are asked for a few restarts at a time


class Simulator(ABC):
    """Predicts the readings for a whole population. Subclass it when that is faster than `vmap` of one function."""

    @abstractmethod
    def values(self, population: Floats) -> Floats:
        """[candidate, time, sensor], and NaN where a solve failed."""

    @abstractmethod
    def jacobians(self, population: Floats) -> Floats:
        """[candidate, time, sensor, unknown]."""

    def pull_back(self, population: Floats, slopes: Floats) -> Floats:
        """The adjoint: from a gradient in the values, `slopes`, to one in the unknowns."""
        return np.einsum("cts,ctsu->cu", slopes, self.jacobians(population))


class StepwiseSimulator(Simulator):
    """One whose times are independent, so that a hopeless candidate need not be solved at them all."""

    @abstractmethod
    def values_at(self, population: Floats, times: slice) -> Floats:
        """What is solved at some of the times."""

    def mixed(self, solved: Floats) -> Floats:
        """The values at the first few times, from what was solved at them."""
        return solved

    def values(self, population: Floats) -> Floats:
        return self.mixed(self.values_at(population, slice(None)))


class JaxSimulator(Simulator):
    """Batches and differentiates a JAX function of one candidate."""

    def __init__(self, predict: Callable[[Array], Array], shape: tuple[int, ...]) -> None:
        self.predict, self.shape = as_argument(predict), shape

    def values(self, population: Floats) -> Floats:
        size = CHUNK if len(population) > 2 * SMALL_CHUNK else SMALL_CHUNK
        return in_chunks(partial(_values, self.predict), size, (population,)).reshape(-1, *self.shape)

    def jacobians(self, population: Floats) -> Floats:
        forward = population.shape[1] <= np.prod(self.shape)
        rows = in_chunks(partial(_jacobians, self.predict, bool(forward)), 1, (population,))
        return rows.reshape(len(population), *self.shape, -1)

    def pull_back(self, population: Floats, slopes: Floats) -> Floats:
        return in_chunks(partial(_pull_back, self.predict), SMALL_CHUNK, (population, slopes))


def as_argument(function: Callable[..., Array]) -> Partial:
    """The arrays bound in a `Partial` are arguments of the compiled code, which other problems can then reuse."""
    return function if isinstance(function, Partial) else Partial(function)


# These take a user's function, whose source `kept_jit` cannot watch.
@jax.jit
def _values(predict: Partial, population: Array) -> Array:
    return jax.vmap(predict)(population)


@partial(jax.jit, static_argnums=1)
def _jacobians(predict: Partial, forward: bool, population: Array) -> Array:
    return jax.vmap((jax.jacfwd if forward else jax.jacrev)(predict))(population)


@jax.jit
def _pull_back(predict: Partial, population: Array, gradients: Array) -> Array:
    def one(x: Array, gradient: Array) -> Array:
        values, pull = jax.vjp(predict, x)
        return pull(gradient.reshape(values.shape))[0]

    return jax.vmap(one)(population, gradients)
