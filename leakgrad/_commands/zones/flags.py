import os
from pathlib import Path
from typing import Annotated

from typer import Option

from leakgrad._shell.options import Baseline, ModelFile, ReadingFlags, ReadingsFile, given
from leakgrad._shell.output import Output
from networks.errors import InputError
from networks.text import quote

_FORMS = "[ZONE=]X|FILE"


def zones(
    model: ModelFile,
    readings: ReadingsFile,
    *,
    baseline: Baseline = None,
    night_use_lps: Annotated[
        list[str] | None,
        Option(metavar=_FORMS, help="What unmetered customers draw at night, in L/s. By default the model's demand."),
    ] = None,
    properties: Annotated[
        list[str] | None, Option(metavar=_FORMS, help="How many there are. Each draws 1.7 L/h at night.")
    ] = None,
    connections: Annotated[
        list[str] | None, Option(metavar=_FORMS, help="How many service connections there are, for the ILI.")
    ] = None,
    leak_exponent: Annotated[float, Option(metavar="N1", help="The power of pressure that leaks follow.")] = 1.0,
    reading: ReadingFlags,
    output: Output,
) -> None:
    """Rank the metered zones by their night flow and their loss.

    Writes report.html, result.json and zones.csv. ZONE is a junction in the zone or a meter that feeds it, and the flag
    may be repeated. A number alone is for all zones together. FILE is a table of ZONE and X.

    Examples:
        leakgrad zones town.inp this-week.csv --baseline last-month.csv
        leakgrad zones town.inp this-week.csv --properties M1=1450 --properties M2=820 --connections dmas.csv
    """
    from leakgrad._commands.zones.job import zones

    with output.working() as progress:
        result = zones(
            model.source,
            readings,
            baseline,
            night_use=_figures("--night-use-lps", night_use_lps, 1e-3),
            properties=_figures("--properties", properties),
            connections=_figures("--connections", connections),
            leak_exponent=leak_exponent,
            read_options=given(reading),
            progress=progress,
        )
    output.deliver(result)


def _figures(flag: str, items: list[str] | None, unit: float = 1.0) -> float | dict[str, float] | Path | None:
    if not items:
        return None
    if len(items) == 1 and (number := _number(items[0])) is not None:
        return number * unit
    if len(items) == 1 and (os.path.lexists(items[0]) or ("=" not in items[0] and Path(items[0]).suffix[1:].isalpha())):
        return Path(items[0])
    figures: dict[str, float] = {}
    for item in items:
        place, _, text = (part.strip() for part in item.rpartition("="))
        if not place or (number := _number(text)) is None:
            raise InputError(
                f"{flag} {quote(item)} is not such as J17=2.5. Give that for each zone, one number or a file."
            )
        if place in figures:
            raise InputError(f"{flag} has {quote(place)} twice. Keep one.")
        figures[place] = number * unit
    return figures


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
