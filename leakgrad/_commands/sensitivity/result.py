"""The Jacobian of `sensitivity`, as a table, a picture and files."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from leakgrad._results.base import Result
from leakgrad._results.files import Content
from leakgrad._results.tables import csv_matrix, text_table
from leakgrad._results.wording import number
from networks.errors import InputError
from networks.model import Floats, Network
from networks.text import clock, counted

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult(Result):
    """A Jacobian, with a row for each sensor and a column for each junction or pipe."""

    FORMAT = "leakgrad.sensitivity/1"
    _DOCUMENT_NAME = "sensitivity.json"

    _matrix: Floats | None = None

    @property
    def matrix(self) -> Floats:
        """In SI."""
        if self._matrix is None:
            raise InputError(f"A stored Jacobian's numbers are in {self._document['file']}, beside its description.")
        return self._matrix

    def to_frame(self) -> "pd.DataFrame":
        """In SI."""
        import pandas as pd

        rows = pd.Index([row["sensor"] for row in self._document["rows"]], name="sensor")
        return pd.DataFrame(self.matrix, rows, self._document["columns"])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the matrix, each row as shares of its largest entry."""
        from leakgrad._report.plot import axes_or_new, plain

        ax, rows = axes_or_new(ax), [row["sensor"] for row in self._document["rows"]]
        largest = np.abs(self.matrix).max(axis=1, keepdims=True)
        shares = self.matrix / np.where(largest > 0, largest, 1)
        image = ax.imshow(shares, cmap="PuOr_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
        for axis, names in ((ax.yaxis, rows), (ax.xaxis, self._document["columns"])):
            shown = range(0, len(names), -(-len(names) // 25))
            axis.set_ticks(shown, [plain(names[at]) for at in shown])
        ax.tick_params("x", labelrotation=90)
        ax.figure.colorbar(image, ax=ax, label=f"Sensitivity to {self._document['to']}, over the row's largest")
        return ax

    def _summary(self) -> str:
        rows, to = self._document["rows"], self._document["to"]
        noun = "junction" if to in ("demand", "emitter") else "pipe"
        columns = counted(len(self._document["columns"]), noun)
        lines = [[row["sensor"], row["largest_at"], number(row["largest"]), row["unit"]] for row in rows[:_MOST_SHOWN]]
        table = text_table(["Sensor", "Moved most by", "Sensitivity", "Unit"], lines)
        return (
            f"The sensitivities of {counted(len(rows), 'sensor')} to the {to} of {columns}, "
            f"at {clock(self._document['time_s'])}.\n\n{table}"
        ) + (f"\nand {len(rows) - _MOST_SHOWN:,} more" if len(rows) > _MOST_SHOWN else "")

    def _files(self) -> Mapping[str, Content]:
        return {self._document["file"]: self._content()}

    def _content(self) -> Iterator[bytes]:
        document, network = self._document, self._needs_network()
        sensors, units = ([row[key] for row in document["rows"]] for key in ("sensor", "unit"))
        factors = np.array([[slope_unit(name.split(":")[0], document["to"], network)[1]] for name in sensors])
        if document["file"].endswith(".csv"):
            yield from csv_matrix(["sensor", *document["columns"]], sensors, self.matrix, factors)
        else:
            matrix = self.matrix / factors
            np.savez(file := io.BytesIO(), matrix=matrix, sensors=sensors, units=units, columns=document["columns"])
            yield file.getvalue()


def slope_unit(kind: str, to: str, network: Network) -> tuple[str, float]:
    """The label of a sensitivity in the model's units, and what to divide SI by."""
    units = network.units
    if to == "emitter":
        per = "unit of emitter coefficient", units.emitter(network.options.emitter_exponent)
    elif to == "roughness":
        label, size = units.roughness(network.options.headloss)
        per = label if network.options.headloss == "D-W" else f"unit of {label}", size
    else:
        per = units.of(to)
    label, factor = units.of(kind)
    return f"{label} per {per[0]}", factor / per[1]
