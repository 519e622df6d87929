"""What the monitor finds, against leaks that EPANET simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import leakgrad
from benchmarks.trials.field import DAY, Layout, Leak
from inverse.tasks.monitor import store
from tests.monitor import village
from tests.monitor.village import BURST, CREEP, LAST_DAY, between, day_of


def test_each_leak_gets_one_alarm_nearby(town, whole):
    layout = Layout(town.path)
    assert len(whole.leaks) == 2
    for leak, pipe in zip(whole.leaks, (BURST, CREEP), strict=True):
        assert layout.distance(leak.pipe, pipe) <= 300
        assert pipe in leak.search_area
    assert not whole.warnings


def three_deviations(leak):
    """As a share of its flow. One case misses its 90% interval one time in ten, and this one time in 400."""
    return 3 * np.ptp(leak.flow_90) / (2 * stats.norm.ppf(0.95)) / leak.flow


def test_exact_readings_time_a_burst_to_their_step_and_size_it_truly(town):
    leaks = [Leak(BURST, 0.5, 8.8 * DAY, 8.8 * DAY, 10.2 * DAY)]
    baseline, readings, flows = village.logged(town.path, leaks, days=11, errors=village.EXACT)
    (burst,) = leakgrad.monitor(town.network, readings, baseline).leaks
    assert [day_of(burst.start_time), day_of(burst.repair_time)] == pytest.approx([8.8, 10.2], abs=1 / 24)
    assert 0 < day_of(burst.alarm_time) - 8.8 < 4 / 24
    # Readings are rounded to 1 cm, and the burst moves them by some tens. It runs for 33 of them, give or take one.
    assert burst.flow == pytest.approx(flows[flows > 0].mean() / 1000, rel=0.02)
    assert burst.lost == pytest.approx(flows.sum() * 3.6, rel=0.02 + 1 / 33)


def test_a_burst_is_timed_sized_and_seen_repaired(town, whole):
    burst, flows = whole.leaks[0], town.flows[:, 0]
    assert burst.status == "repaired"
    # A step is only three times the hourly wander of demand, so a busy hour before it can pass for its start.
    times = day_of(burst.start_time), day_of(burst.repair_time)
    assert times == pytest.approx((village.BURST_DAY, village.REPAIR_DAY), abs=6 / 24)
    assert day_of(burst.alarm_time) - village.BURST_DAY < 1
    assert three_deviations(burst) < 0.25
    truth = [flows[flows > 0].mean() / 1000, flows.sum() * 3.6]
    assert truth == pytest.approx([burst.flow, burst.lost], rel=three_deviations(burst))


def test_a_slow_leak_is_not_learnt_away(town, whole):
    creep, flows = whole.leaks[1], town.flows[: 24 * LAST_DAY, 1]
    assert creep.status == "running"
    assert creep.flow_90[0] < flows[flows > 0].mean() / 1000 < creep.flow_90[1]
    assert creep.latest_flow * 1000 == pytest.approx(flows[-24:].mean(), rel=0.15)
    assert creep.lost == pytest.approx(flows.sum() * 3.6, rel=0.15)


def test_an_alarm_comes_with_its_reading_and_no_price_holds_it_back(town, whole, tmp_path):
    alarm, options = day_of(whole.leaks[0].alarm_time), {"state": tmp_path, "water_price": 1e-6}
    nudged = town.readings * (1 + 1e-13)  # rounding changes nothing
    before = leakgrad.monitor(town.network, between(nudged, 0, alarm), town.baseline * (1 + 1e-13), **options)
    assert not before.leaks
    assert "but 1 possible leak near" in repr(before)
    after = leakgrad.monitor(town.network, between(nudged, 0, alarm + 1e-6), **options)
    (entry,), first = after.to_dict()["leaks"], whole.leaks[0]
    assert (entry["alarm_time"], entry["pipe"], entry["node"]) == (first.alarm_time, first.pipe, first.node)
    assert entry["is_new"] and entry["is_urgent"]
    assert repr(after).startswith("Urgent. A leak on or near")
    assert entry["visit_pays"] == (
        entry["visit_chance"] * 1e-6 * entry["latest_flow_lps"] * 86.4 * 180 > (1 - entry["visit_chance"]) * 500
    )


def test_faulty_loggers_a_holiday_and_a_long_gap_raise_no_alarm(town, tmp_path):
    holiday = tmp_path / "holiday.inp"
    holiday.write_text(village.model_text().replace(" 0.7 day", " 0.5 day"))
    baseline, readings, _ = village.logged(town.path, leaks=(), days=42)
    readings, baseline = readings.copy(), baseline.copy()
    baseline["pressure:n42 [m]"] = readings["pressure:n42 [m]"] = 0.0
    readings.loc["2024-01-12":"2024-01-14"] = village.logged(holiday, (), 42)[1].loc["2024-01-12":"2024-01-14"]
    readings.loc["2024-01-10 09:00":, "pressure:n44 [m]"] += 0.8
    readings.loc["2024-02-08":, "pressure:n02 [m]"] = 48.0
    readings.loc["2024-01-15 03:00", "pressure:n20 [m]"] = 20.0
    readings.loc["2024-02-07":, "pressure:n40 [m]"] = np.nan
    readings.loc["2024-02-09":"2024-02-10", "level:T [m]"] = np.nan
    readings = readings.drop(readings.loc["2024-01-16 07:00":"2024-02-05 15:00"].index)
    result = leakgrad.monitor(town.network, readings, baseline)
    loggers = {logger["sensor"].partition(":")[2]: logger for logger in result.to_dict()["loggers"]}
    assert not result.leaks
    unsound = {name: logger["state"] for name, logger in loggers.items() if logger["state"] != "sound"}
    assert unsound == {"n44": "shifted", "n02": "stuck", "n42": "stuck", "n40": "silent"}
    assert loggers["n44"]["shift_m"] == pytest.approx(0.8, abs=0.05)
    assert loggers["n20"]["spikes"] > 0


@pytest.mark.parametrize("goes_on", [False, True])
def test_a_suspect_from_before_a_long_gap_has_an_alarm_only_if_it_is_seen_again(town, goes_on):
    """The gap of five weeks begins just before the survey that would have raised it."""
    baseline, leaking, _ = village.logged(town.path, village.LEAKS[1:])
    later = leaking if goes_on else village.logged(town.path, leaks=())[1]
    readings = pd.concat([between(leaking, 0, 34.9), between(later, 34.9, 43).shift(freq="35D")])
    result = leakgrad.monitor(town.network, readings, baseline)
    assert [(leak.status, village.CREEP in leak.search_area) for leak in result.leaks] == [("running", True)] * goes_on


def test_a_logger_that_joins_later_is_taken_in(town):
    late = "pressure:n24 [m]"
    readings, baseline = between(town.readings, 0, 11.5).copy(), town.baseline.copy()
    readings.loc[:"2024-01-08", late], baseline.loc["2024-01-01 01:00":, late] = np.nan, np.nan
    result = leakgrad.monitor(town.network, readings, baseline)
    assert [BURST in leak.search_area for leak in result.leaks] == [True]
    assert {logger["state"] for logger in result.to_dict()["loggers"]} == {"sound"}


def test_the_end_of_a_leak_that_the_baseline_had_is_no_alarm(town):
    baseline, readings, _ = village.logged(town.path, (Leak(CREEP, 0.2, 0, 0, 9.5 * DAY),), days=15)
    assert not leakgrad.monitor(town.network, readings, baseline).leaks


def test_a_valve_that_is_shut_is_named_and_is_no_leak(town, tmp_path):
    shut = tmp_path / "shut.inp"
    shut.write_text(village.model_text().replace("[CONTROLS]\n", "[CONTROLS]\nLINK v01 CLOSED AT TIME 180\n"))
    baseline, readings, _ = village.logged(shut, leaks=(), days=14)
    result = leakgrad.monitor(town.network, readings, baseline)
    assert not result.leaks
    assert ['"v01", or one in line with it, seems to have been shut' in each for each in result.warnings] == [True]


def test_the_state_stops_growing_and_old_leaks_keep_their_volume(town, paused, state, monkeypatch):
    monkeypatch.setattr("inverse.tasks.monitor.watch.KEPT", 5 * DAY)
    monkeypatch.setattr("inverse.tasks.monitor.watch.REWIND", DAY)
    (leak,) = leakgrad.monitor(town.network, between(town.readings, 12, 13), state=state).leaks
    memory = store.load(state, town.network)
    assert len(memory.history) == 24 * (5 + 1 + 2)
    assert len(memory.earlier) <= 2
    assert leak.lost == pytest.approx(town.flows[: 13 * 24, 0].sum() * 3.6, rel=three_deviations(leak))
