"""Particle swarm, with the settings of Debiasi et al. (2014)."""

import math

import numpy as np

from inverse.progress import Progress, silent
from inverse.search.checks import require_at_least
from inverse.search.problem import Problem
from inverse.search.record import UNLIMITED, Budget, Search, SearchResult

PARTICLES_PER_UNKNOWN = 3  # the paper's
SPEED_LIMIT = 0.2, 0.002  # shares of the range: the first crosses it in a few steps, and the last settles


def particle_swarm(
    problem: Problem,
    *,
    particles: int | None = None,
    iterations: int = 200,
    inertia: float = 0.95,
    own_pull: float = 2.0,
    swarm_pull: float = 2.0,
    speed_limit: tuple[float, float] = SPEED_LIMIT,
    confine: bool = True,
    target: float = -math.inf,
    seed: int = 0,
    budget: Budget = UNLIMITED,
    progress: Progress = silent,
) -> SearchResult:
    """Particle swarm optimisation: each particle is drawn to its own best place and to the swarm's.

    The published settings diverge unless speed is limited. `speed_limit` is the longest step, as the root mean square
    of its shares of the ranges, at the first iteration and at the last. With `confine` a particle bounces off the
    bounds; without it, only penalties hold them.
    """
    require_at_least(1, particles=particles, iterations=iterations)
    require_at_least(1e-12, speed_limit=min(speed_limit))
    rng, unknowns = np.random.default_rng(seed), problem.unknowns
    position = problem.first_population(particles or PARTICLES_PER_UNKNOWN * len(unknowns), rng)
    velocity, span = np.zeros_like(position), np.where(unknowns.span > 0, unknowns.span, 1.0)
    with Search(problem, budget, progress) as search:
        own_best, own_value = position.copy(), search.values(position)
        while search.iteration < iterations and search.best >= target:
            share = search.advance("Moving the swarm", iterations)
            limit = speed_limit[0] ** (1 - share) * speed_limit[1] ** share
            to_own = own_pull * rng.random(position.shape) * (own_best - position)
            to_swarm = swarm_pull * rng.random(position.shape) * (own_best[own_value.argmin()] - position)
            velocity = inertia * velocity + to_own + to_swarm
            speed = np.sqrt(np.mean((velocity / span) ** 2, axis=1, keepdims=True))
            velocity *= limit / np.maximum(speed, limit)
            position = position + velocity
            if confine:
                outside = (position < unknowns.lower) | (position > unknowns.upper)
                velocity[outside] *= -rng.random(outside.sum())
                position = np.clip(position, unknowns.lower, unknowns.upper)
            values = search.values(position)
            better = values < own_value
            own_best[better], own_value[better] = position[better], values[better]
        if search.best < target:
            search.ending = "target"
    return search.result()
