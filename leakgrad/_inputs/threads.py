"""Every job's linear algebra runs on one thread. On a busy machine, BLAS's threads spin as they wait."""

from collections.abc import Callable
from contextlib import ExitStack
from contextvars import ContextVar
from functools import wraps
from importlib import import_module
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

P = ParamSpec("P")
R = TypeVar("R")

_limits: ContextVar[ExitStack | None] = ContextVar("limits", default=None)  # of the job that is running


def on_one_blas_thread(job: Callable[P, R]) -> Callable[P, R]:
    @wraps(job)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        with ExitStack() as limits:
            limits.callback(_limits.reset, _limits.set(limits))
            limits.enter_context(threadpool_limits(1, "blas"))
            return job(*args, **kwargs)

    return limited


def limit_scipy_too() -> None:
    """SciPy has a BLAS of its own, which can be limited only once it is loaded. A bad model need not wait for that."""
    if (limits := _limits.get()) is not None:
        import_module("scipy.linalg")
        limits.enter_context(threadpool_limits(1, "blas"))
