"""Opens a stored result."""

import json
import os
import re
from pathlib import Path
from typing import Any

from leakgrad._commands.calibrate.result import CalibrateResult
from leakgrad._commands.check.result import CheckResult
from leakgrad._commands.locate.result import LocateResult
from leakgrad._commands.monitor.result import MonitorResult
from leakgrad._commands.place.result import PlaceResult
from leakgrad._commands.sensitivity.result import SensitivityResult
from leakgrad._commands.simulate.result import SimulateResult
from leakgrad._commands.validate.result import ValidateResult
from leakgrad._commands.zones.result import ZonesResult
from leakgrad._inputs.sources import Inputs, NetworkSource
from leakgrad._results.base import Result
from leakgrad._results.files import folder_at
from networks.errors import InputError

_KINDS = (
    LocateResult,
    MonitorResult,
    CalibrateResult,
    PlaceResult,
    ZonesResult,
    CheckResult,
    SimulateResult,
    SensitivityResult,
    ValidateResult,
)
_CLASS_OF_FORMAT: dict[str, type[Result]] = {kind.FORMAT: kind for kind in _KINDS}


def open_result(path: str | os.PathLike[str], network: NetworkSource | None = None) -> Result:
    """Open a stored result.json, or the folder that holds it. With its `network`, it can be drawn again too."""
    path = folder_at(path)
    file = _document_in(path) if path.is_dir() else path
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Give the result.json that a command wrote.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not JSON ({error}). Give the result.json that a command wrote.") from error
    kind = _class_of(document.get("format") if isinstance(document, dict) else None, file)
    result = kind(document, None if network is None else Inputs().network(network))
    try:
        repr(result)
        nodes, links = result._names_used()
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file} is damaged ({error!r}). Run the command again.") from error
    if (model := result.network) and (absent := (nodes - set(model.node_ids)) | (links - set(model.link_ids))):
        raise InputError(f'{file} is not of this model, which has no "{min(absent)}". Give the one that made it.')
    return result


def _document_in(folder: Path) -> Path:
    files = [folder / kind._DOCUMENT_NAME for kind in _KINDS]
    return next(filter(Path.is_file, files), files[0])


def _class_of(name: Any, file: Path) -> type[Result]:
    if not re.fullmatch(r"leakgrad\.(?!geojson)[a-z]+/\d+", str(name)):
        raise InputError(f'{file} is not a result of leakgrad: it has no "format" such as "leakgrad.locate/1".')
    if name not in _CLASS_OF_FORMAT:
        raise InputError(f'{file} has the format "{name}", which a later leakgrad wrote. Upgrade to open it.')
    return _CLASS_OF_FORMAT[name]
