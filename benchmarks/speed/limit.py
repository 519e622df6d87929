"""Estimate this machine's arithmetic and memory limits for the leak sweep, in microseconds a scenario.

taskset -c 0 python -m benchmarks.speed.limit
"""

import time
import timeit
from collections.abc import Callable

import jax
import numpy as np

from benchmarks.public import public_network
from benchmarks.speed.work import ACCURACY, LEAK, leak_sweep
from hydraulics.lanes import LANES
from hydraulics.layout import lay_out
from hydraulics.model import Model
from hydraulics.tape import BLOCK
from networks.inp.reader import read_inp

# Counted from the source, for one Newton step: operations, and arrays that are written and then read.
STEP_OPERATIONS, LINK_OPERATIONS, JUNCTION_OPERATIONS = 2.5, 70, 30
LINK_ARRAYS, JUNCTION_ARRAYS = 6, 10


def best(function: Callable[[], object]) -> float:
    return min(timeit.repeat(function, number=1, repeat=20, timer=time.process_time))


def estimate(name: str) -> str:
    network, work = read_inp(public_network(f"{name}.inp")), leak_sweep(name)
    model, plan = Model(network, ACCURACY), lay_out(network, ACCURACY).plan
    junctions, links, steps = (
        plan.junctions,
        len(network.link_ids),
        BLOCK * (len(plan.factor.steps) + len(plan.substitution.steps)),
    )
    start, compiled = model.solve(), jax.jit(work.function)
    states = jax.vmap(lambda k: model.solve(model.parameters.replace(emitter=k), start=start))(LEAK * np.eye(junctions))
    iterations = float(states.iterations.mean())

    operations = STEP_OPERATIONS * steps + LINK_OPERATIONS * links + JUNCTION_OPERATIONS * junctions
    numbers = steps + LINK_ARRAYS * links + JUNCTION_ARRAYS * junctions
    square, (source, target) = np.ones((600, 600)), np.ones((2, numbers * LANES // 2))
    arithmetic = iterations * operations * best(lambda: square @ square) / len(square) ** 3
    memory = iterations * numbers * best(lambda: np.copyto(target, source)) / len(source)
    measured = best(lambda: compiled(*work.arguments).block_until_ready()) / junctions
    times = (f"{1e6 * seconds:.0f} µs" for seconds in (arithmetic, memory, measured))
    return f"| {name} | {iterations:.1f} | {' | '.join(times)} |"


if __name__ == "__main__":
    print("| Network | Newton steps | Arithmetic limit | Memory limit | Measured |\n| --- | --: | --: | --: | --: |")
    print(*map(estimate, ("KL", "L-TOWN")), sep="\n")
