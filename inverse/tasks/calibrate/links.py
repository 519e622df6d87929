"""Local losses, with the links that would do as well; and those and the valves' states as changes to the model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from inverse.effects.pipes import RESISTANCE
from inverse.engine.gaussian import Z_90
from inverse.engine.wide import columns
from inverse.hypotheses.frame import Frame
from inverse.hypotheses.links import log_odds_of_head_loss, log_priors
from inverse.hypotheses.restriction import Restriction
from inverse.tasks.calibrate.estimates import Change, Estimate, Fitted, rounded
from inverse.tasks.calibrate.friction import velocity_heads
from inverse.tasks.calibrate.pipes import with_links
from inverse.tasks.calibrate.valves import Chances, StateChance, ranked
from networks.controls import Status
from networks.model import Floats, LinkKind, Network

LIKELIER = 0.5  # a state is changed only if that is likelier than not
ALMOST_SHUT = 1e5  # a loss coefficient that passes 14 mm/s under a metre of head


@dataclass(frozen=True)
class LocalLoss:
    link: int
    coefficient: float  # added to its minor loss
    interval: tuple[float, float]
    head_loss: float  # the most that it takes, in metres
    probability: float  # that it is at this link, if it is anywhere
    rivals: Chances


def local_losses(fitted: Fitted, states: Sequence[StateChance]) -> Iterator[LocalLoss]:
    """Each restriction, as the loss coefficient that takes the same head. And each closure that has no sure place."""
    network, state, fit = fitted.network, fitted.linear.solved.state, fitted.fit
    links, rows = network.links, state.converged
    drops = np.asarray(state.head[:, links.start] - state.head[:, links.end])[rows]
    heads = velocity_heads(network, np.asarray(state.flow[rows]))
    for each in fitted.explanation.of_kind(Restriction):
        own, extra = heads[:, each.link], drops[:, each.link] * (1 - 1 / each.factor)
        if state.status[rows, each.link].any() and (coefficient := extra @ own / max(own @ own, 1e-300)) > 1:
            weighed = next(other for other in fit.explanation.of_kind(Restriction) if other.link == each.link)
            jacobian = columns(fit.model.jacobian(RESISTANCE), np.array([each.link]))[:, 0]
            sd = np.sqrt(max(1 - float(jacobian @ fit.precision @ jacobian), 0.0)) / (1 - 1 / each.factor)
            frame = Frame(fit.frame.stage, fit.explanation.dropping(weighed))
            values = fit.unexplained + jacobian * (1 - 1 / each.factor)
            flow = np.asarray(fit.model.linear.solved_samples.state.flow)
            log_odds = log_odds_of_head_loss(frame, fit.leaks, values, flow, np.arange(len(links.ids)))
            log_odds += log_priors(network) - 1e9 * (links.kind == LinkKind.PUMP)
            chances = ranked(np.arange(len(log_odds)), special.softmax(log_odds), each.link)
            interval = coefficient * max(1 - Z_90 * sd, 0.0), coefficient * (1 + Z_90 * sd)
            yield LocalLoss(each.link, coefficient, interval, np.abs(extra).max(), chances[0][1], chances[1:])
    for shut in states:
        if shut.probability <= LIKELIER < shut.is_there and links.status[shut.link] != Status.CLOSED:
            share, most = 1 / max(shut.group_probability, 1e-300), np.abs(drops[:, shut.link]).max()
            rivals = tuple((link, chance * share) for link, chance in shut.rivals)
            yield LocalLoss(shut.link, ALMOST_SHUT, (0.0, np.inf), most, shut.probability * share, rivals)


def link_changes(network: Network, states: Sequence[StateChance], losses: Sequence[LocalLoss]) -> Iterator[Change]:
    status, more = network.links.status.copy(), np.zeros(len(network.link_ids))
    for each in (each for each in states if each.probability > LIKELIER):
        status[each.link] = other_status(network, each.link)
    if (status != network.links.status).any():
        yield Change("valves' states", lambda model: with_links(model, status=status))
    if losses:
        np.add.at(more, [each.link for each in losses], [each.coefficient for each in losses])
        estimates = [_as_estimate(network, each) for each in losses if np.isfinite(each.interval[1])]
        yield Change("local losses", lambda model: _with_losses(model, more), estimates)


def _as_estimate(network: Network, loss: LocalLoss) -> Estimate:
    given, (low, high) = float(network.links.minor_loss[loss.link]), loss.interval
    value, interval = given + loss.coefficient, (given + low, given + high)
    return Estimate("minor loss", network.link_ids[loss.link], "loss", given, value, interval, determined=True)


def _with_losses(network: Network, more: Floats) -> Network:
    """A throttle that works to its setting has no other loss."""
    links = network.links
    is_set = (links.kind == LinkKind.TCV) & (links.status == Status.ACTIVE)
    minor_loss = rounded(links.minor_loss, links.minor_loss + more * ~is_set)
    return with_links(network, minor_loss=minor_loss, setting=rounded(links.setting, links.setting + more * is_set))


def other_status(network: Network, link: int) -> Status:
    return Status.OPEN if network.links.status[link] == Status.CLOSED else Status.CLOSED
