"""The likelihood: a zero-mean Gaussian N(0, C), held as the Cholesky factor L of C = L Lᵀ."""

from functools import cached_property

import numpy as np
from scipy import linalg, special

from inverse.engine.axes import ByCell, ByCells, Columns, SeriesOfCell
from networks.errors import ComputationError

Z_90 = float(special.ndtri(0.95))  # standard deviations, on each side of a 90% interval
OUTLIER = 4.5  # standard deviations of a value, given all the others
OUTLIER_LOG_ODDS = (1 - OUTLIER**2) / 2 + np.log(OUTLIER)  # so that the evidence does not jump at that point


class Gaussian:
    def __init__(self, covariance: ByCells) -> None:
        """The covariance is overwritten."""
        np.fill_diagonal(covariance, covariance.diagonal() * (1 + 1e-11))
        self.factor, failed = linalg.lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed or not np.isfinite(self.factor.diagonal()).all():
            raise ComputationError(
                "The readings are too far from the model to be weighed. Check their units, and run `leakgrad check`."
            )
        self.log_scale = float(np.log(self.factor.diagonal()).sum())

    def scaled(self, variance: float) -> "Gaussian":
        other = object.__new__(Gaussian)
        other.factor = self.factor * np.sqrt(variance)
        other.log_scale = self.log_scale + len(self.factor) * np.log(variance) / 2
        return other

    def whiten(self, columns: Columns, first: int = 0) -> Columns:
        """Make their dot products those under the precision. Entries before `first` are taken as zero."""
        white = np.zeros(columns.shape, order="F")
        factor = self.factor[first:, first:]
        white[first:] = linalg.solve_triangular(factor, columns[first:], lower=True, check_finite=False)
        return white

    def unwhitened_weights(self, white: Columns) -> Columns:
        """L⁻ᵀ w: weights on the values that give what these give on the whitened values."""
        return linalg.solve_triangular(self.factor, white, trans="T", lower=True, check_finite=False)

    def solve(self, columns: Columns) -> Columns:
        return linalg.cho_solve((self.factor, True), columns, check_finite=False)

    def log_density(self, values: ByCell) -> float:
        """log N(v; 0, C) up to a constant:  −½ ‖L⁻¹ v‖² − Σ log Lᵢᵢ."""
        return -float(np.square(self.whiten(values)).sum()) / 2 - self.log_scale

    @cached_property
    def precision(self) -> ByCells:
        lower = linalg.lapack.dpotri(self.factor, lower=True)[0]
        whole = lower + lower.T
        np.fill_diagonal(whole, lower.diagonal())
        return whole


def outlier_variances(precision: ByCells, weights: ByCell, present: ByCell, series: SeriesOfCell) -> ByCell:
    """Heavy tails: a value that the others cannot predict gets the variance that it shows, in place of `present`.

    With P = C⁻¹ and α = P v, the others miss value i by αᵢ / Pᵢᵢ, and should miss it by the root of 1 / Pᵢᵢ.
    Where most of one series would be outliers, none is: that is a change, which some cause must explain.
    """
    miss, variance = weights / precision.diagonal(), np.maximum(1 / precision.diagonal() - present, 0)
    surprise = miss**2 / np.maximum(variance, 1e-300)
    is_outlier = (surprise > OUTLIER**2) & ((present > 0) | (surprise > surprise[present == 0].max(initial=0) / 2))
    is_rare = 2 * np.bincount(series, is_outlier) <= np.bincount(series)
    return np.where(is_outlier & is_rare[series], miss**2, 0.0)
