from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration.field import altered, day_of_readings, pressure_error
from benchmarks.calibration.intervals import judged
from benchmarks.trials.cases import model_file
from benchmarks.trials.field import DAILY
from inverse.forward.inputs import Inputs
from inverse.forward.snapshots import model_of, take_snapshots
from inverse.tasks.calibrate.calibrator import calibrate_model
from inverse.tasks.calibrate.demands import PRIORS
from inverse.tasks.calibrate.estimates import cut_normal
from inverse.tasks.calibrate.friction import elasticity
from inverse.tasks.calibrate.friction import rougher as with_friction
from inverse.tasks.calibrate.groups import make_groups
from inverse.tasks.calibrate.judging import helpful, is_only_unlucky, misfit
from inverse.tasks.calibrate.rhythm import learn_rhythm
from inverse.tasks.calibrate.rows import held_out
from inverse.tasks.calibrate.searching import Candidates
from inverse.tasks.calibrate.unknowns import make_unknowns
from networks.builder import NetworkBuilder
from networks.errors import InputError
from networks.inp.reader import read_inp
from tests.inverse.village import LOGGERS, QUIET, readings_of, rougher, village


def real():
    return NetworkBuilder(village())


def estimate(found, kind, name):
    return next(each for each in found.estimates if (each.kind, each.name) == (kind, name))


def holds(found, kind, name, true, width):
    low, high = estimate(found, kind, name).interval
    return low <= true <= high and high - low < width


def test_roughness_demand_wear_a_setting_and_an_offset_are_found_together():
    truth = rougher(NetworkBuilder(altered(village(), demand=1.2)), "iron", 90)
    truth.set_link("pump", curve=[(0.035, 45 * 0.9)]).set_link("prv", setting=33)
    readings = readings_of(truth)
    found = calibrate_model(village(), replace(readings, values=readings.values + 0.6 * (np.arange(8) == 2)))
    assert holds(found, "roughness", "iron", 90, 25) and holds(found, "roughness", "plastic", 120, 30)
    assert holds(found, "pump wear", "pump", 0.1, 0.03) and holds(found, "setting", "prv", 33, 2)
    assert holds(found, "offset", LOGGERS[2], 0.6, 0.7)
    assert pressure_error(found.network, truth.build()) < 0.1 * pressure_error(village(), truth.build())
    assert not (found.changed_valves or found.leaks or found.seepage or found.warnings)
    before, corrected = (found.misfit(view, held_out=True) for view in ("before", "with_offsets"))
    assert corrected.pressure < 0.05 * before.pressure and corrected.within == {0.5: 1, 0.75: 1, 2: 1}


def test_a_right_model_is_left_as_it_is():
    found = calibrate_model(village(), readings_of(real(), seed=1))
    assert pressure_error(found.network, village()) < 0.05
    assert not (found.changed_valves or found.leaks or found.seepage or found.warnings)


def test_a_little_more_demand_is_written_where_a_tank_hides_it_from_the_meter():
    found = calibrate_model(village(), readings_of(NetworkBuilder(altered(village(), demand=1.08))), fit="demand")
    assert found.network.demands.base.sum() / village().demands.base.sum() == pytest.approx(1.08, abs=0.02)


def test_a_closed_valve_is_found_and_a_known_state_wins():
    readings = readings_of(real().set_link("V8", status="closed"))
    found = calibrate_model(village(), readings)
    valve = village().link_index["V8"]
    assert found.changed_valves == {valve} and found.network.links.status[valve] == 0
    assert found.valves[0].probability > 0.8
    state = replace(readings.sensors[0], kind="status", id="V8", index=valve)
    told = replace(readings, sensors=(*readings.sensors, state), values=np.c_[readings.values, np.zeros(24)])
    assert not calibrate_model(village(), told).valves


@pytest.mark.parametrize(("valve", "junction"), [("V8", "J3"), ("V6", "J7"), ("V5", "J13")])
def test_a_leak_and_a_closed_valve_are_not_taken_for_each_other(valve, junction):
    truth = real().set_link(valve, status="closed").set_node(junction, emitter=0.0008)
    found = calibrate_model(village(), readings_of(truth), fit="roughness,states,offsets")
    assert found.changed_valves == {village().link_index[valve]} and not found.left_out
    assert list(found.leaks) == [village().node_index[junction]]


@pytest.mark.parametrize("fit", [None, "roughness,emitters"])
def test_a_leak_is_not_laid_to_roughness_and_is_written_only_if_asked(fit):
    found = calibrate_model(village(), readings_of(real().set_node("J9", emitter=0.0008)), fit=fit)
    for each in (estimate(found, "roughness", tag) for tag in ("iron", "plastic")):
        deviation = np.ptp(each.interval) / (2 * stats.norm.ppf(0.95))
        assert abs(each.value - 120) < 3 * deviation < 5  # of four 90% intervals, one misses a third of the time
    assert village().node_index["J9"] in found.leaks
    assert found.network.nodes.emitter.sum() == pytest.approx(0.0008 if fit else 0, rel=0.15)


def test_a_pipe_that_no_logger_feels_keeps_its_value_and_says_so():
    readings = readings_of(rougher(real(), "iron", 90))
    gap = np.where(np.array(readings.names) == "pressure:low", np.nan, 0.0)
    moved = replace(readings.sensors[5], id="gate", index=village().node_index["gate"])
    sensors = (*readings.sensors[:5], moved, *readings.sensors[6:])
    readings = replace(readings, sensors=sensors, values=np.nan_to_num(readings.values + gap, nan=30.0))
    found = calibrate_model(village(), readings, fit="roughness", group_by="pipe")
    spur = estimate(found, "roughness", "spur")
    assert spur.value == pytest.approx(120, abs=0.01) and not spur.determined
    assert spur.interval == pytest.approx((85.5, 160), abs=0.1)  # nine tenths of the prior, which ends at 160
    assert estimate(found, "roughness", "P0-1").value < 110


def test_a_tank_with_no_logger_is_followed_through_a_run():
    truth = rougher(real(), "iron", 90)
    found = calibrate_model(village(), readings_of(truth).select(sensors=range(7)), fit="roughness")
    assert found.over == "run" and holds(found, "roughness", "iron", 90, 25)
    assert pressure_error(found.network, truth.build()) < 0.1 * pressure_error(village(), truth.build())


@pytest.mark.parametrize("method", ["adam", "lbfgs", "pso", "ga", "aco"])
def test_each_search_reaches_the_same_answer(method):
    readings = readings_of(rougher(real(), "iron", 90)).select(slice(0, 24, 6))
    groups = {pipe: tag for pipe, tag in zip(village().link_ids, village().links.tags, strict=True) if tag == "iron"}
    found = calibrate_model(village(), readings, fit="roughness", group_by=groups, method=method)
    assert estimate(found, "roughness", "iron").value == pytest.approx(90, abs=3)


def test_the_jacobians_of_every_family_are_those_of_finite_differences():
    truth = rougher(real(), "iron", 100)
    found = calibrate_model(village(), readings_of(truth), fit="roughness,demand,pumps,emitters")
    candidates, rng = Candidates(found.problem, found.fitted), np.random.default_rng(0)
    assert list(found.fitted.unknowns) == ["roughness", "group_demand", "pump_wear", "leakage"]
    x = candidates.found + 0.02
    exact = candidates.jacobians(x[None])[0, 0]
    for at, step in enumerate(np.diag(1e-4 * rng.uniform(1, 2, len(x)))):
        change = np.subtract(*candidates.values(np.array([x + step, x - step])))[0] / 2
        assert np.abs(exact @ step - change).max() < 0.01 * np.abs(change).max(), at


def test_darcy_weisbach_friction_follows_swamee_and_jain():
    builder = NetworkBuilder().set_options(headloss="D-W").add_reservoir("R", 50).add_junction("A")
    network, flow = builder.add_pipe("P", "R", "A", 100, 0.1, 5e-4).build(), np.array([0.01])

    def friction(height):
        return 0.25 / np.log10(height / 0.37 + 5.74 / (0.04 / (np.pi * 0.1 * network.options.viscosity)) ** 0.9) ** 2

    assert friction(with_friction(network, np.array([5e-4]), np.log([1.5]), flow)) == pytest.approx(
        1.5 * friction(5e-4)
    )
    inputs = Inputs(SimpleNamespace(network=network), SimpleNamespace(roughness=[5e-4], minor_loss=[0.0]))
    by_difference = np.log(friction(5e-4 * 1.0001) / friction(5e-4)) / np.log(1.0001)
    assert elasticity(inputs, SimpleNamespace(flow=flow), np.ones(1)) == pytest.approx(by_difference, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_only_what_repeats_is_a_rhythm(seed):
    rng, times = np.random.default_rng(seed), np.arange(7 * 24) * 3600.0
    noise, shape = rng.normal(0, 0.03, len(times)), 0.4 * np.sin(2 * np.pi * times / 86400)
    weekend = 0.3 * np.cos(2 * np.pi * times / 86400) * (times >= 5 * 86400)
    plain, daily, weekly = (
        learn_rhythm(times, 0.2 + noise + x, PRIORS, has_dates=True) for x in (0, shape, shape + weekend)
    )
    assert [(each.has_shape, each.has_weekend) for each in (plain, daily, weekly)] == [(0, 0), (1, 0), (1, 1)]
    assert abs(plain.level - 0.2) < 2 * plain.level_sd < 0.05
    assert np.std(weekly.at(times) - shape - weekend) < 0.03
    assert not learn_rhythm(times, noise + shape + weekend, PRIORS, has_dates=False).has_weekend


def test_a_change_goes_only_if_the_model_is_worse_with_all_of_them():
    def judge(changes):
        return misfit(np.zeros((1, 1)), np.full((1, 1), 1.0 + sum(changes)), np.zeros(1, bool))

    assert helpful([-0.5, 0.2], judge) == [-0.5, 0.2]
    assert helpful([-0.5, 0.9, -0.1], judge) == [-0.5, -0.1]
    assert helpful([0.3, 0.2], judge) == []
    assert helpful([0.3], judge, leaks=[-1.3]) == [0.3]  # with the leak, the change leaves nothing
    assert helpful([0.3], judge, leaks=[-0.4]) == []
    assert is_only_unlucky([-0.6], judge) and not is_only_unlucky([-0.4], judge)


def test_the_bands_are_counted_by_hand():
    heads, flows = np.array([0.1] * 17 + [0.6, 0.7, 1.9]), np.array([0.0104] * 18 + [0.0108, 0.012])
    found = misfit(np.c_[np.zeros(20), np.full(20, 0.01)], np.c_[heads, flows], np.array([False, True]))
    assert found.within == {0.5: 0.85, 0.75: 0.95, 2: 1} and found.flow_within == {0.05: 0.9, 0.1: 0.95}
    assert found.bands_met == ["0.5 m", "0.75 m", "2 m", "10%"]


@pytest.mark.parametrize("seed", range(4))
def test_whole_weekdays_are_held_out_and_never_a_hydrant_test(seed):
    day = readings_of(real())
    hydrant = replace(day.sensors[0], kind="demand")
    values = np.c_[np.tile(day.values, (7, 1)), 0.005 * np.isin(np.arange(168), (3, 27, 51))]
    week = replace(day, sensors=(*day.sensors, hydrant), times=np.arange(168) * 3600.0, values=values)
    held = held_out(take_snapshots(model_of(village()), week), seed)
    assert held.days == (3 * 86400, 4 * 86400) and held.rows.sum() == 48


def test_a_throttle_is_fitted_unless_a_rule_sets_it():
    throttled = real().set_link("V8", setting=50)
    assert list(
        make_unknowns(model := throttled.build(), make_groups(model), {"settings"})["valve_setting"].members
    ) == ["V8"]
    ruled = throttled.add_rule("RULE 1\nIF LINK V8 SETTING IS 50\nTHEN LINK V8 SETTING IS 60").build()
    assert not make_unknowns(ruled, make_groups(ruled), {"settings"})


def test_quantiles_within_bounds_hold_far_into_either_tail():
    first, last, shares = np.array([-1.0, 30.0, -50.0]), np.array([2.0, 45.0, -40.0]), np.array([[0.05], [0.9]])
    np.testing.assert_allclose(cut_normal(shares, first, last), stats.truncnorm.ppf(shares, first, last))


def valley(roughness):
    """Rules step a PRV up and down, to hold 28 m at the far end of a spur."""
    builder = NetworkBuilder().set_pattern("daily", DAILY).set_times(duration=23 * 3600, hydraulic_step=600)
    builder.add_reservoir("R", 80).add_junction("A").add_junction("gate").add_junction("far", 0, 0.008, pattern="daily")
    builder.add_pipe("main", "R", "A", 100, 0.3, 120).add_valve("prv", "A", "gate", "PRV", 0.1, setting=30)
    builder.add_pipe("spur", "gate", "far", 300, 0.1, roughness, tag="spur")
    rule = "RULE step\nIF NODE far PRESSURE {}\nAND LINK prv SETTING IS {}\nTHEN LINK prv SETTING IS {}"
    for low in np.arange(26, 38, 0.25):
        builder.add_rule(rule.format("BELOW 28", low, low + 0.25)).add_rule(rule.format("ABOVE 28.5", low + 0.25, low))
    return builder.build()


def test_roughness_is_found_though_rules_make_up_for_it():
    readings = day_of_readings(valley(140), ["gate", "far"], ["main"], np.random.default_rng(0), 3600, QUIET)
    found = calibrate_model(valley(120), readings, fit="roughness")
    assert estimate(found, "roughness", "spur").value > 130  # nearer to the truth than to the model
    assert found.misfit("after", held_out=True).pressure < found.misfit("before", held_out=True).pressure / 2


def test_groups():
    sizes = {by: {name: len(p) for name, p in make_groups(village(), by).pipes.items()} for by in ("tag", "diameter")}
    assert sizes == {"tag": {"iron": 7, "plastic": 19}, "diameter": {"100 mm": 19, "150 mm": 7}}
    listed = make_groups(village(), {"spur": "a", "riser": "a", "J3": "school"})
    assert [len(listed.pipes["a"]), list(listed.junctions)] == [2, ["school"]]
    with pytest.raises(InputError, match=r'"spurr".*Did you mean "spur"'):
        make_groups(village(), {"spurr": "a"})


def test_zeros_that_hardly_show_are_held_by_their_intervals(tmp_path):
    """Hanoi loses 70 m, and its zeros are of 0.2 m. Of 84 sound intervals of 90%, 70 or more hold 98 times in 100."""
    path, layout = model_file("Hanoi.inp", tmp_path)
    model, loggers = read_inp(path), layout.spread_loggers(6)
    cases = (pair for seed in range(100, 114) for pair in judged(model, loggers, layout.meters, seed))
    held = [each.interval[0] <= true <= each.interval[1] for each, true in cases if each.kind == "offset"]
    assert len(held) == 84
    assert sum(held) >= 70
