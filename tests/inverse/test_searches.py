"""Each search on problems whose optimum is known."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from matplotlib.figure import Figure
from scipy import optimize

from inverse.search import objectives
from inverse.search.aco import ant_colony, pick_levels, reinforce
from inverse.search.ga import cross, genetic, tournament
from inverse.search.gradient import adam, lbfgs, levenberg_marquardt
from inverse.search.problem import Problem
from inverse.search.pso import particle_swarm
from inverse.search.record import LARGEST_BATCH, Budget, Search
from inverse.search.runs import best_of
from inverse.search.simulator import StepwiseSimulator
from inverse.search.unknowns import Unknowns
from networks.errors import ComputationError, InputError

SMALL = {
    particle_swarm: {"particles": 40},
    genetic: {"population": 60, "generations": 150},
    ant_colony: {"ants": 60, "iterations": 100},
    adam: {},
    lbfgs: {},
    levenberg_marquardt: {},
}


def rosenbrock(x):
    return jnp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def itself(x):
    return x


VALLEY = Problem(Unknowns.continuous(-2, 3, 2), rosenbrock, [0, 0])
CORNER = Problem(Unknowns.continuous(0, 1, 2), itself, [0.3, -1])  # the optimum lies on a bound


@pytest.mark.parametrize(
    ("search", "within"),
    [(particle_swarm, 0.02), (genetic, 0.2), (ant_colony, 0), (adam, 0.1), (lbfgs, 1e-4), (levenberg_marquardt, 1e-6)],
)
def test_finds_the_foot_of_rosenbrocks_valley(search, within):
    assert search(VALLEY, **SMALL[search]).x == pytest.approx([1, 1], abs=within)


@pytest.mark.parametrize("search", SMALL)
def test_stops_at_a_bound_and_keeps_a_true_record(search):
    result = search(CORNER, **SMALL[search])
    assert result.x == pytest.approx([0.3, 0], abs=0.02)
    assert result.value == pytest.approx((result.x[0] - 0.3) ** 2 + (result.x[1] + 1) ** 2)
    assert np.all(np.diff([step.value for step in result.history]) < 0)
    assert result.history[-1].value == result.value == result.answers[0][0]
    assert 0 < result.history[-1].solves <= result.solves
    assert len({x.tobytes() for _, x in result.answers}) == len(result.answers) <= 10


@pytest.mark.parametrize("search", SMALL)
def test_a_seed_repeats_and_a_budget_ends_the_search(search):
    first, again, other = (search(VALLEY, seed=seed, budget=Budget(solves=70), **SMALL[search]) for seed in (1, 1, 2))
    assert (first.ending, first.solves, first.value) == ("budget", again.solves, again.value)
    assert 70 <= first.solves < 70 + 60
    assert first.answers[-1][0] != other.answers[-1][0] or first.solves != other.solves


@pytest.mark.parametrize("search", SMALL)
def test_ctrl_c_gives_the_best_so_far(search):
    shares = []

    def progress(stage, share):
        shares.append(share)
        if len(shares) == 3:
            raise KeyboardInterrupt

    result = best_of(search, VALLEY, 4, progress=progress, **SMALL[search])
    assert (result.ending, result.iterations) == ("interrupted", 3)
    assert result.value == pytest.approx(float(jnp.sum(rosenbrock(result.x) ** 2)))
    assert 0 < shares[0] < shares[1] < 1 / 4


@pytest.mark.parametrize("search", [particle_swarm, genetic, ant_colony])
def test_mixes_grids_switches_and_choices_under_a_constraint(search):
    unknowns = Unknowns.grid(0, 50, 6) + Unknowns.binary(2) + Unknowns.choice("abcde")
    problem = Problem(unknowns, itself, [32, 1, 0.9, 3], allowed=lambda xs: xs[:, 1] + xs[:, 2] <= 1)
    result = search(problem, **SMALL[search])
    assert result.x.tolist() == [30, 1, 0, 3]
    assert result.solves <= 6 * 3 * 5  # no candidate twice, and none that is not allowed


def test_a_failed_solve_never_wins():
    problem = Problem(CORNER.unknowns, lambda x: jnp.where(x[0] < 0.5, jnp.nan, x), [0.3, -1], objectives.largest)
    assert particle_swarm(problem, iterations=20).x[0] >= 0.5
    with pytest.raises(ComputationError, match="no candidate"):
        best_of(ant_colony, Problem(CORNER.unknowns, itself, [0, 0], allowed=lambda xs: xs[:, 0] > 1), 2, iterations=2)


@pytest.mark.parametrize("search", [lbfgs, levenberg_marquardt])
def test_sparse_recovery_agrees_with_scipys_nnls(search):
    rng = np.random.default_rng(0)
    matrix, measured = rng.normal(size=(30, 12)), rng.normal(size=30)
    problem = Problem(Unknowns.continuous(0, 5, 12), Partial(jnp.dot, matrix), measured)
    assert search(problem).x == pytest.approx(optimize.nnls(matrix, measured)[0], abs=1e-4)


def test_levenberg_marquardt_counts_penalties():
    # (x - 0.3)² + 0.2 x is least at 0.2; the second term alone holds x at 0.5: (x + 1)² + 3 (x - 1)².
    penalties = (Partial(objectives.sparsity, np.array([0.2, 0])), lambda x: 3 * (x[1] - 1) ** 2)
    result = levenberg_marquardt(Problem(CORNER.unknowns, itself, CORNER.measured, penalties=penalties))
    assert result.x == pytest.approx([0.2, 0.5], abs=1e-6)


def test_ones_own_optimiser_gets_the_same_record():
    with Search(VALLEY) as search:
        optimize.minimize(search.value_and_gradient, [-1, 2], jac=True, bounds=VALLEY.unknowns.bounds)
    assert search.result().x == pytest.approx([1, 1], abs=1e-4)


def test_runs_add_up_and_agree_on_dask(dask_client):
    here = best_of(particle_swarm, VALLEY, 3, particles=10, iterations=5)
    assert here.solves == 3 * 10 * 6
    problem = Problem(VALLEY.unknowns, lambda x: jnp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), [0, 0])
    there = best_of(particle_swarm, problem, 3, particles=10, iterations=5, client=dask_client.scheduler.address)
    assert (there.value, there.solves) == (here.value, here.solves)


def test_dropping_hopeless_children_saves_solves_and_changes_nothing():
    matrix = np.random.default_rng(0).normal(size=(20, 2, 3))

    class Linear(StepwiseSimulator):
        def values_at(self, population, times):
            return np.einsum("tsu,cu->cts", matrix[times], population)

        jacobians = None

    unknowns, measured = Unknowns.grid(0, 10, 101, 3), matrix @ [1, 2, 3]
    stepwise = genetic(Problem(unknowns, Linear(), measured), population=30, generations=40)
    whole = genetic(Problem(unknowns, Partial(jnp.dot, matrix), measured), population=30, generations=40)
    assert [x.tolist() for _, x in stepwise.answers] == [x.tolist() for _, x in whole.answers]
    assert stepwise.solves < whole.solves / 2


def test_a_budget_ends_even_the_first_population():
    assert particle_swarm(VALLEY, particles=5000, budget=Budget(solves=600)).solves == 2 * LARGEST_BATCH


def test_a_result_is_a_table_and_a_plot():
    result = levenberg_marquardt(VALLEY)
    assert result.to_frame()["value"].iloc[-1] == result.value
    assert result.plot(Figure().subplots()).lines[0].get_xydata()[-1].tolist() == [result.solves, result.value]


def test_objectives_and_penalties_by_hand():
    errors, weights = np.array([[1.0, -2], [5, 3]]), np.array([[0.5, 0.5], [0, 2]])
    assert [f(errors, weights) for f in objectives.OBJECTIVES.values()] == [20.5, 7.5, 3]
    sums = [objectives.outside_band(10, 0.1, np.array([total - 1, 1, -4])) for total in (7, 9.5, 11, 14)]
    assert sums == pytest.approx([0.2, 0, 0, 0.3])
    assert objectives.outside_bounds(0, 6, 1, np.array([-2.0, 3, 9])) == 4 + 9


def test_gaps_scales_and_weights_by_hand():
    problem = Problem(CORNER.unknowns, itself, [4, np.nan], weights=[3, 1], scale=[2, np.nan])
    values, gradients = problem.gradients(np.array([[1.0, 1.0]]))
    assert (values[0], *gradients[0]) == pytest.approx((3 * 1.5**2, -4.5, 0))


def test_genetic_operators():
    rng = np.random.default_rng(0)
    children = cross(np.tile([[0.0] * 5, [1.0] * 5], (2000, 1)), 0.9, rng)
    switches = np.abs(np.diff(children)).sum(axis=1)
    assert (switches.max(), children.mean()) == (1, 0.5)
    assert switches.mean() == pytest.approx(0.9, abs=0.03)
    assert np.mean(tournament(np.arange(4000.0), rng) < 2000) == pytest.approx(3 / 4, abs=0.03)


def test_ants_pick_in_proportion_and_reinforce():
    picks = pick_levels(np.array([[30.0, 1, 1], [1, 3, 0]]), 20000, np.random.default_rng(0))
    assert np.bincount(picks[:, 0]) / 20000 == pytest.approx([30 / 32, 1 / 32, 1 / 32], abs=0.01)
    assert np.bincount(picks[:, 1]) / 20000 == pytest.approx([1 / 4, 3 / 4], abs=0.01)
    assert reinforce(np.ones((1, 2)), np.array([1]), 0.98, 0.1)[0] == pytest.approx([0.98, 1.08])


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: Unknowns.continuous(1, 0),
        lambda: Unknowns.continuous(0, np.inf),
        lambda: Unknowns.choice([]),
        lambda: Problem(CORNER.unknowns, itself, [np.nan, np.nan]),
        lambda: Problem(CORNER.unknowns, itself, [0, 1], scale=0),
        lambda: Problem(CORNER.unknowns, itself, [0, 1], start=[1]),
        lambda: adam(Problem(Unknowns.binary(2), itself, [0, 1])),
        lambda: levenberg_marquardt(Problem(CORNER.unknowns, itself, [0, 1], objectives.absolute)),
        lambda: genetic(CORNER, mutation=25),
        lambda: Search(CORNER).value([1, 2, 3]),
        lambda: particle_swarm(CORNER, iterations=0),
    ],
)
def test_misuse_is_refused(misuse):
    with pytest.raises(InputError):
        misuse()
