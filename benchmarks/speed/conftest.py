"""Keeps the benchmarks to one core, and gathers their rows into the table and the plot."""

import os
from collections.abc import Iterator

import pytest

from benchmarks.speed.table import Row, write_table
from benchmarks.toolkit import optimised

if optimised is None:
    pytest.exit("A fair race needs an optimised build of EPANET: pip install owa-epanet")

CORES = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, CORES[-1:])  # before JAX counts them
os.environ["LEAKGRAD_CACHE"] = ""  # so that compiling is timed


@pytest.fixture(scope="session")
def cores() -> list[int]:
    return CORES


@pytest.fixture
def rows() -> Iterator[list[Row]]:
    """Written after each test, so that a run which is cut short loses nothing."""
    gathered: list[Row] = []
    yield gathered
    write_table(gathered)
