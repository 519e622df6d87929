"""Nasirian et al. (2021): interval analysis and eight cases for an ant colony, on a stand-in for their Anytown.

    python -m benchmarks.papers.colony
    python -m benchmarks.papers.colony --intervals     only the interval analysis

The draw of the loggers' errors picks the answer, so each case with an error is run on several draws.
"""

import argparse
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.papers.field import EXACT_MODEL, listed, logged, outflows, show, timed
from benchmarks.papers.stand_ins import anytown
from inverse.methods.ambiguity import allowed_flows
from inverse.methods.day import pool_day
from inverse.methods.scenarios import Guess, GuessSimulator
from inverse.methods.settings import CommonSettings
from networks.builder import NetworkBuilder
from networks.model import Network
from networks.readings.table import Readings


class PooledDay(NamedTuple):
    error: float  # m
    leaks: dict[str, float]  # L/s
    loggers: tuple[str, ...]
    has_inflow: bool
    paper: dict[str, float]  # what the paper found
    paper_seconds: int


DRAWS = 9
ONE, TWO, THREE = {"70": 30.0}, {"70": 30.0, "140": 20.0}, ("90", "120", "110")
NODES = tuple(map(str, range(20, 180, 10)))
TABLE_2 = {
    "90": (330, 36.7, 17.4, 13.2, 330, 30, 10.3, 4.9, 30, 110, 55, 41.2, 11.4, 23.6, 330, 10.6),
    "120": (45, 30, 12.9, 10, 90, 30, 9, 15, 22.5, 4.3, 0.3, 0.9, 7.5, 1.3, 90, 10),
}
CASES = (
    PooledDay(0, ONE, THREE[:1], True, {"20": 10, "40": 10, "70": 10}, 6),
    PooledDay(0, ONE, THREE[:2], False, ONE, 86),
    PooledDay(0, TWO, THREE[:2], False, {"110": 20}, 35),
    PooledDay(0, TWO, THREE, True, TWO, 26),
    PooledDay(0.1, ONE, THREE[:2], False, {"70": 20}, 42),
    PooledDay(0.1, TWO, THREE, True, {"100": 20, "140": 20, "160": 10}, 181),
    PooledDay(0.1, TWO, (*THREE, "40", "170"), True, {"60": 10, "70": 20, "140": 20}, 325),
    PooledDay(0.1, {"70": 60, "140": 40}, THREE, True, {"160": 10, "70": 50, "140": 40}, 289),
)


def readings_of(model: Network, case: PooledDay, rng: np.random.Generator) -> Readings:
    """Each logger is off by an even draw within the case's error; the paper does not say how it applies it."""
    real, links = NetworkBuilder(model), model.links
    for node, flow in case.leaks.items():
        real.add_demand(node, flow / 1000)
    inlets = np.flatnonzero(np.maximum(links.start, links.end) >= model.junction_count)
    readings = logged(real.build(), case.loggers, [model.link_ids[at] for at in inlets if case.has_inflow])
    is_logger = np.arange(len(readings.sensors)) < len(case.loggers)
    return replace(readings, values=readings.values + is_logger * rng.uniform(-case.error, case.error, len(is_logger)))


def error_measure(model: Network, true: dict[str, float], found: dict[str, float]) -> float:
    """The paper's: the flow that is misplaced, over the total inflow."""
    misplaced = sum(abs(true.get(node, 0) - found.get(node, 0)) for node in true | found)
    return misplaced / (1000 * model.demands.base.sum() + sum(true.values()))


def run(model: Network, case: PooledDay, rng: np.random.Generator) -> dict[str, float]:
    """On one draw: each method's error measure, the colony's seconds, and how well its ten best answers fit."""
    readings, count = readings_of(model, case, rng), len(case.leaks)
    told = {"accuracy_m": max(case.error / 2, 1e-4), "flow_accuracy": 0}  # an interval is two deviations
    noise = {"pressure_noise": max(case.error / 3**0.5, 1e-3), "flow_noise": 1e-4}
    timed("aco", model, readings, step_lps=10, expected=count, iterations=20, **told)  # compiles
    colony, seconds = timed("aco", model, readings, step_lps=10, expected=count, **told)
    gradient, _ = timed("gradient", model, readings, max_leaks=count, places="junctions", demand_error=0, **told)
    bayes, _ = timed("bayes", model, readings, max_leaks=count, errors=EXACT_MODEL | noise)
    at_truth = np.sum((readings.values - readings_of(model, case._replace(error=0), rng).values) ** 2)
    values = np.array([each["value"] for each in colony.details["best_answers"]])
    row = {
        "seconds": seconds,
        "beats_truth": values[0] <= at_truth + 1e-6,
        "fitting": np.sum(values <= len(case.loggers) * max(case.error, 1e-3) ** 2),
    }
    found = {each.method: outflows(each, by_junction=True) for each in (colony, gradient, bayes)}
    return row | {method: error_measure(model, case.leaks, flows) for method, flows in found.items()}


def intervals(model: Network) -> None:
    """Table 2, and the junctions that one leak may be at. Sensitivities are differences over the leak's 30 L/s."""
    loggers, flow = ("90", "120", "110", "40"), ONE["70"] / 1000
    case = pool_day(
        model,
        readings_of(model, PooledDay(0, ONE, loggers, False, {}, 0), np.random.default_rng(0)),
        None,
        CommonSettings(),
    )
    each_node = GuessSimulator(case, Guess.of_demands).values(flow * np.eye(model.junction_count))
    jacobian, falls = (each_node - case.leak_free.values)[:, 0].T / flow, case.residuals[0]
    rows = []
    for at, (logger, paper) in enumerate(TABLE_2.items()):
        ours = (1000 * falls[at] / jacobian[at, model.node_index[node]] for node in NODES)
        rows += [[f"{logger}, paper", *paper], [f"{logger}, ours", *(f"{each:.3g}" for each in ours)]]
    show("The leak at each node, in L/s, that explains one logger alone", ["Logger", *NODES], rows)
    jacobian, changes = np.insert(jacobian, 2, 1.0, axis=0), np.insert(falls, 2, flow)
    accuracy, rows = np.array([0.1, 0.1, 5e-5, 0.1, 0.1]), []
    for name, sensors, paper in (("Loggers 90 and 120", 2, 9), ("And the inflow", 3, 3), ("And 110 and 40", 5, 1)):
        low, high = allowed_flows(changes[:sensors], jacobian[:sensors], accuracy[:sensors])
        left = np.array(model.junction_ids)[low <= high]
        rows.append([name, paper, len(left), " ".join(left)])
    show("Of 16 nodes, those that ±0.1 m and ±0.05 L/s allow", ["Sensors", "Paper", "Ours", "Which"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--intervals", action="store_true")
    options = parser.parse_args()
    model, rng, rows = anytown(), np.random.default_rng(0), []
    fall = (logged(model, ["90"]).values - readings_of(model, CASES[1], rng).values)[0, 0]
    print(f"30 L/s at node 70 lowers node 90 by {fall:.2f} m; the paper has 0.33 m.")
    intervals(model)
    if options.intervals:
        return
    for number, case in enumerate(CASES, 1):
        runs = pd.DataFrame([run(model, case, rng) for _ in range(DRAWS if case.error else 1)])
        paper, median = error_measure(model, case.leaks, case.paper), runs.median()
        counts = (f"{sum(each)} of {len(runs)}" for each in (runs["aco"] <= paper + 1e-3, runs["beats_truth"]))
        ours = [f"{median['aco']:.1%}", f"{median['seconds']:.1f}", *counts, f"{median['fitting']:.0f}"]
        others = (f"{median[method]:.1%}" for method in ("gradient", "bayes"))
        rows.append([number, listed(case.leaks), f"{paper:.1%}", case.paper_seconds, *ours, *others])
    header = "Paper", "Seconds", "aco", "CPU s", "As good as the paper", "Fits as well as the truth", "Of ten, fit"
    show("Misplaced flow over inflow: medians", ["PooledDay", "True (node: L/s)", *header, "gradient", "bayes"], rows)


if __name__ == "__main__":
    main()
