"""Each piece of work, as we do it and as its peer does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from benchmarks.public import public_network
from benchmarks.speed.peer import Epanet
from hydraulics.model import Model
from networks.inp.reader import read_inp
from networks.model import Floats, LinkKind

ACCURACY = 1e-6
LEAK, DEMAND = 5e-4, 3e-3  # each about 3 L/s
SMALL_LEAK, SMALL_DEMAND = 2e-7, 1e-4  # the steps of EPANET's finite differences
MILLIMETRE = 1e-3
DAY = 86400


@dataclass(frozen=True)
class Work:
    function: Callable[..., Any]  # ours, before jit
    arguments: tuple[Any, ...]
    peer: Callable[[], Any]
    agree: Callable[[Any, Any], bool]


def within_a_millimetre(ours: Floats, theirs: Floats) -> bool:
    return bool(np.abs(ours - theirs).max() < MILLIMETRE)


def within_differencing_error(ours: Floats, theirs: Floats) -> bool:
    return bool(np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs))


def _both(name: str, duration: int | None = None) -> tuple[Model, Epanet]:
    path = public_network(f"{name}.inp")
    network = read_inp(path)
    if duration is not None:
        network = replace(network, times=replace(network.times, duration=duration))
    return Model(network, ACCURACY), Epanet(path, ACCURACY, duration)


def _loggers(model: Model) -> Any:
    return np.linspace(0, model.network.junction_count - 1, 33).astype(int)


def leak_sweep(name: str, at_loggers: bool = False) -> Work:
    model, epanet = _both(name)
    p, state, kept = model.parameters, model.solve(), _loggers(model) if at_loggers else slice(None)

    def head_with(emitter: Array) -> Array:
        return model.solve(p.replace(emitter=emitter), start=state).head[kept]

    emitters = LEAK * jnp.eye(len(p.emitter))
    return Work(jax.vmap(head_with), (emitters,), lambda: epanet.with_each_emitter(LEAK), within_a_millimetre)


def demand_sweep(name: str) -> Work:
    """EPANET's best case: it starts every emitter cold, but not a demand."""
    model, epanet = _both(name)
    p, state = model.parameters, model.solve()
    epanet.add_spare_demands()

    def head_with(demand: Array) -> Array:
        return model.solve(p.replace(extra_demand=demand), start=state).head

    demands = DEMAND * jnp.eye(len(p.emitter))
    return Work(jax.vmap(head_with), (demands,), lambda: epanet.with_each_demand(DEMAND), within_a_millimetre)


def days_of_different_roughness(name: str, count: int = 64) -> Work:
    model, epanet = _both(name, DAY)
    p, pipes = model.parameters, np.flatnonzero(model.network.links.kind <= LinkKind.PIPE)
    roughness = np.asarray(p.roughness) * np.random.default_rng(0).uniform(0.9, 1.1, (count, len(p.roughness)))

    def head_with(roughness: Array) -> Array:
        return model.simulate(p.replace(roughness=roughness)).head

    def peer() -> list[Floats]:
        runs = []
        for values in roughness:
            epanet.set_roughness(pipes, values[pipes])
            runs.append(epanet.simulate())
        return runs

    return Work(jax.vmap(head_with), (jnp.asarray(roughness),), peer, within_a_millimetre)


def extended_run(name: str) -> Work:
    model, epanet = _both(name)
    return Work(lambda p: model.simulate(p).head, (model.parameters,), epanet.simulate, within_a_millimetre)


def plain_run(name: str) -> Work:
    """As a user calls it, with no `jit` of their own."""
    model, epanet = _both(name)
    return Work(lambda: np.asarray(model.simulate().head), (), epanet.simulate, within_a_millimetre)


def emitter_jacobian(name: str) -> Work:
    model, epanet = _both(name)
    p, state, loggers = model.parameters, model.solve(), _loggers(model)

    def pressure_with(emitter: Array) -> Array:
        return model.solve(p.replace(emitter=emitter), start=state).pressure[loggers]

    def peer() -> Floats:
        return (epanet.with_each_emitter(SMALL_LEAK) - epanet.solve()).T[loggers] / SMALL_LEAK

    return Work(jax.jacrev(pressure_with), (p.emitter,), peer, within_differencing_error)


def demand_jacobian(name: str, resets: bool = False) -> Work:
    model, epanet = _both(name)
    p, state = model.parameters, model.solve()
    epanet.add_spare_demands()

    def pressure_with(demand: Array) -> Array:
        return model.solve(p.replace(extra_demand=demand), start=state).pressure

    def peer() -> Floats:
        heads = epanet.with_each_demand(SMALL_DEMAND, resets)
        return (heads - epanet.solve_again()).T / SMALL_DEMAND

    return Work(jax.jacrev(pressure_with), (p.extra_demand,), peer, within_differencing_error)


def misfit_gradient(name: str, extended: bool = False) -> Work:
    """The peer is our own value, without its gradient."""
    model = _both(name, DAY)[0]
    p, loggers = model.parameters, _loggers(model)
    run = model.simulate if extended else model.solve
    measured = run().pressure[..., loggers]

    def misfit(roughness: Array) -> Array:
        return jnp.sum((run(p.replace(roughness=roughness)).pressure[..., loggers] - measured) ** 2)

    roughness, value = 0.9 * p.roughness, jax.jit(misfit)
    return Work(
        jax.value_and_grad(misfit),
        (roughness,),
        lambda: value(roughness).block_until_ready(),
        lambda ours, theirs: bool(np.isclose(ours[0], theirs, rtol=1e-9)),
    )
