"""A state of version 1, which held normal equations and no readings, as a memory of today.

Its alarms, leaks, crews' records and counts carry over. The model's errors are learnt again from the next readings.
Its objects come as namespaces, with times in days.
"""

from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace as Old

import numpy as np
from scipy import special

from inverse.findings import Candidate, Leak
from inverse.hypotheses.posterior import Posterior
from inverse.tasks.locate.summary import describe
from inverse.tasks.monitor.alarms import ALARM, Costs, aim_at
from inverse.tasks.monitor.calendar import Calendar
from inverse.tasks.monitor.health import Health
from inverse.tasks.monitor.history import History
from inverse.tasks.monitor.intake import Intake, tick_for
from inverse.tasks.monitor.leaks import Alarm, Course, Place, Watched
from inverse.tasks.monitor.memory import Knowledge, Memory
from inverse.tasks.monitor.review import REVIEW
from networks.model import Floats, Network
from networks.readings.table import Readings, Sensor
from networks.units import DAY, WEEK

HEAD_UNIT, AREA_TEMPER, FLOW_SD = 0.1, 0.4, 0.06  # as version 1 had them


def migrated(old: Old, network: Network) -> Memory:
    inbox, tick = old.inbox, tick_for(old.inbox.step)
    waiting = Readings(tuple(Sensor(**vars(each)) for each in inbox.sensors), inbox.times, inbox.values)
    intake = replace(Intake.at(inbox.step, tick, inbox.taken_until), waiting=waiting)
    now, shifts = inbox.taken_until + inbox.step, dict(_shifts(old, network))
    health = {name: Health(**vars(each), shift=shifts.get(name, 0.0)) for name, each in old.loggers.health.items()}
    leaks = [_alarmed(old, network, at, now) for at in range(len(old.alarms))]
    for source in old.sources:
        if source.kind == "leak" and source.alarm is None and source.course.stop is None:
            leaks += _suspected(old, network, source, now)
    known = Knowledge(
        inbox.taken_until,
        old.searched * DAY,
        tuple(leaks),
        health=health,
        next_day=inbox.next_day,
        days=old.days,
        failed_reviews=old.failed_days,
    )
    return Memory(
        Calendar(**vars(old.calendar)),
        intake,
        History(tick),
        known,
        np.ones(len(network.link_ids)),
        old.first_day,
        old.baseline_days,
        Costs(**vars(old.costs)),
        migrated=inbox.taken_until,
    )


def _alarmed(old: Old, network: Network, at: int, now: float) -> Watched:
    alarm, source = old.alarms[at], next((each for each in old.sources if each.alarm == at), None)
    candidates = tuple(Candidate(**vars(each)) for each in alarm.leak.candidates)
    finding = Leak(**vars(alarm.leak) | {"candidates": candidates})
    pipes = np.array([network.link_index[each.pipe] for each in candidates])
    place = Place.of(pipes, np.full(len(pipes), 0.5), np.array([each.probability for each in candidates]))
    stop = None if alarm.stop is None else alarm.stop * DAY
    points = np.vstack([[alarm.start, 0.0], alarm.closed, alarm.open])
    days, flows = (points[1:] if len(points) > 1 else points).T
    ran = slice(np.flatnonzero(flows > 0).max(initial=0) + 1 if stop else None)  # its fall is told by `stop`
    course = Course(np.maximum.accumulate(days[ran]) * DAY, flows[ran].clip(min=0), 0.0, stop)
    leak = _watched(old, network, source, course, alarm.start * DAY, place, finding, now)
    return replace(
        leak,
        alarm=Alarm(at + 1, alarm.time, alarm.pipe, alarm.node, alarm.chance),
        verdict=alarm.verdict,
        is_pipe_known=len(candidates) == 1 and alarm.verdict is not None,
        is_withdrawn=alarm.is_withdrawn and stop is None and alarm.verdict is None,
    )


def _suspected(old: Old, network: Network, source: Old, now: float) -> list[Watched]:
    start = min((change.start for change in source.course.changes), default=source.course.since)
    days = np.r_[start - 1 / DAY, np.linspace(start, now / DAY, 13)]
    scale = old.unit * float(source.direction @ np.sqrt(old.pressure_now / old.pressure))
    flows = (_level(source.course, days) * scale).clip(min=0)
    if not flows[-1] > 0:
        return []
    own = source.place
    wider = own.probability**AREA_TEMPER * np.exp((1 - AREA_TEMPER) * own.log_prior)
    sizes = flows[-1] * own.share, flows[-1] * np.hypot(own.share_sd, FLOW_SD)
    posterior = Posterior(wider / wider.sum(), own.probability, *sizes)
    sites = Place(own.pipe, own.along, np.exp(own.log_prior)).sites(network)
    finding = describe(network, sites, posterior, float(special.expit(source.log_odds)))
    place = Place.of(own.pipe, own.along, posterior.sites)
    return [_watched(old, network, source, Course(days * DAY, flows), start * DAY, place, finding, now)]


def _watched(
    old: Old,
    network: Network,
    source: Old | None,
    course: Course,
    start: float,
    place: Place,
    finding: Leak,
    now: float,
) -> Watched:
    """One with no alarm gets it once the next week of readings has not shown it repaired."""
    is_gradual = bool(source and course.stop is None and any(change.power for change in source.course.changes))
    aim = aim_at(network, place.sites(network), place.probability, old.searched * DAY > now - REVIEW.searched_for)
    first_seen = now + WEEK - (ALARM.gradual_patience if is_gradual else ALARM.sudden_patience)
    if is_gradual:
        course = replace(course, growth=max(float(course.at(now) - course.at(now - WEEK)), 0.0) / WEEK)
    return Watched(course, start, place, finding, aim, first_seen, None if is_gradual else start)


def _shifts(old: Old, network: Network) -> Iterator[tuple[str, float]]:
    for source in (source for source in old.sources if source.kind == "shift"):
        sensor = old.loggers.sensors[int(source.direction.argmax()) - network.junction_count]
        unit = old.unit if sensor.kind in ("flow", "demand") else HEAD_UNIT
        yield f"{sensor.kind}:{sensor.id}", unit * float(_level(source.course, old.ledger.spans[-1:, 1])[0])


def _level(course: Old, days: Floats) -> Floats:
    """A course was a level, and then steps and spells of growth as a power of time."""

    def shape(change: Old, days: Floats | float) -> Floats:
        if not change.power:
            return np.asarray(days >= change.start, float)
        share = (days - change.start) / (change.end - change.start)
        return np.clip(share, 0, None if change.goes_on else 1) ** change.power

    changes = (each.size * (shape(each, days) - shape(each, course.since - 1e-9)) for each in course.changes)
    return sum(changes, course.level + 0 * days)
