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
from inverse.engine.scan import Others
from inverse.engine.search import ANYWAY, Move
from inverse.engine.wide import columns
from inverse.forward.boundary import switched_links
from inverse.forward.inputs import Inputs, throttles
from inverse.hypotheses.explanation import NEW, OLD, Age, Explanation, SiteLeak, log_expected
from inverse.hypotheses.fit import Fit, Frame, Stage
from inverse.hypotheses.hypothesis import MARGIN, Finding, Hypothesis
from networks.controls import Status
from networks.graph import is_pipe, node_distances, on_loops
from networks.model import Bools, Floats, Ints, LinkKind, Network
from networks.text import quote

# How many a network is expected to have, before any reading.
SHUT, SHUT_SINCE, OPENED, OPENED_SINCE = 0.3, 0.02, 0.1, 0.02
VALVE_CHANCE, WRONG_VALVES = 0.02, 2.0  # that each valve on the map is shut; and the most that are expected to be
PIPE_CHANCE = 0.001  # at most, that each pipe is, since it stands for a valve that the map lacks
SHARP = {"resistance": 0.1, "district_resistance": 0.03, "base_demand": 0.2, "misfit": 0.005}  # sizes: a good model's
RISES = np.array([3.0, 10.0, 30.0, 100.0])  # of a pipe's resistance, as multiples of it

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

    def describe(self, fit: Fit) -> Finding:
        link, since = fit.model.network.link_ids[self.link], " since the baseline" * self.is_new
        if self.status == Status.CLOSED and not is_pipe(fit.model.network)[self.link]:
            text = f"The readings fit better if valve {quote(link)}, or one in line with it, is closed{since}."
            return Finding("closed", link, f"{text} Check it. It is taken as closed.")
        if self.status == Status.CLOSED:
            text = f"The readings fit better if pipe {quote(link)}, or one in line with it, is closed{since}."
            return Finding("closed", link, f"{text} Check its valves. It is taken as closed.")
        return Finding(
            "open",
            link,
            f"The readings fit better if {quote(link)} is open{since}. The model has it shut. It is taken as open.",
        )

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
        sure = (
            each for _, each, shift in found if _with_leaks_moved(fit.frame, (), shift)[0] + each.log_prior > needed
        )
        return next(sure, None)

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


@lru_cache(maxsize=2)
def mapped_valves(network: Network) -> Bools:
    """By link: a throttle valve, or a pipe that is tagged "valve" or is closed."""
    links = network.links
    is_marked = (links.status == Status.CLOSED) | np.array([tag.lower() == "valve" for tag in links.tags])
    return np.asarray((links.kind == LinkKind.TCV) | ((links.kind == LinkKind.PIPE) & is_marked))


def log_priors(network: Network) -> Floats:
    """By link, of its being shut."""
    pipes = is_pipe(network) & ~mapped_valves(network)
    of_pipe = min(PIPE_CHANCE, SHUT / max(pipes.sum(), 1))
    return np.log(np.where(pipes, of_pipe, min(VALVE_CHANCE, WRONG_VALVES / max((~pipes).sum(), 1))))


def may_differ(fit: Fit) -> Bools:
    """By link: it is no pump, nothing switches it, no column gives its state, and no cause has changed it."""
    snapshots = fit.model.snapshots
    is_free = np.asarray(~snapshots.status_known.any(0) & (snapshots.network.links.kind != LinkKind.PUMP))
    is_free[[*switched_links(snapshots.network), *(each.link for each in fit.explanation.of_kind(WrongState))]] = False
    return is_free


def may_shut(fit: Fit) -> Bools:
    network = fit.model.network
    return may_differ(fit) & _on_loops(network) & (network.links.status != Status.CLOSED)


def leading(merit: Floats, among: Bools, count: int) -> Ints:
    chosen = np.flatnonzero(among)
    return chosen[np.argsort(-merit[chosen], kind="stable")[:count]]


def nearest(network: Network, link: int, among: Bools) -> Ints:
    links = network.links
    reach = node_distances(network, [links.start[link], links.end[link]]).min(0)
    return leading(-reach[links.start] - reach[links.end], among, TRIED.pipes)


def log_odds_of_loss(frame: Frame, leaks: Sequence[SiteLeak], values: Floats, flow: Floats, links: Ints) -> Floats:
    """For each of these links: z² / 2, where a loss coefficient there explains the values with a z-score of z > 0."""
    model, others = frame.stage.model, frame.others(leaks)
    weights = np.where(throttles(model.network), 1.0, flow * np.abs(flow))[:, None, links]
    by_loss = model.cells.of_samples(model.linear.jacobians["extra_loss"][..., links] * weights)
    whole = frame.gaussian.whiten(by_loss)
    white = others.removed(whole)
    pull, length = others.removed(frame.gaussian.whiten(values)) @ white, np.square(white).sum(0)
    return np.maximum(pull, 0) ** 2 / np.maximum(length, 1e-12 * np.square(whole).sum(0) + 1e-300) / 2


def _valves(fit: Fit) -> Ints:
    """Those on the map that may be shut. Where there are many, those at which a loss would explain most."""
    valves = np.flatnonzero(may_shut(fit) & mapped_valves(fit.model.network))
    if len(valves) <= TRIED.all_valves:
        return valves
    flow = np.asarray(fit.model.linear.solved_samples.state.flow)
    return valves[np.argsort(-log_odds_of_loss(fit.frame, fit.leaks, fit.unexplained, flow, valves))[: TRIED.ranked]]


def _closures(fit: Fit, links: Ints) -> list[WrongState]:
    priors = log_priors(fit.model.network)
    return [WrongState(link, Status.CLOSED, False, float(priors[link])) for link in links.tolist()]


def _openings(fit: Fit, is_new: bool) -> list[WrongState]:
    """Of the links that the model keeps shut, those with the most head across them."""
    links, state = fit.model.network.links, fit.model.linear.solved_samples.state
    shut = np.flatnonzero((links.status == Status.CLOSED) & may_differ(fit))
    across = np.abs(state.head[:, links.start[shut]] - state.head[:, links.end[shut]]).mean(0)
    log_prior = np.log((OPENED_SINCE if is_new else OPENED) / max(len(shut), 1))
    return [WrongState(int(link), Status.OPEN, is_new, log_prior) for link in shut[np.argsort(-across)[: TRIED.ranked]]]


def _solved(fit: Fit, states: Sequence[WrongState]) -> list[tuple[float, WrongState, Floats]]:
    """Those that cut nobody off: the log odds of each, with the fit's leaks, and what it does to the cells."""
    is_new = any(each.is_new for each in states)
    shifts, is_possible = state_shifts(fit.frame.stage, [[(each.link, each.status)] for each in states], is_new)
    found = zip(_gains(fit, fit.leaks, shifts), states, shifts.T, is_possible, strict=True)
    return [(float(gain) + state.log_prior, state, shift) for gain, state, shift, can in found if can]


def _closure(fit: Fit, leaks: tuple[SiteLeak, ...], is_new: bool) -> Iterator[Move]:
    """Pipes are ranked to first order, and the leading ones are shut and solved in full."""
    frame, network = fit.frame, fit.model.network
    log_prior = np.log((SHUT_SINCE if is_new else SHUT) / np.count_nonzero(is_pipe(network)))
    others = frame.others(leaks)
    gains = Rises(fit, others, NEW if is_new else OLD).log_odds()[0]
    lost = frame.others(fit.leaks).log_likelihood(frame.values) - others.log_likelihood(frame.values)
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
    leaks = shifted._settled_singly(leaks)
    more = shifted.scan(NEW, leaks)
    log_odds = more.total + log_expected(NEW, leaks)
    log_likelihood = shifted.others(leaks).log_likelihood(shifted.values) + float(np.logaddexp(0, log_odds))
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
    is_new = any(each.is_new for each in states)
    shifts, is_possible = state_shifts(fit.frame.stage, [[(each.link, each.status)] for each in states], is_new)
    if is_possible.any():
        gains = np.where(is_possible, _gains(fit, rest.leaks, shifts), -np.inf)
        state = states[int(gains.argmax())]
        state = replace(state, log_odds=state.log_odds + special.logsumexp(gains) - gains.max())
        spared = fit.log_leak_prior - Fit(fit.frame, rest).log_leak_prior
        has_same_leaks = len(rest.leaks) == len(fit.leaks)
        yield Move(
            (state, len(rest.leaks)),
            float(gains.max()) + state.log_prior - spared,
            rest.adding(state),
            ANYWAY if state.status == Status.OPEN and _is_strained(fit) else TRIED.slack * (not has_same_leaks),
            MARGIN * has_same_leaks,
        )


def _is_strained(fit: Fit) -> bool:
    """Whether the pipes are further off than usual. They may mimic an open link, and only its own fit then shows it."""
    return fit.explanation.sizes.get(RESISTANCE.name, 0.0) > EFFECTS[RESISTANCE.name].usual


def _gains(fit: Fit, leaks: tuple[SiteLeak, ...], shifts: Floats) -> Floats:
    """In log likelihood over the fit's own, for each shift [cell, option] with these leaks."""
    frame = fit.frame
    others, values = frame.others(leaks), frame.values[:, None] - frame.gaussian.whiten(shifts)
    return np.array([others.log_likelihood(each) for each in values.T]) - frame.others(fit.leaks).log_likelihood(
        frame.values
    )


def state_shifts(stage: Stage, options: Sequence[Sequence[tuple[int, int]]], is_new: bool) -> tuple[Floats, Bools]:
    """[cell, option]: what giving some links these statuses does; and whether every junction keeps its water."""
    linear, count = stage.model.linear, len(options)
    if not count:
        return np.zeros((len(stage.values), 0)), np.zeros(0, bool)
    every, stands_for = np.flatnonzero(~linear.samples.in_baseline | (not is_new)), linear.blocks.leaders
    samples = np.unique(stands_for[every])
    rows = np.repeat(samples, count)
    trial, before = linear.samples.rows(rows), linear.solved_samples.rows(rows)
    status = trial.boundary.status.copy()
    for at, changes in enumerate(options):
        for link, own in changes:
            status[at::count, link] = own
    after = trial.changed(status=status).solve(linear.parameters, before.state)
    is_sound = (after.state.converged | ~before.state.converged) & (after.state.cut_off <= before.state.cut_off).all(1)
    shifts = np.zeros((*linear.solved_samples.values.shape, count))
    shifts[samples] = np.nan_to_num(after.values - before.values).reshape(len(samples), count, -1).swapaxes(1, 2)
    return stage.model.cells.of_samples(shifts[stands_for]), np.asarray(is_sound.reshape(len(samples), -1).all(0))


class Rises:
    """To first order, the odds that a pipe's resistance has risen, with the leaks' flows integrated out."""

    def __init__(self, fit: Fit, others: Others, age: Age) -> None:
        self.white, lengths = fit.frame.resistances(age)
        self.basis, self.is_pipe = others.basis, is_pipe(fit.model.network)
        self.values = fit.frame.values - self.basis @ (fit.frame.values @ self.basis)
        self.precision = lengths - np.square(self.basis.T @ self.white).sum(0)

    def log_odds(self) -> tuple[Floats, Floats]:
        """By link, over half-normal priors of the scales RISES; and the likeliest rise."""
        pull, precision = self.values @ self.white, np.maximum(self.precision, 0) + RISES[:, None] ** -2.0
        z = pull / np.sqrt(precision)
        each = z**2 / 2 + special.log_ndtr(z) + np.log(2 / len(RISES)) - np.log(precision * RISES[:, None] ** 2) / 2
        rise = (special.softmax(each, axis=0) * pull / precision).sum(0)
        return np.where(self.is_pipe & (rise > 0), special.logsumexp(each, axis=0), -np.inf), rise

    def free(self, link: int, sd: float) -> None:
        """Integrate this link's rise out too."""
        column = columns(self.white, np.array([link]))[:, 0]
        direction = (column - self.basis @ (column @ self.basis)) / np.sqrt(max(self.precision[link], 0) + sd**-2)
        self.values = self.values - direction * (self.values @ column) / np.sqrt(max(self.precision[link], 0) + sd**-2)
        self.precision = self.precision - np.square(direction @ self.white)
        self.basis = np.column_stack([self.basis, direction])
