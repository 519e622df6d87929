"""What the loggers at a valve, and the meters of a zone, say outright about the model's inputs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hydraulics.state import State
from inverse.forward.inputs import Inputs
from inverse.forward.sensors import LOGGER_KINDS, as_head
from inverse.forward.snapshots import Snapshots
from networks.controls import Status
from networks.gaps import column_medians
from networks.graph import pressure_valves
from networks.model import Bools, Floats, LinkKind
from networks.text import some
from networks.units import DAY, HOUR

GRAVITY = 9.81  # m/s²
SHUT_LOSS, LEAST_SPEED = 1e7, 0.04  # a loss coefficient; and m/s, below which a meter shows only its own noise
FITS = 0.15  # metres by which a logger may swing about a setting that is right; its zero may be off by five times that
MOST_SCALED = 10.0  # times the model's demand, at one reading; beyond that it is the meter that is wrong


def with_logged_throttles(snapshots: Snapshots) -> Snapshots:
    """A throttle valve with a meter, and a logger on each side, gives its own loss: K = 2 g Δh / (v |v|)."""
    links, boundary, heads = snapshots.network.links, snapshots.boundary, logged_heads(snapshots)
    setting, status, known, logged = boundary.setting.copy(), boundary.status.copy(), snapshots.status_known.copy(), []
    for sensor, flow in zip(snapshots.sensors, snapshots.measured.T, strict=True):
        link = sensor.index
        is_on_throttle = sensor.kind == "flow" and links.kind[link] == LinkKind.TCV
        if not is_on_throttle or {links.start[link], links.end[link]} - set(heads):
            continue
        speed, drop = flow / (np.pi * links.diameter[link] ** 2 / 4), heads[links.start[link]] - heads[links.end[link]]
        rows = np.isfinite(speed + drop) & ~snapshots.setting_known[:, link]
        loss = 2 * GRAVITY * drop * np.sign(speed) / np.maximum(speed**2, LEAST_SPEED**2)
        setting[rows, link] = np.where(np.abs(speed) < LEAST_SPEED, SHUT_LOSS, loss.clip(1, SHUT_LOSS))[rows]
        status[rows, link], known[rows, link] = Status.ACTIVE, True
        logged += [link] * bool(rows.any())
    if not logged:
        return snapshots
    note = f"The meter and the loggers on each side give the loss through {some([links.ids[link] for link in logged])}."
    driven = snapshots.changed(setting=setting, status=status).assuming(note)
    return replace(driven, status_known=known, logged_valves=(*snapshots.logged_valves, *logged))


def logged_regulators(snapshots: Snapshots) -> tuple[Snapshots, Floats]:
    """The logger at a PRV's outlet or a PSV's inlet is its setting, wherever the model's own does not fit it.

    Returns the snapshots with those valves marked, and the rise [row, held head] over the model's setting.
    """
    network, heads, valves = snapshots.network, logged_heads(snapshots), pressure_valves(snapshots.network)
    links, settings = network.links, Inputs(snapshots, snapshots.model.parameters).settings
    rise, logged = np.zeros((len(snapshots), len(valves) + snapshots.boundary.reservoir_rise.shape[1])), []
    for at, link in enumerate(valves.tolist()):
        node = {LinkKind.PRV: links.end[link], LinkKind.PSV: links.start[link]}.get(links.kind[link])
        if node not in heads:
            continue
        off = heads[node] - network.nodes.elevation[node] - settings[:, link]
        off[snapshots.setting_known[:, link] | (snapshots.boundary.status[:, link] == Status.CLOSED)] = np.nan
        if not np.isfinite(off).any():
            continue
        if np.ptp(np.nanquantile(off, [0.05, 0.95])) > 2 * FITS or abs(np.nanmedian(off)) > 5 * FITS:
            rise[:, at] = filled_by_hour(off[:, None], snapshots.times)[:, 0]
            logged.append(link)
    if not logged:
        return snapshots, rise
    note = f"The logger at {some([links.ids[link] for link in logged])} gives its setting: the model's does not fit it."
    return replace(snapshots.assuming(note), logged_valves=(*snapshots.logged_valves, *logged)), rise


def metered_demands(inputs: Inputs, by_pressure: Floats) -> Floats:
    """[row, zone]: the logarithm of the factor on demand that balances the meters; NaN where they do not tell."""
    (demands, others), snapshots = inputs.zone_flows(), inputs.snapshots
    left = np.where(snapshots.is_driven, snapshots.drawn - others - by_pressure, np.nan)
    ratio = np.divide(left, demands, out=np.full(left.shape, np.nan), where=demands > 0)
    return np.log(ratio.clip(1 / MOST_SCALED, MOST_SCALED))


def outflows_by_pressure(inputs: Inputs, state: State) -> Floats:
    """[row, zone]: what a solve of these inputs drew beyond what it was given, as through emitters."""
    members = inputs.snapshots.zones.members
    drawn = state.demand[:, : members.shape[0]] @ members + crossing(inputs.snapshots, state)
    return (drawn - sum(inputs.zone_flows())) * state.converged[:, None]


def crossing(snapshots: Snapshots, state: State) -> Floats:
    """[row, zone]: what leaves it through links that the model has shut, and that no meter reads."""
    links, zones = snapshots.network.links, snapshots.zones
    metered = [sensor.index for sensor in snapshots.sensors if sensor.kind == "flow"]
    shut = np.setdiff1d(np.flatnonzero(links.status == Status.CLOSED), metered)
    ends = sparse.eye_array(len(snapshots.network.node_ids), len(zones.of_junction), format="csr") @ zones.members
    leaving = (ends[links.start[shut]] - ends[links.end[shut]]).toarray() * zones.is_metered
    return (np.asarray(state.flow)[:, shut] * (np.asarray(state.status)[:, shut] != Status.CLOSED)) @ leaving


def least_inflows(snapshots: Snapshots, rows: Bools) -> Floats:
    """By zone: about its minimum night flow, which no steady leak can exceed. Infinite if it is not metered."""
    drawn = np.where(snapshots.is_driven, snapshots.drawn[rows], np.nan)
    return np.array([np.nanquantile(own, 0.1) if np.isfinite(own).any() else np.inf for own in drawn.T]).clip(min=0)


def logged_heads(snapshots: Snapshots) -> dict[int, Floats]:
    """By node, for each row."""
    columns = zip(snapshots.sensors, snapshots.measured.T, strict=True)
    return {s.index: as_head(s, snapshots.network, values) for s, values in columns if s.kind in LOGGER_KINDS}


def filled_by_hour(table: Floats, times: Floats) -> Floats:
    """A gap takes its column's median at that hour of the day; or else at any hour; or else zero."""
    hours, filled = times % DAY // HOUR, table.copy()
    for rows in (hours == hour for hour in np.unique(hours)):
        usual = np.where(np.isfinite(table[rows]).any(0), column_medians(table[rows]), column_medians(table))
        filled[rows] = np.where(np.isnan(table[rows]), usual, table[rows])
    return filled
