"""One call of a method: its limits, and the log of the searches that it has run."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from inverse.methods.scenarios import Decoder, Guess, GuessSimulator
from inverse.progress import Progress
from inverse.search.checks import require_at_least
from inverse.search.problem import Problem
from inverse.search.record import UNLIMITED, Budget, SearchResult
from inverse.search.runs import best_of
from networks.errors import InputError
from networks.model import Floats

MOST_LEAKS = 5  # as Sophocleous et al. try
LONG_RUN = 120  # seconds, beyond which the user is told before the work starts
LOG = logging.getLogger("leakgrad")


class SearchStage(NamedTuple):
    name: str
    result: SearchResult
    decode: Decoder
    began: float  # seconds into the job
    solves_before: int

    @property
    def answer(self) -> Guess:
        return self.decode(self.result.x[None]).one(0)


@dataclass
class Job:
    method: str
    max_leaks: int | None
    seed: int
    budget: Budget
    progress: Progress
    client: Any = None
    solves: int = 0
    stages: list[SearchStage] = field(default_factory=list)
    interrupted: bool = False
    _began: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def must_stop(self) -> bool:
        return self.interrupted or self.budget.share_used(self.seconds, self.solves) >= 1

    def leak_counts(self, least: int, lowest: int) -> range:
        """From the setting `least_leaks`, which a method allows down to `lowest`."""
        require_at_least(lowest, least_leaks=least)
        if self.max_leaks and least > self.max_leaks:
            raise InputError(f"The setting least_leaks is {least}, which is more than --max-leaks.")
        return range(least, (self.max_leaks or max(MOST_LEAKS, least)) + 1)

    def run(
        self,
        name: str,
        search: Callable[..., SearchResult],
        problem: Problem,
        decode: Decoder,
        *,
        runs: int = 1,
        stages_left: int = 1,
        **settings: Any,
    ) -> SearchResult:
        """The best of some runs. The stages that are left, this one among them, share what is left of the budget."""
        began, done = self.seconds, len(self.stages)
        budget = self.budget.less(began, self.solves).split(stages_left)

        def progress(doing: str, share: float) -> None:
            self.progress(f"{name}: {doing[0].lower()}{doing[1:]}", (done + share) / (done + stages_left))

        client, seed = self.client if runs > 1 else None, self.seed + done * 2**32  # no stage repeats another's draws
        result = best_of(search, problem, runs, seed=seed, budget=budget, progress=progress, client=client, **settings)
        self.stages.append(SearchStage(name, result, decode, began, self.solves))
        self.solves += result.solves
        self.interrupted |= result.ending == "interrupted"
        return result

    def affordable(self, simulator: GuessSimulator, sample: Floats, candidates: float) -> float:
        """How many of so many candidates like `sample` the budget allows. With no budget, a long run is announced."""
        batch, compiling = np.resize(sample, (simulator.lanes, sample.shape[1])), time.perf_counter()
        simulator.values_at(batch, slice(1))
        began = time.perf_counter()
        self._began += began - compiling  # the budget is for searching
        simulator.values(batch)
        seconds = (time.perf_counter() - began) * candidates / len(batch)
        solves = candidates * len(simulator.day.steps)
        if self.budget == UNLIMITED and seconds > LONG_RUN:
            span = f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"
            LOG.warning(
                f"With these settings the method {self.method} may need up to {solves:,.0f} solves, which is about "
                f"{span} here. Limit it with --budget SECONDS (budget= in Python); "
                "Ctrl-C ends a search with its best answer so far."
            )
        return candidates / max(self.budget.share_used(seconds, solves), 1.0)
