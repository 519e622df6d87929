"""One run of the engine, and what it changes in the leaks that the monitor knows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from inverse.engine.climb import Climb
from inverse.findings import Leak
from inverse.forward.snapshots import Snapshots
from inverse.hypotheses.explanation import NEW, SiteLeak
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.known import Changed, Held, KnownLeaks
from inverse.hypotheses.posterior import posteriors, temperature_of
from inverse.tasks.locate.existence import existence
from inverse.tasks.locate.summary import describe, within_inflows, within_reach
from inverse.tasks.monitor.alarms import aim_at
from inverse.tasks.monitor.balance import log_odds_by_meters
from inverse.tasks.monitor.contrast import Contrast
from inverse.tasks.monitor.leaks import Aim, Course, Place, Watched
from inverse.tasks.monitor.memory import Case, Memory
from networks.model import Bools, Floats
from networks.units import DAY, WEEK

MOST_NEW, MOST_FREE, MOST_FITS = 5, 3, 4  # leaks found, leaks placed anew, and fits: a review's cost


@dataclass(frozen=True)
class ReviewSettings:
    """When a review changes what is known of a leak."""

    searched_weight: float = 0.05  # of the prior, on pipes that were searched in vain: a crew can miss a leak
    searched_for: float = 130 * DAY  # s for which that holds, about a survey's round
    likely: float = 0.5  # the probability from which a leak is followed
    unlikely: float = 0.1  # and until which, so that it does not come and go
    overruled: float = -2.5  # log odds, at which a zone's meters deny a loss
    unforeseen: float = 2.0  # log odds against a loss, before any reading
    remnant: float = 0.3  # a fall that leaves less than this share of a leak is a repair
    steady: float = 0.02  # of a leak's flow: how far it strays from what was foreseen
    growing: float = 0.06  # the same, of one that grows
    sharper: float = 2.5  # times the rise that a leak's place rests on, for it to be placed anew
    alike: float = 0.5  # the cosine between two signatures, in the readings' own metric, that may be of one leak
    split: float = 0.6  # of a leak's flow. If no one leak is left with so much, it was several.


REVIEW = ReviewSettings()


class Found(NamedTuple):
    at: SiteLeak
    finding: Leak
    place: Place
    aim: Aim


@dataclass(frozen=True, eq=False)
class Review:
    """Of a case; or, without one, a survey of the last days against some weeks before, which sees slow leaks."""

    memory: Memory
    snapshots: Snapshots
    now: float
    case: Case | None = None
    share: float = 1.0  # of the prior odds of a leak

    @cached_property
    def climb(self) -> Climb[Fit]:
        memory, is_recent = self.memory, ~self.snapshots.in_baseline
        weights = memory.weights * np.where(self.searched, REVIEW.searched_weight, 1.0)
        problem = Contrast(self.snapshots, weights, memory.fixed, MOST_NEW)
        held = []
        for leak in self._leaks:
            flows = leak.course.at(self.snapshots.times) - is_recent * self._rise(leak) * (leak in self._free)
            outflows = leak.place.outflows(self.snapshots.network)
            held.append(Held(outflows, leak.place.probability, flows, self._sd(leak), leak not in self._free))
        free = [(leak.place, self._rise(leak)) for leak in self._free]
        climb = Climb(problem, problem.start(memory.known.calibration, held, free))
        climb.run(MOST_FITS + (MOST_NEW if self.case else 2), lambda fits: None)
        return climb

    @property
    def best(self) -> Fit:
        return self.climb.best

    @property
    def searched(self) -> Bools:
        return self.memory.known.searched > self.now - REVIEW.searched_for

    def leaks(self) -> tuple[list[Watched], list[Watched]]:
        """Those that were left in their places, and those that it has placed."""
        kept = [leak for leak in self.memory.known.leaks if leak not in self._leaks]
        kept += [self._followed(at, leak) for at, leak in enumerate(self._leaks) if leak not in self._free]
        found, placed = list(self._found()), []
        pairs = self._matched(found)
        for at, leak in enumerate(self._free):
            if at in pairs.values():
                continue
            earlier = self._mean(leak.course, before=True)
            if leak.verdict:
                kept.append(leak)
            elif earlier > REVIEW.remnant * self._rise(leak) and not self.case:
                kept.append(self._grown(leak, earlier))  # only its growth was in question
            elif leak.alarm:
                kept.append(replace(leak, is_withdrawn=True, course=leak.course.until(self.now)))
        for at, each in enumerate(found):
            if (each.finding.probability or 0) < REVIEW.likely and not (at in pairs and self._free[pairs[at]].alarm):
                continue
            leak = self._placed_anew(self._free[pairs[at]], each) if at in pairs else self._new(each)
            if leak.alarm is None and (orphan := self._orphan(kept, leak)):  # the same leak, explained anew
                kept.remove(orphan)
                leak = replace(leak, alarm=orphan.alarm)
            placed.append(leak)
        return kept, placed

    # What the engine is told.

    @cached_property
    def _leaks(self) -> list[Watched]:
        times = self.snapshots.times
        return [leak for leak in self.memory.known.leaks if leak.is_real and leak.course.at(times).any()]

    @cached_property
    def _free(self) -> list[Watched]:
        if not self.snapshots.in_baseline.any():
            return []
        movable = [leak for leak in self._leaks if leak.is_running and not leak.is_pipe_known and self._rise(leak) > 0]
        if self.case:
            return [leak for leak in movable if leak.case == self.case.opened]
        open_cases = {case.opened for case in self.memory.known.cases}
        waiting = [leak for leak in movable if leak.alarm is None and leak.case not in open_cases]
        grown = [leak for leak in movable if leak.alarm and self._rise(leak) > REVIEW.sharper * leak.finding.flow]
        return waiting + grown[: max(MOST_FREE - len(waiting), 0)]

    def _mean(self, course: Course, *, before: bool = False) -> float:
        times = self.snapshots.times[self.snapshots.in_baseline == before]
        return float(course.at(times).mean()) if len(times) else 0.0

    def _rise(self, leak: Watched) -> float:
        return self._mean(leak.course) - self._mean(leak.course, before=True)

    def _sd(self, leak: Watched) -> float:
        if leak in self._free:
            return 0.0
        flow = self._mean(leak.course)
        if self.case and leak.case == self.case.opened:
            return flow
        return REVIEW.growing * flow + leak.course.growth * WEEK if leak.is_gradual else REVIEW.steady * flow

    # What it found.

    def _found(self) -> Iterator[Found]:
        best, network, sites = self.best, self.snapshots.network, self.best.frame.stage.sites
        chances = {at: self._existence(at) for at, leak in enumerate(best.leaks) if leak.age == NEW}
        has_alarm = any(leak.alarm for leak in self._free)  # that is withdrawn only once the search drops it
        least = REVIEW.unlikely if has_alarm else REVIEW.likely
        likely = {at: chance for at, chance in chances.items() if chance >= least}
        if not likely:
            return
        every, temperature = posteriors(best, np.random.default_rng(0)), temperature_of(best)
        findings = [describe(network, sites, every[at], chance) for at, chance in likely.items()]
        for at, finding in zip(likely, within_inflows(findings, self._problem.snapshots), strict=True):
            by_site = every[at].sites
            aim = aim_at(network, sites, by_site, self.searched, temperature)
            yield Found(best.leaks[at], finding, Place.of(sites.pipe, sites.share, by_site), aim)

    def _existence(self, at: int) -> float:
        """The engine's, unless the meters of its zone deny the loss, or are surer of it."""
        best, problem = self.best, self._problem
        leak, chance = best.leaks[at], existence(best, at, self.climb.losers, self.share)
        zones = best.frame.stage.zone_of_site[[each.site for each in best.leaks]]
        own = [each for each, zone in zip(best.leaks, zones, strict=True) if zone == zones[at]]
        loss = sum(each.flow * (each.age.after - each.age.before) for each in own)
        for cause in best.explanation.of_kind(Changed):
            junction = self._leaks[cause.leak].place.junction(self.snapshots.network)
            loss += cause.flow * (problem.snapshots.zones.of_junction[junction] == zones[at])
        if not 0.5 * leak.flow < loss:
            return chance
        log_odds = log_odds_by_meters(problem.snapshots.without(~best.model.cells.used), int(zones[at]), loss)
        if log_odds < REVIEW.overruled:
            return min(chance, float(special.expit(log_odds)))
        by_meters = float(special.expit(log_odds - REVIEW.unforeseen + np.log(self.share)))
        return max(chance, by_meters * (leak.flow > REVIEW.split * loss))

    @property
    def _problem(self) -> Contrast:
        assert isinstance(self.climb.landscape, Contrast)
        return self.climb.landscape

    def _matched(self, found: list[Found]) -> dict[int, int]:
        """From each leak that was found to the free one that it is. A case's one loss is itself wherever it moves."""
        if not (found and self._free):
            return {}
        frame, problem = self.best.frame, self._problem
        before = [SiteLeak(problem.site_of(leak.place), 1.0) for leak in self._free]
        new, old = (_unit(frame.signatures(leaks)) for leaks in ([each.at for each in found], before))
        flows, rises = np.array([each.finding.flow for each in found]), np.array([*map(self._rise, self._free)])
        ratio = np.minimum(flows[:, None] / rises, rises / flows[:, None].clip(1e-12))
        is_held = np.array([[self._holds(leak, each) for leak in self._free] for each in found])
        is_same = is_held | ((ratio > REVIEW.split) & ((new.T @ old > REVIEW.alike) | bool(self.case)))
        if len(found) == len(self._free) == 1 and self.case:
            return {0: 0}
        pairs = optimize.linear_sum_assignment(is_same * (2 + is_held + new.T @ old + ratio), maximize=True)
        return {int(new): int(old) for new, old in zip(*pairs, strict=True) if is_same[new, old]}

    def _holds(self, leak: Watched, found: Found) -> bool:
        """Whether a visit to the one would be likely to find the other."""
        pipe = leak.alarm.pipe if leak.alarm else leak.aim.pipe
        reached = within_reach(self.snapshots.network, np.array([pipe]))[0][0]
        return bool(found.place.probability @ reached[found.place.pipe] > 0.25)

    def _orphan(self, leaks: list[Watched], new: Watched) -> Watched | None:
        found = Found(SiteLeak(0, 0.0), new.finding, new.place, new.aim)
        return next((leak for leak in leaks if leak.is_withdrawn and self._holds(leak, found)), None)

    def _new(self, found: Found) -> Watched:
        _, finding, place, aim = found
        if case := self.case:
            course = Course.sudden(case.onset, finding.flow)
            return Watched(course, case.onset, place, finding, aim, self.now, case.opened, case.onset)
        # Its opening is taken to widen steadily, from a size that last week's survey could just have missed.
        reference_end = float(self.snapshots.times[self.snapshots.in_baseline][-1])
        missed = np.clip(np.ptp(finding.flow_90 or 0) / finding.flow, 0.1, 0.6)
        start = max(self._middle - WEEK / (1 - np.sqrt(missed)), reference_end)
        shares = np.linspace(0, 1, 5)
        growth = min(2 / (self._middle - start), 0.5 / WEEK) * finding.flow * self._is_unbroken
        course = Course(start + shares * (self._middle - start), finding.flow * shares**2, growth)
        return Watched(course, start, place, finding, aim, self.now, None, reference_end)

    def _placed_anew(self, leak: Watched, found: Found) -> Watched:
        finding = replace(found.finding, probability=1.0) if leak.verdict else found.finding
        placed = replace(leak, place=found.place, finding=finding, aim=found.aim)
        if self.case:
            return replace(placed, course=Course.sudden(self.case.onset, finding.flow), start=self.case.onset)
        flow, foreseen = self._mean(leak.course, before=True) + finding.flow, self._mean(leak.course)
        if leak.is_gradual or abs(flow - foreseen) > max(np.ptp(finding.flow_90 or 0), 0.2 * foreseen):
            return self._grown(placed, flow)
        return replace(placed, course=replace(leak.course, flows=leak.course.flows * flow / foreseen))

    def _followed(self, at: int, leak: Watched) -> Watched:
        """A leak that was held in its place, with the flow that the readings give it."""
        (known,) = self.best.explanation.of_kind(KnownLeaks)
        has_changed = any(cause.leak == at for cause in self.best.explanation.of_kind(Changed))
        foreseen, case = self._mean(leak.course), self.case
        if not leak.is_running or foreseen <= 0:
            return leak
        flow = min(foreseen + known.rise(self.best, at), self._inflow(leak))
        first = case.onset if case else float(self.snapshots.times[~self.snapshots.in_baseline][0])
        if has_changed and flow < REVIEW.remnant * foreseen and first > leak.start + 1:
            return replace(leak, course=replace(leak.course, stop=first))
        if not self.snapshots.in_baseline.any():
            return leak
        if case and leak.case == case.opened:
            return replace(leak, course=Course.sudden(leak.start, max(flow, REVIEW.remnant * foreseen)))
        if case and has_changed:
            course = leak.course.through(case.onset - 1, case.onset, flow)
            return replace(leak, course=replace(course, growth=leak.course.growth))
        return self._grown(leak, flow) if not case and (has_changed or leak.is_gradual) else leak

    def _grown(self, leak: Watched, flow: float) -> Watched:
        since = max(leak.course.times[-1], self._middle - WEEK * (1 if not leak.is_gradual else np.inf))
        course = leak.course.through(since, self._middle, flow)
        span = min(2 * WEEK, max(self._middle - leak.start, 2 * DAY) - 1)
        growth = max(flow - float(course.at(max(self._middle - span, leak.start))), 0.0) / span * self._is_unbroken
        return replace(leak, course=replace(course, growth=growth), case=None)

    def _inflow(self, leak: Watched) -> float:
        """All that enters its zone, if that is metered."""
        snapshots = self.best.model.snapshots
        zone = snapshots.zones.of_junction[leak.place.junction(snapshots.network)]
        drawn = snapshots.zones.drawn(snapshots.measured[~snapshots.in_baseline])[:, zone]
        return float(np.nanmean(drawn)) if np.isfinite(drawn).mean() > 0.5 and np.nanmean(drawn) > 0 else np.inf

    @property
    def _is_unbroken(self) -> bool:
        """Whether the readings have no long gap, across which no growth can be told."""
        return bool(np.ptp(self.snapshots.times[~self.snapshots.in_baseline]) < 1.5 * WEEK)

    @cached_property
    def _middle(self) -> float:
        return float(np.median(self.snapshots.times[~self.snapshots.in_baseline]))


def _unit(columns: Floats) -> Floats:
    return columns / np.linalg.norm(columns + 1e-100, axis=0)
