"""Where each leak is, with the uncertainty of the others and of our own linearisation allowed for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import special

from inverse.engine.pairs import thinned
from inverse.engine.scan import Responses, scan
from inverse.hypotheses.bends import Bends, junction_bends, remainders
from inverse.hypotheses.explanation import NEW, SiteLeak
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Frame
from networks.model import Floats, Ints

HOT = 16.0  # a temperature at which draws reach leaks that only the linearisation rules out


@dataclass(frozen=True)
class SamplingSettings:
    """The effort that goes into a posterior."""

    steps_a_leak: int = 5  # of Gibbs sampling. Each gives a whole posterior, so few are needed.
    flow_points: int = 3000  # normals in a flow's mixture, which fix its quantiles to about a hundredth
    draws: int = 48  # sets of leaks that are solved in full, for the linearisation's error
    hot_draws: int = 24  # these only decide where the others are drawn
    edge: float = 2.0  # the temperature at which a typical draw lies near the edge of a 90% area


SAMPLING = SamplingSettings()


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of one leak, if it exists."""

    sites: Floats  # the probability of each
    weights: Floats  # its flow is a mixture of normals, cut off at zero
    means: Floats
    deviations: Floats

    def flow_quantile(self, share: float) -> float:
        """By bisection, since importing scipy's root finders takes longer than all the rest of a posterior."""
        low, high = 0.0, float((np.abs(self.means) + 6 * self.deviations).max())
        positive = special.log_ndtr(self.means / self.deviations)
        for _ in range(40):
            flow = (low + high) / 2
            above = self.weights @ np.exp(special.log_ndtr((self.means - flow) / self.deviations) - positive)
            low, high = (flow, high) if 1 - above < share else (low, flow)
        return (low + high) / 2


class _Points(NamedTuple):
    """Of one leak's posterior."""

    sites: Ints
    weights: Floats
    flow: Floats
    flow_sd: Floats
    for_flow: float = 1.0  # the share of those weights that counts for its flow too


class _GibbsStep(NamedTuple):
    """The joint posterior of one leak or two, as weighted points, with the rest held."""

    leaks: tuple[SiteLeak, ...]
    moving: tuple[int, ...]
    weights: Floats
    sites: Ints  # [moving leak, point]
    flow: Floats
    flow_sd: Floats

    def draw(self, rng: np.random.Generator) -> tuple[SiteLeak, ...]:
        point, leaks = rng.choice(len(self.weights), p=self.weights), list(self.leaks)
        for at, sites, flow, flow_sd in zip(self.moving, self.sites, self.flow, self.flow_sd, strict=True):
            drawn = np.clip(rng.normal(flow[point], flow_sd[point]), 0, 2 * sum(leak.flow for leak in self.leaks))
            leaks[at] = leaks[at]._replace(site=int(sites[point]), flow=float(drawn))
        return tuple(leaks)


def posteriors(best: Fit, rng: np.random.Generator) -> list[Posterior]:
    count = len(best.leaks)
    if not count:
        return []
    bends = [junction_bends(best, at) for at in range(count)]
    frame = loosened(best, loosened(best, best.frame, bends, HOT, rng), bends, SAMPLING.edge, rng)
    frame = frame.heated(temperature := temperature_of(best))
    steps = list(islice(_steps(frame, best.leaks, bends, rng), SAMPLING.steps_a_leak * count))
    outflow, found = best.model.uncorrected_outflow, []
    uncorrected = None if outflow is None else Responses(frame.stage.sites, frame.whitened(outflow, NEW))
    for at, leak in enumerate(best.leaks):
        points = [*_own_points(steps, at), *_if_split(frame, best.leaks, at, rng)]
        if uncorrected and leak.age == NEW:
            rest = best.explanation.without(at).leaks
            points.append(_if_uncorrected(frame, uncorrected, bends[at], rest, 1 - 1 / temperature))
        found.append(_averaged(points, rng, len(frame.stage.sites)))
    return found


def temperature_of(best: Fit) -> float:
    """T = 1 + κ² z², for leaks that stand z standard deviations clear, in a model that misses a share κ of head loss.

    Their signatures are then off by κ z, and at worst in just the way that tells one place from another. The readings
    cannot show such an error, since the wrong place fits them. So the likelihood is raised to the power 1 / T.

    With no baseline to cancel them, errors beyond their usual sizes count threefold. Those are a few gross ones, such
    as shut valves, and three is the variance of Student's t with three degrees of freedom.
    """
    new, has_baseline = best.new_leaks, bool(best.frame.first_reading)
    errors = (best.signature_error(leak.site) + (0.0 if has_baseline else 2 * best.gross_share(leak)) for leak in new)
    return 1 + max(errors, default=0.0)


def loosened(best: Fit, frame: Frame, bends: Sequence[Bends], temperature: float, rng: np.random.Generator) -> Frame:
    """The best frame with one more error: what it misses for the leaks that `frame` allows at some temperature.

    A linearisation is exact only at its centre, and so without this it would favour the leaks that we began with.
    """
    steps = list(islice(_steps(frame.heated(temperature), best.leaks, bends, rng), 2 * len(best.leaks)))
    count = SAMPLING.hot_draws if temperature >= HOT else SAMPLING.draws
    drawn = [steps[at * len(steps) // count].draw(rng) for at in range(count)]
    return Frame(replace(best.frame.stage, remainders=remainders(best, drawn, bends, rng)), best.explanation)


def _steps(
    frame: Frame, centre: tuple[SiteLeak, ...], bends: Sequence[Bends], rng: np.random.Generator
) -> Iterator[_GibbsStep]:
    """Gibbs sampling of two leaks at a time. Each step gives a whole posterior, so few are needed."""
    responses = [frame.bent(own, leak.age) for leak, own in zip(centre, bends, strict=True)]
    if len(centre) == 1:
        alone = scan(responses[0], frame.values, frame.others(()), frame.stage.prior)
        yield _GibbsStep(centre, (0,), alone.probabilities, *np.atleast_2d(np.arange(len(alone.flow)), *alone[1:]))
        return
    leaks, coupling = centre, frame.coupling(centre) + 0.02 * (1 - np.eye(len(centre)))
    while True:
        for first, ties in enumerate(coupling):
            second = int(rng.choice(len(centre), p=ties / ties.sum()))
            order = frame.order(centre[first], centre[second])
            found = frame.pairs(responses, [leak.site for leak in leaks], first, second, order, rng)
            points = found.sites.repeat(found.flow.shape[2], 1), found.flow.reshape(2, -1), found.flow_sd.reshape(2, -1)
            yield (step := _GibbsStep(leaks, (first, second), special.softmax(found.log_odds).ravel(), *points))
            leaks = step.draw(rng)


def _own_points(steps: list[_GibbsStep], leak: int) -> Iterator[_Points]:
    """With weights that add up to one."""
    own = [(step, step.moving.index(leak)) for step in steps if leak in step.moving]
    return (_Points(step.sites[at], step.weights / len(own), step.flow[at], step.flow_sd[at]) for step, at in own)


def _if_split(frame: Frame, leaks: tuple[SiteLeak, ...], at: int, rng: np.random.Generator) -> Iterator[_Points]:
    """What seems one leak may be two. It is then the larger. The weights add up to the odds of that."""
    if leaks[at].age == NEW:
        log_odds, found = frame.split(leaks, at, rng)
        weights = np.exp(min(log_odds, 0.0)) * special.softmax(found.log_odds)
        is_first = found.flow[0] > found.flow[1]
        pairs = found.sites[..., None], found.flow, found.flow_sd
        sites, flow, flow_sd = (np.where(is_first, pair[0], pair[1]).ravel() for pair in pairs)
        yield _Points(sites, weights.ravel(), flow, flow_sd)


def _if_uncorrected(
    frame: Frame, uncorrected: Responses, bends: Bends, rest: tuple[SiteLeak, ...], least: float
) -> _Points:
    """A fit may put the right head loss in the wrong pipe, and so rule out the places behind that pipe.

    The weights add up to the odds that the leak acts as it would in the model's own pipes, and to one at most.
    For its place they are at `least` the share of the variance that is the model's own error, which the readings
    cannot vote down. For its flow they can, since a zone's meters need no model.
    """
    fitted = frame.bent(bends)
    own, other = (scan(each, frame.values, frame.others(rest), frame.stage.prior) for each in (fitted, uncorrected))
    odds = max(earned := np.exp(min(other.total - own.total, 0.0)), least, 1e-300)
    return _Points(np.arange(len(other.flow)), odds * other.probabilities, other.flow, other.flow_sd, earned / odds)


def _averaged(points: list[_Points], rng: np.random.Generator, count: int) -> Posterior:
    sites, weights, means, deviations = map(np.concatenate, zip(*(each[:4] for each in points), strict=True))
    by_site = np.bincount(sites, weights, count) / weights.sum()
    weights = np.concatenate([each.weights * each.for_flow for each in points])
    chance = np.minimum(SAMPLING.flow_points * weights / weights.sum(), 1)
    kept = thinned(chance, rng)
    shares = weights[kept] / chance[kept]
    return Posterior(by_site, shares / shares.sum(), means[kept], deviations[kept])
