"""How long work tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, float], None]  # the stage in a few words, and the share of all work that is done


def silent(stage: str, share: float) -> None:
    """The default, which shows nothing."""


def between(progress: Progress, first: float, last: float) -> Progress:
    """For a part of the work, which lies between these shares of all."""
    return lambda stage, share: progress(stage, first + (last - first) * share)
