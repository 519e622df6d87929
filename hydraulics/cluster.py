"""Batches of scenarios, on this machine's cores or on a Dask cluster."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Lock
from typing import Any

import cloudpickle
import jax
import numpy as np
from threadpoolctl import threadpool_limits

from hydraulics.batches import cut, joined
from hydraulics.cache import keep_compiled_code
from hydraulics.cores import compiled_for_one_core
from hydraulics.parameters import Parameters
from hydraulics.runtime import core_count
from networks.errors import InputError

CHUNK = 64  # scenarios in a task: enough to fill the lanes, and little to solve again if a worker dies
CONNECT_SECONDS = 10  # so that a wrong address fails soon
KEPT_FUNCTIONS = 8  # compiled in a worker, which may outlive many sweeps
JOBS_FOR_A_PROCESS = 2  # at least, since each process takes seconds to start and to load its code
MOST_PROCESSES = 8  # each takes about half a gigabyte

_compiled: dict[str, Callable[..., Any]] = {}  # in each worker, by sweep
_compiling = Lock()


def sweep(
    function: Callable[..., Any],
    scenarios: Any,
    *shared: Any,
    client: Any = None,
    chunk: int = CHUNK,
    progress: Callable[[float], None] | None = None,
) -> Any:
    """`function(scenario, *shared)` for each scenario, stacked as numpy arrays.

    `function` is any that jit and vmap accept. `scenarios` is an array, or a pytree of them, with a leading axis over
    the scenarios. They are solved `chunk` at a time, which bounds the memory; the result does not depend on who
    solves them. `client` is a Dask client or a scheduler's address. Without one, this machine's cores are used.
    `progress` is told the share that is done.
    """
    scenarios = _in_numpy(scenarios)
    lengths = {len(leaf) if leaf.ndim else 0 for leaf in jax.tree.leaves(scenarios)}
    if len(lengths) != 1 or 0 in lengths or chunk < 1:
        raise InputError("Every array of the scenarios needs the same leading length, and that and chunk at least 1.")
    count = lengths.pop()
    chunks = list(cut(scenarios, min(chunk, count)))
    job = _Job(function, _in_numpy(shared), uuid.uuid4().hex)
    with (
        connected(client) as cluster,
        _run_here(job, chunks) if cluster is None else _run_on(cluster, job, chunks) as futures,
    ):
        return joined(_answers(futures, progress), count)


def each_in_a_process(function: Callable[..., Any], jobs: Sequence[tuple], client: Any = None) -> Iterator[Any]:
    """`function(*job)` for each job, in their order: on a Dask cluster, or in a process for each local core.

    It is for work in Python and numpy, which threads cannot share. The function must be one that a worker can import.
    """
    with connected(client) as cluster:
        if cluster is not None:
            futures = [cluster.submit(_called, _packed((function, job)), pure=False) for job in jobs]
            try:
                yield from _answers(futures, None)
            finally:
                cluster.cancel(futures)
        elif (cores := min(core_count(), len(jobs) // JOBS_FOR_A_PROCESS, MOST_PROCESSES)) < 2:
            yield from (function(*job) for job in jobs)
        else:
            from joblib.externals.loky import ProcessPoolExecutor  # unlike Python's, it needs no guard in a script

            pool = ProcessPoolExecutor(cores, env={"LEAKGRAD_CORES": "1"})
            try:
                yield from _answers([pool.submit(_called, _packed((function, job))) for job in jobs], None)
            finally:
                pool.shutdown(kill_workers=True)


def _called(packed: bytes) -> Any:
    function, arguments = _unpacked(packed)
    with threadpool_limits(1, "blas"):  # so that every worker rounds alike
        return function(*arguments)


def _in_numpy(tree: Any) -> Any:
    """A Series or a DataFrame among some Parameters would be read by position, and so is refused."""

    def converted(part: Any) -> Any:
        if not isinstance(part, Parameters):
            return np.asarray(part)
        if by_id := [name for name, each in vars(part).items() if hasattr(each, "iloc")]:
            raise InputError(f"sweep would lose the ids of parameters.{by_id[0]}. Give a dict by id, or an array.")
        return jax.tree.map(np.asarray, part)

    return jax.tree.map(converted, tree, is_leaf=lambda part: isinstance(part, Parameters))


def _answers(futures: list[Any], progress: Callable[[float], None] | None) -> Iterator[Any]:
    """Each future is let go as it is read, and its result with it."""
    count = len(futures)
    while futures:
        yield futures.pop(0).result()
        if progress:
            progress(1 - len(futures) / count)


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A client as it is, None as it is, and for a scheduler's address a client that is closed afterwards."""
    if not isinstance(client, str):
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install the "dask" extra: pip install ".[dask]".') from None
    try:
        opened = Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {client!r} ({error}). Start one: dask scheduler.") from None
    with opened:
        yield opened


class _Job:
    def __init__(self, function: Callable[..., Any], shared: tuple[Any, ...], name: str) -> None:
        self.function, self.shared, self.name = function, shared, name

    def compiled(self, example: Any) -> Callable[[Any], Any]:
        """It holds on to this copy of what is shared, since JAX would take a later copy of a model for another."""
        batched = jax.vmap(self.function, (0, *(None for _ in self.shared)))
        program = compiled_for_one_core(batched, example, *self.shared)
        return lambda scenarios: jax.device_get(program(scenarios, *self.shared))


@contextmanager
def _run_here(job: _Job, chunks: list[Any]) -> Iterator[list[Any]]:
    compiled, threads = job.compiled(chunks[0]), ThreadPoolExecutor(core_count())
    try:
        yield [threads.submit(compiled, scenarios) for scenarios in chunks]
    finally:
        threads.shutdown(cancel_futures=True)


@contextmanager
def _run_on(client: Any, job: _Job, chunks: list[Any]) -> Iterator[list[Any]]:
    # As a task's result, and not scattered, the job is sent once and can be made again if its worker dies.
    sent = client.submit(_unpacked, _packed(job), pure=False)
    futures = [client.submit(_run_in_worker, sent, _packed(scenarios), pure=False) for scenarios in chunks]
    try:
        yield futures
    finally:
        client.cancel([sent, *futures])


def _packed(value: Any) -> bytes:
    """Dask would take a tuple for a task, and unpickle arrays before JAX is set to float64."""
    return cloudpickle.dumps(value)


def _unpacked(data: bytes) -> Any:
    return cloudpickle.loads(data)


def _run_in_worker(job: _Job, packed: bytes) -> Any:
    scenarios = _unpacked(packed)
    with _compiling:
        if job.name not in _compiled:
            keep_compiled_code()
            for name in list(_compiled)[:-KEPT_FUNCTIONS]:
                del _compiled[name]
            _compiled[job.name] = job.compiled(scenarios)
        compiled = _compiled[job.name]
    return compiled(scenarios)
