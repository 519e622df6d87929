"""Each method on one small town, whose readings EPANET makes."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import leakgrad
from benchmarks.papers.field import logged
from inverse.methods import METHODS, classifier, job, pso
from inverse.methods.day import pool_day
from inverse.methods.reduction import reduce_space
from inverse.methods.scenarios import Guess, GuessSimulator, Whitened, reading_errors
from inverse.methods.settings import CommonSettings
from networks.builder import NetworkBuilder
from networks.errors import InputError
from networks.readings.table import Sensor

LOGGERS, PATTERN = ("c", "e", "g", "i"), [0.5, 0.6, 1.0, 1.2]
QUICK = {
    "gradient": {},
    "pso": {"runs": 2, "iterations": 100},
    "ga": {"runs": 1, "population": 40, "generations": 40, "valves": ""},
    "aco": {"iterations": 20},
    "classifier": {"examples": 50},
    "angle": {},
}


def town():
    """Three streets by three. Valve V1 is on a loop, V2 leads to a dead end, and V3 is the only way in."""
    builder = NetworkBuilder().set_pattern("day", PATTERN).set_times(duration=3 * 3600).add_reservoir("R", 50)
    for name in "abcdefghi":
        builder.add_junction(name, 0, 0.002, pattern="day")
    for name in "vwxyz":
        builder.add_junction(name)
    for at, (start, end) in enumerate(
        ["Rz", "ab", "bc", "de", "ef", "gh", "hi", "ad", "dg", "bv", "eh", "cf", "fi", "wx"]
    ):
        builder.add_pipe(start + end, start, end, 300 + 20 * at, 0.12 if at else 0.3, 100, tag="old" * (start == "a"))
    builder.add_pipe("iy", "i", "y", 5, 0.1, 100)
    for name, ends in {"V1": "ve", "V2": "fw", "V3": "za"}.items():
        builder.add_valve(name, *ends, "TCV", 0.12, setting=0.2)
    return builder.build()


TOWN = town()


def readings_with(leaks, change=lambda real: real):
    real = change(NetworkBuilder(TOWN))
    for node, k in leaks.items():
        real.set_node(node, emitter=k / 1000)
    return logged(real.build(), LOGGERS, ["Rz"])


DRY, LEAKING = readings_with({}), readings_with({"h": 0.8})
TRUE_FLOW = np.mean(LEAKING.values[:, -1] - DRY.values[:, -1])
SHUT = readings_with({"h": 0.8}, lambda real: real.set_link("V1", status="closed"))
SECTIONS = {
    "gradient": "The best value of the objective so far",
    "pso": "An hour counts for more",
    "ga": "On a branch with no logger",
    "aco": "Answers in which it leaks",
    "classifier": "Which junctions the classifier confuses",
    "angle": "The smallest angles",
}


@pytest.mark.parametrize("method", METHODS)
def test_finds_the_leak_and_reports_how(method, tmp_path):
    result = leakgrad.locate(TOWN, LEAKING, method=method, max_leaks=1, **QUICK[method])
    (leak,) = result.leaks
    assert leak.node == "h"
    assert {"gh", "hi", "eh"} >= {leak.pipe} <= set(leak.search_area)
    assert leak.flow == pytest.approx(TRUE_FLOW, rel=0.25 if method == "pso" else 0.1)
    assert leak.probability is leak.flow_90 is None
    result.save(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["details"]["solves"] > 0
    assert SECTIONS[method] in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("method", METHODS)
def test_a_baseline_cancels_logger_offsets_and_no_leak_is_reported(method):
    offset = replace(DRY, values=DRY.values - [0.5, 0.1, 0.9, 0.3, 0])
    later = replace(offset, times=offset.times + 86400)
    assert METHODS[method](TOWN, later, offset, solves=2000, **QUICK[method]).leaks == ()


def test_gradient_counts_the_leaks():
    findings = METHODS["gradient"](TOWN, readings_with({"b": 0.9, "g": 0.5}), accuracy_m=1e-3, demand_error=0)
    assert [leak.node for leak in findings.leaks] == ["b", "g"]


def test_gradient_names_a_leak_that_noise_hides_only_when_told_of_it():
    faint = DRY.values + 0.02 * (LEAKING.values - DRY.values)
    noisy = replace(DRY, values=faint + np.array([[1], [-1], [-1], [1]]) * [0.5, -0.5, 0.5, -0.5, 0])
    found = (METHODS["gradient"](TOWN, noisy, max_leaks=1, least_leaks=least).leaks for least in (0, 1))
    assert list(map(len, found)) == [0, 1]


def test_gradient_corrects_a_valve_and_a_roughness():
    def change(real):
        return real.set_link("V1", status="closed").set_link("ab", roughness=80).set_link("ad", roughness=80)

    findings = METHODS["gradient"](TOWN, readings_with({"h": 0.8}, change), groups="tag", accuracy_m=1e-3)
    assert findings.details["valves"] == [{"id": "V1", "state": "closed"}]
    assert findings.details["roughness"][0]["fitted"] == pytest.approx(80, rel=0.01)
    assert [leak.node for leak in findings.leaks] == ["h"]


@pytest.mark.parametrize("settings", [{"stages": 1}, {}, {"rounds": 2, "decorrelate": True}])
def test_the_genetic_search_finds_a_shut_valve(settings):
    findings = METHODS["ga"](TOWN, SHUT, max_leaks=1, runs=1, population=40, generations=40, **settings)
    assert findings.details["valves"] == [{"id": "V1", "state": "closed"}]
    assert findings.leaks[0].node == "h"


def test_decorrelating_keeps_the_first_stage_from_imitating_a_leak():
    settings, readings = {"max_leaks": 1, "runs": 1, "population": 40, "generations": 40}, readings_with({"h": 3})
    plain, decorrelated = (METHODS["ga"](TOWN, readings, decorrelate=each, **settings) for each in (False, True))
    assert plain.details["valves"] == [{"id": "V1", "state": "closed"}]
    assert decorrelated.details["valves"] == []
    assert decorrelated.leaks[0].node == "h"


def test_whitening_inverts_the_covariance_and_never_looks_ahead():
    gappy = replace(LEAKING, values=np.where(np.eye(4, 5), np.nan, LEAKING.values))
    case, rng = pool_day(TOWN, gappy, None, CommonSettings()), np.random.default_rng(0)
    passing, lasting = 0.05 * rng.normal(size=(2, 4, 5, 3))
    errors, seen = rng.normal(size=(4, 5)), np.isfinite(case.measured).ravel()
    covariance = linalg.block_diag(*(each @ each.T for each in passing)) + np.diag(case.accuracy.ravel() ** 2)
    covariance += lasting.reshape(20, 3) @ lasting.reshape(20, 3).T
    expected = errors.ravel()[seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], errors.ravel()[seen])
    mixed = Whitened(GuessSimulator(case, Guess.of_demands), reading_errors(case, passing, lasting)).mixed
    assert np.sum(mixed(errors[None]) ** 2) == pytest.approx(expected)
    assert mixed(errors[None, :2]) == pytest.approx(mixed(errors[None])[:, :2])


def test_a_dead_logger_is_set_aside_and_named():
    dead = replace(LEAKING, values=np.where(np.eye(4, 5) * [1, 0, 0, 0, 0], 0.0, LEAKING.values))
    findings = METHODS["angle"](TOWN, dead)
    assert findings.leaks[0].node == "h"
    assert any(text.startswith("pressure:c is set aside") for text in findings.warnings)


def test_a_swarm_that_stops_before_it_moves_says_so():
    stopped, moved = (METHODS["pso"](TOWN, LEAKING, runs=1, iterations=2, stop_share=share) for share in (5, 0))
    assert pso.UNMOVED in stopped.warnings and pso.UNMOVED not in moved.warnings


def test_a_junctions_reliability_is_its_share_of_the_best_answers():
    details = METHODS["aco"](TOWN, LEAKING, iterations=20).details
    named = Counter(each["node"] for answer in details["best_answers"] for each in answer["junctions"])
    assert {each["node"]: 10 * each["share"] for each in details["reliability"]} == pytest.approx(named)


def test_wrong_demands_can_keep_their_total():
    demands, settings = np.array([[1.0, 2, 5], [0, 0, 0]]), classifier.Settings(total_known=True)
    wrong = demands * classifier.wrong_demands(demands, settings, np.random.default_rng(0))
    assert wrong.sum(axis=1) == pytest.approx([8, 0])
    assert not np.allclose(wrong, demands)


@pytest.mark.parametrize("method", ["ga", "classifier"])
def test_a_method_answers_alike_on_dask(method, dask_client):
    settings = QUICK[method] | ({"runs": 2} if method == "ga" else {})
    here, there = (METHODS[method](TOWN, LEAKING, max_leaks=1, client=at, **settings) for at in (None, dask_client))
    assert there.leaks == here.leaks
    assert there.details["solves"] == here.details["solves"]


def test_each_rule_of_the_reduction():
    tests = Sensor("status", "V1", TOWN.link_index["V1"]), Sensor("demand", "d", TOWN.node_index["d"])
    readings = replace(DRY, sensors=DRY.sensors + tests, values=np.c_[DRY.values, [1, 1, 0, 1], [0, 0, 0.005, 0]])
    case, valves = pool_day(TOWN, readings, None, CommonSettings()), [TOWN.link_index[f"V{n}"] for n in (1, 2, 3)]
    space = reduce_space(case, np.array(valves), 0.005, 490, 10)
    assert [" ".join(rule["junctions"] + rule["valves"]) for rule in space.removed] == [
        "c e g i",  # loggers
        "v V1",  # step-tested
        "d",  # a hydrant
        "w x y V2",  # dead ends
        "V3",  # on no loop
        "a b z",  # on short pipes only
        "",
    ]
    assert not len(reduce_space(case, np.array(valves), 1e-6, 20, 1).junctions)  # nothing feels a millilitre


def test_the_pattern_is_rebuilt_from_the_inflow():
    details = METHODS["pso"](TOWN, LEAKING, rebuild_pattern=True, runs=1, iterations=1).details
    assert details["k_global"] == pytest.approx(0.8, rel=0.02)
    assert details["pattern"]["rebuilt_lps"] == pytest.approx(18 * np.array(PATTERN), rel=0.01)


def test_the_modelled_inflow_follows_the_rebuilt_pattern():
    steady = NetworkBuilder(TOWN).set_pattern("day", [np.mean(PATTERN)] * 4).build()
    findings = METHODS["pso"](steady, LEAKING, runs=1, iterations=50)
    assert findings.modelled[:, -1] == pytest.approx(LEAKING.values[:, -1], rel=0.06)


def test_intervals_hold_the_true_leak_and_clear_far_junctions():
    (examined,) = leakgrad.allowed_leaks(TOWN, LEAKING, [("h", TRUE_FLOW)], accuracy_m=0.005)
    (allowed,) = examined["allowed"]
    assert allowed["node"] == "h"
    assert allowed["flow_lps"][0] < 1000 * TRUE_FLOW < allowed["flow_lps"][1]


def test_a_long_run_is_announced_and_a_budget_shrinks_the_swarm(caplog, monkeypatch):
    monkeypatch.setattr(job, "LONG_RUN", 0)
    METHODS["pso"](TOWN, LEAKING, runs=1, iterations=2)
    assert "--budget" in caplog.text
    warnings = " ".join(METHODS["pso"](TOWN, LEAKING, solves=1000).warnings)
    assert "The swarm had 32 particles" in warnings
    assert "The budget ended the search early" in warnings


@pytest.mark.parametrize("method", ["gradient", "pso", "ga", "aco"])
def test_ctrl_c_gives_an_answer(method):
    calls = []

    def progress(stage, share):
        calls.extend([stage] * (":" in stage))
        if len(calls) == 2 and stage == calls[-1]:
            calls.append("interrupted")
            raise KeyboardInterrupt

    assert any("interrupted" in text for text in METHODS[method](TOWN, SHUT, progress=progress).warnings)


def test_ctrl_c_among_the_valves_gives_an_answer():
    def progress(stage, share):
        if stage == "Turning valves":
            raise KeyboardInterrupt

    assert any("interrupted" in text for text in METHODS["gradient"](TOWN, SHUT, progress=progress).warnings)


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("pso", {"particle": 3}, 'Did you mean "particles"'),
        ("pso", {"weighting": "day"}, "night, flat, adaptive"),
        ("pso", {"iterations": "2.5"}, "whole number"),
        ("pso", {"iterations": 0}, "at least 1"),
        ("pso", {"speed_limit": "1"}, "takes 2 values"),
        ("ga", {"valves": "V9"}, "not a link"),
        ("gradient", {"least_leaks": 2, "max_leaks": 1}, "more than --max-leaks"),
        ("ga", {"stages": 3}, "1 or 2"),
        ("ga", {"valve_mutation": 2}, "between 0 and 1"),
        ("aco", {"hour": 20}, "hour 20"),
        ("classifier", {"classifier": "svm"}, "qda, knn"),
        ("angle", {"accuracy_m": "nan"}, "not a number"),
    ],
)
def test_a_bad_setting_is_named(method, settings, message):
    with pytest.raises(InputError, match=message):
        METHODS[method](TOWN, LEAKING, **settings)
