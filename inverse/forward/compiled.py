"""The solve of one row of readings and its Jacobians, in pure JAX, and their batches over rows."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydraulics.kept import kept_jit
from hydraulics.model import Model
from hydraulics.parameters import Parameters
from hydraulics.state import State
from inverse.forward.boundary import Boundary
from networks.model import Floats, Ints, Network
from networks.readings.table import Sensor


class WarmStart(NamedTuple):
    """The part of a State that the solver starts from."""

    head: Any
    flow: Any
    status: Any
    converged: Any


def solve_row(model: Model, probes: Ints, parameters: Parameters, row: Boundary, start: Any = None) -> tuple:
    """One row's sensor values and State, in pure JAX."""
    state = model.solve(_at(parameters, row), time=row.time, start=start, status=row.status)
    return observed(state, probes), state


def probes_of(network: Network, sensors: Sequence[Sensor]) -> Ints:
    """Each sensor's place in a state's pressures, heads, demands and flows, laid end to end."""
    nodes = len(network.node_ids)
    first = {"pressure": 0, "head": nodes, "demand": 2 * nodes, "flow": 3 * nodes}
    return np.array([first[sensor.kind] + sensor.index for sensor in sensors], np.int64)


def observed(state: State, probes: Ints) -> Array:
    values = jnp.concatenate([state.pressure, state.head, state.demand, state.flow])[probes]
    return jnp.where(state.converged, values, jnp.nan)


def probed(rows: State, probes: Ints) -> Floats:
    """The same in numpy, for rows of states, without laying them end to end."""
    nodes, values = rows.head.shape[1], np.empty((len(rows.head), len(probes)))
    for at, table in enumerate((rows.pressure, rows.head, rows.demand, rows.flow)):
        is_own = np.minimum(probes // nodes, 3) == at
        values[:, is_own] = table[:, probes[is_own] - at * nodes]
    return values


def has_leakage(parameters: Parameters) -> bool:
    return bool(np.any(np.asarray(parameters.leak_area)) or np.any(np.asarray(parameters.leak_expansion)))


def unless_leaking(parameters: Parameters, leaks: bool) -> Parameters:
    """The solver leaves leakage out of its compiled code only if it can see the zeros."""
    none = np.zeros(parameters.leak_area.shape)
    return parameters if leaks else parameters.replace(leak_area=none, leak_expansion=none)


def on_device(parameters: Parameters) -> Parameters:
    on_host = {name: np.asarray(own, float) for name, own in vars(parameters).items() if not isinstance(own, Array)}
    return Parameters(**(vars(parameters) | jax.device_put(on_host)))


@partial(kept_jit, static_argnames=("leaks",))
def solve_rows(model: Model, p: Parameters, boundary: Boundary, start: WarmStart, *, leaks: bool) -> tuple:
    def solve(row: Boundary, start: WarmStart) -> tuple[State, Any]:
        return model._solve_with_switches(_at(unless_leaking(p, leaks), row), row.time, start, row.status)

    state, switches = jax.vmap(solve)(boundary, start)
    return dict(vars(state)), switches


@partial(kept_jit, static_argnames=("leaks", "fields"))
def differentiate_rows(
    model: Model,
    probes: Ints,
    valves: Ints,
    p: Parameters,
    boundary: Boundary,
    answers: WarmStart,
    switches: Any,
    *,
    leaks: bool,
    fields: tuple,
) -> dict[str, Array]:
    def values(changes: dict[str, Any], row: Boundary, answer: WarmStart, found: Any) -> Array:
        if "valve_setting" in (changes := dict(changes)):
            setting: Any = jnp.asarray(row.setting).at[valves].set(changes.pop("valve_setting"))
            row = row._replace(setting=setting)
        row = row._replace(tank_level=changes.get("tank_level", row.tank_level))
        changed = _at(unless_leaking(p, leaks).replace(**changes), row)
        return observed(model._solve_with_switches(changed, row.time, answer, row.status, found)[0], probes)

    def of_row(row: Boundary, answer: WarmStart, found: Any) -> dict[str, Array]:
        point = vars(p) | {"tank_level": row.tank_level, "valve_setting": _at(p, row).setting[valves]}
        return jax.jacrev(values)({name: point[name] for name in fields}, row, answer, found)

    return jax.vmap(of_row)(boundary, answers, switches)


def _at(parameters: Parameters, row: Boundary) -> Parameters:
    return parameters.replace(
        setting=jnp.where(jnp.isnan(row.setting), parameters.setting, row.setting),
        speed=jnp.where(jnp.isnan(row.setting), parameters.speed, row.setting),
        tank_level=row.tank_level,
        reservoir_head=parameters.reservoir_head + row.reservoir_rise,
        demand_factor=parameters.demand_factor * row.demand_factor,
        extra_demand=parameters.extra_demand + row.extra_demand,
    )
