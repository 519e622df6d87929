"""The evidence for an explanation, under one linearisation."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from inverse.effects import EFFECTS
from inverse.effects.covariance import ErrorModel
from inverse.effects.discrepancy import FRICTION
from inverse.effects.pipes import RESISTANCE
from inverse.engine.axes import ByCell, ByCells, ByLeaks, Signatures
from inverse.engine.gaussian import OUTLIER_LOG_ODDS, Gaussian
from inverse.engine.pairs import Pairs, scan_pairs, side
from inverse.engine.scan import FlowPrior, Others, Responses, Scan, at_sites, log_evidence, scan
from inverse.engine.sites import Sites
from inverse.engine.wide import Matrix, mapped, squared_lengths
from inverse.forward.inputs import Inputs
from inverse.hypotheses.explanation import EXPECTED, NEW, REPAIRED, Age, Explanation, SiteLeak, log_expected
from inverse.hypotheses.hypothesis import Hypothesis
from networks.model import Floats

COUPLED = 0.5  # the squared correlation of two flows
MOST_MISSED = 0.25  # of the head loss. Beyond this, it is the demands that the fit has wrong, and not the pipes.
MISLEADING = 3.0  # standard deviations of a signature's error, within which a second leak may be only that


@dataclass(frozen=True, eq=False)
class Stage:
    """One linearisation, about the leaks in `centre` and some other causes, on which explanations are weighed."""

    model: ErrorModel
    sites: Sites
    prior: FlowPrior
    centre: tuple[SiteLeak, ...]
    causes: tuple[Hypothesis, ...]
    inputs: Callable[[tuple[Hypothesis, ...]], Inputs]  # at the same point, with other causes
    outliers: ByCell  # more variance, by cell
    shift: Floats | float = 0.0  # what a change of those causes explains
    remainders: Floats | None = None  # [cell, draw]: the root of a covariance for what the linearisation misses

    @cached_property
    def values(self) -> ByCell:
        """What leaks and errors must explain together."""
        return self.model.values - self.shift + self.signatures(self.centre) @ [leak.flow for leak in self.centre]

    def about(self, causes: tuple[Hypothesis, ...]) -> "Stage":
        """With other causes. What they change is found by solving the samples in full."""
        if [*filter(_is_hydraulic, causes)] == [*filter(_is_hydraulic, self.causes)]:
            return self
        linear, inputs = self.model.linear, self.inputs(causes)
        solved = inputs.snapshots.rows(linear.blocks.samples).solve(inputs.parameters, linear.solved_samples.state)
        change = np.nan_to_num(solved.values - linear.solved_samples.values)
        return replace(self, shift=self.model.cells.of_samples(change[..., None])[:, 0])

    def signatures(self, leaks: Sequence[SiteLeak]) -> Signatures:
        """[cell, leak], for a unit flow."""
        jacobian = at_sites(self.sites, self.model.outflow, np.array([leak.site for leak in leaks], np.int64))
        before, after = np.reshape([leak.age for leak in leaks], (-1, 2)).T
        return jacobian * np.where(self.model.cells.in_baseline[:, None], before, after)

    def known(self, explanation: Explanation, *, with_leaks: bool) -> ByCells:
        """The covariance whose size is not learnt."""
        total = np.diag(self.outliers)
        for cause in explanation.causes:
            cause.widen(total, self)
        if self.remainders is not None:
            total += self.remainders @ self.remainders.T
        if with_leaks and explanation.leaks:
            signatures = self.signatures(explanation.leaks) * self.prior.width
            total += signatures @ signatures.T
        return total

    def learnt(self, explanation: Explanation, steps: int = 8) -> Explanation:
        """With the error sizes that suit its leaks and causes."""
        mixture, known = self.model.mixture, self.known(explanation, with_leaks=True)
        sizes = mixture.learn(self.values, self.model.sizes(explanation.sizes), known, steps)
        return replace(explanation, sizes=dict(zip(mixture.names, sizes.tolist(), strict=True)))

    def weigh(self, explanation: Explanation) -> "Fit":
        return Frame(self, explanation).weigh(explanation)


def _is_hydraulic(cause: Hypothesis) -> bool:
    return cause.changes_hydraulics


class Frame:
    """A stage, whitened by the errors and causes of one explanation. Any leaks can be weighed in it."""

    def __init__(self, stage: Stage, explanation: Explanation) -> None:
        self.stage, mixture, sizes = stage, stage.model.mixture, stage.model.sizes(explanation.sizes)
        self.gaussian = Gaussian(mixture.covariance(sizes) + stage.known(explanation, with_leaks=False))
        self.values = self.gaussian.whiten(stage.values)
        self.log_base = mixture.log_prior(sizes) + sum(cause.log_prior for cause in explanation.causes)
        self.log_base += OUTLIER_LOG_ODDS * np.count_nonzero(stage.outliers) - self.gaussian.log_scale
        self._resistances: dict[Age, tuple[Matrix, Floats]] = {}
        self._responses: dict[Age, Responses] = {}

    def heated(self, temperature: float) -> "Frame":
        """With every variance so many times larger."""
        frame, scale = copy(self), temperature**-0.5
        frame.gaussian, frame.values = self.gaussian.scaled(temperature), self.values * scale
        frame._responses = {NEW: self.responses(NEW).scaled(scale)}
        return frame

    @cached_property
    def first_reading(self) -> int:
        return int(self.stage.model.cells.in_baseline.sum())

    def whitened(self, jacobian: Matrix, age: Age) -> Matrix:
        """The jacobian [cell, element] of something of this age."""
        shares = np.where(self.stage.model.cells.in_baseline, *age)[:, None]
        return mapped(lambda own: self.gaussian.whiten(own * shares, 0 if age.before else self.first_reading), jacobian)

    def resistances(self, age: Age) -> tuple[Matrix, Floats]:
        """The whitened Jacobian to the links' resistances, and its columns' squared lengths."""
        if age not in self._resistances:
            white = self.whitened(self.stage.model.jacobian(RESISTANCE), age)
            self._resistances[age] = white, squared_lengths(white)
        return self._resistances[age]

    def bent(self, bends: sparse.csc_array | None, age: Age = NEW) -> Responses:
        """A leak's responses. A new one may have bends [cell, junction], which fill their columns."""
        if bends is None:
            return self.responses(age)
        white = bends.copy()
        white.data = self.gaussian.whiten(bends.data.reshape(-1, bends.shape[0]).T, self.first_reading).ravel("F")
        return self.responses(NEW).bent(white)

    def responses(self, age: Age) -> Responses:
        if age not in self._responses:
            white = self.whitened(self.stage.model.outflow, age)
            self._responses[age] = Responses(self.stage.sites, white)
        return self._responses[age]

    def others(self, leaks: Sequence[SiteLeak]) -> Others:
        return Others(self.gaussian.whiten(self.stage.signatures(leaks)), self.stage.prior)

    def scan(self, age: Age, others: Sequence[SiteLeak]) -> Scan:
        return scan(self.responses(age), self.values, self.others(others), self.stage.prior)

    def ages(self, site: int, others: Sequence[SiteLeak]) -> dict[Age, float]:
        """The log odds of a leak of each age at one site, given the others."""
        ages = list(EXPECTED) if self.first_reading else [NEW]
        parts = self.gaussian.whiten(self.stage.signatures([SiteLeak(site, 1.0, REPAIRED), SiteLeak(site, 1.0, NEW)]))
        signatures, basis = parts @ np.transpose(ages), self.others(others).basis
        left = signatures - basis @ (basis.T @ signatures)
        precision = (left * signatures).sum(0) + self.stage.prior.width**-2
        log_odds = log_evidence(self.values @ left / precision, precision**-0.5, self.stage.prior)
        return {age: float(odds + log_expected(age, others)) for age, odds in zip(ages, log_odds, strict=True)}

    def coupling(self, leaks: Sequence[SiteLeak]) -> ByLeaks:
        """[leak, leak]: the squared correlation of their flows, with zeros on the diagonal."""
        inverse = self.others(leaks).inverse
        covariance = inverse.T @ inverse
        return covariance**2 / np.outer(covariance.diagonal(), covariance.diagonal()) * (1 - np.eye(len(leaks)))

    def coupled(self, leaks: Sequence[SiteLeak]) -> Iterator[tuple[int, int]]:
        """The pairs of leaks that the readings can hardly tell apart, with no leak twice."""
        coupling = self.coupling(leaks)
        while coupling.max(initial=0) > COUPLED:
            first, second = map(int, np.unravel_index(coupling.argmax(), coupling.shape))
            yield first, second
            coupling[[first, second]] = coupling[:, [first, second]] = 0

    def order(self, first: SiteLeak, second: SiteLeak) -> ByCell | None:
        """What tells two leaks of one age apart, as `scan_pairs` takes it."""
        if first.age != second.age:
            return None
        signatures = self.responses(first.age).at(np.array([first.site, second.site]))[0]
        return signatures / np.linalg.norm(signatures + 1e-100, axis=0) @ [1, -1]

    def pairs(
        self,
        responses: Sequence[Responses],
        sites: Sequence[int],
        first: int,
        second: int,
        order: ByCell | None,
        rng: np.random.Generator,
    ) -> Pairs:
        """Two leaks anywhere, with the rest at their sites."""
        placed = [response.at(site) for response, site in zip(responses, sites, strict=True)]

        def given(*moving: int) -> tuple[Floats, Others, FlowPrior]:
            rest = [each for at, each in enumerate(placed) if at not in moving]
            jacobian = np.reshape([column for column, _ in rest], (len(rest), len(self.values))).T
            return self.values - sum(bend for _, bend in rest), Others(jacobian, self.stage.prior), self.stage.prior

        is_split = sites[first] == sites[second]
        rankings = (scan(responses[at], *given(*((first, second) if is_split else (at,)))) for at in (first, second))
        a, b = (side(responses[at], found.log_odds, rng) for at, found in zip((first, second), rankings, strict=True))
        return scan_pairs(a, b, *given(first, second), order, rng)

    def pair_moved(self, leaks: Sequence[SiteLeak], first: int, second: int) -> tuple[float, tuple[SiteLeak, ...]]:
        """The log odds of two leaks against neither, and all the leaks with those two at their likeliest sites."""
        responses, sites = [self.responses(leak.age) for leak in leaks], [leak.site for leak in leaks]
        found = self.pairs(responses, sites, first, second, None, np.random.default_rng(0))
        moved, is_alike = list(leaks), leaks[first].age == leaks[second].age
        for at, site in zip((first, second), found.likeliest, strict=True):
            moved[at] = leaks[at]._replace(site=site)
        before, after = (self.order(each[first], each[second]) for each in (leaks, moved))
        if before is not None and after is not None and before @ after < 0:
            moved[first], moved[second] = moved[second], moved[first]
        return found.total - np.log(1 + is_alike), tuple(moved)

    def split(self, leaks: Sequence[SiteLeak], at: int, rng: np.random.Generator) -> tuple[float, Pairs]:
        """Two new leaks in the place of one, and the log odds of that."""
        rest, both = [*leaks[:at], *leaks[at + 1 :]], (*leaks, leaks[at])
        responses, sites = [self.responses(leak.age) for leak in both], [leak.site for leak in both]
        found = self.pairs(responses, sites, at, len(leaks), None, rng)
        return found.total - np.log(2) + log_expected(NEW, leaks) - self.scan(NEW, rest).total, found

    def weigh(self, explanation: Explanation) -> "Fit":
        """With each leak moved to its likeliest site and age, given the others."""
        leaks = self._settled_singly(explanation.leaks)
        for pair in list(self.coupled(leaks)):
            leaks = self._settled_singly(self.pair_moved(leaks, *pair)[1])
        flows = self.others(leaks).flows(self.values)
        leaks = tuple(leak._replace(flow=max(float(flow), 0.0)) for leak, flow in zip(leaks, flows, strict=True))
        return Fit(self, replace(explanation, leaks=leaks))

    def _settled_singly(self, leaks: tuple[SiteLeak, ...]) -> tuple[SiteLeak, ...]:
        for _ in range(5):
            before = leaks
            for _ in leaks:
                leak, others = leaks[0], leaks[1:]
                site = int(self.scan(leak.age, others).log_odds.argmax())
                ages = self.ages(site, others)
                leaks = (*others, SiteLeak(site, leak.flow, max(ages, key=ages.__getitem__)))
            if leaks == before or (len(leaks) == 1 and leaks[0].age == before[0].age):
                break
        return leaks


@dataclass(frozen=True, eq=False)
class Fit:
    """An explanation, with its evidence and the posterior of every effect."""

    frame: Frame
    explanation: Explanation

    @property
    def leaks(self) -> tuple[SiteLeak, ...]:
        return self.explanation.leaks

    @property
    def model(self) -> ErrorModel:
        return self.frame.stage.model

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
        sizes = self.model.sizes(self.explanation.sizes) * [
            share**0.5 if self.model.registry[name].is_in_objective else 1 for name in mixture.names
        ]
        return Gaussian(mixture.covariance(sizes) + self.frame.stage.known(Explanation((), causes), with_leaks=False))

    @cached_property
    def missed_loss(self) -> float:
        """κ: the share of the swing in the head lost on the way to the median logger, that the solved model misses.

        What the loggers' own errors explain is left out. A user who fixes `leak_signature` has stated it.
        """
        model, cells = self.model, self.model.cells
        if "leak_signature" in model.fixed:
            return model.fixed["leak_signature"]
        variances = model.sizes(self.explanation.sizes) ** 2 * [
            model.registry[n].of_logger for n in model.mixture.names
        ]
        left = cells.mean(model.linear.residuals) - variances @ model.mixture.shapes.times(self.weights)
        lost, loggers = model.jacobian(FRICTION).sum(1), np.flatnonzero(~model.snapshots.reads_flow)
        owns = (own for own in cells.sensor == loggers[:, None] if own.sum() > 2)
        shares = [left[own].std() / lost[own].std() for own in owns if lost[own].std() > 0]
        return min(float(np.median(shares)), MOST_MISSED) if shares else 0.0

    def beside(self, site: int) -> list[SiteLeak]:
        """The new leaks in this site's zone."""
        zones, start = self.model.snapshots.zones.of_junction, self.frame.stage.sites.start
        return [leak for leak in self.leaks if leak.age == NEW and zones[start[leak.site]] == zones[start[site]]]

    def signature_error(self, site: int) -> float:
        """(κ z)²: the new leaks in this site's zone stand z standard deviations clear, and κ of that may be wrong."""
        leaks = self.beside(site)
        white = self.frame.gaussian.whiten(self.frame.stage.signatures(leaks)) @ [leak.flow for leak in leaks]
        return self.missed_loss**2 * float(white @ white)

    def gross_share(self, leak: SiteLeak) -> float:
        """Of the variance of its flow, what comes of errors beyond their usual sizes."""
        mixture, signature = self.model.mixture, self.frame.stage.signatures([leak])[:, 0]
        weights = self.frame.gaussian.solve(signature)
        excess = np.maximum(self.model.sizes(self.explanation.sizes) ** 2 - mixture.usual**2, 0)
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
        others = (self.explanation.without(at).leaks for at in range(len(self.leaks)))
        return [
            self.frame.scan(leak.age, rest).total + log_expected(leak.age, rest)
            for leak, rest in zip(self.leaks, others, strict=True)
        ]

    @cached_property
    def log_evidence(self) -> float:
        """log p(y | causes), up to a constant of the cells. The errors are integrated out by Laplace's method:

            log N(v − S q; 0, C(σ)) + log p(σ) + log p(causes),    v = y − f(ê) + J ê,

        summed over σ, and over each leak's place and flow, alone or with a neighbour's.
        """
        frame = self.frame
        fit = frame.others(self.leaks).log_likelihood(frame.values)
        alone = (frame.others(self.explanation.without(at).leaks) for at in range(len(self.leaks)))
        gains = [fit - others.log_likelihood(frame.values) for others in alone]
        priors = [log_expected(leak.age, self.explanation.without(at).leaks) for at, leak in enumerate(self.leaks)]
        spreads = np.subtract(self.log_odds, gains) - priors
        for pair in frame.coupled(self.leaks):
            rest = frame.others([leak for at, leak in enumerate(self.leaks) if at not in pair])
            joint = frame.pair_moved(self.leaks, *pair)[0] - fit + rest.log_likelihood(frame.values)
            spreads[list(pair)] = joint / 2
        prior = sum(log_expected(leak.age, self.leaks[:at]) for at, leak in enumerate(self.leaks))
        sizes = self.model.sizes(self.explanation.sizes)
        volume = self.model.mixture.log_volume(frame.gaussian, self.unexplained, sizes)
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

    @cached_property
    def precision(self) -> ByCells:
        """With the leaks' flows integrated out."""
        gaussian, stage = self.frame.gaussian, self.frame.stage
        lost = gaussian.solve(stage.signatures(self.leaks)) @ self.frame.others(self.leaks).inverse.T
        return gaussian.precision - lost @ lost.T
