"""What a user asks to have placed. This imports nothing heavy, so that a wrong request is refused at once."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from networks.errors import InputError
from networks.graph import is_pipe
from networks.model import Network
from networks.readings.table import Sensor
from networks.text import did_you_mean, quote

METHODS = ("information", "pca", "correlation")


@dataclass(frozen=True)
class PlacementRequest:
    kept: tuple[Sensor, ...]
    candidates: tuple[Sensor, ...]
    named: tuple[Sensor, ...]  # all that the user listed
    wanted: Counter[str]  # how many more of each kind


def make_request(
    network: Network,
    count: int | None,
    meters: int = 0,
    keep: Iterable[str] = (),
    candidates: Iterable[str] | None = None,
) -> PlacementRequest:
    """`count` includes the loggers that are kept. A kind of sensor with no candidate listed may go anywhere."""
    kept, listed = _sensors(network, keep, "--keep"), _sensors(network, candidates or (), "--candidates")
    loggers = sum(sensor.kind == "pressure" for sensor in kept)
    if count is None and not (kept or meters):
        raise InputError("Give --count, the number of loggers, or --keep with those that you have.")
    if candidates is not None and not listed:
        raise InputError("--candidates names no place. Give some ids, or leave it out.")
    count = loggers if count is None else count
    if not all(isinstance(number, int | np.integer) and number >= 0 for number in (count, meters)):
        raise InputError(f"The numbers of loggers and meters must be whole and not negative, not {count} and {meters}.")
    if count < loggers:
        raise InputError(
            f"--count is {count}, but it includes the {loggers} loggers of --keep. Give {loggers} or more."
        )
    if not (count or meters or kept):
        raise InputError("--count is 0, so there is nothing to place. Give 1 or more.")
    pipes = np.flatnonzero(is_pipe(network)).tolist()
    anywhere = (
        [Sensor("pressure", name, at) for at, name in enumerate(network.junction_ids)],
        [Sensor("flow", network.link_ids[at], at) for at in pipes],
    )
    kinds = {sensor.kind for sensor in listed}
    others = [sensor for sensors in anywhere for sensor in sensors if sensor.kind not in kinds]
    return PlacementRequest(kept, (*listed, *others), kept + listed, +Counter(pressure=count - loggers, flow=meters))


def _sensors(network: Network, names: Iterable[str], flag: str) -> tuple[Sensor, ...]:
    """A bare id is a junction's. `flow:` before a link's id means a flow meter."""
    known = {f"flow:{name}": Sensor("flow", name, at) for name, at in network.link_index.items()}
    for prefix in ("pressure:", "head:", ""):
        known |= {prefix + name: Sensor("pressure", name, at) for at, name in enumerate(network.junction_ids)}
    names = [str(name) for name in names]
    if unknown := [name for name in names if name not in known]:
        raise InputError(*(f"{flag} names {quote(name)}, which {_what_it_is(network, name)}" for name in unknown[:20]))
    return tuple(dict.fromkeys(known[name] for name in names))


def _what_it_is(network: Network, name: str) -> str:
    if name in network.node_index:
        return "is a tank or a reservoir. Their levels are taken to be logged already, so leave it out."
    if name in network.link_index:
        return f"is a link. For a flow meter on it, write flow:{name}."
    if name.startswith("flow:"):
        return f"is no link of the model. {did_you_mean(name[5:], network.link_ids, 'Check its id.')}"
    return f"is no junction of the model. {did_you_mean(name, network.junction_ids, 'Check its id.')}"
