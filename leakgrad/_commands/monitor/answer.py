"""The alarms of `monitor`, and how they are said."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from inverse.findings import Leak
from leakgrad._results.base import Result, ids_of
from leakgrad._results.leaks import Entry, is_likely, leak_from, loss_sentence, pipes_of
from leakgrad._results.tables import text_table
from networks.text import counted, some
from networks.units import LITRE

if TYPE_CHECKING:
    import pandas as pd


_OPEN, _UNFOUNDED = ("running", "confirmed"), ("false alarm", "withdrawn")


@dataclass(frozen=True, kw_only=True)
class MonitoredLeak(Leak):
    """A leak that has had an alarm.

    `pipe` and `node` are as at the alarm, and `flow` is the mean while it ran. Times are in ISO 8601.
    """

    number: int
    status: str  # "running", "confirmed", "repaired", "false alarm" or "withdrawn"
    alarm_time: str
    start_time: str
    repair_time: str | None
    likeliest_pipe: str  # on all the evidence so far
    latest_flow: float  # now, or just before its repair
    lost: float  # m³
    is_urgent: bool = False  # it runs, and is large


@dataclass(frozen=True, eq=False, repr=False)
class MonitorAnswer(Result):
    """What the document says, in words and tables. The page and `MonitorResult` are made from it."""

    FORMAT = "leakgrad.monitor/1"

    @property
    def leaks(self) -> tuple[MonitoredLeak, ...]:
        """In SI, in the order of their alarms."""
        same = "number", "status", "alarm_time", "start_time", "repair_time", "likeliest_pipe"
        return tuple(
            MonitoredLeak(
                **vars(leak_from(entry)),
                **{name: entry[name] for name in same},
                latest_flow=entry["latest_flow_lps"] * LITRE,
                lost=entry["lost_m3"],
                is_urgent=entry.get("is_urgent", False),
            )
            for entry in self._document["leaks"]
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row for each alarm. A column's name ends in its unit."""
        import pandas as pd

        columns = ["pipe", "node", "status", "start_time", "alarm_time", "repair_time", "flow_lps", "latest_flow_lps"]
        columns += ["lost_m3", "probability", "likeliest_pipe", "search_length_m", "search_area"]
        leaks = self.to_dict()["leaks"]
        return pd.DataFrame(leaks, pd.RangeIndex(1, len(leaks) + 1, name="leak"), columns)

    def _open(self) -> list[Entry]:
        """The leaks that still run: the newest alarms first, then the largest."""
        running = [entry for entry in self._document["leaks"] if entry["status"] in _OPEN]
        newest = max((entry["alarm_day"] for entry in running), default=0)
        is_fresh = self._document["period"]["last_day"] - newest < 1
        return sorted(running, key=lambda e: (not (is_fresh and e["alarm_day"] == newest), -e["latest_flow_lps"]))

    def _founded(self) -> list[Entry]:
        return [entry for entry in self._document["leaks"] if entry["status"] not in _UNFOUNDED]

    def _pending(self) -> str:
        """A sentence on the leaks that have no alarm yet, if there are any."""
        if not (suspects := self._document["suspects"]):
            return ""
        loss = self._words.daily(sum(entry["flow_lps"] for entry in suspects) * LITRE)
        pipes, verb = some(entry["pipe"] for entry in suspects), "is" if len(suspects) == 1 else "are"
        noun = "likely leak" if all(map(is_likely, suspects)) else "possible leak"
        return f"{counted(len(suspects), noun)} near {pipes} {verb} losing about {loss}"

    def _answer(self) -> str:
        running = self._open()
        if not running and self._pending():
            return f"No alarm is open yet, but {self._pending()}."
        if not running:
            return "No leak is known to be running." if self._document["leaks"] else "These readings raise no alarm."
        is_urgent = any(entry["is_new"] and entry.get("is_urgent") for entry in running)
        answer = "Urgent. " * is_urgent + loss_sentence(running, "leak", self._words)
        return f"{answer} Besides, {self._pending()}." if self._pending() else answer

    def _names_used(self) -> tuple[set[str], set[str]]:
        nodes, links = ids_of(logger["sensor"] for logger in self._document["loggers"])
        return nodes, links | pipes_of(self._document["leaks"] + self._document["suspects"])

    def _summary(self) -> str:
        words = self._words
        rows = [
            [
                leak.number,
                leak.likeliest_pipe + (f" (first named: {leak.pipe})" if leak.pipe != leak.likeliest_pipe else ""),
                leak.status + (" (new, urgent)" if entry.get("is_urgent") else " (new)") * entry["is_new"],
                self._day(leak.start_time),
                self._minute(leak.alarm_time),
                self._flow_now(entry),
                words.quantity("volume", leak.lost, 2),
                words.length(entry["search_length_m"]),
            ]
            for leak, entry in zip(self.leaks, self._document["leaks"], strict=True)
        ]
        header = ["Leak", "Likeliest pipe", "Status", "Began", "Alarm", "Flow now", "Lost", "To walk"]
        answer = f"{self._answer()} Watched until {self._document['period']['last']}."
        return f"{answer}\n\n{text_table(header, rows)}" if rows else answer

    def _flow_now(self, entry: Entry) -> str:
        flow = self._words.flow(entry["latest_flow_lps"] * LITRE)
        return flow if entry["status"] in _OPEN else f"none; was {flow}" if entry["status"] == "repaired" else "-"

    @staticmethod
    def _day(time: str) -> str:
        return f"day {time[1 : time.index('D')]}" if time.startswith("P") else time[:10]

    @classmethod
    def _minute(cls, time: str) -> str:
        hours, minutes = re.findall(r"\d+", time.partition("T")[2])[:2]
        return f"{cls._day(time)} {hours:0>2}:{minutes:0>2}"
