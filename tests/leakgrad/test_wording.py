import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from leakgrad._commands.calibrate.answer import misfit_rows
from leakgrad._results.leaks import advice_sentence, loss_sentence
from leakgrad._results.tables import as_text, csv_matrix, text_table
from leakgrad._results.wording import Wording, number, percent
from networks.text import clock, some
from networks.units import Units
from tests.leakgrad.promises import STORED


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (3.14159, "3.14"), (9.996, "10.0"), (-12345.6, "-12,300"), (0.00123456, "0.00123"), (np.nan, "-")],
)
def test_number(value, text):
    assert number(value) == text


def test_a_doubt_is_never_rounded_away():
    assert [percent(share) for share in (1, 0.996, 0.5, 0.004, None)] == [">99%", ">99%", "50%", "<1%", "-"]


def test_the_models_own_units():
    metric, us = Wording(Units("CMH")), Wording(Units("GPM", "PSI"))
    assert (metric.flow(0.004), metric.daily(0.004), metric.length(2500)) == ("14.4 m³/h", "350 m³ a day", "2.5 km")
    assert (us.flow(0.004), us.daily(0.004), us.length(100)) == ("63.4 gpm", "91,000 gal a day", "328 ft")
    assert (us.quantity("pressure", 10), us.diameter(0.3048), us.length(8047)) == ("14.2 psi", "12 in", "5.0 miles")


def test_lists_and_times():
    assert [some(list(names), 3) for names in ("a", "abc", "abcde")] == ["a", "a, b and c", "a, b, c and 2 more"]
    assert [clock(seconds) for seconds in (0, 5400, 90061)] == ["0:00", "1:30", "25:01:01"]


def test_figures_are_flush_right():
    assert (
        text_table(["Id", "Flow"], [["long", "1 L/s"], ["p", "10 L/s"]]) == "Id      Flow\nlong   1 L/s\np     10 L/s"
    )


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1"])
def test_a_formula_stays_text(text):
    assert as_text(text) == f"'{text}"


@pytest.mark.parametrize("cell", ["P-1", "-12", "007", -1.5, None])
def test_other_cells_stay_as_they_are(cell):
    assert as_text(cell) == cell


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(arrays(float, (2, 3), elements=st.floats(allow_infinity=False)))
def test_a_matrix_keeps_twelve_digits(values):
    text = b"".join(csv_matrix(["t", 'a,"b', "c", "d"], [0, 1], np.asfortranarray(values))).decode()
    header, *rows = csv.reader(io.StringIO(text))
    assert header == ["t", 'a,"b', "c", "d"]
    read = [[float(cell or "nan") for cell in row[1:]] for row in rows]
    np.testing.assert_allclose(read, values, rtol=5.1e-12, atol=1e-300)


def test_a_matrix_in_blocks_has_plain_numbers_in_its_unit(monkeypatch):
    monkeypatch.setattr("leakgrad._results.tables._CELLS_AT_ONCE", 4)
    values = np.array([[0.1 + 0.2, -0.0], [3, 6], [np.nan, 1]])
    text = b"".join(csv_matrix(["id", "a", "b"], ["=x", "y", "z"], values, [[1], [3], [0.1]]))
    assert text == b"id,a,b\n'=x,0.3,0.0\ny,1.0,2.0\nz,,10.0\n"


def test_a_wide_character_fills_two_columns():
    assert text_table(["Pipe", "At"], [["配水管", "a"], ["p", "b"]]) == "Pipe    At\n配水管  a\np       b"


def test_advice_is_rounded_in_the_models_units():
    advice = {"kind": "logger", "node": "A", "search_length_m": 1020}  # 3,346 ft
    assert advice_sentence(advice, Wording(Units("GPM", "PSI"))).endswith("about 3,300 ft.")


@pytest.mark.parametrize(
    ("units", "bands"),
    [(Units(), ["0.5 m", "0.75 m", "2 m"]), (Units("GPM", "PSI"), ["0.71 psi", "1.1 psi", "2.8 psi"])],
)
def test_the_bands_of_a_calibration_are_in_the_models_units(units, bands):
    header, _ = misfit_rows(json.loads((STORED / "calibrate-1.json").read_bytes()), Wording(units))
    assert header[2:5] == [f"Within {band}" for band in bands]


def test_a_monitors_answer_says_where_and_hedges_as_locates_does():
    def running(pipe, probability, status="running"):
        flows = {"flow_lps": 9, "latest_flow_lps": 1}
        return {"pipe": "first", "likeliest_pipe": pipe, "probability": probability, "status": status, **flows}

    leaks = [running("a", 0.95), running("b", 0.6, "confirmed"), running("c", 0.6)]
    assert loss_sentence(leaks, "leak", Wording(Units())) == (
        "2 leaks and 1 possible one, near pipes a, b and c, are losing about 260 m³ a day in all."
    )
