"""Hold our extended runs against EPANET 2.3.5's, at every node, link and reporting time.

    python -m benchmarks.parity [MODEL.inp ...]      by default, every network in the epyt and wntr wheels

EPANET is run at three accuracies, down to 1e-7. Nothing is compared from the first step at which it disagrees with
itself, or draws water through a closed link to feed a demand that is cut off. The table is printed as Markdown.
"""

import hashlib
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from benchmarks.public import public_networks
from hydraulics.model import ConvergenceWarning, Model
from hydraulics.state import State
from leakgrad._commands.validate.agreement import ReportedRun
from leakgrad._commands.validate.epanet import run_epanet
from networks.errors import ComputationError
from networks.inp.reader import read_inp
from networks.model import Floats, Network

HEAD, FLOW, FLOW_SHARE = 1e-3, 1e-5, 1e-4  # m; m³/s, plus a share of the step's largest flow
ACCURACIES = 1e-7, 3e-7, 1e-6
ABSURD_HEAD = 1e4  # in the file's units


@dataclass(frozen=True)
class Comparison:
    """The largest differences in SI, by compared step."""

    nodes: int
    steps: int
    head: Floats
    flow: Floats
    excess: Floats  # as a multiple of the tolerance

    @property
    def agrees(self) -> bool:
        return bool((self.excess <= 1).all())


def compare(path: Path) -> Comparison:
    runs, network = [run_epanet(path, accuracy) for accuracy in ACCURACIES], read_inp(path)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return differences_from(runs, network, Model(network).simulate())


def differences_from(runs: list[ReportedRun], network: Network, series: State) -> Comparison:
    """`runs` are EPANET's, at each of the accuracies."""
    (tight, *looser), units, ours = runs, network.units, jax.device_get(series)

    def differences(run: ReportedRun, steps: int) -> tuple[Floats, Floats, Floats]:
        head = np.abs(run.head[:steps] - tight.head[:steps]).max(1, initial=0) * units.length
        flow = np.abs(run.flow[:steps] - tight.flow[:steps]).max(1, initial=0) * units.flow
        allowed = FLOW + FLOW_SHARE * np.abs(tight.flow[:steps]).max(1, initial=0) * units.flow
        return head, flow, np.nan_to_num(np.maximum(head / HEAD, flow / allowed), nan=np.inf)

    common = min(len(run.time) for run in (tight, *looser))
    is_sound = np.max([differences(run, common)[2] for run in looser], axis=0) <= 0.5
    sound = int(np.cumprod(is_sound & (np.abs(tight.head[:common]).max(1, initial=0) < ABSURD_HEAD)).sum())
    at = np.searchsorted(ours.time, tight.time[:sound])
    run = ReportedRun(ours.time[at], ours.head[at] / units.length, ours.flow[at] / units.flow)
    return Comparison(len(network.node_ids), len(tight.time), *differences(run, sound))


def main(paths: list[Path]) -> bool:
    print("| Network | Nodes | Times compared | Head, mm | Flow, L/s | |\n| --- | --: | --: | --: | --: | --- |")
    verdicts = []
    for path in {hashlib.sha256(path.read_bytes()).digest(): path for path in paths}.values():
        try:
            found = compare(path)
        except ComputationError:
            print(f"| {path.stem} | | | | | EPANET refuses it |")
            continue
        if not len(found.excess):
            print(f"| {path.stem} | {found.nodes} | 0 of {found.steps} | | | EPANET has no sound answer |")
            continue
        verdicts.append(found.agrees)
        sizes = f"{found.nodes} | {len(found.excess)} of {found.steps}"
        largest = f"{found.head.max() * 1e3:.4f} | {found.flow.max() * 1e3:.4f}"
        print(f"| {path.stem} | {sizes} | {largest} | {'agrees' if found.agrees else 'DIFFERS'} |", flush=True)
        jax.clear_caches()
    print(f"\n{sum(verdicts)} agree, and {verdicts.count(False)} differ.")
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main([Path(name) for name in sys.argv[1:]] or public_networks()))
