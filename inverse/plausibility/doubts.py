"""Each doubt as a sentence: what was seen, what it looks like, and how to put it right."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from inverse.plausibility.columns import Cause, Mismatch, Slip
from networks.readings.table import SI_UNIT, Readings
from networks.readings.units import factor
from networks.text import counted, printable, some
from networks.units import Units


@dataclass(frozen=True)
class Doubt:
    cause: Cause
    sensors: tuple[str, ...]  # as kind:id
    text: str
    is_allowed_for: bool = False  # the engine finds this by itself, and names it if the fit bears it out
    hours: int = 0  # to add to a clock


def column_doubt(opening: str, slip: Slip, mismatches: list[Mismatch], units: Units) -> Doubt:
    """Told by the first of the columns."""
    sensor, names = mismatches[0].sensor, tuple(each.sensor.name for each in mismatches)
    name, unit = printable(sensor.name), sensor.unit or SI_UNIT[sensor.kind]
    measured, expected = (f"{_short(value / factor(unit, units))} {printable(unit)}" for value in mismatches[0][1:3])
    seen = f"{name} reads about {measured} where the model has about {expected}"
    sentences = {
        "unit": f"{seen}: it looks like {slip.truth} given as {printable(unit)}. If so, head it "
        f'"{name} [{slip.truth}]", or give its unit in --sensors.',
        "kind": f"{seen}: it looks like {slip.truth} given as {sensor.kind}. If so, head it "
        f'"{slip.truth}:{printable(sensor.id)}", or give its kind in --sensors.',
        "sign": f"{seen}: it looks reversed. A flow is positive from the link's first node to its second; "
        "a scale of -1 in --sensors turns it round.",
        "totaliser": f"{name} only counts up: it looks like a totaliser. Export the flow rate in its place, "
        "or leave it out with --ignore.",
        "dead": f"{seen}, and does not move: its logger looks dead. --ignore leaves it out.",
        "range": f"{seen}. Check its id and its unit, and the model there; --ignore leaves it out.",
    }
    others = f" The same goes for {some(names[1:])}." if names[1:] else ""
    return Doubt(slip.cause, names, opening + sentences[slip.cause] + others, slip.cause == "dead")


def clock_doubt(opening: str, hours: int, readings: Readings, names: tuple[str, ...] = ()) -> Doubt:
    """`hours` are those to add to the times of the named sensors, or else of all."""
    whose = f" of {some(names)}" if names else ""
    way, direction = ("slow", "later") if hours > 0 else ("fast", "earlier")
    advice = "Check the logger's time zone and summer time; if they are right, the patterns are out of step."
    if not names and readings.start and not opening:
        start = readings.start - timedelta(hours=hours)
        advice = 'If the times are in UTC, head them "time [UTC]" and give --timezone; '
        advice += f'or else give --start "{start:%Y-%m-%d %H:%M}".'
    text = (
        f"{opening}{'the' if opening else 'The'} clock{whose} looks {counted(abs(hours), 'hour')} {way}: the readings "
        f"fit the model's patterns far better if each was taken that much {direction}. {advice}"
    )
    return Doubt("clock", names or readings.names, text, bool(names), hours)


def _short(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-")
