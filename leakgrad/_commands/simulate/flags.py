from leakgrad._shell.options import Accuracy, ModelFile
from leakgrad._shell.output import Output
from networks.errors import ComputationError


def simulate(model: ModelFile, *, accuracy: Accuracy = None, output: Output) -> None:
    """Run the model through time, as EPANET does.

    Writes head.csv, pressure.csv, demand.csv, flow.csv and status.csv in the model's own units, and cut_off.csv,
    which marks the nodes that closed links cut off from every source.

    Examples:
        leakgrad simulate town.inp --out run
    """
    from leakgrad._commands.simulate.job import simulate

    with output.working() as progress:
        result = simulate(model.source, accuracy=accuracy, strict=False, progress=progress)
    output.deliver(result)
    if not result.converged:
        raise ComputationError("Not every step converged. The tables were written all the same.")
