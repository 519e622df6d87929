"""Errors in what the links lose and the pumps give."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg, sparse

from inverse.effects.effect import LASTING, Effect, Follows, Quantity, Tracking, tracked
from networks.graph import is_pipe, node_distances, spread_out
from networks.model import Floats, Network

if TYPE_CHECKING:
    from inverse.forward.linear import Linearisation

DISTRICTS = 24  # of which the first six also part the network by themselves


@lru_cache(maxsize=2)
def diameter_classes(network: Network) -> sparse.csr_array:
    """[link, class]: all pipes, and the pipes of each diameter."""
    pipes = np.flatnonzero(is_pipe(network))
    steps = np.round(4 * np.log2(network.links.diameter[pipes]))
    own = 1 + np.unique(steps, return_inverse=True)[1]
    places = np.tile(pipes, 2), np.r_[np.zeros_like(own), own]
    return sparse.csr_array((np.ones(2 * len(pipes)), places), (len(network.link_ids), own.max(initial=0) + 1))


@lru_cache(maxsize=2)
def districts(network: Network) -> sparse.csr_array:
    """[link, district]: the pipes that are nearest to each of some junctions far apart, coarsely and then finely."""
    pipes = np.flatnonzero(is_pipe(network))
    reach = node_distances(network, spread_out(network, np.arange(network.junction_count), DISTRICTS))
    reach = reach[:, network.links.start[pipes]]
    places = np.tile(pipes, 2), np.r_[reach[: DISTRICTS // 4].argmin(0), DISTRICTS // 4 + reach.argmin(0)]
    return sparse.csr_array((np.full(2 * len(pipes), 0.5**0.5), places), (len(network.link_ids), 2 * DISTRICTS))


def _by_split(linear: "Linearisation") -> Floats:
    """[sample, sensor, loop]: flows round the loops that the meters form. They change no metered zone's balance."""
    snapshots, meters = linear.snapshots, np.flatnonzero(linear.snapshots.reads_flow)
    balances = snapshots.zones.signs[snapshots.zones.is_metered][:, meters]
    loops = linalg.null_space(balances) if balances.size else np.eye(len(meters))
    jacobian = np.zeros((len(snapshots.sensors), loops.shape[1]))
    jacobian[meters] = loops * (snapshots.usual_flows[meters] @ loops**2)
    return np.broadcast_to(jacobian, (len(linear.blocks.samples), *jacobian.shape))


def _shared_resistance(name: str, groups: Callable[[Network], sparse.csr_array]) -> Quantity:
    """One element for each column of `groups`, [link, group]."""
    return Quantity(
        name,
        lambda model: model.jacobian(RESISTANCE) @ groups(model.network),
        lambda inputs, x: inputs.with_resistance(groups(inputs.snapshots.network) @ x),
        limit=2.0,
        stride=1.0,
    )


RESISTANCE = Quantity(
    "resistance",
    lambda model: model.factored("resistance"),
    lambda inputs, x: inputs.with_resistance(x),
    limit=2.5,
    stride=2.0,
)
CLASSES = _shared_resistance("classes", diameter_classes)
DISTRICT = _shared_resistance("districts", districts)
WEAR = Quantity("wear", lambda model: model.narrow("wear"), lambda inputs, x: inputs.with_pump_wear(x), limit=0.6)
SPLIT = tracked("split", Tracking(_by_split, usual=0.001, first=0.02, most=1.0))
THROTTLE = tracked(
    "throttle", Tracking(lambda linear: linear.jacobians["logged_loss"], usual=0.03, first=0.3, most=3.0)
)

_feeds = partial(Effect, quantity=SPLIT, subject="how meters share a zone's supply")
_classes = partial(Effect, quantity=CLASSES, subject="the resistance of all pipes, and of all pipes of one diameter")

EFFECTS = (
    Effect("resistance", LASTING, 0.2, 0.7, RESISTANCE, "each pipe's resistance", most=0.6),
    _classes("shared_resistance", LASTING, 0.05, 1.2, most=0.6),
    Effect("district_resistance", LASTING, 0.03, 1.5, DISTRICT, "the resistance of a district's pipes", most=0.4),
    Effect("pump_head", LASTING, 0.02, 1.2, WEAR, "each pump's head"),
    _feeds("feed_share", "daily+lasting", 0.002, 2.0, follows=Follows("daily")),
    _feeds("feed_wander", "hours+period", 0.001, 2.0, follows=Follows("hour")),
    Effect("logged_throttle", "free+lasting", 0.3, 1.0, THROTTLE, "the loss through a logged throttle", unit="m"),
)
