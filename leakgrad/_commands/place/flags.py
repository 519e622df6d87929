from typing import Annotated

from typer import Option

from leakgrad._shell.options import ModelFile, Seed, pairs
from leakgrad._shell.output import Output


def place(
    model: ModelFile,
    *,
    count: Annotated[
        int | None, Option(min=0, metavar="N", help="How many pressure loggers in all, with those of --keep.")
    ] = None,
    method: Annotated[
        str, Option(metavar="NAME", help="information, or a published method: pca, correlation.")
    ] = "information",
    keep: Annotated[
        str | None, Option(metavar="IDS|FILE", help="Loggers that you have, and flow:ID for a meter; or your readings.")
    ] = None,
    candidates: Annotated[
        str | None, Option(metavar="IDS|FILE", help="The only places allowed, written the same way.")
    ] = None,
    meters: Annotated[int, Option(min=0, metavar="N", help="How many flow meters to add too.")] = 0,
    leak_lps: Annotated[
        float | None, Option(metavar="X", help="The leak to plan for, in L/s. By default 4% of the mean demand.")
    ] = None,
    no_baseline: Annotated[
        bool, Option("--no-baseline", help="Plan for a search without readings from before the leak.")
    ] = False,
    no_inlet_meters: Annotated[
        bool, Option("--no-inlet-meters", help="Reservoirs and pumps have no flow meter, and tanks no logger.")
    ] = False,
    error: Annotated[
        list[str] | None, Option(metavar="NAME=SIZE", help="An error's size, as for locate. May be repeated.")
    ] = None,
    seed: Seed = 0,
    output: Output,
) -> None:
    """Say where loggers should go, and which leaks they would miss.

    Writes report.html, result.json and blind-spots.csv.

    Examples:
        leakgrad place town.inp --count 12
        leakgrad place town.inp --count 15 --keep loggers.csv --candidates hydrants.csv --meters 1
        leakgrad place town.inp --keep n1,n4,n31
    """
    from leakgrad._commands.place.job import place

    with output.working() as progress:
        result = place(
            model.source,
            count,
            method=method,
            keep=keep,
            candidates=candidates,
            meters=meters,
            leak_flow=None if leak_lps is None else leak_lps / 1000,
            baseline=not no_baseline,
            inlet_meters=not no_inlet_meters,
            errors=pairs("--error", error) or None,
            seed=seed,
            progress=progress,
        )
    output.deliver(result)
