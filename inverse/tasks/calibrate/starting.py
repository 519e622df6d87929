"""The demand that a fit starts from. The engine scales the model's, and no factor mends a pattern that is zero."""

from dataclasses import replace

import numpy as np

from inverse.forward.inputs import Inputs
from inverse.forward.logs import MOST_SCALED
from inverse.forward.snapshots import Snapshots
from networks.demand import mean_demands, other_patterns, with_patterns
from networks.model import Network

FAR_ROWS = 0.03  # the share of the rows at which a zone's meters may be out of the engine's reach
NOTE = "The meters show nothing like the model's demand, so its level and shape of day were learnt afresh."


def with_demands_in_reach(snapshots: Snapshots) -> Network:
    """A metered zone whose demand is far from its meters starts with flat patterns, at the meters' mean."""
    snapshots, network = replace(snapshots, by_zone=True), snapshots.network
    modelled, others = Inputs(snapshots, snapshots.model.parameters).zone_flows()
    drawn, demands = snapshots.drawn - others, network.demands
    is_far = (drawn > MOST_SCALED / 2 * modelled) | ((drawn > 0) & (drawn < modelled / MOST_SCALED))
    base, flat, usual = demands.base.copy(), set[int](), mean_demands(network)
    for zone in np.flatnonzero(snapshots.is_driven & (is_far.mean(0) > FAR_ROWS)):
        rows = (snapshots.zones.of_junction[demands.junction] == zone) & (usual > 0)
        if rows.any() and (mean := np.nanmean(drawn[:, zone])) > 0:
            base[rows] *= mean / usual[rows].sum()
            flat |= set(demands.pattern[rows].tolist())
    if not flat:
        return network
    network = with_patterns(network, flat - other_patterns(network), lambda values: np.full(len(values), values.mean()))
    return replace(network, demands=replace(demands, base=base))
