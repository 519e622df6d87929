"""[PATTERNS] and [CURVES]."""

import math
from itertools import pairwise

import numpy as np

from networks.inp.fields import LineError, Problems, check_id
from networks.inp.lines import Line
from networks.model import Curve, CurveUse, Pattern
from networks.text import quote
from networks.units import Units

MOST_FACTORS_ON_A_LINE = 39
TINY = 1e-6  # in the file's units: EPANET takes points of a curve that are closer than this for one
Points = list[tuple[float, float]]


def read_patterns(lines: list[Line], problems: Problems) -> tuple[Pattern, ...]:
    factors: dict[str, list[float]] = {}

    def read(line: Line) -> None:
        name, count = line.words[0], len(line.words) - 1
        values = factors.setdefault(name, [])
        _check_table_id(line)
        if not count:
            raise LineError(f"pattern {quote(name)} has no multiplier on this line. Add one, or remove the line.")
        if count > MOST_FACTORS_ON_A_LINE:
            problems.warn(
                line.number,
                f"only the first {MOST_FACTORS_ON_A_LINE} of these {count} multipliers of pattern {quote(name)} are "
                "used, as in EPANET. Split the line to use them all.",
            )
        values += [problems.number(line, at + 1, "multiplier") for at in range(min(count, MOST_FACTORS_ON_A_LINE))]

    problems.each(lines, read)
    return tuple(Pattern(name, np.array(values)) for name, values in factors.items())


def _check_table_id(line: Line) -> None:
    check_id(line.words[0])
    if line.text.lstrip(" \t").startswith('"'):
        raise LineError(f"{quote(line.words[0])} cannot name a pattern or curve. Write it without spaces or quotes.")


def curve_scales(use: CurveUse, units: Units) -> tuple[float, float]:
    return {"head": (units.flow, units.length), "volume": (units.length, units.volume)}.get(use, (1.0, 1.0))


class Curves:
    """A curve's units depend on what uses it. One with two uses becomes two curves with one id."""

    def __init__(self, lines: list[Line], problems: Problems) -> None:
        self.problems = problems
        self.points: dict[str, Points] = {}
        problems.each(lines, self._read)
        self.index = {name: at for at, name in enumerate(self.points)}
        self.uses: list[tuple[str, CurveUse]] = [(name, "other") for name in self.points]
        self.copies: dict[tuple[str, CurveUse], int] = {}

    def _read(self, line: Line) -> None:
        name = line.words[0]
        points = self.points.setdefault(name, [])
        _check_table_id(line)
        x, y = self.problems.number(line, 1, "x value"), self.problems.number(line, 2, "y value")
        if points and x <= points[-1][0]:
            raise LineError(f"curve {quote(name)} goes from x = {points[-1][0]:g} to {x:g}. List it with x rising.")
        points.append((x, y))

    def use(self, name: str, use: CurveUse, user: str) -> int:
        at = self.problems.find(self.index, name, f"{user} has curve")
        if self.uses[at][1] in (use, "other"):
            self.uses[at] = name, use
            return at
        if (name, use) not in self.copies:
            self.copies[name, use] = len(self.uses)
            self.uses.append((name, use))
        return self.copies[name, use]

    def in_si(self, units: Units) -> tuple[Curve, ...]:
        curves = []
        for name, use in self.uses:
            x, y = np.array(self.points[name]).T
            x_scale, y_scale = curve_scales(use, units)
            curves.append(Curve(name, use, x * x_scale, y * y_scale))
        return tuple(curves)


def is_pump_curve(points: Points) -> bool:
    """One point, or three from zero flow, must fit h = a - b q^c. Any other curve must fall all the way."""
    if len(points) == 1:
        flow, head = points[0]
        points = [(0.0, 1.33334 * head), (flow, head), (2 * flow, 0.0)]
    if len(points) != 3 or points[0][0] != 0:
        return all(after[1] < before[1] for before, after in pairwise(points))
    (_, h0), (q1, h1), (q2, h2) = points
    if min(h0, h0 - h1, h1 - h2, q1, q2 - q1) < TINY:
        return False
    return 0 < math.log((h0 - h2) / (h0 - h1)) <= 20 * math.log(q2 / q1)
