"""What the model says each sensor shows, at a sample of the readings' times."""

from dataclasses import dataclass

import numpy as np

from inverse.forward.inputs import Inputs
from inverse.forward.logs import logged_regulators, with_logged_throttles
from inverse.forward.sensors import is_compared
from inverse.forward.snapshots import Snapshots, Solved, model_of, take_snapshots
from inverse.forward.switches import infer_switches
from networks.actions import switched_links
from networks.gaps import column_medians
from networks.model import Floats, Network
from networks.readings.table import Readings, Sensor

ROWS = 48  # enough to show a slip, which is gross
MOST_SWITCHES = 3  # unmetered pumps and valves whose states are inferred, at a few solves each


@dataclass(frozen=True, eq=False)
class Comparison:
    network: Network
    readings: Readings
    sensors: tuple[Sensor, ...]
    times: Floats
    measured: Floats  # [time, sensor]; NaN in both where either is unknown
    modelled: Floats
    has_free_tanks: bool  # whose levels are the model's own, and may be out of step with the real ones


def compare(network: Network, readings: Readings) -> Comparison | None:
    """None if no reading can be set against the model."""
    if not np.isfinite(readings.values[:, [is_compared(sensor, network) for sensor in readings.sensors]]).any():
        return None
    model = model_of(network)
    snapshots = take_snapshots(model, readings, most_rows=ROWS)
    solved = snapshots.solve(model.parameters)
    snapshots, solved = _with_logged_settings(snapshots, solved)
    if 0 < (~snapshots.status_known[:, switched_links(network)]).any(axis=0).sum() <= MOST_SWITCHES:
        solved = infer_switches(snapshots, model.parameters, solved=solved).solve(model.parameters, solved.state)
    modelled = solved.values
    unknown = np.where(np.isfinite(modelled + snapshots.measured), 0, np.nan)
    pair = snapshots.measured + unknown, modelled + unknown
    return Comparison(network, readings, snapshots.sensors, snapshots.times, *pair, not snapshots.level_known.all())


def _with_logged_settings(snapshots: Snapshots, solved: Solved) -> tuple[Snapshots, Solved]:
    """If the other loggers then fit better. Otherwise it is the valve's logger that is in doubt."""
    marked, rise = logged_regulators(with_logged_throttles(snapshots))
    if not marked.logged_valves:
        return snapshots, solved
    driven = Inputs(marked, snapshots.model.parameters).with_held_heads(rise).snapshots
    trial = driven.solve(snapshots.model.parameters, solved.state)
    old, new = (
        column_medians(np.abs(snapshots.measured - each.values))[~snapshots.reads_flow] for each in (solved, trial)
    )
    return (driven, trial) if np.median(new) < np.median(old) and len(old) > 2 else (snapshots, solved)
