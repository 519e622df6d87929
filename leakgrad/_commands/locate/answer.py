"""What `locate` found, and how that is said."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from inverse.findings import Findings, Leak
from leakgrad._results.base import Result, ids_of
from leakgrad._results.leaks import advice_sentence, leak_from, loss_sentence, pipes_of
from leakgrad._results.tables import text_table
from leakgrad._results.wording import percent
from networks.text import counted
from networks.units import LITRE

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class LocateAnswer(Result):
    """What the document says, in words and tables. The page and `LocateResult` are made from it."""

    FORMAT = "leakgrad.locate/1"

    _findings: Findings | None = None

    @property
    def method(self) -> str:
        """The method that found them, such as "bayes"."""
        return self._document["method"]

    @property
    def leaks(self) -> tuple[Leak, ...]:
        """In SI. Empty if the readings need no leak."""
        return tuple(map(leak_from, self._document["leaks"]))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each leak. A column's name ends in its unit."""
        import pandas as pd

        figures = ["flow_lps", "flow_lps_low", "flow_lps_high", "probability", "search_length_m"]
        rows = [
            leak | dict(zip(figures[1:3], leak["flow_lps_90"] or (None, None), strict=True))
            for leak in self.to_dict()["leaks"]
        ]
        frame = pd.DataFrame(
            rows, pd.RangeIndex(1, len(rows) + 1, name="leak"), ["pipe", "node", *figures, "search_area"]
        )
        return frame.astype(dict.fromkeys(figures, float))

    def _answer(self) -> str:
        answer = self._plain_answer()
        if self._document["doubts"]:
            return f"Some readings look wrong: check them first. If they are right, {answer[0].lower()}{answer[1:]}"
        if not self._is_trusted:
            return f"The model does not explain these readings. At best guess, {answer[0].lower()}{answer[1:]}"
        return answer

    @property
    def _is_trusted(self) -> bool:
        return not self._document["doubts"] and self._document["details"].get("explained", True)

    def _detection_limit(self) -> str:
        smallest = self._document["details"].get("smallest_leak_lps")
        if not (smallest and self._is_trusted):
            return ""
        return f"On half of the network, a leak of {self._words.flow(smallest * LITRE)} would have shown clearly."

    def _advice(self) -> list[list[str]]:
        return [
            [advice_sentence(each, self._words) for each in leak["advice"] or ()] for leak in self._document["leaks"]
        ]

    def _plain_answer(self) -> str:
        leaks = self._document["leaks"]
        noun = "new leak" if self._document["period"]["has_baseline"] else "leak"
        if not leaks and self.method != "bayes":
            return f"The method {self.method} found no {noun}."
        if not leaks:
            return f"These readings show no {noun}." if self._is_trusted else f"There is no {noun}."
        return loss_sentence(leaks, noun, self._words)

    def _names_used(self) -> tuple[set[str], set[str]]:
        nodes, links = ids_of(self._document["sensors"])
        return nodes, links | pipes_of(self._document["leaks"])

    def _summary(self) -> str:
        words = self._words
        rows = [
            [
                number,
                leak.pipe,
                leak.node,
                words.flow(leak.flow),
                words.between("flow", *leak.flow_90) if leak.flow_90 else "-",
                percent(leak.probability),
                f"{words.length(entry['search_length_m'])} in {counted(len(leak.search_area), 'pipe')}",
            ]
            for number, (leak, entry) in enumerate(zip(self.leaks, self._document["leaks"], strict=True), 1)
        ]
        header = ["Leak", "Pipe", "Near node", "Flow", "90% interval", "Exists", "Search area"]
        if not rows:
            return f"{self._answer()} {self._detection_limit()}".strip()
        advice = "\n".join(f"Leak {number}: {each}" for number, own in enumerate(self._advice(), 1) for each in own)
        return f"{self._answer()}\n\n{text_table(header, rows)}\n\n{advice}".strip()


def truth_rows(result: LocateAnswer, pipe_cell: Callable[[str], str] = str) -> tuple[list[str], list[list[str]]]:
    """The header and the rows that set the demo's hidden leaks beside those found."""
    words = result._words
    return ["True pipe", "True flow", "Found as", "Off by", "In the search area"], [
        [
            pipe_cell(each["pipe"]),
            words.flow(each["flow_lps"] * LITRE),
            f"leak {each['reported_as']}" if each["reported_as"] else "not found",
            words.length(each["distance_m"]) if each["reported_as"] else "-",
            "yes" if each["in_search_area"] else "no",
        ]
        for each in result._document["truth"]
    ]
