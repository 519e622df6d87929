"""Non-negative, sparse emitters by descent on exact derivatives.

Valves and roughness are corrected first, if any may be wrong. Then emitters are free at every junction.
Around that fit the best few places are chosen, one more at a time, and each choice is fitted in full.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from jax import Array
from jax.tree_util import Partial

from inverse.engine.gaussian import Gaussian
from inverse.engine.sites import make_sites
from inverse.findings import Findings
from inverse.methods.answer import findings_of
from inverse.methods.day import SCALES, PooledDay
from inverse.methods.faults import Grouping, corrected, describe_faults, isolation_valves, roughness_groups
from inverse.methods.job import Job
from inverse.methods.places import clusters
from inverse.methods.scenarios import Guess, GuessSimulator, least_squares, reading_errors, solve_guess
from inverse.methods.settings import CommonSettings
from inverse.methods.sparse import LinearFit
from inverse.search.checks import require_at_least
from inverse.search.gradient import GRADIENT_SEARCHES
from inverse.search.objectives import sparsity
from inverse.search.problem import Problem
from inverse.search.unknowns import Unknowns
from networks.model import Floats, Ints, Network


@dataclass(frozen=True)
class ChoosingSettings:
    """How the leaks' places and number are chosen."""

    largest_leak: float = 10.0  # times the day's scale: a bound that no answer should meet
    relinearisations: int = 3  # of a choice of places, which has as a rule repeated itself by then
    seeds_per_restart: int = 4  # places from which the choice of several leaks starts afresh
    least_evidence: float = 16.0  # in chi-square, four standard deviations: what one more leak must bring
    least_fall: float = 0.15  # in the log of the misfit, however many errors there are: they are far from independent


CHOOSING = ChoosingSettings()


@dataclass(frozen=True)
class Settings(CommonSettings):
    optimiser: Literal["lm", "adam", "lbfgs"] = "lm"
    places: Literal["pipes", "junctions"] = "pipes"
    least_leaks: int = 0
    restarts: int = 4
    iterations: int | None = None
    sparsity: float = 0.0  # the L1 price of a leak as large as the day's scale, in the first fit
    demand_error: float = 0.1  # each junction's standard deviation, as a share; a baseline's scatter replaces it
    valves: tuple[str, ...] | None = None  # link ids; by default the isolation valves, or none with a baseline
    groups: Grouping = "none"


class Choice(NamedTuple):
    places: list[int]
    emitter: Floats
    value: float


def locate(day: PooledDay, settings: Settings, job: Job) -> Findings:
    require_at_least(1, restarts=settings.restarts)
    counts = job.leak_counts(settings.least_leaks, 0)
    require_at_least(0, sparsity=settings.sparsity, demand_error=settings.demand_error)
    errors = reading_errors(day, _wandering(day, settings.demand_error))
    nothing = np.zeros(day.network.junction_count)
    valves, groups = isolation_valves(day, settings.valves), roughness_groups(day, settings.groups)
    held = corrected(day, valves, groups, job)
    descent = Descent(day, settings, job, errors, held)
    fits = [Choice([], nothing, descent.everywhere.evaluate(nothing[None])[0])]
    price = max(CHOOSING.least_evidence / np.isfinite(day.measured).sum(), CHOOSING.least_fall)

    def chosen() -> Choice:
        enough = fits[counts.start :] or fits[-1:]
        for fit in enough:
            if day.is_explained(solve_guess(day.steps, held._replace(emitter=fit.emitter)).values):
                return fit
        return min(enough, key=lambda fit: math.log(fit.value + 1e-300) + price * len(fit.places))

    spread = descent.spread()
    try:
        while len(fits) <= min(counts[-1], len(chosen().places) + 2):
            fits.append(descent.one_more(fits[-1], spread))
            if job.must_stop:
                break
    except KeyboardInterrupt:
        job.interrupted = True
    details = {"sweep": [{"leaks": len(fit.places), "value": fit.value} for fit in fits]}
    guess = held._replace(emitter=chosen().emitter if len(fits) > 1 else spread)
    return findings_of(day, job, guess, details=details | describe_faults(day.network, valves, groups, guess))


class Descent:
    def __init__(self, day: PooledDay, settings: Settings, job: Job, errors: Gaussian, held: Guess) -> None:
        self.day, self.settings, self.job, self.errors, self.held = day, settings, job, errors, held
        self.rng = np.random.default_rng(job.seed)
        self.ends = _places(day.network, settings.places)
        self.typical = day.leak_scale / day.flow_per_emitter  # by junction, the k of a leak of the day's scale
        # Of leaks that fit alike the smaller is the likelier, so the total outflow counts as one more error.
        self.unlikely = day.flow_per_emitter / max(day.leak_scale, SCALES.unmetered_loss * day.mean_demand)
        self.everywhere = self._problem(np.arange(day.network.junction_count))

    def spread(self) -> Floats:
        """Emitters at every junction. The first start has none, and each other has three at random."""
        starts = np.zeros((self.settings.restarts, len(self.typical)))
        for start in starts[1:]:
            at = self.rng.integers(len(start), size=3)
            start[at] = self.typical[at] / 3
        penalties = (Partial(sparsity, self.settings.sparsity / self.typical),) if self.settings.sparsity else ()
        problem = replace(self.everywhere, penalties=penalties)
        return self._descend("Every junction", problem, np.arange(len(self.typical)), starts, 2)[0]

    def one_more(self, before: Choice, spread: Floats) -> Choice:
        """The best fit with one more leak. It starts from the last, from the peaks of `spread`, and at random."""
        count, linear = len(before.places) + 1, self._linear(spread)
        peaks = clusters(self.day.network, spread * self.day.flow_per_emitter)[:count]
        starts = [before.places, [int((self.ends == peak.junctions[0]).any(axis=1).argmax()) for peak in peaks]]
        seeds = CHOOSING.seeds_per_restart * self.settings.restarts * (count > 1)
        starts += [[int(place)] for place in self.rng.permutation(len(self.ends))[:seeds]]
        fits: list[Choice] = []
        for _ in range(CHOOSING.relinearisations):
            places = self._screened(linear.choices(starts, count), linear)
            if any(set(places) == set(fit.places) for fit in fits):
                break
            fits.append(self._fitted(places, linear))
            if self.job.must_stop:
                break
            linear, starts = self._linear(fits[-1].emitter), [places, *starts]
        return min(fits, key=lambda fit: fit.value)

    def _screened(self, choices: list[list[int]], linear: LinearFit) -> list[int]:
        """The best choice, once full solves have shown how far the linear model errs for each."""
        corrected = [linear] * len(choices)
        for _ in range(2):
            emitters = np.zeros((len(choices), len(self.typical)))
            for emitter, own, places in zip(emitters, corrected, choices, strict=True):
                junctions, k, _ = own.sizes(places)
                emitter[junctions] = k
            errors = self.everywhere.simulator.values(emitters) - np.asarray(self.everywhere.measured)
            wanted = emitters @ linear.columns[:-1].T - np.nan_to_num(errors, nan=1e9).reshape(len(choices), -1)
            corrected = [replace(linear, wanted=np.r_[row, 0.0]) for row in wanted]
            self.job.solves += len(choices) * len(self.day.steps)
        return choices[np.argmin([own.sizes(places)[2] for own, places in zip(corrected, choices, strict=True)])]

    def _fitted(self, places: list[int], linear: LinearFit) -> Choice:
        (junctions, k, _), name = linear.sizes(places), f"{len(places)} leak{'s' * (len(places) > 1)}"
        problem = replace(self._problem(junctions), penalties=(Partial(_squared_sum, self.unlikely[junctions]),))
        return Choice(places, *self._descend(name, problem, junctions, k[None], 1))

    def _problem(self, junctions: Ints) -> Problem:
        simulator = GuessSimulator(self.day, partial(self._decode, junctions), junctions)
        unknowns = Unknowns.continuous(0, CHOOSING.largest_leak * self._largest * self.typical[junctions])
        return least_squares(simulator, unknowns, self.errors)

    def _decode(self, junctions: Ints, population: Floats) -> Guess:
        guesses = self.held.repeated(len(population))
        guesses.emitter[:, junctions] = population
        return guesses

    @property
    def _largest(self) -> float:
        """A meter's error can hide most of a leak, so the bounds allow for a tenth of the demand in any case."""
        return max(1.0, 0.01 * self.day.mean_demand / self.day.leak_scale)

    def _descend(self, name: str, problem: Problem, junctions: Ints, starts: Floats, left: int) -> tuple[Floats, float]:
        decode = partial(self._decode, junctions)
        iterations = 1 if self.job.interrupted else self.settings.iterations
        limit = {} if iterations is None else {"iterations": iterations}
        search = GRADIENT_SEARCHES[self.settings.optimiser]
        result = self.job.run(name, search, problem, decode, stages_left=left, restarts=starts, **limit)
        return decode(result.x[None]).emitter[0], result.value

    def _linear(self, emitter: Floats) -> LinearFit:
        errors, jacobian = self.everywhere.linearise(emitter)
        self.job.solves += 2 * len(self.day.steps)
        return LinearFit(np.vstack([jacobian, self.unlikely]), np.r_[jacobian @ emitter - errors, 0.0], self.ends)


def _squared_sum(weights: Array, x: Array) -> Array:
    return (weights @ x) ** 2


def _wandering(day: PooledDay, demand_error: float) -> Floats:
    """[step, sensor, cause]: the baseline's scatter, or else what wrong demands would do."""
    if day.scatter is not None and len(day.scatter) > len(day.steps.sensors):
        return (np.nan_to_num(day.scatter) / np.sqrt(np.isfinite(day.scatter).sum(axis=0).clip(1))).T
    return day.sensitivity * demand_error * day.demands[:, None]


def _places(network: Network, kind: str) -> Ints:
    """[place, 2]: the ends of each pipe that may leak; and twice each junction that is on none."""
    count, ends = network.junction_count, np.zeros((0, 2), np.int64)
    if kind == "pipes":
        ends = np.column_stack(make_sites(network, np.ones(len(network.link_ids)), np.ones(count, bool)).pairs[:2])
        ends = ends[ends[:, 0] != ends[:, 1]]
    alone = np.setdiff1d(np.arange(count), ends)
    return np.r_[ends, np.c_[alone, alone]]
