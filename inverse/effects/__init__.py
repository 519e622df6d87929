"""Continuous errors of the model and the loggers, a file for each family. Every task allows for all that are here."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from inverse.effects import customers, demand, discrepancy, leaks, loggers, pipes, sources, warmth
from networks.errors import InputError
from networks.text import did_you_mean

if TYPE_CHECKING:
    from inverse.effects.effect import Quantity
    from inverse.forward.inputs import Inputs
    from inverse.forward.linear import Point
    from inverse.forward.snapshots import Snapshots

FAMILIES = pipes, sources, demand, customers, leaks, loggers, discrepancy, warmth
EFFECTS = {effect.name: effect for family in FAMILIES for effect in family.EFFECTS}
QUANTITIES = {effect.quantity.name: effect.quantity for effect in EFFECTS.values() if effect.quantity}


def inputs_at(snapshots: "Snapshots", point: "Point", quantities: "Mapping[str, Quantity]" = QUANTITIES) -> "Inputs":
    """The snapshots and parameters that have a point's errors and leaks."""
    from inverse.forward.inputs import Inputs  # it loads JAX, which checking a flag must not wait for

    parameters = snapshots.model.parameters
    parameters = parameters if point.patterns is None else parameters.replace(patterns=point.patterns)
    inputs = Inputs(snapshots, parameters, point.customers).with_outflows(point.outflow)
    for name, value in point.errors.items():
        if (apply := quantities[name].apply) and value.size:
            inputs = apply(inputs, value)
    return inputs if point.scatter is None else inputs.with_demands(1 + point.scatter)


def checked_sizes(errors: Mapping[str, float | str] | None) -> dict[str, float]:
    """The sizes that a user fixes, instead of having them learnt."""
    sizes, problems = {}, []
    for name, given in (errors or {}).items():
        try:
            sizes[name] = float(given)
        except (TypeError, ValueError):
            sizes[name] = math.nan
        if name not in EFFECTS:
            advice = did_you_mean(str(name), EFFECTS, f"The kinds are {', '.join(EFFECTS)}.")
            problems.append(f'There is no kind of error named "{name}". {advice}')
        elif not 0 <= sizes[name] <= 100 or (sizes[name] == 0 and name == "persistence"):
            unit = "in metres" if EFFECTS[name].unit else "as a share"
            problems.append(f'The error "{name}" is {given}. Give its size {unit}, such as {EFFECTS[name].usual}.')
    if problems:
        raise InputError(*problems)
    return sizes
