"""What `check` found, and how that is said."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from leakgrad._results.base import Result, ids_of
from leakgrad._results.tables import text_table
from leakgrad._results.wording import Wording, harmless, number
from networks.readings.table import quantity_of
from networks.text import clock, counted, some
from networks.units import LITRE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_FORMULAS = {"H-W": "Hazen–Williams", "D-W": "Darcy–Weisbach", "C-M": "Chézy–Manning"}
ROLES = ("readings", "baseline")
SENSOR_COLUMNS = ("sensor", "read_as", "values", "gaps", "least", "median", "most")


@dataclass(frozen=True, eq=False, repr=False)
class CheckResult(Result):
    """What leakgrad makes of a model and its readings. Its `warnings` are the problems."""

    FORMAT = "leakgrad.check/1"
    _DOCUMENT_NAME = "check.json"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each sensor of the readings and of the baseline, in SI."""
        import pandas as pd

        rows = [{"file": role, **sensor} for role, read in self._read().items() for sensor in read["sensors"]]
        return pd.DataFrame(rows, columns=["file", *SENSOR_COLUMNS])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the network with its sensors."""
        from leakgrad._report.layers import sensor_markers
        from leakgrad._report.plot import plot_network

        return plot_network(self._needs_network(), ax, markers=sensor_markers(self._sensors()))

    def __repr__(self) -> str:
        return harmless(self._summary())  # which lists the warnings

    def _read(self) -> dict[str, Any]:
        return {role: self._document[role] for role in ROLES if self._document[role]}

    def _sensors(self) -> list[str]:
        return sorted({sensor["sensor"] for read in self._read().values() for sensor in read["sensors"]})

    def _names_used(self) -> tuple[set[str], set[str]]:
        return ids_of(self._sensors())

    def _summary(self) -> str:
        parts = [_model_text(self._document["model"], self._words)]
        parts += [_readings_text(role, read, self._words) for role, read in self._read().items()]
        if assumed := self.assumptions:
            parts.append("\n".join(["Assumed", *(f"  {sentence}" for sentence in assumed)]))
        problems = "\n".join(["Problems", *(f"  {sentence}" for sentence in self.warnings)])
        return "\n\n".join([*parts, problems if self.warnings else "No problem was found."])


def _model_text(model: Mapping[str, Any], words: Wording) -> str:
    period = f"It runs for {clock(model['duration_s'])} in steps of {clock(model['step_s'])}"
    period = period if model["duration_s"] else "It is of one instant"
    demand = words.flow(model["mean_demand_lps"] * LITRE)
    lines = [
        f"Model: {model['title']}" if model["title"] else "Model",
        f"{some([counted(n, noun) for noun, n in model['counts'].items() if n], 9)}.",
        f"{words.length(model['length_m'])} of pipe, and a mean demand of {demand}.",
        f"Head loss by {_FORMULAS[model['headloss']]}; pressures in {words.unit('pressure')[0]}; "
        f"demand {'depends' if model['pressure_driven'] else 'does not depend'} on pressure.",
        f"{period}, from {clock(model['start_clock_s'])} by the clock.",
    ]
    if unplaced := model["nodes_without_coordinates"]:
        lines.append(f"It has no coordinates for {counted(unplaced, 'node')}, so a map will guess at their places.")
    return "\n  ".join(lines)


def _readings_text(role: str, read: Mapping[str, Any], words: Wording) -> str:
    def cells(sensor: Mapping[str, Any]) -> list[str]:
        unit, factor = words.unit(quantity_of(sensor["sensor"].split(":")[0], sensor["read_as"]))
        spread = ("-" if sensor[key] is None else number(sensor[key] / factor, 4) for key in SENSOR_COLUMNS[-3:])
        return [
            sensor["sensor"],
            sensor["read_as"] or "-",
            f"{sensor['values']:,}",
            f"{sensor['gaps']:,}",
            *spread,
            unit,
        ]

    header = [name.replace("_", " ").capitalize() for name in SENSOR_COLUMNS]
    table = text_table([*header, "In"], map(cells, read["sensors"]))
    step = f", mostly {clock(read['step_s'])} apart" if read["step_s"] else ""
    heading = f"{role.capitalize()}: {counted(read['times'], 'time')} from {read['first']} to {read['last']}{step}"
    return "\n  ".join([heading, *table.splitlines()])
