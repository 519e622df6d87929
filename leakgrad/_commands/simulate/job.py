"""An extended-period run, and what is wrong with it."""

from typing import Any

import numpy as np

from inverse.progress import Progress, silent
from leakgrad._commands.simulate.result import SimulateResult
from leakgrad._inputs.sources import Inputs, NetworkSource, model_of
from networks.errors import ComputationError
from networks.model import Floats, Ints, Network


def simulate(
    network: NetworkSource, *, accuracy: float | None = None, strict: bool = True, progress: Progress = silent
) -> SimulateResult:
    """Run the model through its duration.

    Args:
        network: A network, or the path of an EPANET model.
        accuracy: As EPANET's. By default the tighter of the model's and 1e-6.
        strict: Raise ComputationError if a step does not converge. Otherwise the result names such steps.
    """
    inputs = Inputs()
    network = inputs.network(network)
    progress("Simulating", 0.1)
    model = model_of(network, accuracy)

    from hydraulics.diagnosis import diagnose, run, supplied_pressure

    series = run(model)
    failed = series["time"][~series["converged"]].tolist()
    is_cut_off = series["cut_off"]
    pressure, doubts = supplied_pressure(network, series), diagnose(network, series)
    body = {
        "nodes": len(network.node_ids),
        "links": len(network.link_ids),
        "times": len(series["time"]),
        "lowest_pressure": _extreme(network, series["time"], pressure, np.fmin),
        "highest_pressure": _extreme(network, series["time"], pressure, np.fmax),
        "unconverged_s": failed,
        "cut_off": [
            {"node": network.node_ids[at], "first_s": series["time"][is_cut_off[:, at].argmax()]}
            for at in np.flatnonzero(is_cut_off.any(axis=0))
        ],
    }
    if failed and strict:
        raise ComputationError(f"{' '.join(doubts)} Pass strict=False to get the run all the same.")
    settings = {"accuracy": model.accuracy}
    return inputs.result(SimulateResult, body, warnings=doubts, settings=settings, _series=series)


def _extreme(network: Network, times: Ints, pressure: Floats, pick: np.ufunc) -> dict[str, Any] | None:
    found = np.argwhere(pressure == pick.reduce(pressure, axis=None, initial=np.nan))
    if not len(found):
        return None
    row, at = found[0]
    return {"junction": network.node_ids[at], "time_s": times[row], "pressure_m": pressure[row, at]}
