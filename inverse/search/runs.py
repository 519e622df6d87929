"""Independent runs of one search, here or on Dask."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hydraulics.cluster import connected
from inverse.progress import Progress, silent
from inverse.search.checks import require_at_least
from inverse.search.problem import Problem
from inverse.search.record import UNLIMITED, Budget, Improvement, SearchResult, best_distinct
from networks.errors import ComputationError


def best_of(
    search: Callable[..., SearchResult],
    problem: Problem,
    runs: int,
    *,
    seed: int = 0,
    budget: Budget = UNLIMITED,
    progress: Progress = silent,
    client: Any = None,
    **settings: Any,
) -> SearchResult:
    """Run `search` with so many seeds, and join the results as if each run had followed the one before.

    Here, a budget drops the later runs. On a Dask `client`, which may be a scheduler's address, each run has all the
    seconds and its share of the solves, and Ctrl-C gives the best of the runs that were collected.
    """
    require_at_least(1, runs=runs)
    seeds = np.random.SeedSequence(seed).generate_state(runs).tolist()
    run = partial(search, problem, **settings)
    if client is not None:
        each = replace(budget, solves=budget.solves / runs)
        with connected(client) as cluster:
            futures = [cluster.submit(run, seed=own, budget=each, pure=False) for own in seeds]

            def collected(at: int) -> SearchResult:
                progress(f"Waiting for run {at + 1} of {runs}", at / runs)
                return futures[at].result()

            return _until_stopped([partial(collected, at) for at in range(runs)], lambda: cluster.cancel(futures))
    results: list[SearchResult] = []

    def next_run(at: int) -> SearchResult:
        left = budget.less(sum(done.seconds for done in results), sum(done.solves for done in results))
        shown = part_of(progress, at, runs, f"run {at + 1} of {runs}") if runs > 1 else progress
        results.append(run(seed=seeds[at], budget=left, progress=shown))
        return results[-1]

    return _until_stopped([partial(next_run, at) for at in range(runs)], None)


def part_of(progress: Progress, at: int, parts: int, name: str) -> Progress:
    """Shows one of several equal parts of the work."""
    return lambda stage, share: progress(f"{stage}, {name}", (at + share) / parts)


def joined(results: Sequence[SearchResult]) -> SearchResult:
    """The best of several results on one problem, with the work of them all."""
    history: list[Improvement] = []
    solves, seconds = 0, 0.0
    for result in results:
        for step in result.history:
            if not history or step.value < history[-1].value:
                history.append(step._replace(solves=solves + step.solves, seconds=seconds + step.seconds))
        solves, seconds = solves + result.solves, seconds + result.seconds
    best = min(results, key=lambda result: result.value)
    answers = best_distinct([answer for result in results for answer in result.answers])
    ending = results[-1].ending if results[-1].ending in ("budget", "interrupted") else best.ending
    return replace(best, solves=solves, seconds=seconds, ending=ending, history=tuple(history), answers=tuple(answers))


def _until_stopped(runs: list[Callable[[], SearchResult]], cancel: Callable[[], None] | None) -> SearchResult:
    """Collect the runs in turn. One that met no allowed candidate matters only if they all did."""
    results: list[SearchResult] = []
    for run in runs:
        try:
            results.append(run())
        except ComputationError:
            if run is runs[-1] and not results:
                raise
        except KeyboardInterrupt:
            if cancel:
                cancel()
            if not results:
                raise
            results[-1] = replace(results[-1], ending="interrupted")
        if results and not cancel and results[-1].ending == "budget":
            break
        if results and results[-1].ending == "interrupted":
            break
    return joined(results)
