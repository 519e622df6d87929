"""Sophocleous et al. (2016): their Table 4, and how often the first stage finds the valves, on our district.

    python -m benchmarks.papers.leak_count --seeds 0:4

The table is of the first seed. To take minutes, each search runs once with 60 individuals, on one row for each state
of the tests, and ends after 20 generations with no gain. The paper has 300, 1,000 generations, 96 rows and three runs.
"""

import argparse

import numpy as np

from benchmarks.papers.district import LOGGERS, DistrictCase, district_case, one_row_for_each_state
from benchmarks.papers.field import logged, seed_range, show, timed
from benchmarks.papers.two_stage import GRIDS
from inverse.methods.day import pool_day
from inverse.methods.scenarios import Guess, solve_guess
from inverse.methods.settings import CommonSettings
from networks.builder import NetworkBuilder

SMALL = GRIDS | {"runs": 1, "population": 60, "patience": 20}
PAPER = {1: (116_146, 56_408, 12_939, 475, 27_070), 2: (35_988, 1_486, 181, 2.4, 4.3)}  # by stages


def show_table(case: DistrictCase) -> None:
    rows = []
    for stages, paper in PAPER.items():
        details = timed("ga", case.model, one_row_for_each_state(case.readings), stages=stages, **SMALL)[0].details
        for name, values in (("paper", paper), ("ours", [each["value"] for each in details["sweep"]])):
            rows.append([f"{stages}, {name}", *(f"{value:,.1f}" for value in values), int(np.argmin(values)) + 1])
    show("The best objective for each number of leaks", ["Stages", *"12345", "Picks"], rows)


def show_likeness(case: DistrictCase) -> None:
    """On a day with no test."""
    real = NetworkBuilder(case.model)
    for valve, state in case.valves.items():
        real.set_link(valve, status=state)
    dry = logged(real.build(), [], ["P0"]).values
    for node, k in case.leaks.items():
        real.set_node(node, emitter=k / 1000)
    wet = logged(real.build(), [], ["P0"]).values
    print(f"The inflow is {1000 * wet.min():.1f} to {1000 * wet.max():.1f} L/s; the paper's is 12 to 17.")
    print(f"The leaks take {1000 * (wet - dry).max():.2f} L/s at night; the paper's take 9.89.")


def first_stage(case: DistrictCase) -> list[object]:
    """If the true valves have a worse objective than those found, no longer search could end at them."""
    model, readings = case.model, one_row_for_each_state(case.readings)
    details = timed("ga", model, readings, max_leaks=1, **SMALL | {"k_levels": 2, "groups": "none"})[0].details
    right = sum(case.valves.get(each["id"]) == each["state"] for each in details["valves"])
    mended = NetworkBuilder(model)
    for valve, state in case.valves.items():
        mended.set_link(valve, status=state)
    pooled, status = pool_day(model, readings, None, CommonSettings()), np.full(len(model.link_ids), -1)
    wrong = [model.link_index[valve] for valve in case.valves]
    status[wrong] = mended.build().links.status[wrong]
    removed = [model.node_index[node] for rule in details["reduction"] for node in rule["junctions"]]
    loss = pooled.spread_loss(np.setdiff1d(np.arange(model.junction_count), removed))
    errors = solve_guess(pooled.steps, Guess.of_emitters(loss)._replace(status=status)).values - pooled.measured
    values = details["searches"][0]["value"], np.nanmean((errors / pooled.accuracy) ** 2)
    moves = [_largest_move(case, valve) for valve in case.valves]
    return [
        ", ".join(f"{each:.2f}" for each in moves),
        f"{np.abs(errors[:, pooled.is_pressure]).max():.2f}",
        right,
        len(details["valves"]) - right,
        *(f"{value:,.0f}" for value in values),
    ]


def _largest_move(case: DistrictCase, valve: str) -> float:
    """Of any logger, if this valve alone were as modelled."""
    as_modelled = "open" if case.valves[valve] == "closed" else "closed"
    other = logged(NetworkBuilder(case.real).set_link(valve, status=as_modelled).build(), LOGGERS)
    return float(np.abs(other.values - case.readings.values[:, : len(LOGGERS)]).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=seed_range, default="0:4", help="FIRST:END; each draws the faults")
    cases = {seed: district_case(seed) for seed in parser.parse_args().seeds}
    show_likeness(first := next(iter(cases.values())))
    show_table(first)
    header = "Each valve moves a logger, m", "The other faults", "Found, of 3", "Wrong", "Objective", "The truth's"
    show("The first stage", ["Seed", *header], [[seed, *first_stage(case)] for seed, case in cases.items()])


if __name__ == "__main__":
    main()
