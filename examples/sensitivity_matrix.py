"""The exact sensitivity of three loggers to a leak at every junction, and a check of it by two more solves."""

import jax
import numpy as np
import pandas as pd

import leakgrad

network = leakgrad.load_network("hanoi")
model = leakgrad.Model(network, accuracy=1e-10)
loggers = ["13", "22", "30"]
nodes = np.array([network.node_index[name] for name in loggers])


@jax.jit
def pressures(leaks):
    """At the loggers, in metres, with so many m³/s leaving each junction."""
    return model.solve(model.parameters.replace(extra_demand=leaks)).pressure[nodes]


no_leaks = np.zeros(network.junction_count)
matrix = pd.DataFrame(np.asarray(jax.jacrev(pressures)(no_leaks)), loggers, list(network.junction_ids))
print("Millimetres of pressure for each L/s of leak, by logger and junction:")
print(matrix.iloc[:, ::4].round(2))  # m per m³/s is mm per L/s

# leakgrad.sensitivity(network, loggers).to_frame() gives the same matrix, and picks forward or reverse mode itself.

step = 1e-5 * (matrix.columns == "27")
differences = (pressures(step) - pressures(-step)) / 2e-5
error = np.abs(differences / matrix["27"].to_numpy() - 1).max()
print(f"\nAt junction 27, central differences agree to {error:.0e}.")
assert error < 1e-6
