"""Text for the terminal."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from leakgrad._results.wording import harmless
from leakgrad._shell.streams import write_line


def tell(kind: str, *sentences: str) -> None:
    """Write errors, warnings or notes to standard error."""
    for sentence in sentences:
        write_line(sys.stderr, f"{kind}: {harmless(sentence)}")


class _Teller(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (sentence := record.getMessage()) not in self._told:
            self._told.add(sentence)
            tell("warning", sentence)


@contextmanager
def logged_warnings_told() -> Iterator[None]:
    """Work logs a warning that cannot wait for its result, such as that it will take hours."""
    logger, handler = logging.getLogger("leakgrad"), _Teller()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
