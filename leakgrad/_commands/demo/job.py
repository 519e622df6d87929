"""The main job on a made-up town, where the truth is known."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from inverse.progress import Progress, silent
from leakgrad._commands.demo.result import DemoResult
from leakgrad._commands.locate.job import locate
from leakgrad._commands.locate.result import LocateResult
from leakgrad._inputs.arguments import check_seed
from leakgrad._inputs.threads import on_one_blas_thread
from networks.errors import InputError
from networks.units import LITRE

if TYPE_CHECKING:
    from leakgrad._commands.demo.rehearsal import Rehearsal

_JUNCTIONS, _LOGGERS, _MOST_LEAKS = 300, 20, 5
_MAKING = 0.3  # its share of the work


@on_one_blas_thread
def demo(*, leaks: int = 2, seed: int = 0, progress: Progress = silent) -> DemoResult:
    """Make a town, hide leaks in a copy that has model errors and noisy loggers, and run `locate` on its readings."""
    check_seed(seed)
    if leaks not in range(_MOST_LEAKS + 1):
        raise InputError(f"--leaks cannot be {leaks!r}. Give a whole number from 0 to {_MOST_LEAKS}.")
    progress("Making a town and its readings", 0)

    from leakgrad._commands.demo.rehearsal import rehearse
    from networks.inp.writer import encode_inp
    from networks.readings.writer import format_readings
    from networks.towns import generate_town

    town = generate_town(_JUNCTIONS, seed=0)
    hidden = rehearse(town, leaks, _LOGGERS, seed)
    made = {
        "demo-town.inp": encode_inp(town),
        "demo-readings.csv": format_readings(hidden.readings, town.units).encode(),
        "demo-baseline.csv": format_readings(hidden.baseline, town.units).encode(),
    }
    with tempfile.TemporaryDirectory() as folder:  # locate sees only the files, as it would a utility's
        model, readings, baseline = paths = [Path(folder, name) for name in made]
        for path in paths:
            path.write_bytes(made[path.name])
        found = locate(
            model, readings, baseline, progress=lambda stage, share: progress(stage, _MAKING + (1 - _MAKING) * share)
        )
    document: dict[str, Any] = found.to_dict() | {"truth": _judged(found, hidden)}
    document["provenance"]["settings"] |= {"demo_leaks": leaks, "demo_seed": seed}
    return DemoResult(document, found.network, _findings=found._findings, _made=made)


def _judged(found: LocateResult, hidden: "Rehearsal") -> list[dict[str, Any]]:
    network, reported = found._needs_network(), found.leaks
    matches = hidden.matches(network, [network.link_index[leak.pipe] for leak in reported])
    return [
        {
            "pipe": network.link_ids[pipe],
            "flow_lps": float(flow / LITRE),
            "reported_as": match and match.reported + 1,
            "distance_m": match and match.distance,
            "in_search_area": match is not None and network.link_ids[pipe] in reported[match.reported].search_area,
        }
        for pipe, flow, match in zip(hidden.pipes, hidden.flows, matches, strict=True)
    ]
