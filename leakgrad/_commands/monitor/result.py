"""The result of `monitor`: its answer, with a picture and files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from leakgrad._results.files import Content
from leakgrad._results.geojson import leak_files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

from leakgrad._commands.monitor.answer import MonitorAnswer


@dataclass(frozen=True, eq=False, repr=False)
class MonitorResult(MonitorAnswer):
    """Every alarm that `monitor` has raised, in this run or an earlier one on the same state."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the leaks' flows over time with matplotlib, with a mark at each alarm."""
        from leakgrad._commands.monitor.report import plot_timeline

        return plot_timeline(self, ax)

    def _files(self) -> Mapping[str, Content]:
        from leakgrad._commands.monitor.report import monitor_report

        return {"report.html": monitor_report(self), **leak_files(self._needs_network(), self._document)}
