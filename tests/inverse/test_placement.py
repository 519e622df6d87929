from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import leakgrad
from benchmarks.papers.field import logged
from inverse.effects import EFFECTS
from inverse.findings import Candidate, Findings, Leak
from inverse.tasks.place import place, published, responses
from inverse.tasks.place.advice import advise
from inverse.tasks.place.areas import search_lengths
from inverse.tasks.place.outlook import Outlook, Views
from inverse.tasks.place.request import make_request
from networks.builder import NetworkBuilder
from networks.errors import InputError
from tests.inverse.village import readings_of, village


@pytest.fixture(autouse=True)
def one_compilation(monkeypatch):
    monkeypatch.setattr(place, "WIDTH", 8)


def placed(count=None, meters=0, keep=(), candidates=None, **settings):
    return place.place_loggers(village(), make_request(village(), count, meters, keep, candidates), **settings)


def ids(found):
    return [sensor.id for sensor in found.added]


def test_information_beats_loggers_chosen_at_random_and_each_one_helps():
    found, rng = placed(3), np.random.default_rng(0)
    others = [placed(keep=rng.choice(village().junction_ids, 3, replace=False)).walks[0].mean for _ in range(12)]
    walks = [walk.mean for walk in found.walks.values()]
    assert walks[-1] < min(1.05 * min(others), 0.8 * np.median(others))
    assert walks == sorted(walks, reverse=True) and len(set(ids(found))) == 3


def test_kept_loggers_candidates_and_meters_are_honoured():
    found = placed(3, 1, ["J5"], ["J5", "J6", "J13", "J14", "flow:P9-10", "flow:P1-2"])
    by_kind = {kind: {each.id for each in found.added if each.kind == kind} for kind in ("pressure", "flow")}
    assert len(by_kind["pressure"]) == 2 and by_kind["pressure"] < {"J6", "J13", "J14"}
    assert len(by_kind["flow"]) == 1 and by_kind["flow"] < {"P9-10", "P1-2"}
    with pytest.raises(InputError, match="only 1 places for 2 more"):
        placed(3, 0, ["J5"], ["J5", "J6"])


def test_the_smallest_leak_is_four_deviations_of_what_epanet_shows():
    """With one logger, no meter, and no error but noise, a hand calculation gives it."""
    errors = dict.fromkeys(EFFECTS.keys() - {"persistence"}, 0.0) | {"pressure_noise": 0.1}
    found = placed(keep=["low"], inlet_meters=False, errors=errors)
    leaky = NetworkBuilder(village()).set_pattern("flat", [1.0]).add_demand("low", 1e-5, "flat").build()
    fall = (logged(village(), ["low"]).values - logged(leaky, ["low"]).values) / 1e-5 / 2  # half is drawn at the gate
    expected = 4 * 0.1 * np.sqrt(2 / 96) / np.sqrt(np.mean(fall**2))
    assert found.smallest_leak[village().link_index["spur"]] == pytest.approx(expected, rel=0.05)
    assert found.smallest_leak[village().link_index["P5-9"]] > 1e3 * expected  # the valve hides all above it


def test_loggers_can_be_placed_where_nothing_is_measured_yet():
    found = placed(2, inlet_meters=False)
    assert not found.inlets and found.walks[0].mean == pytest.approx(0.9 * village().links.length.sum(), rel=0.05)
    assert found.walks[2].mean < found.walks[0].mean


def test_a_baseline_narrows_the_search():
    with_it, without = (placed(keep=["J5", "J14"], baseline=flag).walks[0].mean for flag in (True, False))
    assert with_it < 0.8 * without


def test_the_gain_is_that_of_conditioning_a_dense_gaussian():
    rng = np.random.default_rng(0)
    jacobians = {"outflow": rng.standard_normal((2, 4, 5)), "error": rng.standard_normal((2, 4, 12))}
    kernel = np.array([[1.0, 0.6], [0.6, 2.0]])
    outlook = Outlook(jacobians, {"error": kernel}, Views(np.arange(2), np.eye(2), np.arange(2.0), np.zeros(2, bool)))
    flat, signatures = jacobians["error"].reshape(8, -1), jacobians["outflow"].reshape(8, -1)
    covariance, cells = flat @ flat.T * np.kron(kernel, np.ones((4, 4))), outlook.cells(np.arange(2), np.arange(4))
    gain = outlook.gain(cells[:2].ravel(), cells[2:])
    for added, own in zip(gain.added, cells[2:], strict=True):
        both = np.r_[cells[:2].ravel(), own]
        expected = signatures[both].T @ np.linalg.solve(covariance[np.ix_(both, both)], signatures[both])
        np.testing.assert_allclose(gain.known.T @ gain.known + added.T @ added, expected, atol=1e-6)


def test_a_search_area_takes_pipes_by_their_chance_for_each_metre():
    chances = np.array([[0.5, 0.3, 0.15, 0.05], [0.95, 0.05, 0.0, 0.0]])
    assert search_lengths(chances, np.array([100.0, 10, 20, 400])).tolist() == [130, 100]


def test_the_published_responses_are_epanets_with_a_leak_at_each_middle():
    day = place._model_day(village(), True).rows([0])
    flow, nodes = day.solve(day.model.parameters).state.flow, np.arange(village().junction_count)
    found = responses.leak_responses(day, flow, nodes, lambda *_: None)
    pipe = village().link_index["P9-10"]
    real = NetworkBuilder(village()).set_times(duration=0).add_junction("mid", 10.5)
    real.set_link("P9-10", end="mid", length=200).add_pipe("rest", "mid", "J10", 200, 0.1, 120)
    before = logged(real.build(), ["mid", *village().junction_ids], ["P9-10"]).values[0]
    real.set_node("mid", emitter=2 * abs(before[-1]) / np.sqrt(before[0]))
    after = logged(real.build(), village().junction_ids).values[0]
    place_among_pipes = int((village().links.kind[:pipe] <= 1).sum())
    np.testing.assert_allclose(found.daily[3 * place_among_pipes + 2], 100 * (1 - after / before[1:-1]), atol=2e-3)
    np.testing.assert_allclose([found.mean[0], found.variance[0]], [found.daily.mean(0), found.daily.var(0)], atol=1e-9)


def made_up_responses(seed, nodes=14):
    rng = np.random.default_rng(seed)
    falls = rng.random((6, 40, 1)) * (rng.random((40, 4)) ** 3 @ rng.random((4, nodes)) ** 3)
    return published.PressureFalls(falls.mean(1), falls.var(1), falls.mean(0))


@pytest.mark.parametrize("seed", range(3))
def test_pca_ranks_by_the_first_component(seed):
    from sklearn.decomposition import PCA
    from sklearn.preprocessing import scale

    found = made_up_responses(seed)
    features = np.column_stack([found.mean.mean(0), found.mean.var(0), found.variance.mean(0), found.variance.var(0)])
    scores = PCA(1).fit_transform(scale(features))[:, 0]
    scores *= np.sign(scores @ features[:, 0])
    assert published.rank(found, 4).choices["pca"] == np.argsort(-scores)[:4].tolist()


@pytest.mark.parametrize("most", [published.MOST_COMBINATIONS, 0])
def test_correlation_finds_the_least_correlated_choice_that_has_the_first(monkeypatch, most):
    monkeypatch.setattr(published, "MOST_COMBINATIONS", most)
    found = made_up_responses(1, 24)
    scores, correlation = published.principal_component(found), np.abs(np.corrcoef(found.daily.T))
    first, *others = [node for node in np.argsort(-scores) if scores[node] > 0]
    least = min(correlation[np.ix_([first, *rest], [first, *rest])].sum() for rest in combinations(others, 2))
    ranking = published.rank(found, 3)
    chosen, top = ranking.choices["correlation"], [first, *others[:2]]
    assert list(ranking.curve) == list(range(3, len(others) + 2))
    assert ranking.curve[3] == pytest.approx(correlation[np.ix_(top, top)].sum())
    assert ranking.curve[len(others) + 1] == pytest.approx(least, rel=published.LEVEL)
    assert chosen[0] == first and set(chosen[1:]) <= set(others)
    assert least - 1e-9 <= correlation[np.ix_(chosen, chosen)].sum() <= least * (1 + published.LEVEL)


@pytest.mark.parametrize("method", ["pca", "correlation"])
def test_a_published_method_adds_to_the_kept_loggers_and_shows_its_ranking(method, tmp_path):
    (result := leakgrad.place(village(), 3, keep=["J5"], method=method)).save(tmp_path)
    found = result.to_dict()
    first, _, last = (point["mean_search_length_m"] for point in found["curve"])
    assert len(set(found["sensors"])) == 3 and found["sensors"][0] == "J5" and last < first
    assert found["sensors"][1] == next(each["id"] for each in found["ranking"] if each["id"] != "J5")
    assert found["correlation_curve"][0]["candidates"] == 3
    assert "The least sum of correlations" in (tmp_path / "report.html").read_text()


def findings_with(*chances, loggers):
    candidates = tuple(Candidate(*pair) for pair in chances)
    leak = Leak(chances[0][0], "J10", 0.01, tuple(pipe for pipe, _ in chances), None, 1.0, candidates)
    readings = readings_of(NetworkBuilder(village()))
    moved = [replace(readings.sensors[0], id=name, index=village().node_index[name]) for name in loggers]
    readings = replace(readings, sensors=(*moved, *readings.sensors[6:]))
    return Findings("bayes", (leak,), readings, readings.values)


def test_advice_goes_to_the_candidates_that_the_loggers_cannot_separate():
    far_away = ("J0", "J1", "J2", "J3", "gate", "low")
    findings = findings_with(("P12-13", 0.3), ("P13-14", 0.3), ("P9-13", 0.2), ("P8-12", 0.2), loggers=far_away)
    advice = advise(village(), findings)
    logger = next(each for each in advice if each.kind == "logger")
    assert logger.node in ("J8", "J9", "J12", "J13", "J14", "K8") and logger.flow is None
    assert all(400 <= each.expected_length <= 0.9 * 1600 for each in advice)


@pytest.mark.parametrize("chances", [[("P12-13", 1.0)], [("P12-13", None), ("P13-14", None)]])
def test_there_is_no_advice_without_a_doubt_to_settle(chances):
    assert advise(village(), findings_with(*chances, loggers=["J0"] * 6)) == ()
