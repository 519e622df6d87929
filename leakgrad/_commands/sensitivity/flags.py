import re
from typing import Annotated

from typer import Option

from leakgrad._shell.options import Accuracy, ModelFile, Scheduler, listed
from leakgrad._shell.output import Output
from networks.errors import InputError


def sensitivity(
    model: ModelFile,
    *,
    of: Annotated[
        list[str] | None,
        Option(metavar="SENSORS", help='Such as n1,head:n4,flow:p7. "pressure:*", the default, is every junction.'),
    ] = None,
    to: Annotated[str, Option(metavar="WHAT", help="demand, emitter, roughness or diameter.")] = "demand",
    at: Annotated[list[str] | None, Option(metavar="IDS", help="Only these junctions or pipes, with commas.")] = None,
    time: Annotated[str, Option(metavar="H:MM", help="Since the model's start. A plain number is seconds.")] = "0:00",
    npz: Annotated[bool, Option("--npz", help="Write sensitivity.npz in place of the CSV.")] = False,
    accuracy: Accuracy = None,
    scheduler: Scheduler = None,
    output: Output,
) -> None:
    """Give the exact Jacobian of sensors to demands or pipes.

    It is of one instant, with the tanks at their first levels. Writes sensitivity.csv in the model's own units,
    which sensitivity.json names.

    Examples:
        leakgrad sensitivity town.inp --of n1,n4,flow:p227 --to roughness
        leakgrad sensitivity town.inp --of "pressure:*" --to demand --time 3:00 --npz
    """
    from leakgrad._commands.sensitivity.job import sensitivity

    with output.working() as progress:
        result = sensitivity(
            model.source,
            listed(",".join(of)) if of else None,
            to,
            at=listed(",".join(at)) if at else None,
            time=_seconds(time),
            accuracy=accuracy,
            npz=npz,
            client=scheduler,
            progress=progress,
        )
    output.deliver(result)


def _seconds(text: str) -> int:
    if text.isdecimal():
        return int(text)
    if found := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", text):
        return int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3] or 0)
    raise InputError(f'--time cannot be "{text}". Give h:mm since the model\'s start, such as 14:30, or whole seconds.')
