"""How a command shows its progress and hands over its result, with the options that govern that."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from inverse.progress import Progress, silent
from leakgrad._results.files import check_folder, check_targets, folder_at, json_bytes
from leakgrad._results.wording import harmless, warn
from leakgrad._shell.messages import tell
from leakgrad._shell.progress import shown_progress
from leakgrad._shell.streams import write_line
from networks.errors import ComputationError, InputError
from networks.files import EncodedPath

if TYPE_CHECKING:
    from leakgrad._results.base import Result

_MOST_NOTES = 6


@dataclass(frozen=True, kw_only=True)
class Display:
    """For a command that writes no file."""

    quiet: Annotated[bool, Option("--quiet", "-q", help="Show no progress or notes. Warnings still show.")] = False
    json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False

    @contextmanager
    def working(self) -> Iterator[Progress]:
        if self.quiet:
            yield silent
        else:
            with shown_progress() as progress:
                yield progress

    def deliver(self, result: "Result") -> None:
        if not self.quiet:
            notes = result.assumptions
            if (more := len(notes) - _MOST_NOTES) > 1:
                notes = (*notes[:_MOST_NOTES], f"and {more} more, which --json lists.")
            tell("note", *notes)
        warn(*result.warnings)
        self.show(result)

    def show(self, result: "Result") -> None:
        text = json_bytes(result.to_dict(), ascii_only=True).decode() if self.json else harmless(result._summary())
        write_line(sys.stdout, text)


@dataclass(frozen=True, kw_only=True)
class Output(Display):
    """For a command that writes files."""

    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder for the results.")] = Path(
        "leakgrad-out"
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "out", folder_at(self.out))
        check_folder(self.out)  # now, and not after an hour's work

    def spare(self, name: str, source: EncodedPath) -> None:
        """Refuse at once, and not after the work, if a result of this name would overwrite an input."""
        check_targets(self.out, [self.out / name], [source.path])

    def deliver(self, result: "Result") -> None:
        try:
            written = result.save(self.out)
        except (InputError, ComputationError):
            super().deliver(result)  # the answer is not lost with its files
            raise
        super().deliver(result)
        if not self.quiet:
            tell("wrote", f"{', '.join(path.name for path in written)} in {self.out}")
            tell("open", *(str(path) for path in written if path.suffix == ".html"))
