"""The result of `place`: its answer, with a picture and files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from leakgrad._results.files import Content
from leakgrad._results.tables import csv_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

from leakgrad._commands.place.answer import PlaceAnswer


@dataclass(frozen=True, eq=False, repr=False)
class PlaceResult(PlaceAnswer):
    """The places that `place` chose."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the map of the smallest leak that would show, with matplotlib."""
        from leakgrad._commands.place.report import map_layers
        from leakgrad._report.plot import plot_network

        return plot_network(self._needs_network(), ax, **map_layers(self))

    def _files(self) -> Mapping[str, Content]:
        from leakgrad._commands.place.report import place_report

        network, smallest = self._needs_network(), self._document["smallest_leak_lps"]
        rows = (
            [pipe, flow, round(network.links.length[network.link_index[pipe]], 2)]
            for pipe, flow in sorted(smallest.items(), key=lambda item: -item[1])
        )
        return {
            "report.html": place_report(self),
            "blind-spots.csv": csv_table(("pipe", "smallest_leak_lps", "length_m"), rows),
        }
