"""Why a run failed or came out absurd. A cause is named only where the run shows it."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from hydraulics.constants import VELOCITY_HEAD
from hydraulics.model import ConvergenceWarning, Model
from hydraulics.pipes import friction, pipe_loss
from networks.faults import model_faults, without_source, wrong_sizes
from networks.graph import components, is_pipe
from networks.model import Bools, Floats, Ints, LinkKind, Network
from networks.tanks import tank_volume
from networks.text import clock, counted, printable, some

Run = Mapping[str, NDArray[Any]]  # the fields of a State, over time
_ROUNDING = 1e-3  # m: a solve agrees with EPANET to this, so less is no fault
_ABSURD_LOSS = 100.0  # m in one link, which is more than the pressure of most networks
_LEAST_INFLOW = 0.01  # of the demand: less, drawn in by emitters, hardly moves a head
_LEAST_IMBALANCE = 1e-6  # m³/s, which no meter would show


def run(model: Model) -> Run:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the diagnosis names the steps
        series = model.simulate()
    names = "head", "pressure", "demand", "flow", "status", "cut_off", "converged"
    return {name: np.asarray(getattr(series, name)) for name in names} | {"time": np.asarray(series.time, np.int64)}


def diagnose(network: Network, series: Run) -> list[str]:
    """The causes, and then what came of them."""
    return [
        *causes(network, series),
        *_failures(network, series),
        *_cut_off(network, series),
        *_starved(network, series),
    ]


def causes(network: Network, series: Run) -> list[str]:
    return [*model_faults(network), *_dry_pumps(network, series), *_emitter_inflow(network, series)]


def may_show_causes(network: Network) -> bool:
    """Whether a run is worth its time: an emitter may draw water in, or a pump has only tanks to draw from."""
    pumps = _pumps(network)
    has_dry_pump = any(len(_suction_tanks(network, pump, np.ones(len(network.link_ids), bool))) for pump in pumps)
    return has_dry_pump or (network.options.emitter_backflow and bool(network.nodes.emitter.any()))


def supplied_pressure(network: Network, series: Run) -> Floats:
    """At the junctions, with NaN where it means nothing."""
    pressure, unsound = series["pressure"], series["cut_off"] | ~series["converged"][:, None]
    return (np.where(unsound, np.nan, pressure) if unsound.any() else pressure)[:, : network.junction_count]


def _amount(network: Network, quantity: str, value: float) -> str:
    label, size = network.units.of(quantity)
    return f"{float(f'{value / size:.3g}'):,.12g} {label}"


def _pumps(network: Network) -> Ints:
    return np.flatnonzero(network.links.kind == LinkKind.PUMP) if len(network.tanks.node) else np.empty(0, np.int64)


def _suction_tanks(network: Network, pump: int, is_open: Bools) -> Ints:
    """The tank at its inlet; or those that feed its inlet, if nothing else does."""
    links, tanks = network.links, network.tanks.node
    if links.start[pump] in tanks:
        return np.flatnonzero(tanks == links.start[pump])
    is_pump = links.kind == LinkKind.PUMP
    labels = components(network, is_open & ~is_pump)
    is_near = labels == labels[links.start[pump]]
    is_fed = is_near[network.junction_count :].sum() > is_near[tanks].sum() or is_near[links.end[is_pump]].any()
    return np.flatnonzero(is_near[tanks] & ~is_fed)


def _is_empty(network: Network, series: Run) -> Bools:
    """[time, tank]. One with no diameter is a reservoir."""
    tanks = network.tanks
    level = series["head"][:, tanks.node] - network.nodes.elevation[tanks.node]
    return (level <= tanks.min_level + _ROUNDING) & ((tanks.diameter > 0) | (tanks.curve >= 0))


def _dry(network: Network, series: Run) -> Iterator[tuple[int, Ints, int]]:
    """Each pump that runs until its tanks are empty, those tanks, and the first row at which they are."""
    is_empty = _is_empty(network, series)
    for pump in _pumps(network) if is_empty.any() else ():
        runs = series["status"][:, pump] > 0
        was_running = np.r_[network.links.status[pump] > 0, runs[:-1]] | runs
        tanks = _suction_tanks(network, pump, series["status"].max(axis=0) > 0)
        if len(tanks) and (rows := is_empty[:, tanks].all(axis=1) & was_running).any():
            yield pump, tanks, int(rows.argmax())


def _since(network: Network, series: Run, tank: int, row: int) -> str:
    """When a tank that is empty at this row became so. A level falls evenly within one hydraulic step."""
    times, node = series["time"], network.tanks.node[tank]
    row -= int(np.r_[_is_empty(network, series)[row::-1, tank], False].argmin()) - 1
    if row and times[row] - times[row - 1] <= network.times.hydraulic_step and series["demand"][row - 1, node] < 0:
        levels = [network.tanks.min_level[tank], series["head"][row - 1, node] - network.nodes.elevation[node]]
        seconds = np.ptp(tank_volume(network, tank, np.array(levels))) / -series["demand"][row - 1, node]
        is_steady = (series["status"][row - 1] == series["status"][row]).all() or not (
            network.controls or network.rules
        )
        if is_steady and seconds <= times[row] - times[row - 1] + 1:
            return f"from {clock(round((times[row - 1] + seconds) / 60) * 60)}"
    return f"by {clock(times[row])}" if times[row] else "from the start"


def _emptied(network: Network, series: Run, tanks: Ints, row: int) -> str:
    names = some(network.node_ids[node] for node in network.tanks.node[tanks])
    if len(tanks) > 1:
        time = series["time"][row]
        return f"tanks {names}, which are empty {f'by {clock(time)}' if time else 'from the start'}"
    return f"tank {names}, which is empty {_since(network, series, tanks[0], row)}"


def _dry_pumps(network: Network, series: Run) -> Iterator[str]:
    for pump, tanks, row in _dry(network, series):
        yield (
            f"Pump {printable(network.link_ids[pump])} draws from {_emptied(network, series, tanks, row)}. "
            "Give the tank more inflow, stop the pump by a control, or make the tank a reservoir."
        )


def _emitter_inflow(network: Network, series: Run) -> Iterator[str]:
    options, count = network.options, network.junction_count
    if not options.emitter_backflow or not network.nodes.emitter.any():
        return
    pressure = supplied_pressure(network, series)
    inflow = network.nodes.emitter[:count] * np.where(pressure < -_ROUNDING, -pressure, 0) ** options.emitter_exponent
    drawn = np.maximum(series["demand"][:, :count] + inflow, 0).sum(axis=1)
    shares = inflow.sum(axis=1) / np.maximum(drawn, _LEAST_IMBALANCE)
    if shares[row := shares.argmax()] < _LEAST_INFLOW:
        return
    nodes = np.argsort(-inflow[row])[: np.count_nonzero(inflow[row])]
    names, lowest = some(network.node_ids[at] for at in nodes), _amount(network, "pressure", pressure[row, nodes].min())
    who = (
        f"emitter at {names}, at {lowest}, draws" if len(nodes) == 1 else f"emitters at {names}, down to {lowest}, draw"
    )
    share = f"{shares[row]:.0%} of the demand" if shares[row] <= 1 else "more than the whole demand"
    yield (
        f"The {who} water in: {share} at {clock(series['time'][row])}. "
        'Add "Backflow Allowed NO" to [OPTIONS], or correct the elevation.'
    )


def _failures(network: Network, series: Run) -> Iterator[str]:
    failed = np.flatnonzero(~series["converged"])
    if not len(failed):
        return
    times = some(map(clock, series["time"][failed]), 10)
    yield f"The solver did not converge at {times}, so the values then are not to be trusted."
    is_explained: Bools = np.full(len(series["time"]), bool(model_faults(network)))
    for _, tanks, _ in _dry(network, series):
        is_empty = np.asarray(_is_empty(network, series)[:, tanks].all(axis=1))
        is_explained |= is_empty | np.r_[False, is_empty[:-1]]
    if len(unexplained := failed[~is_explained[failed]]):
        row = unexplained[0]
        yield f"The cause at {clock(series['time'][row])} is not known. {_imbalances(network, series, row)}"


def _imbalances(network: Network, series: Run, row: int) -> str:
    """Of continuity at the junctions, and of head loss in the open pipes."""
    links, count = network.links, len(network.node_ids)
    flow, head = series["flow"][row], series["head"][row]
    inflow = np.bincount(links.end, flow, count) - np.bincount(links.start, flow, count)
    lost = np.abs(inflow - series["demand"][row])[: network.junction_count]
    pipes = np.flatnonzero(is_pipe(network) & (series["status"][row] > 0))
    length, diameter, roughness = (jnp.asarray(each[pipes]) for each in (links.length, links.diameter, links.roughness))
    minor = VELOCITY_HEAD * jnp.asarray(links.minor_loss[pipes]) / diameter**4
    resistance = friction(network.options, length, diameter, roughness, jnp.asarray(network.options.viscosity))
    loss = pipe_loss(network.options, jnp.asarray(flow[pipes]), resistance, minor)
    misses = np.abs(head[links.start[pipes]] - head[links.end[pipes]] - np.asarray(loss[0]))

    def largest(ids: list[str], values: Floats, least: float, quantity: str) -> str:
        worst = [at for at in np.argsort(-np.nan_to_num(values, nan=np.inf))[:3] if not values[at] < least]
        sizes = (_amount(network, quantity, values[at]) if np.isfinite(values[at]) else "no number" for at in worst)
        return some(f"{ids[at]} ({size})" for at, size in zip(worst, sizes, strict=True))

    found = {
        "The largest imbalance of flow is at {}.": largest([*network.node_ids], lost, _LEAST_IMBALANCE, "flow"),
        "The largest imbalance of head is in {}.": largest(
            [network.link_ids[at] for at in pipes], misses, _ROUNDING, "head"
        ),
    }
    if any(found.values()):
        return " ".join(sentence.format(names) for sentence, names in found.items() if names)
    moved = np.flatnonzero(np.ptp(series["status"][max(row - 1, 0) : row + 2], axis=0))
    switching = f" These links change their status about then: {some(network.link_ids[at] for at in moved)}."
    return "The junctions and the pipes are in balance at that reporting time." + switching * bool(len(moved))


def _named(network: Network, mask: Bools, noun: str) -> tuple[str, int]:
    """The nodes of a [time, node] mask, and its first row."""
    ids = [network.node_ids[at] for at in np.flatnonzero(mask.any(axis=0))]
    return f"{counted(len(ids), noun)} ({some(ids)})", int(mask.any(axis=1).argmax())


def _cut_off(network: Network, series: Run) -> Iterator[str]:
    if not (mask := series["cut_off"] & ~without_source(network)).any():
        return
    (nodes, row), links = _named(network, mask, "node"), network.links
    edge = np.flatnonzero(mask[row, links.start] != mask[row, links.end])
    at_edge = np.isin(network.tanks.node, np.r_[links.start[edge], links.end[edge]])
    tanks = np.flatnonzero(at_edge & _is_empty(network, series)[row])
    yield (
        f"Closed links cut {nodes} off from every source, first at {clock(series['time'][row])}. "
        f"Their heads mean nothing. The way is shut at {some(network.link_ids[at] for at in edge)}"
        + (f", by {_emptied(network, series, tanks, row)}." if len(tanks) else ".")
    )


def _starved(network: Network, series: Run) -> Iterator[str]:
    pressure = supplied_pressure(network, series)
    if (mask := (pressure < -_ROUNDING) & (series["demand"][:, : network.junction_count] > 0)).any():
        junctions, row = _named(network, mask, "junction")
        sentence = f"The pressure is negative at {junctions} with a demand, first at {clock(series['time'][row])}."
        yield sentence if wrong_sizes(network) else sentence + _why_starved(network, series, row, mask[row])


def _why_starved(network: Network, series: Run, row: int, is_starved: Bools) -> str:
    links, head, flow = network.links, series["head"][row], series["flow"][row]
    node = int(np.where(is_starved, series["pressure"][row, : len(is_starved)], 0).argmin())
    highest = head[~series["cut_off"][row]].max()
    if network.nodes.elevation[node] > highest:
        height = _amount(network, "head", network.nodes.elevation[node] - highest)
        return f" {printable(network.node_ids[node])} lies {height} above the highest head in the network."
    is_used = (series["status"][row] > 0) & ~series["cut_off"][row, links.start] & (links.kind != LinkKind.PUMP)
    loss = np.where(is_used, np.abs(head[links.start] - head[links.end]), 0)
    if loss[at := loss.argmax()] < max(_ABSURD_LOSS, (highest - head[node]) / 2):
        return ""
    lost, carried = _amount(network, "head", loss[at]), _amount(network, "flow", abs(flow[at]))
    what = "diameter, length and roughness" if is_pipe(network)[at] else "setting and diameter"
    return f" Link {printable(network.link_ids[at])} loses {lost} of head at {carried}: check its {what}."
