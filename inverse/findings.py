"""What every method of locating leaks returns, in SI."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from networks.model import Floats
from networks.readings.table import Readings


@dataclass(frozen=True)
class Candidate:
    """A pipe that may hold a leak, with the probability that it does if the leak exists."""

    pipe: str
    probability: float | None


@dataclass(frozen=True)
class Leak:
    """One leak that was found, in SI. A field that a method cannot honestly give is None."""

    pipe: str  # the one to start from
    node: str  # beside that pipe
    flow: float  # m³/s: the mean over the readings
    search_area: tuple[str, ...]  # the pipes to walk: nine times in ten, a leak that exists is on one of them
    flow_90: tuple[float, float] | None = None  # the flow's 90% interval
    probability: float | None = None  # that this leak exists
    candidates: tuple[Candidate, ...] = field(default=(), repr=False)  # likeliest first


@dataclass(frozen=True, eq=False)
class Findings:
    method: str
    leaks: tuple[Leak, ...]
    readings: Readings
    modelled: Floats  # [time, sensor] with the leaks and the fitted errors; NaN where not modelled
    pipe_probability: Floats | None = None  # by link, that it holds a leak
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)  # the method's own, ready for JSON
