"""The result of `zones`: its answer, with a picture and files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from leakgrad._results.files import Content
from leakgrad._results.tables import csv_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

from leakgrad._commands.zones.answer import COLUMNS, ZonesAnswer


@dataclass(frozen=True, eq=False, repr=False)
class ZonesResult(ZonesAnswer):
    """The metered zones, in the order in which a crew should take them."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the map of the zones, with matplotlib."""
        from leakgrad._commands.zones.report import map_layers
        from leakgrad._report.plot import plot_network

        return plot_network(self._needs_network(), ax, **map_layers(self))

    def _files(self) -> Mapping[str, Content]:
        from leakgrad._commands.zones.report import zones_report

        words = {True: "yes", False: "no"}
        rows = ([words[cell] if isinstance(cell, bool) else cell for cell in row] for row in self._rows())
        return {"report.html": zones_report(self), "zones.csv": csv_table(COLUMNS, rows)}
