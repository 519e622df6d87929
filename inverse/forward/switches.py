"""Infer what no column states: whether a pump or valve was open, and whether a tank had shut at its limit."""

from collections.abc import Iterator

import jax
import numpy as np

from hydraulics.parameters import Parameters
from inverse.forward.boundary import AS_MODELLED, LEVEL_MARGIN, has_through_flow, near_limits, running_status
from inverse.forward.sensors import LEAST_FLOW
from inverse.forward.snapshots import Snapshots, Solved
from networks.actions import switched_links
from networks.controls import Status
from networks.gaps import column_medians
from networks.model import Bools, Floats, Ints

FEWEST_ROWS = 8  # from which to tell what is usual
DEMAND_SWING = 0.1  # one standard deviation of all demand at one reading
MARGIN = 2.0  # by which a change must lower a row's misfit


def infer_switches(
    snapshots: Snapshots, parameters: Parameters, offsets: Floats | float = 0.0, solved: Solved | None = None
) -> Snapshots:
    """Give each row the states that fit it best. A level control has memory, so the levels alone cannot tell.

    `offsets` are the sensors' known errors, and `solved` saves a solve. With no change, the same snapshots come back.
    """
    best = _with_through_flow(snapshots, parameters, solved)
    switches, solved = list(_switches(best)), solved if best is snapshots else None
    for turn in range(3 if switches else 0):
        before, solved = best, solved or best.solve(parameters)
        # A leak or a wrong pipe can make a wrong state fit better, so later turns allow for what all rows share.
        centre, scale = _usual_misfit(best, solved) if turn else (offsets, _tolerances(best))
        for switch in switches:
            rows, columns = _thrown(best, solved, *switch)
            trial = best.changed(**columns).rows(rows)
            tried, target = trial.solve(parameters, solved.rows(rows).state), (best.measured - centre)[rows]
            is_better = _misfit(target, tried.values, scale) < _misfit(target, solved.values[rows], scale) - MARGIN
            if is_better.any():
                doubtful = np.flatnonzero(rows)[is_better]
                sides = (trial.rows(is_better), tried.rows(is_better)), (best.rows(doubtful), solved.rows(doubtful))
                new, old = (_least_misfit(*side, parameters, target[is_better], scale) for side in sides)
                is_better[is_better] = new < old - MARGIN
            if len(better := np.flatnonzero(rows)[is_better]):
                now = best.boundary._asdict()
                best = best.changed(**{name: _with(now[name], better, new[better]) for name, new in columns.items()})
                solved = _spliced(solved, better, tried.rows(is_better))
        if turn and best is before:
            break
    is_same = all(np.array_equal(a, b) for a, b in zip(best.boundary, snapshots.boundary, strict=True))
    return snapshots if is_same else best


def _with_through_flow(snapshots: Snapshots, parameters: Parameters, solved: Solved | None) -> Snapshots:
    """A tank cannot rest full while water runs out of it, nor empty while water runs in. So it has opened again."""
    tanks, level = snapshots.network.tanks, snapshots.boundary.tank_level
    inward = ((level <= tanks.min_level) * 1 - (level >= tanks.max_level)) * has_through_flow(snapshots.network)
    if not inward.any():
        return snapshots
    is_leaving = inward * (solved or snapshots.solve(parameters)).state.demand[:, tanks.node] > LEAST_FLOW
    return snapshots.changed(tank_level=level + LEVEL_MARGIN * inward * is_leaving) if is_leaving.any() else snapshots


def _with(column: np.ndarray, rows: Ints, values: np.ndarray) -> np.ndarray:
    column = column.copy()
    column[rows] = values
    return column


def _spliced(solved: Solved, rows: Ints, others: Solved) -> Solved:
    return jax.tree.map(lambda column, values: _with(column, rows, values), solved, others)


def _switches(snapshots: Snapshots) -> Iterator[tuple[bool, int, Bools]]:
    """Whether it is a tank, its index, and the rows at which its state is in doubt."""
    for link in switched_links(snapshots.network):
        if (rows := ~snapshots.status_known[:, link]).any():
            yield False, link, rows
    tanks, level = snapshots.network.tanks, snapshots.boundary.tank_level
    is_near = near_limits(snapshots.network, level) & (level > tanks.min_level) & (level < tanks.max_level)
    for tank in np.flatnonzero(is_near.any(0)):
        yield True, int(tank), is_near[:, tank]


def _thrown(snapshots: Snapshots, solved: Solved, is_tank: bool, index: int, rows: Bools) -> tuple[Bools, dict]:
    """The boundary's columns with one switch the other way."""
    if is_tank:
        tanks, level = snapshots.network.tanks, snapshots.boundary.tank_level.copy()
        low, high = tanks.min_level[index], tanks.max_level[index]
        limit, inward = np.where(level[:, index] > (low + high) / 2, [[high], [-LEVEL_MARGIN]], [[low], [LEVEL_MARGIN]])
        level[:, index] = np.where(level[:, index] == limit, limit + inward, limit)
        return rows, {"tank_level": level}
    status = snapshots.boundary.status.copy()
    running = running_status(snapshots.network, index)
    was_closed = (solved.state.status[:, index] == Status.CLOSED) & (status[:, index] <= Status.CLOSED)
    status[:, index] = np.where(was_closed, Status.OPEN if running == AS_MODELLED else running, Status.CLOSED)
    return rows, {"status": status}


def _tolerances(snapshots: Snapshots) -> Floats:
    """By sensor: how far an uncalibrated model usually is from it."""
    usual = np.nanmean(np.abs(np.vstack([snapshots.measured, np.zeros(len(snapshots.sensors))])), axis=0)
    scale = np.where(snapshots.reads_flow, 0.1 * usual + 1e-4, 0.3)
    return np.where(snapshots.kinds == "demand", 5 * scale, scale)


def _usual_misfit(snapshots: Snapshots, solved: Solved) -> tuple[Floats, Floats]:
    """Each sensor's median residual in the row's period [row, sensor], and its scatter about that."""
    residuals = snapshots.measured - solved.values
    centre = np.zeros(residuals.shape)
    for period in (snapshots.in_baseline, ~snapshots.in_baseline):
        if period.sum() >= FEWEST_ROWS:
            centre[period] = column_medians(residuals[period])
    scatter = 2 * column_medians(np.abs(residuals - centre))
    return centre, np.hypot(scatter, _tolerances(snapshots) / 5)


def _least_misfit(
    snapshots: Snapshots, solved: Solved, parameters: Parameters, target: Floats, scale: Floats
) -> Floats:
    """With each row's demand as suits it best. A swing in it moves all sensors at once, as a switch does."""
    busier = snapshots.changed(demand_factor=snapshots.boundary.demand_factor * (1 + DEMAND_SWING))
    swing = np.nan_to_num(busier.solve(parameters, solved.state).values - solved.values)
    misfits = [_misfit(target, solved.values + z * swing, scale) + z**2 / 2 for z in np.linspace(-3, 3, 25)]
    return np.min(misfits, axis=0)


def _misfit(measured: Floats, modelled: Floats, scale: Floats) -> Floats:
    """By row, with heavy tails. A row that was not solved fits worst."""
    misfit = 2 * np.nansum(np.log1p(((measured - modelled) / scale) ** 2 / 3), axis=1)
    return np.where(np.isnan(modelled).any(1), np.inf, misfit)
