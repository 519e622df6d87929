import inspect
from typing import Annotated

from typer import Option

from leakgrad._shell.options import (
    Baseline,
    Crs,
    KnownErrors,
    ModelFile,
    Prior,
    ReadingFlags,
    ReadingsFile,
    Scheduler,
    Seed,
    given,
    pairs,
)
from leakgrad._shell.output import Output
from networks.errors import InputError


def locate(
    model: ModelFile,
    readings: ReadingsFile,
    *,
    baseline: Baseline = None,
    method: Annotated[
        str, Option(metavar="NAME", help="bayes, or a published method: gradient, pso, ga, aco, classifier, angle.")
    ] = "bayes",
    max_leaks: Annotated[int | None, Option(min=1, metavar="N", help="The most leaks to look for.")] = None,
    prior: Prior = None,
    error: KnownErrors = None,
    set_: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="A published method's setting. May be repeated.")
    ] = None,
    budget: Annotated[
        float | None, Option(min=0, metavar="SECONDS", help="Stop a published method's search after this long.")
    ] = None,
    advice: Annotated[bool, Option(help="Say which extra logger or hydrant test would best narrow the search.")] = True,
    seed: Seed = 0,
    crs: Crs = None,
    scheduler: Scheduler = None,
    reading: ReadingFlags,
    output: Output,
) -> None:
    """Say how many leaks there are, where, how large and how sure.

    Writes report.html, result.json, leaks.geojson and candidates.csv.

    Examples:
        leakgrad locate town.inp today.csv --baseline last-week.csv
        leakgrad locate town.inp scada.xlsx --sensors tags.csv --crs EPSG:27700
        leakgrad locate town.inp today.csv --method pso --max-leaks 1
    """
    from leakgrad._commands.locate.job import locate

    settings = pairs("--set", set_)
    if own := settings.keys() & (inspect.signature(locate).parameters.keys() - {"options"}):
        raise InputError(f'"{min(own)}" is no setting for --set. Use its own flag, such as --seed or --max-leaks.')
    with output.working() as progress:
        result = locate(
            model.source,
            readings,
            baseline,
            method=method,
            max_leaks=max_leaks,
            seed=seed,
            prior=prior,
            errors=pairs("--error", error) or None,
            budget=budget,
            advice=advice,
            crs=crs,
            client=scheduler,
            read_options=given(reading),
            progress=progress,
            **settings,
        )
    output.deliver(result)
