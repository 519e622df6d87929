"""What the reports of `locate` and `monitor` show of each leak."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from leakgrad._report.layers import Area, Marker, Shading
from leakgrad._report.page import link_on_map, table
from leakgrad._results.leaks import Entry, is_likely, leak_from, length_of, likeliest_pipe, ranked_pipes
from leakgrad._results.wording import Wording, percent
from networks.model import Floats, Network
from networks.projection import Projection

_PROBABILITY_EDGES = (0.02, 0.05, 0.15, 0.4)
_LEAST_SHADED = 0.005  # probability; fainter pipes would only tint the whole map
_MOST_ROWS = 200  # for each leak; candidates.csv has them all
_ROUTE_CHARACTERS = 288  # of the pipes that a card lists: 24 short ids, each with its chance


def work_orders(network: Network, leaks: Sequence[Entry], crs: str | None) -> list[dict[str, Any]]:
    """For the macro in parts/work_order.html."""
    links, projection = network.links, crs and Projection(network, crs)
    room = _ROUTE_CHARACTERS if len(leaks) < 3 else _ROUTE_CHARACTERS // 2

    def order(position: int, number: int, entry: Entry) -> dict[str, Any]:
        pipe = likeliest_pipe(entry)
        at = network.link_index[pipe]
        route = [(name, chance) for name, chance, in_area in ranked_pipes(entry) if in_area]
        listed = np.searchsorted(np.cumsum([max(len(name) + 6, 12) for name, _ in route]), room, "right")
        return {
            "position": position,
            "number": number,
            "entry": entry,
            "leak": leak_from(entry),
            "pipe": pipe,
            "ends": [network.node_ids[node] for node in (links.start[at], links.end[at])],
            "diameter": links.diameter[at],
            "tag": links.tags[at],
            "place": projection and projection.latitude_and_longitude(pipe),
            "walk": entry["search_length_m"],
            "share": entry["search_length_m"] / (links.length.sum() or 1),
            "route": route[:listed],
            "unlisted": len(route) - listed,
            "is_likely": is_likely(entry),
        }

    return [order(position, *numbered) for position, numbered in enumerate(_numbered(leaks))]


def whole_walk(network: Network, leaks: Sequence[Entry]) -> float:
    return length_of((pipe for leak in leaks for pipe in leak["search_area"]), network)


def leak_layers(network: Network, leaks: Sequence[Entry], probability: Floats | None = None) -> dict[str, Any]:
    """Keywords for `network_map` or `plot_network`. Without `probability` by link, the candidates' is used."""
    if probability is None:
        probability = np.zeros(len(network.link_ids))
        for leak in leaks:
            exists = 1 if leak["probability"] is None or leak.get("status") == "confirmed" else leak["probability"]
            for pipe, chance, _ in ranked_pipes(leak):
                at = network.link_index[pipe]
                probability[at] += (1 - probability[at]) * exists * (chance or 0)
    shaded = np.where(probability >= _LEAST_SHADED, probability, np.nan)
    return {
        "shading": Shading("Chance of a leak", shaded, _PROBABILITY_EDGES, percent)
        if np.isfinite(shaded).any()
        else None,
        "areas": [Area(f"Leak {n}", leak["search_area"] or [leak["pipe"]]) for n, leak in _numbered(leaks)],
        "markers": [
            Marker("leak", link=likeliest_pipe(leak), label=str(n), note=f"Leak {n} is likeliest on or near this pipe.")
            for n, leak in _numbered(leaks)
        ],
    }


def candidate_table(network: Network, leaks: Sequence[Entry]) -> Markup:
    words, lengths = Wording(network.units), network.links.length
    rows = [
        [
            n,
            link_on_map(pipe),
            percent(chance),
            words.length(lengths[network.link_index[pipe]]),
            "Yes" if walk else "No",
        ]
        for n, leak in _numbered(leaks)
        for pipe, chance, walk in list(ranked_pipes(leak))[:_MOST_ROWS]
    ]
    return table(["Leak", "Pipe", "Chance", "Length", "Walk it"], rows, "Candidate pipes, likeliest first")


def _numbered(leaks: Sequence[Entry]) -> list[tuple[int, Entry]]:
    """A monitor's leak keeps the number of its alarm."""
    return [(leak.get("number", number), leak) for number, leak in enumerate(leaks, 1)]
