"""Tanks: volume against level, and filling. Each array is by source; a reservoir is a tank that never moves."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydraulics.arrays import Table, column, indices, pytree, rows
from hydraulics.constants import NO_FLOW, TRUE_FLOW
from hydraulics.curves import Polylines, Segments, held_at_ends, points_of, polylines
from hydraulics.parameters import Parameters
from hydraulics.shapes import ByLane, BySource
from networks.model import Network, NodeKind


@pytree
class Tanks:
    is_tank: Table
    overflows: Table
    least: BySource
    most: BySource
    volume: Segments  # of a level
    level: Segments  # of a volume

    def is_moving(self, inflow: BySource) -> BySource:
        return self.is_tank & (jnp.abs(inflow) > NO_FLOW)

    def filled(self, volume: BySource, inflow: BySource, seconds: ByLane) -> BySource:
        """A tank that comes within a second of full is full, as in EPANET."""
        new = volume + inflow * seconds
        new = jnp.where(new + inflow >= self.most, self.most, jnp.where(new - inflow <= self.least, self.least, new))
        return jnp.where(self.is_moving(inflow) & (seconds > 0), new, volume)

    def is_full(self, volume: BySource) -> BySource:
        return self.is_tank & ~self.overflows & (volume >= self.most * (1 - 1e-14))

    def is_empty(self, volume: BySource) -> BySource:
        return self.is_tank & (volume <= self.least * (1 + 1e-14))


@pytree
class Sources:
    is_tank: Table
    overflows: Table
    has_curve: Table
    rank: Table  # its place among the reservoirs, or among the tanks
    of_tank: Table  # by tank
    curves: Polylines | None

    def of_tanks(self, values: Array, otherwise: Array | float = 0.0) -> BySource:
        """From an array by tank."""
        return jnp.where(self.is_tank, rows(values, self.rank), otherwise)

    def of_reservoirs(self, values: Array, otherwise: BySource) -> BySource:
        return jnp.where(self.is_tank, otherwise, rows(values, self.rank))

    def tanks(self, p: Parameters) -> Tanks:
        area = self.of_tanks(np.pi / 4 / TRUE_FLOW * p.tank_diameter**2, 1.0)[None]
        zeros = jnp.zeros_like(area)
        volume, level = Segments(zeros, zeros, area), Segments(zeros, zeros, 1 / area)
        if self.curves is not None:
            x, y = p.curve_x, p.curve_y / TRUE_FLOW
            volume, level = self._or_curve(volume, x, y), self._or_curve(level, y, x)
        least, most = (volume(self.of_tanks(limit)) for limit in (p.tank_min_level, p.tank_max_level))
        return Tanks(self.is_tank, self.overflows, least, most, volume, level)

    def _or_curve(self, cylinder: Segments, x: Array, y: Array) -> Segments:
        assert self.curves is not None
        lines = self.curves.segments(x, y)
        return Segments(lines.begins, lines.intercept, jnp.where(self.has_curve, lines.gradient, cylinder.gradient))


def source_table(network: Network) -> Sources:
    tanks, is_tank = network.tanks, network.nodes.kind[network.junction_count :] == NodeKind.TANK
    of_tank, overflows, curve = tanks.node - network.junction_count, np.zeros_like(is_tank), np.full(len(is_tank), -1)
    overflows[of_tank], curve[of_tank] = tanks.overflows, tanks.curve
    curves = [held_at_ends(points_of(network, at)) if at >= 0 else None for at in curve]
    return Sources(
        is_tank=column(is_tank, bool),
        overflows=column(overflows, bool),
        has_curve=column(curve >= 0, bool),
        rank=indices(np.maximum(np.where(is_tank, is_tank.cumsum(), (~is_tank).cumsum()) - 1, 0)),
        of_tank=indices(of_tank),
        curves=polylines(curves) if any(curves) else None,
    )
