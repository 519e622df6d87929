"""The report of `monitor`, and its timeline as a plot."""

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from leakgrad._commands.monitor.answer import MonitorAnswer
from leakgrad._report.charts import COLOURS, Series, line_chart
from leakgrad._report.layers import LEAK, Area, Marker, sensor_markers
from leakgrad._report.leaks import candidate_table, leak_layers, whole_walk, work_orders
from leakgrad._report.map import network_map
from leakgrad._report.page import link_on_map, render_report, sensor_on_map, table
from leakgrad._report.plot import axes_or_new, plain
from leakgrad._results.leaks import Entry
from leakgrad._results.wording import percent
from networks.model import Floats
from networks.units import DAY, LITRE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_CARDS = 3  # so that the printed work order is one page
_POINTS = 600
_COUNTS = "Days read", "Days missed", "Days stuck", "Days noisy", "Spikes"
_STATES = {"sound": "Working", "silent": "No readings", "stuck": "Stuck or dead", "shifted": "Zero has moved"}


def monitor_report(result: MonitorAnswer) -> str:
    network, document, running = result._needs_network(), result._document, result._open()
    layers = leak_layers(network, running)
    layers["areas"] += [Area("No alarm yet", entry["search_area"]) for entry in document["suspects"]]
    layers["markers"][:0] = sensor_markers(logger["sensor"] for logger in document["loggers"])
    layers["markers"] += [
        Marker("leak", link=entry["pipe"], label="?", note="There may be a leak near here. It has no alarm yet.")
        for entry in document["suspects"]
    ]
    return render_report(
        "monitor/report.html",
        result,
        running=running,
        orders=work_orders(network, running[:_MOST_CARDS], document["crs"]),
        walk=whole_walk(network, running),
        lost=sum(entry["lost_m3"] for entry in result._founded()),
        map=network_map(network, **layers),
        candidates=candidate_table(network, running),
        total=_total_chart(result),
        timeline=_timeline(result),
        suspects=_suspects(result),
        loggers=_loggers(result),
    )


def plot_timeline(result: MonitorAnswer, ax: "Axes | None") -> "Axes":
    from matplotlib.dates import ConciseDateFormatter

    ax, (label, factor), zero = axes_or_new(ax), result._words.unit("flow"), _zero(result)

    def dated(days: Any) -> list[Any]:
        return [zero + timedelta(days=float(day)) if zero else day for day in days]

    days, leaks = _days(result), result._founded()
    ax.set_xlim(*dated(days[[0, -1]]))
    if leaks:
        labels = [plain(f"Leak {entry['number']}: {entry['likeliest_pipe']}") for entry in leaks]
        colours = [_colour(entry) for entry in leaks]
        flows = [_flows(entry, days) / factor for entry in leaks]
        ax.stackplot(dated(days), flows, labels=labels, colors=colours, alpha=0.7, edgecolor="white", linewidth=0.3)
        alarms, total = np.array([entry["alarm_day"] for entry in leaks]), np.sum(flows, axis=0)
        ax.plot(dated(alarms), np.interp(alarms, days, total), "v", color=LEAK, label="Alarm")
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    if zero:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(xlabel="" if zero else "Day", ylabel=f"Leakage ({label})")
    return ax


def _zero(result: MonitorAnswer) -> datetime | None:
    zero = result._document["period"]["zero"]
    return zero and datetime.fromisoformat(zero).replace(tzinfo=None)


def _days(result: MonitorAnswer) -> Floats:
    period = result._document["period"]
    return np.linspace(min(period["first_day"], period["last_day"] - 1), period["last_day"], _POINTS)


def _flows(entry: Entry, days: Floats) -> Floats:
    return np.interp(days, entry["history"]["day"], entry["history"]["flow_lps"], 0, 0).clip(0) * LITRE


def _colour(entry: Entry) -> str:
    return COLOURS[(entry["number"] - 1) % len(COLOURS)]


def _total_chart(result: MonitorAnswer) -> Markup:
    (label, factor), days = result._words.unit("flow"), _days(result)
    bands, low = [], np.zeros(len(days))
    for entry in result._founded():
        high = low + _flows(entry, days) / factor
        bands.append(Series(f"Leak {entry['number']}", days * DAY, high, "band", _colour(entry), low))
        low = high
    total = Series("All", days * DAY, low, colour=COLOURS[6])
    return line_chart(
        [*bands, total], title="All leaks together", y_label=label, start=_zero(result) or "elapsed", legend=False
    )


def _timeline(result: MonitorAnswer) -> Markup:
    words, days, leaks = result._words, _days(result)[::4], result._document["leaks"]
    highest = max((_flows(entry, days).max() for entry in leaks), default=0) or 1

    def strip(entry: Entry) -> Markup:
        heights = 24 - 22 * _flows(entry, days) / highest
        return Markup(
            '<svg viewBox="0 0 {0} 24" preserveAspectRatio="none" role="img" aria-label="Flow over time" '
            'style="display:block;width:100%;min-width:14rem;height:1.6rem">'
            '<path d="M0 24 {1}V24z" fill="{2}" opacity=".6"/>'
            '<path d="M{3:.1f} 0V24" stroke="#16202a" vector-effect="non-scaling-stroke"/></svg>'
        ).format(
            len(days) - 1,
            " ".join(f"{x} {y:.1f}" for x, y in enumerate(heights)),
            _colour(entry),
            np.interp(entry["alarm_day"], days, np.arange(len(days))),
        )

    def unbroken(time: str | None) -> Markup:
        return Markup('<span class="unbroken">{}</span>').format(result._day(time) if time else "")

    rows = [
        [
            entry["number"],
            link_on_map(entry["likeliest_pipe"]),
            entry["status"].capitalize(),
            *(unbroken(entry[name]) for name in ("start_time", "alarm_time", "repair_time")),
            Markup('<span class="unbroken">{}</span>').format(result._flow_now(entry)),
            words.quantity("volume", entry["lost_m3"], 2),
            strip(entry),
        ]
        for entry in leaks
    ]
    header = [
        "Leak",
        "Likeliest pipe",
        "Status",
        "Began",
        "Alarm",
        "Repaired",
        "Flow now",
        "Lost",
        "Flow, and the alarm",
    ]
    return table(header, rows)


def _suspects(result: MonitorAnswer) -> Markup:
    words = result._words
    rows = [
        [
            link_on_map(e["pipe"]),
            words.flow(e["flow_lps"] * LITRE),
            percent(e["probability"]),
            words.length(e["search_length_m"]),
        ]
        for e in result._document["suspects"]
    ]
    return table(["Near pipe", "Flow now", "Chance it exists", "Pipe to walk"], rows)


def _loggers(result: MonitorAnswer) -> Markup:
    words, rows = result._words, []
    for logger in sorted(result._document["loggers"], key=lambda logger: logger["state"] == "sound"):
        kind, place = logger["sensor"].split(":", 1)
        shift = "-"
        if logger["shift_lps"] or logger["shift_m"]:
            is_flow = kind == "flow"
            shift = words.flow(logger["shift_lps"] * LITRE) if is_flow else words.quantity(kind, logger["shift_m"], 2)
        counts = (logger[name] for name in ("days", "silent_days", "stuck_days", "noisy_days", "spikes"))
        rows.append([sensor_on_map(kind, place), kind.capitalize(), _STATES[logger["state"]], *counts, shift])
    return table(["At", "Measures", "State", *_COUNTS, "Zero moved by"], rows)
