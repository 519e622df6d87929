"""Sophocleous et al. (2016): one-stage against two-stage genetic calibration, on a stand-in for their district.

    python -m benchmarks.papers.two_stage --seeds 0:3

The paper's settings take hours. Unless --full is given, the count of leaks is known, there is one run, which ends
after 150 generations with no gain, and the readings are cut to one row for each state of the tests.
"""

import argparse
import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.papers.district import GROUPS, STEPS, DistrictCase, district_case, one_row_for_each_state
from benchmarks.papers.field import matched, outflows, seed_range, show, timed
from inverse.findings import Findings
from inverse.methods.faults import describe_faults
from inverse.methods.scenarios import Guess
from inverse.tasks.calibrate.calibrator import calibrate_model
from networks.model import Network

GRIDS = {"k_max": 1, "k_levels": 21, "groups": "tag", "roughness_bounds": (0.5, 5.5), "roughness_levels": 11}
SHORT = {"least_leaks": 4, "max_leaks": 4, "runs": 1, "patience": 150}
DECORRELATED = {"decorrelate": True, "rounds": 4, "valve_mutation": 0.06, "population": 100, "patience": 60}
NOISELESS = {"accuracy_m": 1e-3, "flow_accuracy": 0, "demand_error": 0, "places": "junctions"}
STATES = "open", "closed"
RUNS = {
    "one-stage": ("ga", GRIDS | {"stages": 1}),
    "two-stage": ("ga", GRIDS),
    "decorrelated": ("ga", GRIDS | DECORRELATED),
    "gradient": ("gradient", NOISELESS | {"groups": "tag"}),
    "bayes": ("bayes", {}),
    "calibrate+bayes": ("bayes", {}),
}
PAPER = (
    ["paper, one-stage", "-", 475, "2 of 3", "-", "0 of 4", "100–515", "1 of 3", "-", "-"],
    ["paper, two-stage", "-", 2.4, "3 of 3", "-", "2 of 4", "121, 149", "1 of 3", "-", "-"],
)
HEADER = "Method", "Seed", "Objective", "Valves", "Wrongly turned", "Leaks exact", "Others off by (m)", "Groups right"


def judged(case: DistrictCase, findings: Findings) -> list[object]:
    """A group is right within half a step of the grid."""
    details, found = findings.details, list(outflows(findings, by_junction=findings.method == "ga"))
    metres = matched(case.model, list(case.leaks), found)[2] if found else np.zeros(0)
    exact = case.leaks.keys() & set(found)
    others = [f"{each:.0f}" for each in np.sort(metres)[len(exact) :]] + ["missed"] * (len(case.leaks) - len(metres))
    turned = [(each["id"], each["state"]) for each in details.get("valves", ())]
    turned += [(each["subject"], each["kind"]) for each in details.get("faults", ()) if each["kind"] in STATES]
    right = [case.valves.get(valve) == state for valve, state in turned]
    groups = sum(abs(each["fitted"] - GROUPS[each["group"]][1]) < 0.25 for each in details.get("roughness", ()))
    objective = f"{min(each['value'] for each in details['sweep']):.3g}" if findings.method == "ga" else "-"
    valves = f"{sum(right)} of 3", len(right) - sum(right)
    return [objective, *valves, f"{len(exact)} of 4", ", ".join(others), f"{groups} of 3", details.get("solves", "-")]


def run(case: DistrictCase, name: str, full: bool, budget: float | None, is_first: bool) -> list[object]:
    method, settings = RUNS[name]
    model, began, corrections = case.model, time.process_time(), {}
    readings = case.readings if full or method == "bayes" else one_row_for_each_state(case.readings)
    if method == "ga":
        settings = ({"steps": STEPS} if full else SHORT) | settings | {"budget": budget}
    if name == "calibrate+bayes":
        model, corrections = calibrated(case)
    findings = timed(method, model, readings, **settings)[0]
    if name == "two-stage" and is_first:
        rules = [[each["rule"], len(each["junctions"]), len(each["valves"])] for each in findings.details["reduction"]]
        left = [["left", *findings.details["searched"].values()], ["left in the paper", 97, 30]]
        show("The reduction of 460 junctions and 104 valves", ["Rule", "Junctions", "Valves"], rules + left)
    findings = replace(findings, details={**findings.details, **corrections})
    return [*judged(case, findings), f"{time.process_time() - began:.0f}"]


def calibrated(case: DistrictCase) -> tuple[Network, dict[str, Any]]:
    """The model as `leakgrad calibrate` writes it, and its corrections in the form that `ga` gives them."""
    model = calibrate_model(case.model, case.readings, group_by="tag").network
    links, groups = model.links, {name: np.flatnonzero(np.array(model.links.tags) == name) for name in GROUPS}
    guess = Guess(np.zeros(0), np.zeros(0), links.roughness, links.status)
    return model, describe_faults(case.model, np.arange(len(links.ids)), groups, guess)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--seeds", type=seed_range, default="0:1", help="FIRST:END; each draws the faults")
    parser.add_argument("--full", action="store_true", help="96 steps, 1 to 5 leaks and three whole runs")
    parser.add_argument("--budget", type=float, metavar="SECONDS", help="for each genetic calibration")
    options = parser.parse_args()
    cases = {seed: district_case(seed) for seed in options.seeds}
    rows = [
        [name, seed, *run(case, name, options.full, options.budget, seed == options.seeds[0])]
        for name in options.only
        for seed, case in cases.items()
    ]
    show("The district", [*HEADER, "Solves", "CPU s"], [*PAPER, *rows])


if __name__ == "__main__":
    main()
