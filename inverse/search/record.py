"""What every search shares: its budget, its count of solves, its history and its best answers."""

import math
import time
from dataclasses import dataclass, field
from types import TracebackType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from inverse.progress import Progress, silent
from inverse.search.problem import Problem
from networks.errors import ComputationError, InputError
from networks.model import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

ANSWERS_KEPT = 10  # as Nasirian et al. list
LARGEST_BATCH = 512  # a larger population is solved in parts, between which the budget or Ctrl-C can end the search
MOST_REMEMBERED = 2**24  # numbers, over all the candidates whose values are remembered

Ending = Literal["iterations", "converged", "target", "budget", "interrupted"]


@dataclass(frozen=True)
class Budget:
    """Limits on the work of a search.

    It ends with the batch that passes either limit. Only a limit on solves repeats exactly.
    """

    seconds: float = math.inf
    solves: float = math.inf

    def less(self, seconds: float, solves: float) -> "Budget":
        """What is left after so much work."""
        return Budget(self.seconds - seconds, self.solves - solves)

    def split(self, parts: float) -> "Budget":
        """One of so many equal shares."""
        return Budget(self.seconds / parts, self.solves / parts)

    def share_used(self, seconds: float, solves: float) -> float:
        """Of whichever limit is nearer. At 1 the budget is spent."""
        if self.seconds <= 0 or self.solves <= 0:
            return 1.0
        return max(seconds / self.seconds, solves / self.solves)


UNLIMITED = Budget()


class Improvement(NamedTuple):
    iteration: int
    solves: int
    seconds: float
    value: float
    x: Floats


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The best candidate `x` and its `value`, with the work that it took and why the search ended."""

    x: Floats
    value: float
    iterations: int
    solves: int  # one for each time of each candidate; a derivative counts as one more
    seconds: float
    ending: Ending
    history: tuple[Improvement, ...] = field(repr=False)  # each time that the best value fell
    answers: tuple[tuple[float, Floats], ...] = field(repr=False)  # the ten best distinct (value, x), best first

    def to_frame(self) -> "pd.DataFrame":
        """A row for each time that the best value fell."""
        import pandas as pd

        return pd.DataFrame(self.history)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the best value against the solves, with matplotlib."""
        import matplotlib.pyplot as plt

        ax = ax or plt.subplots()[1]
        solves, values = zip(*((step.solves, step.value) for step in self.history), strict=True)
        ax.step([*solves, self.solves], [*values, self.value], where="post", **style)
        ax.set(xlabel="Solves", ylabel="Best value", yscale="log" if self.value > 0 else "linear")
        return ax


class _BudgetSpentError(Exception):
    """Unwinds any optimiser, a user's too, when the budget is gone."""


class Search:
    """Evaluates candidates for an optimiser, and keeps the record.

    As a context manager it ends the optimiser quietly, on Ctrl-C or when the budget is spent::

        with Search(problem) as search:
            scipy.optimize.minimize(search.value_and_gradient, x0, jac=True, bounds=problem.unknowns.bounds)
        search.result()
    """

    def __init__(self, problem: Problem, budget: Budget = UNLIMITED, progress: Progress = silent) -> None:
        self.problem, self.budget, self.progress = problem, budget, progress
        self.iteration = self.solves = 0
        self.ending: Ending = "iterations"
        self._began = time.perf_counter()
        self._history: list[Improvement] = []
        self._answers: list[tuple[float, Floats]] = []
        self._known: dict[bytes, float] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> bool:
        if isinstance(error, _BudgetSpentError):
            self.ending = "budget"
            return True
        if isinstance(error, KeyboardInterrupt) and self._history:
            self.ending = "interrupted"
            return True
        return False

    @property
    def seconds(self) -> float:
        """Of wall time, since the search began."""
        return time.perf_counter() - self._began

    @property
    def best(self) -> float:
        """The lowest value so far; infinite before the first."""
        return self._history[-1].value if self._history else math.inf

    def advance(self, stage: str, iterations: int) -> float:
        """Count and show one more iteration. Returns the share that is done, of the iterations or of the budget."""
        self._check_budget()
        self.iteration += 1
        share = min(1.0, max(self.iteration / iterations, self.budget.share_used(self.seconds, self.solves)))
        self.progress(stage, share)
        return share

    def values(self, population: ArrayLike, cutoff: float = math.inf) -> Floats:
        """The value of each row, in one batch. Unknowns with levels are first moved to the nearest.

        A value above `cutoff` may be given as infinite, now or later, which saves solves.
        """
        self._check_budget()
        candidates, cutoff = self._candidates(population), max(cutoff, self._worst_kept)
        values = np.full(len(candidates), np.inf)
        allowed = self.problem.allowed(candidates) if self.problem.allowed else np.ones(len(candidates), bool)
        if allowed.any():
            repeats = self.problem.unknowns.levels.all()
            values[allowed] = (self._recall_or_solve if repeats else self._solve)(candidates[allowed], cutoff)
        return values

    def values_and_gradients(self, population: ArrayLike) -> tuple[Floats, Floats]:
        """The value of each row, and its exact gradient."""
        self._check_budget()
        candidates = self._candidates(population)
        values, gradients = self.problem.gradients(candidates)
        if self.problem.allowed:
            values[~self.problem.allowed(candidates)] = np.inf
        self.solves += 2 * len(candidates) * self.problem.solves_each
        self._record(candidates, values)
        return values, gradients

    def linearise(self, x: Floats) -> tuple[Floats, Floats]:
        """The weighted errors at `x`, and their Jacobian [error, unknown]."""
        self._check_budget()
        self.solves += 2 * self.problem.solves_each
        return self.problem.linearise(x)

    def value(self, x: ArrayLike) -> float:
        """Of one candidate, as SciPy's optimisers ask for it."""
        return float(self.values(x)[0])

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Floats]:
        """Of one candidate, for SciPy's `jac=True`."""
        values, gradients = self.values_and_gradients(x)
        return float(values[0]), gradients[0]

    def result(self) -> SearchResult:
        """Raises ComputationError if no candidate could be solved."""
        if not self._history:
            raise ComputationError(
                "The search met no candidate that was allowed and could be solved. Check its bounds, or run it longer."
            )
        value, x = self._answers[0]
        record = tuple(self._history), tuple(self._answers)
        return SearchResult(x, value, self.iteration, self.solves, self.seconds, self.ending, *record)

    @property
    def _worst_kept(self) -> float:
        return self._answers[-1][0] if len(self._answers) == ANSWERS_KEPT else math.inf

    def _candidates(self, population: ArrayLike) -> Floats:
        candidates, unknowns = np.array(population, float, ndmin=2), self.problem.unknowns
        if candidates.shape[1:] != (len(unknowns),):
            raise InputError(f"Each candidate needs {len(unknowns)} values, but these have shape {candidates.shape}.")
        return unknowns.snap(candidates)

    def _check_budget(self) -> None:
        if self._history and self.budget.share_used(self.seconds, self.solves) >= 1:
            raise _BudgetSpentError

    def _solve(self, candidates: Floats, cutoff: float) -> Floats:
        parts = []
        for part in np.split(candidates, range(LARGEST_BATCH, len(candidates), LARGEST_BATCH)):
            self._check_budget()
            values, solves = self.problem.evaluate_below(part, cutoff)
            self.solves += solves
            self._record(part, values)
            parts.append(values)
        return np.concatenate(parts)

    def _recall_or_solve(self, candidates: Floats, cutoff: float) -> Floats:
        if len(self._known) * candidates.shape[1] > MOST_REMEMBERED:
            self._known.clear()
        keys = np.ascontiguousarray(candidates).view(f"V{candidates[0].nbytes}").ravel().tolist()
        new = {key: at for at, key in enumerate(keys) if key not in self._known}
        if new:
            self._known.update(zip(new, self._solve(candidates[list(new.values())], cutoff).tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def _record(self, candidates: Floats, values: Floats) -> None:
        better = np.flatnonzero(values < self._worst_kept)
        if not len(better):
            return
        self._answers = best_distinct(self._answers + [(float(values[at]), candidates[at]) for at in better])
        value, x = self._answers[0]
        if value < self.best:
            self._history.append(Improvement(self.iteration, self.solves, self.seconds, value, x))


def best_distinct(answers: list[tuple[float, Floats]]) -> list[tuple[float, Floats]]:
    kept: dict[bytes, tuple[float, Floats]] = {}
    for value, x in sorted(answers, key=lambda answer: answer[0]):
        kept.setdefault(x.tobytes(), (value, x.copy()))
        if len(kept) == ANSWERS_KEPT:
            break
    return list(kept.values())
