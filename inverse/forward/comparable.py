"""Which readings a snapshot can speak for. It cannot while a tank may have shut, or links switch between rows."""

import numpy as np

from inverse.forward.blocks import closed_links
from inverse.forward.boundary import has_through_flow, near_limits
from inverse.forward.linear import Linearisation
from inverse.forward.sensors import LEAST_FLOW
from networks.model import Bools


def comparable(linear: Linearisation) -> Bools:
    """[row, sensor]. A tank's rise says nothing of an inflow that switched on the way to the next row."""
    usable, in_doubt = np.isfinite(linear.residuals), _may_have_shut(linear)
    if in_doubt.mean() < 0.25:
        usable[in_doubt] = False
    usable[:-1] &= ~(_switches_before_next(linear)[:, None] & (linear.snapshots.kinds == "demand"))
    return usable


def _may_have_shut(linear: Linearisation) -> Bools:
    """By row: whether a logged tank is about to reach a limit."""
    tanks, level = linear.snapshots.network.tanks, linear.snapshots.boundary.tank_level
    is_leaving = linear.solved.state.demand[:, tanks.node] * (2 * level - tanks.min_level - tanks.max_level) < 0
    is_on_limit = (level <= tanks.min_level) | (level >= tanks.max_level)
    is_resting = is_on_limit & np.r_[is_on_limit[:1], is_on_limit[:-1]]
    return (~is_leaving & ~is_resting & _logged_near_limits(linear)).any(1)


def _switches_before_next(linear: Linearisation) -> Bools:
    """By row but the last. A tank that stays at a limit while water runs through it switches all the time."""
    network, state = linear.snapshots.network, linear.solved.state
    closed, is_near = closed_links(linear.snapshots, state), _logged_near_limits(linear)
    is_moving = np.abs(state.demand[:-1, network.tanks.node]) > LEAST_FLOW
    is_cycling = is_near[1:] & is_near[:-1] & is_moving & has_through_flow(network)
    return (closed[1:] != closed[:-1]).any(1) | is_cycling.any(1)


def _logged_near_limits(linear: Linearisation) -> Bools:
    snapshots = linear.snapshots
    return near_limits(snapshots.network, snapshots.boundary.tank_level) & snapshots.level_known
