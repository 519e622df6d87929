"""What a search may change. A candidate is one flat vector of floats, and a population is a matrix of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from networks.errors import InputError
from networks.model import Floats, Ints


@dataclass(frozen=True, eq=False)
class Unknowns:
    """What a search may vary. Make them with `continuous`, `grid`, `binary` and `choice`, and join them with `+`."""

    lower: Floats
    upper: Floats
    levels: Ints  # how many evenly spaced values each may take; 0 for any value between its bounds

    def __post_init__(self) -> None:
        if not np.all(np.isfinite(self.lower) & np.isfinite(self.upper) & (self.lower <= self.upper)):
            raise InputError("Every unknown needs finite bounds, with the lower one first.")

    @classmethod
    def continuous(cls, lower: ArrayLike, upper: ArrayLike, count: int = 1) -> Self:
        """`count` unknowns within the same bounds, or one for each pair of bounds."""
        low, high, _ = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float), np.empty(count))
        return cls(low.copy(), high.copy(), np.zeros(len(low), np.int64))

    @classmethod
    def grid(cls, lower: ArrayLike, upper: ArrayLike, levels: int, count: int = 1) -> Self:
        """Each takes one of `levels` evenly spaced values, the bounds among them."""
        if levels < 1:
            raise InputError(f"An unknown on a grid needs at least one level, not {levels}.")
        free = cls.continuous(lower, upper, count)
        return cls(free.lower, free.upper, free.levels + levels)

    @classmethod
    def binary(cls, count: int = 1) -> Self:
        """Each is 0 or 1."""
        return cls.grid(0, 1, 2, count)

    @classmethod
    def choice(cls, options: Sequence | Ints, count: int = 1) -> Self:
        """Each is a position in `options`, such as a list of nodes."""
        if not len(options):
            raise InputError("A choice needs at least one option.")
        return cls.grid(0, len(options) - 1, len(options), count)

    def __add__(self, other: "Unknowns") -> "Unknowns":
        return Unknowns(
            np.r_[self.lower, other.lower], np.r_[self.upper, other.upper], np.r_[self.levels, other.levels]
        )

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """As SciPy's optimisers take them."""
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))

    @cached_property
    def span(self) -> Floats:
        return self.upper - self.lower

    @cached_property
    def step(self) -> Floats:
        """Between neighbouring levels."""
        return np.where(self.levels > 1, self.span / np.maximum(self.levels - 1, 1), 0.0)

    def on_grid(self, levels: int) -> "Unknowns":
        """The same, with each continuous unknown cut into `levels` values."""
        return Unknowns(self.lower, self.upper, np.where(self.levels > 0, self.levels, levels))

    def snap(self, population: Floats) -> Floats:
        """Move each unknown that has levels to the nearest one."""
        if not self.levels.any():
            return population
        level = np.rint((population - self.lower) / np.where(self.step > 0, self.step, 1.0))
        return np.where(self.levels > 0, self.lower + np.clip(level, 0, self.levels - 1) * self.step, population)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """A population in which every allowed value is as likely as any other."""
        share = rng.random((count, len(self)))
        return self.lower + np.where(self.levels > 0, np.floor(share * self.levels) * self.step, share * self.span)
