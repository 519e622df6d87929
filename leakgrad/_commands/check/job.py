"""What was read and assumed, and every problem."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from inverse.progress import Progress, silent
from leakgrad._commands.check.result import ROLES, SENSOR_COLUMNS, CheckResult
from leakgrad._inputs.sources import Inputs, NetworkSource, ReadingsSource, model_of
from networks.demand import mean_demands
from networks.errors import InputError
from networks.model import LinkKind, Network
from networks.readings.table import Readings, Sensor
from networks.text import some
from networks.units import LITRE


def check(
    network: NetworkSource,
    readings: "ReadingsSource | None" = None,
    baseline: "ReadingsSource | None" = None,
    *,
    read_options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> CheckResult:
    """Read a model and any readings, run the model, and set the readings against it.

    What cannot be read raises InputError, which lists every such problem. `read_options` go to `read_readings`.
    """
    if readings is None and baseline is not None:
        raise InputError("A baseline is checked with its readings. Give those too.")
    inputs = Inputs()
    network = inputs.network(network)
    read = (None, None) if readings is None else inputs.readings(network, readings, baseline, read_options)
    progress("Running the model", 0.1)

    from hydraulics.diagnosis import diagnose, run

    problems = diagnose(network, run(model_of(network, None)))
    if readings is None and read_options:
        flags = some(f"--{name.replace('_', '-')}" for name in read_options)
        problems.append(f"Without readings, {flags} went unchecked. Give the readings after the model.")
    if read[0] is not None:
        from inverse.plausibility import check_plausibility

        progress("Checking the readings against the model", 0.6)
        problems += [doubt.text for doubt in check_plausibility(network, read[0], read[1])]
    body: dict[str, Any] = {"model": _model_facts(network)}
    for role, each in zip(ROLES, read, strict=True):
        body[role] = each and _readings_facts(each)
    return inputs.result(CheckResult, body, warnings=problems)


def _model_facts(network: Network) -> dict[str, Any]:
    links, tanks = Counter(network.links.kind.tolist()), len(network.tanks.node)
    pipes, pumps = links[LinkKind.PIPE] + links[LinkKind.CV_PIPE], links[LinkKind.PUMP]
    return {
        "title": network.title.strip().partition("\n")[0],
        "counts": {
            "junction": network.junction_count,
            "reservoir": len(network.node_ids) - network.junction_count - tanks,
            "tank": tanks,
            "pipe": pipes,
            "pump": pumps,
            "valve": len(network.link_ids) - pipes - pumps,
            "control": len(network.controls),
            "rule": len(network.rules),
        },
        "length_m": network.links.length.sum(),
        "mean_demand_lps": mean_demands(network).sum() / LITRE,
        "headloss": network.options.headloss,
        "pressure_driven": network.options.pressure_driven,
        "duration_s": network.times.duration,
        "step_s": network.times.hydraulic_step,
        "start_clock_s": network.times.start_clock,
        "nodes_without_coordinates": np.isnan(network.nodes.coordinates).any(axis=1).sum(),
    }


def _readings_facts(readings: Readings) -> dict[str, Any]:
    def facts(sensor: Sensor, column: np.ndarray) -> dict[str, Any]:
        known = column[np.isfinite(column)]
        spread = np.percentile(known, [0, 50, 100]) if len(known) else [None] * 3
        values = sensor.name, sensor.unit, len(known), len(column) - len(known), *spread
        return dict(zip(SENSOR_COLUMNS, values, strict=True))

    times = readings.times
    return {
        "first": readings.stamp(times[0]),
        "last": readings.stamp(times[-1]),
        "times": len(times),
        "step_s": np.median(np.diff(times)) if len(times) > 1 else None,
        "sensors": list(map(facts, readings.sensors, readings.values.T)),
    }
