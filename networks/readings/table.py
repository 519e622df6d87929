"""Readings in SI, on the model's clock."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from networks.errors import InputError
from networks.model import Columns, Floats
from networks.readings.units import parse_unit
from networks.text import counted

if TYPE_CHECKING:
    import pandas as pd

SensorKind = Literal["pressure", "head", "flow", "level", "demand", "status", "setting"]
LINK_KINDS = ("flow", "status", "setting")  # the others are measured at a node
SI_UNIT = {"pressure": "m", "head": "m", "flow": "m3/s", "level": "m", "demand": "m3/s", "status": ""}
SI_UNIT |= {"ratio": "", "setting": "SI"}  # of the quantities that only a setting has


@dataclass(frozen=True)
class Sensor:
    """What one column of `Readings` measures, and at which node or link."""

    kind: SensorKind
    id: str
    index: int  # of its link (flow, status, setting) or its node
    accuracy: float | None = None  # one standard deviation, if the user gave it
    unit: str | None = field(default=None, compare=False)  # that its column was in; its values are in SI

    @property
    def name(self) -> str:
        """As kind:id."""
        return f"{self.kind}:{self.id}"

    @property
    def quantity(self) -> str:
        """What its values are. That is its kind, but a setting is a pressure, a flow or a ratio, as its unit tells."""
        return quantity_of(self.kind, self.unit)


def quantity_of(kind: str, unit: str | None) -> str:
    if kind != "setting" or unit is None or (parsed := parse_unit(unit)) is None or parsed.measure == "si":
        return kind
    return {"flow": "flow", "none": "ratio", "percent": "ratio"}.get(parsed.measure, "pressure")


@dataclass(frozen=True, eq=False, repr=False)
class Readings(Columns):
    """What the sensors read, in SI and on the model's clock.

    Pressure is head above the node; a status is 0 (closed) or 1 (open); a setting is as in `Links`; a gap is NaN.
    """

    sensors: tuple[Sensor, ...]
    times: Floats  # rising seconds since the model's time zero
    values: Floats  # [time, sensor]
    start: datetime | None = None  # the model's time zero; None if the times were given as elapsed
    warnings: tuple[str, ...] = ()  # what bears on trust
    assumptions: tuple[str, ...] = ()  # what was taken for granted
    offsets: tuple[tuple[float, int], ...] = ()  # (from this time on, seconds east of UTC), where daylight saving moves

    @property
    def names(self) -> tuple[str, ...]:
        """Of the columns, as kind:id."""
        return tuple(sensor.name for sensor in self.sensors)

    def moment(self, time: float) -> datetime | None:
        """The date and time at `time` seconds, with an offset only if the readings had one."""
        if self.start is None:
            return None
        moment = self.start + timedelta(seconds=float(time))
        passed = [offset for since, offset in self.offsets if since <= time]
        return moment.replace(tzinfo=timezone(timedelta(seconds=passed[-1]))) if passed else moment

    def stamp(self, time: float) -> str:
        """`time` for people to read: a date and time, or elapsed h:mm."""
        moment = self.moment(time)
        if moment is not None:
            return moment.isoformat(" ", "auto" if moment.second or moment.microsecond else "minutes")
        minutes, seconds = divmod(round(float(time), 3), 60)
        clock = f"{int(minutes // 60)}:{int(minutes % 60):02}"
        return f"{clock}:{seconds:06.3f}".removesuffix(".000") if seconds else clock

    def select(
        self, rows: ArrayLike | slice | None = None, sensors: Iterable[Sensor | str | int] | None = None
    ) -> "Readings":
        """Keep `rows` (a slice, a mask or rising indices) and `sensors` (themselves, names, positions or a mask)."""
        kept = slice(None) if rows is None else rows if isinstance(rows, slice) else _indices(rows)
        columns = list(range(len(self.sensors))) if sensors is None else self._columns(list(sensors))
        chosen = tuple(self.sensors[at] for at in columns)
        return replace(self, sensors=chosen, times=self.times[kept], values=self.values[kept][:, columns])

    def to_frame(self) -> "pd.DataFrame":
        """In SI, with headers such as `flow:p1 [m3/s]`: `read_readings` reads it back."""
        import pandas as pd

        index: pd.Index = pd.to_timedelta(self.times, unit="s")
        if self.start is not None:
            index = pd.Index([self.moment(time) for time in self.times])
        headers = [f"{sensor.name} [{SI_UNIT[sensor.quantity]}]".removesuffix(" []") for sensor in self.sensors]
        return pd.DataFrame(self.values.copy(), index=index.rename("time"), columns=headers)

    def _columns(self, wanted: list[Sensor | str | int]) -> list[int]:
        if wanted and all(isinstance(item, bool | np.bool_) for item in wanted):
            return [at for at, (_, keep) in enumerate(zip(self.sensors, wanted, strict=True)) if keep]
        position = {name: at for at, name in enumerate(self.names)}
        keys = [item.name if isinstance(item, Sensor) else item for item in wanted]
        if unknown := [key for key in keys if isinstance(key, str) and key not in position]:
            raise InputError(f'The readings have no sensor "{unknown[0]}". Name one as kind:id, as in `.names`.')
        return [position[key] if isinstance(key, str) else int(key) for key in keys]

    def __repr__(self) -> str:
        kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(s.kind for s in self.sensors).items())
        span = f" from {self.stamp(self.times[0])} to {self.stamp(self.times[-1])}" if len(self.times) else ""
        return f"<Readings: {kinds or 'no sensors'}; {counted(len(self.times), 'time')}{span}>"


def _indices(rows: ArrayLike) -> np.ndarray:
    chosen = np.atleast_1d(rows)
    return chosen if chosen.size else chosen.astype(np.int64)


def columns_of(readings: Readings) -> Iterator[tuple[Sensor, Floats]]:
    return zip(readings.sensors, readings.values.T, strict=True)
