"""Sets our run of a model beside EPANET's."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from inverse.progress import Progress, silent
from leakgrad._commands.validate.agreement import ReportedRun, excess, sound_times
from leakgrad._commands.validate.epanet import run_epanet
from leakgrad._commands.validate.result import ValidateResult
from leakgrad._commands.validate.toolkit import toolkit
from leakgrad._inputs.sources import Inputs, NetworkSource, model_of
from leakgrad._results.files import readable_name
from networks.errors import ComputationError, InputError
from networks.model import Network, require_network
from networks.text import clock
from networks.units import LITRE

_TIGHT, _LOOSER = 1e-7, (3e-7, 1e-6)  # EPANET's accuracy; the looser show whether its own answer has settled
_FIGURES = ("times", "times_compared", "head_m", "head_node", "head_time_s", "flow_lps", "flow_link", "flow_time_s")


def validate(*networks: NetworkSource, accuracy: float | None = None, progress: Progress = silent) -> ValidateResult:
    """Run each model here and in EPANET, and find the largest differences at any node, link and reporting time.

    A model's verdict is "agrees", "differs", "not compared" (EPANET has no sound answer) or "refused" (bad input).
    """
    toolkit()
    if not networks:
        raise InputError("Give at least one model to validate.")
    inputs = Inputs()
    models: list[dict[str, Any]] = []
    for at, source in enumerate(networks):
        name = _name(source, at)
        progress(f"Running {name}", at / len(networks))
        try:
            network = inputs.network(source, role=f"model {at + 1}")
        except InputError as error:
            found = {"verdict": "refused", "problems": error.problems}
        else:
            found = _compare(network, source, accuracy)
        models.append({"model": name, "verdict": None, **dict.fromkeys(_FIGURES), **found})
    warnings = [
        f"{model['model']}: {each}" for model in models if model["verdict"] != "refused" for each in model["problems"]
    ]
    return inputs.result(ValidateResult, {"models": models}, warnings=warnings, settings={"accuracy": accuracy})


def _name(source: NetworkSource, at: int) -> str:
    if isinstance(source, str | os.PathLike):
        return readable_name(Path(source).name)
    require_network(source)
    return readable_name(Path(source.source.name).name) if source.source else f"model {at + 1}"


def _compare(network: Network, source: NetworkSource, accuracy: float | None) -> dict[str, Any]:
    try:
        theirs, *looser = _epanet_runs(network, source)
    except ComputationError as refusal:
        return {"verdict": "not compared", "problems": [str(refusal)]}
    times = sound_times(theirs, looser, network)
    if not times:
        return {"verdict": "not compared", "problems": ["EPANET has no sound answer at the first reporting time."]}

    from hydraulics.diagnosis import run

    series = run(model_of(network, accuracy))
    rows = np.searchsorted(series["time"], theirs.time[:times])
    ours = ReportedRun(*(series[name][rows] for name in ReportedRun._fields))
    found: dict[str, Any] = {"times": len(series["time"]), "times_compared": times}
    for name, ids, place, unit, factor in (
        ("head", network.node_ids, "node", "m", 1),
        ("flow", network.link_ids, "link", "lps", LITRE),
    ):
        error = np.abs(getattr(ours, name) - getattr(theirs, name)[:times])
        row, at = np.unravel_index(np.nan_to_num(error, nan=np.inf).argmax(), error.shape)
        found |= {
            f"{name}_{unit}": error[row, at] / factor,
            f"{name}_{place}": ids[at],
            f"{name}_time_s": ours.time[row],
        }
    problems = list(_problems(theirs, times, series["converged"][rows], len(series["time"])))
    agrees = (excess(ours, theirs, times) <= 1).all() and series["converged"][rows].all()
    return found | {"verdict": "agrees" if agrees else "differs", "problems": problems}


def _problems(theirs: ReportedRun, times: int, converged: np.ndarray, all_times: int) -> Iterator[str]:
    if times < min(all_times, len(theirs.time)):
        yield (
            f"nothing is compared from {clock(theirs.time[times])} on, where EPANET's own answer changes with its "
            "accuracy, or feeds a demand that is cut off."
        )
    if not converged.all():
        yield f"leakgrad did not converge at {clock(theirs.time[converged.argmin()])}."


def _epanet_runs(network: Network, source: NetworkSource) -> list[ReportedRun]:
    """In SI. EPANET reads the user's own bytes, from a copy whose name it is sure to take."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.inp")
        if isinstance(source, Network):
            from networks.inp.writer import write_inp

            write_inp(source, path)
        else:
            path.write_bytes(Path(source).read_bytes())
        runs = [run_epanet(path, accuracy) for accuracy in (_TIGHT, *_LOOSER)]
    return [ReportedRun(each.time, each.head * network.units.length, each.flow * network.units.flow) for each in runs]
