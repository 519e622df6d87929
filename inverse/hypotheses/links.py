"""Which links may not be as the model has them, and what a change in one does to the cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from inverse.engine.scan import Others
from inverse.engine.wide import columns
from inverse.forward.inputs import throttles
from inverse.hypotheses.explanation import Age, SiteLeak
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Frame, Stage
from networks.controls import Status
from networks.graph import is_pipe
from networks.model import Bools, Floats, Ints, LinkKind, Network

RISES = np.array([3.0, 10.0, 30.0, 100.0])  # of a pipe's resistance, as multiples of it


@dataclass(frozen=True)
class WrongLinkSettings:
    """How many links of a network are expected to be wrong, before any reading."""

    shut: float = 0.3  # pipes
    shut_since: float = 0.02  # the same, since the baseline
    opened: float = 0.1  # of the links that the model has shut
    opened_since: float = 0.02  # the same, since the baseline
    valves: float = 2.0  # of those on the map, at most
    valve_chance: float = 0.02  # that each of those is shut
    pipe_chance: float = 0.001  # at most, that each pipe is, since it stands for a valve that the map lacks


WRONG = WrongLinkSettings()


@lru_cache(maxsize=2)
def mapped_valves(network: Network) -> Bools:
    """By link: a throttle valve, or a pipe that is tagged "valve" or is closed."""
    links = network.links
    is_marked = (links.status == Status.CLOSED) | np.array([tag.lower() == "valve" for tag in links.tags])
    return np.asarray((links.kind == LinkKind.TCV) | ((links.kind == LinkKind.PIPE) & is_marked))


def log_priors(network: Network) -> Floats:
    """By link, of its being shut."""
    pipes = is_pipe(network) & ~mapped_valves(network)
    of_pipe = min(WRONG.pipe_chance, WRONG.shut / max(pipes.sum(), 1))
    return np.log(np.where(pipes, of_pipe, min(WRONG.valve_chance, WRONG.valves / max((~pipes).sum(), 1))))


def leading(merit: Floats, among: Bools, count: int) -> Ints:
    chosen = np.flatnonzero(among)
    return chosen[np.argsort(-merit[chosen], kind="stable")[:count]]


def log_odds_of_head_loss(frame: Frame, leaks: Sequence[SiteLeak], values: Floats, flow: Floats, links: Ints) -> Floats:
    """For each of these links: z² / 2, where a loss coefficient there explains the values with a z-score of z > 0."""
    model, others = frame.stage.model, frame.others(leaks)
    weights = np.where(throttles(model.network), 1.0, flow * np.abs(flow))[:, None, links]
    by_loss = model.cells.of_samples(model.linear.jacobians["extra_loss"][..., links] * weights)
    whole = frame.gaussian.whiten(by_loss)
    white = others.removed(whole)
    pull, length = others.removed(frame.gaussian.whiten(values)) @ white, np.square(white).sum(0)
    return np.maximum(pull, 0) ** 2 / np.maximum(length, 1e-12 * np.square(whole).sum(0) + 1e-300) / 2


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
        length = np.sqrt(max(self.precision[link], 0) + sd**-2)
        direction = (column - self.basis @ (column @ self.basis)) / length
        self.values = self.values - direction * (self.values @ column) / length
        self.precision = self.precision - np.square(direction @ self.white)
        self.basis = np.column_stack([self.basis, direction])
