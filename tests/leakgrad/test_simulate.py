"""simulate, validate, sensitivity and check, against hand calculations on a branched model."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import leakgrad
from hydraulics.model import Model
from tests.leakgrad import hamlet
from tests.leakgrad.promises import assert_keeps_its_format

FOOT = 0.3048
MAIN_FLOWS = [10, 18, 6]  # L/s: the demands under their pattern


def main_loss(flow_lps):
    """Hazen–Williams with EPANET's constants, in metres."""
    return 4.727 * 1000 * (flow_lps / 28.317 / 100) ** 1.852 / (0.2 / FOOT) ** 4.871


def table(name):
    return pd.read_csv(f"leakgrad-out/{name}.csv", index_col=0)


@pytest.fixture
def altered_runs(monkeypatch):
    def alter(change):
        simulate = Model.simulate
        monkeypatch.setattr(Model, "simulate", lambda model: change(simulate(model)))

    return alter


def test_tables_are_in_epanets_order_with_ids_as_text(run):
    assert run("simulate", "hamlet.inp").status == 0
    head = table("head")
    assert (head.index.name, list(head.index)) == ("time_s", [0, 3600, 7200])
    assert list(head) == ["A", "'=1+1", "b[bold]", "../x", "R"]
    np.testing.assert_allclose(head["A"], 60 - main_loss(np.array(MAIN_FLOWS)), atol=1e-4)
    np.testing.assert_allclose(table("pressure")["A"], head["A"] - 10)
    np.testing.assert_allclose(table("flow")["main"], MAIN_FLOWS, atol=1e-3)
    np.testing.assert_allclose(table("demand")["A"], [5, 10, 2.5])
    assert list(table("status")["spur"]) == [1, 1, 0]
    assert_keeps_its_format(leakgrad.open_result("leakgrad-out/simulate.json").to_dict())


def test_tables_are_in_the_models_units_and_frames_in_si(run, here):
    (here / "hamlet.inp").write_text(hamlet.MODEL.replace("LPS", "GPM"))
    run("simulate", "hamlet.inp")
    assert table("head")["R"][0] == pytest.approx(60)
    assert table("pressure")["A"][0] == pytest.approx(50 * 0.4333)
    assert table("demand")["A"][0] == pytest.approx(5)
    result = leakgrad.simulate("hamlet.inp")
    assert result.to_frame("head")["R"][0] == pytest.approx(60 * FOOT)
    assert result.plot("head", ["R"]).lines[0].get_ydata() == pytest.approx(60)


def test_a_cut_off_node_is_named_and_masked(run):
    assert "(../x) off from every source, first at 2:00" in run("simulate", "hamlet.inp").err
    assert table("cut_off").sum().to_dict() == {"A": 0, "'=1+1": 0, "b[bold]": 0, "../x": 1, "R": 0}


def test_an_unconverged_step_is_written_and_named_with_status_1(run, altered_runs):
    altered_runs(lambda series: replace(series, converged=np.array([True, False, True])))
    done = run("simulate", "hamlet.inp")
    assert (done.status, len(table("head"))) == (1, 3)
    assert "did not converge at 1:00," in done.err
    with pytest.raises(leakgrad.ComputationError, match="1:00"):
        leakgrad.simulate("hamlet.inp")


def test_validate_agrees_with_epanet_from_a_file_or_a_network(here):
    result = leakgrad.validate("hamlet.inp", leakgrad.read_inp("hamlet.inp"))
    assert result.agrees
    assert_keeps_its_format(result.to_dict())
    assert result.to_frame()["times_compared"].tolist() == [3, 3]
    assert len(result.plot().get_yticklabels()) == 2


def test_validate_finds_a_difference_and_its_place(run, altered_runs):
    error = np.zeros((3, 5))
    error[1, 2] = 0.002
    altered_runs(lambda series: replace(series, head=np.asarray(series.head) + error))
    done = run("validate", "hamlet.inp")
    assert done.status == 1
    assert "differs" in done.out
    assert "2.0 mm  b[bold] at 1:00" in done.out


def test_validate_goes_on_past_a_bad_file(run):
    done = run("validate", "absent.inp", "hamlet.inp", "--json")
    assert done.status == 2
    assert [model["verdict"] for model in json.loads(done.out)["models"]] == ["refused", "agrees"]


def test_sensitivity_to_demand_in_the_models_units(run):
    assert run("sensitivity", "hamlet.inp", "--of", "A,main", "--time", "1:00").status == 0
    jacobian = table("sensitivity")
    assert list(jacobian.index) == ["pressure:A", "flow:main"]
    np.testing.assert_allclose(jacobian.loc["pressure:A"], -1.852 * main_loss(18) / 18, rtol=1e-4)
    np.testing.assert_allclose(jacobian.loc["flow:main"], 1, rtol=1e-4)


def test_sensitivity_picks_forward_mode_for_few_columns(run):
    done = run("sensitivity", "hamlet.inp", "--to", "diameter", "--at", "main", "--npz", "--json")
    assert json.loads(done.out)["mode"] == "forward"
    assert_keeps_its_format(json.loads(done.out))
    with np.load("leakgrad-out/sensitivity.npz") as stored:
        assert set(stored) == {"matrix", "sensors", "units", "columns"}
        assert list(stored["units"]) == ["m per mm"] * 4
        np.testing.assert_allclose(stored["matrix"], np.full((4, 1), 4.871 * main_loss(10) / 200), rtol=1e-4)


def test_sensitivity_in_batches_on_dask(here, monkeypatch, dask_client):
    monkeypatch.setattr("inverse.sensitivity._MOST_AT_ONCE", 2)
    sensors, address = ["flow:main", "flow:spur", "flow:@SUM(A1)"], dask_client.scheduler.address
    submit, sent = Client.submit, []
    monkeypatch.setattr(Client, "submit", lambda *given, **named: sent.append(given) or submit(*given, **named))
    result = leakgrad.sensitivity("hamlet.inp", sensors, client=address)
    assert len(sent) == 3  # the model, and two batches
    np.testing.assert_allclose(result.to_frame(), [[1, 1, 1, 1], [0, 0, 0, 1], [0, 1, 1, 0]], atol=1e-6)
    assert result.plot().images[0].get_array().shape == (3, 4)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (("--of", "flow:mains,level:A"), 'Did you mean "main"?'),
        (("--to", "age"), "roughness"),
        (("--at", "R"), 'no junction "R"'),
        (("--time", "noon"), "14:30"),
    ],
)
def test_sensitivity_refuses(run, words, said):
    done = run("sensitivity", "hamlet.inp", *words)
    assert done.status == 2
    assert said in done.err


def test_a_large_square_matrix_has_to_be_asked_for(run, monkeypatch):
    monkeypatch.setattr("leakgrad._commands.sensitivity.job._MOST_JUNCTIONS_UNASKED", 3)
    assert '--of "pressure:*"' in run("sensitivity", "hamlet.inp").err


def test_check_shows_what_was_read_and_assumed(run):
    done = run("check", "hamlet.inp", "today.csv")
    assert done.status == 0
    for said in ("4 junctions, 1 reservoir, 4 pipes and 1 control", "2.2 km", "11.3 L/s", "Monday", "../x"):
        assert said in done.out
    result = leakgrad.check("hamlet.inp", "today.csv")
    assert_keeps_its_format(result.to_dict())
    sensors = result.to_frame().set_index("sensor")
    assert sensors.loc["pressure:=1+1", ["values", "gaps"]].tolist() == [2, 1]
    assert sensors.loc["flow:main", "most"] == pytest.approx(0.018, rel=1e-4)
    assert [len(each.get_offsets()) for each in result.plot().collections[1:]] == [2, 1]


def test_check_names_a_column_in_the_wrong_unit(run, here):
    (here / "today.csv").write_text(hamlet.READINGS.replace("pressure:A [m]", "pressure:A [bar]"))
    problems = run("check", "hamlet.inp", "today.csv").out.split("Problems")[1]
    assert "pressure:A" in problems
    assert "pressure:=1+1" not in problems


def test_check_does_not_pass_flags_that_it_could_not_try(run):
    assert "Without readings, --sensors went unchecked" in run("check", "hamlet.inp", "--sensors", "absent.csv").out


@pytest.mark.parametrize("ids", ["main", ("main",), np.array(["main"])])
def test_a_run_plots_one_id_or_any_sequence_of_them(here, ids):
    (line,) = leakgrad.simulate("hamlet.inp").plot("flow", ids).lines
    assert line.get_ydata() == pytest.approx([10, 18, 6], abs=1e-3)  # 8 L/s times the pattern, and 2 more
