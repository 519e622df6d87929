"""Leaks that were found before, and that the model is solved with. Only `monitor` knows any."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from inverse.effects.covariance import ErrorModel
from inverse.engine.climb import Move
from inverse.engine.wide import columns
from inverse.forward.inputs import Inputs
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Stage
from inverse.hypotheses.hypothesis import Hypothesis
from networks.model import Floats


@dataclass(frozen=True)
class KnownSettings:
    """How well a known leak is known."""

    repaired: float = -2.5  # log odds: a repair is common
    changed: float = -5.0  # log odds: a rise is more often a new leak nearby
    place_widening: float = 1.5  # of its place's posterior, which has used some of the same readings
    shape_sd: float = 0.05  # of what its flow is said to have done among these rows
    flow_sd: float = 0.15  # of the flow that a repair takes away
    slack: float = 6.0  # log odds. Errors that were fitted without a change have taken up some of its effect.


KNOWN = KnownSettings()


class Held(NamedTuple):
    outflows: sparse.csr_array  # [site, junction]
    probability: Floats  # by site
    flows: Floats  # by row
    rise_sd: float  # m³/s, by which its flow in the readings may differ from that
    may_change: bool = True  # not if its change is among the explanation's leaks

    @property
    def outflow(self) -> Floats:
        """By junction, for a unit flow."""
        return self.probability @ self.outflows


@dataclass(frozen=True)
class KnownLeaks(Hypothesis):
    """What is left unknown of them. A steady one is in the baseline too, so that a wrong place cancels."""

    leaks: tuple[Held, ...] = field(compare=False)

    def widen(self, covariance: Floats, stage: Stage) -> None:
        covariance += _covariance(self, stage.model)

    def rise(self, fit: Fit, leak: int) -> float:
        """The posterior mean of what a leak's flow in the readings adds to the one that it was given."""
        own = self.leaks[leak].rise_sd ** 2 * float(_signatures(self, fit.model)[leak].new @ fit.weights)
        return own + sum(each.stepped(fit, 1.0).flow for each in fit.explanation.of_kind(Changed) if each.leak == leak)


@dataclass(frozen=True)
class Changed(Hypothesis):
    """A known leak has been repaired since the baseline, or has grown or shrunk."""

    changes_hydraulics: ClassVar[bool] = True

    leak: int
    flow: float  # that it adds
    is_repair: bool
    known: KnownLeaks = field(compare=False)

    @property
    def log_prior(self) -> float:
        return (
            KNOWN.repaired
            if self.is_repair
            else KNOWN.changed - (self.flow / self.known.leaks[self.leak].flows.max()) ** 2 / 2
        )

    def applied(self, inputs: Inputs) -> Inputs:
        rows = ~inputs.snapshots.in_baseline[:, None]
        return inputs.with_outflows(self.flow * rows * self.known.leaks[self.leak].outflow)

    def widen(self, covariance: Floats, stage: Stage) -> None:
        own = _signatures(self.known, stage.model)[self.leak]
        misplacings = self.flow * own.misplacings * ~stage.model.cells.in_baseline[:, None]
        root = np.column_stack([self._sd(own) * own.new, misplacings])
        covariance += root @ root.T

    def stepped(self, fit: Fit, share: float) -> "Changed":
        own = _signatures(self.known, fit.model)[self.leak]
        flow = self.flow + share * self._sd(own) ** 2 * float(own.new @ fit.weights)
        return self if self.is_repair else replace(self, flow=max(flow, -own.flow))

    def _sd(self, own: "_Signature") -> float:
        return own.flow * (KNOWN.flow_sd if self.is_repair else 1.0)

    @classmethod
    def moves(cls, fit: Fit) -> Iterator[Move]:
        """With a = sᵀ P s and b = sᵀ α, a flow of mean f and variance v gains in log evidence

        f b − ½ f² a + ½ v (b − f a)² / (1 + v a) − ½ log(1 + v a).
        """
        changed, moves = {each.leak for each in fit.explanation.of_kind(cls)}, []
        for known in fit.explanation.of_kind(KnownLeaks):
            for at, own in enumerate(_signatures(known, fit.model)):
                if at in changed or not (own.flow > 0 and known.leaks[at].may_change):
                    continue
                a, b = float(own.new @ fit.precision @ own.new), float(own.new @ fit.weights)
                likeliest = own.flow**2 * b / (1 + own.flow**2 * a)
                for cause in (cls(at, -own.flow, True, known), cls(at, likeliest, False, known)):
                    if cause.is_repair or likeliest > -own.flow:
                        f, v = cause.flow * cause.is_repair, cause._sd(own) ** 2
                        gain = f * b + (v * (b - f * a) ** 2 / (1 + v * a) - f**2 * a - np.log1p(v * a)) / 2
                        log_odds, name = float(gain) + cause.log_prior, ("changed", at, cause.is_repair)
                        moves.append(Move(name, log_odds, fit.explanation.adding(cause), KNOWN.slack * (log_odds > 0)))
        yield from sorted(moves, key=lambda move: -move.log_odds)[:2]

    @classmethod
    def rivals(cls, fit: Fit) -> Iterator[Move]:
        """A change may be needless now that other causes are known."""
        for cause in fit.explanation.of_kind(cls):
            own, rest = _signatures(cause.known, fit.model)[cause.leak], fit.explanation.dropping(cause)
            variance = max(1 / float(own.new @ fit.precision @ own.new) - cause._sd(own) ** 2, 1e-30)
            if (log_odds := -(cause.flow**2) / variance / 2 - cause.log_prior) > -KNOWN.slack:
                yield Move(("unchanged", cause.leak), log_odds, rest, KNOWN.slack / 2)


class _Signature(NamedTuple):
    """By cell, for a unit flow."""

    whole: Floats
    new: Floats  # in the readings alone
    misplacings: Floats  # [cell, site]: the root of a covariance for a wrong place
    flow: float  # its mean over the readings


@lru_cache(maxsize=1)
def _signatures(known: KnownLeaks, model: ErrorModel) -> list[_Signature]:
    found, is_new = [], ~model.cells.in_baseline
    for leak in known.leaks:
        junctions = np.unique(leak.outflows.indices)
        at_sites = (leak.outflows[:, junctions] @ columns(model.outflow, junctions).T).T
        whole, flow = at_sites @ leak.probability, float(leak.flows[~model.snapshots.in_baseline].mean())
        misplacings = KNOWN.place_widening * (at_sites - whole[:, None]) * np.sqrt(leak.probability)
        found.append(_Signature(whole, whole * is_new, misplacings, flow))
    return found


@lru_cache(maxsize=1)
def _covariance(known: KnownLeaks, model: ErrorModel) -> Floats:
    roots = [np.zeros((len(model.cells), 0))]
    for leak, own in zip(known.leaks, _signatures(known, model), strict=True):
        roots.append(leak.rise_sd * own.new[:, None])
        if np.ptp(leak.flows) > 0:
            course = (model.cells.averaging @ (leak.flows - leak.flows[0]))[:, None]
            roots += [course * own.misplacings, KNOWN.shape_sd * course * own.whole[:, None]]
    root = np.hstack(roots)
    return root @ root.T
