from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from leakgrad._shell.options import Crs, KnownErrors, ModelFile, Prior, ReadingFlags, Scheduler, given, pairs
from leakgrad._shell.output import Output
from networks.errors import InputError


def monitor(
    model: ModelFile,
    readings: Annotated[
        Path | None,
        Argument(metavar="READINGS", help="A file or a folder of readings. With --state, only the new ones count."),
    ] = None,
    *,
    baseline: Annotated[
        Path | None, Option(metavar="FILE", help="Earlier readings without new leaks: a week or more. Needed once.")
    ] = None,
    state: Annotated[Path | None, Option(metavar="DIR", help="Where to keep what it has learnt between runs.")] = None,
    water_price: Annotated[
        float | None, Option(metavar="X", help="Of a cubic metre. By default as in the last run, or 0.8.")
    ] = None,
    visit_cost: Annotated[
        float | None, Option(metavar="X", help="Of a visit that finds nothing. By default as in the last run, or 500.")
    ] = None,
    confirm: Annotated[
        list[str] | None, Option(metavar="N[=PIPE]", help="A crew found leak N, on this pipe. May be repeated.")
    ] = None,
    repaired: Annotated[
        list[str] | None, Option(metavar="N[=TIME]", help="Leak N was repaired, at this time. May be repeated.")
    ] = None,
    false_alarm: Annotated[
        list[int] | None, Option(metavar="N", help="A crew searched for leak N in vain. May be repeated.")
    ] = None,
    rewind: Annotated[
        str | None, Option(metavar="TIME", help="First forget the readings from this time on, to feed corrected ones.")
    ] = None,
    prior: Prior = None,
    error: KnownErrors = None,
    crs: Crs = None,
    scheduler: Scheduler = None,
    reading: ReadingFlags,
    output: Output,
) -> None:
    """Raise an alarm for each new leak, within hours of a burst.

    It never looks ahead. Writes report.html, result.json, leaks.geojson and candidates.csv.

    Examples:
        leakgrad monitor town.inp year.csv --baseline december.csv
        leakgrad monitor town.inp last-hour.csv --baseline december.csv --state watch
        leakgrad monitor town.inp --state watch --confirm 3=P-17 --repaired "3=2024-03-05 14:30"
    """
    from leakgrad._commands.monitor.job import Request, monitored

    words = _numbered("--confirm", confirm), _numbered("--repaired", repaired), false_alarm or ()
    request = Request(
        readings, baseline, water_price, visit_cost, *words, rewind, prior, pairs("--error", error), crs, scheduler
    )
    with ExitStack() as until_delivered:
        with output.working() as progress:
            result = until_delivered.enter_context(monitored(model.source, state, request, given(reading), progress))
        output.deliver(result)


def _numbered(flag: str, items: list[str] | None) -> dict[int, str | None]:
    parts = [item.partition("=") for item in items or ()]
    if wrong := [number for number, _, _ in parts if not number.strip().isdecimal()]:
        raise InputError(
            f'{flag} "{wrong[0]}" is not the number of a leak. Give it as in the report, such as {flag} 3.'
        )
    return {int(number): detail.strip() or None for number, _, detail in parts}
