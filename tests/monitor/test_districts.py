"""The monitor on two metered zones behind a PRV, which EPANET plays."""

import numpy as np
import pandas as pd
import pytest

import leakgrad
from networks.builder import NetworkBuilder
from tests.inverse.borough import LOGGERS, PRV_SETTING, borough, played

DAYS = 11  # a week of baseline, three quiet days, and one with the leak


def watched(case, **options):
    return leakgrad.monitor(borough(), case.table.iloc[7 * 24 :], case.table.iloc[: 7 * 24], **options).to_dict()


def assert_one_alarm(result, case):
    (leak,) = result["leaks"]
    assert pd.Timestamp(leak["alarm_time"]) >= case.readings.index[0]
    assert case.pipe in leak["search_area"]
    assert leak["flow_lps"] == pytest.approx(case.flow, rel=0.25)


def rescheduled():
    real = NetworkBuilder(borough())
    for day in range(8, DAYS):
        real.add_control(f"LINK prv {PRV_SETTING - 6} AT TIME {24 * day - 1}")
        real.add_control(f"LINK prv {PRV_SETTING - 2} AT TIME {24 * day + 6}")
    return real


def test_a_new_prv_schedule_and_three_dead_loggers_of_eight_raise_no_alarm_and_hide_none(tmp_path):
    case = played(tmp_path, rescheduled(), lps=3.0, loggers=("W11", *LOGGERS[1:]), days=DAYS)
    dead = {f"pressure:{node}" for node in ("W30", "W12", "E02")}
    result = watched(case.changed(**{f"{name} [m]": np.zeros(DAYS * 24) for name in dead}))
    assert_one_alarm(result, case)
    assert {logger["sensor"] for logger in result["loggers"] if logger["state"] == "stuck"} == dead


def test_loggers_that_are_said_to_be_good_to_ten_metres_leave_much_of_the_zone_to_search(tmp_path):
    """The leak moves them by two at most. The east has 17 pipes."""
    case = played(tmp_path, NetworkBuilder(borough()), lps=3.0, days=DAYS)
    rows = [(f"pressure:{node} [m]", "pressure", node, "m", 10.0) for node in LOGGERS]
    pd.DataFrame(rows, columns=["tag", "kind", "id", "unit", "accuracy"]).to_csv(tmp_path / "tags.csv", index=False)
    result = watched(case, read_options={"sensors": tmp_path / "tags.csv"})
    assert_one_alarm(result, case)
    assert len(result["leaks"][0]["search_area"]) > 17 / 3
