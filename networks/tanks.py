"""How much water tanks hold."""

import numpy as np

from networks.model import Floats, Network

_NUDGE = 5e-4  # metres: short beside a segment of a volume curve, and long beside rounding


def tank_volume(network: Network, tank: int, level: Floats) -> Floats:
    """Up to a constant."""
    if network.tanks.curve[tank] >= 0:
        curve = network.curves[network.tanks.curve[tank]]
        return np.interp(level, curve.x, curve.y)
    return np.pi / 4 * network.tanks.diameter[tank] ** 2 * level


def tank_areas(network: Network, levels: Floats) -> Floats:
    """Of the water's surface, at levels [row, tank]."""
    areas = np.zeros(levels.shape)
    for tank, level in enumerate(levels.T):
        areas[:, tank] = tank_volume(network, tank, level + _NUDGE) - tank_volume(network, tank, level - _NUDGE)
    return areas / (2 * _NUDGE)
