"""Links that are not as the model has them: shut, or open. Each moves pressures as a leak does."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from inverse.effects import EFFECTS
from inverse.effects.pipes import RESISTANCE
from inverse.engine.climb import ANYWAY, Move
from inverse.forward.inputs import Inputs
from inverse.hypotheses.explanation import NEW, OLD, Explanation, SiteLeak, log_expected
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Frame
from inverse.hypotheses.hypothesis import MARGIN, Fault, Hypothesis
from inverse.hypotheses.links import (
    WRONG,
    Rises,
    leading,
    log_odds_of_head_loss,
    log_priors,
    mapped_valves,
    state_shifts,
)
from networks.actions import switched_links
from networks.controls import Status
from networks.graph import is_pipe, node_distances, on_loops
from networks.model import Bools, Floats, Ints, LinkKind, Network
from networks.text import quote

SHARP = {"resistance": 0.1, "district_resistance": 0.03, "base_demand": 0.2, "misfit": 0.005}  # sizes: a good model's

_on_loops = lru_cache(maxsize=2)(on_loops)


@dataclass(frozen=True)
class CandidateSettings:
    """How many links are solved in full, and what they must gain."""

    pipes: int = 12  # of each kind of suspect: the first order seldom ranks the true one lower
    pipes_by_links: int = 8000  # candidates × links, since a small network can afford more
    ranked: int = 24  # shut links, or valves where there are many
    all_valves: int = 48  # up to which each is solved, since a loss ranks a closure poorly
    finalists: int = 3  # for which the leaks are placed anew, at a scan each
    at_once: int = 5  # restrictions in one move, which saves a fit for each
    clear: float = 4.0  # the log odds of each of those but the first, so that they seldom fail together
    gross: float = 12.0  # log odds, before any error is fitted: a sound valve seldom gains 10 by mimicry
    after_leaks: float = 10.0  # the most log odds of shutting a valve later, so that a clear leak comes first
    slack: float = 6.0  # log odds, that errors which were fitted without a valve take from it


TRIED = CandidateSettings()


@dataclass(frozen=True)
class WrongState(Hypothesis):
    """A link that is shut and that the model has open, or the other way round."""

    changes_hydraulics: ClassVar[bool] = True

    link: int
    status: int
    is_new: bool  # it was as modelled in the baseline
    log_odds: float = field(compare=False)  # before any reading, of this link or one that would do as well

    @property
    def log_prior(self) -> float:
        return self.log_odds

    def applied(self, inputs: Inputs) -> Inputs:
        return inputs.with_status(self.link, self.status, ~inputs.snapshots.in_baseline | (not self.is_new))

    def describe(self, fit: Fit) -> Fault:
        link, since = fit.model.network.link_ids[self.link], " since the baseline" * self.is_new
        if self.status != Status.CLOSED:
            text = f"The readings fit better if {quote(link)} is open{since}. The model has it shut."
            return Fault("open", link, f"{text} It is taken as open.")
        kind, check = ("pipe", "its valves") if is_pipe(fit.model.network)[self.link] else ("valve", "it")
        text = f"The readings fit better if {kind} {quote(link)}, or one in line with it, is closed{since}."
        return Fault("closed", link, f"{text} Check {check}. It is taken as closed.")

    @classmethod
    def gross(cls, fit: Fit) -> "WrongState | None":
        """A shut link that is open; or, with no baseline to cancel it, a valve on the map that is shut."""
        found = [each for is_new in _ages(fit) for each in _solved(fit, _openings(fit, is_new))]
        if not fit.frame.first_reading:
            found += _solved(fit, _closures(fit, _valves(fit)))
        found = sorted((each for each in found if each[0] > TRIED.gross), key=lambda each: -each[0])[: TRIED.finalists]
        if not found:
            return None
        # No leak is fitted yet, and a valve may only be mimicking one.
        needed = _with_leaks_moved(fit.frame, (), 0 * fit.unexplained)[0] + MARGIN
        for _, state, shift in found:
            if _with_leaks_moved(fit.frame, (), shift)[0] + state.log_prior > needed:
                return state
        return None

    @classmethod
    def moves(cls, fit: Fit) -> Iterator[Move]:
        for is_new in _ages(fit):
            yield from _closure(fit, fit.leaks, is_new)
            yield from _best_of(fit, fit.explanation, _openings(fit, is_new))
        if not fit.frame.first_reading:
            yield from _hidden_valves(fit)

    @classmethod
    def rivals(cls, fit: Fit) -> Iterator[Move]:
        explanation = fit.explanation
        for state in explanation.of_kind(cls):
            yield from _undone(fit, state)
        fewer = [explanation.without(at).leaks for at in range(len(fit.leaks))] + [()] * (len(fit.leaks) > 1)
        for is_new in _ages(fit):
            for leaks in fewer:
                yield from _closure(fit, leaks, is_new)


def _ages(fit: Fit) -> tuple[bool, ...]:
    return (False, True) if fit.frame.first_reading else (False,)


def may_differ(fit: Fit) -> Bools:
    """By link: it is no pump, nothing switches it, no column gives its state, and no cause has changed it."""
    snapshots = fit.model.snapshots
    is_free = np.asarray(~snapshots.status_known.any(0) & (snapshots.network.links.kind != LinkKind.PUMP))
    is_free[[*switched_links(snapshots.network), *(each.link for each in fit.explanation.of_kind(WrongState))]] = False
    return is_free


def may_shut(fit: Fit) -> Bools:
    network = fit.model.network
    return may_differ(fit) & _on_loops(network) & (network.links.status != Status.CLOSED)


def nearest(network: Network, link: int, among: Bools) -> Ints:
    links = network.links
    reach = node_distances(network, [links.start[link], links.end[link]]).min(0)
    return leading(-reach[links.start] - reach[links.end], among, TRIED.pipes)


def _valves(fit: Fit) -> Ints:
    """Those on the map that may be shut. Where there are many, those at which a loss would explain most."""
    valves = np.flatnonzero(may_shut(fit) & mapped_valves(fit.model.network))
    if len(valves) <= TRIED.all_valves:
        return valves
    flow = np.asarray(fit.model.linear.solved_samples.state.flow)
    return valves[
        np.argsort(-log_odds_of_head_loss(fit.frame, fit.leaks, fit.unexplained, flow, valves))[: TRIED.ranked]
    ]


def _closures(fit: Fit, links: Ints) -> list[WrongState]:
    priors = log_priors(fit.model.network)
    return [WrongState(link, Status.CLOSED, False, float(priors[link])) for link in links.tolist()]


def _openings(fit: Fit, is_new: bool) -> list[WrongState]:
    """Of the links that the model keeps shut, those with the most head across them."""
    links, state = fit.model.network.links, fit.model.linear.solved_samples.state
    shut = np.flatnonzero((links.status == Status.CLOSED) & may_differ(fit))
    across = np.abs(state.head[:, links.start[shut]] - state.head[:, links.end[shut]]).mean(0)
    log_prior = np.log((WRONG.opened_since if is_new else WRONG.opened) / max(len(shut), 1))
    return [WrongState(int(link), Status.OPEN, is_new, log_prior) for link in shut[np.argsort(-across)[: TRIED.ranked]]]


def _solved(fit: Fit, states: Sequence[WrongState]) -> list[tuple[float, WrongState, Floats]]:
    """Those that cut nobody off: the log odds of each, with the fit's leaks, and what it does to the cells."""
    shifts, is_possible = _shifts_of(fit, states)
    found = zip(_gains(fit, fit.leaks, shifts), states, shifts.T, is_possible, strict=True)
    return [(float(gain) + state.log_prior, state, shift) for gain, state, shift, can in found if can]


def _closure(fit: Fit, leaks: tuple[SiteLeak, ...], is_new: bool) -> Iterator[Move]:
    """Pipes are ranked to first order, and the leading ones are shut and solved in full."""
    frame, network = fit.frame, fit.model.network
    log_prior = np.log((WRONG.shut_since if is_new else WRONG.shut) / np.count_nonzero(is_pipe(network)))
    others = frame.others(leaks)
    gains = Rises(fit, others, NEW if is_new else OLD).log_odds()[0]
    lost = frame.log_likelihood(fit.leaks) - others.log_likelihood(frame.values)
    # The first order is rough, so it need only make up half of what the missing leaks explained.
    if gains.max() < (lost / 2 if len(leaks) < len(fit.leaks) else -log_prior / 2):
        return
    links = leading(gains, may_shut(fit), max(TRIED.pipes, TRIED.pipes_by_links // len(gains)))
    states = [WrongState(link, Status.CLOSED, is_new, log_prior) for link in links.tolist()]
    yield from _best_of(fit, replace(fit.explanation, leaks=leaks), states)


def _hidden_valves(fit: Fit) -> Iterator[Move]:
    """Errors that have grown to hide a closure blur it, so valves are judged with those cut back."""
    if not len(valves := _valves(fit)):
        return
    sizes = {name: min(size, SHARP.get(name, size)) for name, size in fit.explanation.sizes.items()}
    sharp = Fit(Frame(fit.frame.stage, calm := replace(fit.explanation, sizes=sizes)), calm)
    is_bent = any(fit.explanation.sizes[name] > 2 * size for name, size in sizes.items())
    finalists = sorted(_solved(sharp, _closures(fit, valves)), key=lambda each: -each[0])[: TRIED.finalists]
    now = _with_leaks_moved(sharp.frame, fit.leaks, 0 * fit.unexplained)[0]
    found = [(*_with_leaks_moved(sharp.frame, fit.leaks, shift), state) for _, state, shift in finalists]
    for at, (then, leaks, state) in enumerate(sorted(found, key=lambda each: -each[0])):
        if then > now:
            log_odds = then - now + state.log_prior
            slack = ANYWAY if at == 0 and is_bent else TRIED.slack
            yield Move(state, min(log_odds, TRIED.after_leaks), replace(calm, leaks=leaks).adding(state), slack)


def _with_leaks_moved(frame: Frame, leaks: tuple[SiteLeak, ...], shift: Floats) -> tuple[float, tuple[SiteLeak, ...]]:
    """The log likelihood after a shift, with each leak at its best site then, and one more if that is clear.

    A leak may stand in for a valve, or show only once the valve is right.
    """
    shifted = copy(frame)
    shifted.values = frame.values - frame.gaussian.whiten(shift)
    leaks = shifted.settled_singly(leaks)
    more = shifted.scan(NEW, leaks)
    log_odds = more.total + log_expected(NEW, leaks)
    log_likelihood = shifted.log_likelihood(leaks) + float(np.logaddexp(0, log_odds))
    return log_likelihood, leaks + (SiteLeak(int(more.log_odds.argmax()), 0.0),) * bool(log_odds > MARGIN)


def _undone(fit: Fit, state: WrongState) -> Iterator[Move]:
    """Without it; or with a pipe nearby shut in its place."""
    rest, network = fit.explanation.dropping(state), fit.model.network
    reopened = state.link, network.links.status[state.link]
    near = nearest(network, state.link, is_pipe(network) & may_shut(fit) & (state.status == Status.CLOSED))
    options = [[reopened], *([reopened, (link, Status.CLOSED)] for link in near)]
    shifts, is_possible = state_shifts(fit.frame.stage, options, state.is_new)
    undone, *_ = gains = _gains(fit, rest.leaks, shifts)
    yield Move(("undo", state), float(undone) - state.log_prior, rest, TRIED.slack)
    priors = log_priors(network)[near] - log_priors(network)[state.link]
    if (gains := np.where(is_possible[1:], gains[1:] + priors, -np.inf)).max(initial=0) > 1:
        moved = replace(state, link=int(near[gains.argmax()]), log_odds=state.log_odds + priors[gains.argmax()])
        yield Move(("move", state), float(gains.max()), rest.adding(moved))


def _best_of(fit: Fit, rest: Explanation, states: Sequence[WrongState]) -> Iterator[Move]:
    """They are of one age and one prior."""
    shifts, is_possible = _shifts_of(fit, states)
    if not is_possible.any():
        return
    gains = np.where(is_possible, _gains(fit, rest.leaks, shifts), -np.inf)
    state = states[int(gains.argmax())]
    state = replace(state, log_odds=state.log_odds + special.logsumexp(gains) - gains.max())
    spared = fit.log_leak_prior - Fit(fit.frame, rest).log_leak_prior
    has_same_leaks = len(rest.leaks) == len(fit.leaks)
    slack = ANYWAY if state.status == Status.OPEN and _is_strained(fit) else TRIED.slack * (not has_same_leaks)
    log_odds = float(gains.max()) + state.log_prior - spared
    yield Move((state, len(rest.leaks)), log_odds, rest.adding(state), slack, MARGIN * has_same_leaks)


def _shifts_of(fit: Fit, states: Sequence[WrongState]) -> tuple[Floats, Bools]:
    is_new = any(each.is_new for each in states)
    return state_shifts(fit.frame.stage, [[(each.link, each.status)] for each in states], is_new)


def _is_strained(fit: Fit) -> bool:
    """Whether the pipes are further off than usual. They may mimic an open link, and only its own fit then shows it."""
    return fit.explanation.sizes.get(RESISTANCE.name, 0.0) > EFFECTS[RESISTANCE.name].usual


def _gains(fit: Fit, leaks: tuple[SiteLeak, ...], shifts: Floats) -> Floats:
    """In log likelihood over the fit's own, for each shift [cell, option] with these leaks."""
    frame = fit.frame
    others, values = frame.others(leaks), frame.values[:, None] - frame.gaussian.whiten(shifts)
    return np.array([others.log_likelihood(each) for each in values.T]) - frame.log_likelihood(fit.leaks)
