"""Statistics of tables that have gaps, which are NaN."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from networks.model import Bools, Floats, Ints


def over_known(statistic: Callable[..., Any], values: Floats, axis: int = 0) -> Floats:
    """One of numpy's statistics that pass over NaN. Where nothing is known it is NaN, with no warning."""
    if not values.shape[axis]:
        return np.full(np.delete(values.shape, axis), np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return statistic(values, axis=axis)


def column_medians(table: Floats) -> Floats:
    """Leaving out the gaps, and zero for a column of gaps."""
    return np.nan_to_num(np.sort(table, axis=0)[np.isfinite(table).sum(0) // 2, np.arange(table.shape[1])])


def column_means(table: Floats, if_empty: float = 0.0) -> Floats:
    counts = np.isfinite(table).sum(0)
    return np.where(counts > 0, np.nansum(table, axis=0) / np.maximum(counts, 1), if_empty)


def last_known(is_known: Bools) -> Ints:
    """By row, and by column if there are any: the latest row that is known, or zero before the first."""
    return np.maximum.accumulate(np.where(is_known.T, np.arange(len(is_known)), 0).T, axis=0)


def held_forward(table: Floats) -> Floats:
    """A gap takes the last value before it."""
    return np.take_along_axis(table, last_known(~np.isnan(table)), 0)
