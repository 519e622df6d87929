"""When the engine is run, and on which rows: a case as it ages, and a survey each week."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from inverse.forward.snapshots import week_start
from inverse.tasks.monitor.alarms import ALARM, alarmed, has_waited, is_due, is_urgent, sure_from
from inverse.tasks.monitor.contrast import calibration_of, signatures_of, snapshots_of
from inverse.tasks.monitor.faults import with_faults
from inverse.tasks.monitor.history import KEPT
from inverse.tasks.monitor.leaks import REPAIRED, Watched
from inverse.tasks.monitor.memory import LONG_AGO, Case, Knowledge, Memory
from inverse.tasks.monitor.review import Review
from inverse.tasks.monitor.steps import Step, StepTest
from networks.errors import ComputationError, InputError
from networks.model import Network
from networks.units import DAY, HOUR, WEEK

REVIEWED_AT = 8 * HOUR, DAY, 3 * DAY, 6.5 * DAY  # the ages of a case

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CaseworkSettings:
    """Which rows the engine is given. Spans are in seconds of watched time."""

    reference: float = WEEK  # that recent rows are set against, so that each weekday is there
    shortest_reference: float = DAY / 2  # which may just hold a night
    longest_recent: float = 6 * DAY  # so that one survey's rows are not the next one's
    survey_lag: float = 5 * WEEK  # in which a slow leak grows enough to show
    settling: float = 3 * DAY  # the age of a case, until which a survey waits for it
    well_aimed: float = 0.95  # a small leak whose alarm has this chance is not reviewed after its first day
    most_breaks: int = 40  # steps that are remembered, more than a fortnight holds


CASEWORK = CaseworkSettings()


class Casework:
    def __init__(self, network: Network, memory: Memory, share: float = 1.0) -> None:
        """A zone has only its `share` of a city's prior odds of a leak."""
        self.network, self.memory, self.share = network, memory, share

    @property
    def known(self) -> Knowledge:
        return self.memory.known

    def change(self, time: float | None = None, **fields: Any) -> None:
        """Keep what was known until now, for a rewind."""
        memory = self.memory
        if time is not None and time > self.known.time:
            memory.earlier.append(self.known)
        memory.known = replace(self.known, time=max(self.known.time, time or LONG_AGO), **fields)

    def suspects(self) -> list[Watched]:
        """Leaks that the readings suggest, and that have no alarm yet."""
        return [leak for leak in self.known.running if leak.alarm is None]

    def wait_for(self, leak: Watched, row: int) -> float:
        """For how much longer than this row it must be seen, to be no passing use. Time in a gap does not count."""
        history = self.memory.history
        if not len(history) or leak.start < history.times[0]:
            return 0.0
        seen = history.span(history.row_at(leak.start), row + 1) - history.tick / 2
        return sure_from(self.network, leak, self._midnight) - leak.start - seen

    def _waited(self, leak: Watched, row: int) -> float:
        """The watched time since it was first seen."""
        history = self.memory.history
        before = max(float(history.times[0]) - leak.first_seen, 0.0)
        return before + history.span(history.row_at(leak.first_seen), row + 1) - history.tick

    def _is_routine_due(self, row: int) -> bool:
        history, known = self.memory.history, self.known
        since = history.span(history.row_at(known.surveyed + 0.5), row + 1)
        if known.learnt_from < CASEWORK.reference - DAY and history.span(0, row + 1) >= (
            CASEWORK.reference if known.signatures else DAY
        ):
            return since >= DAY
        is_settling = any(history.times[row] - case.onset < CASEWORK.settling for case in known.cases)
        return since >= (2 * WEEK if is_settling else WEEK)

    def _look_into(self, test: StepTest | None, row: int, step: Step | None) -> None:
        history = self.memory.history
        now = float(history.times[row])
        self.change(now)
        if step:
            onset = float(history.times[step.row]) - history.tick / 2
            case, cases = Case(now, onset, now, step.probe, step.flow), self.known.cases
            # A pause begins just after the row at which its case was opened.
            if cases and cases[-1].opened + 1 in self.known.pauses and onset < cases[-1].opened + 2 * HOUR:
                case, cases = replace(cases[-1], due=now, flow=step.flow), cases[:-1]  # the step has gone on
            self.change(cases=(*cases, case), breaks=(*self.known.breaks, case.onset)[-CASEWORK.most_breaks :])
        for case in [case for case in self.known.cases[::-1] if case.due <= now]:
            self._follow_up(case if case.opened == now else self._retimed(test, case, row), row)
        if self._is_routine_due(row):
            self.change(surveyed=now)
            if self.known.learnt_from < CASEWORK.reference - DAY:
                self._learn(row, is_first=False)
            else:
                self._survey(row)

    def _retimed(self, test: StepTest | None, case: Case, row: int) -> Case:
        """With the onset that the rows since then show. A step that has not held is left with no flow."""
        history = self.memory.history
        at = history.row_at(case.onset)
        if not test or case.probe is None or history.span(at, row + 1) > 2 * DAY:
            return case
        if history.span(0, at) < WEEK:  # a weekend that it has not seen would pass for the step's start
            return case
        end = min([row + 1, *(history.row_at(each.onset) for each in self.known.cases if each.opened > case.opened)])
        latest = min(at + int(6 * HOUR // history.tick), history.row_at(case.opened), end - 1)
        step = test.step(case.probe, history.back(at + 1, 6 * HOUR), latest, end - 1, ignoring=at)
        if step is None:
            return case
        onset = float(history.times[step.row]) - history.tick / 2
        self.change(breaks=tuple(onset if each == case.onset else each for each in self.known.breaks))
        self.change(leaks=tuple(_repaired_at(leak, case.onset, onset) for leak in self.known.leaks))
        return replace(case, onset=onset, flow=case.flow * (step.flow / case.flow > 0.5 if case.flow else 0))

    def _follow_up(self, case: Case, row: int) -> None:
        history, known = self.memory.history, self.known
        others = tuple(each for each in known.cases if each.opened != case.opened)
        self.change(cases=others)
        own = [leak for leak in known.leaks if leak.case == case.opened]
        if any(leak.course.stop is not None for leak in own) or (case.probe is not None and not (own or case.flow)):
            return
        at, now = history.row_at(case.onset), float(history.times[row])
        end = min([row + 1, *(history.row_at(each.onset) for each in others if each.onset > case.onset + HOUR)])
        age, margin = history.span(at, end), int(min(history.span(at, end) / 8, 2 * HOUR) // history.tick)
        recent = slice(max(at + margin, history.back(end, CASEWORK.longest_recent)), end)
        review = self._review(row, recent, self._reference(max(at - 2 * margin, 0), row), case)
        own = [leak for leak in self.known.running if leak.case == case.opened]
        if own:
            junction = max(own, key=lambda leak: leak.finding.flow).place.junction(self.network)
            case = replace(case, probe=None if case.probe is None else junction)
        is_repair = review and len(self.known.running) < len(known.running)
        if case.opened == now and set(self.known.leaks) == set(known.leaks):
            breaks = tuple(each for each in self.known.breaks if each != case.onset)
            case = replace(case, flow=0.0)  # it is taken up again only if the step goes on
            self.change(breaks=breaks, pauses=(*self.known.pauses, now + 1)[-CASEWORK.most_breaks :])
        age_now = history.span(at, row + 1) - history.tick / 2
        ages = [each for each in REVIEWED_AT if each > 1.5 * age_now]
        if not own and is_repair:
            ages, case = ages[:1] * (DAY in ages), replace(case, flow=0.0)  # only to be timed again
        elif not own:
            ages = [DAY] if DAY in ages and age else []
        elif all(leak.alarm for leak in own):
            is_settled = all(
                leak.aim.chance > CASEWORK.well_aimed and not is_urgent(self.network, leak, now) for leak in own
            )
            ages = [each for each in ages if each in REVIEWED_AT[1 : 2 if is_settled else None]]
        else:
            ages += [age_now + wait for leak in own if not leak.alarm and (wait := self.wait_for(leak, row)) > 0]
        if ages:
            cases = *others, replace(case, due=now + min(ages) - age_now)
            self.change(cases=tuple(sorted(cases, key=lambda each: each.opened)))

    def _survey(self, row: int) -> None:
        history = self.memory.history
        recent = slice(max(history.back(row + 1, CASEWORK.longest_recent), history.row_at(self.known.barrier)), row + 1)
        anchors = [history.row_at(leak.reference_end) for leak in self.suspects() if leak.reference_end is not None]
        end = min([history.back(row + 1, CASEWORK.survey_lag), *anchors])
        earliest = self._earliest(row)
        end = max(end, int(np.searchsorted(history.watched, history.watched[min(earliest, row)] + CASEWORK.reference)))
        self._review(row, recent, self._reference(min(end, recent.start), row), None)

    def _learn(self, row: int, *, is_first: bool = True) -> None:
        """With no baseline. Only the first time is a failure an error."""
        history = self.memory.history
        rows = slice(max(history.back(row + 1, CASEWORK.reference), history.row_at(self.known.barrier)), row + 1)
        if review := self._review(row, rows, None, None, must=is_first):
            learnt_from = (
                history.span(0, row + 1) if history.span(0, row + 1) < CASEWORK.reference - DAY else CASEWORK.reference
            )
            self.change(calibration=calibration_of(review.best), learnt_from=learnt_from)
        self.change(surveyed=float(history.times[row]))

    def _earliest(self, row: int) -> int:
        history = self.memory.history
        return max(history.back(row + 1, KEPT), history.row_at(self.known.barrier))

    def _reference(self, end: int, row: int) -> slice:
        return slice(max(self.memory.history.back(end, CASEWORK.reference), self._earliest(row)), end)

    def _review(
        self, row: int, recent: slice, reference: slice | None, case: Case | None, *, must: bool = False
    ) -> Review | None:
        memory, history = self.memory, self.memory.history
        now = float(history.times[row])
        is_short = reference and history.span(reference.start, reference.stop) < CASEWORK.shortest_reference
        if recent.stop <= recent.start or is_short:
            return None
        try:
            snapshots = snapshots_of(self.network, history, recent, reference, memory.calendar.blank())
            review = Review(memory, snapshots, now, case, self.share)
            kept, placed = review.leaks()
        except (ComputationError, InputError) as error:
            if must:
                raise
            log.debug("A review failed at %s: %s", now, error)
            self.change(failed_reviews=self.known.failed_reviews + 1)
            return None
        waiting = (leak for leak in kept if leak.is_running and leak.alarm is None)
        overdue = [leak for leak in waiting if has_waited(leak, self._waited(leak, row))]
        is_fresh = now - float(np.median(history.times[recent])) < ALARM.stale
        kept, placed = [leak for leak in kept if leak not in overdue], placed + overdue
        for leak in sorted(placed, key=lambda leak: -leak.finding.flow):
            has_lasted = leak.alarm is None and self.wait_for(leak, row) <= 0
            if has_lasted and is_fresh and is_due(self.network, leak, now, self._waited(leak, row), review.searched):
                number = 1 + sum(each.alarm is not None for each in (*kept, *placed))
                placed[placed.index(leak)] = alarmed(self.network, leak, number, float(history.seen[row]))
        junctions = [leak.place.junction(self.network) for leak in (*kept, *placed) if leak.is_running]
        probes = [each.probe for each in (*self.known.cases, case) if each and each.probe is not None]
        memory.known = with_faults(self.known, review)
        self.change(leaks=(*kept, *placed), signatures=signatures_of(review.best, junctions, probes))
        return review

    @cached_property
    def _midnight(self) -> float:
        """That of a Monday."""
        return week_start(self.network, self.memory.calendar.blank())


def _repaired_at(leak: Watched, guessed: float, time: float) -> Watched:
    is_retimed = leak.course.stop == guessed and leak.verdict != REPAIRED and time > leak.start + 1
    return replace(leak, course=replace(leak.course, stop=time)) if is_retimed else leak
