"""Print the best times of a leak sweep that returns 33 heads, on one core and on two.

taskset -c 0,1 python -m benchmarks.speed.alone NETWORK
"""

import sys
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from benchmarks.speed.work import Work, leak_sweep
from hydraulics.cluster import sweep
from hydraulics.cores import compiled_for_one_core

ROUNDS, AT_ONCE = 30, 5


def _bound(work: Work, program: Callable[..., Any]) -> Callable[[], np.ndarray]:
    return lambda: np.asarray(program(*work.arguments))


def _sweep_seconds(work: Work) -> float:
    """A sweep compiles first, so its pace is read from its progress, over a few rounds at a time."""
    marks: list[float] = []
    scenarios = np.tile(work.arguments[0], (ROUNDS, 1))
    sweep(work.function.__wrapped__, scenarios, progress=lambda _: marks.append(time.perf_counter()))  # type: ignore[attr-defined]
    chunks = len(marks) * AT_ONCE // ROUNDS
    return float(np.subtract(marks[chunks:], marks[:-chunks]).min()) * len(marks) / chunks / ROUNDS


def seconds(name: str) -> list[float]:
    """One core; two under `vmap`; two that each solve the whole batch, which is the machine's limit; and `sweep`."""
    work = leak_sweep(name, at_loggers=True)
    shared = _bound(work, jax.jit(work.function).lower(*work.arguments).compile())
    jax.clear_caches()
    alone = _bound(work, compiled_for_one_core(work.function, *work.arguments))
    assert np.abs(shared() - alone()).max() < 1e-9
    with ThreadPoolExecutor(2) as pool:
        ways = alone, shared, lambda: list(pool.map(lambda _: alone(), range(2)))
        one, two, twice = np.min([[timeit.timeit(way, number=1) for way in ways] for _ in range(ROUNDS)], axis=0)
    return [one, two, twice / 2, _sweep_seconds(work)]


if __name__ == "__main__":
    print(*seconds(sys.argv[1]))
