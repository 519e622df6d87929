"""Public names, flags and formats keep working in every release. A stored file is never changed: add a new version."""

import inspect
import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import leakgrad
from inverse.effects import EFFECTS, warmth
from inverse.tasks.place.advice import Advice
from tests.leakgrad.promises import INTERFACE, STORED, assert_keeps_its_format, interface

DOCS = Path(__file__).parents[2] / "docs"
RESULTS = sorted(path for path in STORED.glob("*.json") if not path.name.startswith("geojson"))
HAVE_NUMBERS_BESIDE_THEM = leakgrad.SimulateResult, leakgrad.SensitivityResult


def test_names_and_flags_are_those_promised():
    promised, present = set(INTERFACE.read_text("utf-8").splitlines()), set(interface())
    assert not promised - present, "Users rely on these."
    assert not present - promised, "If these are to stay for good, run: python -m tests.leakgrad.promises"


def test_no_other_name_is_offered():
    assert dir(leakgrad) == sorted([*leakgrad.__all__, "__version__"])
    with pytest.raises(AttributeError, match="dowse"):
        leakgrad.dowse  # noqa: B018


def test_each_name_and_flag_is_in_the_docs():
    python, every_page = (
        (DOCS / "python.md").read_text("utf-8"),
        [path.read_text("utf-8") for path in DOCS.glob("*.md")],
    )
    assert not [name for name in leakgrad.__all__ if f"`{name}`" not in python and not name.endswith("Result")]
    flags = {found[1] for line in interface() if (found := re.match(r"leakgrad \w+ .*?(--[\w-]+)( -\w)?$", line))}
    assert not flags - set(re.findall(r"--[\w-]+", "\n".join(every_page)))


def test_the_table_of_errors_is_the_engines():
    table = (DOCS / "accuracy.md").read_text("utf-8").split("| Name | The error of | Usual size |\n")[1]
    rows = [f"| `{name}` | {e.meaning} | {f'{e.usual:g} {e.unit}'.strip()} |" for name, e in EFFECTS.items()]
    assert table.splitlines()[1:] == rows


def test_the_example_of_an_error_is_the_engines():
    example = (DOCS / "architecture.md").read_text("utf-8").split("```python\n")[1].split("```")[0]
    assert example.startswith("WARMEST")
    assert inspect.getsource(warmth).endswith(example)


def test_each_format_has_a_stored_result():
    kinds = [getattr(leakgrad, name) for name in leakgrad.__all__]
    formats = {kind.FORMAT for kind in kinds if hasattr(kind, "FORMAT")}
    assert len(formats) == 9
    assert formats <= {json.loads(path.read_bytes())["format"] for path in RESULTS}


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_a_stored_result_opens(path):
    result = leakgrad.open_result(path)
    assert result.to_dict() == json.loads(path.read_bytes())
    if isinstance(result, HAVE_NUMBERS_BESIDE_THEM):
        with pytest.raises(leakgrad.InputError, match="beside"):
            result.to_frame()
    else:
        assert len(result.to_frame())


def test_locate_keeps_its_formats(run, here, answer_with, monkeypatch):
    answer_with()
    monkeypatch.setattr("inverse.tasks.place.advice.advise", lambda *_: [Advice(0, "hydrant", "A", 0.01, 600)])
    assert run("locate", "hamlet.inp", "today.csv", "--out", "out").status == 0
    for name in ("result.json", "leaks.geojson"):
        assert_keeps_its_format(json.loads((here / "out" / name).read_bytes()))
    header = "leak,rank,pipe,probability,in_search_area,from_node,to_node,length_m,diameter_mm"
    assert (here / "out/candidates.csv").read_text().startswith(header)

    doubt = SimpleNamespace(cause="sign", sensors=("flow:main",), text="It looks reversed.", is_allowed_for=False)
    answer_with(doubts=[doubt])
    doubts = leakgrad.locate("hamlet.inp", "today.csv").to_dict()["doubts"]
    assert doubts == [{"cause": "sign", "sensors": ["flow:main"]}]


@pytest.mark.parametrize("name", ["check", "sensitivity", "simulate", "validate"])
def test_a_folder_opens_whatever_its_document_is_called(name, tmp_path):
    shutil.copy(STORED / f"{name}-1.json", tmp_path / f"{name}.json")
    assert leakgrad.open_result(tmp_path).to_dict()["format"] == f"leakgrad.{name}/1"
