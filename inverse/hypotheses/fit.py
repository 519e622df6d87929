"""The evidence for an explanation, under one linearisation."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inverse.effects import EFFECTS
from inverse.effects.covariance import ErrorModel
from inverse.effects.discrepancy import FRICTION
from inverse.engine.axes import ByCell, ByCells, ByTerm
from inverse.engine.gaussian import Gaussian
from inverse.engine.scan import at_sites
from inverse.hypotheses.explanation import NEW, Explanation, SiteLeak, log_expected
from inverse.hypotheses.frame import Frame, Stage
from networks.model import Floats

MOST_MISSED = 0.25  # of the head loss. Beyond this, it is the demands that the fit has wrong, and not the pipes.
MISLEADING = 3.0  # standard deviations of a signature's error, within which a second leak may be only that


@dataclass(frozen=True, eq=False)
class Fit:
    """An explanation, with its evidence and the posterior of every effect."""

    frame: Frame
    explanation: Explanation

    @classmethod
    def within(cls, frame: Frame, explanation: Explanation) -> "Fit":
        """With its leaks at their best there."""
        return cls(frame, frame.settled(explanation))

    @classmethod
    def learnt(cls, stage: Stage, explanation: Explanation) -> "Fit":
        """With the error sizes that suit it, and then its leaks at their best."""
        explanation = stage.learnt(explanation)
        return cls.within(Frame(stage, explanation), explanation)

    @property
    def leaks(self) -> tuple[SiteLeak, ...]:
        return self.explanation.leaks

    @property
    def model(self) -> ErrorModel:
        return self.frame.stage.model

    @property
    def sizes(self) -> ByTerm:
        return self.model.sizes(self.explanation.sizes)

    @property
    def new_leaks(self) -> list[SiteLeak]:
        return [leak for leak in self.leaks if leak.age == NEW]

    @property
    def composition(self) -> Hashable:
        return tuple(sorted(leak.age for leak in self.leaks))

    def has_like_leaks(self, other: Explanation, within: float) -> bool:
        """Whether each is on the same pipe or a neighbour, with a flow within this share."""
        ends = np.column_stack([self.frame.stage.sites.start, self.frame.stage.sites.end])
        return all(
            np.isin(ends[a.site], ends[b.site]).any() and abs(a.flow - b.flow) <= within * a.flow
            for a, b in zip(other.leaks, self.leaks, strict=True)
        )

    def given(self, explanation: Explanation, unexplained: ByCell) -> "Fit":
        """The next step on this linearisation, from an explanation that is seen to leave this much to the errors."""
        stage, frame = self.frame.stage, self.frame
        more = frame.others(explanation.leaks).flows(frame.gaussian.whiten(unexplained))
        more = np.maximum(more, [-leak.flow / 2 for leak in explanation.leaks])  # or it may undo the whole step
        leaks = (leak._replace(flow=leak.flow + own) for leak, own in zip(explanation.leaks, more, strict=True))
        fit = Fit(frame, replace(explanation, leaks=tuple(leaks)))
        vars(fit)["unexplained"] = unexplained - stage.signatures(explanation.leaks) @ more
        return fit

    def unapplied_errors(self, share: float) -> Gaussian:
        """R: the noise, the loggers' faults and the effects outside the objective; and a share of the others."""
        mixture, causes = self.model.mixture, tuple(c for c in self.explanation.causes if not c.changes_hydraulics)
        sizes = self.sizes * [share**0.5 if self.model.registry[name].is_in_objective else 1 for name in mixture.names]
        return Gaussian(mixture.covariance(sizes) + self.frame.stage.known(Explanation((), causes), with_leaks=False))

    @cached_property
    def missed_loss(self) -> float:
        """κ: the share of the swing in the head lost on the way to the median logger, that the solved model misses.

        What the loggers' own errors explain is left out. A user who fixes `leak_signature` has stated it.
        """
        model, cells = self.model, self.model.cells
        if "leak_signature" in model.fixed:
            return model.fixed["leak_signature"]
        variances = self.sizes**2 * [model.registry[name].of_logger for name in model.mixture.names]
        left = cells.mean(model.linear.residuals) - variances @ model.mixture.shapes.times(self.weights)
        lost, loggers = model.jacobian(FRICTION).sum(1), np.flatnonzero(~model.snapshots.reads_flow)
        owns = (own for own in cells.sensor == loggers[:, None] if own.sum() > 2)
        shares = [left[own].std() / lost[own].std() for own in owns if lost[own].std() > 0]
        return min(float(np.median(shares)), MOST_MISSED) if shares else 0.0

    def beside(self, site: int) -> list[SiteLeak]:
        """The new leaks in this site's zone."""
        zones = self.frame.stage.zone_of_site
        return [leak for leak in self.new_leaks if zones[leak.site] == zones[site]]

    def signature_error(self, site: int) -> float:
        """(κ z)²: the new leaks in this site's zone stand z standard deviations clear, and κ of that may be wrong."""
        leaks = self.beside(site)
        white = self.frame.signatures(leaks) @ [leak.flow for leak in leaks]
        return self.missed_loss**2 * float(white @ white)

    def gross_share(self, leak: SiteLeak) -> float:
        """Of the variance of its flow, what comes of errors beyond their usual sizes."""
        mixture, signature = self.model.mixture, self.frame.stage.signatures([leak])[:, 0]
        weights = self.frame.gaussian.solve(signature)
        excess = np.maximum(self.sizes**2 - mixture.usual**2, 0)
        return float(excess @ mixture.shapes.times(weights) @ weights / max(float(weights @ signature), 1e-300))

    def misleading(self, site: int) -> float:
        """The log evidence that one more leak here could gain from an error in those leaks' signature alone.

        Its square is (κ z)² + (1 − 1 / T) d², where d is what undoing the fit's gross corrections would change.
        """
        if not (leaks := self.beside(site)):
            return 0.0
        stage, square = self.frame.stage, self.signature_error(site)
        if (outflow := self.model.uncorrected_outflow) is not None:
            other = at_sites(stage.sites, outflow, np.array([leak.site for leak in leaks]))
            change = (other - stage.signatures(leaks)) @ [leak.flow for leak in leaks] * ~self.model.cells.in_baseline
            square += square / (1 + square) * float(np.square(self.frame.gaussian.whiten(change)).sum())
        return MISLEADING**2 * square / 2

    def handicap(self, at: int) -> float:
        """The same for a leak that it has, unless that is the largest in its zone."""
        leak = self.leaks[at]
        is_second = leak.age == NEW and any(other.flow > leak.flow for other in self.beside(leak.site))
        return self.misleading(leak.site) if is_second else 0.0

    @property
    def log_leak_prior(self) -> float:
        """Roughly what the leaks' places and flows cost in evidence."""
        return sum(log_expected(leak.age, ()) - np.log(len(self.model.network.link_ids)) / 2 for leak in self.leaks)

    @cached_property
    def log_odds(self) -> list[float]:
        """Of each leak being somewhere against nowhere, with the other leaks and the error sizes held."""
        pairs = zip(self.leaks, self._others_of_each, strict=True)
        return [self.frame.scan(leak.age, rest).total + log_expected(leak.age, rest) for leak, rest in pairs]

    @property
    def _others_of_each(self) -> list[tuple[SiteLeak, ...]]:
        return [self.explanation.without(at).leaks for at in range(len(self.leaks))]

    @cached_property
    def log_evidence(self) -> float:
        """log p(y | causes), up to a constant of the cells. The errors are integrated out by Laplace's method:

            log N(v − S q; 0, C(σ)) + log p(σ) + log p(causes),    v = y − f(ê) + J ê,

        summed over σ, and over each leak's place and flow, alone or with a neighbour's.
        """
        frame = self.frame
        fit, others = frame.log_likelihood(self.leaks), self._others_of_each
        gains = [fit - frame.log_likelihood(rest) for rest in others]
        priors = [log_expected(leak.age, rest) for leak, rest in zip(self.leaks, others, strict=True)]
        spreads = np.subtract(self.log_odds, gains) - priors
        for pair in frame.coupled(self.leaks):
            rest = [leak for at, leak in enumerate(self.leaks) if at not in pair]
            spreads[list(pair)] = (frame.pair_moved(self.leaks, *pair)[0] - fit + frame.log_likelihood(rest)) / 2
        prior = sum(log_expected(leak.age, self.leaks[:at]) for at, leak in enumerate(self.leaks))
        volume = self.model.mixture.log_volume(frame.gaussian, self.unexplained, self.sizes)
        return frame.log_base + prior + fit + float(spreads.sum()) + volume

    @cached_property
    def unexplained(self) -> ByCell:
        """What the leaks leave to the errors."""
        stage = self.frame.stage
        return stage.values - stage.signatures(self.leaks) @ [leak.flow for leak in self.leaks]

    @cached_property
    def weights(self) -> ByCell:
        return self.frame.gaussian.solve(self.unexplained)

    @property
    def offsets(self) -> Floats:
        """By sensor: the fitted error of its zero."""
        is_head = ~self.model.snapshots.reads_flow
        offsets = np.zeros(len(is_head))
        offsets[is_head] = self.model.estimate(EFFECTS["offset"], self.explanation.sizes, self.weights)[: is_head.sum()]
        return offsets

    def without_effects(self, names: Collection[str]) -> Gaussian:
        """Of the cells, with the leaks' flows free and these effects left out."""
        mixture, known = self.model.mixture, self.frame.stage.known(self.explanation, with_leaks=True)
        return Gaussian(mixture.covariance(self.sizes * ~np.isin(mixture.names, list(names))) + known)

    @cached_property
    def precision(self) -> ByCells:
        """With the leaks' flows integrated out."""
        gaussian, stage = self.frame.gaussian, self.frame.stage
        lost = gaussian.solve(stage.signatures(self.leaks)) @ self.frame.others(self.leaks).inverse.T
        return gaussian.precision - lost @ lost.T
