from pathlib import Path
from typing import Annotated

from typer import Argument

from leakgrad._shell.options import Accuracy, ModelEncoding
from leakgrad._shell.output import Display
from networks.errors import ComputationError, InputError
from networks.files import EncodedPath


def validate(
    models: Annotated[list[Path], Argument(metavar="MODEL...", help="EPANET .inp files.", show_default=False)],
    *,
    accuracy: Accuracy = None,
    model_encoding: ModelEncoding = None,
    display: Display,
) -> None:
    """Run EPANET beside leakgrad, and show the largest differences.

    Needs the epanet extra. The exit status is 0 only if every model agrees.

    Examples:
        leakgrad validate town.inp village.inp
    """
    from leakgrad._commands.validate.job import validate

    with display.working() as progress:
        result = validate(*(EncodedPath(path, model_encoding) for path in models), accuracy=accuracy, progress=progress)
    display.deliver(result)
    rows = result.to_dict()["models"]
    if problems := [problem for row in rows if row["verdict"] == "refused" for problem in row["problems"]]:
        raise InputError(*problems)
    if not result.agrees:
        raise ComputationError("Not every model could be shown to agree with EPANET.")
