"""Solves a population of guesses at every step of a day, in one compiled call for each few dozen."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import linalg

from hydraulics.kept import kept_jit
from hydraulics.model import Model
from hydraulics.parameters import Parameters
from inverse.engine.gaussian import Gaussian
from inverse.forward.boundary import AS_MODELLED, Boundary
from inverse.forward.compiled import has_leakage, solve_row, unless_leaking
from inverse.forward.snapshots import Snapshots, Solved
from inverse.methods.day import SCALES, PooledDay
from inverse.search.problem import Problem
from inverse.search.simulator import StepwiseSimulator
from inverse.search.unknowns import Unknowns
from networks.model import Floats, Ints

SMALL_NETWORK = 200  # links, below which the cost of a call matters more than that of filling it up
GROUPS = 4  # of lanes in one call; those that a population does not fill are not solved
STEP_BLOCK, SENSOR_BLOCK = 32, 16  # both are padded to a multiple, so that days share their compiled code
FIELDS = ("emitter", "extra_demand")


class Guess(NamedTuple):
    """Changes to the model. A population has a leading axis on each array."""

    emitter: Floats  # by junction, added to the model's
    extra_demand: Floats
    roughness: Floats | None = None  # by link, in place of the model's
    status: Ints | None = None  # by link, wherever the readings do not give it

    @classmethod
    def of_emitters(cls, emitter: Floats) -> "Guess":
        return cls(emitter, np.zeros_like(emitter))

    @classmethod
    def of_demands(cls, demand: Floats) -> "Guess":
        return cls(np.zeros_like(demand), demand)

    def one(self, at: int) -> "Guess":
        return jax.tree.map(lambda column: column[at], self)

    def repeated(self, count: int) -> "Guess":
        return jax.tree.map(lambda row: np.tile(row, (count, 1)), self)

    def applied(self, p: Parameters) -> Parameters:
        roughness = p.roughness if self.roughness is None else self.roughness
        return p.replace(emitter=p.emitter + self.emitter, extra_demand=self.extra_demand, roughness=roughness)


Decoder = Callable[[Floats], Guess]  # from a population of a search


class GuessSimulator(StepwiseSimulator):
    """The sensors' values at a day's steps. Its Jacobians are to the emitters of `junctions`, in order.

    Each solve starts from the state of the guess `near`, or else from the leak-free one.
    """

    def __init__(
        self, day: PooledDay, decode: Decoder, junctions: Ints | None = None, near: Guess | None = None
    ) -> None:
        self.day, self.decode, self.junctions = day, decode, junctions
        steps, state = day.steps, (day.leak_free if near is None else solve_guess(day.steps, near)).state
        padded, self._probes = _padded(len(steps), STEP_BLOCK), steps.probes[_padded(len(steps.probes), SENSOR_BLOCK)]
        self.lanes = 32 if len(day.network.link_ids) < SMALL_NETWORK else 16
        self.batch = GROUPS * self.lanes
        self._rows = jax.device_put(jax.tree.map(lambda column: column[padded], (steps.boundary, state)))

    def values_at(self, population: Floats, times: slice) -> Floats:
        steps, p = self.day.steps, self.day.steps.model.parameters
        first, end, _ = times.indices(len(steps))
        leaks, parts = has_leakage(p), []
        for part in np.split(population, range(self.batch, len(population), self.batch)):
            guesses = self.decode(part[np.arange(self.batch) % len(part)])
            guesses = jax.tree.map(lambda rows: rows.reshape(GROUPS, self.lanes, -1), guesses)
            wanted = np.array([first, end, -(-len(part) // self.lanes)])
            values = _solve_steps(steps.model, self._probes, p, self._rows, wanted, guesses, leaks=leaks)
            parts.append(np.asarray(values)[first:end].reshape(end - first, self.batch, -1)[:, : len(part)])
        return np.concatenate(parts, axis=1).swapaxes(0, 1)[..., : len(steps.probes)]

    def jacobians(self, population: Floats) -> Floats:
        guesses = self.decode(population)
        jacobians = (jacobians_at(self.day, guesses.one(at))["emitter"] for at in range(len(population)))
        return np.array([each[..., self.junctions] for each in jacobians])


class Whitened(StepwiseSimulator):
    """L⁻¹ times the values, with L Lᵀ their errors' covariance. L is triangular, so no step draws on a later one."""

    def __init__(self, inner: GuessSimulator, gaussian: Gaussian) -> None:
        self.inner, self.gaussian, self.is_read = inner, gaussian, np.isfinite(inner.day.measured)

    def values_at(self, population: Floats, times: slice) -> Floats:
        return self.inner.values_at(population, times)

    def mixed(self, solved: Floats) -> Floats:
        read = np.where(self.is_read[: solved.shape[1]], solved, 0.0).reshape(len(solved), -1)
        factor = self.gaussian.factor[: read.shape[1], : read.shape[1]]
        return linalg.solve_triangular(factor, read.T, lower=True, check_finite=False).T.reshape(solved.shape)

    def jacobians(self, population: Floats) -> Floats:
        by_unknown = np.moveaxis(self.inner.jacobians(population), 3, 1)
        return np.stack([np.moveaxis(self.mixed(each), 0, 2) for each in by_unknown])


def reading_errors(day: PooledDay, passing: Floats | None = None, lasting: Floats | None = None) -> Gaussian:
    """Over all steps and sensors. Beyond the sensors' accuracy they have causes, with Jacobians [step, sensor, cause].

    A `passing` one is drawn afresh at each step, and a `lasting` one is the same at them all.
    """
    is_read, covariance = np.isfinite(day.measured)[..., None], np.diag(day.accuracy.ravel() ** 2)
    if passing is not None:
        covariance += linalg.block_diag(*(each @ each.T for each in passing * is_read))
    if lasting is not None:
        flat = (lasting * is_read).reshape(len(covariance), -1)
        covariance += flat @ flat.T
    return Gaussian(covariance)


def least_squares(simulator: GuessSimulator, unknowns: Unknowns, errors: Gaussian | None, **rest: Any) -> Problem:
    """Without `errors`, each is in units of its sensor's accuracy."""
    if errors is None:
        return Problem(unknowns, simulator, simulator.day.measured, scale=simulator.day.accuracy, **rest)
    whitened = Whitened(simulator, errors)
    return Problem(unknowns, whitened, whitened.mixed(simulator.day.measured[None])[0], **rest)


def solve_guess(snapshots: Snapshots, guess: Guess) -> Solved:
    return _with_status(snapshots, guess).solve(guess.applied(snapshots.model.parameters))


def as_emitters(day: PooledDay, flows: Floats) -> Guess:
    """The emitters that draw these mean flows, by junction."""
    pressure = solve_guess(day.steps, Guess.of_demands(flows)).state.pressure[:, : len(flows)]
    per_emitter = np.maximum(pressure, SCALES.least_pressure) ** day.network.options.emitter_exponent
    return Guess.of_emitters(flows / per_emitter.mean(axis=0))


def jacobians_at(day: PooledDay, guess: Guess, fields: tuple[str, ...] = FIELDS) -> dict[str, Floats]:
    """[step, sensor, element] to each field of the parameters; zero at a step that could not be solved."""
    parameters = guess.applied(day.steps.model.parameters)
    jacobians = _with_status(day.steps, guess).jacobians(parameters, fields, day.leak_free.state)
    return {name: np.nan_to_num(each) for name, each in jacobians.items()}


def _padded(count: int, block: int) -> Ints:
    return np.arange(-(-count // block) * block) % count


def _with_status(snapshots: Snapshots, guess: Guess) -> Snapshots:
    if guess.status is None:
        return snapshots
    known = snapshots.boundary.status
    return snapshots.changed(status=np.where(known == AS_MODELLED, guess.status, known).astype(known.dtype))


@partial(kept_jit, static_argnames=("leaks",))
def _solve_steps(
    model: Model, probes: Ints, p: Parameters, rows: Any, wanted: Ints, guesses: Guess, *, leaks: bool
) -> Array:
    """[step, group, lane, sensor]. `wanted` is the first step, the end, and the count of groups."""
    first, end, groups = wanted
    p = unless_leaking(p, leaks)

    def solve_one(row: Boundary, start: Any, guess: Guess) -> Array:
        if guess.status is not None:
            status: Any = jnp.where(row.status == AS_MODELLED, guess.status, row.status)
            row = row._replace(status=status)
        return solve_row(model, probes, guess.applied(p), row, start)[0]

    def solve_group(at: Array, values: Array) -> Array:
        step, group = jnp.divmod(at, groups)
        row, start = jax.tree.map(lambda column: column[step], rows)
        lanes = jax.tree.map(lambda column: column[group], guesses)
        return values.at[step, group].set(jax.vmap(partial(solve_one, row, start))(lanes))

    values = jnp.zeros((len(rows[0].time), *guesses.emitter.shape[:2], len(probes)))
    return lax.fori_loop(first * groups, end * groups, solve_group, values)
