"""The result of `locate`: its answer, with a picture and files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from leakgrad._results.files import Content
from leakgrad._results.geojson import leak_files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

from leakgrad._commands.locate.answer import LocateAnswer


@dataclass(frozen=True, eq=False, repr=False)
class LocateResult(LocateAnswer):
    """The leaks that `locate` found."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the map with matplotlib."""
        from leakgrad._commands.locate.report import map_layers
        from leakgrad._report.plot import plot_network

        return plot_network(self._needs_network(), ax, **map_layers(self))

    def _files(self) -> Mapping[str, Content]:
        from leakgrad._commands.locate.report import locate_report

        return {"report.html": locate_report(self), **leak_files(self._needs_network(), self._document)}
