"""Ferrandez-Gamot et al.: residual classifiers against the angle method, on Hanoi.

    python -m benchmarks.papers.classifiers

The paper leaves two things open. We take it that each nominal leak size has its own classifier and sensitivities,
as it has its own filter, and that the wrong demands add up to the right total. The last rows drop each in turn.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from benchmarks.papers.field import EXACT_MODEL, logged, show, timed
from benchmarks.public import public_network
from inverse.methods import angle
from inverse.methods.angle import PAPER_DEMAND, mean_angles, smoothing_for
from inverse.methods.classifier import Settings, trained_classifier, wrong_demands
from inverse.methods.day import PooledDay, pool_day
from inverse.methods.job import Job
from inverse.progress import silent
from inverse.search.record import UNLIMITED
from networks.builder import NetworkBuilder
from networks.graph import adjacency
from networks.inp.reader import read_inp
from networks.model import Floats, Ints, Network

SIZES = 20.0, 30.0, 40.0, 50.0, 60.0  # L/s
STEPS, REPEATS = 21, 4  # one output of the filter for each test; tests for each junction and size
CERTAIN = Settings(noise=0, size_error=0, demand_error=0, total_known=True)
DEMANDS = replace(CERTAIN, demand_error=0.1)
ALL = replace(DEMANDS, noise=0.02, size_error=0.1)
STUDIES = {  # whether the size is known; and the paper's % right, at the exact node and within two: classifier, angle
    "Noise 2%": (replace(CERTAIN, noise=0.02), True, "84 / 98", "73 / 95"),
    "Leak size ±10%": (replace(CERTAIN, size_error=0.1), True, "84 / 98", "88 / 99"),
    "Demands ±10%": (DEMANDS, True, "54 / 82", "25 / 53"),
    "All three": (ALL, True, "53 / 83", "25 / 57"),
    "Demands, total not known": (replace(DEMANDS, total_known=False), True, "-", "-"),
    "Demands, size not known": (DEMANDS, False, "-", "-"),
    "Demands, neither known": (replace(DEMANDS, total_known=False), False, "-", "-"),
}


def hanoi() -> Network:
    """With steady demands that add up to the paper's total."""
    network = read_inp(public_network("Hanoi.inp"))
    builder = NetworkBuilder(network).set_options(demand_multiplier=PAPER_DEMAND / network.demands.base.sum())
    return builder.set_times(duration=(STEPS - 1) * 3600, hydraulic_step=3600, report_step=3600).build()


def simulated(case: PooledDay, nodes: Ints, sizes: Floats, settings: Settings, rng: np.random.Generator) -> Floats:
    """Residuals [test, step, logger], solved in full, with every error drawn afresh at each step."""
    rows = np.tile(np.arange(STEPS), len(nodes))
    leaks = np.eye(case.network.junction_count)[nodes].repeat(STEPS, axis=0) * sizes.repeat(STEPS)[:, None] / 1000
    leaks *= 1 + settings.size_error * rng.uniform(-1, 1, (len(rows), 1))
    factors = wrong_demands(case.demands[rows], settings, rng)
    real = case.steps.rows(rows).changed(extra_demand=leaks, demand_factor=factors)
    residuals = real.solve(real.model.parameters).values.reshape(len(nodes), STEPS, -1) - case.leak_free.values
    return residuals + settings.noise * np.abs(residuals).mean() * rng.uniform(-1, 1, residuals.shape)


def right(network: Network, true: Ints, found: Ints) -> str:
    """The percentage at the exact node, and within two nodes."""
    hops = shortest_path(adjacency(network), unweighted=True)[true, found]
    return " / ".join(f"{100 * np.mean(hops <= reach):.0f}" for reach in (0, 2))


def study(case: PooledDay, settings: Settings, is_size_known: bool, rng: np.random.Generator) -> list[str]:
    """The scores of qda, of knn and of the angle; and the mean count of qda's classes."""
    job, found, classes = Job("classifier", 1, 0, UNLIMITED, silent), [], []
    nodes = np.arange(case.network.junction_count).repeat(REPEATS)
    for size in SIZES:
        nominal = size if is_size_known else float(np.mean(SIZES))
        own = replace(settings, sizes_lps=(size,) if is_size_known else SIZES, smoothing=smoothing_for(nominal / 1000))
        filtered = angle.step_filter(case, own) @ simulated(case, nodes, np.full(len(nodes), size), own, rng)
        trained = [trained_classifier(case, replace(own, classifier=kind), job) for kind in ("qda", "knn")]
        matrix = angle.signatures(case, angle.Settings(nominal_lps=nominal), job)[:1]
        by_angle = mean_angles(filtered, matrix).argmin(axis=1)
        found.append([*(junctions[each.predict_node(filtered[:, 0])] for junctions, each in trained), by_angle])
        classes.append(trained[0][1].class_counts[-1])
    scores = [right(case.network, np.tile(nodes, len(SIZES)), each) for each in np.hstack(found)]
    return [*scores, f"{np.mean(classes):.0f}"]


def through_locate(case: PooledDay, rng: np.random.Generator) -> list[list[object]]:
    """Whole methods, on the same tests with all three errors. None knows the leak's size or the total demand."""
    network, nodes = case.network, np.arange(case.network.junction_count).repeat(2)
    residuals = simulated(case, nodes, np.resize(SIZES, len(nodes)), replace(ALL, total_known=False), rng)
    noise, wander = ALL.noise * np.abs(residuals).mean() / 3**0.5, ALL.demand_error / 3**0.5
    told: dict[str, dict[str, Any]] = {
        "angle": {"accuracy_m": noise},
        "classifier": {"sizes_lps": SIZES, "accuracy_m": noise},
        "gradient": {"places": "junctions", "least_leaks": 1, "accuracy_m": noise, "demand_error": wander},
        "bayes": {"errors": EXACT_MODEL | {"pressure_noise": noise, "junction_noise": wander}},
    }
    rows: list[list[object]] = []
    for method, own in told.items():
        tests = (replace(case.readings, values=case.leak_free.values + test) for test in residuals)
        leaks = [timed(method, network, readings, max_leaks=1, **own)[0].leaks for readings in tests]
        named = np.flatnonzero(list(map(len, leaks)))
        found = np.array([network.node_index[leaks[at][0].node] for at in named])
        rows.append([method, f"{len(named)} of {len(nodes)}", right(network, nodes[named], found)])
    return rows


def main() -> None:
    network, rng, rows = hanoi(), np.random.default_rng(0), []
    case = pool_day(network, logged(network, ["14", "30"]), None, CERTAIN)
    for name, (settings, is_size_known, *paper) in STUDIES.items():
        qda, knn, by_angle, classes = study(case, settings, is_size_known, rng)
        rows.append([name, paper[0], qda, knn, paper[1], by_angle, classes])
    header = ["Errors", "Paper's classifier", "qda", "knn", "Paper's angle", "angle", "qda's classes"]
    tests = network.junction_count * len(SIZES) * REPEATS
    show(f"% at the exact node / within two nodes, of {tests} tests", header, rows)
    show("Through locate", ["Method", "Reports a leak", "% of those, exact / within two"], through_locate(case, rng))


if __name__ == "__main__":
    main()
