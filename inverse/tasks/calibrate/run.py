"""One extended run from the first reading, for what a snapshot cannot know: an unlogged level, or a rule's memory."""

from dataclasses import replace

import jax
import numpy as np

from hydraulics.model import Model
from inverse.forward.boundary import AS_MODELLED, LEVEL_MARGIN
from inverse.forward.snapshots import Snapshots, Solved
from networks.actions import reset_links, switched_links
from networks.controls import Control, Rule, Status, Trigger, Variable
from networks.errors import InputError
from networks.model import LinkKind, Network
from networks.readings.table import Sensor
from networks.units import DAY, WEEK

SHORTEST_REPORT = 60  # s: readings with a finer common step are taken to the nearest five minutes
LONGEST_RUN = 31 * DAY  # over which unlogged levels have long since drifted


def takes_a_run(snapshots: Snapshots, over: str | None) -> bool:
    """By default, only if nothing else can give a tank's level, or a setting that rules change."""
    if over == "run" and drives_the_model(snapshots):
        raise InputError(
            "An extended run cannot follow the demands, reservoir heads or valve states in the readings. "
            "Use --over snapshots, or --ignore those columns."
        )
    if over == "run" and np.ptp(snapshots.times) > LONGEST_RUN:
        raise InputError("An extended run takes at most 31 days of readings. Give fewer, or use --over snapshots.")
    has_memory = not snapshots.level_known.any(0).all() or bool(reset_links(snapshots.network, by_controls=False))
    is_needed = has_memory and 0 < np.ptp(snapshots.times) <= WEEK and not drives_the_model(snapshots)
    return over == "run" or (over is None and bool(is_needed))


def run_through(snapshots: Snapshots, network: Network) -> Solved:
    """`network` at the snapshots' moments. A step that fails spoils the levels of all that follow it."""
    elapsed = np.rint(snapshots.times - snapshots.times[0]).astype(int)
    step = int(np.gcd.reduce(elapsed))
    step = step if step >= SHORTEST_REPORT else 5 * SHORTEST_REPORT
    reports = np.rint(elapsed / step).astype(int)
    model = Model(_from_first_reading(snapshots, network, step, int(reports[-1]) * step))
    series = jax.device_get(model.simulate(model.parameters.replace(tank_level=snapshots.boundary.tank_level[0])))
    series = replace(series, converged=np.cumprod(series.converged).astype(bool))
    snapshots.work["solves"] += len(snapshots)
    return snapshots.shown_by(jax.tree.map(lambda column: column[reports], series))


def along(snapshots: Snapshots, run: Solved) -> Snapshots:
    """With the run's levels of the tanks that have no logger, and its states of the links that no column gives."""
    tanks, boundary, is_sound = snapshots.network.tanks, snapshots.boundary, run.state.converged[:, None]
    levels = np.asarray(run.state.pressure)[:, tanks.node].clip(tanks.min_level, tanks.max_level)
    for limit in (tanks.min_level, tanks.max_level):
        levels = np.where(np.abs(levels - limit) < LEVEL_MARGIN, limit, levels)
    is_guessed = (boundary.status != AS_MODELLED) & ~snapshots.status_known & is_sound
    return snapshots.changed(
        tank_level=np.where(is_sound & ~snapshots.level_known.any(0), levels, boundary.tank_level),
        status=np.where(is_guessed, run.state.status, boundary.status).astype(boundary.status.dtype),
    )


def drives_the_model(snapshots: Snapshots) -> bool:
    """Whether the readings hold demands, reservoir heads or valve states, which only snapshots can follow."""
    boundary = snapshots.boundary
    by_hand = np.delete(snapshots.status_known, switched_links(snapshots.network), axis=1)
    return any(map(np.any, (boundary.extra_demand, by_hand, boundary.reservoir_rise, snapshots.setting_known)))


def with_levels(snapshots: Snapshots) -> Snapshots:
    """A run must match the logged levels too."""
    network, known = snapshots.network, snapshots.level_known
    logged = known.any(0)
    sensors = tuple(Sensor("pressure", network.node_ids[node], int(node)) for node in network.tanks.node[logged])
    levels = np.where(known, snapshots.boundary.tank_level, np.nan)[:, logged]
    return replace(snapshots, sensors=snapshots.sensors + sensors, measured=np.c_[snapshots.measured, levels])


def _from_first_reading(snapshots: Snapshots, network: Network, step: int, duration: int) -> Network:
    """The same network, with its clock moved on and its switched links as they then stood."""
    late = round(float(snapshots.times[0]))
    times = replace(
        network.times,
        duration=duration,
        report_step=step,
        report_start=0,
        hydraulic_step=min(network.times.hydraulic_step, step),
        rule_step=min(network.times.rule_step, step),
        pattern_start=network.times.pattern_start + late,
        start_clock=(network.times.start_clock + late) % DAY,
    )

    def moved(control: Control) -> Control:
        return replace(control, value=max(control.value - late, 0)) if control.trigger == Trigger.TIME else control

    def moved_rule(rule: Rule) -> Rule:
        premises = (replace(p, value=p.value - late) if p.variable == Variable.TIME else p for p in rule.premises)
        return replace(rule, premises=tuple(premises))

    # Timed controls that are past all act at once, so they must come in the order of their times.
    order = sorted(network.controls, key=lambda control: control.value if control.trigger == Trigger.TIME else np.inf)
    first, links = snapshots.boundary.status[0], network.links
    status = np.where((first != AS_MODELLED) & (links.kind != LinkKind.CV_PIPE), first, links.status)
    status = np.where((links.kind == LinkKind.PUMP) & (links.setting == 0), links.status, status)
    status = np.where((links.kind <= LinkKind.PUMP) & (status == Status.ACTIVE), Status.OPEN, status)
    return replace(
        network,
        times=times,
        controls=tuple(map(moved, order if late else network.controls)),
        rules=tuple(map(moved_rule, network.rules)),
        links=replace(links, status=status),
    )
