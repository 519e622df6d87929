"""Numbers as a person says them, in the model's own units."""

import logging
import math
import re
from dataclasses import dataclass

from networks.units import DAY, Unit, Units

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def harmless(text: str) -> str:
    """For a terminal: what came from a user's file cannot move the cursor or change the colours. Lines stay."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, with thousands set apart."""
    if not math.isfinite(value):
        return "-"
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0:
        return "0"
    if not 1e-5 <= abs(rounded) < 1e12:
        return f"{rounded:.{digits}g}"
    return f"{rounded:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def percent(share: float | None) -> str:
    """Never rounds a doubt away."""
    if share is None or math.isnan(share):
        return "-"
    return ">99%" if share > 0.99 else "<1%" if share < 0.01 else f"{share:.0%}"


@dataclass(frozen=True)
class Wording:
    """Each method takes SI."""

    units: Units

    def unit(self, kind: str) -> Unit:
        return self.units.of(kind)

    def quantity(self, kind: str, value: float, digits: int = 3) -> str:
        label, factor = self.unit(kind)
        return f"{number(value / factor, digits)} {label}"

    def between(self, kind: str, low: float, high: float, digits: int = 3) -> str:
        return f"{number(low / self.unit(kind)[1], digits)} to {self.quantity(kind, high, digits)}"

    def flow(self, value: float) -> str:
        return self.quantity("flow", value)

    def daily(self, flow: float) -> str:
        return f"{self.quantity('volume', flow * DAY, 2)} a day"

    def length(self, metres: float, *, roughly: bool = False) -> str:
        label, factor = self.unit("length")
        long_label, long_factor = ("miles", 5280 * factor) if self.units.is_us else ("km", 1000)
        if metres >= long_factor:
            return f"{number(metres / long_factor, 2)} {long_label}"
        if roughly or metres < 10 * factor:
            return self.quantity("length", metres, 2)
        return f"{metres / factor:,.0f} {label}"

    def diameter(self, metres: float) -> str:
        label, factor = self.unit("diameter")
        return f"{metres / factor:.4g} {label}"


def warn(*sentences: str) -> None:
    """At once, and not with the result. A command tells each once, however often it comes."""
    for sentence in sentences:
        logging.getLogger("leakgrad").warning(harmless(sentence))
