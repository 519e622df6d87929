"""Nasirian et al. (2021): the ant colony's four cases on a stand-in for their laboratory rig.

    python -m benchmarks.papers.rig

Each logger is off by a normal draw of 0.41 m, by which the paper's model missed its rig, and the inflow by up to
0.03 L/s. The paper has one set of readings for each case; we draw several.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.papers.field import logged, outflows, show, timed
from benchmarks.papers.stand_ins import RIG_FITTINGS, rig
from networks.builder import NetworkBuilder
from networks.model import Network

DRAWS, MODEL_ERROR, METER_ERROR, GRID = 9, 0.41, 3e-5, 0.05  # m, m³/s and L/s
LOGGERS = "N3", "N9", "N11", "N1", "N8"
PATH = "P0-1", "P1-2", "P2-3", "P3-7", "P7-11"


class Case(NamedTuple):
    leaks: dict[str, float]  # L/s, the larger last
    loggers: int
    is_ring: bool
    paper: tuple[str, str, str]  # whether it names the right taps, the L/s that it misplaces, the larger's share


CASES = (
    Case({"N8": 0.262}, 2, False, ("yes", "0.01", "-")),
    Case({"N9": 0.09, "N3": 0.33}, 3, True, ("yes", "0.04", "-")),
    Case({"N8": 0.37, "N7": 0.526}, 3, False, ("no", "-", "5")),
    Case({"N8": 0.37, "N7": 0.526}, 5, False, ("and a third", "0.24", "8")),
)


def with_leaks(model: Network, case: Case) -> Network:
    real = NetworkBuilder(model)
    for node, flow in case.leaks.items():
        real.add_demand(node, flow / 1000)
    return real.build()


def run(model: Network, case: Case, rng: np.random.Generator) -> tuple[bool, float, float, bool]:
    """Whether each true tap is named, the flow misplaced, the larger leak's share, and whether it beats the truth."""
    exact = logged(with_leaks(model, case), LOGGERS[: case.loggers], ["pump"])
    errors = np.r_[rng.normal(0, MODEL_ERROR, case.loggers), rng.uniform(-METER_ERROR, METER_ERROR)]
    settings = {"step_lps": GRID, "levels": 13, "expected": len(case.leaks), "flow_accuracy": 0}
    findings = timed("aco", model, replace(exact, values=exact.values + errors), **settings)[0]
    found, details = outflows(findings, by_junction=True), findings.details
    misplaced = sum(abs(case.leaks.get(node, 0) - found.get(node, 0)) for node in case.leaks | found)
    share = sum(each["share"] for each in details["reliability"] if each["node"] == [*case.leaks][-1])
    beats_truth = details["best_answers"][0]["value"] <= np.square(errors[:-1]).sum()
    return case.leaks.keys() <= found.keys(), misplaced, share, beats_truth


def main() -> None:
    models, rng, rows = {is_ring: rig(is_ring) for is_ring in (False, True)}, np.random.default_rng(0), []
    speeds = logged(with_leaks(models[False], CASES[0]), [], PATH).values / (np.pi * 0.008**2)
    print(f"Minor losses take {RIG_FITTINGS * np.sum(speeds**2) / 19.62:.1f} m on one path; the paper has 8.6 m.")
    for case in CASES:
        named, misplaced, share, beats = np.transpose([run(models[case.is_ring], case, rng) for _ in range(DRAWS)])
        ours = f"{named.sum():.0f} of {DRAWS}", f"{np.median(misplaced):.2f}", f"{10 * np.median(share):.0f}"
        pairs = (f"{paper}; {own}" for paper, own in zip(case.paper, ours, strict=True))
        rows.append([" and ".join(map(str, case.leaks.values())), case.loggers, *pairs, f"{beats.sum():.0f}"])
    header = "Right taps", "Misplaced, L/s", "The larger, of the ten best", "Draws that fit as well as the truth"
    show("The paper; and our medians", ["Leaks, L/s", "Loggers", *header], rows)


if __name__ == "__main__":
    main()
