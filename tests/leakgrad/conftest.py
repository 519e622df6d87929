from types import SimpleNamespace

import matplotlib
import pytest

from leakgrad._commands.locate import job as locate
from leakgrad.cli import main
from tests.leakgrad import hamlet
from tests.leakgrad.browser import chromium

matplotlib.use("agg")


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, which holds the hamlet's model and readings."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LEAKGRAD_DEBUG", raising=False)
    (tmp_path / "hamlet.inp").write_text(hamlet.MODEL)
    (tmp_path / "today.csv").write_text(hamlet.READINGS)
    return tmp_path


@pytest.fixture
def run(here, capsys):
    def command(*words):
        status = main([str(word) for word in words])
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return command


@pytest.fixture
def answer_with(monkeypatch):
    """Puts a made-up answer in the localiser's place, for tests of what is done with an answer."""

    def use(finder=hamlet.made_up_answer, doubts=()):
        monkeypatch.setattr("inverse.plausibility.check_plausibility", lambda *_: doubts)
        monkeypatch.setattr("inverse.tasks.place.advice.advise", lambda *_: ())
        monkeypatch.setattr(locate, "_finder", lambda *_: finder)

    return use
