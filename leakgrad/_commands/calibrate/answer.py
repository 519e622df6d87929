"""What `calibrate` fitted, and how that is said."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from leakgrad._results.base import Result, ids_of
from leakgrad._results.leaks import Entry
from leakgrad._results.tables import text_table
from leakgrad._results.wording import Wording, number, percent
from networks.errors import InputError
from networks.model import Network
from networks.readings.table import Readings
from networks.text import some
from networks.units import LITRE

if TYPE_CHECKING:
    import pandas as pd

    from inverse.tasks.calibrate.calibrator import Calibrated

Table = tuple[list[str], list[list[Any]]]
VIEWS = {
    "before": "Your model",
    "without_offsets": "Calibrated",
    "with_offsets": "Calibrated, loggers corrected",
    "with_leaks": "With the suspected leaks too",
}
COLUMNS = ("kind", "name", "unit", "model_value", "value", "low", "high", "determined")
APART = "offset", "gain", "pattern"  # kinds of parameter that have tables or charts of their own
_MOST_PRINTED = 12
_BETTER = 0.98  # of the error before


@dataclass(frozen=True, eq=False, repr=False)
class CalibrateAnswer(Result):
    """What the document says, in words and tables. The page and `CalibrateResult` are made from it."""

    FORMAT = "leakgrad.calibrate/1"

    _calibration: "Calibrated | None" = None
    _readings: Readings | None = None

    @property
    def calibrated(self) -> Network:
        """What calibrated.inp holds."""
        if self._calibration is None:
            raise InputError(
                "A stored result does not hold the model. Open the calibrated.inp beside it with read_inp."
            )
        return self._calibration.network

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter, in the model file's own units. `low` to `high` is its 90% interval."""
        import pandas as pd

        return pd.DataFrame(list(self._rows()), columns=list(COLUMNS)).set_index(["kind", "name"])

    def _rows(self) -> Iterator[list[Any]]:
        for each in self._document["parameters"]:
            yield [*(each[column] for column in COLUMNS[:5]), *each["interval_90"], each["determined"]]

    def _errors(self) -> dict[str, tuple[float, ...]]:
        """By kind of sensor, in SI: of the user's model, the written one, and that with the loggers corrected."""
        views = views_of(self._document, held_out=bool(self._document["misfit"]["held_out"]))
        return {
            kind: tuple(size * si for size in sizes)
            for kind, key, si in (("pressure", "pressure_m", 1.0), ("flow", "flow_lps", LITRE))
            if None not in (sizes := [views[view][key] for view in ("before", "without_offsets", "with_offsets")])
        }

    def _answer(self) -> str:
        """Of the written file alone. Pressures decide whether that is better, unless there are none."""
        errors, changes = self._errors(), []
        for kind, sizes in errors.items():
            before, after = (self._words.quantity(kind, size, 2) for size in sizes[:2])
            changes.append(
                f"the {kind} error " + (f"stays at {before}" if after == before else f"goes from {before} to {after}")
            )
        if any(after < _BETTER * before for before, after, _ in list(errors.values())[:1]):
            return f"Calibrated, {' and '.join(changes)}."
        if any(after < _BETTER * before for before, after, _ in errors.values()):
            return f"The calibrated model is no better than yours in its pressures: {', and '.join(changes)}."
        return f"The calibrated model is no better than yours: {' and '.join(changes) or 'nothing is left to compare'}."

    def _basis(self) -> str:
        held = self._document["misfit"]["held_out"]
        readings = (
            f"readings that were held out of the fit ({held['which']})" if held else "the readings that were fitted"
        )
        sentence = f"That is calibrated.inp as it is written, on {readings}."
        if sizes := self._errors().get("pressure"):
            written, corrected = (self._words.quantity("pressure", size, 2) for size in sizes[1:])
            if written != corrected:
                sentence += f" With the loggers' own errors taken off, which are not in the file, it is {corrected}."
        return sentence

    def _names_used(self) -> tuple[set[str], set[str]]:
        document = self._document
        nodes, links = ids_of(document["sensors"])
        links |= {valve["id"] for valve in (*document["valves"], *document["suspect_valves"])}
        links |= {each["id"] for key in ("local_losses", "schedules") for each in document.get(key, ())}
        links |= {pipe for each in document["parameters"] if each["kind"] == "roughness" for pipe in each["members"]}
        return nodes | {leak["node"] for leak in document["leaks"]}, links

    def _summary(self) -> str:
        document = self._document
        misfits = misfit_rows(document, self._words, held_out=bool(document["misfit"]["held_out"]))
        parts = [f"{self._answer()} {self._basis()}", text_table(*misfits)]
        main = [each for each in document["parameters"] if each["kind"] not in APART]
        if shown := sorted(main, key=lambda each: not each["determined"])[:_MOST_PRINTED]:
            more = len(document["parameters"]) - len(shown)
            parts.append(
                text_table(*parameter_rows(shown)) + (f"\n{more:,} more are in parameters.csv." if more else "")
            )
        if document["valves"]:
            rows = [[valve["id"], valve["state"], percent(valve["probability"])] for valve in document["valves"]]
            parts.append(text_table(["Valve", "Is really", "Chance"], rows))
        if places := [each["id"] for each in (*document["suspect_valves"], *document.get("local_losses", ()))]:
            parts.append(f"Inspect {some(places, 8)}: head is lost there, or at a link that report.html lists with it.")
        return "\n\n".join(parts)


def views_of(document: Entry, *, held_out: bool) -> dict[str, Entry]:
    """A result that has no "with_offsets" has that misfit as its "after"."""
    misfits = document["misfit"]["held_out"] if held_out else document["misfit"]
    misfits = {"with_offsets": misfits["after"], **misfits}
    return {view: misfits[view] for view in VIEWS if view in misfits}


def band_heading(band: str, words: Wording) -> str:
    unit = words.unit("pressure")
    return f"Within {float(number(float(band) / unit.size, 2)):g} {unit.label}"


def misfit_rows(document: Entry, words: Wording, *, held_out: bool = False) -> Table:
    """Root mean squares. The row for corrected loggers is left out where it says nothing new."""
    views = views_of(document, held_out=held_out)
    columns: dict[str, list[str]] = {}
    if all(each["pressure_m"] is not None for each in views.values()):
        columns["Pressure off by"] = [words.quantity("pressure", each["pressure_m"], 2) for each in views.values()]
        for band in views["before"]["share_within_m"]:
            columns[band_heading(band, words)] = [f"{each['share_within_m'][band]:.0%}" for each in views.values()]
    if all(each["flow_lps"] is not None for each in views.values()):
        columns["Flow off by"] = [words.quantity("flow", each["flow_lps"] * LITRE, 2) for each in views.values()]
        for band in views["before"].get("flow_share_within_percent", ()):
            columns[f"Within {band}%"] = [f"{each['flow_share_within_percent'][band]:.0%}" for each in views.values()]
    cells = dict(zip(views, zip(*columns.values(), strict=True), strict=False))
    rows = [
        [VIEWS[view], *own] for view, own in cells.items() if view != "with_offsets" or own != cells["without_offsets"]
    ]
    return ["Held-out readings" if held_out else "All readings", *columns], rows


def parameter_rows(parameters: Iterable[Mapping[str, Any]], name: Callable[[Entry], str] | None = None) -> Table:
    return ["What", "Of", "Your model", "Fitted", "90% interval", "Unit", "Determined"], [
        [
            each["kind"].capitalize(),
            name(each) if name else each["name"],
            number(each["model_value"]),
            number(each["value"]) + ("" if each.get("written", True) or each["kind"] in APART else " (left out)"),
            " to ".join(map(number, each["interval_90"])),
            each["unit"],
            "yes" if each["determined"] else "no",
        ]
        for each in parameters
    ]
