"""Time and peak memory of each stage on generated towns, as the table and the plot of docs/performance.md.

python -m benchmarks.speed.city [JUNCTIONS ...]
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

from benchmarks.speed.table import DOCS, replace_table
from benchmarks.trials.city import city_folder
from hydraulics.model import Model
from networks.inp.reader import read_inp

Cost = tuple[float, float]  # seconds, and the process's peak so far in GB
SENSORS, LOGGERS = 50, 100


def stages(path: Path) -> dict[str, Cost]:
    costs = {}

    def timed(stage: str, function: Callable[[], Any]) -> Any:
        begin = time.perf_counter()
        result = jax.block_until_ready(function())
        costs[stage] = time.perf_counter() - begin, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        return result

    network = timed("Reading", lambda: read_inp(path))
    model = timed("Preparing", lambda: Model(network))
    assert model.solve().converged
    state = timed("Solving", model.solve)
    sensors = np.linspace(0, network.junction_count - 1, SENSORS).astype(int)

    def pressures(emitter: jax.Array, model: Model) -> jax.Array:
        return model.solve(model.parameters.replace(emitter=emitter), start=state).pressure[sensors]

    jacobian = jax.jit(jax.jacrev(pressures)).lower(model.parameters.emitter, model).compile()
    timed(f"A {SENSORS}-sensor Jacobian", lambda: jacobian(model.parameters.emitter, model))
    return costs


def measure(junctions: int) -> dict[str, Cost]:
    folder = city_folder(junctions, LOGGERS)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as alone:
        return alone.submit(stages, folder / "model.inp").result()


def main(sizes: list[int]) -> None:
    by_size = [measure(junctions) for junctions in sizes]
    lines = [f"| Junctions | {' | '.join(f'{size:,}' for size in sizes)} |", "| --- |" + " --: |" * len(sizes)]
    figure = Figure((8, 3.4), layout="constrained")
    panels = figure.subplots(1, 2)
    for stage, marker in zip(by_size[0], "os^D", strict=True):
        costs = [found[stage] for found in by_size]
        cells = (f"{seconds:.3g} s, {peak:.1f} GB" for seconds, peak in costs)
        lines.append(f"| {stage} | {' | '.join(cells)} |")
        for axes, values in zip(panels, np.transpose(costs), strict=True):
            axes.loglog(sizes, values, marker=marker, label=stage)
    for axes, label in zip(panels, ("Seconds", "Peak memory, GB"), strict=True):
        axes.set(xlabel="Junctions", ylabel=label)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(DOCS / "images" / "city.png", dpi=110)
    replace_table(lines)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [1_000, 10_000, 100_000])
