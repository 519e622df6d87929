"""The report of `place`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from markupsafe import Markup

from leakgrad._commands.place.answer import PlaceAnswer
from leakgrad._report.charts import COLOURS, Series, line_chart
from leakgrad._report.layers import Marker, Shading, sensor_markers
from leakgrad._report.map import network_map
from leakgrad._report.page import link_on_map, node_on_map, render_report, sensor_on_map, table
from networks.model import Floats
from networks.units import LITRE

_BLINDEST, _MOST_RANKED = 10, 40


def place_report(result: PlaceAnswer) -> str:
    network, document, words = result._needs_network(), result._document, result._words
    header, rows = result._table()
    for row, sensor in zip(rows, (*document["kept"], *document["added"]), strict=True):
        row[2] = sensor_on_map(sensor["kind"], sensor["id"])
    smallest, length = _smallest_leaks(result), network.links.length
    blindest = [at for at in np.argsort(-smallest)[:_BLINDEST] if np.isfinite(smallest[at])]
    blind_rows = [
        [link_on_map(network.link_ids[at]), _flow(result, smallest[at]), words.length(length[at])] for at in blindest
    ]
    return render_report(
        "place/report.html",
        result,
        map=network_map(network, **map_layers(result)),
        sensors=table(header, rows, "Typical search with the loggers so far"),
        curve=len(document["curve"]) > 1 and _curve(result),
        seen_share=length[smallest <= document["leak_flow_lps"] * LITRE].sum() / document["pipe_length_m"],
        blind=table(["Pipe", "Smallest leak", "Length"], blind_rows),
        published=document.get("ranking") and _published(document),
    )


def map_layers(result: PlaceAnswer) -> dict[str, Any]:
    """The classes part the pipes at round flows, so that the darkest holds about the worst twentieth."""
    document, smallest, (_, unit) = result._document, _smallest_leaks(result), result._words.unit("flow")
    edges = sorted({float(f"{edge / unit:.2g}") * unit for edge in np.nanquantile(smallest, [0.25, 0.5, 0.8, 0.95])})
    new = [
        Marker("proposed", link=each["id"], label=str(at), note="Put a flow meter here.")
        if each["kind"] == "flow"
        else Marker("proposed", node=each["id"], label=str(at), note="Put a pressure logger here.")
        for at, each in enumerate(document["added"], 1)
    ]
    there = sensor_markers(f"{each['kind']}:{each['id']}" for each in (*document["inlets"], *document["kept"]))
    shading = Shading("Smallest leak that shows", smallest, edges, lambda flow: _flow(result, flow))
    return {"shading": shading, "markers": [*there, *new]}


def _flow(result: PlaceAnswer, flow: float) -> str:
    is_blind = flow > 1000 * result._document["leak_flow_lps"] * LITRE
    return "none would show" if is_blind else result._words.quantity("flow", flow, 2)


def _smallest_leaks(result: PlaceAnswer) -> Floats:
    flows = result._document["smallest_leak_lps"]
    return np.array([flows.get(link, np.nan) for link in result._needs_network().link_ids]) * LITRE


def _published(document: Mapping[str, Any]) -> Markup:
    rows = [
        [at, node_on_map(each["id"]), f"{each['score']:.2f}", "yes" * (each["id"] in document["sensors"])]
        for at, each in enumerate(document["ranking"][:_MOST_RANKED], 1)
    ]
    counts, least = ([point[key] for point in document["correlation_curve"]] for key in ("candidates", "objective"))
    series = [Series("", counts, least, style, COLOURS[0]) for style in ("line", "dots")]
    chart = line_chart(series, title="The least sum of correlations", x_label="candidates", legend=False)
    return table(["Rank", "Junction", "Score", "Chosen"], rows) + chart


def _curve(result: PlaceAnswer) -> Markup:
    document, (unit, factor) = result._document, result._words.unit("length")
    counts = [len(document["kept"]) + point["added"] for point in document["curve"]]
    series = []
    for key, label, colour in (("mean", "Expected", COLOURS[1]), ("median", "Typical (median)", COLOURS[0])):
        lengths = [point[f"{key}_search_length_m"] / factor for point in document["curve"]]
        series += [Series(label, counts, lengths, colour=colour), Series("", counts, lengths, "dots", colour)]
    across = "loggers and meters" if result.meters else "loggers"
    return line_chart(series, title="Pipe to search", x_label=across, y_label=unit, log_y=True)
