"""Make the model agree with the readings, and say how well each value is known."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from inverse.progress import Progress, silent
from inverse.tasks.calibrate.scope import GROUPINGS, METHODS, SPANS, fitted_parts
from leakgrad._commands.calibrate.document import calibration_body, first_warnings
from leakgrad._commands.calibrate.result import CalibrateResult
from leakgrad._inputs.arguments import by_id, check_seed
from leakgrad._inputs.diagnosis import diagnosed
from leakgrad._inputs.id_tables import read_groups
from leakgrad._inputs.sources import FilePath, Inputs, NetworkSource, ReadingsSource
from leakgrad._inputs.threads import on_one_blas_thread
from networks.errors import InputError
from networks.model import Network
from networks.text import one_of


@on_one_blas_thread
@diagnosed
def calibrate(
    network: NetworkSource,
    readings: ReadingsSource,
    *,
    fit: str | Iterable[str] | None = None,
    group_by: FilePath | Mapping[str, str] | None = None,
    method: str = METHODS[0],
    over: str | None = None,
    budget: float | None = None,
    seed: int = 0,
    read_options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> CalibrateResult:
    """Fit a model to readings.

    Args:
        network: A network, or the path of an EPANET model.
        readings: Readings, a DataFrame, or the path of a file or a folder.
        fit: Some of "roughness", "demand", "valves", "reservoirs", "pumps", "offsets" and "emitters". By default all
            but the last, and the model's own leakage if it has any.
        group_by: Which pipes share a roughness factor: "tag", "diameter", "roughness" or "pipe"; or a group's name
            by pipe or junction id, or a CSV of them. By default tags if there are any, else diameters, and
            pipes of one group may differ too.
        method: "gauss-newton", "adam", "lbfgs", "pso", "ga" or "aco".
        over: "snapshots" or "run". By default snapshots, or one extended run if a tank has no logger
            or rules change a setting.
        budget: For a method other than "gauss-newton", the most seconds to search for.
        read_options: Keywords for `read_readings`.
    """
    fit = fit if fit is None or isinstance(fit, str) else ",".join(fit)
    fitted_parts(fit)
    check_seed(seed)
    one_of("--method", method, METHODS)
    one_of("--over", over or SPANS[0], SPANS)
    if budget is not None and method == METHODS[0]:
        raise InputError("--budget is for the other methods, since gauss-newton ends by itself. Leave it out.")
    inputs = Inputs()
    network = inputs.network(network)
    table, _ = inputs.readings(network, readings, None, read_options)
    groups = _groups(group_by, network, inputs)

    from inverse.tasks.calibrate.calibrator import calibrate_model

    inputs.doubts(network, table, on_engine=True)
    found = calibrate_model(
        network, table, fit=fit, group_by=groups, method=method, over=over, budget=budget, seed=seed, progress=progress
    )
    inputs.assumptions += found.assumptions
    period = {"first": table.stamp(table.times[0]), "last": table.stamp(table.times[-1])}
    return inputs.result(
        CalibrateResult,
        {"method": method, **calibration_body(found, network, table), "period": period},
        warnings=[*first_warnings(found, network), *found.warnings],
        seed=seed,
        settings={"method": method, "fit": fit, "group_by": found.group_by, "over": found.over, "budget": budget},
        _calibration=found,
        _readings=table,
    )


def _groups(
    by: FilePath | Mapping[str, str] | None, network: Network, inputs: Inputs
) -> str | Mapping[str, str] | None:
    if by is None or (isinstance(by, str) and by in GROUPINGS):
        return by
    if isinstance(by, str) and by.isalpha() and not os.path.lexists(by):
        one_of("--group-by", by, [*GROUPINGS, "FILE.csv"])
    groups = read_groups(by, network) if isinstance(by, str | os.PathLike) else by_id(by, "group_by")
    inputs.record("groups", by)
    return groups
