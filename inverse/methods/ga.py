"""Genetic calibration of valves, leaks and roughness, in two stages or one (Sophocleous et al. 2016)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from inverse.engine.gaussian import Gaussian
from inverse.findings import Findings
from inverse.methods.answer import best_answers, findings_of
from inverse.methods.day import PooledDay
from inverse.methods.faults import (
    Grouping,
    describe_faults,
    isolation_valves,
    modelled_open,
    roughness_groups,
    roughness_unit,
    valve_states,
)
from inverse.methods.genome import Genome
from inverse.methods.job import Job, SearchStage
from inverse.methods.reduction import reduce_space
from inverse.methods.scenarios import Guess, GuessSimulator, jacobians_at, least_squares, reading_errors
from inverse.methods.settings import CommonSettings
from inverse.search.checks import require_at_least
from inverse.search.ga import GENERATIONS, POPULATION, genetic
from inverse.search.record import SearchResult
from inverse.search.unknowns import Unknowns
from networks.errors import ComputationError, InputError
from networks.model import Floats, Ints, Network
from networks.units import LITRE

MISPLACED = 1.0  # the standard deviation that `decorrelate` allows for, of the loss and of a range of roughness


@dataclass(frozen=True)
class Settings(CommonSettings):
    stages: int = 2
    rounds: int = 1  # the most; a later one seeks the valves with the leaks and roughness of the one before
    least_leaks: int = 1
    k_max: float | None = None  # L/s per m^0.5
    k_levels: int = 101
    valves: tuple[str, ...] | None = None  # link ids; by default the isolation valves, or none with a baseline
    groups: Grouping = "none"
    roughness_bounds: tuple[float, float] | None = None  # in mm for Darcy–Weisbach
    roughness_levels: int = 21
    shortest_pipe_m: float = 20.0
    least_response: float = 1.0  # in sensor accuracies
    population: int = POPULATION
    generations: int = GENERATIONS
    crossover: float = 0.9
    mutation: float = 0.25
    valve_mutation: float | None = None  # in place of `mutation`, while valves alone are sought
    decorrelate: bool = False  # discount the errors that any misplaced leak would cause
    runs: int = 3
    patience: int | None = None


def locate(day: PooledDay, settings: Settings, job: Job) -> Findings:
    _check(settings)
    counts = job.leak_counts(settings.least_leaks, 1)
    day.require_loggers(1, "ga")
    network, groups = day.network, roughness_groups(day, settings.groups)
    k_max = settings.k_max * LITRE if settings.k_max else 2 * day.leak_scale / day.flow_per_emitter.mean()
    largest, valves = k_max * day.flow_per_emitter.mean(), isolation_valves(day, settings.valves)
    space = reduce_space(day, valves, largest, settings.shortest_pipe_m, settings.least_response)
    if not len(space.junctions):
        raise ComputationError("The rules of the method ga left no junction. Lower least_response or shortest_pipe_m.")
    k, roughness = Unknowns.grid(0, k_max, settings.k_levels), _roughness_genes(network, groups, settings)
    genome = Genome(network, space.valves, None, counts[-1], space.junctions, k, groups, roughness)
    breeder = Breeder(day, genome, counts, settings, job)
    try:
        breeder.run()
    except KeyboardInterrupt:
        if not breeder.fits:
            raise
        job.interrupted = True
    fits, best = breeder.fits, breeder.best
    details = {
        "reduction": list(space.removed),
        "searched": {"junctions": len(space.junctions), "valves": len(space.valves)},
        "sweep": [{"leaks": count, "value": stage.result.value} for count, stage in fits.items()],
        **best_answers(day, best),
        **describe_faults(network, space.valves, groups, best.answer),
    }
    return findings_of(day, job, best.answer, details=details)


class Breeder:
    """Runs the stages. The model as it stands, or an earlier round's answer, joins each first population."""

    def __init__(self, day: PooledDay, genome: Genome, counts: range, settings: Settings, job: Job) -> None:
        self.day, self.genome, self.counts, self.settings, self.job = day, genome, counts, settings, job
        self.held = Guess.of_emitters(day.spread_loss(genome.junctions))  # while valves alone are sought
        self.fits: dict[int, SearchStage] = {}  # by count of leaks
        self._warn_if_long()

    @property
    def best(self) -> SearchStage:
        return min(self.fits.values(), key=lambda stage: stage.result.value)

    def run(self) -> None:
        """Sets `fits`. A round that changes nothing is the last."""
        genome, in_two_stages = self.genome, self.settings.stages == 2 and len(self.genome.valves) > 0
        is_open = modelled_open(genome.network, genome.valves)
        for later in reversed(range(self.settings.rounds)):
            after, before = later * (len(self.counts) + in_two_stages), self.held
            if in_two_stages:
                alone = replace(self.genome, leaks=0, groups={}, held=self.held)
                near = alone.decode(is_open[None]).one(0)
                is_open = self._breed("Valves", alone, is_open, near, self._errors(near), after + len(self.counts)).x
                genome = replace(self.genome, is_open=is_open)
            self._sweep(genome, after)
            self.held = self.best.answer
            if self.job.must_stop or _is_same(before, self.held):
                return

    def _sweep(self, genome: Genome, stages_after: int) -> None:
        """A search for each count of leaks, all with one objective."""
        near = self.held
        if genome.is_open is not None:
            near = near._replace(status=valve_states(genome.network, genome.valves, genome.is_open[None])[0])
        earlier, errors, fits = self.fits, self._errors(near), dict[int, SearchStage]()
        for count in self.counts:
            own, name = replace(genome, leaks=count), f"{count} leak{'s' * (count > 1)}"
            start = earlier[count].result.x if count in earlier else own.as_modelled
            self._breed(name, own, start, near, errors, stages_after + self.counts[-1] - count)
            self.fits = fits = fits | {count: self.job.stages[-1]}
            if self.job.must_stop:
                return

    def _breed(
        self, name: str, genome: Genome, start: Floats, near: Guess, errors: Gaussian | None, stages_after: int
    ) -> SearchResult:
        """The objective is the mean of the squared errors, each in "points" of its sensor's accuracy."""
        day, job = self.day, self.job
        simulator, weight = GuessSimulator(day, genome.decode, near=near), 1 / np.isfinite(day.measured).sum()
        problem = least_squares(simulator, genome.unknowns, errors, weights=weight, start=start)
        breeding = self.settings.some("runs", "population", "generations", "crossover", "mutation", "patience")
        if not genome.leaks and self.settings.valve_mutation is not None:
            breeding["mutation"] = self.settings.valve_mutation
        if job.interrupted:  # the valves are found, and there must be some answer for the leaks
            breeding |= {"runs": 1, "generations": 1}
        return job.run(name, genetic, problem, genome.decode, stages_left=stages_after + 1, **breeding)

    def _errors(self, near: Guess) -> Gaussian | None:
        """With `decorrelate`, what a wrong place of the loss or a wrong roughness would do counts for little.

        Then a valve gains nothing by imitating a leak, and a leak can move without the others' sizes following.
        """
        day, genome = self.day, self.genome
        if not self.settings.decorrelate:
            return None
        jacobians = jacobians_at(day, near, ("emitter", "roughness"))
        leaks = (jacobians["emitter"] / day.flow_per_emitter)[..., genome.junctions] * MISPLACED * day.leak_scale
        groups = zip(genome.groups.values(), genome.roughness.span, strict=True)
        rough = [jacobians["roughness"][..., pipes].sum(axis=2) * MISPLACED * span for pipes, span in groups]
        return reading_errors(day, lasting=np.dstack([leaks / np.sqrt(len(genome.junctions)), *rough]))

    def _warn_if_long(self) -> None:
        """No candidate is solved twice in a run, so a small space costs little."""
        genome, settings, repeats = self.genome, self.settings, self.settings.runs * self.settings.rounds
        genomes = [replace(genome, leaks=count) for count in self.counts]
        if settings.stages == 2 and len(genome.valves):
            fixed = modelled_open(genome.network, genome.valves)
            genomes = [replace(genome, leaks=0, groups={}), *(replace(each, is_open=fixed) for each in genomes)]
        sizes = (math.prod(each.unknowns.levels.tolist()) for each in genomes)
        candidates = repeats * sum(min(size, settings.population * settings.generations) for size in sizes)
        sample = genomes[-1].unknowns.sample(8, np.random.default_rng(0))
        self.job.affordable(GuessSimulator(self.day, genomes[-1].decode), sample, candidates)


def _is_same(first: Guess, second: Guess) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in Guess._fields)


def _check(settings: Settings) -> None:
    require_at_least(1, rounds=settings.rounds)
    require_at_least(2, k_levels=settings.k_levels, roughness_levels=settings.roughness_levels)
    require_at_least(1e-12, k_max=settings.k_max, roughness_bounds=min(settings.roughness_bounds or [1]))
    if settings.stages not in (1, 2):
        raise InputError(f"The setting stages must be 1 or 2, not {settings.stages}.")


def _roughness_genes(network: Network, groups: Mapping[str, Ints], settings: Settings) -> Unknowns:
    modelled = np.array([network.links.roughness[pipes].mean() for pipes in groups.values()])
    low, high = np.outer((0.1, 2.1) if network.options.headloss == "D-W" else (0.7, 1.3), modelled)
    if settings.roughness_bounds:
        low, high = np.outer(settings.roughness_bounds, np.full(len(groups), roughness_unit(network)))
    return Unknowns.grid(low, high, settings.roughness_levels, len(groups))
