"""The places that `place` chose, and how they are said."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from leakgrad._results.base import Result, ids_of
from leakgrad._results.tables import text_table
from networks.text import counted
from networks.units import LITRE

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PlaceAnswer(Result):
    """What the document says, in words and tables. The page and `PlaceResult` are made from it."""

    FORMAT = "leakgrad.place/1"

    @property
    def sensors(self) -> tuple[str, ...]:
        """The junctions for pressure loggers: those kept, and then the new ones, the most useful first."""
        return tuple(self._document["sensors"])

    @property
    def meters(self) -> tuple[str, ...]:
        """The links for flow meters, likewise. The inlets' are not among them."""
        return tuple(self._document["meters"])

    def to_frame(self) -> "pd.DataFrame":
        """A row for each sensor, with the search length once it and those above it are in place."""
        import pandas as pd

        figures = {point["added"]: point for point in self._document["curve"]}
        kept, added = self._document["kept"], self._document["added"]
        rows = [{**each, "new": False, **figures[0]} for each in kept]
        rows += [{**each, "new": True, **figures.get(at, {})} for at, each in enumerate(added, 1)]
        return pd.DataFrame(rows, columns=["kind", "id", "new", "median_search_length_m", "mean_search_length_m"])

    def _answer(self) -> str:
        document, words = self._document, self._words
        sensors = [counted(len(self.sensors), "logger")] * bool(self.sensors)
        sensors += [counted(len(self.meters), "flow meter")] * bool(self.meters)
        flow, walk = words.flow(document["leak_flow_lps"] * LITRE), document["curve"][-1]["median_search_length_m"]
        return f"With {' and '.join(sensors)}, a typical leak of {flow} leaves {words.length(walk)} of pipe to search."

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        document = self._document
        walks = {point["added"]: self._words.length(point["median_search_length_m"]) for point in document["curve"]}
        rows = [("kept", each, walks[0]) for each in document["kept"]]
        rows += [(str(at), each, walks.get(at, "-")) for at, each in enumerate(document["added"], 1)]
        nouns = {"pressure": "Logger", "flow": "Flow meter"}
        return ["Order", "What", "At", "Search"], [
            [at, nouns[each["kind"]], each["id"], walk] for at, each, walk in rows
        ]

    def _names_used(self) -> tuple[set[str], set[str]]:
        document = self._document
        nodes, links = ids_of(
            f"{each['kind']}:{each['id']}" for key in ("inlets", "kept", "added") for each in document[key]
        )
        return nodes, links | document["smallest_leak_lps"].keys()

    def _summary(self) -> str:
        return f"{self._answer()}\n\n{text_table(*self._table())}"
