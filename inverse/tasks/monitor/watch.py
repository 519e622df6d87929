"""The monitor: what it does with one more row."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from inverse.progress import Progress, silent
from inverse.tasks.monitor.alarms import hold
from inverse.tasks.monitor.calendar import Calendar
from inverse.tasks.monitor.casework import Casework
from inverse.tasks.monitor.health import with_day
from inverse.tasks.monitor.history import KEPT
from inverse.tasks.monitor.intake import Intake, Taken
from inverse.tasks.monitor.leaks import Watched
from inverse.tasks.monitor.memory import LONG_AGO, Knowledge, Memory
from inverse.tasks.monitor.signals import Signals, signals_of
from inverse.tasks.monitor.steps import Step, StepTest
from networks.errors import InputError
from networks.model import Floats, Network
from networks.readings.table import Readings
from networks.units import DAY, HOUR

BASELINE = 56 * DAY  # enough for a survey's reference, five weeks back
REWIND = 28 * DAY  # of watched time, as all the spans here are


class Monitor(Casework):
    _signals: Signals  # of the history, while its rows are judged

    @classmethod
    def begin(
        cls,
        network: Network,
        baseline: Readings,
        weights: Floats,
        fixed: Mapping[str, float],
        progress: Progress = silent,
    ) -> Self:
        """Learn the model's errors from readings that are taken to hold no new leak."""
        progress("Learning the model's errors from the baseline", 0.0)
        intake, history = Intake.before(baseline)
        intake, history, *_ = intake.add(network, history, baseline, to_the_end=True)
        history = history.rows(slice(history.back(len(history), BASELINE), None))
        days = np.unique(history.times // DAY)
        known = Knowledge(float(history.times[-1]), np.full(len(network.link_ids), LONG_AGO))
        first_day = int((intake.taken_until + intake.step) // DAY)
        memory = Memory(Calendar.of(baseline), intake, history, known, weights, first_day, len(days), fixed=fixed)
        monitor = cls(network, memory)
        monitor._signals = signals_of(network, history)
        try:
            monitor._learn(len(history) - 1)
        except InputError:
            raise InputError(
                "No day of the baseline could be set against the model. It needs a pressure, a head or a flow that "
                "varies, and a model that solves: try `leakgrad check` on both."
            ) from None
        for day in days[days < first_day]:
            monitor._close_day(int(day), None)
        memory.known = replace(memory.known, days=0)
        return monitor

    @property
    def now(self) -> float:
        """The end of the readings that have been judged."""
        return self.memory.intake.taken_until + self.memory.intake.step

    def alarms(self) -> list[Watched]:
        """In the order of their numbers."""
        by_number = {leak.alarm.number: leak for leak in self.known.leaks if leak.alarm}
        return [by_number[number] for number in sorted(by_number)]

    def feed(self, readings: Readings, progress: Progress = silent) -> Taken:
        """Judge each row that is new, in turn."""
        memory = self.memory
        judged = float(memory.history.times.max(initial=LONG_AGO))
        taken = memory.intake.add(self.network, memory.history, memory.calendar.adopt(readings))
        memory.intake, memory.history = taken.intake, taken.history
        self._signals = signals_of(self.network, memory.history)
        history = memory.history
        first = row = history.row_at(judged + 0.5)
        while row < len(history):
            progress("Walking through the readings", (row - first) / (len(history) - first))
            row = self._walk_day(row)
        self._forget()
        return taken

    def _walk_day(self, row: int) -> int:
        """From this row to its day's last so far. Returns the row after that."""
        history = self.memory.history
        day = int(history.times[row] // DAY)
        if row and (before := int(history.times[row - 1] // DAY)) < day and before >= self.known.next_day:
            self.change(float(history.times[row]))
            self._close_day(before, self._test(history.row_at(before * DAY), row))
        today, end = history.row_at(day * DAY), history.row_at((day + 1) * DAY)
        test = self._test(today, end)
        while (event := self._next_event(test, row, end)) is not None:
            row, step = event
            self._look_into(test, row, step)
            row, test = row + 1, self._test(today, end)
        if history.times[end - 1] + history.tick >= (day + 1) * DAY and day >= self.known.next_day:
            self.change(float(history.times[end - 1]))
            self._close_day(day, test)
        return end

    def _close_day(self, day: int, test: StepTest | None) -> None:
        history, known = self.memory.history, self.known
        rows = slice(history.row_at(day * DAY), history.row_at((day + 1) * DAY))
        faults = test.faults(rows.stop) if test else {}
        health = with_day(known.health, day, history.rows(rows), self._signals.stuck[rows], faults)
        self.change(health=health, next_day=day + 1, days=known.days + 1)

    def _test(self, today: int, end: int) -> StepTest | None:
        history, known = self.memory.history, self.known
        if known.signatures is None or not today:
            return None
        steps = known.breaks, known.pauses
        return StepTest(history, self._signals, known.signatures, today, end, *steps, self._midnight)

    def _next_event(self, test: StepTest | None, first: int, end: int) -> tuple[int, Step | None] | None:
        """The next row at which a step has lasted long enough, or a review is due."""
        history, known = self.memory.history, self.known
        standing_out = test.steps(first) if test and first < end else {}
        for row in range(first, end):
            if test and row in standing_out:
                probe, window, sign = standing_out[row]
                restart = history.row_at(max(known.pauses, default=LONG_AGO)) + 1
                step = test.step(probe, max(history.back(row + 1, max(2 * window, 6 * HOUR)), restart), row, row)
                if step and step.flow * sign > 0 and self._has_lasted(step, row):
                    return row, step
            if any(case.due <= history.times[row] for case in known.cases) or self._is_routine_due(row):
                return row, None
        return None

    def _has_lasted(self, step: Step, row: int) -> bool:
        age = self.memory.history.span(step.row, row + 1)
        return age >= hold(self.network, step.flow) and step.has_held

    def _forget(self) -> None:
        memory, history = self.memory, self.memory.history
        if len(history):
            reach = history.times[history.back(len(history), REWIND)]
            older = sum(each.time < reach for each in memory.earlier)
            del memory.earlier[: max(older - 1, 0)]
            memory.history = history.rows(slice(history.back(len(history), KEPT + REWIND + 2 * DAY), None))
