"""What calibrated.inp does when EPANET runs it alone, and what the result says of that."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import leakgrad
from benchmarks.calibration.untidy import EXACT
from benchmarks.trials.field import DAILY, record
from leakgrad._commands.validate.epanet import run_epanet
from tests.inverse.village import QUIET

LOGGERS = "A", "B", "C", "D", "E", "F"
SENSORS = [*(("pressure", node) for node in LOGGERS), ("flow", "main"), ("flow", "prv")]
TIMES = np.arange(4 * 24) * 3600
OFFSET = 1.5  # metres, at the logger at D


def estate():
    """A main with two customers, and behind a PRV a street with three more. All share one pattern."""
    builder = leakgrad.NetworkBuilder().set_pattern("daily", DAILY).set_times(duration=23 * 3600)
    builder.add_reservoir("R", 80).add_junction("gate").add_junction("A")
    for name in "BCDEF":
        builder.add_junction(name, 0, 0.002, pattern="daily")
    builder.add_pipe("main", "R", "A", 300, 0.2, 120).add_valve("prv", "C", "gate", "PRV", 0.1, setting=35)
    for start, end in ("AB", "BC", ("gate", "D"), "DE", "EF"):
        builder.add_pipe(f"{start}-{end}", start, end, 200, 0.15, 120)
    return builder


def logs(builder, folder, errors=QUIET, sensors=SENSORS):
    leakgrad.write_inp(builder.build(), folder / "real.inp")
    values = record(folder / "real.inp", sensors, [], TIMES, errors, np.random.default_rng(0))[0]
    columns = [f"{kind}:{name} [{'m' if kind == 'pressure' else 'L/s'}]" for kind, name in sensors]
    return pd.DataFrame(values, pd.Timestamp(datetime(2024, 1, 1)) + pd.to_timedelta(TIMES, "s"), columns)


def real_estate():
    """The street's day runs eight hours late and draws half as much again. A valve is part shut; the PRV is timed."""
    builder = estate().set_pattern("late", np.roll(DAILY, 8)).set_link("B-C", minor_loss=300)
    for name in "DEF":
        builder.set_node(name, demand=0.003, pattern="late")
    return builder.set_link("prv", setting=27).add_control(
        "LINK prv 36 AT CLOCKTIME 6 AM\nLINK prv 27 AT CLOCKTIME 10 PM"
    )


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("estate")
    readings = logs(real_estate(), folder)
    readings["pressure:D [m]"] += OFFSET
    leakgrad.calibrate(estate().build(), readings).save(folder)
    return folder, readings, json.loads((folder / "result.json").read_text())


def test_the_file_alone_follows_the_real_network(done):
    real, written = (run_epanet(done[0] / name, 1e-6) for name in ("real.inp", "calibrated.inp"))
    assert np.abs(written.head - real.head).max() < 0.3
    assert np.abs(written.flow - real.flow).max() < 0.03 * real.flow.max()


def test_a_schedule_is_written_as_controls(done):
    (schedule,) = done[2]["schedules"]
    assert schedule["id"] == "prv" and [step["from"][:-3] for step in schedule["steps"]] == ["6", "22"]
    assert [step["setting_m"] for step in schedule["steps"]] == pytest.approx([36, 27], abs=0.2)
    assert len(leakgrad.read_inp(done[0] / "calibrated.inp").controls) == 2


def test_a_local_loss_is_a_minor_loss_and_a_place_to_inspect(done):
    (loss,), written = done[2]["local_losses"], leakgrad.read_inp(done[0] / "calibrated.inp")
    assert loss["id"] == "B-C" and loss["loss_coefficient"] == pytest.approx(300, rel=0.1) and not done[2]["valves"]
    assert written.links.minor_loss[written.link_index["B-C"]] == pytest.approx(loss["loss_coefficient"], rel=1e-4)
    assert "Places to inspect" in (done[0] / "report.html").read_text()


def test_the_headline_is_epanets_misfit_of_the_file_on_the_held_out_day(done):
    folder, readings, document = done
    held = document["misfit"]["held_out"]
    rows = readings.index.normalize() == pd.Timestamp(*held["days"])
    run = record(folder / "calibrated.inp", SENSORS, [], TIMES, EXACT, np.random.default_rng(0))[0]
    errors = (run - readings.to_numpy())[rows, :6]
    assert rows.sum() == 24 and held["after"]["pressure_m"] == pytest.approx(np.sqrt(np.mean(errors**2)), abs=0.005)
    assert held["with_offsets"]["pressure_m"] < held["after"]["pressure_m"] / 3
    assert held["with_offsets"]["flow_lps"] == held["after"]["flow_lps"]  # the demand is scaled to these meters
    assert f"to {held['after']['pressure_m']:.2g} m and" in repr(leakgrad.open_result(folder))
    bands = {each["sensor"]: each["after"]["bands_met"] for each in document["acceptance"]}
    assert bands["pressure:D"] == ["2 m"] and bands["pressure:F"] == ["0.5 m", "0.75 m", "2 m"]


def test_a_change_that_fails_on_the_held_out_day_is_left_out(done, tmp_path):
    readings, usual = logs(estate().set_link("B-C", minor_loss=300), tmp_path), logs(estate(), tmp_path)
    day = readings.index.normalize() == pd.Timestamp(*done[2]["misfit"]["held_out"]["days"])
    readings[day] = usual[day]
    result = leakgrad.calibrate(estate().build(), readings)
    held = result.to_dict()["misfit"]["held_out"]
    assert result.to_dict()["left_out"] and not result.calibrated.links.minor_loss.any()
    assert result.calibrated.links.roughness == pytest.approx(estate().build().links.roughness)
    assert held["after"]["pressure_m"] <= held["before"]["pressure_m"]
    assert "were left out of calibrated.inp" in result.warnings[0]


def test_a_right_model_is_said_to_be_no_better(tmp_path):
    result = leakgrad.calibrate(estate().build(), logs(estate(), tmp_path, replace(QUIET, offset_m=0.2)))
    assert repr(result).startswith("The calibrated model is no better than yours")
    assert not result.calibrated.controls and len(result.calibrated.patterns) == 1


def test_a_model_that_draws_nothing_at_night_learns_its_day(tmp_path):
    crude = estate().set_pattern("daily", [0.0] * 7 + [0.05] * 12 + [0.0] * 5).build()
    leakgrad.write_inp(leakgrad.calibrate(crude, logs(estate(), tmp_path)).calibrated, tmp_path / "written.inp")
    real, written = (run_epanet(tmp_path / name, 1e-6) for name in ("real.inp", "written.inp"))
    assert np.abs(written.flow - real.flow).max() < 0.05 * real.flow.max()
