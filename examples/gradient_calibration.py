"""Your own calibration loop: jax.grad through the solver, and optax for the steps.

Two roughness factors and one demand factor are fitted to six hours of noisy pressures and inflow.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import leakgrad

network = leakgrad.generate_town(200, seed=1)
model = leakgrad.Model(network)
times = np.arange(0, 24, 4) * 3600
loggers = np.linspace(0, network.junction_count - 1, 12).astype(int)
is_small = network.links.diameter <= np.median(network.links.diameter)


def observe(log_factors):
    """Pressures in metres and the total demand in L/s, at each time."""
    small, large, demand = jnp.exp(log_factors)
    p = model.parameters
    p = p.replace(roughness=p.roughness * jnp.where(is_small, small, large), demand_factor=p.demand_factor * demand)
    states = jax.vmap(lambda time: model.solve(p, time))(times)
    return jnp.column_stack([states.pressure[:, loggers], 1000 * states.demand[:, : network.junction_count].sum(1)])


def misfit(log_factors, measured):
    modelled = observe(log_factors)
    return jnp.mean((modelled - measured) ** 2), modelled


gradient_of = jax.jit(jax.grad(misfit, has_aux=True))

# The field is played by the same model with other values. Use leakgrad.read_readings for real ones.
truth = np.array([0.7, 0.9, 1.1])
_, clean = gradient_of(np.log(truth), np.zeros((len(times), len(loggers) + 1)))
measured = clean + np.random.default_rng(0).normal(0, 0.02, clean.shape)

optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 300))
log_factors = np.zeros(3)
state, update = optimiser.init(log_factors), jax.jit(optimiser.update)
for _ in range(300):
    gradient, modelled = gradient_of(log_factors, measured)
    step, state = update(gradient, state)
    log_factors = log_factors + np.asarray(step)

for name, fitted, true in zip(
    ("C of small pipes", "C of large pipes", "demand"), np.exp(log_factors), truth, strict=True
):
    print(f"{name}: {fitted:.3f} times the model's; truly {true}")
print(f"The readings are now missed by {np.sqrt(np.mean((modelled - measured) ** 2)):.3f}.")
assert np.allclose(np.exp(log_factors), truth, atol=0.03)
