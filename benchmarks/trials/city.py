"""Time `leakgrad locate`, as a whole process, on generated towns with one leak.

    python -m benchmarks.trials.city 1000 10000 100000 --seeds 0:5

The loggers stand at random. Each pump and each PRV has a meter too, and a logger at its outlet.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.trials.cases import Family, make_case
from benchmarks.trials.field import Layout
from benchmarks.trials.locate import CACHE
from leakgrad._results.tables import text_table
from networks.inp.writer import write_inp
from networks.model import LinkKind, Network
from networks.towns import generate_town

HEADER = "Junctions", "Seed", "Zones", "Wall s", "CPU s", "Peak GB", "Unused", "Reports", "Held", "Area km"
SAMPLED_EVERY = 0.5  # seconds


@cache
def _town(junctions: int, root: Path) -> tuple[Network, Path, Layout]:
    network, model = generate_town(junctions), root / f"city-{junctions}.inp"
    root.mkdir(parents=True, exist_ok=True)
    write_inp(network, model)
    layout = Layout(model)
    layout.meters += [network.link_ids[link] for link in np.flatnonzero(network.links.kind == LinkKind.PRV)]
    return network, model, layout


def make_city(junctions: int, loggers: int, seed: int, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    network, model, layout = _town(junctions, folder.parent)
    shutil.copyfile(model, folder / "model.inp")
    nodes = np.random.default_rng(0).choice(network.junction_ids, loggers, replace=False).tolist()
    inlets = [network.node_ids[node] for node in network.links.end[network.links.kind > LinkKind.PIPE]]
    step_s, placed = 900 if junctions <= 20_000 else 3600, tuple(dict.fromkeys(nodes + inlets))
    make_case(Family("town", tuple(nodes), (5, 10), step_s=step_s, placed=placed), model, layout, seed, folder)


def city_folder(junctions: int, loggers: int, root: Path = CACHE, seed: int = 0) -> Path:
    folder = root / f"city-{junctions}-{loggers}-{seed}"
    if not (folder / "truth.json").exists():
        make_city(junctions, loggers, seed, folder)
    return folder


class Run(NamedTuple):
    wall: float
    cpu: float
    peak: float  # GB, of the process and its workers together
    result: dict[str, Any]


def run(folder: Path) -> Run:
    command = [sys.executable, "-m", "leakgrad", "locate", "model.inp", "readings.csv", "--baseline", "baseline.csv"]
    began, peak, cpu = time.perf_counter(), 0, {}
    process = psutil.Popen([*command, "--out", "out", "-q"], cwd=folder, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
            cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
        time.sleep(SAMPLED_EVERY)
    if process.returncode:
        raise SystemExit(f"locate failed in {folder}")
    result = json.loads((folder / "out" / "result.json").read_text())
    return Run(time.perf_counter() - began, sum(cpu.values()), peak / 2**30, result)


def row(folder: Path) -> list[Any]:
    (*costs, result), (truth,) = run(folder), json.loads((folder / "truth.json").read_text())
    details, leaks = result["details"], result["leaks"]
    holding = [leak for leak in leaks if truth["pipe"] in leak["search_area"]]
    return [
        len(details.get("zones", [None])),
        *(f"{cost:.1f}" for cost in costs),
        f"{details['unused_share']:.1%}",
        len(leaks),
        "yes" if holding else "no",
        f"{holding[0]['search_length_m'] / 1000:.1f}" if holding else "-",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("junctions", type=int, nargs="+")
    parser.add_argument("--loggers", type=int, default=100)
    parser.add_argument("--seeds", default="0:1", help="FIRST:END")
    parser.add_argument("--cases", type=Path, default=CACHE, help="where the cases are kept")
    options, rows = parser.parse_args(), []
    for junctions in options.junctions:
        for seed in range(*map(int, options.seeds.split(":"))):
            rows.append([junctions, seed, *row(city_folder(junctions, options.loggers, options.cases, seed))])
    print(text_table(HEADER, rows))


if __name__ == "__main__":
    main()
