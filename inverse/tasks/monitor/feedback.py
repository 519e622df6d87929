"""What the user knows: that a leak was found, repaired or not there; or that some readings were wrong."""

from dataclasses import replace

import numpy as np

from inverse.findings import Candidate
from inverse.tasks.locate.summary import within_reach
from inverse.tasks.monitor.casework import REVIEWED_AT
from inverse.tasks.monitor.intake import Intake
from inverse.tasks.monitor.leaks import CONFIRMED, FALSE_ALARM, REPAIRED, Aim, Place, Watched
from inverse.tasks.monitor.memory import Case, Word
from inverse.tasks.monitor.watch import REWIND, Monitor
from networks.errors import InputError
from networks.graph import is_pipe
from networks.text import did_you_mean, quote
from networks.units import DAY

LATEST_REPAIR = 31  # days past the readings


def record(monitor: Monitor, word: Word) -> None:
    leak = leak_numbered(monitor.alarms(), word.number)
    if leak.verdict == FALSE_ALARM:
        if word.verdict == FALSE_ALARM:
            return
        raise InputError(f"Leak {word.number} is recorded as a false alarm. Check the number.")
    amended = {CONFIRMED: _confirmed, REPAIRED: _repaired, FALSE_ALARM: _dismissed}[word.verdict](monitor, leak, word)
    leaks = (*(each for each in monitor.known.leaks if each is not leak), *amended)
    monitor.change(leaks=leaks, words=(*monitor.known.words, word))


def leak_numbered(alarms: list[Watched], number: int) -> Watched:
    if number not in range(1, len(alarms) + 1):
        known = f"They run from 1 to {len(alarms)}, as in the report." if alarms else "None has been raised yet."
        raise InputError(f"There is no alarm number {number}. {known}")
    return alarms[number - 1]


def rewind(monitor: Monitor, time: float) -> list[Word]:
    """Forget the readings from that time on. Returns the crews' words that have lost their alarms by it."""
    memory, history = monitor.memory, monitor.memory.history
    intake, words, cut = memory.intake, monitor.known.words, time // history.tick * history.tick
    if time > intake.taken_until:
        memory.intake = replace(intake, waiting=intake.waiting.select(intake.waiting.times < time))
        return []
    kept = [each for each in (*memory.earlier, memory.known) if each.time < cut]
    if not kept:
        earliest = ((memory.earlier or [memory.known])[0].time // history.tick + 1) * history.tick
        raise InputError(
            f"The state cannot go back to {memory.calendar.stamp(time)}: it reaches back {REWIND / DAY:.0f} days of "
            f"readings, and not past its baseline or an upgrade. Give {memory.calendar.stamp(earliest)} or later."
        )
    *memory.earlier, memory.known = kept
    memory.history = history = history.rows(slice(history.row_at(cut)))
    ends = (history.times // history.tick + 1) * history.tick
    last = min(history.seen[-1], ends[-1] - intake.step) if len(history) else 0
    memory.intake = Intake.at(intake.step, history.tick, float(max(last, memory.migrated or last)))
    lost = []
    for word in words[len(monitor.known.words) :]:
        try:
            record(monitor, word)
        except InputError:
            lost.append(word)
    return lost


def _confirmed(monitor: Monitor, leak: Watched, word: Word) -> list[Watched]:
    """It is never again explained away. With a pipe, its place is known too."""
    network, pipe, finding = monitor.network, word.pipe, replace(leak.finding, probability=1.0)
    leak = replace(leak, verdict=leak.verdict or CONFIRMED, finding=finding, is_withdrawn=False)
    if pipe is None:
        return [leak]
    if pipe not in network.link_index or not is_pipe(network)[network.link_index[pipe]]:
        advice = did_you_mean(pipe, network.link_ids, "Give the id of the pipe that leaks.")
        raise InputError(f"Leak {word.number} cannot be on {quote(pipe)}: the model has no such pipe. {advice}")
    link = network.link_index[pipe]
    if min(network.links.start[link], network.links.end[link]) >= network.junction_count:
        raise InputError(f"Pipe {quote(pipe)} joins no junction, so the model cannot hold leak {word.number} there.")
    finding = replace(finding, pipe=pipe, search_area=(pipe,), candidates=(Candidate(pipe, 1.0),))
    place = Place(np.full(3, link), np.array([0.5, 0.15, 0.85]), np.full(3, 1 / 3))
    return [replace(leak, finding=finding, place=place, aim=Aim(link, 1.0, 1.0), is_pipe_known=True)]


def _repaired(monitor: Monitor, leak: Watched, word: Word) -> list[Watched]:
    """Without a time, it is when the readings showed the repair, or else their end."""
    time, seen = word.repair_time, leak.course.stop
    if time is None:
        time = monitor.now if seen is None else seen
    elif not leak.start < time < monitor.now + LATEST_REPAIR * DAY:
        raise InputError(
            f"Leak {word.number} cannot have been repaired then: that is before it began, or over {LATEST_REPAIR} days "
            "after the last reading. Check the date."
        )
    if seen is None:  # a repair that did not hold makes no step in the readings
        _reopen(monitor, time)
    return [replace(leak, verdict=REPAIRED, course=replace(leak.course, stop=time))]


def _dismissed(monitor: Monitor, leak: Watched, word: Word) -> list[Watched]:
    """A crew searched and found nothing. If water still goes missing, it is sought elsewhere."""
    if leak.verdict:
        raise InputError(
            f"Leak {word.number} is recorded as {leak.verdict}, so it was no false alarm. Check the number."
        )
    assert leak.alarm
    network = monitor.network
    is_searched = within_reach(network, np.array([leak.alarm.pipe]))[0][0]
    is_searched[[network.link_index[pipe] for pipe in leak.finding.search_area]] = True
    monitor.change(searched=np.where(is_searched, monitor.now, monitor.known.searched))
    false = replace(leak, verdict=FALSE_ALARM, course=leak.course.until(monitor.now))
    if not leak.is_running:
        return [false]
    case = None if leak.is_gradual else _reopen(monitor, leak.start)
    return [false, replace(leak, alarm=None, case=case, first_seen=monitor.now)]


def _reopen(monitor: Monitor, onset: float) -> float:
    """A case that no step has called for. Returns what it is known by."""
    cases = monitor.known.cases
    opened = max([monitor.memory.intake.taken_until, *(case.opened for case in cases)]) + 0.25
    monitor.change(cases=(*cases, Case(opened, onset, onset + REVIEWED_AT[0])))
    return opened
