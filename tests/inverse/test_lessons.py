"""What measured readings teach, a lesson to a test. Each runs `locate` as a user does, with no flag."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import leakgrad
from benchmarks.papers.field import EXACT_MODEL, logged
from benchmarks.papers.stand_ins import apulian
from benchmarks.trials.field import DAILY, Errors
from inverse.findings import Leak
from inverse.forward.snapshots import model_of, take_snapshots
from inverse.hypotheses.clock import WrongClock
from inverse.tasks.locate import locate_leaks
from inverse.tasks.locate.summary import within_inflows
from inverse.tasks.problem import InverseProblem
from networks.builder import NetworkBuilder
from networks.readings.reader import read_with_baseline
from tests.inverse.borough import LOGGERS, PRV_SETTING, borough, played
from tests.settings import with_blocks, with_coarse_blocks

NOT_AT_THE_PRV = ("W11", *LOGGERS[1:])
HOURS = np.arange(72)


@pytest.fixture(autouse=True)
def as_coarse_as_a_large_network(monkeypatch):
    """Four blocks to a day, which is quicker."""
    with_coarse_blocks(monkeypatch)


@pytest.fixture
def real():
    return NetworkBuilder(borough())


def located(case):
    return leakgrad.locate(borough(), case.readings, case.baseline, advice=False).to_dict()


def faults(found):
    return {(fault["kind"], fault["subject"]) for fault in found["details"]["faults"]}


def assert_found(found, case, *, most_walk=0.25, sure=0.9):
    """One leak, sure, in its area, which is at most this share of the pipe, and with its flow within a fifth."""
    (leak,) = found["leaks"]
    assert leak["probability"] > sure
    assert case.pipe in leak["search_area"]
    assert leak["search_length_m"] <= most_walk * borough().links.length.sum()
    assert leak["flow_lps"] == pytest.approx(case.flow, rel=0.2)
    assert not found["doubts"]


def scheduled(real, link, settings):
    """A setting for each hour."""
    for hour, setting in enumerate(settings):
        real.add_control(f"LINK {link} {setting:.3f} AT TIME {hour}")
    return real


def modulated(seed=0):
    """A PRV's outlet follows demand by 10 m, and no day is like another."""
    return PRV_SETTING - 8 + 14 * np.resize(DAILY, 72) + np.random.default_rng(seed).normal(0, 1, 72)


def test_the_logger_at_a_modulating_prv_gives_its_setting(real, tmp_path):
    case = played(tmp_path, scheduled(real, "prv", modulated()))
    found = located(case)
    assert_found(found, case)
    assert any("prv gives its setting" in note for note in found["assumptions"])
    assert not faults(found)


def test_a_setting_column_drives_its_valve(real, tmp_path):
    case = played(tmp_path, scheduled(real, "prv", modulated()), loggers=NOT_AT_THE_PRV)
    found = located(case.changed(**{"setting:prv [m]": modulated()}))
    assert_found(found, case)
    assert not found["warnings"]


def test_a_meter_on_a_valve_leaves_it_its_timed_settings():
    folder = Path(__file__).with_name("timed-prv")
    result = leakgrad.locate(*(folder / name for name in ("model.inp", "readings.csv", "baseline.csv")), advice=False)
    (leak,), network = result.leaks, result.network
    pipe = network.link_index[leak.pipe]
    assert network.node_index["J44"] in (network.links.start[pipe], network.links.end[pipe])
    assert leak.flow == pytest.approx(0.001, rel=0.2) and leak.flow_90[0] < 0.001 < leak.flow_90[1]
    assert leak.probability > 0.99
    assert not result.to_dict()["doubts"] and not result.warnings


def test_a_schedule_that_nobody_logged_is_named_and_no_clock_is_blamed(real, tmp_path):
    is_night = (HOURS % 24 < 6) | (HOURS % 24 == 23)
    case = played(tmp_path, scheduled(real, "prv", PRV_SETTING - 4.0 * is_night), loggers=NOT_AT_THE_PRV)
    found = located(case)
    assert_found(found, case)
    assert faults(found) == {("schedule", "prv")}
    assert not any("clock" in warning for warning in found["warnings"])


def test_a_throttle_with_a_meter_and_two_loggers_gives_its_own_loss(real, tmp_path):
    losses = np.where(HOURS % 24 < 5, 1e7, np.random.default_rng(0).uniform(10, 300, 72))
    case = played(tmp_path, scheduled(real, "throttle", losses))
    found = located(case)
    assert_found(found, case)
    assert any("give the loss through throttle" in note for note in found["assumptions"])
    assert not faults(found)


def test_a_zones_shape_of_day_is_learnt_from_its_meters(real, tmp_path):
    real.set_pattern("works", np.where((HOURS[:24] > 7) & (HOURS[:24] < 17), 1.2, 0.15))
    for node in borough().junction_ids:
        if node.startswith("E"):
            real.set_node(node, pattern="works")
    case = played(tmp_path, real)
    found = located(case)
    assert_found(found, case)
    assert not faults(found)


def test_gaps_in_the_baseline_do_not_make_its_days_seem_unquiet(real, tmp_path):
    """Demand is far from its pattern from hour to hour, so a mean over fewer hours is another mean."""
    real.set_pattern("daily", DAILY * np.resize([0.5, 1.5], 24))
    case = played(tmp_path, real)
    gaps = case.table.filter(like="pressure:E").mask(np.outer((HOURS < 24) & (HOURS % 2 == 0), [True] * 4))
    assert_found(located(case.changed(**gaps)), case, sure=0.99)


def test_a_silent_meter_loses_neither_the_leak_nor_its_flow(real, tmp_path):
    case = played(tmp_path, real)
    across = case.table["flow:across [L/s]"]
    assert_found(located(case.changed(**{across.name: across.where((HOURS < 40) | (HOURS == 71))})), case)


def test_a_pipe_with_thirty_times_its_resistance_is_fitted_and_is_no_leak(real, tmp_path):
    """It takes up to 2.9 m from the loggers, and eight of them cannot tell which pipe of its main it is."""
    case = played(tmp_path, real.set_link("W01-W02", length=30 * 300))
    result = leakgrad.locate(borough(), case.readings, case.baseline, advice=False)
    assert_found(result.to_dict(), case)
    assert {pipe for _, pipe in faults(result.to_dict())} <= {"W00-W01", "W01-W02", "W02-W03"}
    misfit = result._findings.modelled - result._findings.readings.values
    assert np.sqrt(np.mean(misfit[:, : len(LOGGERS)] ** 2)) < 0.15


def test_a_link_that_the_model_has_shut_is_found_open(tmp_path):
    """It takes a metre off losses of about two, which wrong pipes might do too. So it is named only when sure."""
    named = 0
    for seed in range(4):
        case = played(tmp_path, NetworkBuilder(borough()).set_link("shut", status="open"), seed=seed)
        found = located(case)
        assert_found(found, case)
        assert faults(found) <= {("open", "shut")}
        named += bool(faults(found))
    assert named >= 2


def test_a_customer_that_the_model_lacks_is_no_leak(real, tmp_path):
    """By day it draws half as much again as the leak, in spells, in the leak's own zone."""
    spells = (np.random.default_rng(0).random(72) < 0.4) & (HOURS % 24 > 6) & (HOURS % 24 < 21)
    real.set_pattern("spells", spells).add_demand("E21", 0.003, "spells")
    case = played(tmp_path, real)
    assert_found(located(case), case)
    assert not [leak for leak in located(played(tmp_path, real, pipe=None))["leaks"] if leak["probability"] > 0.5]


def test_loggers_that_are_dead_at_the_wrong_height_or_an_hour_off_are_each_named(real, tmp_path):
    case = played(tmp_path, real)
    dead, high, late = (case.table[f"pressure:{node} [m]"] for node in ("W30", "W12", "E32"))
    found = located(case.changed(**{dead.name: dead * (HOURS < 30), high.name: high - 4, late.name: late.shift(1)}))
    assert_found(found, case)
    assert faults(found) == {("dead", "pressure:W30"), ("offset", "pressure:W12"), ("clock", "pressure:E32")}


def test_a_poor_model_leaves_a_plain_change_sure(tmp_path):
    """Each pipe's resistance is off by a factor of about three, and each junction's height by 2 m."""
    held = 0
    for seed in range(4):
        real, rng = NetworkBuilder(borough()), np.random.default_rng(seed)
        for pipe in (link for link in borough().link_ids if "-" in link):
            real.set_link(pipe, length=300 * rng.lognormal(0.8, 1.0))
        for node in borough().junction_ids:
            real.set_node(node, elevation=10 + rng.normal(0, 2))
        case = played(tmp_path, real, seed=seed)
        (leak,) = located(case)["leaks"]
        assert leak["probability"] > 0.99 and leak["node"].startswith("E")
        assert leak["flow_lps"] == pytest.approx(case.flow, rel=0.2)
        held += case.pipe in leak["search_area"]
    assert held >= 2  # a true 90% falls below this once in 270 times


def test_the_noise_of_a_steady_logger_is_not_taken_for_a_wrong_clock(real, tmp_path, monkeypatch):
    """With many blocks to a day, hourly readings leave little scatter, and some shift will halve it by chance."""
    with_blocks(monkeypatch, cells=600)
    losses = np.where(HOURS % 24 < 5, 1e7, np.random.default_rng(0).uniform(10, 300, 72))
    case = played(tmp_path, scheduled(real, "throttle", losses))
    snapshots = take_snapshots(model_of(borough()), *read_with_baseline(case.readings, case.baseline, borough()))
    first = InverseProblem(snapshots, np.ones(len(borough().link_ids)), {}, 1).first_fit()
    assert not first.explanation.of_kind(WrongClock)


@pytest.mark.parametrize("swings", [False, True])
def test_no_change_is_sure_that_the_baselines_own_days_come_near(real, tmp_path, swings):
    """The same last day, after six that are steady, or on which the same outflow came and went."""
    outflows = np.array([1, 0, 0.8, 0.1, 0, 0.7]) * swings
    real.set_pattern("days", np.r_[outflows, 0].repeat(24)).add_demand("E11", 0.002, "days")
    found = located(played(tmp_path, real, days=7))
    assert (max((leak["probability"] for leak in found["leaks"]), default=0) > 0.99) != swings


def test_no_report_loses_more_than_enters_its_zone(real, tmp_path):
    """The east's loggers all read 3 m lower on the last day, as a burst far larger than its inflow would make them."""
    case = played(tmp_path, real, errors=replace(Errors(), offset_m=0.0))
    east = case.table.filter(like="pressure:E")
    case = case.changed(**east.sub(3.0 * (HOURS >= 48), axis=0))
    entering = case.readings[["flow:across [L/s]", "flow:throttle [L/s]"]].sum(axis=1).mean()
    in_east = [leak for leak in located(case)["leaks"] if leak["node"].startswith("E")]
    assert in_east and sum(leak["flow_lps_90"][1] for leak in in_east) <= entering

    snapshots = take_snapshots(model_of(borough()), leakgrad.read_readings(case.readings, borough()))
    claims = [Leak("E10-E11", "E11", 0.03, (), (0.02, 0.04)), Leak("E01-E02", "E02", 0.01, (), (0.005, 0.02))]
    held = within_inflows([*claims, Leak("W00-W01", "W01", 0.001, ())], replace(snapshots, by_zone=True))
    assert [1000 * leak.flow for leak in held] == pytest.approx([0.75 * entering, 0.25 * entering, 1], rel=1e-3)
    assert 1000 * held[0].flow_90[1] == pytest.approx(entering, rel=1e-3)


@pytest.mark.parametrize(("ends", "length", "diameter"), [(("W10", "W32"), 50, 0.3), (("W13", "E10"), 300, 0.1)])
def test_a_large_bypass_or_a_valve_between_two_zones_is_found_open(tmp_path, ends, length, diameter):
    model = NetworkBuilder(borough()).remove_link("shut").add_pipe("shut", *ends, length, diameter, 120)
    case = played(tmp_path, model)
    model = model.set_link("shut", status="closed").build()
    found = leakgrad.locate(model, case.readings, case.baseline, advice=False).to_dict()
    assert_found(found, case)
    assert faults(found) == {("open", "shut")}


def test_what_the_meters_show_is_a_loss_where_the_model_is_said_to_be_exact():
    """No demand, pipe or logger may then stand in for the leaks that EPANET plays."""
    model, emitters = apulian(), {"10": 0.002, "14": 0.004}
    real = NetworkBuilder(model)
    for node, emitter in emitters.items():
        real.set_node(node, emitter=emitter)
    inlets = [model.link_ids[at] for at in np.flatnonzero(model.links.start == model.node_index["24"])]
    readings = logged(real.build(), ["3", "8", "18", "21"], inlets)
    flows = np.sqrt(logged(real.build(), emitters).values).mean(0) * [*emitters.values()]
    found = locate_leaks(model, readings, errors=EXACT_MODEL)
    assert found.leaks[0].node == "14"
    assert sum(leak.flow for leak in found.leaks) == pytest.approx(flows.sum(), rel=0.1)
    assert not found.details["faults"]
