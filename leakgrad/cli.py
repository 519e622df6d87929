"""The command line: finds the commands, and turns each failure into a sentence and an exit status."""

import gc
import importlib
import inspect
import os
import pkgutil
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from leakgrad import _commands
from leakgrad._results.provenance import version
from leakgrad._shell.groups import with_groups_spread
from leakgrad._shell.messages import logged_warnings_told, tell
from leakgrad._shell.streams import allow_any_encoding
from networks.errors import ComputationError, InputError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_FIRST_IN_HELP = ("demo", "zones", "locate", "monitor", "calibrate", "place", "check", "simulate")
_UNWRAPPED = "\b\n"  # marks a paragraph of help whose lines are to stay as they are


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status. Without `arguments`, the command is the whole process."""
    if arguments is not None:
        return _run(list(arguments))
    # Importing and tracing make a million objects that last. Looking through them for garbage takes a fifth of a run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = _run(sys.argv[1:])
    gc.freeze()
    return status


def _run(words: list[str]) -> int:
    allow_any_encoding()
    try:
        with logged_warnings_told():
            application(words[0] if words else None)(words or ["--help"], prog_name="leakgrad")
    except SystemExit as end:
        return int(end.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except InputError as error:
        tell("error", *error.problems)
        return BAD_INPUT
    except Exception as error:
        if os.environ.get("LEAKGRAD_DEBUG"):
            raise
        tell("error", _explain(error))
        return FAILED
    return 0


def application(wanted: str | None = None) -> typer.Typer:
    """Holds only the wanted command if there is one of that name, since each costs time to load."""
    found = sorted(module.name for module in pkgutil.iter_modules(_commands.__path__))
    names = [name for name in dict.fromkeys((*_FIRST_IN_HELP, *found)) if name in found]
    commands = [_load(name) for name in ([wanted] if wanted in names else names)]
    examples = "\n".join(_help(command)[1].splitlines()[0] for command in commands)
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback(epilog=f"{_UNWRAPPED}Examples:\n{examples}")(_leakgrad)
    for command in commands:
        text, own_examples = _help(command)
        app.command(help=text, epilog=f"{_UNWRAPPED}Examples:\n{own_examples}")(with_groups_spread(command))
    return app


def _load(name: str) -> Callable[..., None]:
    return getattr(importlib.import_module(f"{_commands.__name__}.{name}.flags"), name)


def _help(command: Callable[..., None]) -> tuple[str, str]:
    """A command's docstring is its help, then "Examples:" and a line for each."""
    text, examples = inspect.cleandoc(command.__doc__ or "").split("Examples:\n")
    return text, "\n".join(f"  {line.strip()}" for line in examples.splitlines())


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"leakgrad {version()}")
        raise typer.Exit


def _leakgrad(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find leaks in a water network, from its EPANET model and the readings of a few loggers."""


def _explain(error: Exception) -> str:
    if isinstance(error, ComputationError):
        return str(error)
    if isinstance(error, MemoryError):
        return "This machine has too little memory for the job. Try fewer readings, or a smaller part of the model."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return (
        f"leakgrad met a fault of its own ({type(error).__name__}: {error}). "
        "Run it again with LEAKGRAD_DEBUG=1 in the environment, and report what that prints."
    )
