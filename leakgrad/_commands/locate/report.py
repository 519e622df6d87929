"""The report of `locate`."""

from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from inverse.effects import EFFECTS
from leakgrad._commands.locate.answer import LocateAnswer, truth_rows
from leakgrad._commands.locate.methods import method_sections
from leakgrad._report.fit import fit_charts
from leakgrad._report.layers import Marker, sensor_markers
from leakgrad._report.leaks import candidate_table, leak_layers, whole_walk, work_orders
from leakgrad._report.map import network_map
from leakgrad._report.page import link_on_map, render_report, table
from leakgrad._results.wording import Wording, number

OF_LINKS = {"closed": "A closed pipe", "open": "An open link", "restriction": "A restriction"}
FAULTS = OF_LINKS | {"customer": "A customer", "clock": "A clock", "schedule": "A valve's schedule"}


def locate_report(result: LocateAnswer) -> str:
    network, findings, words = result._needs_network(), result._findings, result._words
    faults = result._document["details"].get("faults", ())
    return render_report(
        "locate/report.html",
        result,
        truth=result._document.get("truth") and table(*truth_rows(result, link_on_map)),
        orders=work_orders(network, result._document["leaks"], result._document["crs"]),
        walk=whole_walk(network, result._document["leaks"]),
        advice=result._advice(),
        faults=_fault_table(faults),
        told_below=[fault["text"] for fault in faults],
        errors=_error_table(result._document["details"].get("errors"), words),
        map=network_map(network, **map_layers(result)),
        candidates=candidate_table(network, result._document["leaks"]),
        method=method_sections(result.method, result._document["details"], network),
        fit=findings and fit_charts(findings.readings, {"Modelled": findings.modelled}, words),
    )


def _fault_table(faults: Sequence[Mapping[str, str]]) -> Markup | None:
    rows = [
        [
            FAULTS.get(each["kind"], "A logger or a meter"),
            link_on_map(each["subject"]) if each["kind"] in OF_LINKS else each["subject"],
            each["text"],
        ]
        for each in faults
    ]
    return table(["What", "Where", "Found"], sorted(rows, key=lambda row: row[0])) if rows else None


def _error_table(sizes: Mapping[str, float] | None, words: Wording) -> Markup | None:
    def size(value: float, unit: str) -> str:
        return words.quantity("head", value, 2) if unit else f"{number(100 * value, 2)}%"

    rows = [
        [kind.meaning.capitalize(), size(sizes[name], kind.unit), size(kind.usual, kind.unit), name]
        for name, kind in EFFECTS.items()
        if sizes and name in sizes
    ]
    return table(["An error in", "Here", "Usually", "Name for --error"], rows) if rows else None


def map_layers(result: LocateAnswer) -> dict[str, Any]:
    findings = result._findings
    layers = leak_layers(
        result._needs_network(), result._document["leaks"], findings.pipe_probability if findings else None
    )
    sensors = sensor_markers(result._document["sensors"])
    truth = [
        Marker("truth", link=each["pipe"], note="A leak was hidden here.") for each in result._document.get("truth", ())
    ]
    return layers | {"markers": [*sensors, *layers["markers"], *truth]}
