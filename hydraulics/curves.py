"""Curves of straight segments, one for each row."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydraulics.arrays import Table, column, indices, pytree, repeat, row, rows
from hydraulics.parameters import points_per_curve
from networks.model import Network


@pytree
class Segments:
    """Each is [segment, row]. The first and last segments go on for ever."""

    begins: Array
    intercept: Array
    gradient: Array

    def line_at(self, x: Array) -> tuple[Array, Array]:
        x = lax.stop_gradient(x)

        def step(i: Array, line: tuple[Array, Array]) -> tuple[Array, Array]:
            past = x > row(self.begins, i + 1)
            intercept, gradient = row(self.intercept, i + 1), row(self.gradient, i + 1)
            return jnp.where(past, intercept, line[0]), jnp.where(past, gradient, line[1])

        _, _, intercept, gradient = jnp.broadcast_arrays(x, self.begins[0], self.intercept[0], self.gradient[0])
        return repeat(len(self.begins) - 1, step, (intercept, gradient))

    def __call__(self, x: Array) -> Array:
        intercept, gradient = self.line_at(x)
        return intercept + gradient * x


class Point(NamedTuple):
    """One of the model's points, `at` its place among them all, scaled and shifted."""

    at: int
    x_scale: float = 1.0
    y_scale: float = 1.0
    x_shift: float = 0.0
    y_shift: float = 0.0


def fixed_point(x: float, y: float) -> Point:
    return Point(0, 0, 0, x, y)


def points_of(network: Network, curve: int) -> list[Point]:
    first = curve * points_per_curve(network)
    return [Point(first + at) for at in range(len(network.curves[curve].x))]


@pytree
class Polylines:
    """Where the points of each row's curve come from: [point, row]."""

    at: Table
    placing: Table  # a Point's scales and shifts, then whether a segment begins there

    def points(self, x: Array, y: Array) -> tuple[Array, Array]:
        """`x` and `y` are [curve, point], as in Parameters."""
        x, y = (rows(values.reshape(-1, 1), self.at) for values in (x, y))
        return x * self.placing[0] + self.placing[2], y * self.placing[1] + self.placing[3]

    def segments(self, x: Array, y: Array) -> Segments:
        x, y = self.points(x, y)
        run = x[1:] - x[:-1]
        gradient = (y[1:] - y[:-1]) / jnp.where(run == 0, jnp.inf, run)
        return Segments(jnp.where(self.placing[4, :-1] > 0, x[:-1], jnp.inf), y[:-1] - gradient * x[:-1], gradient)


def polylines(curves: Sequence[Sequence[Point] | None]) -> Polylines:
    """A row without a curve is y = x, and one with a single point passes through the origin."""
    table = np.zeros((6, max([len(points) for points in curves if points] + [2]), len(curves)))
    for at, given in enumerate(curves):
        points = given or [fixed_point(1, 1)]
        points = points if len(points) > 1 else [fixed_point(0, 0), *points]
        table[:5, : len(points), at], table[5, : len(points) - 1, at] = np.transpose(points), 1
    return Polylines(indices(table[0]), column(table[1:]))


def held_at_ends(points: Sequence[Point]) -> list[Point]:
    return [points[0]._replace(x_shift=-1), *points, points[-1]._replace(x_shift=1)]
