"""One linearisation of the model, in which leaks can be weighed at any site without another solve."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from inverse.effects.covariance import ErrorModel
from inverse.effects.pipes import RESISTANCE
from inverse.engine.axes import ByCell, ByCells, ByLeaks, LeakColumns
from inverse.engine.gaussian import OUTLIER_LOG_ODDS, Gaussian
from inverse.engine.pairs import Pairs, scan_pairs, side
from inverse.engine.scan import FlowPrior, Others, Responses, Scan, at_sites, log_evidence, scan
from inverse.engine.sites import Sites
from inverse.engine.wide import Matrix, mapped, squared_lengths
from inverse.forward.inputs import Inputs
from inverse.forward.snapshots import Solved
from inverse.hypotheses.explanation import EXPECTED, NEW, REPAIRED, Age, Explanation, SiteLeak, log_expected
from inverse.hypotheses.hypothesis import Hypothesis
from networks.model import Floats, Ints

COUPLED = 0.5  # the squared correlation of two flows, from which their leaks are moved together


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

    @cached_property
    def zone_of_site(self) -> Ints:
        return self.model.snapshots.zones.of_junction[self.sites.start]

    def about(self, causes: tuple[Hypothesis, ...]) -> "Stage":
        """With other causes. What they change is found by solving the samples in full."""
        new, old = ([cause for cause in each if cause.changes_hydraulics] for each in (causes, self.causes))
        return self if new == old else replace(self, shift=self.solved_with(causes)[1])

    def solved_with(self, causes: tuple[Hypothesis, ...]) -> tuple[Solved, ByCell]:
        """The samples, and what those causes change in the cells."""
        linear, inputs = self.model.linear, self.inputs(causes)
        solved = inputs.snapshots.rows(linear.blocks.samples).solve(inputs.parameters, linear.solved_samples.state)
        change = np.nan_to_num(solved.values - linear.solved_samples.values)
        return solved, self.model.cells.of_samples(change[..., None])[:, 0]

    def signatures(self, leaks: Sequence[SiteLeak]) -> LeakColumns:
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

    def signatures(self, leaks: Sequence[SiteLeak]) -> LeakColumns:
        return self.gaussian.whiten(self.stage.signatures(leaks))

    def others(self, leaks: Sequence[SiteLeak]) -> Others:
        return Others(self.signatures(leaks), self.stage.prior)

    def log_likelihood(self, leaks: Sequence[SiteLeak]) -> float:
        """With their flows integrated out."""
        return self.others(leaks).log_likelihood(self.values)

    def scan(self, age: Age, others: Sequence[SiteLeak]) -> Scan:
        return scan(self.responses(age), self.values, self.others(others), self.stage.prior)

    def ages(self, site: int, others: Sequence[SiteLeak]) -> dict[Age, float]:
        """The log odds of a leak of each age at one site, given the others."""
        ages = list(EXPECTED) if self.first_reading else [NEW]
        parts = self.signatures([SiteLeak(site, 1.0, REPAIRED), SiteLeak(site, 1.0, NEW)])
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

    def settled(self, explanation: Explanation) -> Explanation:
        """With each leak moved to its likeliest site and age, given the others."""
        leaks = self.settled_singly(explanation.leaks)
        for pair in list(self.coupled(leaks)):
            leaks = self.settled_singly(self.pair_moved(leaks, *pair)[1])
        flows = self.others(leaks).flows(self.values)
        leaks = tuple(leak._replace(flow=max(float(flow), 0.0)) for leak, flow in zip(leaks, flows, strict=True))
        return replace(explanation, leaks=leaks)

    def settled_singly(self, leaks: tuple[SiteLeak, ...]) -> tuple[SiteLeak, ...]:
        """Each in turn at its likeliest site and age, until none moves."""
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
