from pathlib import Path
from typing import Annotated

from typer import Argument

from leakgrad._shell.options import Baseline, ModelFile, ReadingFlags, given
from leakgrad._shell.output import Display


def check(
    model: ModelFile,
    readings: Annotated[Path | None, Argument(metavar="READINGS", help="Readings to set against the model.")] = None,
    *,
    baseline: Baseline = None,
    reading: ReadingFlags,
    display: Display,
) -> None:
    """Say what was read and assumed, and list every problem.

    Examples:
        leakgrad check town.inp today.csv
        leakgrad check town.inp scada.xlsx --sensors tags.csv --baseline last-week.xlsx
    """
    from leakgrad._commands.check.job import check

    with display.working() as progress:
        result = check(model.source, readings, baseline, read_options=given(reading), progress=progress)
    display.show(result)  # its warnings are its result
