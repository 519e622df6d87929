"""A leak as the monitor follows it: its flow over time, its place, and the record of its alarm."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from inverse.engine.sites import Sites
from inverse.findings import Leak
from networks.graph import junction_ends
from networks.model import Floats, Ints, Network
from networks.units import DAY

RUNNING, CONFIRMED, REPAIRED, FALSE_ALARM, WITHDRAWN = "running", "confirmed", "repaired", "false alarm", "withdrawn"
FORESEEN = 14 * DAY  # for which a leak is taken to go on growing, unseen
MOST_SITES = 300  # of a leak's posterior, that the state keeps


@dataclass(frozen=True, eq=False)
class Course:
    """A flow that is straight between knots, and nothing before the first. A step is two knots a second apart."""

    times: Floats
    flows: Floats
    growth: float = 0.0  # m³/s², past the last knot
    stop: float | None = None  # a repair

    @classmethod
    def sudden(cls, start: float, flow: float) -> Self:
        return cls(np.array([start - 1, start]), np.array([0.0, flow]))

    def at(self, times: Floats | float) -> Floats:
        flows = np.interp(times, self.times, self.flows, left=0.0)
        flows = flows + self.growth * np.clip(times - self.times[-1], 0, FORESEEN)
        return flows if self.stop is None else flows * (times < self.stop)

    def latest(self, now: float) -> float:
        """Its flow now, or just before its repair."""
        return float(self.at(now if self.stop is None else min(now, self.stop - 1)))

    def until(self, time: float) -> Self:
        """Steady from then on."""
        earlier, flow = self.times < time, replace(self, stop=None).at(time)
        return replace(self, times=np.r_[self.times[earlier], time], flows=np.r_[self.flows[earlier], flow], growth=0.0)

    def through(self, since: float, time: float, flow: float) -> Self:
        """As it was until `since`, and then straight to this flow at that time."""
        kept = self.until(min(since, time - 1))
        return replace(kept, times=np.r_[kept.times, time], flows=np.r_[kept.flows, max(flow, 0.0)])

    def history(self, now: float) -> Floats:
        """[point, 2]: times and flows."""
        kept = self.until(now) if self.stop is None or self.stop > now else self.through(self.stop - 1, self.stop, 0.0)
        return np.column_stack([kept.times, kept.flows])


@dataclass(frozen=True, eq=False)
class Place:
    """The likeliest sites of a leak."""

    pipe: Ints
    along: Floats  # the share of the way from the pipe's start
    probability: Floats

    @classmethod
    def of(cls, pipe: Ints, along: Floats, probability: Floats) -> Self:
        kept = np.argsort(-probability, kind="stable")[: min(MOST_SITES, np.count_nonzero(probability > 1e-6))]
        return cls(pipe[kept], along[kept], probability[kept] / probability[kept].sum())

    def sites(self, network: Network) -> Sites:
        ends = junction_ends(network, self.pipe)
        return Sites(self.pipe, *ends, self.along, np.log(self.probability), network.junction_count)

    def outflows(self, network: Network) -> sparse.csr_array:
        """[site, junction]."""
        return self.sites(network).outflows

    def junction(self, network: Network) -> int:
        return int((self.probability @ self.outflows(network)).argmax())


@dataclass(frozen=True)
class Aim:
    """The best pipe to send a crew to."""

    pipe: int
    chance: float  # that the leak is within its reach, if it exists
    later_chance: float  # the same, if the evidence were doubled


@dataclass(frozen=True)
class Alarm:
    """It never changes."""

    number: int
    time: float
    pipe: int
    node: str
    chance: float  # at that time, that a visit would find a leak


@dataclass(frozen=True, eq=False)
class Watched:
    course: Course
    start: float
    place: Place
    finding: Leak  # by the review that placed it. Its flow is the rise that was seen there.
    aim: Aim
    first_seen: float
    case: float | None = None  # when the case that found it was opened; None if it grows, or may have
    reference_end: float | None = None  # of the rows that a growing leak was first set against
    alarm: Alarm | None = None
    verdict: str | None = None  # a crew's
    is_pipe_known: bool = False
    is_withdrawn: bool = False  # later readings do not bear it out

    @property
    def status(self) -> str:
        if self.verdict == FALSE_ALARM:
            return FALSE_ALARM
        if self.course.stop is not None:
            return REPAIRED
        return self.verdict or (WITHDRAWN if self.is_withdrawn else RUNNING)

    @property
    def is_real(self) -> bool:
        """Whether the model is solved with it."""
        return self.status not in (FALSE_ALARM, WITHDRAWN)

    @property
    def is_running(self) -> bool:
        return self.status in (RUNNING, CONFIRMED)

    @property
    def is_gradual(self) -> bool:
        return self.case is None

    def lost(self, now: float) -> float:
        """m³."""
        return float(np.trapezoid(*self.course.history(now).T[::-1]))

    def mean_flow(self, now: float) -> tuple[float, tuple[float, float]]:
        """While it ran, with its 90% interval.

        Growth along a line, and along a parabola that starts sooner, look alike. So the start of a slow leak is in
        doubt by about the days that its growth has cost it, and its mean by their share of all its days.
        """
        end, latest = min(now, np.inf if self.course.stop is None else self.course.stop), self.course.latest(now)
        mean = self.lost(now) / (end - self.start) if end > self.start + 1 else latest
        of_start, seen = max(1 - mean / max(latest, 1e-12), 0.0), max(self.finding.flow, 1e-12)
        below, above = (float(np.hypot(bound / seen - 1, of_start)) for bound in self.finding.flow_90 or (0, 0))
        return mean, (mean * max(1 - below, 0.0), mean * (1 + above))
