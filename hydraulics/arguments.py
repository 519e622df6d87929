"""Read the arguments of a solve or a run, and name what is wrong with them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer

from hydraulics.elements import aligned, elements_of
from hydraulics.layout import Layout
from hydraulics.memory import memory_size
from hydraulics.parameters import Parameters
from hydraulics.scenario import Given
from hydraulics.schedule import Schedule
from hydraulics.screening import NEEDS, is_status
from hydraulics.simulation import last_time
from hydraulics.state import State
from hydraulics.values import as_codes, as_numbers, as_seconds, is_traced
from networks.errors import InputError
from networks.labels import is_labelled, is_table
from networks.limits import MAX_TIME_STEPS
from networks.model import Network
from networks.text import counted, quote

EXPONENTS = ("emitter_exponent", "pressure_exponent")  # compiled as constants where they are known to be the file's
NO_STATUS = 3  # stands for any code that is not a status
BATCH_ADVICE = "For a batch of scenarios, use jax.vmap."


@dataclass(frozen=True)
class Reader:
    network: Callable[[], Network]  # asked for only where there are ids to look up
    layout: Layout
    own: Parameters
    as_modelled: Array

    def given(self, parameters: Any, time: Any, status: Any, schedule: Any, from_state: Any) -> Given:
        values = self._parameters(parameters)
        if from_state is not None:
            if time is not None:
                raise InputError("from_state has its own time. For another, give from_state.replace(time=...).")
            from_state = self._state(from_state)
            time, values["tank_level"] = from_state.time, from_state.tank_level
        time = as_seconds(0 if time is None else time, "time")
        if time.ndim:
            raise InputError("solve takes one time. For several, use jax.vmap over it, or simulate.")
        return Given(Parameters(**values), time, self._status(status), self._schedule(schedule), from_state)

    def report_count(self, duration: Any, from_state: State | None) -> int:
        times = self.layout.times
        if is_traced(duration) or (duration is None and from_state and is_traced(from_state.time)):
            raise InputError(
                "A run's length sets the shapes of its arrays. Give duration as a plain number of seconds."
            )
        if duration is None:
            first = float(as_seconds(from_state.time, "from_state.time")) if from_state else times.report_start
            if from_state and not first <= last_time(times):
                raise InputError(f"from_state is at {first:g} s, after the model's run has ended. Give a duration.")
            return max(int((last_time(times) - first) // times.report_step) + 1, 0)
        seconds, first = as_seconds(duration, "duration"), 0 if from_state else times.report_start
        steps = (seconds - first) / times.report_step
        if seconds.ndim or not 0 <= steps <= MAX_TIME_STEPS or abs(steps - round(float(steps))) > 1e-9:
            start = f" after the first report, at {first} s" if first else ""
            raise InputError(
                f"duration is {seconds} s, but a run must end a whole number of report steps of {times.report_step} s"
                f"{start}, and at most {MAX_TIME_STEPS:,}. NetworkBuilder.set_times can change that step."
            )
        return round(float(steps)) + 1

    def _parameters(self, parameters: Any) -> dict[str, Any]:
        values, options = dict(vars(self.own)), self.layout.options
        if parameters is not None and parameters is not self.own:
            if not hasattr(parameters, "roughness"):
                raise InputError(f"parameters is a {type(parameters).__name__}. Give model.parameters.replace(...).")
            for name, value in vars(parameters).items():
                if value is None and name in EXPONENTS:
                    values[name] = None
                elif value is not None and value is not values[name]:
                    values[name] = self._array(name, value, values[name], f"parameters.{name}")
        for name in EXPONENTS:
            exponent = values[name]
            if not isinstance(exponent, Tracer) and np.asarray(exponent) == getattr(options, name):
                values[name] = None
        return values if options.pressure_driven else values | {"pressure_exponent": None}

    def _array(self, field: str, value: Any, otherwise: Any, what: str) -> Any:
        if not isinstance(value, jax.Array | np.ndarray) and (is_labelled(value) or is_table(value)):
            value = aligned(self.network(), field, value, otherwise, what)
        value = (as_codes if field == "status" else as_numbers)(value, what)
        if value.shape != otherwise.shape:
            raise InputError(f"{what} has shape {value.shape}, but this network's is {otherwise.shape}. {BATCH_ADVICE}")
        return value

    def _status(self, status: Any, what: str = "status") -> Any:
        if status is None:
            return self.as_modelled
        if isinstance(status, jax.Array) and (status.dtype, status.shape) == (np.int32, self.as_modelled.shape):
            return status
        codes = self._array("status", status, self.as_modelled, what)
        if is_traced(codes):
            return jnp.where(is_status(codes), codes, NO_STATUS).astype(np.int32)
        if not is_status(codes := np.asarray(codes)).all():
            raise InputError(f"{what} must hold one number for each link: {NEEDS['status']}.")
        return codes.astype(np.int32)

    def _state(self, state: Any) -> State:
        if not isinstance(state, State) or state.memory is None or state.tank_level is None:
            raise InputError("from_state must be a State that solve or simulate gave, with all its fields.")
        if np.ndim(state.converged):
            raise InputError(f"from_state holds several instants. Give one, such as series[-1]. {BATCH_ADVICE}")
        shapes = self.own.elevation.shape, self.as_modelled.shape, (memory_size(self.layout),)
        if tuple(map(np.shape, (state.head, state.flow, state.memory))) != shapes:
            raise InputError("from_state is a state of another network.")
        # By id, a level that is left out is the one that the state shows.
        levels = state.tank_level
        otherwise = state.pressure[self.network().tanks.node] if is_labelled(levels) else self.own.tank_level
        if is_labelled(state.status):
            raise InputError("from_state.status must be an array. To set some links by id, give status= instead.")
        return state.replace(
            time=as_seconds(state.time, "from_state.time"),
            tank_level=self._array("tank_level", levels, otherwise, "from_state.tank_level"),
            status=self._status(state.status, what="from_state.status"),
        )

    def _schedule(self, schedule: Any) -> Schedule | None:
        if schedule is None:
            return None
        if not isinstance(schedule, Schedule):
            raise InputError(f"schedule is a {type(schedule).__name__}. Give a Schedule(times, ...).")
        times = as_numbers(schedule.times, "The schedule's times")
        if times.ndim != 1:
            raise InputError(f"The schedule's times have shape {times.shape}, but must be a list. {BATCH_ADVICE}")
        fields = {}
        for name, rows in schedule.rows.items():
            what, shape = f"The schedule's {name}", (len(times), len(getattr(self.own, name, self.as_modelled)))
            if isinstance(rows, dict):
                rows = aligned(self.network(), name, rows, np.full(shape[::-1], np.nan), what).T
            fields[name] = as_numbers(rows, what)
            if fields[name].shape != shape:
                need = f"{shape}: a row for each time, and a column for each {elements_of(self.network(), name).noun}"
                raise InputError(f"{what} has shape {fields[name].shape}, but needs {need}. {BATCH_ADVICE}")
        return Schedule(times, **fields)


def without_idle_emitters(given: Given) -> Given:
    """Emitters are left out of the compiled code where they are known to be zero."""
    emitter = given.parameters.emitter
    if (
        isinstance(emitter, Tracer)
        or np.asarray(emitter).any()
        or (given.schedule and "emitter" in given.schedule.rows)
    ):
        return given
    return replace(given, parameters=given.parameters.replace(emitter=None))


def refuse_invalid(network: Network, layout: Layout, given: Given) -> None:
    """Raises InputError with the first value of each field that the equations cannot take."""
    given = lax.stop_gradient(given)
    if is_traced(given):
        return
    problems = []
    for argument, by_field in jax.device_get(_validity(given, layout)).items():
        for field, is_valid in by_field.items():
            if not is_valid.all():
                problems.append(_problem(network, given, argument, field, ~is_valid))
    if problems:
        raise InputError(*problems)


_validity = jax.jit(Given.validity)


def _problem(network: Network, given: Given, argument: str, field: str, is_invalid: np.ndarray) -> str:
    if field == "memory":
        return "from_state has no settings to go on from. Give a state that solve or simulate found."
    at = tuple(np.argwhere(is_invalid)[0])
    value = np.asarray(getattr(getattr(given, argument) if argument else given, field))[at]
    argument = "from_state" if given.from_state and field in ("tank_level", "time") else argument
    elements, where = elements_of(network, field), ""
    if elements.noun != "number":
        place = at[-1 if argument == "schedule" else 0]
        where = f" at {elements.noun} {quote(elements.ids[place]) if elements.ids else place}"
    where += f" in row {at[0]}" if argument == "schedule" else ""
    need = NEEDS.get(field, "finite") if np.isfinite(value) else "finite"
    more = f" So must {counted(is_invalid.sum() - 1, 'other')}." if is_invalid.sum() > 1 else ""
    return f"{argument}{'.' * bool(argument)}{field} is {value:g}{where}, but it must be {need}.{more}"
