"""What the readings fix at each moment: tank levels, link states and settings, metered demands and reservoir heads."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import NamedTuple

import jax
import numpy as np

from hydraulics.model import Model
from inverse.forward.sensors import HEIGHT_KINDS, IDLE_SHARE, LEAST_FLOW, as_head, bridged, datum, is_hydrant, is_level
from networks.actions import enabled_actions, is_past_trigger, may_open, status_after, switched_links
from networks.controls import Status
from networks.demand import pattern_values
from networks.gaps import last_known
from networks.graph import components
from networks.model import Bools, Floats, Ints, LinkKind, Network, NodeKind
from networks.readings.table import Readings, columns_of
from networks.schedules import schedules
from networks.units import DAY, HOUR, WEEK

AS_MODELLED = -1  # a status that the readings leave to the model
NEAR_LIMIT = 0.08  # m, about three times the noise of a level
DEAD_DROP = 20.0  # metres, by which no reservoir falls below both the model and its own usual head
LEVEL_MARGIN = 1e-3  # m. It keeps a noisy level off the limit at which the tank would shut


class Boundary(NamedTuple):
    """Each array has a leading axis over rows."""

    time: Floats
    status: Ints  # by link: a Status, or AS_MODELLED
    tank_level: Floats
    reservoir_rise: Floats  # added to the parameters' reservoir_head
    demand_factor: Floats  # by junction; multiplies the parameters'
    extra_demand: Floats  # by junction; added to the parameters'
    setting: Floats  # by link: a valve's setting or a pump's speed, in place of the parameters'; or NaN

    @property
    def added_outflows(self) -> Bools:
        """[row, junction]: where a column adds to the customers' demand, as an open hydrant's does."""
        return (self.extra_demand != 0) & (self.demand_factor != 0)

    def rows(self, chosen: Ints | Bools | slice) -> "Boundary":
        return Boundary._make(column[chosen] for column in self)


@dataclass(frozen=True, eq=False)
class Conditions:
    """A boundary, and how much of it was measured."""

    boundary: Boundary
    level_known: Bools  # [row, tank]
    status_known: Bools  # [row, link]
    setting_known: Bools  # [row, link]
    assumptions: tuple[str, ...]


def read_conditions(model: Model, readings: Readings, rows: Ints) -> Conditions:
    """The boundary at some rows of the readings. All rows serve to bridge gaps."""
    network, times = model.network, readings.times[rows]
    levels, level_known = _tank_levels(network, readings, times)
    status = _with_twins(network, _measured_states(network, readings, times))
    status_known = status != AS_MODELLED
    guessed = np.full_like(status, AS_MODELLED)
    unlogged = np.asarray(np.isnan(levels).all(0))
    notes = []
    if unlogged.any():
        simulated, guessed = _simulate(model, times, unlogged)
        levels[:, unlogged] = simulated[:, unlogged]
        names = ", ".join(network.node_ids[node] for node in network.tanks.node[unlogged])
        notes.append(f"Tanks with no logger follow the model's own simulation: {names}.")
    guessed = np.where(guessed == AS_MODELLED, _remembered_states(network, levels), guessed)
    setting, setting_known, status = _settings(network, readings, times, levels, status, guessed)
    status_known |= setting_known
    levels = _within_limits(network, levels)
    factor, extra, demand_notes = _metered_demands(network, readings, times)
    is_fed = _fed(network, np.where(status_known, status, AS_MODELLED))
    rise = _reservoir_rises(network, readings, times)
    boundary = Boundary(times, status, levels, rise, factor * is_fed, extra * is_fed, setting)
    return Conditions(boundary, level_known, status_known, setting_known, (*notes, *demand_notes))


def running_status(network: Network, link: int) -> int:
    """The status of a link that is known not to be closed."""
    if network.links.kind[link] == LinkKind.CV_PIPE:
        return AS_MODELLED
    return Status.ACTIVE if network.links.status[link] == Status.ACTIVE else Status.OPEN


def near_limits(network: Network, levels: Floats) -> Bools:
    """Where a noisy level cannot tell whether its tank had shut."""
    return (levels < network.tanks.min_level + NEAR_LIMIT) | (levels > network.tanks.max_level - NEAR_LIMIT)


def has_through_flow(network: Network) -> Bools:
    """By tank: whether water can run through it. It may then shut and open again and again, and seem to rest."""
    ends = np.r_[network.links.start, network.links.end]
    return np.bincount(ends, minlength=len(network.node_ids))[network.tanks.node] > 1


def _tank_levels(network: Network, readings: Readings, times: Floats) -> tuple[Floats, Bools]:
    tank_at = {int(node): tank for tank, node in enumerate(network.tanks.node)}
    levels, known = np.full((len(times), len(tank_at)), np.nan), np.zeros((len(times), len(tank_at)), bool)
    for sensor, column in columns_of(readings):
        if is_level(sensor, network):
            values, trusted = bridged(readings.times, column, times)
            tank = tank_at[sensor.index]
            if trusted.sum() >= known[:, tank].sum():
                levels[:, tank], known[:, tank] = values - datum(sensor, network), trusted
    return levels, known


def _within_limits(network: Network, levels: Floats) -> Floats:
    """A level that rests at a limit for some rows is put on it, so that the tank shuts. Others are kept off it."""
    low, high, is_near = network.tanks.min_level, network.tanks.max_level, near_limits(network, levels)
    around = np.arange(len(levels))[:, None] + np.arange(-2, 3)
    usual = np.median(levels[around.clip(0, len(levels) - 1)], axis=1)
    levels = np.clip(levels, low + LEVEL_MARGIN, high - LEVEL_MARGIN)
    levels = np.where(is_near & (usual > high - NEAR_LIMIT / 3), high, levels)
    return np.where(is_near & (usual < low + NEAR_LIMIT / 3), low, levels)


def _reservoir_rises(network: Network, readings: Readings, times: Floats) -> Floats:
    nodes = np.flatnonzero(network.nodes.kind == NodeKind.RESERVOIR).tolist()
    rise = np.zeros((len(times), len(nodes)))
    for sensor, column in columns_of(readings):
        if sensor.kind in HEIGHT_KINDS and sensor.index in nodes:
            nominal = network.nodes.elevation[sensor.index]
            pattern = pattern_values(network, times)[:, network.nodes.head_pattern[sensor.index]]
            logged = as_head(sensor, network, column)
            head = _reservoir_heads(readings.times, logged, times, np.median(nominal * pattern))
            usable = np.isfinite(head) & (pattern != 0)
            rise[usable, nodes.index(sensor.index)] = head[usable] / pattern[usable] - nominal
    return rise


def _reservoir_heads(logged_at: Floats, head: Floats, times: Floats, modelled: float) -> Floats:
    """A dead logger's readings are gaps. A long gap takes the other days' heads at that time, if there are any."""
    if not np.isfinite(head).any():
        return np.full(len(times), np.nan)
    is_dead = (head < min(modelled, np.nanquantile(head, 0.95)) - DEAD_DROP) | ((head == 0) & (modelled > DEAD_DROP))
    sound = np.where(is_dead, np.nan, head)
    heads, trusted = bridged(logged_at, sound, times)
    for row in np.flatnonzero(~trusted):
        alike = sound[np.abs((logged_at - times[row] + DAY / 2) % DAY - DAY / 2) <= HOUR / 2]
        heads[row] = np.nanmedian(alike) if np.isfinite(alike).any() else heads[row]
    return heads


def _measured_states(network: Network, readings: Readings, times: Floats) -> Ints:
    """From the flow meters of pumps and other switched links, and then from status columns, which win."""
    status: np.ndarray = np.full((len(times), len(network.link_ids)), AS_MODELLED, np.int32)
    switched = set(switched_links(network))
    for sensor, column in sorted(columns_of(readings), key=lambda pair: pair[0].kind == "status"):
        is_pump = sensor.kind == "flow" and network.links.kind[sensor.index] == LinkKind.PUMP
        if sensor.kind == "status" or (sensor.kind == "flow" and sensor.index in switched):
            values, trusted = bridged(readings.times, column, times, nearest=True)
            least = 0.5 if sensor.kind == "status" else _least_flow(network, sensor.index, values)
            running = np.abs(values) > least
            if sensor.kind == "flow" and not is_pump:
                trusted &= running  # an open valve may carry nothing, so no flow proves nothing
            states = np.where(running, running_status(network, sensor.index), Status.CLOSED)
            status[trusted, sensor.index] = states[trusted]
    return status


def _settings(
    network: Network, readings: Readings, times: Floats, levels: Floats, measured: Ints, guessed: Ints
) -> tuple[Floats, Bools, Ints]:
    """[row, link]: the settings, whether a column gave each, and the statuses that go with them."""
    status = np.where(measured == AS_MODELLED, guessed, measured)
    setting, known = np.full(status.shape, np.nan), np.zeros(status.shape, bool)
    for link, schedule in schedules(network, times, levels).items():
        runs = measured[:, link] > Status.CLOSED
        if schedule is None:  # only the solver can tell what its controls set
            status[runs & (network.links.kind[link] != LinkKind.PUMP), link] = AS_MODELLED
            continue
        follows = (status[:, link] == AS_MODELLED) | (runs & (schedule.status != Status.CLOSED))
        setting[:, link], status[follows, link] = schedule.setting, schedule.status[follows]
    for sensor, column in columns_of(readings):
        if sensor.kind == "setting":
            values, trusted = bridged(readings.times, column, times, nearest=True)
            link, is_pump = sensor.index, network.links.kind[sensor.index] == LinkKind.PUMP
            trusted &= measured[:, link] != Status.CLOSED
            states = np.where(values > 0, Status.OPEN, Status.CLOSED) if is_pump else np.full(len(times), Status.ACTIVE)
            setting[trusted, link], status[trusted, link], known[:, link] = values[trusted], states[trusted], trusted
    return setting, known, status


def _with_twins(network: Network, status: Ints) -> Ints:
    """Links that the same controls switch, such as a pump and its bypass, tell each other's state."""
    ruled = {action.link for action in enabled_actions(network, of_controls=False)}
    after: dict[int, dict[tuple, int]] = {}  # by link and by cause
    for control in network.controls:
        if control.enabled and control.action.link not in ruled:
            cause = control.trigger, control.node, control.value
            after.setdefault(control.action.link, {})[cause] = status_after(network, control.action)
    twins: dict[frozenset, list[int]] = {}
    for link, states in after.items():
        if len(states) == 2 and list(states.values()).count(Status.CLOSED) == 1:
            twins.setdefault(frozenset(states), []).append(link)
    for link, other in (pair for links in twins.values() for pair in permutations(links, 2)):
        is_told = (status[:, link] != AS_MODELLED) & (status[:, other] == AS_MODELLED)
        for cause, state in after[link].items():
            came_last = (status[:, link] == Status.CLOSED) == (state == Status.CLOSED)
            status[is_told & came_last, other] = after[other][cause]
    return status


def _fed(network: Network, status: Ints) -> Bools:
    """[row, junction]. Nobody draws water in a section that a step test has shut off."""
    usual, junctions = may_open(network), network.junction_count
    is_open = np.where(status == AS_MODELLED, usual, status != Status.CLOSED)
    _, first, mode = np.unique(is_open[:, (is_open != usual).any(0)], True, True, axis=0)
    parts = (components(network, row) for row in is_open[first])
    return np.array([np.isin(part[:junctions], part[junctions:]) for part in parts])[mode.ravel()]


def _least_flow(network: Network, link: int, flows: Floats) -> float:
    """As `least_open_flow`, for a meter whose readings are all at hand."""
    usual = np.quantile(np.abs(np.nan_to_num(flows)), 0.9)
    if network.links.kind[link] == LinkKind.PUMP and network.links.curve[link] >= 0:
        usual = max(usual, network.curves[network.links.curve[link]].x.mean() / 2)
    return max(IDLE_SHARE * usual, LEAST_FLOW)


def _remembered_states(network: Network, levels: Floats) -> Ints:
    """Between its two trigger levels, a link stays as the last control left it."""
    status: np.ndarray = np.full((len(levels), len(network.link_ids)), AS_MODELLED, np.int32)
    tank_at = {int(node): tank for tank, node in enumerate(network.tanks.node)}
    controls = [control for control in network.controls if control.enabled]
    others = {control.action.link for control in controls if control.node not in tank_at}
    for link in {control.action.link for control in controls} - others:
        fired = np.full(len(levels), AS_MODELLED)
        for control in (control for control in controls if control.action.link == link):
            fired[is_past_trigger(control, levels[:, tank_at[control.node]])] = status_after(network, control.action)
        status[:, link] = np.where(fired == AS_MODELLED, fired[last_known(fired != AS_MODELLED)], AS_MODELLED)
    return status


def _simulate(model: Model, times: Floats, unlogged: Bools) -> tuple[Floats, Ints]:
    """Every tank's level in the model's own run, and the states of the links that follow the unlogged ones."""
    network = model.network
    clock = np.where(times < 2 * WEEK, times, WEEK + times % WEEK)  # by then the run has settled into its week
    step = min(network.times.hydraulic_step, 900)
    duration = int(DAY * (clock.max() // DAY + 1))
    span = replace(network.times, duration=duration, hydraulic_step=step, report_step=step, report_start=0)
    run = Model(replace(network, times=span))
    series = jax.device_get(run.simulate(model.parameters))
    nodes = network.tanks.node
    heights = series.head[:, nodes] - network.nodes.elevation[nodes]
    levels = np.column_stack([np.interp(clock, series.time, height) for height in heights.T])
    links = [control.action.link for control in network.controls if control.node in nodes[unlogged]]
    links += [action.link for rule in network.rules for action in (*rule.then, *rule.otherwise)]
    status: np.ndarray = np.full((len(times), len(network.link_ids)), AS_MODELLED, np.int32)
    status[:, links] = series.status[:, links][np.searchsorted(series.time, clock, "right") - 1]
    return levels, status


def _metered_demands(network: Network, readings: Readings, times: Floats) -> tuple[Floats, Floats, list[str]]:
    """A customer's meter replaces its junction's demand. A column that is mostly zero is a hydrant, and adds to it."""
    shape = len(times), network.junction_count
    factor, extra, notes = np.ones(shape), np.zeros(shape), []
    for sensor, column in columns_of(readings):
        if sensor.kind != "demand" or sensor.index >= network.junction_count:
            continue
        values, trusted = bridged(readings.times, column, times, nearest=True)
        extra[trusted, sensor.index] = values[trusted]
        if not network.demands.base[network.demands.junction == sensor.index].any():
            continue
        if is_hydrant(column):
            notes.append(f"{sensor.name} is mostly zero, so it is a hydrant: it adds to the model's demand there.")
        else:
            factor[trusted, sensor.index] = 0.0
            notes.append(f"{sensor.name} is a customer's meter: it replaces the model's demand there.")
    return factor, extra, notes
