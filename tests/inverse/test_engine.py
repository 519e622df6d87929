"""The localiser's mathematics, against sums and integrals done the slow way."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse, special, stats

from inverse.effects import checked_sizes
from inverse.effects.series import within_blocks
from inverse.effects.timing import MEMORY, Moments
from inverse.engine import wide
from inverse.engine.gaussian import Gaussian, outlier_variances
from inverse.engine.pairs import scan_pairs, side
from inverse.engine.scan import FlowPrior, Others, Responses, scan
from inverse.engine.shapes import Shapes
from inverse.engine.sites import Sites, make_sites
from inverse.engine.sizes import LEARNING, Mixture
from inverse.hypotheses.posterior import Posterior
from inverse.tasks.locate.summary import search_area, starting_pipe
from networks.builder import NetworkBuilder
from networks.errors import InputError

PRIOR = FlowPrior(1.0)
FLOWS = np.linspace(0.005, 6, 600)
LOG_MASS = stats.lognorm(PRIOR.log_sd, scale=PRIOR.median).logpdf(FLOWS) + np.log(FLOWS[1] - FLOWS[0])


def street(junctions, each, rng, bent=0.0):
    """Sites along a row of pipes, whose signatures change smoothly."""
    pipe = np.arange(junctions - 1).repeat(each)
    share = np.tile((np.arange(each) + 0.5) / each, junctions - 1)
    sites = Sites(pipe, pipe, pipe + 1, share, np.full(len(pipe), -np.log(len(pipe))), junctions)
    jacobian = 2 + rng.normal(size=(12, junctions)).cumsum(1) * 3 / np.sqrt(junctions)
    return Responses(sites, jacobian, sparse.csc_array(rng.normal(0, bent, jacobian.shape)) if bent else None)


def test_the_density_is_scipys():
    rng = np.random.default_rng(0)
    root, values = rng.normal(size=(6, 9)), rng.normal(size=6)
    expected = stats.multivariate_normal(cov=root @ root.T).logpdf(values) + 3 * np.log(2 * np.pi)
    gaussian = Gaussian(root @ root.T)
    assert gaussian.log_density(values) == pytest.approx(expected)
    assert gaussian.precision == pytest.approx(np.linalg.inv(root @ root.T))
    wider = stats.multivariate_normal(cov=4 * root @ root.T).logpdf(values) + 3 * np.log(2 * np.pi)
    assert gaussian.scaled(4.0).log_density(values) == pytest.approx(wider)


def test_a_value_that_the_others_cannot_predict_gets_the_variance_that_it_shows():
    """All share a wide offset, so each is predicted by the mean of the others."""
    gaussian, values = Gaussian(np.eye(10) + 1e4), np.r_[np.full(9, 50.0), 58.0]
    found = outlier_variances(gaussian.precision, gaussian.solve(values), np.zeros(10), np.zeros(10, int))
    assert found == pytest.approx([0] * 9 + [8**2], rel=1e-3)
    alone_in_its_series = np.r_[np.zeros(9, int), 1]
    assert not outlier_variances(gaussian.precision, gaussian.solve(values), np.zeros(10), alone_in_its_series).any()


@pytest.mark.parametrize(("scatter", "size"), [(4.0, 1.5), (0.1, 0.8)])
def test_a_size_stops_at_its_bounds(scatter, size):
    mixture = Mixture(("noise",), Shapes.of(np.eye(50)[None]), np.ones(1), np.ones(1), most=1.5, least=0.8)
    assert mixture.learn(np.full(50, scatter), np.ones(1)) == pytest.approx([size])


def test_a_pipes_prior_is_its_length_times_its_weight():
    row = NetworkBuilder().add_reservoir("n0", 50)
    for at, length in enumerate((100, 300, 50, 200)):
        row.add_junction(f"n{at + 1}").add_pipe(f"p{at}", f"n{at}", f"n{at + 1}", length, 0.1, 120)
    sites = make_sites(row.build(), np.array([1, 1, 2, 0]), np.ones(4, bool))
    assert np.bincount(sites.pipe, np.exp(sites.log_prior)) == pytest.approx([0.2, 0.6, 0.2])


def test_error_sizes_are_learnt_from_far_off_and_fixed_ones_stay():
    rng = np.random.default_rng(1)
    root = rng.normal(size=(300, 100)) / 10
    shapes = np.stack([root @ root.T, np.eye(300), np.ones((300, 300))])
    values = 2.0 * root @ rng.normal(size=100) + rng.normal(0, 0.05, 300)
    mixture = Mixture(
        ("model", "noise", "offset"), Shapes.of(shapes), np.array([0.3, 0.5, 0.01]), np.array([2.0, 2.0, 0.0])
    )
    sizes = mixture.learn(values, mixture.usual, steps=20)
    assert sizes == pytest.approx([2.0, 0.05, 0.01], rel=0.15)
    volume = mixture.log_volume(Gaussian(mixture.covariance(sizes)), values, sizes)
    assert volume == pytest.approx(-np.log(200 * 400) / 2, abs=0.2)  # n values fix log σ to 1 / √(2 n)


def test_tied_sizes_have_a_joint_normal_prior_until_one_is_gross():
    usual, doubt, ties = np.array([0.01, 0.02]), np.array([1.5, 1.0]), np.array([[1, 0.8], [0.8, 1]])
    shapes = np.stack([np.eye(200), np.zeros((200, 200))])
    mixture, joint = (
        Mixture(("seen", "unseen"), Shapes.of(shapes), usual, doubt, ties),
        stats.multivariate_normal(cov=ties),
    )
    excess = np.array([-1.0, 0.5])
    assert mixture.log_prior(usual * np.exp(doubt * excess)) == pytest.approx(joint.logpdf(excess) - joint.logpdf(0))
    for true, told in ((-1.0, -1.0), (4.0, LEARNING.gross)):
        values = np.random.default_rng(0).normal(0, usual[0] * np.exp(doubt[0] * true), 200)
        unseen = mixture.learn(values, usual, steps=30)[1]
        assert np.log(unseen / usual[1]) == pytest.approx(0.8 * told, abs=0.1)


def test_the_sum_over_a_size_is_near_its_integral():
    values = np.random.default_rng(0).normal(0, 2.0, 50)
    mixture = Mixture(("noise",), Shapes.of(np.eye(50)[None]), np.ones(1), np.ones(1))
    logs, best = np.linspace(-1, 2, 600), mixture.learn(values, np.ones(1), steps=20)
    fits = stats.norm(0, np.exp(logs)[:, None]).logpdf(values).sum(1) + stats.norm.logpdf(logs)
    expected = special.logsumexp(fits) + np.log(logs[1] - logs[0]) + 25 * np.log(2 * np.pi)
    gaussian = Gaussian(mixture.covariance(best))
    found = gaussian.log_density(values) + mixture.log_prior(best) + mixture.log_volume(gaussian, values, best)
    assert found == pytest.approx(expected, abs=0.05)


def test_a_matrix_in_factors_multiplies_as_the_whole_does(monkeypatch):
    monkeypatch.setattr(wide, "PIECE", 50)
    rng = np.random.default_rng(0)
    left, jacobian, weights = rng.normal(size=(7, 12)), rng.normal(size=(3, 4, 30)), rng.normal(size=(3, 30))
    left[:2] = left[:, :5] = 0
    matrix, whole = wide.Wide(left, jacobian, weights), left @ (jacobian * weights[:, None]).reshape(12, 30)
    right, rows = rng.normal(size=(30, 2)), rng.normal(size=(2, 7))
    assert matrix @ right == pytest.approx(whole @ right)
    assert rows @ matrix == pytest.approx(rows @ whole)
    assert wide.columns(matrix, np.array([9, 2])) == pytest.approx(whole[:, [9, 2]])
    assert wide.gram(matrix) == pytest.approx(whole @ whole.T)
    assert wide.squared_lengths(matrix) == pytest.approx(np.square(whole).sum(0))


@pytest.mark.parametrize(("size", "white"), [(0.06, 0.005), (0.01, 0.04)])
def test_demands_wander_is_told_from_its_noise(size, white):
    rng, times = np.random.default_rng(2), np.arange(288) * 900.0
    lasting = np.linalg.cholesky(np.exp(-np.abs(times[:, None] - times) / MEMORY["hour"])) @ rng.normal(0, size, 288)
    blocks = np.arange(288) // 24
    guesses = lasting + rng.normal(0, np.hypot(white, 0.002), 288) + rng.normal(size=12)[blocks] / 5
    moments = Moments(times, times < 0, np.zeros(288))
    found = within_blocks(guesses, np.full(288, 0.002**2), moments, blocks, np.hypot(size, white))
    assert (found["hour"], found["white"]) == pytest.approx((size, white), abs=0.008)


@pytest.mark.parametrize("seed", range(3))
def test_a_scan_integrates_over_the_flow_and_the_other_leaks(seed):
    rng = np.random.default_rng(seed)
    responses, other = street(6, 3, rng, bent=0.1), rng.normal(size=(12, 1))
    jacobian, bends = responses.at(np.arange(15))
    values = 2 * jacobian[:, 7] + bends[:, 7] + 1.5 * other[:, 0] + rng.normal(size=12)
    density = stats.multivariate_normal(cov=np.eye(12) + PRIOR.width**2 * other @ other.T).logpdf
    fits = density(values - bends.T[:, None] - jacobian.T[:, None] * FLOWS[:, None]) - density(values)
    expected = special.logsumexp(fits + LOG_MASS, 1) - np.log(15)
    assert scan(responses, values, Others(other, PRIOR), PRIOR).log_odds == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("first", "second", "bent"), [(1, 8, 0.1), (4, 5, 0.1), (1, 8, 0.5)])
def test_a_scan_of_pairs_integrates_over_both_flows(first, second, bent):
    rng = np.random.default_rng(first)
    responses, others = street(6, 2, rng, bent), Others(np.zeros((12, 0)), PRIOR)
    jacobian, bends = responses.at(np.arange(10))
    values = jacobian[:, [first, second]] @ [1.5, 1.0] + bends[:, [first, second]].sum(1) + rng.normal(size=12)
    flows, log_mass, expected = FLOWS[1::4], LOG_MASS[1::4] + np.log(4), np.zeros((10, 10))
    for a, b in np.ndindex(10, 10):
        left = (
            values - bends[:, a] - bends[:, b] - flows[:, None, None] * jacobian[:, a] - flows[:, None] * jacobian[:, b]
        )
        expected[a, b] = special.logsumexp((values @ values - (left**2).sum(2)) / 2 + log_mass + log_mass[:, None])
    sides = (side(responses, np.zeros(10), rng) for _ in range(2))
    found = scan_pairs(*sides, values, others, PRIOR, None, rng)
    assert found.total == pytest.approx(special.logsumexp(expected) - np.log(100), abs=0.15)
    by_site = np.bincount(found.sites[0], np.exp(found.log_odds - found.total).sum(1), 10)
    assert by_site == pytest.approx(special.softmax(expected).sum(1), abs=0.03)

    order = jacobian[:, first] - jacobian[:, second]
    ordered = scan_pairs(*(side(responses, np.zeros(10), rng) for _ in range(2)), values, others, PRIOR, order, rng)
    likeness = order @ jacobian / np.linalg.norm(jacobian, axis=0)
    assert (likeness[ordered.sites[0]] >= likeness[ordered.sites[1]]).all()


def test_thinned_sites_stand_for_all_of_them():
    rng = np.random.default_rng(3)
    responses = street(200, 10, rng)
    sides = [side(responses, rng.normal(size=1990), rng) for _ in range(40)]
    assert max(len(each.sites) for each in sides) < 300
    assert np.mean([np.exp(each.log_prior - each.log_chance).sum() for each in sides]) == pytest.approx(1, abs=0.03)


def test_a_flows_quantiles_are_those_of_a_normal_cut_off_at_zero():
    posterior = Posterior(np.ones(1), np.ones(1), np.array([0.5]), np.array([1.0]))
    for share in (0.05, 0.5, 0.95):
        assert posterior.flow_quantile(share) == pytest.approx(stats.truncnorm(-0.5, np.inf, 0.5).ppf(share))


@pytest.mark.parametrize("seed", range(20))
def test_a_search_area_holds_ninety_percent_and_is_nearly_the_shortest(seed):
    rng = np.random.default_rng(seed)
    length = rng.uniform(20, 200, 10)
    probability = rng.dirichlet(length / 150)
    area = search_area(probability, length)
    subsets = (list(subset) for count in range(1, 11) for subset in combinations(range(10), count))
    shortest = min(length[subset].sum() for subset in subsets if probability[subset].sum() >= 0.9)
    assert probability[area].sum() >= 0.9
    assert area[0] == probability.argmax()
    assert length[area].sum() <= 1.1 * shortest


@pytest.mark.parametrize(
    ("probability", "named"),
    [([0.3, 0, 0, 0.2, 0.26, 0.24], 4), ([0.7, 0, 0, 0.1, 0.1, 0.1], 0), ([0, 0, 0, 0.1, 0.1, 0.8], 5)],
)
def test_the_named_pipe_has_most_of_the_chance_on_it_or_near_it(probability, named):
    row = NetworkBuilder().add_reservoir("n0", 50)
    for at in range(6):
        row.add_junction(f"n{at + 1}").add_pipe(f"p{at}", f"n{at}", f"n{at + 1}", 140, 0.1, 120)
    assert starting_pipe(row.build(), np.arange(6), np.array(probability), np.flatnonzero(probability)) == named


@pytest.mark.parametrize(
    ("errors", "words"),
    [({"ofset": 1}, 'Did you mean "offset"'), ({"drift": "much"}, "in metres"), ({"day": -1}, "as a share")],
)
def test_a_bad_error_size_is_named(errors, words):
    with pytest.raises(InputError, match=words):
        checked_sizes(errors)
