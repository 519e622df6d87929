"""Debiasi et al. (2014): three hourly weightings of a particle swarm, on a stand-in for the Apulian network.

python -m benchmarks.papers.swarm
python -m benchmarks.papers.swarm --ours     only gradient and bayes
"""

import argparse

import numpy as np

from benchmarks.papers.field import EXACT_MODEL, listed, logged, matched, outflows, show, timed
from benchmarks.papers.stand_ins import DAILY, apulian
from inverse.findings import Findings
from inverse.methods.pso import PAPER_K_GLOBAL, PAPER_K_MAX, swarm_score
from networks.builder import NetworkBuilder
from networks.model import Network

LEAKS = {"5": 2.0, "10": 2.0, "14": 4.0, "19": 2.0}  # k in L/s per m^0.5; one is a burst
LOGGERS = "3", "8", "18", "21"
PAPER_ITERATIONS = {"night": 25, "flat": 200, "adaptive": 20}
PAPER = {"k_global": PAPER_K_GLOBAL, "k_max": PAPER_K_MAX, "excursion_unit": 1, "rebuild_pattern": True}
HEADER = "Found (node: L/s)", "Exact nodes", "Mean miss", "Flow error", "η", "CPU s"


def judged(real: Network, root_pressure: dict[str, float], findings: Findings, seconds: float) -> list[object]:
    found, true = outflows(findings), {node: k * root_pressure[node] for node, k in LEAKS.items()}
    if not found:
        return ["none", 0, "-", "-", "-", f"{seconds:.0f}"]
    rows, columns, metres = matched(real, list(true), list(found))
    pairs = [(list(true)[row], list(found)[column]) for row, column in zip(rows, columns, strict=True)]
    k_errors = np.array([found[ours] / root_pressure[ours] - LEAKS[node] for node, ours in pairs])
    flow_error = np.mean([abs(found[ours] / true[node] - 1) for node, ours in pairs])
    eta = swarm_score(len(true), len(found), k_errors, metres)
    return [
        listed(found),
        sum(metres == 0),
        f"{metres.mean():.0f} m",
        f"{flow_error:.0%}",
        f"{eta:.2f}",
        f"{seconds:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ours", action="store_true")
    weightings = {} if parser.parse_args().ours else PAPER_ITERATIONS
    true_model = apulian()
    builder = NetworkBuilder(true_model)
    for node, k in LEAKS.items():
        builder.set_node(node, emitter=k / 1000)
    real, junctions = builder.build(), true_model.junction_ids
    inlets = [real.link_ids[at] for at in np.flatnonzero(real.links.start == real.node_index["24"])]
    readings = logged(real, LOGGERS, inlets)
    root_pressure = dict(zip(junctions, np.sqrt(logged(real, junctions).values).mean(axis=0), strict=True))
    true = {node: k * root_pressure[node] for node, k in LEAKS.items()}
    inflow = readings.values[:, len(LOGGERS) :].sum(axis=1).mean() * 1000
    print(f"True leaks {listed(true)} L/s, which is {sum(true.values()) / inflow:.0%} of the inflow.")

    no_pattern, rows = NetworkBuilder(true_model).set_pattern("daily", [DAILY.mean()]).build(), []
    for weighting, paper in weightings.items():
        for stop_share in (0.05, 0.0):
            findings, seconds = timed("pso", no_pattern, readings, weighting=weighting, stop_share=stop_share, **PAPER)
            counts = paper if stop_share else "-", findings.details["searches"][0]["iterations"]
            stop = "the paper's" if stop_share else "none"
            rows.append([weighting, stop, *counts, *judged(real, root_pressure, findings, seconds)])
    if rows:
        show("The swarm, best of ten runs", ["Weights", "Stop rule", "Paper's iterations", "Ours", *HEADER], rows)

    pattern = timed("pso", no_pattern, readings, runs=1, iterations=1, **PAPER)[0].details["pattern"]
    factors = DAILY.mean() * np.divide(pattern["rebuilt_lps"], pattern["modelled_lps"])
    print(f"\nThe rebuilt pattern is within {np.abs(factors / DAILY - 1).max():.1%} of the true one.")
    models = {"rebuilt": NetworkBuilder(true_model).set_pattern("daily", factors).build(), "true": true_model}
    noiseless = {"accuracy_m": 1e-4, "flow_accuracy": 0, "demand_error": 0, "places": "junctions"}
    exact = {"errors": EXACT_MODEL | {"pressure_noise": 1e-4, "flow_noise": 1e-5}}
    settings = {"rebuilt": {"gradient": {}, "bayes": {}}, "true": {"gradient": noiseless, "bayes": exact}}
    rows = [
        [method, name, *judged(real, root_pressure, *timed(method, model, readings, **own))]
        for name, model in models.items()
        for method, own in settings[name].items()
    ]
    show("Our methods on the same readings", ["Method", "Pattern", *HEADER], rows)


if __name__ == "__main__":
    main()
