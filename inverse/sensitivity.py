"""The exact Jacobian of some sensors to one kind of parameter, at one instant."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydraulics.cluster import sweep
from hydraulics.model import Model
from inverse.progress import Progress, silent
from networks.errors import ComputationError
from networks.model import Bools, Floats, Ints
from networks.readings.table import Sensor

Mode = Literal["forward", "reverse"]
_MOST_AT_ONCE = 256  # rows or columns, between which progress is shown
_MOST_NUMBERS_AT_ONCE = 4_000_000  # in one array of a batch


def cheaper_mode(rows: int, columns: int) -> Mode:
    """Reverse mode costs a linear solve for each row, and forward mode one for each column."""
    return "reverse" if rows <= columns else "forward"


def jacobian(
    model: Model,
    sensors: Sequence[Sensor],
    field: str,
    elements: Ints,
    time: float,
    client: Any = None,
    progress: Progress = silent,
) -> tuple[Floats, Bools]:
    """[sensor, element]: the Jacobian to those elements of a field of the parameters, and which nodes are cut off."""
    nodes, links = len(model.network.node_ids), len(model.network.link_ids)
    first = {"pressure": 0, "head": 0, "demand": nodes, "flow": 2 * nodes}
    probes = np.array([first[sensor.kind] + sensor.index for sensor in sensors])
    mode = cheaper_mode(len(probes), len(elements))
    lines, converged, cut_off = sweep(
        partial(_line, field, mode),
        np.arange(min(len(probes), len(elements))),
        *(model, probes, elements, float(time)),
        client=client,
        progress=partial(progress, "Differentiating"),
        chunk=int(np.clip(_MOST_NUMBERS_AT_ONCE // (nodes + links), 8, _MOST_AT_ONCE)),
    )
    if not converged.all():
        raise ComputationError(f"The model does not converge at {time:g} s, so it has no derivatives then.")
    return lines if mode == "reverse" else lines.T, cut_off[0]


def _line(
    field: str, mode: Mode, at: Array, model: Model, probes: Array, elements: Array, time: Array
) -> tuple[Array, Array, Array]:
    """One row in reverse mode, or one column in forward mode. The solve does not depend on `at`: a batch shares it."""
    point = getattr(model.parameters, field)

    def observed(values: Array) -> tuple[Array, tuple[Array, Array]]:
        state = model.solve(model.parameters.replace(**{field: values}), time=time)
        return jnp.concatenate([state.head, state.demand, state.flow])[probes], (state.converged, state.cut_off)

    if mode == "forward":
        _, push, soundness = jax.linearize(observed, point, has_aux=True)
        return push(jax.nn.one_hot(elements[at], len(point), dtype=float)), *soundness
    _, pull, soundness = jax.vjp(observed, point, has_aux=True)
    return pull(jax.nn.one_hot(at, len(probes), dtype=float))[0][elements], *soundness
