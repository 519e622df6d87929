"""The result of `calibrate`: its answer, with a picture and files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from leakgrad._results.files import Content
from leakgrad._results.tables import csv_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


from leakgrad._commands.calibrate.answer import COLUMNS, CalibrateAnswer


@dataclass(frozen=True, eq=False, repr=False)
class CalibrateResult(CalibrateAnswer):
    """The values that `calibrate` fitted, and the model that has them."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the map of what changed with matplotlib."""
        from leakgrad._commands.calibrate.report import map_layers
        from leakgrad._report.plot import plot_network

        return plot_network(self._needs_network(), ax, **map_layers(self))

    def _files(self) -> Mapping[str, Content]:
        from leakgrad._commands.calibrate.report import calibrate_report
        from networks.inp.writer import encode_inp

        model = {"calibrated.inp": encode_inp(self.calibrated)} if self._calibration else {}
        rows = ([*row[:3], *(float(f"{x:.5g}") for x in row[3:7]), "yes" if row[7] else "no"] for row in self._rows())
        return {**model, "report.html": calibrate_report(self), "parameters.csv": csv_table(COLUMNS, rows)}
