"""All seven methods on the same trial cases, each told that there is at most one leak.

    python -m benchmarks.papers.race hanoi ltown untidy --plot docs/images/race.png
    python -m benchmarks.papers.race hanoi-exact

`hanoi-exact` has an exact model and six noiseless loggers, and each method has its default settings. `untidy` is
L-Town with every trouble of the untidy trial. In all but the first, the slow methods have a budget of solves.
A hit touches the true pipe or is within 300 m.
"""

import argparse
import json
import time
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.field import seed_range, show, timed
from benchmarks.public import public_network
from benchmarks.trials import untidy
from benchmarks.trials.cases import FAMILIES, Family, make_case, model_file
from benchmarks.trials.field import Errors
from benchmarks.trials.locate import CACHE, Record, judge
from inverse.findings import Findings
from inverse.methods import METHODS
from inverse.methods.answer import pressure_misfit
from inverse.methods.day import PooledDay, pool_day
from inverse.methods.scenarios import Guess, solve_guess
from inverse.methods.settings import CommonSettings
from networks.inp.reader import read_inp
from networks.readings.reader import read_with_baseline

NO_ERRORS = Errors(*(0.0 for _ in astuple(Errors())))
RACES = {"hanoi-exact": Family("Hanoi.inp", 6, (100, 250), errors=NO_ERRORS)} | {
    name: FAMILIES[name] for name in ("hanoi", "ltown")
}
RACES["untidy"] = RACES["ltown"]
BUDGETS = {
    "hanoi": {"solves": 200_000},
    "ltown": {"solves": 40_000, "steps": 4},
    "untidy": {"solves": 40_000, "steps": 4},
}
_network = cache(read_inp)


def run_case(race: str, seed: int, method: str, root: Path) -> Record:
    family, folder = RACES[race], root / race / str(seed)
    model, layout = model_file(family.network, root)
    if not (folder / "truth.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        if race == "untidy":
            truth = untidy.make_case(untidy.Trial(public_network(family.network), family.loggers), seed, folder)
            (folder / "truth.json").write_text(json.dumps(truth))
        else:
            make_case(family, model, layout, seed, folder)
    network, settings = _network(model), BUDGETS.get(race, {}) if method in ("pso", "ga", "aco", "classifier") else {}
    if method == "classifier":  # its filter needs the whole day
        settings = settings | {"steps": 24}
    readings = read_with_baseline(folder / "readings.csv", folder / "baseline.csv", network)
    began = time.perf_counter()
    findings, seconds = timed(method, network, *readings, max_leaks=1, **settings)
    wall = time.perf_counter() - began
    leaks = [replace(leak, flow_90=(leak.flow, leak.flow)) for leak in findings.leaks]
    row = judge(layout, json.loads((folder / "truth.json").read_text()), leaks)["leaks"][0]
    record = {"race": race, "seed": seed, "method": method, "hit": row["hit"], "distance": row["distance"]}
    pooled = pool_day(network, *readings, CommonSettings())
    curve = [(at * seconds / wall, share) for at, share in _misfits(pooled, findings, wall)]
    return record | {"solves": findings.details.get("solves"), "seconds": seconds, "curve": curve}


def _kept(race: str, seed: int, method: str, options: argparse.Namespace) -> Record:
    if not options.save:
        return run_case(race, seed, method, options.cases)
    with options.save.open("a+") as file:
        file.seek(0)
        for record in map(json.loads, file.readlines()):
            if (record["race"], record["seed"], record["method"]) == (race, seed, method):
                return record
        print(json.dumps(record := run_case(race, seed, method, options.cases)), file=file)
    return record


def _misfits(pooled: PooledDay, findings: Findings, seconds: float) -> list[tuple[float, float]]:
    """Seconds, and the loggers' misfit as a share of that with no leak, for each best answer so far and the last."""
    details, network = findings.details, pooled.network
    if "misfit_m" not in details:
        emitter = np.zeros(network.junction_count)
        for leak in findings.leaks:
            at = network.node_index[leak.node]
            emitter[at] = leak.flow / pooled.flow_per_emitter[at]
        after = pressure_misfit(pooled, solve_guess(pooled.steps, Guess.of_emitters(emitter)).values)
        return [(seconds, after / pressure_misfit(pooled, pooled.leak_free.values))]
    before, setting_up = details["misfit_m"]["before"], seconds - details["seconds"]
    steps = [step for search in details["searches"] for step in search["history"] if step["misfit_m"] is not None]
    points = [(setting_up + step["seconds"], step["misfit_m"] / before) for step in steps]
    return [*points, (seconds, details["misfit_m"]["after"] / before)]


def grouped(records: Sequence[Record], key: str) -> dict[Any, list[Record]]:
    return {name: [each for each in records if each[key] == name] for name in dict.fromkeys(r[key] for r in records)}


def summary(method: str, records: Sequence[Record]) -> list[str]:
    def median(key: str, style: str) -> str:
        return "-" if records[0][key] is None else style.format(np.median([record[key] for record in records]))

    hits = f"{sum(record['hit'] for record in records)} of {len(records)}"
    return [method, hits, median("distance", "{:,.0f} m"), median("solves", "{:,.0f}"), median("seconds", "{:.1f}")]


def plot(records: Sequence[Record], path: Path) -> None:
    """The median over the cases. A dot is the final answer."""
    from matplotlib.figure import Figure

    from leakgrad._report.charts import COLOURS

    races = grouped(records, "race")
    figure = Figure((5.2 * len(races) + 1, 4), layout="constrained")
    for ax, (race, own) in zip(figure.subplots(1, len(races), squeeze=False)[0], races.items(), strict=True):
        for colour, (method, runs) in zip(COLOURS, grouped(own, "method").items(), strict=False):
            curves = [np.array(run["curve"]) for run in runs]
            first, last = (np.median([curve[at, 0] for curve in curves]) for at in (0, -1))
            times = np.geomspace(first, last, 60)
            shares = [curve[(np.searchsorted(curve[:, 0], times, "right") - 1).clip(0), 1] for curve in curves]
            ax.plot(times[:-1], np.median(shares, axis=0)[:-1], color=colour, drawstyle="steps-post")
            ax.plot(last, np.median([curve[-1, 1] for curve in curves]), "o", color=colour, label=method)
        ax.axhline(1, color="grey", linewidth=0.8, linestyle=":")
        lowest = min(min(line.get_ydata()) for line in ax.lines)  # the swarm starts far above the top
        ax.set(ylim=(lowest - 0.1 * (1.12 - lowest), 1.12))
        ax.set(xscale="log", xlabel="CPU seconds", title=f"{race}, {len(runs)} cases")
        ax.set_ylabel("Pressure misfit ÷ misfit with no leak")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("races", nargs="+", choices=RACES)
    parser.add_argument("--seeds", type=seed_range, default="1000:1012", help="FIRST:END")
    parser.add_argument("--methods", nargs="+", choices=["bayes", *METHODS], default=["bayes", *METHODS])
    parser.add_argument("--cases", type=Path, default=CACHE, help="where the cases are kept")
    parser.add_argument("--plot", type=Path, help="a picture to write")
    parser.add_argument("--save", type=Path, help="a file of JSON lines: runs that it holds are not made again")
    options = parser.parse_args()
    records = []
    for race in options.races:
        own = [_kept(race, seed, method, options) for method in options.methods for seed in options.seeds]
        rows = [summary(*pair) for pair in grouped(own, "method").items()]
        show(race, ["Method", "Hits", "Median miss", "Solves", "CPU s"], rows)
        records += own
    if options.plot:
        plot(records, options.plot)


if __name__ == "__main__":
    main()
