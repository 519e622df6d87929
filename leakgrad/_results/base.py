"""What every result can do."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from leakgrad._results.files import Content, folder_at, json_bytes, write_files
from leakgrad._results.wording import Wording, harmless
from networks.errors import InputError
from networks.model import Network
from networks.readings.table import LINK_KINDS
from networks.units import Units

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """What every command returns. It says only what its JSON document holds, so it can be stored and reopened.

    A subclass's further fields default to None, as they are in a reopened one.
    """

    FORMAT: ClassVar[str]  # "leakgrad.<command>/<version>"
    _DOCUMENT_NAME: ClassVar[str] = "result.json"

    _document: Mapping[str, Any]
    network: Network | None = None  # for maps
    _input_paths: tuple[Path, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What bears on how far to trust the result."""
        return tuple(self._document["warnings"])

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What was taken for granted in reading the inputs."""
        return tuple(self._document["assumptions"])

    def to_dict(self) -> dict[str, Any]:
        """What result.json holds."""
        return copy.deepcopy(dict(self._document))

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The result's main table."""

    @abstractmethod
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The result's main picture, in matplotlib."""

    def save(self, folder: str | os.PathLike[str] = "leakgrad-out") -> list[Path]:
        """Write the files that the command writes, all or none, and return their paths."""
        files = {self._DOCUMENT_NAME: json_bytes(self._document) + b"\n", **self._files()}
        return write_files(folder_at(folder), files, self._input_paths)

    def __repr__(self) -> str:
        told = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return harmless(self._summary() + (told and f"\n{told}"))

    @abstractmethod
    def _summary(self) -> str:
        """The few lines that the command prints."""

    def _files(self) -> Mapping[str, Content]:
        """What is written beside the document."""
        return {}

    def _names_used(self) -> tuple[set[str], set[str]]:
        """The nodes and the links that a model must have for this result to be drawn on it."""
        return set(), set()

    @property
    def _words(self) -> Wording:
        return Wording(Units(**self._document["model_units"]))

    def _needs_network(self) -> Network:
        if self.network is None:
            raise InputError("This needs the model too. Open the result with open_result(path, network).")
        return self.network


def ids_of(sensors: Iterable[str]) -> tuple[set[str], set[str]]:
    """The nodes and the links of some sensors, which are named as kind:id."""
    nodes, links = set[str](), set[str]()
    for kind, place in (name.split(":", 1) for name in sensors):
        (links if kind in LINK_KINDS else nodes).add(place)
    return nodes, links
