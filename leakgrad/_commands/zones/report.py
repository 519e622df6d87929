"""The report of `zones`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from markupsafe import Markup

from leakgrad._commands.zones.answer import Entry, ZonesAnswer
from leakgrad._report.charts import COLOURS, GREY, Series, line_chart
from leakgrad._report.layers import Marker, Shading
from leakgrad._report.map import network_map
from leakgrad._report.page import render_report, table
from leakgrad._report.plot import plain
from networks.model import Floats, Ints
from networks.units import DAY, HOUR, LITRE

_COLOURS = ("#d55e00", "#0b64b4", "#00795c", "#8c1d62", "#b08000", "#56b4e9", "#cc79a7")  # by rank
_OTHERS = "#55616e"
_OPEN_CARDS, _MOST_CARDS = 6, 60


@dataclass(frozen=True)
class _ByZone(Shading):
    """Its values are ranks from zero. The zones beyond the colours share one."""

    names: Sequence[str] = ()

    def classes(self) -> Ints:
        return np.nan_to_num(self.values, nan=-1).clip(max=len(_COLOURS)).astype(np.int64)

    def legend(self) -> list[tuple[str, str]]:
        others = [(_OTHERS, f"{len(_COLOURS) + 1} and after")] * (len(self.names) > len(_COLOURS))
        return [*zip(_COLOURS, self.names, strict=False), *others]


def zones_report(result: ZonesAnswer) -> str:
    zones, (header, rows) = result._document["zones"], result._table()
    for row, zone in zip(rows, zones, strict=True):
        row[1] = Markup('<button class="id" type="button" data-node="{}">{}</button>').format(
            zone["nodes"][len(zone["nodes"]) // 2], zone["name"]
        )
    cards = [
        {"zone": zone, "colour": _colour(at), "nights": _nights(result, zone, at), "day": _day(result, zone, at)}
        for at, zone in enumerate(zones[:_MOST_CARDS])
    ]
    return render_report(
        "zones/report.html",
        result,
        map=network_map(result._needs_network(), **map_layers(result, for_page=True)),
        ranking=table(header, rows),
        cards=cards,
        open_cards=_OPEN_CARDS,
    )


def map_layers(result: ZonesAnswer, *, for_page: bool = False) -> dict[str, Any]:
    network, zones = result._needs_network(), result._document["zones"]
    names = [f"{rank}. {zone['name'] if for_page else plain(zone['name'])}" for rank, zone in enumerate(zones, 1)]
    ranks, sides = np.full(len(network.link_ids), np.nan), dict[str, list[str]]()
    for at, zone in enumerate(zones):
        ranks[[network.link_index[link] for link in zone["links"]]] = at
        for meter in zone["meters"]:
            sides.setdefault(meter["link"], []).append(f"{'into' if meter['sign'] > 0 else 'out of'} zone {at + 1}")
    markers = [
        Marker("meter", link=link, note=f"A positive flow runs {' and '.join(own)}.") for link, own in sides.items()
    ]
    return {"shading": _ByZone("Zone", ranks, (), lambda rank: names[int(rank)], names=names), "markers": markers}


def _colour(at: int) -> str:
    return _COLOURS[at] if at < len(_COLOURS) else _OTHERS


def _flows(result: ZonesAnswer, lps: Sequence[float | None]) -> Floats:
    return np.array(lps, float) * LITRE / result._words.unit("flow").size


def _nights(result: ZonesAnswer, zone: Entry, at: int) -> Markup:
    """Elapsed times say nothing of how long before the readings a baseline lay, so it is drawn just before them."""
    own, earlier, first = zone["nights"], zone["baseline_nights"], zone["nights"][0]
    lead = 0 if first["date"] or not earlier else max(earlier[-1]["day"] + 1 - first["day"], 0)
    series = []
    for label, nights, shift, colour in (("Baseline", earlier, lead, GREY), ("Readings", own, 0, _colour(at))):
        if nights:
            days, flows = np.array([n["day"] - shift for n in nights]), _flows(result, [n["flow_lps"] for n in nights])
            gaps = np.flatnonzero(np.diff(days) > 1) + 1
            x, y = np.insert(days, gaps, days[gaps]) * DAY, np.insert(flows, gaps, np.nan)
            series += [Series(label, x, y, colour=colour), Series("", x, y, "dots", colour)]
    across = [min(np.min(each.x) for each in series) - DAY, max(np.max(each.x) for each in series) + DAY]
    use = _flows(result, [zone["night_use_lps"]] * 2)
    series.append(Series("Night use", across, use, "band", COLOURS[5]))
    zero = first["date"] and datetime.fromisoformat(first["date"]) - timedelta(days=first["day"])
    return line_chart(
        series, title="Each night's flow", y_label=result._words.unit("flow").label, start=zero or "elapsed"
    )


def _day(result: ZonesAnswer, zone: Entry, at: int) -> Markup:
    hours = (np.arange(24) + 0.5) * HOUR
    parts = ("Baseline", zone["baseline_hourly_lps"], GREY), ("Readings", zone["hourly_lps"], _colour(at))
    series = [Series(label, hours, _flows(result, flows), colour=colour) for label, flows, colour in parts if flows]
    series.append(Series("", [0, DAY], [0, 0], colour="transparent"))  # so that the axes begin at zero
    return line_chart(series, title="The mean day", y_label=result._words.unit("flow").label, start="elapsed")
