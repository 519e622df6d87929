"""The metered zones that `zones` found, and how they are said."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from leakgrad._results.base import Result
from leakgrad._results.tables import text_table
from leakgrad._results.wording import number
from networks.text import counted, printable, some
from networks.units import LITRE

if TYPE_CHECKING:
    import pandas as pd

Entry = Mapping[str, Any]
COLUMNS = (
    "rank",
    "name",
    "length_m",
    "mean_flow_lps",
    "night_flow_lps",
    "last_night_flow_lps",
    "baseline_night_flow_lps",
    "rise_lps",
    "rise_stands_out",
    "night_use_lps",
    "night_use_from",
    "loss_lps",
    "loss_low_lps",
    "loss_high_lps",
    "loss_lps_per_km",
    "pressure_m",
    "night_to_day_h",
    "loss_m3_per_day",
    "connections",
    "ili",
    "night_count",
    "meters",
    "doubted",
)
_MOST_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class ZonesAnswer(Result):
    """What the document says, in words and tables. The page and `ZonesResult` are made from it."""

    FORMAT = "leakgrad.zones/1"

    @property
    def zones(self) -> tuple[dict[str, Any], ...]:
        """Each as result.json holds it."""
        return tuple(self.to_dict()["zones"])

    def to_frame(self) -> "pd.DataFrame":
        """A row for each zone, as in zones.csv."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=list(COLUMNS))

    def _rows(self) -> list[list[Any]]:
        rows = []
        for rank, zone in enumerate(self._document["zones"], 1):
            low, high = zone["loss_lps_90"] or (None, None)
            cells = {
                **zone,
                "rank": rank,
                "loss_low_lps": low,
                "loss_high_lps": high,
                "night_count": sum(night["flow_lps"] is not None for night in zone["nights"]),
                "meters": "; ".join(f"{m['link']} {'in' if m['sign'] > 0 else 'out'}" for m in zone["meters"]),
                "doubted": "; ".join(zone["doubted"]),
            }
            rows.append([cells[name] for name in COLUMNS])
        return rows

    def _flow(self, lps: float | None, digits: int = 3) -> str:
        return "-" if lps is None else self._words.quantity("flow", lps * LITRE, digits)

    def _rise(self, zone: Entry) -> str:
        return "+" * ((zone["rise_lps"] or 0) > 0) + self._flow(zone["rise_lps"], 2)

    def _interval(self, zone: Entry) -> str:
        ends = zone["loss_lps_90"]
        return self._words.between("flow", ends[0] * LITRE, ends[1] * LITRE, 2) if ends else "-"

    def _answer(self) -> str:
        zones = self._document["zones"]
        first, name = zones[0], printable(zones[0]["name"])
        doubted = [column for zone in zones for column in zone["doubted"]]
        if doubted and (first["doubted"] or not first["rise_stands_out"]):
            return f"Check {some(doubted, 3)} first: the balance of a zone is in doubt."
        if first["rise_stands_out"]:
            others = sum(zone["rise_stands_out"] for zone in zones) - 1
            also = f" It is also up in {counted(others, 'other zone')}." if others else ""
            return f"Night flow in the zone {name} is up by {self._flow(first['rise_lps'], 2)}.{also}"
        if all(zone["loss_lps"] is None for zone in zones):
            return "These readings give no zone's loss."
        compared = [zone["rise_lps"] is not None for zone in zones]
        quiet = "No zone's night flow has clearly risen. " if all(compared) else ""
        if not any(zone["loss_lps_90"] and zone["loss_lps_90"][0] > 0 for zone in zones):
            return f"{quiet}No loss stands clear of what customers may use at night."
        most = ", the most for its length" if len(zones) > 1 else ""
        return f"{quiet}The zone {name} loses about {self._flow(first['loss_lps'], 2)} at night{most}."

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        zones, words = self._document["zones"], self._words
        columns: dict[str, list[Any]] = {
            "Rank": list(range(1, len(zones) + 1)),
            "Zone": [zone["name"] for zone in zones],
            "Pipe": [words.length(zone["length_m"]) for zone in zones],
            "Mean flow": [self._flow(zone["mean_flow_lps"]) for zone in zones],
            "Night flow": [self._flow(zone["night_flow_lps"]) for zone in zones],
            "Rise": [self._rise(zone) for zone in zones],
            "Loss": [self._flow(zone["loss_lps"], 2) for zone in zones],
            "90% interval": [self._interval(zone) for zone in zones],
            "ILI": ["-" if zone["ili"] is None else number(zone["ili"], 2) for zone in zones],
        }
        columns = {name: cells for name, cells in columns.items() if set(cells) != {"-"}}
        return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]

    def _names_used(self) -> tuple[set[str], set[str]]:
        zones, parts = self._document["zones"], [*self._document["zones"], *self._document["unmetered"]]
        meters = {meter["link"] for zone in zones for meter in zone["meters"]}
        return {node for part in parts for node in part["nodes"]}, meters.union(*(part["links"] for part in parts))

    def _summary(self) -> str:
        header, rows = self._table()
        more = f"\nand {len(rows) - _MOST_ROWS} more, in zones.csv." if len(rows) > _MOST_ROWS else ""
        return f"{self._answer()}\n\n{text_table(header, rows[:_MOST_ROWS])}{more}"
