"""Matrices [cell, element] of a city, where each takes most of a gigabyte. They are kept as factors of one Jacobian."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from scipy import sparse

from inverse.engine.axes import ByCells, Chosen, ChosenColumns
from networks.model import Floats, Ints

PIECE = 2_000_000  # values that are worked on at once


@dataclass(frozen=True, eq=False)
class Wide:
    """`left` times the Jacobian's rows, with each element weighed. It multiplies as an array does."""

    left: Annotated[Floats, "cell sample×sensor"]
    jacobian: Annotated[Floats, "sample sensor element"]
    weights: Annotated[Floats, "sample element"]

    __array_ufunc__ = None  # so that an array on the left of @ leaves it to us

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.jacobian.shape[2]

    def __matmul__(self, right: Floats | sparse.sparray) -> Floats:
        dense = right if isinstance(right, np.ndarray) else right.toarray()
        samples = zip(self.jacobian, self.weights, strict=True)
        return self.left @ np.concatenate([jacobian @ (weights * dense.T).T for jacobian, weights in samples])

    def __rmatmul__(self, rows: Floats) -> Floats:
        total = np.zeros((*rows.shape[:-1], self.shape[1]))
        by_sample = np.split(rows @ self.left, len(self.jacobian), axis=-1)
        for own, jacobian, weights in zip(by_sample, self.jacobian, self.weights, strict=True):
            if own.any():
                total += own @ jacobian * weights
        return total

    def any(self) -> bool:
        return bool(self.weights.any())

    def rows(self, elements: Ints | slice, first: int = 0) -> Floats:
        """[sample × sensor, element], from the first sample on."""
        weighed = self.jacobian[first:, :, elements] * self.weights[first:, None, elements]
        return weighed.reshape(len(weighed) * weighed.shape[1], -1)


Matrix = Floats | Wide  # [cell, element]


def columns(matrix: Matrix | sparse.csc_array, elements: Chosen) -> ChosenColumns:
    if not isinstance(matrix, Wide):
        return matrix[:, elements] if isinstance(matrix, np.ndarray) else matrix[:, elements].toarray()
    # A new leak leaves the baseline's cells and samples at zero.
    is_used, sensors = matrix.left != 0, matrix.jacobian.shape[1]
    cell, sample = int(is_used.any(1).argmax()), int(is_used.any(0).argmax()) // sensors
    found = np.zeros((len(matrix.left), len(elements)))
    np.matmul(matrix.left[cell:, sample * sensors :], matrix.rows(elements, sample), out=found[cell:])
    return found


def mapped(function: Callable[[Floats], Floats], matrix: Matrix) -> Matrix:
    """With a linear function applied to each column."""
    return replace(matrix, left=function(matrix.left)) if isinstance(matrix, Wide) else function(matrix)


def gram(matrix: Matrix) -> ByCells:
    """The matrix times its transpose."""
    if not isinstance(matrix, Wide):
        return matrix @ matrix.T
    inner = sum(rows @ rows.T for rows in map(matrix.rows, pieces(*matrix.shape)))
    return matrix.left @ inner @ matrix.left.T


def squared_lengths(matrix: Matrix) -> Floats:
    """By element."""
    elements = np.arange(matrix.shape[1])
    return np.concatenate([np.square(columns(matrix, elements[piece])).sum(0) for piece in pieces(*matrix.shape)])


def pieces(cells: int, elements: int) -> Iterator[slice]:
    step = max(PIECE // cells, 1)
    return (slice(first, first + step) for first in range(0, elements, step))
