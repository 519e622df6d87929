"""The engine's sums, its tested step and its search, on problems whose answers are known; and the jobs' threads."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest

from inverse.engine.climb import CLIMBING, Climb, Move
from inverse.engine.descent import descend
from inverse.engine.shapes import Shapes, Term
from tests.leakgrad import hamlet


@pytest.mark.parametrize("seed", range(4))
def test_shapes_in_every_form_sum_as_their_whole_matrices_do(seed):
    rng = np.random.default_rng(seed)
    pool = np.sort(np.r_[np.arange(5), rng.integers(5, size=35)])
    in_time = np.exp(-np.abs(np.subtract.outer(*[rng.uniform(0, 3, 5)] * 2)))
    narrow, wide, other = (rng.normal(size=(40, width)) for width in (3, 60, 7))
    sparse = rng.normal(size=(40, 9)) * (rng.random((40, 9)) < 0.08)
    jacobians = narrow, wide, sparse, np.c_[narrow, sparse], np.zeros((40, 2))
    terms = [Term(each, correlation) for each in jacobians for correlation in (in_time, np.ones((5, 5)), np.eye(5))]
    terms.append(Term(None, in_time, other @ other.T))
    whole = np.array([(p if j is None else j @ j.T) * k[np.ix_(pool, pool)] for j, k, p in terms])
    shapes, variances, vector = Shapes(terms, pool), rng.random(len(terms)), rng.normal(size=40)
    symmetric = np.cov(rng.normal(size=(40, 50)))
    assert shapes.combined(variances) == pytest.approx(np.tensordot(variances, whole, 1))
    assert shapes.times(vector) == pytest.approx(whole @ vector)
    assert shapes.traces(symmetric) == pytest.approx(np.einsum("ij,kji->k", symmetric, whole))


class Trial(NamedTuple):
    objective: float
    x: np.ndarray


def gauss_newton(residuals, jacobian, x, steps):
    """The path of tested steps on ½ ‖r(x)‖²."""

    def at(x):
        return Trial(np.nan_to_num(np.sum(residuals(x) ** 2) / 2, nan=np.inf), x)

    path = [at(np.array(x, float))]
    for _ in range(steps):
        here, inverse = path[-1].x, np.linalg.pinv(jacobian(path[-1].x))
        path.append(
            descend(
                lambda share, here=here, inverse=inverse: at(here - share * inverse @ residuals(here)),
                lambda landed, inverse=inverse: at(landed.x - inverse @ residuals(landed.x)),
                path[-1].objective,
            )
        )
    return path


def test_a_step_that_overshoots_is_cut_until_the_objective_falls():
    """Newton's own steps on arctan x = 0 diverge from beyond 1.39."""
    path = gauss_newton(np.arctan, lambda x: np.diag(1 / (1 + x**2)), [3.0], 8)
    assert (np.diff([trial.objective for trial in path]) <= 0).all()
    assert path[-1].x == pytest.approx([0], abs=1e-9)


def test_a_step_out_of_a_curved_valley_is_brought_back_and_not_halved():
    """Rosenbrock's: the whole step lands at (1, −3.84), and a second with the same Jacobian at the minimum."""
    path = gauss_newton(
        lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]),
        lambda x: np.array([[-20 * x[0], 10], [-1, 0]]),
        [-1.2, 1],
        1,
    )
    assert path[-1].x == pytest.approx([1, 1])


def test_a_step_to_where_the_model_has_no_solution_is_halved():
    """The whole step on log x = 0 from 4 lands at 4 − 4 log 4, below zero."""
    with np.errstate(invalid="ignore"):
        path = gauss_newton(np.log, lambda x: np.diag(1 / x), [4.0], 1)
    assert path[-1].x == pytest.approx([4 - 2 * np.log(4)])


def test_no_part_of_a_step_uphill_is_kept():
    assert gauss_newton(lambda x: x, lambda x: -np.eye(1), [2.0], 1)[-1].x == [2.0]


@dataclass(frozen=True)
class Scored:
    explanation: frozenset
    log_evidence: float

    @property
    def composition(self):
        return self.explanation


class Table:
    """Causes are letters. `evidence` is that of each set once converged, and `hopes` what a linearisation foresees."""

    def __init__(self, evidence, hopes=None, margin=0.0):
        self.evidence = {frozenset(causes): value for causes, value in evidence.items()}
        self.hopes = self.evidence | {frozenset(causes): value for causes, value in (hopes or {}).items()}
        self.margin, self.fitted, self.refreshes = margin, [], 0

    def climbed(self, most_fits=20):
        climb = Climb(self, Scored(frozenset(), self.evidence[frozenset()]))
        climb.run(most_fits, lambda _: None)
        return climb

    def moves(self, fit):
        return self._moves(fit, lambda to: to > fit.explanation and len(to - fit.explanation) == 1, self.margin)

    def rivals(self, fit):
        return self._moves(fit, lambda to: len(fit.explanation - to) == 1 and len(to - fit.explanation) <= 1, 0.0)

    def _moves(self, fit, is_near, margin):
        return [Move(to, hope - fit.log_evidence, to, margin=margin) for to, hope in self.hopes.items() if is_near(to)]

    def foreseen(self, fit, explanation):
        return Scored(explanation, self.hopes[explanation])

    def converged(self, fit):
        self.fitted.append("".join(sorted(fit.explanation)))
        return Scored(fit.explanation, self.evidence[fit.explanation])

    def refreshed(self, fit):
        self.refreshes += 1
        return fit


def test_the_search_drops_a_first_choice_that_later_ones_make_needless():
    """One cause between two true ones explains most by itself."""
    table = Table({"": 0, "m": 10, "a": 6, "b": 5, "am": 12, "bm": 11, "abm": 14, "ab": 18})
    assert table.climbed().best == Scored(frozenset("ab"), 18)
    assert table.fitted == ["m", "am", "abm", "ab"]


def test_the_search_swaps_a_choice_that_no_addition_or_removal_would_mend():
    assert Table({"": 0, "m": 10, "a": 6, "b": 1, "am": 12, "abm": 8, "ab": 15}).climbed().best.explanation == set("ab")


def test_finalists_are_compared_at_their_own_converged_fits():
    table = Table({"": 0, "a": -2, "b": 4}, hopes={"a": 9, "b": 3})
    climb = table.climbed()
    assert climb.best == Scored(frozenset("b"), 4)
    assert table.fitted[:2] == ["a", "b"]


def test_a_jump_in_the_evidence_that_neither_linearisation_sees_decides_nothing():
    """Seen from no cause, "a" gains 5; seen from its own fit, 4. That fit's evidence is lower by 20 all the same."""

    class Jumping(Table):
        def foreseen(self, fit, explanation):
            return Scored(explanation, -24) if fit.explanation else super().foreseen(fit, explanation)

    assert Jumping({"": 0, "a": -20}, hopes={"a": 5}).climbed().best.explanation == {"a"}


def test_a_cause_must_win_by_its_margin_and_a_loser_keeps_its_odds():
    climb = Table({"": 0, "a": 2}, margin=3.0).climbed()
    assert not climb.best.explanation
    assert [(move.to, move.log_odds) for move in climb.losers] == [({"a"}, 2)]


@pytest.mark.parametrize(("gain", "refreshes"), [(CLIMBING.surprising - 1, 0), (CLIMBING.surprising + 1, 1)])
def test_the_noise_is_learnt_again_only_after_a_large_gain(gain, refreshes):
    table = Table({"": 0, "a": gain})
    table.climbed()
    assert table.refreshes == refreshes


@pytest.mark.parametrize("seed", range(10))
def test_the_search_finds_the_best_set_of_independent_causes_within_its_fits(seed):
    gains = dict(zip("abcde", np.random.default_rng(seed).normal(0, 3, 5), strict=True))
    table = Table({causes: sum(map(gains.get, causes)) for count in range(6) for causes in combinations(gains, count)})
    assert table.climbed().best.explanation == {cause for cause, gain in gains.items() if gain > 0}
    table.fitted.clear()
    table.climbed(most_fits=1)
    assert len(table.fitted) <= 1


JOBS_THREADS = """
import json, sys, leakgrad
from threadpoolctl import threadpool_info
from leakgrad._inputs.sources import Inputs

class Seen(Exception):
    pass

def threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

def look(*_, **__):
    import scipy.linalg
    raise Seen(threads())

Inputs.readings, found = look, {}
inputs = {"monitor": ["today.csv"] * 2, "place": [1], "sensitivity": []}
for job in sys.argv[1:]:
    try:
        getattr(leakgrad, job)("hamlet.inp", *inputs.get(job, ["today.csv"]), progress=look)
    except Seen as seen:
        found[job] = seen.args[0]
print(json.dumps([found, threads()]))
"""


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="BLAS takes no more threads than there are cores")
@pytest.mark.parametrize("jobs", [("locate", "calibrate", "zones", "place", "sensitivity"), ("monitor",)])
def test_each_job_runs_on_one_blas_thread_and_gives_the_others_back(tmp_path, jobs):
    """In a fresh process, where SciPy's own BLAS is not loaded until the first job has begun."""
    (tmp_path / "hamlet.inp").write_text(hamlet.MODEL)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "PYTHONPATH": os.pathsep.join(sys.path)}
    call = [sys.executable, "-c", JOBS_THREADS, *jobs]
    done = subprocess.run(call, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    within, after = json.loads(done.stdout)
    assert {job: set(counts) for job, counts in within.items()} == {job: {1} for job in jobs}
    assert set(after) == {2}
