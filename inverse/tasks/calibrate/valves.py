"""Which link of a group a changed state is at, and how surely: a calibration must say which valve to check."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from inverse.engine.climb import Move
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.hypothesis import Hypothesis
from inverse.hypotheses.links import leading, log_odds_of_head_loss, log_priors, state_shifts
from inverse.hypotheses.valve import TRIED, WrongState, may_differ, may_shut, nearest
from networks.controls import Status
from networks.graph import is_pipe
from networks.model import Floats, Ints

PARTLY = np.array([0.3, 0.45, 0.6, 0.7, 0.8, 0.9])  # what a valve that is part shut does, as shares of a closure
WORTH_NAMING = 0.02  # a probability: a crew would not go to a link that is less likely

Chances = tuple[tuple[int, float], ...]  # by link, the likeliest first


@dataclass(frozen=True)
class StateChance:
    link: int
    probability: float  # that this very link is not in the model's state
    rivals: Chances  # the others of its group, which explain the same readings
    is_there: float  # the probability that one of them is, or is part shut

    @property
    def group_probability(self) -> float:
        return min(self.probability + sum(chance for _, chance in self.rivals), 1.0)


class LikeliestValve(Hypothesis):
    """Moves that put a closure at the likeliest link of its group."""

    @classmethod
    def rivals(cls, fit: Fit) -> Iterator[Move]:
        for state in (each for each in fit.explanation.of_kind(WrongState) if each.status == Status.CLOSED):
            links, shifts, _ = _group(fit, state)
            priors = log_priors(fit.model.network)[links]
            log_odds = _gains(fit, shifts) + priors
            for at in np.argsort(-log_odds)[:2].tolist():
                if links[at] != state.link and (at == log_odds.argmax() or not is_pipe(fit.model.network)[links[at]]):
                    shut = WrongState(int(links[at]), Status.CLOSED, False, float(priors[at]))
                    moved = fit.explanation.dropping(state).adding(shut)
                    yield Move(("shift", state, links[at]), float(log_odds[at] - log_odds[0]), moved, TRIED.slack / 2)


def state_chance(fit: Fit, state: WrongState, against: float) -> StateChance:
    """The odds of each link are its prior times exp(αᵀ d − ½ dᵀ P d), where d is what changing it instead does.

    They are set against those of each link being only part shut, and of no change, which has the log odds `against`.
    """
    links, shifts, undone = _group(fit, state)
    is_shut = state.status == Status.CLOSED
    priors = log_priors(fit.model.network)[links] if is_shut else np.zeros(len(links))
    whole = _gains(fit, shifts) + priors
    by_share = [_gains(fit, undone + share * (shifts - undone)) for share in PARTLY]
    partly = special.logsumexp(by_share, 0, 1 / len(PARTLY)) + priors if is_shut else np.full(len(links), -np.inf)
    own_prior = state.log_prior - (priors[0] if is_shut else state.log_prior)
    nothing = against + own_prior + priors[0]
    total = special.logsumexp([*whole, *partly, nothing])
    (link, chance), *rivals = ranked(links, np.exp(whole - total), int(links[whole.argmax()]))
    return StateChance(link, chance, tuple(rivals), float(1 - np.exp(nothing - total)))


def ranked(links: Ints, chances: Floats, first: int) -> Chances:
    """One link, and then the others that are worth naming."""
    pairs = sorted(zip(links.tolist(), chances.tolist(), strict=True), key=lambda pair: (pair[0] != first, -pair[1]))
    return (pairs[0], *(pair for pair in pairs[1:] if pair[1] >= WORTH_NAMING))


def _gains(fit: Fit, shifts: Floats) -> Floats:
    """In log likelihood, for each shift [cell, option]."""
    return fit.weights @ shifts - (shifts * (fit.precision @ shifts)).sum(0) / 2


def _group(fit: Fit, state: WrongState) -> tuple[Ints, Floats, Floats]:
    """The links that might be changed in its place, itself first. What each does [cell, link], and what none does."""
    network, stage = fit.model.network, fit.frame.stage
    links, undo = network.links, (state.link, network.links.status[state.link])
    is_free = may_shut(fit) if state.status == Status.CLOSED else may_differ(fit) & (links.status == Status.CLOSED)
    others = nearest(network, state.link, is_free)
    if state.status == Status.CLOSED:
        is_free[others] = False
        others = np.r_[others, leading(_alike(fit, state), is_free, TRIED.pipes)]
    shifts, is_sound = state_shifts(stage, [[undo], *([undo, (link, state.status)] for link in others)], False)
    is_sound[0] = False
    instead = np.column_stack([0 * shifts[:, 0], shifts[:, is_sound]])
    return np.r_[state.link, others[is_sound[1:]]], instead, shifts[:, :1]


def _alike(fit: Fit, state: WrongState) -> Floats:
    """By link: the log odds that a loss there explains what the closure does, to first order."""
    opened, shift = fit.frame.stage.solved_with(fit.explanation.dropping(state).causes)
    flow = np.asarray(opened.state.flow)
    log_odds = log_odds_of_head_loss(fit.frame, fit.leaks, fit.unexplained - shift, flow, np.arange(flow.shape[1]))
    return log_odds + log_priors(fit.model.network)
