"""Pipes that are part shut. Enough of them can mimic a closure or a leak."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from scipy import special

from inverse.effects.pipes import RESISTANCE
from inverse.engine.climb import Move
from inverse.engine.wide import columns
from inverse.forward.inputs import Inputs
from inverse.hypotheses.explanation import OLD
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Stage
from inverse.hypotheses.hypothesis import MARGIN, Fault, Hypothesis
from inverse.hypotheses.links import RISES, Rises, state_shifts
from inverse.hypotheses.valve import TRIED, WrongState, may_shut
from networks.controls import Status
from networks.graph import is_pipe
from networks.model import Floats
from networks.text import quote

RESTRICTED = 0.3  # how many a network is expected to have, before any reading
WORTH_NAMING = 2.5  # times its resistance. Age alone can double it.
MOST_FACTOR = 1e4  # times its resistance, at which a pipe is as good as shut


@dataclass(frozen=True)
class Restriction(Hypothesis):
    """A pipe with many times its resistance, as behind a valve that is nearly shut."""

    changes_hydraulics: ClassVar[bool] = True

    link: int
    factor: float
    log_odds: float = field(compare=False)

    @property
    def log_prior(self) -> float:
        return self.log_odds

    def applied(self, inputs: Inputs) -> Inputs:
        return inputs.with_resistance(np.log(self.factor) * (np.arange(len(inputs.parameters.length)) == self.link))

    def widen(self, covariance: Floats, stage: Stage) -> None:
        """The factor's logarithm is free by about one."""
        jacobian = self._jacobian(stage)
        covariance += np.outer(jacobian, jacobian)

    def stepped(self, fit: Fit, share: float) -> "Restriction":
        """A loss is linear in the factor, and not in its logarithm."""
        step = share * float(self._jacobian(fit.frame.stage) @ fit.weights)
        factor = self.factor * max(1 + step, np.exp(min(step, 0)) / 2)
        return replace(self, factor=float(np.clip(factor, 1.0, MOST_FACTOR)))

    def describe(self, fit: Fit) -> Fault | None:
        link, factor = fit.model.network.link_ids[self.link], float(f"{self.factor:.1g}")
        text = (
            f"Pipe {quote(link)}, or one in line with it, has about {factor:,.0f} times the model's "
            "resistance. Look for a valve that is part shut, or a wrong diameter."
        )
        return Fault("restriction", link, text) if self.factor >= WORTH_NAMING else None

    def _jacobian(self, stage: Stage) -> Floats:
        solved_at = [each.factor for each in stage.causes if isinstance(each, Restriction) and each.link == self.link]
        return columns(stage.model.jacobian(RESISTANCE), np.array([self.link]))[:, 0] * self.factor / np.prod(solved_at)

    @classmethod
    def moves(cls, fit: Fit) -> Iterator[Move]:
        if fit.model.rules_out("resistance"):  # the user vouches for the pipes
            return
        rises, found, total = Rises(fit, fit.frame.others(fit.leaks), OLD), list[Restriction](), 0.0
        log_prior = np.log(RESTRICTED / np.count_nonzero(is_pipe(fit.model.network)))
        taken = [each.link for each in fit.explanation.of_kind(cls)]
        while len(found) < TRIED.at_once:
            gains, rise = rises.log_odds()
            gains[taken], gains[rise < 1] = -np.inf, -np.inf
            link, log_odds = int(gains.argmax()), float(special.logsumexp(gains)) + log_prior
            if not np.isfinite(log_odds) or (found and log_odds < TRIED.clear):
                break
            found.append(cls(link, 1 + max(rise[link], 1.0), log_odds - gains[link] - 1.0))
            taken, total = [*taken, link], total + log_odds
            if len(found) == 1:
                yield Move(("restrict", link), log_odds - 1.0, fit.explanation.adding(*found), margin=MARGIN)
            rises.free(link, found[-1].factor)
        if len(found) > 1:
            yield Move("restrictions", total, fit.explanation.adding(*found), margin=MARGIN)

    @classmethod
    def rivals(cls, fit: Fit) -> Iterator[Move]:
        """Without one; or with its pipe shut altogether."""
        stage, known = fit.frame.stage, fit.explanation.of_kind(cls)
        needless = []
        for each in known:
            shift = stage.about(fit.explanation.dropping(each).causes).shift - stage.shift
            log_odds = _with_factor_held(fit, each, np.broadcast_to(shift, len(stage.values))) - each.log_prior
            needless += [(log_odds, each)] * bool(log_odds > 0)
        if len(needless) > 1:
            odds, causes = zip(*needless, strict=True)
            yield Move("clear all", sum(odds), fit.explanation.dropping(*causes))
        for log_odds, each in needless:
            yield Move(("clear", each.link), log_odds, fit.explanation.dropping(each))
        large = [each for each in known if each.factor > RISES[0] and may_shut(fit)[each.link]]
        shifts, is_possible = state_shifts(stage, [[(each.link, Status.CLOSED)] for each in large], False)
        for each, shift, can_shut in zip(large, shifts.T, is_possible, strict=True):
            if can_shut:
                shut = WrongState(each.link, Status.CLOSED, False, each.log_odds + 1.0)
                log_odds = _with_factor_held(fit, each, shift)
                yield Move(shut, log_odds, fit.explanation.dropping(each).adding(shut), TRIED.slack / 2)


def _with_factor_held(fit: Fit, restriction: Restriction, shift: Floats) -> float:
    """The gain in log likelihood from a shift, if the restriction's factor may not make up for it."""
    jacobian, pulled = restriction._jacobian(fit.frame.stage), fit.precision @ shift
    held = (pulled @ jacobian) ** 2 / max(1 - float(jacobian @ fit.precision @ jacobian), 1e-12)
    return float(shift @ fit.weights - (shift @ pulled + held) / 2)
