"""Leaks as result.json holds them, and the tables made from that."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from inverse.findings import Candidate, Leak
from leakgrad._results.tables import csv_table
from leakgrad._results.wording import Wording
from networks.model import Network
from networks.text import counted, some
from networks.units import LITRE

if TYPE_CHECKING:
    from inverse.tasks.place.advice import Advice

Entry = Mapping[str, Any]
_LIKELY = 0.9  # the probability from which a leak is spoken of without a hedge


def leak_entry(leak: Leak, network: Network) -> dict[str, Any]:
    return {
        "pipe": leak.pipe,
        "node": leak.node,
        "flow_lps": leak.flow / LITRE,
        "flow_lps_90": None if leak.flow_90 is None else [flow / LITRE for flow in leak.flow_90],
        "probability": leak.probability,
        "search_area": list(leak.search_area),
        "search_length_m": length_of(leak.search_area, network),
        "candidates": [vars(candidate) for candidate in leak.candidates],
    }


def leak_from(entry: Entry) -> Leak:
    interval = entry["flow_lps_90"]
    return Leak(
        pipe=entry["pipe"],
        node=entry["node"],
        flow=entry["flow_lps"] * LITRE,
        search_area=tuple(entry["search_area"]),
        flow_90=interval and (interval[0] * LITRE, interval[1] * LITRE),
        probability=entry["probability"],
        candidates=tuple(Candidate(each["pipe"], each["probability"]) for each in entry["candidates"] or ()),
    )


def advice_entry(advice: "Advice") -> dict[str, Any]:
    flow = advice.flow and advice.flow / LITRE
    return {"kind": advice.kind, "node": advice.node, "flow_lps": flow, "search_length_m": advice.expected_length}


def advice_sentence(advice: Entry, words: Wording) -> str:
    step = f"One more logger, at {advice['node']},"
    if advice["kind"] == "hydrant":
        step = f"Drawing {words.flow(advice['flow_lps'] * LITRE)} at {advice['node']} for an hour of low demand"
    return f"{step} should cut the walk to about {words.length(advice['search_length_m'], roughly=True)}."


def loss_sentence(leaks: Sequence[Entry], noun: str, words: Wording) -> str:
    """The answer, for one leak or more: how many, how sure, where and how much."""
    loss = f"about {words.daily(sum(leak.get('latest_flow_lps', leak['flow_lps']) for leak in leaks) * LITRE)}"
    sure, pipes = sum(map(is_likely, leaks)), [likeliest_pipe(leak) for leak in leaks]
    if len(leaks) == 1:
        return f"{'A' if sure else 'A possible'} {noun} on or near pipe {pipes[0]} is losing {loss}."
    if 0 < sure < len(leaks):
        found = f"{counted(sure, noun)} and {counted(len(leaks) - sure, 'possible one')}"
    else:
        found = counted(len(leaks), noun if sure else f"possible {noun}")
    return f"{found}, near pipes {some(pipes)}, are losing {loss} in all."


def is_likely(leak: Entry) -> bool:
    """Whether to speak of it without a hedge. A method that has no probabilities is hedged as a whole."""
    return leak["probability"] is None or leak["probability"] >= _LIKELY or leak.get("status") == "confirmed"


def length_of(pipes: Iterable[str], network: Network) -> float:
    """Each counts once, though it may be in two search areas."""
    return sum(network.links.length[network.link_index[pipe]] for pipe in dict.fromkeys(pipes))


def ranked_pipes(entry: Entry) -> Iterator[tuple[str, float | None, bool]]:
    """Each candidate and each other pipe of the search area: its id, its probability, and whether it is in the area."""
    chance = {each["pipe"]: each["probability"] for each in entry["candidates"] or ()}
    area = dict.fromkeys(entry["search_area"])
    return ((pipe, chance.get(pipe), pipe in area) for pipe in chance | area)


def likeliest_pipe(entry: Entry) -> str:
    """A monitor's `pipe` stays as it was at the alarm."""
    return entry.get("likeliest_pipe", entry["pipe"])


def pipes_of(leaks: Sequence[Entry]) -> set[str]:
    return {pipe for leak in leaks for pipe in (leak["pipe"], *(row[0] for row in ranked_pipes(leak)))}


def candidates_csv(network: Network, leaks: Sequence[Entry]) -> bytes:
    links, nodes = network.links, network.node_ids

    def described(at: int) -> list[Any]:
        sizes = (links.length[at], links.diameter[at] * 1000)
        return [nodes[links.start[at]], nodes[links.end[at]], *(f"{size:.6g}" for size in sizes)]

    return csv_table(
        ("leak", "rank", "pipe", "probability", "in_search_area", "from_node", "to_node", "length_m", "diameter_mm"),
        (
            [
                number,
                rank,
                pipe,
                chance and f"{chance:.4g}",
                "yes" if in_area else "no",
                *described(network.link_index[pipe]),
            ]
            for number, leak in enumerate(leaks, 1)
            for rank, (pipe, chance, in_area) in enumerate(ranked_pipes(leak), 1)
        ),
    )
