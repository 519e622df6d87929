"""The published methods of locating leaks, and descent by gradients. Each module has `Settings` and `locate`."""

from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from inverse.findings import Findings
from inverse.progress import Progress, silent
from networks.model import Network
from networks.readings.table import Readings


def locate_by(
    method: str,
    network: Network,
    readings: Readings,
    baseline: Readings | None = None,
    *,
    max_leaks: int | None = None,
    seed: int = 0,
    budget: float | None = None,
    progress: Progress = silent,
    client: Any = None,
    **settings: Any,
) -> Findings:
    """`budget` is in seconds. `settings` are fields of the method's `Settings`, as values or as text.

    Independent runs and training sets go to the Dask `client`, or scheduler's address, if there is one.
    """
    from hydraulics.cluster import connected
    from inverse.methods.day import pool_day
    from inverse.methods.job import Job
    from inverse.methods.settings import parse_settings, settings_used
    from inverse.search.checks import require_at_least
    from inverse.search.record import Budget

    require_at_least(1, max_leaks=max_leaks)
    require_at_least(0, seed=seed, budget=budget)
    module = import_module(f"inverse.methods.{method}")
    chosen = parse_settings(module.Settings, method, settings)
    limit = Budget(float("inf") if budget is None else budget, chosen.solves or float("inf"))
    with connected(client) as cluster:
        progress("Setting the readings against the model", 0.0)
        day = pool_day(network, readings, baseline, chosen)
        findings = module.locate(day, chosen, Job(method, max_leaks, seed, limit, progress, cluster))
    return replace(findings, details={"settings": settings_used(chosen), **findings.details})


METHODS = {name: partial(locate_by, name) for name in ("gradient", "pso", "ga", "aco", "classifier", "angle")}
