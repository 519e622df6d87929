from typing import Annotated

from typer import Option

from leakgrad._shell.options import Seed
from leakgrad._shell.output import Output


def demo(
    *,
    leaks: Annotated[int, Option(metavar="N", help="How many leaks to hide, from 0 to 5.")] = 2,
    seed: Seed = 0,
    output: Output,
) -> None:
    """Hide leaks in a made-up town, and find them.

    The town differs from its model, and its loggers are noisy. Writes the model, the readings and all that locate
    writes, and says where the leaks really were. Open report.html to see the map.

    Examples:
        leakgrad demo
        leakgrad demo --leaks 3 --seed 7
    """
    from leakgrad._commands.demo.job import demo

    with output.working() as progress:
        result = demo(leaks=leaks, seed=seed, progress=progress)
    output.deliver(result)
