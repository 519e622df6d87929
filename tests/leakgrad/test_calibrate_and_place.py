import json
import re

import numpy as np
import pytest

import leakgrad
from benchmarks.papers.field import logged
from inverse.tasks.place import place
from leakgrad._commands.validate.epanet import run_epanet
from leakgrad._inputs.id_tables import read_groups, read_places
from leakgrad._results.tables import csv_table
from leakgrad.cli import main
from tests.inverse.village import readings_of, rougher, village
from tests.leakgrad.browser import DESK, PHONE, opened, printed_pages
from tests.leakgrad.promises import STORED, assert_keeps_its_format

GROUP = "=<b>iron</b>"


def run_both(folder):
    """Each command once, on the village with rough mains, a closed valve and a leak."""
    model, real = folder / "village.inp", rougher(leakgrad.NetworkBuilder(village()), "iron", 90)
    leakgrad.write_inp(village(), model)
    model.write_text(model.read_text().replace("[PIPES]\n", "[PIPES]\n; surveyed in 1987\n"))
    real.set_link("V8", status="closed").set_node("J3", emitter=0.0008)
    leakgrad.write_readings(readings_of(real), folder / "day.csv")
    mains = [pipe for pipe, tag in zip(village().link_ids, village().links.tags, strict=True) if tag == "iron"]
    (folder / "groups.csv").write_text("pipe,group\n" + "".join(f"{pipe},{GROUP}\n" for pipe in mains))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(place, "WIDTH", 8)  # as in the other tests, whose compiled code then serves
        for words in (
            [
                "calibrate",
                model,
                folder / "day.csv",
                "--group-by",
                folder / "groups.csv",
                "--fit",
                "roughness,states,offsets",
            ],
            ["place", model, "--count", 3, "--keep", "J5", "--meters", 1],
        ):
            assert main([*map(str, words), "--out", str(folder / words[0]), "--quiet"]) == 0
    return folder


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    return run_both(tmp_path_factory.mktemp("village"))


def document(folder):
    return json.loads((folder / "result.json").read_text())


def test_calibrate_writes_what_it_found(done):
    found = document(done / "calibrate")
    assert_keeps_its_format(found)
    group = found["parameters"][0]
    assert group["name"] == GROUP and group["determined"] and group["interval_90"][0] < 90 < group["interval_90"][1]
    assert [(valve["id"], valve["state"]) for valve in found["valves"]] == [("V8", "closed")]
    assert any("A leak would explain the readings better" in warning for warning in found["warnings"])
    assert set(found["provenance"]["inputs"]) == {"model", "readings", "groups"}
    assert f"roughness,'{GROUP},C,120" in (done / "calibrate/parameters.csv").read_text()


def test_the_calibrated_model_differs_only_in_the_fitted_values_and_epanet_runs_it(done):
    path = done / "calibrate/calibrated.inp"
    before, after = (
        {tuple(line.split()) for line in each.read_text().splitlines()} for each in (done / "village.inp", path)
    )
    group = document(done / "calibrate")["parameters"][0]
    assert {line[0] for line in before - after} == set(group["members"])
    assert {line[0] for line in after - before} - {"[STATUS]", ";ID"} == {*group["members"], "V8"}
    fitted = {line[0]: line for line in after - before}
    for line in before - after:
        assert fitted[line[0]][:5] + fitted[line[0]][6:] == line[:5] + line[6:]
        assert float(fitted[line[0]][5]) == pytest.approx(group["value"], rel=1e-4)
    assert np.abs(run_epanet(path, 1e-6).flow[:, village().link_index["V8"]]).max() == 0


def test_the_misfit_before_is_that_of_epanet(done):
    readings = leakgrad.read_readings(done / "day.csv", village())
    names = [sensor.id for sensor in readings.sensors[:6]]
    first_hour = logged(village(), names).values[0] - readings.values[0, :6]
    found = leakgrad.calibrate(village(), readings.select([0]), fit="offsets").to_dict()["misfit"]["before"]
    assert found["pressure_m"] == pytest.approx(np.sqrt(np.mean(first_hour**2)), abs=0.02)
    assert found["share_within_m"]["2"] == np.mean(np.abs(first_hour) <= 2)


def test_the_placement_report_opens_with_where(done):
    added = document(done / "place")["added"]
    loggers, (meter,) = ([each["id"] for each in added if each["kind"] == kind] for kind in ("pressure", "flow"))
    header = (done / "place/report.html").read_text().split("</header>")[0]
    assert f"Put loggers at {' and '.join(loggers)}.\nPut a flow meter at {meter}." in header


def test_place_writes_its_sensors_with_the_kept_first(done):
    found = document(done / "place")
    assert_keeps_its_format(found)
    assert len(set(found["sensors"])) == 3 and found["sensors"][0] == "J5" and len(found["meters"]) == 1
    assert len((done / "place/blind-spots.csv").read_text().splitlines()) == 1 + 26


@pytest.mark.parametrize("command", ["calibrate", "place"])
def test_a_stored_result_opens_and_is_drawn_again(command, tmp_path):
    result = leakgrad.open_result(STORED / f"{command}-1.json", village())
    assert {"calibrate": "V8", "place": "J5"}[command] in repr(result)
    assert len(result.to_frame()) == {"calibrate": 7, "place": 4}[command]
    assert result.plot().collections
    assert "report.html" in [path.name for path in result.save(tmp_path)]


@pytest.mark.parametrize("viewport", [DESK, PHONE])
def test_the_reports_draw_and_a_click_selects(browser, done, viewport):
    with opened(browser, done / "calibrate/report.html", viewport) as page:
        assert re.match(r"Calibrated, the pressure error goes from [\d.]+ m to [\d.]+ m and", page.inner_text("h1"))
        assert "held out of the fit" in page.inner_text(".lead")
        assert "A leak would explain" in page.inner_text("header .warnings") and GROUP in page.inner_text("main")
        page.click("td .id:text-is('V8')")
        assert "V8" in page.inner_text("output") and page.locator(".chart").count() == 7
    with opened(browser, done / "place/report.html", viewport) as page:
        assert page.inner_text("h1").startswith("With 3 loggers and 1 flow meter, a typical leak of")
        page.click("td .id:text-is('J5')")
        assert "J5" in page.inner_text("output") and page.locator(".chart").count() == 1


@pytest.mark.parametrize("command", ["calibrate", "place"])
def test_a_report_prints_on_one_page(browser, done, command):
    with opened(browser, done / command / "report.html") as page:
        assert [printed_pages(page, paper) for paper in ("A4", "Letter")] == [1, 1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("calibrate hamlet.inp today.csv --fit roughnes", 'Did you mean "roughness"'),
        ("calibrate hamlet.inp today.csv --group-by diametre", 'Did you mean "diameter"'),
        ("calibrate hamlet.inp today.csv --group-by absent.csv", "absent.csv cannot be read"),
        ("calibrate hamlet.inp today.csv --method newton", "--method cannot be"),
        ("calibrate hamlet.inp today.csv --budget 5", "--budget is for the other methods"),
        ("place hamlet.inp", "Give --count"),
        ("place hamlet.inp --count 0", "nothing to place"),
        ("place hamlet.inp --count 1 --keep A,=1+1", "includes the 2 loggers"),
        ("place hamlet.inp --count 2 --keep main", "write flow:main"),
        ("place hamlet.inp --count 2 --candidates R", "a tank or a reservoir"),
        ("place hamlet.inp --count 2 --keep absent.csv", "absent.csv cannot be read"),
        ("place hamlet.inp --count 2 --method pca --meters 1", "only pressure loggers"),
        ("place hamlet.inp --count 2 --leak-lps 0", "above zero"),
    ],
)
def test_bad_input_is_refused_with_advice(run, here, words, message):
    refused = run(*words.split())
    assert (refused.status, message in refused.err, (here / "leakgrad-out").exists()) == (2, True, False)


@pytest.mark.parametrize(
    "data",
    [
        b"spur,cast iron\nriser,PE\n",
        "Pipe ID;Material\r\nspur;cast\xa0iron\r\n;\r\nriser;PE;\r\n".encode("utf-16"),
        b'\xef\xbb\xbfExported today\n\nid\tgroup\n"spur"\t cast iron\nriser\tPE',
    ],
)
def test_tables_of_ids_are_read_as_people_save_them(tmp_path, data):
    (path := tmp_path / "table.csv").write_bytes(data)
    assert read_groups(path, village()) == {"spur": "cast iron", "riser": "PE"}
    path.write_text("Junction,Street\nJ1,High Street\nflow:spur,\n")
    assert read_places(path, village()) == ["J1", "flow:spur"]


def test_a_bad_table_of_groups_names_each_line(tmp_path):
    (path := tmp_path / "table.csv").write_text("spur,a\nriser\nspur,b\n")
    with pytest.raises(leakgrad.InputError, match=r"(?s)line 2.*not an id and a group.*line 3.*two groups"):
        read_groups(path, village())


def test_an_id_that_our_own_table_marked_as_text_is_read_back(here):
    (here / "keep.csv").write_bytes(csv_table(["junction"], [["=1+1"], ["A"]]))
    assert read_places(here / "keep.csv", leakgrad.read_inp("hamlet.inp")) == ["=1+1", "A"]


@pytest.mark.parametrize(
    "text",
    [
        "time,pressure:J1 [bar],level:T [m],flow:spur,head:J2\n0:00,3.5,2,1,50\n",
        "Tag,Type,Node,Units\nPT-1,pressure,J1,bar\nLT-1,level,T,m\nFT-1,flow,spur,\nSpare,ignore,,\nPT-2,head,J2,m\n",
    ],
)
def test_the_loggers_to_keep_may_be_those_of_readings_or_of_a_table_of_sensors(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text)
    assert read_places(path, village()) == ["J1", "flow:spur", "J2"]


def test_no_place_is_said_to_be_left_untried_when_all_were_tried(monkeypatch):
    monkeypatch.setattr(place, "WIDTH", 8)
    assert leakgrad.place(village(), 2).assumptions == leakgrad.place(village(), keep="J5").assumptions == ()


def test_a_misspelt_logger_in_a_list_is_named(run, here):
    (here / "keep.csv").write_text("Junction,Street\nA,High Street\nAA,Low Street\n")
    assert '"AA", which is no junction' in run("place", "hamlet.inp", "--keep", "keep.csv").err
