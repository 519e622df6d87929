"""Hold a day with a random schedule against EPANET 2.3.5, and a run in two parts against the whole.

    python -m benchmarks.schedules [SEEDS]

EPANET gets the statuses and settings as timed controls, in place of the model's own for those links, and the rest
through its toolkit. The tolerances, and the steps that are compared, are those of `benchmarks.parity`.
"""

import os
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np

from benchmarks.parity import ACCURACIES, Comparison, differences_from
from benchmarks.public import public_network
from benchmarks.toolkit import en
from hydraulics.model import Model
from hydraulics.schedule import Schedule
from hydraulics.state import State
from leakgrad._commands.validate.agreement import ReportedRun
from leakgrad._commands.validate.epanet import steps_of
from networks.controls import Action, Control, Status, Trigger
from networks.inp.reader import read_inp
from networks.inp.writer import write_inp
from networks.model import LinkKind, Network, NodeKind
from networks.units import DAY

ROWS = 8


def random_schedule(network: Network, seed: int) -> Schedule:
    """Every field changes, at time zero and then between steps. A pump, a valve and a pipe are held throughout."""
    rng, links, junctions = np.random.default_rng(seed), network.links, network.junction_count
    times = np.r_[0, np.sort(rng.choice(np.arange(1, network.times.duration, 7), ROWS - 1, replace=False))]

    def some(count: int, low: float, high: float) -> np.ndarray:
        is_given = rng.random((ROWS, count)) < min(0.5, 3 / max(count, 1))
        return np.where(is_given, rng.uniform(low, high, (ROWS, count)), np.nan)

    setting, speed, status = np.full((3, ROWS, len(links.ids)), np.nan)
    is_free = (links.kind == LinkKind.PUMP) & (links.speed_pattern < 0)
    is_free &= ~np.isin(links.end, network.tanks.node)  # EPANET does not converge once it has filled its tank
    for pump in rng.permutation(np.flatnonzero(is_free))[:1]:
        speed[:, pump] = rng.uniform(0.95, 1.1, ROWS) * (rng.random(ROWS) < 0.75)
    for valve in rng.permutation(np.flatnonzero(np.isin(links.kind, (LinkKind.PRV, LinkKind.TCV, LinkKind.FCV))))[:1]:
        setting[:, valve] = links.setting[valve] * rng.uniform(0.8, 1.2, ROWS)
        status[rng.integers(ROWS), valve] = Status.OPEN
    status[:, rng.choice(_looped_pipes(network))] = rng.integers(2, size=ROWS)
    heads = network.nodes.elevation[network.nodes.kind == NodeKind.RESERVOIR]
    return Schedule(
        times,
        emitter=some(junctions, 0, 0.002 / 40**network.options.emitter_exponent),
        extra_demand=some(junctions, 0, 0.002),
        demand_factor=some(junctions, 0.5, 1.5),
        reservoir_head=heads + some(len(heads), -1, 1),
        setting=setting,
        speed=speed,
        status=status,
    )


def compare(network: Network, schedule: Schedule, ours: State) -> Comparison:
    with tempfile.TemporaryDirectory() as folder:
        write_inp(_with_timed_controls(network, schedule), path := Path(folder, "model.inp"))
        return differences_from([_run(path, network, schedule, accuracy) for accuracy in ACCURACIES], network, ours)


def _looped_pipes(network: Network) -> list[int]:
    links = network.links
    pipes = np.flatnonzero((links.kind == LinkKind.PIPE) & (links.status == Status.OPEN)).tolist()
    ends = {pipe: (links.start[pipe], links.end[pipe]) for pipe in pipes}
    bridges = set(map(frozenset, nx.bridges(nx.Graph(ends.values()))))
    return [pipe for pipe in pipes if frozenset(ends[pipe]) not in bridges]


def _with_timed_controls(network: Network, schedule: Schedule) -> Network:
    number = np.fmax(schedule.setting, schedule.speed)
    held = np.flatnonzero(np.isfinite(number[0]) | np.isfinite(schedule.status[0])).tolist()
    controls = [control for control in network.controls if control.action.link not in held]
    for row, time in enumerate(schedule.times):
        for link in held:
            status = schedule.status[row, link]
            action = Action(link, Status(int(status))) if status >= 0 else Action(link, setting=number[row, link])
            controls.append(Control(action, Trigger.TIME, time))
    acted_on = {action.link for rule in network.rules for action in rule.then + rule.otherwise}
    spare = min(set(_looped_pipes(network)) - acted_on - {control.action.link for control in controls})

    def freed(actions: tuple[Action, ...]) -> tuple[Action, ...]:
        return tuple(Action(spare, Status.OPEN) if action.link in held else action for action in actions)

    rules = tuple(replace(rule, then=freed(rule.then), otherwise=freed(rule.otherwise)) for rule in network.rules)
    return replace(network, controls=tuple(controls), rules=rules, source=None)


def _run(path: Path, network: Network, schedule: Schedule, accuracy: float) -> ReportedRun:
    project, units, demands, nodes = en.createproject(), network.units, network.demands, network.nodes
    en.open(project, str(path), os.devnull, "")
    en.addpattern(project, "steady")
    for junction in range(network.junction_count):
        en.adddemand(project, junction + 1, 0, "steady", "")
    emitters = np.where(np.isnan(schedule.emitter), nodes.emitter[: network.junction_count], schedule.emitter)
    emitters = emitters / units.emitter(network.options.emitter_exponent)
    extra = np.nan_to_num(schedule.extra_demand) / network.options.demand_multiplier
    reservoirs = np.flatnonzero(nodes.kind == NodeKind.RESERVOIR)
    heads = np.where(np.isnan(schedule.reservoir_head), nodes.elevation[reservoirs], schedule.reservoir_head)

    def enter(time: int) -> None:
        for row in np.flatnonzero(schedule.times == time):
            # Set to zero, an emitter keeps a flow in the demand that EPANET's rules see.
            for at in np.flatnonzero(emitters[: row + 1].any(0)).tolist():
                en.setnodevalue(project, at + 1, en.EMITTER, max(emitters[row, at], 1e-9 * emitters.max()))
            for at in range(network.junction_count):
                own = demands.base[demands.junction == at] * np.nan_to_num(schedule.demand_factor[row, at], nan=1)
                for category, base in enumerate([*own, extra[row, at]], 1):
                    en.setbasedemand(project, at + 1, category, base / units.flow)
            for node, head in zip(reservoirs.tolist(), heads[row], strict=True):
                en.setnodevalue(project, node + 1, en.ELEVATION, head / units.length)
        step = (schedule.times[schedule.times > time] - time).min(initial=network.times.hydraulic_step)
        en.settimeparam(project, en.HYDSTEP, int(step))

    with warnings.catch_warnings(action="ignore"):
        run = steps_of(project, accuracy, enter)
    en.deleteproject(project)
    return run


def main(seeds: int) -> bool:
    print("| Network | Schedules that agree | Times compared | Head, mm | Flow, L/s | In two parts, mm |")
    print("| --- | --: | --: | --: | --: | --: |")
    verdicts = []
    for name in ("Net1", "Net3", "L-TOWN"):
        network = read_inp(public_network(f"{name}.inp"))
        network = replace(network, times=replace(network.times, duration=DAY))
        model, found, gaps = Model(network), [], []
        for seed in range(seeds):
            schedule = random_schedule(network, seed)
            whole = model.simulate(schedule=schedule)
            found.append(compare(network, schedule, whole))
            rest = model.simulate(schedule=schedule, from_state=whole[len(whole) // 2])
            gaps.append(np.abs(np.where(rest.cut_off, 0, rest.head - whole.head[len(whole) // 2 :])).max())
        verdicts += [each.agrees for each in found]
        head, flow = (1e3 * max(getattr(each, what).max(initial=0) for each in found) for what in ("head", "flow"))
        times = f"{sum(len(each.excess) for each in found):,} of {sum(each.steps for each in found):,}"
        agreeing = f"{sum(verdicts[-seeds:])} of {seeds}"
        print(f"| {name} | {agreeing} | {times} | {head:.4f} | {flow:.4f} | {1e3 * max(gaps):.4f} |", flush=True)
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 10))
