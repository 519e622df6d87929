"""Where loggers should go, and what they would do for a leak search."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from inverse.effects import checked_sizes
from inverse.progress import Progress, silent
from inverse.tasks.place.request import METHODS, PlacementRequest, make_request
from leakgrad._commands.place.result import PlaceResult
from leakgrad._inputs.arguments import check_seed, id_list
from leakgrad._inputs.diagnosis import diagnosed
from leakgrad._inputs.id_tables import read_places
from leakgrad._inputs.sources import FilePath, Inputs, NetworkSource
from leakgrad._inputs.threads import on_one_blas_thread
from networks.errors import InputError
from networks.model import Network
from networks.text import one_of
from networks.units import LITRE

if TYPE_CHECKING:
    from inverse.tasks.place.place import Placement

Places: TypeAlias = FilePath | Iterable[str]
_TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".xlsx", ".xls", ".ods")


@on_one_blas_thread
@diagnosed
def place(
    network: NetworkSource,
    count: int | None = None,
    *,
    method: str = METHODS[0],
    keep: Places | None = None,
    candidates: Places | None = None,
    meters: int = 0,
    leak_flow: float | None = None,
    baseline: bool = True,
    inlet_meters: bool = True,
    errors: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> PlaceResult:
    """Choose the places for pressure loggers, and perhaps for flow meters.

    Args:
        network: A network, or the path of an EPANET model.
        count: How many pressure loggers in all, with those kept. Without it, those kept are only judged.
        method: "information", "pca" or "correlation".
        keep: The junctions that have a logger, and "flow:ID" for each link that has a meter. A list of ids, one text
            with commas, or the path of a table with them in its first column, of readings, or of a table of sensors.
        candidates: The only places allowed, given the same way. A kind of sensor that has none may go anywhere.
        meters: For "information", how many flow meters to add.
        leak_flow: The leak to plan for, in m³/s. By default 4% of the mean demand.
        baseline: Whether a search will have a day of readings from before the leak.
        inlet_meters: Whether reservoirs and pumps have flow meters, and tanks have loggers.
        errors: The sizes of errors that are known, as for `locate`.
    """
    one_of("--method", method, METHODS)
    check_seed(seed)
    if meters and method != METHODS[0]:
        raise InputError(f"The method {method} places only pressure loggers. Use --method information for --meters.")
    if leak_flow is not None and not 0 < leak_flow < math.inf:
        raise InputError(f"The leak to plan for is {leak_flow / LITRE:g} L/s. Give a flow above zero.")
    sizes, inputs = checked_sizes(errors), Inputs()
    network = inputs.network(network)
    kept, allowed = _ids(keep, "keep", network, inputs), _ids(candidates, "candidates", network, inputs)
    request = make_request(network, count, meters, kept or (), allowed)
    inputs.faults(network)

    from inverse.tasks.place.place import place_loggers

    settings: dict[str, Any] = {"method": method, "leak_flow": leak_flow, "errors": sizes or None}
    settings |= {"baseline": baseline, "inlet_meters": inlet_meters}
    found = place_loggers(network, request, seed=seed, progress=progress, **settings)
    inputs.assumptions += found.assumptions
    body = {"method": method, **_body(network, request, found)}
    settings |= {"count": count, "meters": meters}
    return inputs.result(PlaceResult, body, warnings=found.warnings, seed=seed, settings=settings)


def _ids(places: Places | None, role: str, network: Network, inputs: Inputs) -> list[str] | None:
    """Text is taken for a file only if it is no id, and is or looks like one."""
    if places is None:
        return None
    if isinstance(places, str):
        is_id = places in network.node_index or places.removeprefix("flow:") in network.link_index
        is_file = not is_id and (os.path.lexists(places) or places.lower().endswith(_TABLE_SUFFIXES))
        places = Path(places) if is_file else [places] if is_id else places.split(",")
    if isinstance(places, os.PathLike):
        ids = read_places(places, network)
    else:
        places = ids = [name for each in id_list(places) if (name := each.strip())]
    inputs.record(role, places)
    return ids


def _body(network: Network, request: PlacementRequest, found: "Placement") -> dict[str, Any]:
    every, seen = (*request.kept, *found.added), np.flatnonzero(np.isfinite(found.smallest_leak))
    groups = {"kept": request.kept, "added": found.added, "inlets": found.inlets}
    return {
        "sensors": [each.id for each in every if each.kind == "pressure"],
        "meters": [each.id for each in every if each.kind == "flow"],
        **{
            name: [{"kind": "level" if each.kind == "demand" else each.kind, "id": each.id} for each in group]
            for name, group in groups.items()
        },
        "leak_flow_lps": found.leak_flow / LITRE,
        "pipe_length_m": network.links.length.sum(),
        "curve": [
            {"added": added, "median_search_length_m": walk.median, "mean_search_length_m": walk.mean}
            for added, walk in found.walks.items()
        ],
        "smallest_leak_lps": {network.link_ids[at]: float(f"{found.smallest_leak[at] / LITRE:.3g}") for at in seen},
        **found.published,
    }
