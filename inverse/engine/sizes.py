"""The sizes of the errors, learnt by marginal likelihood."""

from dataclasses import dataclass

import numpy as np

from inverse.engine.axes import ByCell, ByCells, ByFreeTerm, ByFreeTerms, ByTerm, Pushes
from inverse.engine.gaussian import Gaussian
from inverse.engine.shapes import Shapes
from networks.model import Floats

LONGEST_STEP = 1.5  # in the logarithm of a size
WIDEST = 8.0  # no size strays further than this from the usual one, in its logarithm
SETTLED = 0.3  # the gain in log evidence that is not worth a step
GROSS = 1.5  # standard deviations above the usual size. What lies beyond says nothing of other sizes.


@dataclass(frozen=True, eq=False)
class Mixture:
    """C(σ) = Σₖ σₖ² Sₖ. Each log σₖ is normal about log `usual`; with a `log_sd` of zero, σₖ is fixed."""

    names: tuple[str, ...]
    shapes: Shapes
    usual: ByTerm
    log_sd: ByTerm
    ties: Floats | None = None  # [term, term]: the correlation of the sizes' logarithms
    most: Floats | float = np.inf

    def covariance(self, sizes: ByTerm) -> ByCells:
        return self.shapes.combined(sizes**2)

    def log_prior(self, sizes: ByTerm) -> float:
        return self._prior(sizes)[0]

    def learn(self, values: ByCell, sizes: ByTerm, known: ByCells | float = 0.0, steps: int = 8) -> ByTerm:
        """Maximise log N(v; 0, C(σ) + known) + log p(σ), by Newton's method with the average information.

        With α = C⁻¹ v, the gradient in log σₖ is σₖ² (αᵀ Sₖ α − tr C⁻¹ Sₖ), and the curvature 2 σₖ² σₗ² αᵀ Sₖ C⁻¹ Sₗ α.
        """
        free = self.log_sd > 0
        best, best_sizes, step = -np.inf, sizes, np.zeros(free.sum())
        for _ in range(steps):
            gaussian = Gaussian(self.covariance(sizes) + known)
            score = gaussian.log_density(values) + self.log_prior(sizes)
            if score > best:
                best, best_sizes = score, sizes
                step, gain = self._newton(gaussian, values, sizes)
            else:
                step, gain = step / 3, gain / 3
            sizes = best_sizes.copy()
            sizes[free] = self.usual[free] * np.exp(
                np.clip(np.log(sizes[free] / self.usual[free]) + step, -WIDEST, WIDEST)
            )
            sizes[free] = np.minimum(sizes, self.most)[free]
            if gain < SETTLED:
                return sizes
        return best_sizes

    def log_volume(self, gaussian: Gaussian, values: ByCell, sizes: ByTerm) -> float:
        """What summing over the sizes adds to the evidence at the likeliest ones, by Laplace's method."""
        return (
            -float(np.linalg.slogdet(self._curvature(gaussian, self._pushes(gaussian.solve(values), sizes), sizes))[1])
            / 2
        )

    def _newton(self, gaussian: Gaussian, values: ByCell, sizes: ByTerm) -> tuple[ByFreeTerm, float]:
        """A step in the free sizes' logarithms, and what it should gain."""
        gradient, curvature = self._derivatives(gaussian, values, sizes)
        moves, step = (sizes < self.most)[self.log_sd > 0] | (gradient < 0), np.zeros(len(gradient))
        step[moves] = np.clip(
            np.linalg.solve(curvature[np.ix_(moves, moves)], gradient[moves]), -LONGEST_STEP, LONGEST_STEP
        )
        return step, abs(float(step @ gradient)) / 2

    def _derivatives(self, gaussian: Gaussian, values: ByCell, sizes: ByTerm) -> tuple[ByFreeTerm, ByFreeTerms]:
        free, weights = self.log_sd > 0, gaussian.solve(values)
        pushes = self._pushes(weights, sizes)
        due = (sizes**2 * self.shapes.traces(gaussian.precision))[free]
        gradient = pushes @ weights - due + self._prior(sizes)[1]
        return gradient, self._curvature(gaussian, pushes, sizes)

    def _pushes(self, weights: ByCell, sizes: ByTerm) -> Pushes:
        return (sizes[:, None] ** 2 * self.shapes.times(weights))[self.log_sd > 0]

    def _curvature(self, gaussian: Gaussian, pushes: Pushes, sizes: ByTerm) -> ByFreeTerms:
        white = gaussian.whiten(pushes.T)
        return 2 * white.T @ white + self._prior(sizes)[2]

    def _prior(self, sizes: ByTerm) -> tuple[float, ByFreeTerm, ByFreeTerms]:
        """Its logarithm, and its gradient and curvature in the free sizes' logarithms."""
        free = self.log_sd > 0
        log_sd, eye = self.log_sd[free], np.eye(free.sum())
        excess = np.log(sizes[free] / self.usual[free]) / log_sd
        tied, is_tied = np.minimum(excess, GROSS), excess < GROSS
        more = 0 * eye if self.ties is None else np.linalg.inv(self.ties[np.ix_(free, free)]) - eye
        return (
            -float(excess @ excess + tied @ more @ tied) / 2,
            -(excess + is_tied * (more @ tied)) / log_sd,
            (eye + more * np.outer(is_tied, is_tied)) / np.outer(log_sd, log_sd),
        )
