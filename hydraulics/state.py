"""What a solve returns."""

import dataclasses
from typing import Annotated, Any

import jax
import numpy as np
from jax import Array

from hydraulics.arrays import OPTIONAL, pytree


@pytree
class State:
    """One instant in SI, or a run of them along a leading axis: `series[k]` is then one instant."""

    time: Annotated[Array, "*time"]  # seconds
    head: Annotated[Array, "*time node"]
    pressure: Annotated[Array, "*time node"]  # metres of head above the node
    demand: Annotated[Array, "*time node"]  # all that leaves a junction, leaks included; a source's net inflow
    cut_off: Annotated[Array, "*time node"]  # no open path joins it to a source, so its head means nothing
    flow: Annotated[Array, "*time link"]  # positive from a link's first node to its second
    status: Annotated[Array, "*time link"]  # 0 closed, 1 open, 2 active
    converged: Annotated[Array, "*time"]  # in a run: every solve since the last reporting time did
    iterations: Annotated[Array, "*time"]  # Newton's steps
    tank_level: Annotated[Array, "*time tank"] = OPTIONAL
    memory: Annotated[Array, "*time memory"] = OPTIONAL  # what `from_state` needs; its layout may change

    def replace(self, **changes: Any) -> "State":
        """A copy with some fields changed. `from_state` heeds a new `time`, `tank_level` or `status`."""
        return dataclasses.replace(self, **changes)

    def __len__(self) -> int:
        if not np.ndim(self.converged):
            raise TypeError("This state is one instant. Only a run or a batch has a length, and can be indexed.")
        return len(self.converged)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, at: Any) -> "State":
        """Along the leading axes, as for an array."""
        parts, count = at if isinstance(at, tuple) else (at,), len(self)
        if len(parts) > np.ndim(self.converged) or any(
            part is ... or isinstance(part, np.timedelta64) for part in parts
        ):
            raise IndexError(f"A state is indexed by position, along the leading axes {np.shape(self.converged)}.")
        parts = tuple(np.asarray(part) if isinstance(part, list) else part for part in parts)
        if not any(isinstance(part, jax.core.Tracer) for part in parts):
            try:  # JAX itself would take the last instant
                np.broadcast_to(0, np.shape(self.converged))[parts]
            except IndexError as error:
                raise IndexError(f"{error}. A state is indexed by position, and this has {count} of them.") from None
        return jax.tree.map(lambda leaf: leaf[parts], self)

    def __repr__(self) -> str:
        if isinstance(self.converged, jax.core.Tracer) or not hasattr(self.converged, "shape"):
            return f"State({vars(self)})"
        count, failed = self.converged.size, np.count_nonzero(~np.asarray(self.converged))
        instants = f"{count} instants, " if self.converged.ndim else ""
        verdict = f"{failed} NOT converged" if failed else "converged"
        return f"<State: {instants}{self.head.shape[-1]} nodes, {self.flow.shape[-1]} links, {verdict}>"
