"""Score `locate`, or `monitor` on bursts, where reality differs from the model in the gross ways that utilities meet.

    python -m benchmarks.trials.untidy ltown --seeds 0:20             every trouble at once
    python -m benchmarks.trials.untidy ltown --only shut,customers    those alone, on the same leaks
    python -m benchmarks.trials.untidy ltown --told                   with the real structure, and sound loggers
    python -m benchmarks.trials.untidy town.inp --loggers 12 --leaks 0
    python -m benchmarks.trials.untidy ltown --burst --baseline-days 14
    python -m benchmarks.trials.untidy kl --seeds 3:4 --keep cases --write-only

The troubles (see troubles.py) come on top of the small errors of field.py, and are there in the baseline too.
In a case's folder, truth.json lists the leaks and the troubles, and real.inp is reality before the small errors.
"""

import argparse
import json
import shutil
import tempfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

import leakgrad
from benchmarks.public import public_network
from benchmarks.trials.cases import HOUR, MONDAY
from benchmarks.trials.field import DAY, L_TOWN_LOGGERS, Errors, Layout, Leak, record, write_model, write_readings
from benchmarks.trials.locate import Record
from benchmarks.trials.outcomes import Outcome, outcome_of, summary, timed
from benchmarks.trials.troubles import OF_THE_LOGGERS, OF_THE_NETWORK, STEP_S, TROUBLES, Reality

NAMED = {
    "ltown": ("L-TOWN.inp", L_TOWN_LOGGERS),
    "kl": ("KL.inp", 20),
    "balerma": ("Balerma.inp", 14),
    "net3": ("Net3.inp", 8),
}
LEAK_SHARE, BURST_SHARE = (0.04, 0.12), (0.12, 0.25)  # of the mean demand


@dataclass(frozen=True)
class Trial:
    """One day with the leaks, after some without. A burst is larger, and starts within the first of two days."""

    network: Path
    loggers: int | tuple[str, ...]
    troubles: Sequence[str] = TROUBLES
    leaks: int = 1
    baseline_days: int = 3
    told: bool = False
    burst: bool = False


def make_case(trial: Trial, seed: int, folder: Path) -> list[Record]:
    """Writes the case's files, and returns its leaks. A seed gives the same leaks whichever troubles are chosen."""

    def dice(name: str) -> np.random.Generator:
        return np.random.default_rng([seed, zlib.crc32(name.encode())])

    folder.mkdir(parents=True, exist_ok=True)
    model, real = folder / "model.inp", folder / "real.inp"
    write_model(trial.network, model)
    layout, days = Layout(model), trial.baseline_days + 1 + trial.burst
    reality = Reality(model, layout, days)
    done = {name: spoil(reality, dice(name)) for name, spoil in OF_THE_NETWORK.items() if name in trial.troubles}
    reality.save(real)

    loggers = layout.spread_loggers(trial.loggers) if isinstance(trial.loggers, int) else trial.loggers
    sensors = [("pressure", node) for node in loggers] + [("flow", link) for link in layout.meters]
    sensors += [("level", tank) for tank in layout.tanks]
    leaks = _draw_leaks(trial, layout, reality.mean_demand, done.get("shut", ()), dice("leaks"))
    times = np.arange(0, days * DAY, STEP_S)
    readings, flows = record(real, sensors, leaks, times, Errors(), dice("small errors"))
    for name, spoil in OF_THE_LOGGERS.items():
        if name in trial.troubles and not trial.told:
            done[name] = [loggers[at] for at in spoil(readings[:, : len(loggers)], dice(name))]

    after = times >= trial.baseline_days * DAY
    (folder / "baseline.csv").unlink(missing_ok=True)
    for name, rows in (("readings.csv", after), ("baseline.csv", ~after)):
        if rows.any():
            write_readings(folder / name, sensors, times[rows], readings[rows], MONDAY, layout.is_us)
    if trial.told:
        shutil.copyfile(real, model)
    truth = [
        {"pipe": leak.pipe, "flow_lps": flows[times >= leak.start_s, at].mean(), "start_s": leak.start_s}
        for at, leak in enumerate(leaks)
    ]
    (folder / "truth.json").write_text(json.dumps({"leaks": truth, "troubles": done}))
    return truth


def _draw_leaks(
    trial: Trial, layout: Layout, mean_demand: float, shut: Sequence[str], rng: np.random.Generator
) -> list[Leak]:
    leaks = []
    for pipe in [pipe for pipe in layout.draw_pipes(trial.leaks + 2, rng) if pipe not in shut][: trial.leaks]:
        flow = rng.uniform(*(BURST_SHARE if trial.burst else LEAK_SHARE)) * mean_demand
        coefficient = flow / np.sqrt(layout.pressure[layout.pipes[pipe][0]])
        start = trial.baseline_days * DAY + (rng.uniform(0, DAY) if trial.burst else 0)
        leaks.append(Leak(pipe, coefficient, start, start, position=rng.uniform(0.1, 0.9)))
    return leaks


_networks: dict[bytes, leakgrad.Network] = {}  # one for all seeds, so that it is compiled once


def run_case(trial: Trial, truth: Sequence[Record], folder: Path) -> Outcome:
    model, baseline = folder / "model.inp", folder / "baseline.csv" if trial.baseline_days else None
    if (network := _networks.get(text := model.read_bytes())) is None:
        network = _networks[text] = leakgrad.read_inp(model)
    job = leakgrad.monitor if trial.burst else leakgrad.locate
    result, seconds = timed(job, network, folder / "readings.csv", baseline)
    document = result.to_dict()
    (folder / "result.json").write_text(json.dumps(document))
    return outcome_of(Layout(model), truth, document["leaks"], seconds)


def hours_to_alarm(leak: Record, alarms: Sequence[Record]) -> float:
    """An alarm up to an hour early counts, since a logger's clock may be that far behind."""
    raised = [(datetime.fromisoformat(alarm["alarm_time"]) - MONDAY).total_seconds() for alarm in alarms]
    hours = [(seconds - leak["start_s"]) / HOUR for seconds in raised]
    return min((max(each, 0) for each in hours if each >= -1), default=np.inf)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", help=f"one of {', '.join(NAMED)}, or a file")
    parser.add_argument("--loggers", type=int, help="how many, spread evenly")
    parser.add_argument("--seeds", default="0:20", help="FIRST:END")
    parser.add_argument("--only", default=",".join(TROUBLES), help="none, or some of %(default)s")
    parser.add_argument("--leaks", type=int, default=1)
    parser.add_argument("--baseline-days", type=int, default=3)
    parser.add_argument("--burst", action="store_true", help="score `monitor` on a burst")
    parser.add_argument("--told", action="store_true", help="give the product the real structure and sound loggers")
    parser.add_argument("--keep", type=Path, help="a folder to keep the cases in, each with its result.json")
    parser.add_argument("--write-only", action="store_true", help="make the cases, and run nothing")
    options = parser.parse_args()
    if unknown := set(options.only.split(",")) - {"none", *TROUBLES}:
        parser.error(f"no such trouble: {', '.join(unknown)}")
    return options


def main() -> None:
    options = _options()
    name, loggers = NAMED.get(options.network, (options.network, 12))
    trial = Trial(
        Path(name) if Path(name).is_file() else public_network(name),
        options.loggers or loggers,
        options.only.split(","),
        options.leaks,
        options.baseline_days,
        options.told,
        options.burst,
    )
    outcomes, waits = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(*map(int, options.seeds.split(":"))):
            folder = Path(options.keep or scratch) / f"case-{seed}"
            truth = make_case(trial, seed, folder)
            if not options.write_only:
                outcomes.append(run_case(trial, truth, folder))
                hours = [hours_to_alarm(leak, outcomes[-1].reported) for leak in truth if trial.burst]
                print(
                    f"{seed}: {outcomes[-1]}", *(f"alarm after {each:.1f} h" for each in hours), sep=" | ", flush=True
                )
                waits += hours
    if outcomes:
        timing = {"median_hours_to_alarm": round(float(np.median(waits)), 1)} if waits else {}
        print(json.dumps(summary(outcomes) | timing))


if __name__ == "__main__":
    main()
