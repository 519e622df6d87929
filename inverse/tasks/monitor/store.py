"""A monitor's memory on disk: one zip of plain arrays and JSON, which is only ever replaced whole."""

import errno
import hashlib
import io
import json
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import filelock
import numpy as np

from inverse.findings import Candidate, Leak
from inverse.tasks.city.cuts import Cuts
from inverse.tasks.city.monitor import CityMemory
from inverse.tasks.monitor.alarms import Costs
from inverse.tasks.monitor.calendar import Calendar
from inverse.tasks.monitor.contrast import Calibration, Flaw
from inverse.tasks.monitor.health import Health
from inverse.tasks.monitor.history import History
from inverse.tasks.monitor.intake import Intake
from inverse.tasks.monitor.leaks import Aim, Alarm, Course, Place, Watched
from inverse.tasks.monitor.memory import Case, Knowledge, Memory, Word
from inverse.tasks.monitor.migration import migrated
from inverse.tasks.monitor.steps import Signatures
from networks.errors import ComputationError, InputError
from networks.files import write_whole
from networks.model import Network
from networks.readings.table import Readings, Sensor

FORMAT, FIRST_FORMAT = "leakgrad.monitor-state/2", "leakgrad.monitor-state/1"
FILE, LOCK = "state.npz", "lock"
# The names of these classes and of their fields are the format. A new field needs a default.
_STORED = Memory, Calendar, Costs, Intake, Readings, Sensor, History, Knowledge, Case, Word, Health, Calibration, Flaw
_OF_LEAKS, _OF_A_CITY = (Signatures, Watched, Course, Place, Aim, Alarm, Leak, Candidate), (CityMemory, Cuts)
_CLASSES = {kind.__name__: kind for kind in (*_STORED, *_OF_LEAKS, *_OF_A_CITY)}
_NO_ROOM = errno.ENOSPC, errno.EDQUOT
# zipfile raises RuntimeError for a damaged flag that claims a password or another compression.
_BROKEN_ZIP = OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error
_DAMAGE = *_BROKEN_ZIP, AttributeError, LookupError, TypeError, ValueError


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however it ends."""
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run of monitor is using {folder}. Wait for it to end, and run again.") from None
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise ComputationError(f"{folder} cannot hold the state: {error.strerror}. Make room there.") from None
        raise InputError(f"{folder} cannot hold the state: {error.strerror}. Give another --state.") from None
    try:
        for left_by_a_kill in folder.glob(f".{'[0-9a-f]' * 16}.partial"):
            left_by_a_kill.unlink()
        yield
    finally:
        lock.release()


def save(folder: Path, network: Network, memory: Memory | CityMemory) -> None:
    encoder = _Encoder()
    encoder.encoded(memory)
    header = {"format": FORMAT, "model": fingerprint(network), "objects": encoder.objects}
    content = io.BytesIO()
    np.savez(content, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **encoder.arrays)
    try:
        write_whole(folder / FILE, content.getvalue())
    except InputError as error:  # the folder took the lock, so it is the disk that has failed and not the user
        cause = getattr(error.__context__, "strerror", None) or error
        raise ComputationError(
            f"The state could not be written to {folder}: {cause}. It is as it was. Make room, and run the same again."
        ) from None


def load(folder: Path, network: Network) -> Memory | CityMemory | None:
    """None if the folder holds no state yet."""
    path, afresh = folder / FILE, "or start afresh with another --state and a --baseline"
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
            header = json.loads(arrays["header"].tobytes())
            if header["format"] not in (FORMAT, FIRST_FORMAT):
                raise InputError(f'{path} has the format "{header["format"]}". Upgrade leakgrad, {afresh}.')
            if header["model"] != fingerprint(network):
                raise InputError(f"{path} was made with another model. Give the model that made it, {afresh}.")
        if header["format"] == FIRST_FORMAT:
            return migrated(_decoded(header["memory"], arrays, [], defaultdict(lambda: SimpleNamespace)), network)
        objects: list[Any] = []
        for each in header["objects"]:
            objects.append(_decoded(each, arrays, objects, _CLASSES))
        return objects[-1]
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or is no state of monitor. Put back a copy, {afresh}.") from error


def fingerprint(network: Network) -> str:
    """Of what bears on the hydraulics: a new title, tag or drawing leaves it as it was."""
    nodes, links, demands = network.nodes, network.links, network.demands
    tanks, options = network.tanks, network.options
    actions = [control.action for control in network.controls]
    actions += [action for rule in network.rules for action in (*rule.then, *rule.otherwise)]
    numbers = [
        *(nodes.kind, nodes.elevation, nodes.emitter, nodes.head_pattern),
        *(links.kind, links.start, links.end, links.length, links.diameter, links.roughness, links.minor_loss),
        *(links.status, links.setting, links.curve, links.speed_pattern, links.power, links.leak_area),
        *(links.leak_expansion, demands.junction, demands.base, demands.pattern),
        *(tanks.min_level, tanks.max_level, tanks.diameter, tanks.curve),
        *(pattern.values for pattern in network.patterns),
        *(np.r_[curve.x, curve.y] for curve in network.curves),
        [(action.link, -1 if action.status is None else action.status, action.setting or 0) for action in actions],
        [(control.trigger, control.value, control.node, control.enabled) for control in network.controls],
        [(p.variable, p.index, p.relation, p.value, rule.enabled) for rule in network.rules for p in rule.premises],
        (network.times.pattern_step, network.times.pattern_start, network.times.start_clock, options.viscosity),
        (options.demand_multiplier, options.emitter_exponent, options.pressure_driven),
        (options.minimum_pressure, options.required_pressure, options.pressure_exponent),
    ]
    digest = hashlib.sha256(json.dumps([nodes.ids, links.ids, options.headloss]).encode())
    for each in numbers:  # in single precision, so that the last digit of a unit's conversion does not count
        digest.update(np.asarray(each, "<f4").tobytes())
    return digest.hexdigest()


class _Encoder:
    """What the earlier knowledge shares with the later is written once, and named by its place in `objects`."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.objects: list[Any] = []
        self._met: dict[int, Any] = {}

    def encoded(self, value: Any) -> Any:
        if id(value) in self._met:
            return self._met[id(value)]
        if isinstance(value, np.ndarray):
            self.arrays[name := str(len(self.arrays))] = value
            return self._met.setdefault(id(value), {"array": name})
        if is_dataclass(value):
            own = {each.name: self.encoded(getattr(value, each.name)) for each in fields(value)}
            self.objects.append({type(value).__name__: own})
            return self._met.setdefault(id(value), {"object": len(self.objects) - 1})
        if isinstance(value, dict):
            return {"dict": {key: self.encoded(item) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            return {type(value).__name__: [self.encoded(item) for item in value]}
        return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any, arrays: Any, objects: list[Any], classes: Mapping[str, Any]) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("array", "object"):
        return (arrays if kind == "array" else objects)[content]
    if kind in ("list", "tuple"):
        return (list if kind == "list" else tuple)(_decoded(item, arrays, objects, classes) for item in content)
    items = {key: _decoded(item, arrays, objects, classes) for key, item in content.items()}
    return items if kind == "dict" else classes[kind](**items)
