"""A monitor's memory as result.json holds it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from inverse.tasks.monitor.alarms import is_urgent, visit_pays
from inverse.tasks.monitor.casework import CASEWORK
from inverse.tasks.monitor.leaks import Watched
from inverse.tasks.monitor.watch import Monitor
from leakgrad._results.leaks import leak_entry
from networks.demand import mean_demand
from networks.text import counted, some
from networks.units import DAY, LITRE

SILENT_DAYS = 2  # since one day's gap is usually a late upload
LASTS = 0.5  # the chance that a draw which may still be a passing use is none
NOTABLE_HEAD, NOTABLE_FLOW = 0.15, 0.0125  # of a shift: in metres, and as a share of all demand
SHORT_BASELINE, NEWS = 7, 28 * DAY  # days, to see a whole week; and how long a change is warned of


def body_of(monitor: Monitor, earlier_alarms: int) -> dict[str, Any]:
    """A "day" is a number of days since `period.zero`."""
    memory, calendar = monitor.memory, monitor.memory.calendar
    return {
        "method": "bayes",
        "leaks": [
            _alarm_entry(monitor, leak) | {"number": number, "is_new": number > earlier_alarms}
            for number, leak in enumerate(monitor.alarms(), 1)
        ],
        "suspects": [_suspect_entry(monitor, leak) for leak in monitor.suspects()],
        "loggers": [_logger_entry(monitor, name) for name in sorted(monitor.known.health)],
        "period": {
            "first": calendar.stamp(min(memory.first_day * DAY, memory.intake.taken_until)),
            "last": calendar.stamp(memory.intake.taken_until),
            "zero": calendar.zero,
            "first_day": memory.first_day,
            "last_day": monitor.now / DAY,
            "days_watched": monitor.known.days,
            "baseline_days": memory.baseline_days,
            "rows_waiting": len(memory.intake.waiting.times),
        },
    }


def assumptions_of(monitor: Monitor) -> list[str]:
    memory, notes = monitor.memory, list(monitor.known.assumptions)
    if memory.migrated is not None and monitor.known.learnt_from < CASEWORK.reference:
        notes.append(
            "This state is from an earlier release. Its alarms, leaks and crews' records are carried over. The model's "
            f"errors are being learnt again from the week after {memory.calendar.stamp(memory.migrated)}, and a leak "
            "that begins on its first day can be missed."
        )
    return notes


def warnings_of(monitor: Monitor, body: Mapping[str, Any]) -> list[str]:
    memory, known, warnings = monitor.memory, monitor.known, []
    for state, advice in (
        ("silent", "No readings have come lately from {}. A leak nearby is harder to place."),
        ("stuck", "The reading of {} does not move, or is zero, and is left out until it is back."),
        ("shifted", "The zero of {} seems to have moved. That is allowed for; have it checked."),
    ):
        if names := [logger["sensor"] for logger in body["loggers"] if logger["state"] == state]:
            warnings.append(advice.format(some(names)))
    for since, text in known.cautions:
        if monitor.now - since < NEWS:
            warnings.append(f"{text} at about {memory.calendar.stamp(since)}. That is allowed for; check its valves.")
    if known.failed_reviews:
        warnings.append(
            f"The readings could not be set against the model {counted(known.failed_reviews, 'time')}, and a leak that "
            "began then may have been missed. Try `leakgrad check` on them."
        )
    if memory.baseline_days < SHORT_BASELINE and known.days < 4 * SHORT_BASELINE:
        warnings.append(
            f"The baseline has only {counted(memory.baseline_days, 'day')}. Under a week, it cannot show how a weekend "
            "differs, so the first alarms are less sure than stated."
        )
    return warnings


def _advice(monitor: Monitor, leak: Watched) -> dict[str, Any]:
    chance = leak.aim.chance * (leak.finding.probability or 0)
    return {
        "is_urgent": is_urgent(monitor.network, leak, monitor.now),
        "visit_pipe": monitor.network.link_ids[leak.aim.pipe],
        "visit_chance": chance,
        "visit_pays": leak.is_running and visit_pays(chance, leak.course.latest(monitor.now), monitor.memory.costs),
    }


def _suspect_entry(monitor: Monitor, leak: Watched) -> dict[str, Any]:
    if monitor.wait_for(leak, len(monitor.memory.history) - 1) > 0:
        leak = replace(leak, finding=replace(leak.finding, probability=LASTS * (leak.finding.probability or 0)))
    finding, flow = leak.finding, leak.course.latest(monitor.now)
    low, high = (bound * flow / max(finding.flow, 1e-12) for bound in finding.flow_90 or (0, 0))
    entry = leak_entry(replace(finding, flow=flow, flow_90=(low, high)), monitor.network)
    return entry | {"start_time": _to_the_minute(monitor, leak.start)} | _advice(monitor, leak)


def _alarm_entry(monitor: Monitor, leak: Watched) -> dict[str, Any]:
    alarm, network, stop = leak.alarm, monitor.network, leak.course.stop
    assert alarm
    end = monitor.now if leak.is_real else min(monitor.now, float(leak.course.times[-1]))
    (mean, interval), history = leak.mean_flow(end), leak.course.history(end)
    recorded = replace(leak.finding, pipe=network.link_ids[alarm.pipe], node=alarm.node, flow=mean, flow_90=interval)
    return leak_entry(recorded, network) | {
        "status": leak.status,
        "alarm_time": monitor.memory.calendar.iso(alarm.time),
        "alarm_day": alarm.time / DAY,
        "chance_at_alarm": alarm.chance,
        "start_time": _to_the_minute(monitor, float(np.clip(leak.start, 0, alarm.time))),
        "repair_time": None if stop is None else _to_the_minute(monitor, stop),
        "likeliest_pipe": leak.finding.pipe,
        "latest_flow_lps": leak.course.latest(end) / LITRE,
        "lost_m3": leak.lost(end),
        "history": {"day": (history[:, 0] / DAY).round(6), "flow_lps": (history[:, 1] / LITRE).round(4)},
        **_advice(monitor, leak),
    }


def _to_the_minute(monitor: Monitor, time: float) -> str:
    return monitor.memory.calendar.iso(60 * round(time / 60))


def _logger_entry(monitor: Monitor, name: str) -> dict[str, Any]:
    health, today, is_flow = monitor.known.health[name], monitor.known.next_day - 1, name.startswith("flow:")
    if today - health.last_day >= SILENT_DAYS:
        state = "silent"
    elif health.last_stuck_day == health.last_day:
        state = "stuck"
    elif abs(health.shift) > (NOTABLE_FLOW * mean_demand(monitor.network) if is_flow else NOTABLE_HEAD):
        state = "shifted"
    else:
        state = "sound"
    return {
        "sensor": name,
        "state": state,
        "last_day": health.last_day,
        "days": health.days,
        "silent_days": today + 1 - health.first_day - health.days,
        "stuck_days": health.stuck_days,
        "noisy_days": health.noisy_days,
        "spikes": health.spikes,
        "shift_m": None if is_flow else health.shift,
        "shift_lps": health.shift / LITRE if is_flow else None,
    }
