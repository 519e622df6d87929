"""Searches on exact derivatives. Restarts move together, as one batch; all steps are in shares of each range."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import linalg

from inverse.progress import Progress, silent
from inverse.search.checks import require_at_least
from inverse.search.objectives import squares
from inverse.search.problem import Problem
from inverse.search.record import UNLIMITED, Budget, Search, SearchResult
from networks.errors import InputError
from networks.model import Bools, Floats

STEP_LENGTHS = 0.25 ** np.arange(8)  # of L-BFGS's line search, all tried in one batch
DAMPING_FACTORS = np.array([0.01, 0.2, 4.0, 100.0])  # of Levenberg–Marquardt, likewise
MOST_RELEASED = 60  # unknowns that leave their bounds in one step, which keeps a sparse problem small


def adam(
    problem: Problem,
    *,
    restarts: int | Floats = 4,
    iterations: int = 300,
    learning_rate: float = 0.05,
    seed: int = 0,
    budget: Budget = UNLIMITED,
    progress: Progress = silent,
) -> SearchResult:
    """optax's Adam, with a rate that falls to zero, and each step cut back to the bounds.

    `restarts` is a number of starting points, or the points themselves.
    """
    import optax

    require_at_least(0, learning_rate=learning_rate)
    x, unknowns = _starting_points(problem, restarts, iterations, seed), problem.unknowns
    optimiser = optax.adam(optax.cosine_decay_schedule(learning_rate, iterations), b2=0.9, eps=1e-30)
    state, update = optimiser.init(x), jax.jit(optimiser.update)
    with Search(problem, budget, progress) as search:
        while search.iteration < iterations:
            search.advance("Descending by Adam", iterations)
            step, state = update(search.values_and_gradients(x)[1] * unknowns.span, state)
            x = np.clip(x + np.asarray(step) * unknowns.span, unknowns.lower, unknowns.upper)
    return search.result()


def lbfgs(
    problem: Problem,
    *,
    restarts: int | Floats = 4,
    iterations: int = 200,
    tolerance: float = 1e-9,
    seed: int = 0,
    budget: Budget = UNLIMITED,
    progress: Progress = silent,
) -> SearchResult:
    """optax's L-BFGS, on angles whose sines span the bounds. It ends when no restart gains `tolerance` of its value."""
    import optax

    x, unknowns = _starting_points(problem, restarts, iterations, seed), problem.unknowns
    share = (x - unknowns.lower) / np.where(unknowns.span > 0, unknowns.span, 1.0)
    angle = np.arcsin(np.sqrt(np.clip(share, 1e-6, 1 - 1e-6)))  # on a bound itself the gradient would vanish

    def place(angles: Floats) -> Floats:
        return unknowns.lower + unknowns.span * np.sin(angles) ** 2

    optimiser = optax.scale_by_lbfgs()
    state, update = jax.vmap(optimiser.init)(angle), jax.jit(jax.vmap(optimiser.update))
    stalled = np.zeros(len(x), int)
    with Search(problem, budget, progress) as search:
        search.values(x)
        while search.iteration < iterations and stalled.min() < 2:
            search.advance("Descending by L-BFGS", iterations)
            values, gradients = search.values_and_gradients(place(angle))
            gradients = gradients * unknowns.span * np.sin(2 * angle)
            uphill, state = update(gradients, state, angle)
            uphill = _trusted_direction(np.asarray(uphill), gradients, stalled > 0)
            trials = angle[:, None] - STEP_LENGTHS[:, None] * uphill[:, None]
            angle, gain = _best_trials(lambda rows: search.values(place(rows)), angle, values, trials)
            stalled = np.where(gain > tolerance, 0, stalled + 1)
        if stalled.min() >= 2:
            search.ending = "converged"
    return search.result()


def levenberg_marquardt(
    problem: Problem,
    *,
    restarts: int | Floats = 4,
    iterations: int = 50,
    tolerance: float = 1e-6,
    seed: int = 0,
    budget: Budget = UNLIMITED,
    progress: Progress = silent,
) -> SearchResult:
    """Damped Gauss–Newton steps within the bounds. A restart ends when it gains under `tolerance` of its value."""
    if problem.objective is not squares:
        raise InputError("Levenberg–Marquardt minimises a sum of squares. Use Adam or L-BFGS for another objective.")
    x = _starting_points(problem, restarts, iterations, seed)
    damping, stalled = np.full(len(x), 1e-3), np.zeros(len(x), int)
    with Search(problem, budget, progress) as search:
        values = search.values(x)
        while search.iteration < iterations and len(moving := np.flatnonzero((stalled < 2) & np.isfinite(values))):
            search.advance("Descending by Levenberg–Marquardt", iterations)
            trials = np.array([_damped_steps(search, x[at], damping[at] * DAMPING_FACTORS) for at in moving])
            tried = search.values(trials.reshape(-1, x.shape[1])).reshape(len(moving), -1)
            for at, points, outcomes in zip(moving, trials, tried, strict=True):
                best = outcomes.argmin()
                stalled[at] = 0 if outcomes[best] < values[at] - tolerance * abs(values[at]) else stalled[at] + 1
                if outcomes[best] < values[at]:
                    x[at], values[at] = points[best], outcomes[best]
                    damping[at] = max(damping[at] * DAMPING_FACTORS[best], 1e-12)
                else:
                    damping[at] *= DAMPING_FACTORS[-1] ** 2
        if search.iteration < iterations:
            search.ending = "converged"
    return search.result()


GRADIENT_SEARCHES: dict[str, Callable[..., SearchResult]] = {"lm": levenberg_marquardt, "adam": adam, "lbfgs": lbfgs}


def _starting_points(problem: Problem, restarts: Any, iterations: int, seed: int) -> Floats:
    if problem.unknowns.levels.any():
        raise InputError("A gradient search needs continuous unknowns. Use the swarm, the genetic search or the ants.")
    require_at_least(1, iterations=iterations)
    if np.ndim(restarts):
        return np.clip(np.array(restarts, float, ndmin=2), problem.unknowns.lower, problem.unknowns.upper)
    require_at_least(1, restarts=restarts)
    return problem.first_population(restarts, np.random.default_rng(seed))


def _trusted_direction(uphill: Floats, gradients: Floats, stalled: Bools) -> Floats:
    """L-BFGS's direction, turned uphill and at most a radian long; or the plain gradient where it has just failed."""
    steepest = gradients / np.maximum(np.abs(gradients).max(axis=1, keepdims=True), 1e-300)
    direction = np.where((stalled | ~np.isfinite(uphill).all(axis=1))[:, None], 0.1 * steepest, uphill)
    direction *= np.sign((direction * gradients).sum(axis=1, keepdims=True))
    return direction / np.maximum(np.abs(direction).max(axis=1, keepdims=True), 1.0)


def _best_trials(
    evaluate: Callable[[Floats], Floats], x: Floats, values: Floats, trials: Floats
) -> tuple[Floats, Floats]:
    """Move each restart to its best trial [restart, trial, unknown] if that is better, and give its relative gain."""
    tried = evaluate(trials.reshape(-1, x.shape[1])).reshape(len(x), -1)
    best, better = tried.argmin(axis=1), tried.min(axis=1) < values
    with np.errstate(invalid="ignore", divide="ignore"):
        gain = np.where(better, np.nan_to_num((values - tried.min(axis=1)) / np.abs(values), nan=1.0), 0.0)
    return np.where(better[:, None], trials[np.arange(len(x)), best], x), gain


def _damped_steps(search: Search, x: Floats, dampings: Floats) -> Floats:
    """Where a step with each damping leads."""
    problem, unknowns = search.problem, search.problem.unknowns
    errors, jacobian = search.linearise(x)
    gradient = jacobian.T @ errors + problem.penalty_derivatives(x, np.zeros(len(x), bool))[0] / 2
    free = _free_unknowns(x, gradient / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300), problem)
    if not free.any():
        return np.tile(x, (len(dampings), 1))
    span = unknowns.span[free]
    curvature = jacobian[:, free].T @ jacobian[:, free] + problem.penalty_derivatives(x, free)[1] / 2
    curvature *= np.outer(span, span)
    typical = max(np.abs(np.diag(curvature)).mean(), 1e-300)
    room = (unknowns.lower - x)[free] / span, (unknowns.upper - x)[free] / span
    points = np.tile(x, (len(dampings), 1))
    for point, damping in zip(points, dampings, strict=True):
        damped = curvature + damping * typical * np.eye(len(span))
        point[free] += span * _bounded_step(damped, gradient[free] * span, *room)
    return np.clip(points, unknowns.lower, unknowns.upper)


def _free_unknowns(x: Floats, gradient: Floats, problem: Problem) -> Bools:
    """Those inside their bounds, and those on a bound that pull hardest away from it."""
    margin = 1e-12 * problem.unknowns.span
    low, high = x <= problem.unknowns.lower + margin, x >= problem.unknowns.upper - margin
    pull = np.where(low, -gradient, 0.0) + np.where(high, gradient, 0.0)
    released = np.argsort(-pull, kind="stable")[:MOST_RELEASED]
    free = ~low & ~high
    free[released[pull[released] > 0]] = True
    return free


def _bounded_step(curvature: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    """Descend a quadratic, holding each unknown at the first bound that it meets on the way."""
    step, free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
    while free.any():
        onward = np.zeros(len(gradient))
        factors = linalg.lu_factor(curvature[np.ix_(free, free)], check_finite=False)
        onward[free] = -linalg.lu_solve(factors, (gradient + curvature @ step)[free], check_finite=False)
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.where(onward == 0, np.inf, (np.where(onward < 0, low, high) - step) / onward)
        if not reach.min() < 1:
            return np.nan_to_num(step + onward)
        # With many unknowns a tenth of the blocked ones stop together, or this would take one solve for each.
        length = np.quantile(reach[reach < 1], 0.1, method="lower")
        step = np.clip(step + length * onward, low, high)
        free &= reach > length
    return step
