"""What a published method adds to the report of `locate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from leakgrad._report.charts import Series, line_chart
from leakgrad._report.page import node_on_map, render_part, table
from leakgrad._results.wording import Wording, number, percent
from networks.model import Network
from networks.text import some

MOST_ROWS = 40
MOST_CLASSES = 12  # rows and columns of the confusion matrix
ENDINGS = {
    "iterations": "ran its course",
    "converged": "stopped improving",
    "target": "met its target",
    "budget": "ran out of budget",
    "interrupted": "was interrupted",
}


def method_sections(method: str, details: Mapping[str, Any], network: Network) -> Markup:
    """`details` is the method's own part of result.json."""
    if "searches" not in details:
        return Markup()
    words = Wording(network.units)
    parts = {name: part(details, words) for name, part in _PARTS.items() if details.get(name)}
    return render_part("parts/method.html", method=method, details=details, words=words, parts=parts)


def _searches(details: Mapping[str, Any], words: Wording) -> Markup:
    searches = details["searches"]
    curves: dict[str, list[tuple[float, float]]] = {}
    for search in searches:
        points = [(step["solves"], step["value"]) for step in search["history"]]
        points.append((search["solves_at_end"], search["value"]))
        curves.setdefault(search["name"], []).extend([*points, (np.nan, np.nan)])
    series = [Series(name, *np.array(points).T) for name, points in curves.items()]
    chart = line_chart(series, title="The best value of the objective so far", x_label="Hydraulic solves", log_y=True)
    if all(len(search["history"]) == 1 for search in searches):
        chart = Markup("<p>Nothing fitted better than the best of the first batch.</p>")
    rows = [
        [
            each["name"],
            number(each["value"]),
            f"{each['solves']:,}",
            number(each["seconds"], 2),
            ENDINGS[each["ending"]],
        ]
        for each in searches
    ]
    return chart + table(["Search", "Objective", "Solves", "Seconds", "Ending"], rows)


def _intervals(details: Mapping[str, Any], words: Wording) -> list[dict[str, Any]]:
    def flows(low: float, high: float | None) -> str:
        return f"{words.flow(low / 1000)} or more" if high is None else words.between("flow", low / 1000, high / 1000)

    def allowed(leak: Mapping[str, Any]) -> Markup:
        rows = [[node_on_map(each["node"]), flows(*each["flow_lps"])] for each in leak["allowed"][:MOST_ROWS]]
        return table(["Junction", "Flow that fits every sensor"], rows)

    return [{**leak, "table": allowed(leak)} for leak in details["intervals"]]


def _outflows(junctions: Sequence[Mapping[str, Any]], words: Wording) -> Markup:
    cells = (
        Markup("junction {} ({})").format(node_on_map(each["node"]), words.flow(each["flow_lps"] / 1000))
        for each in junctions
    )
    return Markup(", ").join(cells) or Markup("no leak")


def _best_answers(details: Mapping[str, Any], words: Wording) -> Markup:
    rows = [[_outflows(each["junctions"], words), number(each["value"])] for each in details["best_answers"]]
    return table(["Outflows", "Objective"], rows)


def _reliability(details: Mapping[str, Any], words: Wording) -> Markup:
    count = len(details["best_answers"])
    rows = [
        [node_on_map(each["node"]), f"{each['share'] * count:.0f} of {count}"]
        for each in details["reliability"][:MOST_ROWS]
    ]
    return table(["Junction", "Answers in which it leaks"], rows)


def _pattern(details: Mapping[str, Any], words: Wording) -> Markup:
    pattern, (unit, factor) = details["pattern"], words.unit("flow")
    series = [
        Series(label, pattern["hour"], np.array(pattern[name]) / 1000 / factor)
        for label, name in (("In the model", "modelled_lps"), ("Inflow less the global emitter", "rebuilt_lps"))
    ]
    return line_chart(series, title="Demand", x_label="Hour of the day", y_label=unit)


def _hourly_weights(details: Mapping[str, Any], words: Wording) -> Markup:
    edges, weights = np.repeat(np.arange(25), 2)[1:-1], np.repeat(details["hourly_weights"], 2)
    return line_chart([Series("Weight", edges, weights, "band")], title="Weight", x_label="Hour of the day")


def _reduction(details: Mapping[str, Any], words: Wording) -> Markup:
    rows = [
        [
            rule["rule"].capitalize(),
            len(rule["junctions"]),
            len(rule["valves"]),
            some(rule["junctions"] + rule["valves"]),
        ]
        for rule in details["reduction"]
    ]
    return table(["Left out", "Junctions", "Valves", "Which"], rows)


def _confusion(details: Mapping[str, Any], words: Wording) -> Markup:
    """The answer's class, and the classes that are most mixed up with it."""
    shares = {(true, taken): share for true, taken, share in details["confusion"]}
    answer, classes = details["class"], details["classes"]

    def nearness(other: int) -> tuple[bool, float]:
        return other == answer, shares.get((answer, other), 0) + shares.get((other, answer), 0)

    shown = sorted(range(len(classes)), key=nearness, reverse=True)[:MOST_CLASSES]
    shown = [other for other in shown if any(nearness(other))]
    names = [some(classes[at], 3) for at in shown]
    cells = [[percent(shares[true, taken]) if (true, taken) in shares else "" for taken in shown] for true in shown]
    return table(
        ["A leak at", *(f"is put at {name}" for name in names)],
        [[n, *row] for n, row in zip(names, cells, strict=True)],
    )


_PARTS = {
    "searches": _searches,
    "intervals": _intervals,
    "junctions": lambda details, words: _outflows(details["junctions"], words),
    "best_answers": _best_answers,
    "reliability": _reliability,
    "pattern": _pattern,
    "hourly_weights": _hourly_weights,
    "reduction": _reduction,
    "confusion": _confusion,
}
