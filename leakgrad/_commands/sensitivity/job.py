"""How much each sensor moves when each demand, emitter, roughness or diameter does."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from inverse.progress import Progress, silent
from leakgrad._commands.sensitivity.result import SensitivityResult, slope_unit
from leakgrad._inputs.arguments import id_list
from leakgrad._inputs.diagnosis import diagnosed
from leakgrad._inputs.sources import Inputs, NetworkSource, model_of
from leakgrad._inputs.threads import on_one_blas_thread
from networks.errors import InputError
from networks.model import Floats, Ints, LinkKind, Network
from networks.readings.table import Sensor
from networks.text import did_you_mean, one_of, quote, some

_FIELDS = {"demand": "extra_demand", "emitter": "emitter", "roughness": "roughness", "diameter": "diameter"}
_KINDS = ("pressure", "head", "demand", "flow")
_MOST_JUNCTIONS_UNASKED = 1000  # beyond this, the square matrix of all junctions has to be asked for


@on_one_blas_thread
@diagnosed
def sensitivity(
    network: NetworkSource,
    of: str | Sequence[str] | None = None,
    to: str = "demand",
    *,
    at: str | Sequence[str] | None = None,
    time: float = 0,
    accuracy: float | None = None,
    npz: bool = False,
    client: Any = None,
    progress: Progress = silent,
) -> SensitivityResult:
    """The exact Jacobian at one instant, with the tanks at their first levels.

    Args:
        network: A network, or the path of an EPANET model.
        of: Sensors, as "pressure:n1", "head:n1", "demand:n1", "flow:p1" or a bare id. "pressure:*" is every junction
            and "flow:*" every link. The default is "pressure:*", but a model of over 1,000 junctions has to ask for it.
        to: "demand" or "emitter" of each junction, or "roughness" or "diameter" of each pipe.
        at: Only these junctions or pipes.
        time: Seconds into the model's patterns.
        npz: Whether `.save()` writes sensitivity.npz in place of sensitivity.csv.
        client: A Dask client or a scheduler's address, to share the work. Without one, this machine's cores do it.
    """
    one_of("--to", to, _FIELDS)
    if isinstance(time, str) or not 0 <= time < 2**31:
        raise InputError(f"--time cannot be {time!r}. Give the seconds since the model's start, such as 3600.")
    inputs = Inputs()
    network = inputs.network(network)
    ids, elements = _elements(network, to, _names(at, network))
    sensors = _sensors(network, _names(of, network), len(elements))
    inputs.faults(network)
    progress("Differentiating", 0)
    model = model_of(network, accuracy)

    from inverse.sensitivity import cheaper_mode, jacobian

    matrix, is_cut_off = jacobian(model, sensors, _FIELDS[to], elements, time, client, progress)
    body = {
        "to": to,
        "time_s": time,
        "mode": cheaper_mode(*matrix.shape),
        "file": "sensitivity.npz" if npz else "sensitivity.csv",
        "rows": [_described(sensor, row, ids, to, network) for sensor, row in zip(sensors, matrix, strict=True)],
        "columns": ids,
    }
    cut_off = [network.node_ids[node] for node in np.flatnonzero(is_cut_off)]
    warnings = cut_off and [
        f"Closed links cut {some(cut_off)} off from every source, so derivatives there mean nothing."
    ]
    settings = {"to": to, "time": time, "accuracy": model.accuracy}
    return inputs.result(SensitivityResult, body, warnings=warnings, settings=settings, _matrix=matrix)


def _names(given: str | Sequence[str] | None, network: Network) -> list[str] | None:
    """Commas part one text, as on the command line, unless an id of the model has one."""
    if isinstance(given, str) and not any("," in name for name in network.node_ids + network.link_ids):
        return [name.strip() for name in given.split(",")]
    return None if given is None else id_list(given)


def _described(sensor: Sensor, row: Floats, ids: Sequence[str], to: str, network: Network) -> dict[str, Any]:
    (unit, factor), largest = slope_unit(sensor.kind, to, network), int(np.abs(row).argmax())
    return {"sensor": sensor.name, "unit": unit, "largest": row[largest] / factor, "largest_at": ids[largest]}


def _elements(network: Network, to: str, wanted: Sequence[str] | None) -> tuple[list[str], Ints]:
    if to in ("demand", "emitter"):
        noun, index = "junction", {name: at for at, name in enumerate(network.junction_ids)}
    else:
        noun, index = (
            "pipe",
            {name: at for name, at in network.link_index.items() if network.links.kind[at] <= LinkKind.PIPE},
        )
    ids = list(index if wanted is None else wanted)
    if unknown := [name for name in ids if name not in index]:
        raise InputError(
            *(f"--at: the model has no {noun} {quote(name)}. {did_you_mean(name, index)}".strip() for name in unknown)
        )
    if not ids:
        raise InputError(f"There is no {noun} whose {to} could change. Name some with --at, or give another --to.")
    return ids, np.array([index[name] for name in ids])


def _sensors(network: Network, wanted: Sequence[str] | None, columns: int) -> list[Sensor]:
    if wanted is None and min(network.junction_count, columns) > _MOST_JUNCTIONS_UNASKED:
        raise InputError(
            f"All {network.junction_count:,} junctions make a matrix of {network.junction_count * columns:,} numbers. "
            'Name the sensors with --of, or ask for all with --of "pressure:*".'
        )
    sensors: list[Sensor] = []
    problems: list[str] = []
    for name in ["pressure:*"] if wanted is None else wanted:
        try:
            sensors += _named(network, name)
        except InputError as error:
            problems += error.problems
    if problems or not sensors:
        raise InputError(*problems or ["--of names no sensor. Give some, such as pressure:n1,flow:p7."])
    return sensors


def _named(network: Network, text: str) -> list[Sensor]:
    kind: Any
    kind, _, name = text.partition(":")
    if kind not in _KINDS or not name:
        if text in network.node_index and text in network.link_index:
            raise InputError(f"--of: {quote(text)} is both a node and a link. Write pressure:{text} or flow:{text}.")
        kind, name = "flow" if text in network.link_index else "pressure", text
    noun, index = ("link", network.link_index) if kind == "flow" else ("node", network.node_index)
    if name == "*":
        return [Sensor(kind, each, index[each]) for each in (index if kind == "flow" else network.junction_ids)]
    if name not in index:
        advice = did_you_mean(name, index, f"Write each sensor as kind:id, where kind is one of {', '.join(_KINDS)}.")
        raise InputError(f"--of: the model has no {noun} {quote(name)}. {advice}")
    return [Sensor(kind, name, index[name])]
