"""Train a neural demand model through the solver, from pressures alone.

Demand follows the hour and the weather in one district, and working hours in another. No demand is metered: the
gradient of four loggers' misfit passes through the hydraulics to the weights.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import leakgrad

network = leakgrad.load_network("hanoi")
model = leakgrad.Model(network)
loggers = np.array([network.node_index[name] for name in ("9", "13", "22", "30")])
district = np.array([int(name) >= 20 for name in network.junction_ids], int)
rng = np.random.default_rng(0)


@jax.vmap
def pressures(factors):
    """At the loggers, for each moment's demand factor of each district."""
    return model.solve(model.parameters.replace(demand_factor=factors[district])).pressure[loggers]


def made_up_moments(count):
    """The inputs of the demand model, and the true factors that it never sees."""
    angle, heat = rng.uniform(0, 2 * np.pi, count), rng.uniform(-1, 1, count)
    homes = 0.6 - 0.15 * np.cos(2 * angle) - 0.1 * np.cos(angle) + 0.15 * np.maximum(heat, 0)
    works = 0.55 - 0.25 * np.tanh(3 * np.cos(angle))
    return np.column_stack([np.sin(angle), np.cos(angle), heat]), np.column_stack([homes, works])


def demand(weights, inputs):
    (first, first_bias), (second, second_bias) = weights
    return jax.nn.sigmoid(jnp.tanh(inputs @ first + first_bias) @ second + second_bias)


inputs, truth = made_up_moments(128)
measured = pressures(truth) + rng.normal(0, 0.05, (len(truth), len(loggers)))
weights = [(rng.normal(0, 1, (3, 24)), rng.normal(0, 1, 24)), (rng.normal(0, 0.05, (24, 2)), np.zeros(2))]
optimiser = optax.adam(0.02)


@jax.jit
def train(weights, state):
    loss, gradient = jax.value_and_grad(lambda w: jnp.mean((pressures(demand(w, inputs)) - measured) ** 2))(weights)
    change, state = optimiser.update(gradient, state)
    return optax.apply_updates(weights, change), state, loss


state = optimiser.init(weights)
for step in range(601):
    weights, state, loss = train(weights, state)
    if step % 150 == 0:
        print(f"step {step:3}: the pressures are off by {loss**0.5:.2f} m")

unseen, truth = made_up_moments(500)
error = np.abs(np.asarray(demand(weights, unseen)) / truth - 1).mean()
print(f"At moments that it has not seen, the demand is off by {error:.1%}.")
assert error < 0.03
