"""How a pipe's head loss follows its roughness, under each of the three formulas."""

import numpy as np

from hydraulics.state import State
from inverse.forward.inputs import Inputs
from inverse.forward.logs import GRAVITY
from networks.model import Floats, Network

ROUGHNESS_SD = {"H-W": 0.25, "D-W": 1.0, "C-M": 0.25}  # in the logarithm, before any reading
BOUNDS = {"H-W": (20.0, 160.0), "D-W": (1e-6, 0.05), "C-M": (0.008, 0.05)}  # from new plastic to the worst iron
POWERS = {"H-W": -1.852, "C-M": 2.0}  # of the roughness, in the head loss
LAMINAR, TURBULENT = 2000.0, 4000.0  # Reynolds numbers


def roughness_bounds(network: Network) -> tuple[Floats, Floats]:
    """By link. A height is at most a quarter of the bore, and the model's own value is always allowed."""
    links, (least, most) = network.links, BOUNDS[network.options.headloss]
    greatest = np.minimum(most, links.diameter / 4) if network.options.headloss == "D-W" else most
    return np.minimum(least, links.roughness), np.maximum(greatest, links.roughness)


def velocity_heads(network: Network, flow: Floats) -> Floats:
    """v |v| / 2g, which a loss coefficient multiplies."""
    speed = flow / np.maximum(np.pi * network.links.diameter**2 / 4, 1e-12)
    return speed * np.abs(speed) / (2 * GRAVITY)


def elasticity(inputs: Inputs, state: State, loss: Floats) -> Floats:
    """[row, link]: ∂ log(head loss) / ∂ log(roughness). A minor loss has no part in it.

    Darcy–Weisbach's is from Swamee and Jain's f ∝ log⁻²(a + b), with a = ε / 3.7 D and b = 5.74 / Re^0.9.
    """
    network, p, flow = inputs.snapshots.network, inputs.parameters, np.asarray(state.flow)
    minor = np.asarray(p.minor_loss) * velocity_heads(network, flow)
    friction = 1 - np.divide(minor, loss, out=np.zeros(loss.shape), where=loss != 0).clip(0, 1)
    if network.options.headloss in POWERS:
        return POWERS[network.options.headloss] * friction
    a, b, reynolds = _swamee_jain(network, np.asarray(p.roughness), flow)
    return -2 * a / (a + b) / np.log(a + b) * friction * np.interp(reynolds, [LAMINAR, TURBULENT], [0.0, 1.0])


def rougher(network: Network, roughness: Floats, log_factor: Floats, flow: Floats) -> Floats:
    """By link: the roughness that multiplies the friction at this flow by exp(`log_factor`), within the bounds."""
    if network.options.headloss in POWERS:
        found = roughness * np.exp(log_factor / POWERS[network.options.headloss])
    else:
        a, b, _ = _swamee_jain(network, roughness, flow)
        found = 3.7 * network.links.diameter * ((a + b) ** np.exp(-log_factor / 2) - b)
    return np.clip(found, *roughness_bounds(network))


def _swamee_jain(network: Network, height: Floats, flow: Floats) -> tuple[Floats, Floats, Floats]:
    diameter = np.maximum(network.links.diameter, 1e-6)
    reynolds = 4 * np.abs(flow) / (np.pi * diameter * network.options.viscosity)
    return np.minimum(height / (3.7 * diameter), 0.5), 5.74 / np.maximum(reynolds, TURBULENT) ** 0.9, reynolds
