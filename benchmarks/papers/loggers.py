"""Giorgio Bort, Righetti and Bertola (2014): four loggers by PCA and by correlation, on the Apulian stand-in.

    python -m benchmarks.papers.loggers

Each set is then given a leak at every other junction, which EPANET plays for a day with a metered inflow, 0.02 m of
noise and 5% of scatter in each demand. The swarm has the night's weights and one run.
"""

from dataclasses import replace

import numpy as np

import leakgrad
from benchmarks.calibration.field import WANDER, day_of_readings
from benchmarks.papers.field import matched, show, timed
from benchmarks.papers.stand_ins import apulian
from networks.builder import NetworkBuilder
from networks.graph import inlet_links, node_distances, spread_out
from networks.model import Network
from networks.readings.table import Readings

COUNT, K = 4, 0.004  # loggers; and the burst of Debiasi et al., in m³/s per m^0.5
ERRORS = replace(WANDER, day=0, hour=0, node=0.05, offset_m=0)
METHODS = {"pso": {"weighting": "night", "runs": 1}, "bayes": {}}
PAPER_RANKING = {23: 0.37, 12: 0.19, 13: 0.13, 21: 0.10, 10: 0.08, 16: 0.06, 4: 0.04, 15: 0.03, 20: 0.03}
PAPER_SETS = {"by eye": "3 8 18 21", "pca": "12 13 21 23", "correlation": "4 13 16 23"}


def show_ranking(model: Network, found: dict) -> None:
    reach = node_distances(model, [model.junction_count])[0]
    paper = [f"{node}: {score:.2f}" for node, score in PAPER_RANKING.items()] + ["below 0"] * 13 + ["1: -0.13"]
    rows = [
        [at + 1, paper[at], f"{each['id']}: {each['score']:.2f}", f"{reach[model.node_index[each['id']]]:,.0f}"]
        for at, each in enumerate(found["ranking"])
    ]
    show("Node: first component", ["Rank", "Paper", "Ours", "From the source, m"], rows)
    rows = [[each["candidates"], f"{each['objective']:.2f}"] for each in found["correlation_curve"]]
    show(f"It levels off at {found['levels_off_at']} candidates; the paper's at 7 of 9", ["Candidates", "xᵀ|C|x"], rows)


def located(model: Network, cases: dict[str, Readings], loggers: tuple[str, ...], method: str) -> list[str]:
    """How many are put at their own junction, and the mean miss. One that is not reported is put at the source."""
    misses = []
    for node, readings in cases.items():
        own = [at for at, each in enumerate(readings.sensors) if each.kind == "flow" or each.id in loggers]
        leaks = timed(method, model, readings.select(sensors=own), max_leaks=1, **METHODS[method])[0].leaks
        misses.append(matched(model, [node], [leaks[0].node if leaks else model.node_ids[-1]])[2][0])
    return [f"{misses.count(0)} of {len(misses)}", f"{np.mean(misses):.0f} m"]


def main() -> None:
    model, rng = apulian(), np.random.default_rng(0)
    placed = {method: leakgrad.place(model, COUNT, method=method) for method in ("pca", "correlation", "information")}
    show_ranking(model, placed["correlation"].to_dict())
    by_eye = spread_out(model, np.arange(model.junction_count), COUNT)
    sets = {"by eye": tuple(model.node_ids[at] for at in by_eye)} | {name: own.sensors for name, own in placed.items()}
    junctions, meters = model.junction_ids, [model.link_ids[at] for at in inlet_links(model)]
    reals = {node: NetworkBuilder(model).set_node(node, emitter=K).build() for node in junctions[::2]}
    cases = {node: day_of_readings(real, junctions, meters, rng, 3600, ERRORS) for node, real in reals.items()}
    rows = [
        [name, PAPER_SETS.get(name, "-"), " ".join(sorted(loggers, key=int))]
        + [cell for method in METHODS for cell in located(model, cases, loggers, method)]
        for name, loggers in sets.items()
    ]
    header = "Set", "Paper's", "Ours", "pso: exact", "Mean miss", "bayes: exact", "Mean miss"
    show("Ours by eye are spread evenly", header, rows)


if __name__ == "__main__":
    main()
