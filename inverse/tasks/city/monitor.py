"""A city's monitor: one monitor for each zone, and one numbering of their alarms."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hydraulics.cluster import each_in_a_process
from inverse.progress import Progress, silent
from inverse.tasks.city.cuts import Cuts
from inverse.tasks.city.zone import Zone, prior_shares, zones_of
from inverse.tasks.monitor import feedback
from inverse.tasks.monitor.alarms import Costs
from inverse.tasks.monitor.calendar import Calendar
from inverse.tasks.monitor.intake import Intake, Taken
from inverse.tasks.monitor.leaks import Watched
from inverse.tasks.monitor.memory import Memory, Word
from inverse.tasks.monitor.watch import Monitor
from networks.errors import InputError
from networks.model import Floats, Network
from networks.readings.table import Readings
from networks.text import quote


@dataclass(eq=False)
class CityMemory:
    """The cuts are those of the first run, whatever is logged later."""

    cuts: Cuts
    zones: list[Memory | None]  # None for one that has nothing to watch it by
    weights: Floats
    fixed: Mapping[str, float]
    costs: Costs = field(default_factory=Costs)
    numbers: list[tuple[int, int]] = field(default_factory=list)  # by alarm: its zone, and its number there

    @property
    def foremost(self) -> Memory:
        """That of the zone whose readings reach furthest."""
        return max(filter(None, self.zones), key=lambda memory: memory.intake.taken_until)

    @property
    def calendar(self) -> Calendar:
        return self.foremost.calendar

    @property
    def intake(self) -> Intake:
        return self.foremost.intake


class CityMonitor:
    def __init__(self, network: Network, memory: CityMemory, client: Any = None) -> None:
        self.network, self.memory, self.client = network, memory, client
        self.zones = zones_of(network, memory.cuts)

    @classmethod
    def begin(
        cls,
        network: Network,
        cuts: Cuts,
        baseline: Readings,
        weights: Floats,
        fixed: Mapping[str, float],
        client: Any = None,
        progress: Progress = silent,
    ) -> Self:
        city = cls(network, CityMemory(cuts, [], weights, fixed), client)
        jobs = [(zone.network, zone.readings(baseline), zone.weights(weights), fixed) for zone in city.zones]
        begun = city._on_each(_begun, jobs, "Learning the model's errors from the baseline", progress)
        city.memory.zones = [each if isinstance(each, Memory) else None for each in begun]
        if not any(city.memory.zones):
            raise begun[0]
        return city

    def monitors(self) -> dict[int, Monitor]:
        """By the zone's place, each with the settings that the city has now."""
        memory, found = self.memory, {}
        shares = prior_shares(self.zones, memory.weights)
        for at, (zone, own) in enumerate(zip(self.zones, memory.zones, strict=True)):
            if own:
                own.weights, own.fixed, own.costs = zone.weights(memory.weights), memory.fixed, memory.costs
                found[at] = Monitor(zone.network, own, float(shares[at]))
        return found

    def alarms(self) -> list[Watched]:
        """In the order of their numbers. Each is in terms of its own zone."""
        alarms = {at: monitor.alarms() for at, monitor in self.monitors().items()}
        return [alarms[zone][number - 1] for zone, number in self.memory.numbers]

    def feed(self, readings: Readings, progress: Progress = silent) -> Taken:
        monitors, memory = self.monitors(), self.memory
        jobs = [(own, self.zones[at].readings(readings)) for at, own in monitors.items()]
        fed = dict(zip(monitors, self._on_each(_fed, jobs, "Walking through the readings", progress), strict=True))
        for at, (own, _) in fed.items():
            memory.zones[at] = own
        self.renumber()
        return next(taken for own, taken in fed.values() if own is memory.foremost)

    def renumber(self) -> None:
        """New alarms follow the others in the order of their times, and those that a rewind took back are dropped."""
        times = {
            (at, leak.alarm.number): leak.alarm.time
            for at, monitor in self.monitors().items()
            for leak in monitor.alarms()
            if leak.alarm
        }
        kept = [key for key in self.memory.numbers if key in times]
        self.memory.numbers = kept + sorted(times.keys() - set(kept), key=lambda key: (times[key], key))

    def _on_each(self, function: Any, jobs: Sequence[tuple], stage: str, progress: Progress) -> list[Any]:
        answers: list[Any] = []
        progress(stage, 0.0)
        for answer in each_in_a_process(function, jobs, self.client):
            answers.append(answer)
            progress(stage, len(answers) / len(jobs))
        return answers


def _begun(network: Network, baseline: Readings, weights: Floats, fixed: Mapping[str, float]) -> Memory | InputError:
    if not weights.any() or not np.isfinite(baseline.values).any():
        return InputError("No zone has both a reading and a pipe that the prior allows to leak.")
    try:
        return Monitor.begin(network, baseline, weights, fixed).memory
    except InputError as error:
        return error


def _fed(monitor: Monitor, readings: Readings) -> tuple[Memory, Taken]:
    taken = monitor.feed(readings)
    return monitor.memory, taken


def record(city: CityMonitor, word: Word) -> None:
    """As `feedback.record`."""
    feedback.leak_numbered(city.alarms(), word.number)
    at, number = city.memory.numbers[word.number - 1]
    _check_pipe(city.network, city.zones[at], word)
    with _renumbered(number, word.number):
        feedback.record(city.monitors()[at], replace(word, number=number))


def _check_pipe(city: Network, zone: Zone, word: Word) -> None:
    if word.pipe in city.link_index and city.link_index[word.pipe] not in zone.links[zone.may_leak]:
        raise InputError(
            f"Leak {word.number} cannot be on {quote(word.pipe)}: that is no pipe of its zone, {zone.name}. "
            "Check the number and the pipe."
        )


@contextmanager
def _renumbered(own: int, number: int) -> Iterator[None]:
    """A zone's monitor speaks of a leak by its own number."""
    try:
        yield
    except InputError as error:
        raise InputError(*(text.replace(f"eak {own} ", f"eak {number} ") for text in error.problems)) from None


def rewind(city: CityMonitor, time: float) -> list[Word]:
    """As `feedback.rewind`."""
    numbers = {key: number for number, key in enumerate(city.memory.numbers, 1)}
    lost = [
        replace(word, number=numbers[at, word.number])
        for at, monitor in city.monitors().items()
        for word in feedback.rewind(monitor, time)
    ]
    city.renumber()
    return lost
