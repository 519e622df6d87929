"""The sizes of the errors, learnt by marginal likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inverse.engine.axes import ByCell, ByCells, ByFreeTerm, ByFreeTerms, ByTerm, ByTerms, Pushes
from inverse.engine.gaussian import Gaussian
from inverse.engine.shapes import Shapes


@dataclass(frozen=True)
class LearningSettings:
    """Newton's method in the logarithms of the sizes."""

    longest_step: float = 1.5  # in a logarithm: the curvature says little of what lies further
    widest: float = 8.0  # in a logarithm, from the usual size. Beyond that the covariance could not be factorised.
    settled: float = 0.3  # the gain in log evidence that is not worth a step
    gross: float = 1.5  # standard deviations above the usual size. What lies beyond says nothing of other sizes.


LEARNING = LearningSettings()

Priors = Mapping[str, tuple[float, float]]  # by name: the usual size, and the standard deviation of its logarithm


@dataclass(frozen=True, eq=False)
class Mixture:
    """C(σ) = Σₖ σₖ² Sₖ. Each log σₖ is normal about log `usual`; with a `log_sd` of zero, σₖ is fixed."""

    names: tuple[str, ...]
    shapes: Shapes
    usual: ByTerm
    log_sd: ByTerm
    ties: ByTerms | None = None  # the correlation of the sizes' logarithms
    most: ByTerm | float = np.inf
    least: ByTerm | float = 0.0

    @classmethod
    def of(cls, shapes: Mapping[str, ByCells], priors: Priors) -> "Mixture":
        """From whole matrices Sₖ."""
        return cls(tuple(shapes), Shapes.of(np.stack([*shapes.values()])), *np.transpose([priors[n] for n in shapes]))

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
            logs = np.clip(np.log(sizes[free] / self.usual[free]) + step, -LEARNING.widest, LEARNING.widest)
            sizes[free] = self.usual[free] * np.exp(logs)
            sizes[free] = np.clip(sizes, self.least, self.most)[free]
            if gain < LEARNING.settled:
                return sizes
        return best_sizes

    def log_volume(self, gaussian: Gaussian, values: ByCell, sizes: ByTerm) -> float:
        """What summing over the sizes adds to the evidence at the likeliest ones, by Laplace's method."""
        curvature = self._curvature(gaussian, self._pushes(gaussian.solve(values), sizes), sizes)
        return -float(np.linalg.slogdet(curvature)[1]) / 2

    def _newton(self, gaussian: Gaussian, values: ByCell, sizes: ByTerm) -> tuple[ByFreeTerm, float]:
        """A step in the free sizes' logarithms, and what it should gain."""
        gradient, curvature = self._derivatives(gaussian, values, sizes)
        free, step = self.log_sd > 0, np.zeros(len(gradient))
        moves = np.where(gradient < 0, (sizes > self.least)[free], (sizes < self.most)[free])
        step[moves] = np.linalg.solve(curvature[np.ix_(moves, moves)], gradient[moves])
        step = step.clip(-LEARNING.longest_step, LEARNING.longest_step)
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
        tied, is_tied = np.minimum(excess, LEARNING.gross), excess < LEARNING.gross
        more = 0 * eye if self.ties is None else np.linalg.inv(self.ties[np.ix_(free, free)]) - eye
        return (
            -float(excess @ excess + tied @ more @ tied) / 2,
            -(excess + is_tied * (more @ tied)) / log_sd,
            (eye + more * np.outer(is_tied, is_tied)) / np.outer(log_sd, log_sd),
        )
