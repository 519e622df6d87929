"""Batches that `vmap` shares among the cores."""

import jax
import numpy as np
import pytest

from hydraulics import cores
from hydraulics.model import Model
from hydraulics.runtime import core_count
from networks.errors import InputError
from networks.inp.reader import parse_inp
from tests.hydraulics.test_runtime import LOSS, ONE_PIPE


@pytest.fixture(autouse=True)
def three_cores_for_any_batch(monkeypatch):
    monkeypatch.setattr(cores, "core_count", lambda: 3)
    monkeypatch.setattr(cores, "LEAST_BATCH", 1)
    monkeypatch.setattr(cores, "LEAST_PART", 1)
    monkeypatch.setattr(cores, "LARGEST_PART", 150)
    yield
    jax.clear_caches()


@pytest.fixture(scope="module")
def loss():
    model = Model(parse_inp(ONE_PIPE))
    p = model.parameters
    return lambda factor, stretch: (
        60 - model.solve(p.replace(demand_factor=factor[None], length=p.length * stretch)).head[0]
    )


def shared(function, *arguments):
    lowered = jax.jit(function).lower(*arguments)
    assert "callback" in lowered.as_text()
    return lowered.compile()


def test_each_scenario_gets_its_own_value_and_gradient(loss):
    factors = np.linspace(0.5, 2, 203)
    program = shared(jax.vmap(jax.value_and_grad(loss), (0, None)), factors, 1.0)
    # More calls are in flight than JAX has threads, which hangs a callback that needs one of them.
    for stretch, (value, gradient) in [(stretch, program(factors, stretch)) for stretch in np.linspace(1, 2, 40)]:
        np.testing.assert_allclose(value, stretch * LOSS * factors**1.852, rtol=1e-4)
        np.testing.assert_allclose(gradient, stretch * LOSS * 1.852 * factors**0.852, rtol=1e-4)


@pytest.mark.parametrize(("outer", "inner"), [(1, 70), (23, 3), (5, 17)])
def test_nested_batches(loss, outer, inner):
    factors, stretches = np.linspace(0.5, 2, outer), np.linspace(1, 3, inner)
    losses = shared(jax.vmap(jax.vmap(loss, (None, 0)), (0, None)), factors, stretches)(factors, stretches)
    np.testing.assert_allclose(losses, LOSS * np.outer(factors**1.852, stretches), rtol=1e-4)


def test_an_exported_program_keeps_to_one_core(loss):
    factors = np.linspace(0.5, 2, 203)
    exported = jax.export.export(jax.jit(jax.vmap(loss, (0, None))))(factors, 1.0)
    losses = jax.export.deserialize(exported.serialize()).call(factors, 1.0)
    np.testing.assert_allclose(losses, LOSS * factors**1.852, rtol=1e-4)


def test_the_user_can_limit_the_cores(monkeypatch):
    monkeypatch.setenv("LEAKGRAD_CORES", "1")
    assert core_count() == 1
    monkeypatch.setenv("LEAKGRAD_CORES", "all")
    with pytest.raises(InputError, match="LEAKGRAD_CORES is 'all'"):
        core_count()
