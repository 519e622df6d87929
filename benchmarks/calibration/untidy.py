"""Calibrate on three days of an untidy town, and set the written file against reality at every junction.

    python -m benchmarks.calibration.untidy ltown kl --seeds 0:20

The cases are those of benchmarks/trials/untidy.py, with every trouble and no leak. EPANET runs the given model and
the written one, each alone, through the first day. A changed link is right if it is shut or touches one that is.
"""

import argparse
import json
import tempfile
import zlib
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

import leakgrad
from benchmarks.public import public_network
from benchmarks.trials.field import DAY, Errors, record
from benchmarks.trials.locate import Record
from benchmarks.trials.outcomes import timed
from benchmarks.trials.troubles import STEP_S, TROUBLES
from benchmarks.trials.untidy import NAMED, Trial, make_case
from networks.model import Network

EXACT = Errors(**dict.fromkeys(vars(Errors()), 0.0))
CHANCES = (0.0, 0.5, 0.9, 1.01)  # the edges of the classes in which stated chances are checked
_networks: dict[Path, Network] = {}  # one for all seeds, so that it is compiled once


def pressure_errors(trial: Trial, seed: int, folder: Path, *models: Path) -> list[float]:
    """The root mean square over all junctions. Reality has the very errors that made the case's readings."""
    sensors = [("pressure", node) for node in leakgrad.read_inp(models[0]).junction_ids]
    times, day = np.arange(0, (trial.baseline_days + 1) * DAY, STEP_S), slice(DAY // STEP_S)
    dice, unlogged = (
        np.random.default_rng([seed, zlib.crc32(b"small errors")]),
        replace(Errors(), offset_m=0, noise_m=0),
    )
    real = record(folder / "real.inp", sensors, [], times, unlogged, dice)[0][day]
    runs = (record(model, sensors, [], times[day], EXACT, dice)[0] for model in models)
    return [float(np.sqrt(np.mean((run - real) ** 2))) for run in runs]


def judged_links(network: Network, document: Record, shut: list[str]) -> list[Record]:
    def ends(link: str) -> set[int]:
        return {network.links.start[network.link_index[link]], network.links.end[network.link_index[link]]}

    return [
        {
            "id": each["id"],
            "changed": each in document["valves"],
            "chance": round(each["probability"], 2),
            "shut": each["id"] in shut,
            "touches": any(ends(each["id"]) & ends(link) for link in shut),
            "group_chance": round(each["group_probability"], 2),
            "group_holds": any(other["id"] in shut for other in (each, *each["alternatives"])),
        }
        for each in (*document["valves"], *document["suspect_valves"])
    ]


def run_case(trial: Trial, seed: int, folder: Path) -> Record:
    make_case(trial, seed, folder)
    network = _networks.setdefault(trial.network, leakgrad.read_inp(folder / "model.inp"))
    result, seconds = timed(leakgrad.calibrate, network, folder / "baseline.csv")
    leakgrad.write_inp(result.calibrated, folder / "calibrated.inp")
    (folder / "result.json").write_text(json.dumps(document := result.to_dict()))
    before, after = pressure_errors(trial, seed, folder, folder / "model.inp", folder / "calibrated.inp")
    shut = json.loads((folder / "truth.json").read_text())["troubles"].get("shut", [])
    links = judged_links(result.calibrated, document, shut)
    return {"seed": seed, "before": round(before, 3), "after": round(after, 3), "cpu_s": round(seconds), "links": links}


def summary(cases: list[Record]) -> Record:
    ratios, links = (
        [case["after"] / case["before"] for case in cases],
        [each for case in cases for each in case["links"]],
    )
    sure = [each["touches"] for each in links if each["changed"] and each["chance"] >= 0.9]

    def classes(chance: str, truth: str) -> list[str]:
        groups = ([each for each in links if low <= each[chance] < high] for low, high in pairwise(CHANCES))
        return [
            f"{sum(each[truth] for each in own)} of {len(own)} at {np.mean([each[chance] for each in own]):.2f}"
            for own in groups
            if own
        ]

    return {
        "cases": len(cases),
        **{f"median_{key}": float(np.median([case[key] for case in cases])) for key in ("before", "after", "cpu_s")},
        "median_ratio": round(float(np.median(ratios)), 3),
        "worst_ratio": round(max(ratios), 3),
        "sure_changes_right": f"{sum(sure)} of {len(sure)}",
        "the_very_link": classes("chance", "shut"),
        "its_group": classes("group_chance", "group_holds"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("networks", nargs="+", choices=NAMED)
    parser.add_argument("--seeds", default="0:20", help="FIRST:END")
    parser.add_argument("--only", default=",".join(TROUBLES), help="none, or some of %(default)s")
    parser.add_argument("--keep", type=Path, help="a folder to keep the cases in, each with its result")
    options = parser.parse_args()
    for name in options.networks:
        trial, cases = Trial(public_network(NAMED[name][0]), NAMED[name][1], options.only.split(","), leaks=0), []
        with tempfile.TemporaryDirectory() as scratch:
            for seed in range(*map(int, options.seeds.split(":"))):
                cases.append(run_case(trial, seed, Path(options.keep or scratch) / f"{name}-{seed}"))
                print(json.dumps(cases[-1]), flush=True)
        print(name, json.dumps(summary(cases)), flush=True)


if __name__ == "__main__":
    main()
