"""The report of `calibrate`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from markupsafe import Markup

from leakgrad._commands.calibrate.answer import APART, CalibrateAnswer, band_heading, misfit_rows, parameter_rows
from leakgrad._report.charts import COLOURS, GREY, Series, line_chart
from leakgrad._report.fit import fit_charts
from leakgrad._report.layers import DIVERGING, Marker, Shading, sensor_markers
from leakgrad._report.map import network_map
from leakgrad._report.page import link_on_map, node_on_map, render_report, sensor_on_map, table
from leakgrad._results.leaks import Entry
from leakgrad._results.wording import Wording, percent
from networks.model import Network
from networks.text import counted
from networks.units import LITRE

_MOST_ROWS = 300  # parameters.csv has them all
_MOST_ALTERNATIVES = 8  # result.json has them all
_EDGES = {"H-W": (-0.15, -0.03, 0.03, 0.15), "C-M": (-0.15, -0.03, 0.03, 0.15), "D-W": (-0.5, -0.1, 0.1, 1.0)}


def calibrate_report(result: CalibrateAnswer) -> str:
    network, document, words = result._needs_network(), result._document, result._words
    by_kind = {kind: [each for each in document["parameters"] if each["kind"] == kind] for kind in APART}
    of_loggers, places = by_kind["offset"] + by_kind["gain"], _places(document)
    main = [each for each in document["parameters"] if each["kind"] not in by_kind]
    main.sort(key=lambda each: (not each["determined"], -abs(_change(each))))
    return render_report(
        "calibrate/report.html",
        result,
        misfit=table(*misfit_rows(document, words)),
        held_out=document["misfit"]["held_out"] and table(*misfit_rows(document, words, held_out=True)),
        map=network_map(network, **map_layers(result)),
        valves=_place_table(places, words),
        places=len(places),
        acceptance=list(_acceptance_tables(document, words)),
        schedules=_schedule_charts(document, words),
        main=main,
        parameters=table(*parameter_rows(main[:_MOST_ROWS], _named)),
        offsets=of_loggers and table(*parameter_rows(of_loggers, _named)),
        patterns=_pattern_charts(by_kind["pattern"]),
        fit=_fit_charts(result),
    )


def map_layers(result: CalibrateAnswer) -> dict[str, Any]:
    network, document, words = result._needs_network(), result._document, result._words
    valves = [
        Marker(
            "valve", link=each["id"], note=f"The chance that it is {each['state']} is {percent(each['probability'])}."
        )
        for each in (*document["valves"], *document["suspect_valves"])
    ]
    valves += [
        Marker(
            "valve",
            link=each["id"],
            note=f"Up to {words.quantity('pressure', each['head_loss_m'], 2)} is lost near here.",
        )
        for each in _places(document)
        if "state" not in each
    ]
    leaks = [
        Marker("leak", node=each["node"], note=f"About {words.flow(each['flow_lps'] * LITRE)} may be lost near here.")
        for each in document["leaks"]
    ]
    markers = [*sensor_markers(document["sensors"]), *valves, *leaks]
    return {"shading": _roughness_shading(network, document["parameters"]), "markers": markers}


def _change(parameter: Entry) -> float:
    return parameter["value"] / parameter["model_value"] - 1 if parameter["model_value"] else 0.0


def _roughness_shading(network: Network, parameters: Sequence[Entry]) -> Shading | None:
    """Rougher is always orange, though a rougher pipe has a lower C."""
    change, formula = np.full(len(network.link_ids), np.nan), network.options.headloss
    for each in (each for each in parameters if each["kind"] == "roughness"):
        change[[network.link_index[pipe] for pipe in each["members"]]] = _change(each)
    if np.isnan(change).all():
        return None
    label, colours = ("Change in C", DIVERGING[::-1]) if formula == "H-W" else ("Change in roughness", DIVERGING)
    return Shading(label, change, _EDGES[formula], "{:+.0%}".format, colours)


def _named(parameter: Entry) -> str:
    kind, name, members = parameter["kind"], parameter["name"], parameter["members"]
    if kind in ("offset", "head", "leak"):
        return node_on_map(name)
    if kind in ("setting", "pump wear", "minor loss", "gain") or (kind == "roughness" and members == [name]):
        return link_on_map(name)
    noun = "pipe" if kind == "roughness" else "junction"
    return f"{name} ({counted(len(members), noun)})" if members else name


def _places(document: Entry) -> list[Entry]:
    """Those to inspect. A closure with no sure place is written as a loss, and is listed once."""
    losses = {each["id"]: each for each in document.get("local_losses", ())}
    valves = [each | {"written": "Yes"} for each in document["valves"]]
    for each in document["suspect_valves"]:
        valves.append(each | {"written": "As a loss" if losses.pop(each["id"], {}).get("written") else "No"})
    return valves + [each | {"written": "As a loss" if each["written"] else "No"} for each in losses.values()]


def _place_table(places: Sequence[Entry], words: Wording) -> Markup | None:
    rows = [
        [
            link_on_map(each["id"]),
            each["state"].capitalize()
            if "state" in each
            else f"Losing up to {words.quantity('pressure', each['head_loss_m'], 2)}",
            percent(each["probability"]),
            each["written"],
            Markup(", ").join(
                Markup("{} ({})").format(link_on_map(other["id"]), percent(other["probability"]))
                for other in each["alternatives"][:_MOST_ALTERNATIVES]
            ),
        ]
        for each in places
    ]
    return table(["Valve or pipe", "Seems to be", "Chance", "Changed", "Or else"], rows) if rows else None


def _acceptance_tables(document: Entry, words: Wording) -> Iterator[Markup]:
    """A table of loggers and one of meters. Each cell is before and then after, with a tick where the band is met."""
    for kind, size, si, shares, unit in (
        ("pressure", "pressure_m", 1.0, "share_within_m", " m"),
        ("flow", "flow_lps", LITRE, "flow_share_within_percent", "%"),
    ):
        sensors = [each for each in document.get("acceptance", ()) if each["after"][shares]]
        bands, rows = list(sensors[0]["after"][shares]) if sensors else [], []
        for each in sorted(sensors, key=lambda each: -each["after"][size])[:_MOST_ROWS]:
            both = each["before"], each["after"]
            cells = [[words.quantity(kind, own[size] * si, 2) for own in both]]
            cells += [[f"{own[shares][b]:.0%}" + " ✓" * (b + unit in own["bands_met"]) for own in both] for b in bands]
            rows.append([sensor_on_map(*each["sensor"].split(":", 1)), *(" → ".join(pair) for pair in cells)])
        if rows:
            headings = [band_heading(band, words) if kind == "pressure" else f"Within {band}%" for band in bands]
            yield table(["Logger" if kind == "pressure" else "Meter", "Off by", *headings], rows)


def _schedule_charts(document: Entry, words: Wording) -> list[Markup]:
    unit, charts = words.unit("pressure"), []
    for each in document.get("schedules", ()):
        times = [int(step["from"].split(":")[0]) + int(step["from"].split(":")[1]) / 60 for step in each["steps"]]
        settings = np.array([step["setting_m"] for step in (each["steps"][-1], *each["steps"])]) / unit.size
        series = Series("Setting", np.repeat([0, *times, 24], 2)[1:-1], settings.repeat(2), colour=COLOURS[1])
        title = Markup("Valve {}").format(link_on_map(each["id"]))
        charts.append(line_chart([series], title=title, x_label="hour", y_label=unit.label, legend=False))
    return charts


def _pattern_charts(hours: Sequence[Entry]) -> list[Markup]:
    """A name is the pattern's, "at", and h:mm."""
    patterns: dict[str, list[list[float]]] = {}
    for each in hours:
        name, _, clock = each["name"].rpartition(" at ")
        hour, minute = map(int, clock.split(":"))
        patterns.setdefault(name, []).append(
            [hour + minute / 60, each["model_value"], each["value"], *each["interval_90"]]
        )
    charts = []
    for name, rows in patterns.items():
        x, before, after, low, high = np.array(sorted(rows)).T
        series = [
            Series("90% interval", x, high, "band", COLOURS[1], low),
            Series("Your model", x, before, "dashed", GREY),
            Series("Fitted", x, after, colour=COLOURS[1]),
        ]
        charts.append(line_chart(series, title=f"Demand: {name}", x_label="hour", y_label="multiplier"))
    return charts


def _fit_charts(result: CalibrateAnswer) -> Markup | None:
    """Of the written file, at the rows that were used. A run's tank levels are matched too, and are drawn as levels."""
    found, readings = result._calibration, result._readings
    if found is None or readings is None:
        return None
    snapshots, junctions = found.snapshots, found.network.junction_count
    sensors = tuple(
        replace(each, kind="level") if each.kind == "pressure" and each.index >= junctions else each
        for each in snapshots.sensors
    )
    labels = {"before": "Your model", "after": "Calibrated"}
    modelled = {label: found.modelled[view] for view, label in labels.items() if view in found.modelled}
    used = replace(readings, sensors=sensors, times=snapshots.times.copy(), values=found.measured["after"].copy())
    return fit_charts(used, modelled, result._words)
