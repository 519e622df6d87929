"""What the experiments share: readings made by EPANET, distances between answers, and tables."""

import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from inverse.effects import EFFECTS
from inverse.findings import Findings
from inverse.methods import METHODS
from inverse.tasks.locate import locate_leaks
from leakgrad._commands.validate.epanet import run_epanet
from leakgrad._results.tables import text_table
from networks.graph import node_distances
from networks.inp.writer import write_inp
from networks.model import Floats, Ints, Network
from networks.readings.table import Readings, Sensor

# The papers' methods are told that the model is right, so `bayes` is too. It still learns the sensors' noise, and
# keeps the allowance for its own approximation of a leak along a pipe.
_LEARNT = "pressure_noise", "level_noise", "flow_noise", "persistence", "leak_place"
EXACT_MODEL = {name: 0.0 for name in EFFECTS if name not in _LEARNT}


def logged(real: Network, loggers: Iterable[str], meters: Iterable[str] = ()) -> Readings:
    """Noiseless pressures and flows, at the reporting times of EPANET's run of the real network."""
    with tempfile.TemporaryDirectory() as folder:
        write_inp(real, Path(folder, "real.inp"))
        run = run_epanet(Path(folder, "real.inp"), 1e-8)
    nodes, links = [real.node_index[name] for name in loggers], [real.link_index[name] for name in meters]
    sensors = [Sensor("pressure", real.node_ids[at], at) for at in nodes]
    sensors += [Sensor("flow", real.link_ids[at], at) for at in links]
    pressures = run.head[:, nodes] * real.units.length - real.nodes.elevation[nodes]
    return Readings(tuple(sensors), run.time.astype(float), np.c_[pressures, run.flow[:, links] * real.units.flow])


def timed(method: str, network: Network, readings: Readings, *baseline: Any, **settings: Any) -> tuple[Findings, float]:
    """Any of the seven methods' findings, and its CPU seconds."""
    began = time.process_time()
    findings = (locate_leaks if method == "bayes" else METHODS[method])(network, readings, *baseline, **settings)
    return findings, time.process_time() - began


def outflows(findings: Findings, by_junction: bool = False) -> dict[str, float]:
    """In L/s: of each leak, or of each junction before neighbours are joined into one leak."""
    if by_junction and findings.method != "bayes":
        return {each["node"]: each["flow_lps"] for each in findings.details["junctions"]}
    flows: dict[str, float] = {}
    for leak in findings.leaks:
        flows[leak.node] = flows.get(leak.node, 0.0) + leak.flow * 1000
    return flows


def listed(flows: dict[str, float]) -> str:
    return ", ".join(f"{node}: {flow:.0f}" for node, flow in flows.items()) or "none"


def matched(network: Network, true: Sequence[str], found: Sequence[str]) -> tuple[Ints, Ints, Floats]:
    """Pairs true with found nodes, by position, and gives the metres of pipe between them."""
    reach = node_distances(network, [network.node_index[name] for name in true])
    reach = reach[:, [network.node_index[name] for name in found]]
    rows, columns = linear_sum_assignment(np.sqrt(reach))
    return rows, columns, reach[rows, columns]


def seed_range(text: str) -> range:
    """From FIRST:END."""
    return range(*map(int, text.split(":")))


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n{title}\n{text_table(header, rows)}", flush=True)
