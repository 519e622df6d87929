"""The district of Sophocleous et al.: its three wrong valves and three roughness groups, and the work of two searches.

    python -m benchmarks.calibration.district --seeds 0:3
    python -m benchmarks.calibration.district --seeds 0:1 --race 300000

The race is on one problem, with the valves, the places of the leaks and the weights that the calibration found. Both
searches start from the model as given. The GA is the paper's, and runs until its solves are spent.
"""

import argparse
import time

import numpy as np

from benchmarks.papers.district import GROUPS, district_case, one_row_for_each_state
from benchmarks.papers.field import show
from inverse.search.ga import genetic
from inverse.search.gradient import levenberg_marquardt
from inverse.search.record import Budget, SearchResult
from inverse.tasks.calibrate.calibrator import Calibrated, calibrate_model
from inverse.tasks.calibrate.searching import Candidates, search_for


def race(calibration: Calibrated, solves: int) -> None:
    problem = Candidates(calibration.problem, calibration.fitted).as_problem()
    searches = {
        "gradient": lambda: levenberg_marquardt(problem, restarts=1),
        "GA of the paper": lambda: genetic(problem, budget=Budget(solves=solves)),
        "GA of calibrate": lambda: search_for("ga", len(problem.unknowns))(problem, budget=Budget(solves=solves)),
    }
    found: dict[str, tuple[SearchResult, float]] = {}
    problem.evaluate(np.zeros((1, len(problem.unknowns))))
    for name, search in searches.items():
        began = time.process_time()
        found[name] = search(), time.process_time() - began
    gradient, its_seconds = found["gradient"]
    rows = []
    for name, (result, seconds) in found.items():
        last = result.history[-1]
        equal = next((step for step in gradient.history if step.value <= last.value), None)
        own = [f"{last.value:.5g}", f"{last.solves:,}", f"{seconds * last.solves / result.solves:.1f}"]
        theirs = [f"{equal.solves:,}", f"{its_seconds * equal.solves / gradient.solves:.2f}"] if equal else ["-", "-"]
        rows.append([name, *own, *theirs])
    header = "Search", "Misfit", "Solves", "CPU s", "Gradient's solves to it", "CPU s"
    show(f"{len(problem.unknowns)} unknowns", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", default="0:3", help="FIRST:END")
    parser.add_argument("--race", type=int, metavar="SOLVES", help="race the searches, on one row for each state")
    options, rows = parser.parse_args(), []
    for seed in range(*map(int, options.seeds.split(":"))):
        case, began = district_case(seed), time.process_time()
        readings = one_row_for_each_state(case.readings) if options.race else case.readings
        found = calibrate_model(case.model, readings, group_by="tag")
        seconds, changed = time.process_time() - began, {case.model.link_ids[link] for link in found.changed_valves}
        in_mm = {e.name: 1000 * np.array([e.value, *e.interval]) for e in found.estimates if e.kind == "roughness"}
        held = sum(in_mm[name][1] <= GROUPS[name][1] <= in_mm[name][2] for name in GROUPS)
        values = ["{:.1f} ({:.1f} to {:.1f})".format(*in_mm[name]) for name in GROUPS]
        right, wrong = len(changed & case.valves.keys()), len(changed - case.valves.keys())
        rows.append([seed, f"{right} of 3", wrong, f"{held} of 3", *values, f"{found.solves:,}", f"{seconds:.0f}"])
        if options.race:
            race(found, options.race)
    header = "Seed", "Valves", "Wrongly changed", "Groups held", "A: 3 mm", "B: 1.5 mm", "C: 1.5 mm", "Solves", "CPU s"
    show("The whole calibration", header, rows)


if __name__ == "__main__":
    main()
