"""The run of `simulate`, as tables in the model's own units."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import NDArray

from leakgrad._inputs.arguments import id_list
from leakgrad._results.base import Result
from leakgrad._results.files import Content
from leakgrad._results.tables import csv_matrix
from networks.errors import InputError
from networks.text import clock, counted
from networks.units import HOUR

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


Quantity = Literal["head", "pressure", "demand", "flow", "status", "cut_off"]
QUANTITIES: tuple[Quantity, ...] = ("head", "pressure", "demand", "flow", "status", "cut_off")
_MOST_LINES = 10


@dataclass(frozen=True, eq=False, repr=False)
class SimulateResult(Result):
    """Every node and link at each reporting time."""

    FORMAT = "leakgrad.simulate/1"
    _DOCUMENT_NAME = "simulate.json"

    _series: Mapping[str, NDArray[Any]] | None = None

    @property
    def converged(self) -> bool:
        """Whether every step converged. The warnings name those that did not."""
        return not self._document["unconverged_s"]

    def to_frame(self, quantity: Quantity = "pressure") -> "pd.DataFrame":
        """In SI, with a row for each time and a column for each id. A status is 0 (closed), 1 (open) or 2 (active)."""
        import pandas as pd

        if quantity not in QUANTITIES:
            raise InputError(f'A run has no "{quantity}". Give one of {", ".join(QUANTITIES)}.')
        index = pd.Index(self._values("time"), name="time_s")
        return pd.DataFrame(self._values(quantity), index, list(self._ids(quantity)))

    def plot(
        self, quantity: Quantity = "pressure", ids: str | Iterable[str] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw a quantity against time, in the model's units: at these ids, or else its range over the network."""
        from leakgrad._report.plot import axes_or_new, plain

        frame, ids = self.to_frame(quantity), [] if ids is None else id_list(ids)
        unit, factor = self._unit(quantity)
        if unknown := [name for name in ids if name not in frame]:
            raise InputError(f'There is no {quantity} at "{unknown[0]}": the model has no such node or link.')
        if ids or frame.shape[1] <= _MOST_LINES:
            lines = frame[ids or frame.columns]
        else:
            junctions = frame.iloc[:, : self._needs_network().junction_count]
            lines = (frame if quantity in ("flow", "status") else junctions).agg(["max", "median", "min"], axis=1)
        ax = axes_or_new(ax)
        drawn = ax.plot(frame.index / HOUR, lines.to_numpy(float) / factor, marker="o" if len(frame) == 1 else None)
        ax.legend(drawn, [plain(name) for name in lines], frameon=False)
        ax.set(xlabel="Hours", ylabel=f"{quantity.capitalize()} ({unit})")
        return ax

    def _values(self, name: str) -> NDArray[Any]:
        if self._series is None:
            raise InputError(f"A stored run's numbers are in the CSV files beside {self._DOCUMENT_NAME}.")
        return self._series[name]

    def _ids(self, quantity: str) -> tuple[str, ...]:
        network = self._needs_network()
        return network.link_ids if quantity in ("flow", "status") else network.node_ids

    def _unit(self, quantity: str) -> tuple[str, float]:
        return self._words.unit(quantity) if quantity not in ("status", "cut_off") else ("code", 1)

    def _summary(self) -> str:
        run, words = self._document, self._words
        sizes = counted(run["nodes"], "node"), counted(run["links"], "link"), counted(run["times"], "reporting time")
        lines = ["{} and {} at {}.".format(*sizes)]
        for name in ("lowest", "highest"):
            if at := run[f"{name}_pressure"]:
                pressure = words.quantity("pressure", at["pressure_m"])
                lines.append(
                    f"The {name} pressure is {pressure}, at junction {at['junction']} at {clock(at['time_s'])}."
                )
        return "\n".join(lines)

    def _files(self) -> Mapping[str, Content]:
        def table(quantity: str) -> Iterator[bytes]:
            header, times = ["time_s", *self._ids(quantity)], self._values("time").tolist()
            return csv_matrix(header, times, self._values(quantity), self._unit(quantity)[1])

        return {f"{quantity}.csv": table(quantity) for quantity in QUANTITIES}
