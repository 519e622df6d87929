from typing import Annotated

from typer import Option

from leakgrad._shell.options import ModelFile, ReadingFlags, ReadingsFile, Seed, given
from leakgrad._shell.output import Output


def calibrate(
    model: ModelFile,
    readings: ReadingsFile,
    *,
    fit: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Some of roughness,demand,valves,reservoirs,pumps,offsets,emitters. By default all but the last.",
        ),
    ] = None,
    group_by: Annotated[
        str | None,
        Option(
            metavar="HOW", help="tag, diameter, roughness, pipe, or a CSV of id,group. By default tag, else diameter."
        ),
    ] = None,
    method: Annotated[
        str,
        Option(metavar="NAME", help="gauss-newton, or another search on the same problem: adam, lbfgs, pso, ga, aco."),
    ] = "gauss-newton",
    over: Annotated[
        str | None, Option(metavar="snapshots|run", help="By default snapshots, or a run if tanks or rules need one.")
    ] = None,
    budget: Annotated[
        float | None, Option(min=0, metavar="SECONDS", help="Stop a search other than gauss-newton after this long.")
    ] = None,
    seed: Seed = 0,
    reading: ReadingFlags,
    output: Output,
) -> None:
    """Fit the model to readings, with an interval for each value.

    Writes calibrated.inp, report.html, result.json and parameters.csv.

    Examples:
        leakgrad calibrate town.inp last-week.csv
        leakgrad calibrate town.inp hydrant-tests.csv --fit roughness,valves --group-by materials.csv
    """
    from leakgrad._commands.calibrate.job import calibrate

    output.spare("calibrated.inp", model.source)
    with output.working() as progress:
        result = calibrate(
            model.source,
            readings,
            fit=fit,
            group_by=group_by,
            method=method,
            over=over,
            budget=budget,
            seed=seed,
            read_options=given(reading),
            progress=progress,
        )
    output.deliver(result)
