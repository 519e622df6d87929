"""The solver's face: a network's structure, prepared once, to be solved with any parameters."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.core import Tracer
from jax.typing import ArrayLike

from hydraulics import simulation, snapshot
from hydraulics.arguments import Reader, refuse_invalid, without_idle_emitters
from hydraulics.cache import keep_compiled_code
from hydraulics.devices import Switches
from hydraulics.export import frame_of, network_with
from hydraulics.identity import Identity
from hydraulics.layout import Layout, lay_out
from hydraulics.memory import memory_size
from hydraulics.padding import MOST_PADDED, Padding
from hydraulics.parameters import Parameters, first_parameters
from hydraulics.scenario import Given
from hydraulics.schedule import Schedule
from hydraulics.state import State
from hydraulics.values import is_traced
from networks.errors import InputError
from networks.model import Network, require_network
from networks.units import DAY, HOUR

if TYPE_CHECKING:
    from datetime import timedelta

    import pandas as pd

DEFAULT_ACCURACY = 1e-6  # a share of all flow. At the usual 1e-3 of a file, the error can hide a small leak.

keep_compiled_code()


class ConvergenceWarning(UserWarning):
    """A solve did not converge. Under `jit` or `vmap` nothing can warn, and only `.converged` tells."""


@jax.tree_util.register_pytree_node_class
class Model:
    """A network's hydraulics. `solve` and `simulate` compose with jit, grad, jacfwd, jacrev and vmap.

    A value that the equations cannot take raises InputError. Under `jit` or `vmap` its scenario is NaN instead.
    """

    def __init__(self, network: Network, accuracy: float | None = None) -> None:
        """`accuracy` is EPANET's: the last change of the flows over their sum. By default the file's, up to 1e-6."""
        require_network(network)
        _require_float64()
        wanted = min(network.options.accuracy, DEFAULT_ACCURACY) if accuracy is None else float(accuracy)
        if not 0 < wanted < 1:
            raise InputError(f"The accuracy is {accuracy}, but it must lie between 0 and 1. The usual one is 1e-6.")
        self._identity = Identity(network, wanted)
        with jax.ensure_compile_time_eval():
            self.parameters = first_parameters(network)
            self._layout = jax.device_put(lay_out(network, wanted))
            self._as_modelled = jax.device_put(np.full(len(network.link_ids), -1, np.int32))
            self._ticket = jax.device_put(self._identity.new_ticket())

    @property
    def network(self) -> Network:
        """Read inside a jitted function whose argument this model is, it ties the trace to this network."""
        return self._identity.network(is_traced=isinstance(self._ticket, Tracer))

    @property
    def accuracy(self) -> float:
        """A solve has converged when its last change of the flows, over their sum, is at most this."""
        return self._identity.accuracy

    def solve(
        self,
        parameters: Parameters | None = None,
        time: "ArrayLike | timedelta | None" = None,
        start: State | None = None,
        status: ArrayLike | Mapping[str, Any] | None = None,
        *,
        schedule: Schedule | None = None,
        from_state: State | None = None,
    ) -> State:
        """One instant, `time` seconds into the patterns (0 by default), with the tanks at `parameters.tank_level`.

        Simple controls act: the timed one that was due last, and those on levels and pressures. Rules do not.
        `start` is an earlier state to start from, if it converged. It changes the work, and not the answer.
        `status` overrides each link's status and its controls:
        0 closed, 1 open, 2 active (a valve works to its setting), or -1 as modelled.
        `from_state` gives the time, the tanks' levels, and the links' statuses and settings.
        """
        given = self._reader.given(parameters, time, status, schedule, from_state)
        if start is not None and np.shape(getattr(start, "flow", 0)) != self._as_modelled.shape:
            raise InputError("start must be the state of one instant of this network.")
        earlier = None if start is None or from_state else (start.head, start.flow, start.status, start.converged)
        leaks, is_plain = self._leaks(given), schedule is None and from_state is None
        if is_plain and self._layout.junctions <= MOST_PADDED and not is_traced((given, earlier, self._ticket)):
            padding, padded = self._padded
            arguments = padding.given(given, self.parameters, padded.parameters), padding.start(earlier)
            state = padding.narrowed_state(snapshot.solve(padded._layout, *arguments, has_leakage=leaks))
        else:
            state = snapshot.solve(self._layout, without_idle_emitters(given), earlier, has_leakage=leaks)
        return self._vetted(state, given)

    def simulate(
        self,
        parameters: Parameters | None = None,
        status: ArrayLike | Mapping[str, Any] | None = None,
        max_steps: int | None = None,
        *,
        schedule: Schedule | None = None,
        from_state: State | None = None,
        duration: "float | timedelta | np.timedelta64 | None" = None,
    ) -> State:
        """An extended run: a state with a leading axis over the reporting times, `.time`.

        `from_state` is the instant to go on from, and is reported again as the first.
        `duration` is a whole number of report steps. By default the run ends where the model's own does.
        A derivative has room for `max_steps` hydraulic steps; past them it is NaN and `.converged` is false.
        The default allows each tank and control several events a day.
        """
        reader = self._reader
        given = reader.given(parameters, None, status, schedule, from_state)
        reports = reader.report_count(duration, from_state)
        if max_steps is not None and not (isinstance(max_steps, int | np.integer) and max_steps >= 0):
            raise InputError(f"max_steps is {max_steps!r}, but it must be a whole number of steps.")
        steps = int(max_steps or _likely_steps(self._layout, given, reports))
        statics: dict[str, Any] = {"has_leakage": self._leaks(given), "reports": reports, "max_steps": steps}
        run = simulation.simulate(self._layout, without_idle_emitters(given), **statics)
        return self._vetted(run, given)

    def to_frame(self, state: State, quantity: str = "pressure") -> "pd.DataFrame":
        """A field of a run or of one instant, in SI: a row for each time in seconds, and a column for each id."""
        return frame_of(self.network, state, quantity)

    def to_network(self, parameters: Parameters | None = None) -> Network:
        """The network with these parameters, for `write_inp` or `to_wntr`. What an .inp cannot hold is refused."""
        given = self._reader.given(parameters, None, None, None, None)
        if is_traced(given):
            raise InputError("to_network needs the parameters' values. Call it outside jit, grad and vmap.")
        refuse_invalid(self.network, self._layout, given)
        return network_with(self.network, given.parameters)

    @property
    def cold_start(self) -> State:
        """A `start` that stands for none, so that one compiled function serves cold and warm solves."""
        nodes, links = np.zeros(self.parameters.elevation.shape), np.zeros(self._as_modelled.shape)
        fields = np.int64(0), nodes, nodes, nodes, nodes > 0, links, links.astype(np.int8), np.False_, np.int32(0)
        unknown = np.zeros(self.parameters.tank_level.shape), np.full(memory_size(self._layout), np.nan)
        return State(*jax.device_put(fields + unknown))

    def tree_flatten(self) -> tuple[tuple[Any, ...], Identity]:
        """A model can be an argument of a jitted function, which keeps its tables out of the compiled code."""
        return (self.parameters, self._layout, self._as_modelled, self._ticket), self._identity

    @classmethod
    def tree_unflatten(cls, identity: Identity, arrays: tuple[Any, ...]) -> "Model":
        model = object.__new__(cls)
        model.parameters, model._layout, model._as_modelled, model._ticket = arrays
        model._identity = identity.of_ticket(model._ticket)
        return model

    def __repr__(self) -> str:
        return f"<Model of {self.network!r} at accuracy {self.accuracy:g}>"

    def _solve_with_switches(
        self, parameters: Parameters, time: ArrayLike, start: Any, status: ArrayLike, found: Switches | None = None
    ) -> tuple[State, Switches]:
        """`solve` for the inside of a trace, which can be made again for its derivatives without Newton's method."""
        given = self._reader.given(parameters, time, status, None, None)
        earlier = start.head, start.flow, start.status, start.converged
        return snapshot.state_and_switches(self._layout, given, earlier, self._leaks(given), found)

    @cached_property
    def _padded(self) -> tuple[Padding, "Model"]:
        """The same model in arrays of a standard size, whose compiled code serves other networks too."""
        with jax.ensure_compile_time_eval():
            layout, parameters = jax.device_get((self._layout, self.parameters))
            padding = Padding.of(layout)
            arrays = (
                padding.parameters(parameters),
                padding.layout(layout),
                padding.widened("status", self._as_modelled),
            )
            return padding, self.tree_unflatten(self._identity, (*jax.device_put(arrays), self._ticket))

    @property
    def _reader(self) -> Reader:
        _require_float64()
        return Reader(lambda: self.network, self._layout, self.parameters, self._as_modelled)

    def _leaks(self, given: Given) -> bool:
        """Leakage is left out of the compiled code where it is known to be zero."""
        p, own = given.parameters, self.parameters
        pairs = (p.leak_area, own.leak_area), (p.leak_expansion, own.leak_expansion)
        return any(
            self._identity.has_leakage if area is modelled else isinstance(area, Tracer) or np.asarray(area).any()
            for area, modelled in pairs
        )

    def _vetted(self, state: State, given: Given) -> State:
        if not isinstance(state.converged, Tracer) and not (converged := np.asarray(state.converged)).all():
            refuse_invalid(self.network, self._layout, given)
            time = np.asarray(state.time)[~converged][0]
            advice = (
                "Its values are not to be trusted: see .converged. A derivative of a run may need a larger max_steps."
            )
            warnings.warn(f"The solve at {time} s did not converge. {advice}", ConvergenceWarning, stacklevel=3)
        return state


def _require_float64() -> None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "JAX's float64 is turned off, and float32 cannot hold heads to a millimetre through a solve. "
            'Turn it on again: jax.config.update("jax_enable_x64", True).'
        )


def _likely_steps(layout: Layout, given: Given, reports: int) -> int:
    times, p = layout.times, given.parameters
    duration = (reports - 1) * times.report_step + (0 if given.from_state else times.report_start)
    regular = duration // times.hydraulic_step
    regular += sum(duration // step for step in {times.pattern_step, times.report_step} if step % times.hydraulic_step)
    if given.from_state:  # which may lie between the patterns' steps
        regular += duration // times.pattern_step
    switching = len(p.tank_level) + layout.watchers
    timed = len(p.control_setting) * (duration // DAY + 1) + (len(given.schedule.times) if given.schedule else 0)
    return regular + timed + switching * (duration // (4 * HOUR) + 1) + 16
