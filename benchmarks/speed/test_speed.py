"""Each row's time is the best of several rounds. No time fails a test; a wrong result does."""

import os
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import pytest

from benchmarks.public import public_network
from benchmarks.speed import work
from benchmarks.speed.table import Row
from benchmarks.trials.cases import FAMILIES, case_folder, model_file

LEAST_SECONDS = 1.0
LIKE_TOWNS = (1000, 0), (1100, 1)  # junctions, and a seed
AGAINST_EPANET = {
    "An emitter at each junction, KL": partial(work.leak_sweep, "KL"),
    "An emitter at each junction, L-TOWN": partial(work.leak_sweep, "L-TOWN"),
    "A fixed leak at each junction, KL": partial(work.demand_sweep, "KL"),
    "A fixed leak at each junction, L-TOWN": partial(work.demand_sweep, "L-TOWN"),
    "64 days of different roughness, L-TOWN": partial(work.days_of_different_roughness, "L-TOWN"),
    "One week, L-TOWN": partial(work.extended_run, "L-TOWN"),
    "One week, Net3": partial(work.extended_run, "Net3"),
    "33 pressures to every emitter, L-TOWN": partial(work.emitter_jacobian, "L-TOWN"),
    "Every pressure to every demand, Net6": partial(work.demand_jacobian, "Net6"),
    "The same, with EPANET's statuses reset for each": partial(work.demand_jacobian, "Net6", resets=True),
}
AGAINST_THE_VALUE = {
    "Value and gradient, an instant of L-TOWN": partial(work.misfit_gradient, "L-TOWN"),
    "Value and gradient, a day of L-TOWN": partial(work.misfit_gradient, "L-TOWN", extended=True),
}


def best(function: Callable[[], Any]) -> tuple[float, Any]:
    """In CPU seconds, which on one core leave out only the time that others take."""
    times: list[float] = []
    while sum(times) < LEAST_SECONDS:
        begin = time.process_time()
        result = function()
        times.append(time.process_time() - begin)
    return min(times), result


def process(cores: list[int], *arguments: object, cache: object = "") -> str:
    return subprocess.check_output(
        ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m", *map(str, arguments)],
        env=os.environ | {"LEAKGRAD_CACHE": str(cache)},
        text=True,
    )


@pytest.mark.parametrize("name", AGAINST_EPANET | AGAINST_THE_VALUE)
def test_one_core(rows: list[Row], name: str) -> None:
    job = (AGAINST_EPANET | AGAINST_THE_VALUE)[name]()
    jax.clear_caches()
    begin = time.process_time()
    compiled = jax.jit(job.function).lower(*job.arguments).compile()
    compiling = time.process_time() - begin
    compiled(*job.arguments)
    before, theirs = best(job.peer)
    fastest, ours = best(lambda: jax.block_until_ready(compiled(*job.arguments)))
    seconds = min(before, best(job.peer)[0])  # on both sides of ours, since the machine's pace drifts
    assert job.agree(jax.device_get(ours), theirs)
    peer = "EPANET" if name in AGAINST_EPANET else "the value alone"
    rows.append(Row(name, fastest, peer, seconds, compiling))


def test_a_plain_call(rows: list[Row]) -> None:
    job = work.plain_run("Net3")
    assert job.agree(job.function(), job.peer())
    rows.append(Row("One week, Net3, with no `jit` of the user's", best(job.function)[0], "EPANET", best(job.peer)[0]))


def test_a_network_of_like_size(rows: list[Row], cores: list[int], tmp_path: Path) -> None:
    first, second = (
        float(process(cores[-1:], "benchmarks.speed.first_solve", *town, cache=tmp_path)) for town in LIKE_TOWNS
    )
    rows.append(Row("First solve of a new town, after one of like size", second, "that one's", first))


def test_against_wntr(rows: list[Row]) -> None:
    import wntr

    job = work.extended_run("Net3")
    compiled = jax.jit(job.function).lower(*job.arguments).compile()
    fastest, ours = best(lambda: compiled(*job.arguments).block_until_ready())
    model = wntr.network.WaterNetworkModel(public_network("Net3.inp"))
    begin = time.process_time()
    heads = wntr.sim.WNTRSimulator(model).run_sim().node["head"][model.node_name_list]
    rows.append(Row("One week, Net3", fastest, "WNTR's simulator", time.process_time() - begin))
    assert abs(heads.to_numpy() - ours).max() < 0.05  # its constants and its steps are not EPANET's


@pytest.mark.parametrize("name", ["KL", "L-TOWN"])
def test_two_cores(rows: list[Row], cores: list[int], name: str) -> None:
    one, *times = map(float, process(cores[:2], "benchmarks.speed.alone", name).split())
    for way, two in zip(("`jit(vmap(...))`", "two separate calls", "`sweep`"), times, strict=True):
        rows.append(Row(f"An emitter at each junction, {name}, 33 heads, two cores, {way}", two, "our one core", one))


@pytest.mark.parametrize("command", ["simulate", "locate"])
def test_whole_process(benchmark: Any, rows: list[Row], cores: list[int], command: str, tmp_path: Path) -> None:
    inputs: list[object] = [public_network("L-TOWN.inp")]
    if command == "locate":
        case = case_folder("ltown", 0, tmp_path)
        inputs = [model_file(FAMILIES["ltown"].network, tmp_path)[0], case / "readings.csv"]
        inputs += ["--baseline", case / "baseline.csv"]
    run = partial(process, cores[:2], "leakgrad", command, *inputs, "--out", tmp_path / "out", "-q", cache=tmp_path)
    first = timeit.timeit(run, number=1)
    benchmark.pedantic(run, rounds=3)
    name = f"`leakgrad {command}`, L-TOWN, whole process, two cores"
    rows.append(Row(name, benchmark.stats.stats.min, "its first run", first))
    if command == "locate":
        importing = min(timeit.repeat(partial(subprocess.check_call, [sys.executable, "-c", "import jax"]), number=1))
        rows.append(Row(f"{name}, first run", first, "`import jax`", importing))
        rows.append(Row(f"{name}, later runs", benchmark.stats.stats.min, "`import jax`", importing))
