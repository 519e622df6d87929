import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import leakgrad
from leakgrad._report import page as page_module
from leakgrad._report.axes import linear_axis, log_axis, time_axis
from leakgrad._report.charts import Series, line_chart
from leakgrad._report.layers import Shading
from tests.leakgrad import hamlet
from tests.leakgrad.browser import DESK, PAINTED, PHONE, opened, printed_pages


@pytest.fixture
def report(here, answer_with):
    def with_leaks(count=1, more_warnings=0):
        def finder(*arguments, **_):
            answer = hamlet.made_up_answer(*arguments)
            leaks = (*answer.leaks, *[replace(answer.leaks[0], probability=0.7)] * 9)[:count]
            more = (f"{at} long" * 30 for at in range(more_warnings))
            return replace(answer, leaks=leaks, warnings=(*answer.warnings, "Long " * 50, "Longer " * 40, *more))

        answer_with(finder)
        leakgrad.locate("hamlet.inp", "today.csv").save(here)
        return here / "report.html"

    return with_leaks


def pixel_of(page, node):
    return np.array(page.evaluate("at => maps[0].toPixel(...maps[0].drawing.nodePoint(at))", node))


@pytest.mark.parametrize("viewport", [DESK, PHONE])
def test_the_report_opens_with_the_answer_and_ids_stay_text(browser, report, viewport):
    with opened(browser, report(), viewport) as page:
        assert page.inner_text("h1") == "A leak on or near pipe @SUM(A1) is losing about 350 m³ a day."
        assert re.search("97%.*900 m", page.inner_text(".lead"))
        assert "Logger <b>A</b> drifts." in page.inner_text("header .warnings")
        assert hamlet.SCRIPT in page.inner_text("table")
        assert page.locator(".leak-card canvas").evaluate(PAINTED) > 200
        assert page.locator(".chart").count() == 3


def test_no_headline_breaks_within_an_id_or_before_a_unit():
    assert page_module._unbroken('Near <a id="a-b" >pipe</a> P-17 is 800 m of pipe') == (
        'Near <a id="a-b" >pipe</a> <span class="unbroken">P-17</span> is <span class="unbroken">800 m</span> of pipe'
    )


def test_the_map_and_the_table_select_each_other(browser, report):
    with opened(browser, report()) as page:
        x, y = (pixel_of(page, 1) + pixel_of(page, 2)) / 2
        page.click(".map canvas", position={"x": x, "y": y})
        assert page.locator("tr.selected .id").all_inner_texts() == [hamlet.SCRIPT]
        assert "400 m · 100 mm\nChance of a leak: 24%" in page.inner_text("output")
        page.click("tr:has-text('spur') td")
        assert page.inner_text("output").startswith("Pipe spur\nA to ../x")
        assert page.locator("tr.selected .id").all_inner_texts() == ["spur"]


def test_the_map_draws_vertices_finds_an_id_pans_and_zooms(browser, report):
    with opened(browser, report()) as page:
        bend = {"x": pixel_of(page, 0)[0], "y": pixel_of(page, 1)[1]}
        page.click(".map canvas", position=bend)
        assert page.inner_text("output").startswith("Pipe @SUM(A1)")

        page.locator(".map canvas").evaluate("canvas => canvas.scrollIntoView()")
        before, box = pixel_of(page, 0), page.locator(".map canvas").bounding_box()
        page.mouse.move(box["x"] + 300, box["y"] + 300)
        page.mouse.down()
        page.mouse.move(box["x"] + 340, box["y"] + 280)
        page.mouse.up()
        assert pixel_of(page, 0) - before == pytest.approx([40, -20])

        apart = pixel_of(page, 1) - pixel_of(page, 0)
        page.click("[aria-label='Zoom in']")
        assert pixel_of(page, 1) - pixel_of(page, 0) == pytest.approx(2 * apart)

        for typed, shown in (("B[BOLD]", "Junction b[bold]"), ("nowhere", 'No pipe or node is called "nowhere".')):
            page.fill("input", typed)
            page.press("input", "Enter")
            assert page.inner_text("output") == shown


@pytest.mark.parametrize(
    ("leaks", "paper"), [(0, "A4"), (1, "Letter"), (3, "Letter"), (4, "Letter"), (5, "Letter"), (7, "A4")]
)
def test_it_prints_on_one_page(browser, report, leaks, paper):
    with opened(browser, report(leaks)) as page:
        assert printed_pages(page, paper) == 1


def test_a_crowded_work_order_shrinks_to_one_page_and_the_screen_stays_as_it_was(browser, report):
    with opened(browser, report(3, more_warnings=6), PHONE) as page:
        height = page.evaluate("document.body.offsetHeight")
        assert [printed_pages(page, paper) for paper in ("A4", "Letter")] == [1, 1]
        assert page.evaluate("document.body.offsetHeight") == height
        page.emulate_media(media="print")
        assert "before anyone digs" in page.inner_text("main")


def test_ticks_are_round_numbers_and_times():
    def labels(axis):
        return [label for _, label in axis.ticks]

    assert labels(linear_axis(np.array([0.95, 1.42, np.nan]), 0)) == ["1.0", "1.1", "1.2", "1.3", "1.4"]
    assert labels(log_axis(np.array([0.0, 1, 1000]))) == ["1", "10", "100", "1,000"]
    assert labels(log_axis(np.array([1900.0, 31000]))) == ["2,000", "5,000", "10,000", "20,000"]
    day = np.array([0.0, 86400])
    assert labels(time_axis(day, datetime(2024, 1, 1, 5))) == ["06:00", "12:00", "18:00", "2 Jan"]
    assert labels(time_axis(day, None)) == ["0:00", "6:00", "12:00", "18:00", "24:00"]


def test_a_long_series_keeps_its_spike_and_its_gap():
    y = np.zeros(100_000)
    y[31_415], y[60_000:70_000] = 1, np.nan
    chart = line_chart([Series("y", np.arange(len(y)), y)])
    path = re.search(r'class="line"[^>]* d="([^"]*)"', chart)[1]
    assert len(chart) < 20_000
    assert path.count("M") == 2
    assert len(set(re.findall(r"\.\d (\d+)", path))) == 2


@pytest.mark.parametrize("y", [[], [np.nan], [0.0], [5.0, 5.0], [np.inf, 1e300]])
@pytest.mark.parametrize("keywords", [{}, {"log_y": True}, {"start": "elapsed"}])
def test_a_chart_of_next_to_nothing_still_draws(y, keywords):
    assert not re.search(r"\b(nan|inf)\b", line_chart([Series("y", np.arange(len(y)), y)], **keywords))


def test_any_values_can_be_plotted_on_the_network(here):
    network = leakgrad.read_inp("hamlet.inp")
    assert leakgrad.plot(network, links=[1, 2, 3, 4]).collections[-1].get_array().tolist() == [1, 2, 3, 4]
    assert leakgrad.plot(network, nodes=[1, 2, 3, 4]).collections[-1].get_offsets()[0].tolist() == [530000, 180000]
    with pytest.raises(leakgrad.InputError, match="Give 4 or 5"):
        leakgrad.plot(network, nodes=[1, 2])


def test_labelled_values_are_plotted_at_their_ids(here):
    network = leakgrad.read_inp("hamlet.inp")
    for values in ({"spur": 4, "main": 1}, pd.Series([4, None, None, 1], network.link_ids[::-1])):
        drawn = leakgrad.plot(network, links=values).collections[-1].get_array()
        np.testing.assert_array_equal(np.ma.filled(drawn, np.nan), [1, np.nan, np.nan, 4])
    assert leakgrad.plot(network, links=pd.Series([4, 3, 2, 1])).collections[-1].get_array().tolist() == [4, 3, 2, 1]
    with pytest.raises(leakgrad.InputError, match='Did you mean "spur"'):
        leakgrad.plot(network, links={"spurr": 1})


def test_shading_classes_match_their_legend():
    shading = Shading("x", np.array([np.nan, 0.5, 1.5, 9]), [1, 2], str)
    assert shading.classes().tolist() == [-1, 0, 1, 2]
    assert [label for _, label in shading.legend()] == ["under 1", "1 to 2", "over 2"]
