"""What `demo` found, beside the truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from leakgrad._commands.locate.answer import truth_rows
from leakgrad._commands.locate.result import LocateResult
from leakgrad._results.files import Content
from leakgrad._results.tables import text_table


@dataclass(frozen=True, eq=False, repr=False)
class DemoResult(LocateResult):
    """What `locate` found, with where the leaks really were."""

    _made: Mapping[str, bytes] | None = None

    @property
    def truth(self) -> list[dict[str, Any]]:
        """Each hidden leak: its pipe and flow, the number of the reported leak that matches it, and how well."""
        return self.to_dict()["truth"]

    def _summary(self) -> str:
        if not self.truth:
            return f"{super()._summary()}\n\nNo leak was hidden."
        return f"{super()._summary()}\n\nWhere the leaks really were:\n\n{text_table(*truth_rows(self))}"

    def _files(self) -> Mapping[str, Content]:
        return {**super()._files(), **(self._made or {})}
