"""Resuming, and what can go wrong with a state."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import leakgrad
from inverse.tasks.monitor import store
from leakgrad import InputError
from tests.monitor import village
from tests.monitor.village import BURST, between, day_of

STORED = Path(__file__).with_name("state-1.npz")
KILLED_WHILE_SAVING = """
import os, signal, sys
from pathlib import Path
from inverse.tasks.monitor import store
from networks.inp.reader import read_inp

def die(descriptor):
    os.ftruncate(descriptor, 1000)
    os.kill(os.getpid(), signal.SIGKILL)

folder, network = Path(sys.argv[1]), read_inp(sys.argv[2])
with store.locked(folder):
    memory = store.load(folder, network)
    memory.earlier.clear()
    os.fsync = die
    store.save(folder, network, memory)
"""


def findings(result):
    document = result.to_dict()
    return [leak | {"is_new": None} for leak in document["leaks"]], document["loggers"], document["period"]


def test_overlapping_pieces_give_exactly_what_the_whole_gives(town, whole, state):
    for first, last in ((10, 17.3), (17, 20.7), (20.5, 20.75), (20.75, 33.9), (30, village.LAST_DAY)):
        result = leakgrad.monitor(town.network, between(town.readings, first, last), state=state)
    assert findings(result) == findings(whole)


def test_readings_that_come_twice_count_once(town, paused, state):
    again = leakgrad.monitor(town.network, between(town.readings, 9, 12), town.baseline, state=state)
    assert findings(again) == findings(paused[1])
    assert "Nothing in these readings is new" in again.warnings[0]
    assert [leak["is_new"] for result in (paused[1], again) for leak in result.to_dict()["leaks"]] == [True, False]


def test_a_kill_during_the_write_loses_nothing(town, paused, state):
    child = subprocess.run([sys.executable, "-c", KILLED_WHILE_SAVING, state, town.path], timeout=120)
    assert child.returncode == -signal.SIGKILL
    assert len(list(state.glob(".*.partial"))) == 1
    assert findings(leakgrad.monitor(town.network, state=state)) == findings(paused[1])
    assert not list(state.glob(".*.partial"))


def test_a_second_run_on_one_state_is_refused(town, state):
    def meanwhile(stage, share):
        with pytest.raises(InputError, match="Another run of monitor is using"):
            leakgrad.monitor(town.network, state=state)
        refusals.append(stage)

    refusals = []
    leakgrad.monitor(town.network, between(town.readings, 12, 13), state=state, progress=meanwhile)
    assert refusals


def test_another_model_is_refused_but_another_title_is_not(state, tmp_path):
    model, before = tmp_path / "other.inp", (state / store.FILE).read_bytes()
    model.write_text(village.model_text(roughness=111))
    with pytest.raises(InputError, match="made with another model"):
        leakgrad.monitor(model, state=state)
    assert (state / store.FILE).read_bytes() == before
    model.write_text("[TITLE]\nRenamed\n" + village.model_text().replace("R -200 -200", "R -210 -200"))
    assert len(leakgrad.monitor(model, state=state).leaks) == 1


def in_directory(offset, byte):
    """Changes the zip's last entry: its flags stand at 8, and its compression at 10."""

    def damage(data):
        at = data.rindex(b"PK\x01\x02") + offset
        return data[:at] + bytes([byte]) + data[at + 1 :]

    return damage


@pytest.mark.parametrize(
    "damage",
    [
        *(lambda data: b"", lambda data: data[:5000], lambda data: data[:900] + b"x" * 9 + data[909:]),
        *(in_directory(8, 1), in_directory(10, 8), in_directory(10, 57)),
    ],
)
def test_a_damaged_state_is_named_and_left_alone(town, state, damage):
    file = state / store.FILE
    file.write_bytes(damaged := damage(file.read_bytes()))
    with pytest.raises(InputError, match="is damaged"):
        leakgrad.monitor(town.network, town.readings, town.baseline, state=state)
    assert file.read_bytes() == damaged


def test_a_later_format_is_refused(town, state):
    np.savez(
        state / store.FILE, header=np.frombuffer(json.dumps({"format": "leakgrad.monitor-state/3"}).encode(), np.uint8)
    )
    with pytest.raises(InputError, match="Upgrade leakgrad"):
        leakgrad.monitor(town.network, state=state)


def test_a_stored_state_of_the_first_format_goes_on(town, tmp_path):
    shutil.copy(STORED, tmp_path / store.FILE)
    result = leakgrad.monitor(town.network, between(town.readings, 17, 22), state=tmp_path)
    assert [(leak.status, BURST in leak.search_area) for leak in result.leaks] == [("repaired", True)]
    assert (result.leaks[0].pipe, result.leaks[0].alarm_time) == (BURST, "2024-01-17T23:00:00")
    assert day_of(result.leaks[0].repair_time) == pytest.approx(village.REPAIR_DAY, abs=2 / 24)
    assert "from an earlier release" in result.assumptions[-1]
    with pytest.raises(InputError, match="Give 2024-01-18 00:00 or later"):
        leakgrad.monitor(town.network, state=tmp_path, rewind="2024-01-17 12:00")


def test_a_stored_state_of_the_second_format_goes_on(town, tmp_path):
    """It was saved between the burst's alarm and its repair."""
    shutil.copy(STORED.with_name("state-2.npz"), tmp_path / store.FILE)
    (before,) = leakgrad.monitor(town.network, state=tmp_path).leaks
    (leak,) = leakgrad.monitor(town.network, between(town.readings, 12, 22), state=tmp_path).leaks
    assert (before.repair_time, leak.alarm_time) == (None, before.alarm_time)
    assert (leak.status, BURST in leak.search_area) == ("repaired", True)
    assert day_of(leak.repair_time) == pytest.approx(village.REPAIR_DAY, abs=2 / 24)


def test_a_state_of_the_first_format_says_what_its_own_release_said(town, tmp_path):
    """It has a crew's confirmation and repair, two leaks with no alarm, its own price, and half a day waiting."""
    shutil.copy(STORED.with_name("state-1-repaired.npz"), tmp_path / store.FILE)
    released = json.loads(STORED.with_name("state-1-repaired.json").read_text())
    for _ in ("as it is migrated", "once it has been saved again"):
        document = leakgrad.monitor(town.network, state=tmp_path).to_dict()
        assert (document["period"], document["loggers"]) == (released["period"], released["loggers"])
        assert document["provenance"]["settings"]["water_price"] == 1.25
        (leak,), (said,) = document["leaks"], released["leaks"]
        # That release let the loss run on for four hours past the time that the crew gave.
        sums = {"flow_lps", "flow_lps_90", "lost_m3"}
        assert all(leak[key] == pytest.approx(said[key], rel=0.02) for key in sums)
        assert all(leak[key] == pytest.approx(said[key]) for key in said.keys() - sums - {"history", "candidates"})
        for suspect, said in zip(document["suspects"], released["suspects"], strict=True):
            assert (suspect["search_area"], suspect["probability"]) == (said["search_area"], said["probability"])


def test_a_rewind_and_the_right_readings_undo_the_wrong_ones(town, paused, state):
    leakgrad.monitor(town.network, state=state, confirm=[1])
    wrong = between(town.readings, 12, 12.5) * 1.02
    leakgrad.monitor(town.network, wrong, state=state)
    result = leakgrad.monitor(town.network, state=state, rewind="2024-01-12 05:00")
    assert (result.to_dict()["period"]["last"], result.leaks[0].status) == ("2024-01-12 04:00", "confirmed")
    result = leakgrad.monitor(town.network, between(town.readings, 9, 12), state=state, rewind="2024-01-10 00:00")
    assert findings(result) == findings(paused[1])
    assert [warning.split(":")[0] for warning in result.warnings] == [
        "The rewind took back alarm 1. A new alarm may have the same number.",
        "What crews had said went with it",
    ]


def test_a_row_ten_years_ahead_is_named_and_closes_nothing(town, state):
    day = between(town.readings, 12, 13)
    slip = day[:3].rename(index={day.index[2]: pd.Timestamp("2034-01-13 23:00")})
    assert "2034-01-13 23:00 is far later" in leakgrad.monitor(town.network, slip, state=state).warnings[-1]
    period = leakgrad.monitor(town.network, day, state=state).to_dict()["period"]
    assert (period["last"], period["rows_waiting"]) == ("2024-01-13 23:00", 0)


def test_a_prior_and_an_error_are_used_and_remembered(town, state):
    leakgrad.monitor(town.network, state=state, rewind="2024-01-12", prior={BURST: 0}, errors={"offset": 0.25})
    document = leakgrad.monitor(town.network, between(town.readings, 11, 12), state=state).to_dict()
    assert BURST not in [each["pipe"] for each in document["leaks"][0]["candidates"]]
    assert document["provenance"]["settings"]["errors"] == {"offset": 0.25}


def test_a_confirmed_pipe_becomes_the_search_area_and_the_alarm_stays(town, paused, state):
    leakgrad.monitor(town.network, state=state, confirm={1: BURST})
    (leak,) = leakgrad.monitor(town.network, between(town.readings, 12, 14), state=state).leaks
    assert (leak.status, leak.search_area, leak.probability) == ("confirmed", (BURST,), 1)
    assert (leak.pipe, leak.alarm_time) == (paused[1].leaks[0].pipe, paused[1].leaks[0].alarm_time)


def test_a_repair_that_did_not_hold_keeps_its_time_and_raises_a_new_alarm(town, state):
    leakgrad.monitor(town.network, state=state, repaired={1: "2024-01-12 12:00"})
    first, second = leakgrad.monitor(town.network, between(town.readings, 12, 12.6), state=state).leaks
    assert (first.status, first.repair_time) == ("repaired", "2024-01-12T12:00:00")
    assert (second.status, BURST in second.search_area) == ("running", True)


def test_no_crew_is_sent_twice_to_a_false_alarm(town, state):
    leakgrad.monitor(town.network, state=state, false_alarm=[1])
    result = leakgrad.monitor(town.network, between(town.readings, 12, 13), state=state)
    assert [leak.status for leak in result.leaks] == ["false alarm"]


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"rewind": "2024-01-03"}, "Give 2024-01-08 00:00 or later"),
        ({"confirm": [2]}, "no alarm number 2"),
        ({"confirm": {1: "pump"}}, "no such pipe"),
        ({"repaired": {1: "Tuesday"}}, "cannot be read as a time"),
        ({"repaired": {1: "2023-01-21"}}, "before it began"),
        ({"confirm": [1], "false_alarm": [1]}, "no false alarm"),
        ({"water_price": float("nan")}, "price of water"),
        ({"visit_cost": -1}, "cost of a visit"),
    ],
)
def test_wrong_input_leaves_the_state_as_it_was(town, state, given, complaint):
    before = (state / store.FILE).read_bytes()
    with pytest.raises(InputError, match=complaint):
        leakgrad.monitor(town.network, state=state, **given)
    assert (state / store.FILE).read_bytes() == before


def test_costs_are_remembered(town, state):
    leakgrad.monitor(town.network, state=state, water_price=2.5)
    settings = leakgrad.monitor(town.network, state=state).to_dict()["provenance"]["settings"]
    assert settings == {"water_price": 2.5, "visit_cost": 500}
