"""Score `locate` on cases with known leaks, all in one process.

    python -m benchmarks.trials.locate ltown kl+half --seeds 2000:2060

A hit is a reported pipe within 300 m of the true one, or touching it. Each report is matched to one true leak at most,
and a report that hits nothing is a false alarm. A leak that is not reported is neither hit nor held.
"""

import argparse
import json
import time
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path
from scipy.optimize import linear_sum_assignment

from benchmarks.trials.cases import FAMILIES, HARDSHIPS, case_folder, family_named, model_file
from benchmarks.trials.field import Layout
from inverse.findings import Findings, Leak
from inverse.tasks.city.locate import locate_in_zones
from leakgrad._results.tables import text_table
from networks.inp.reader import read_inp
from networks.readings.reader import read_with_baseline

RADIUS_M = 300
CACHE = user_cache_path("leakgrad") / "trials"
HEADER = (
    "Family",
    "Cases",
    "Hits",
    "Median miss",
    "Median area",
    "Area holds",
    "Stated",
    "Flow holds",
    "False alarms",
    "CPU s",
)

Record = dict[str, Any]
_network = cache(read_inp)


def locate_in(model: Path, folder: Path) -> Findings:
    network, baseline = _network(model), folder / "baseline.csv"
    readings = read_with_baseline(folder / "readings.csv", baseline if baseline.exists() else None, network)
    return locate_in_zones(network, *readings)[0]


def run_case(name: str, seed: int, root: Path, loggers: tuple[str, ...] = ()) -> Record:
    folder, (model, layout) = case_folder(name, seed, root, loggers), model_file(family_named(name).network, root)
    truth = json.loads((folder / "truth.json").read_text())
    began = time.process_time()
    findings = locate_in(model, folder)
    record = {"family": name, "seed": seed, "seconds": time.process_time() - began, "warnings": findings.warnings}
    return record | judge(layout, truth, findings.leaks)


def judge(layout: Layout, truth: Sequence[Record], reported: Sequence[Leak]) -> Record:
    """A row for each true leak, and one for each report. A report is real if it is matched to a true leak."""
    distance = np.array([[layout.distance(true["pipe"], leak.pipe) for leak in reported] for true in truth])
    distance = distance.reshape(len(truth), len(reported))
    rows = [{**true, "hit": False, "distance": np.inf, "held": False, "flow_held": False} for true in truth]
    reports = [{"pipe": leak.pipe, "probability": leak.probability, "real": False} for leak in reported]
    total = sum(length for *_, length in layout.pipes.values())
    for i, j in zip(*linear_sum_assignment(np.sqrt(np.minimum(distance, 1e6))), strict=True):
        pipe, flow, leak = truth[i]["pipe"], truth[i]["flow_lps"] / 1000, reported[j]
        touches = bool(set(layout.pipes[pipe][:2]) & set(layout.pipes[leak.pipe][:2]))
        reports[j]["real"] = True
        rows[i] |= {
            "hit": bool(touches or distance[i, j] <= RADIUS_M),
            "distance": distance[i, j],
            "held": pipe in leak.search_area,
            "stated": sum(each.probability for each in leak.candidates if each.pipe in leak.search_area),
            "area": sum(layout.pipes[each][2] for each in leak.search_area) / total,
            "flow_held": bool(leak.flow_90[0] <= flow <= leak.flow_90[1]),
            "flow_error": leak.flow / flow - 1,
            "candidates": [(each.probability, each.pipe == pipe) for each in leak.candidates],
        }
    return {"leaks": rows, "reports": reports}


def summary(name: str, records: Sequence[Record]) -> list[Any]:
    rows = [row for record in records for row in record["leaks"]]

    def over(statistic: Any, key: str, style: str) -> str:
        values = [row[key] for row in rows if key in row]
        return style.format(statistic(values)) if values else "-"

    return [
        name,
        len(records),
        over(np.mean, "hit", "{:.0%}"),
        over(np.median, "distance", "{:.0f} m"),
        over(np.median, "area", "{:.2%}"),
        *(over(np.mean, key, "{:.0%}") for key in ("held", "stated", "flow_held")),
        sum(len(record["reports"]) for record in records) - sum(row["hit"] for row in rows),
        f"{np.median([record['seconds'] for record in records]):.1f}",
    ]


def tables(records: Iterable[Record]) -> str:
    by_family: dict[str, list[Record]] = {}
    for record in records:
        by_family.setdefault(record["family"], []).append(record)
    every = [record for own in by_family.values() for record in own]
    sure = [report["real"] for record in every for report in record["reports"] if report["probability"] >= 0.9]
    table = text_table(HEADER, [*(summary(*pair) for pair in by_family.items()), summary("all", every)])
    return f"{table}\nOf {len(sure)} leaks reported with probability 0.9 or more, {sum(sure)} exist."


def main() -> None:
    names = f"{', '.join(FAMILIES)}, or a public .inp; each may end in + and one of {', '.join(HARDSHIPS)}"
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="+", help=names)
    parser.add_argument("--seeds", default="2000:2060", help="FIRST:END")
    parser.add_argument("--cases", type=Path, default=CACHE, help="where the cases are kept")
    parser.add_argument("--save", type=Path, help="a file to which each case's scores are added, as a line of JSON")
    options = parser.parse_args()
    records = []
    for name in options.families:
        for seed in range(*map(int, options.seeds.split(":"))):
            records.append(run_case(name, seed, options.cases))
            if options.save:
                with options.save.open("a") as file:
                    print(json.dumps(records[-1]), file=file)
    print(tables(records))


if __name__ == "__main__":
    main()
