"""Errors in what is drawn: by each metered zone, under each pattern, at each junction, and as seepage."""

from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from inverse.effects.effect import LASTING, Effect, Follows, Quantity, Tracking, tracked
from networks.demand import mean_demand
from networks.graph import is_pipe, length_at_junctions
from networks.model import Floats, Network

if TYPE_CHECKING:
    from inverse.effects.covariance import ErrorModel
    from inverse.forward.inputs import Inputs
    from inverse.forward.linear import Linearisation

# Customers who keep to their patterns from hour to hour are likely to do so from day to day, and the other way round.
LOCAL = "local demand"


@lru_cache(maxsize=2)
def _by_length(network: Network) -> Floats:
    """By junction: the mean demand, shared out by length of pipe."""
    length = length_at_junctions(network, is_pipe(network))
    return mean_demand(network) * length / max(2 * network.links.length.sum(), 1e-9)


def _by_seepage(model: "ErrorModel") -> Floats:
    """[cell, zone]."""
    shares = model.snapshots.zones.members * _by_length(model.network)[:, None]
    return model.cells.of_samples(np.stack([own @ shares for own in model.linear.by_local_demand]))


def _with_seepage(inputs: "Inputs", shares: Floats) -> "Inputs":
    """Where meters give a zone's demand, what seeps is not drawn."""
    snapshots = inputs.snapshots
    seeping = _by_length(snapshots.network) * shares[snapshots.zones.of_junction]
    return inputs.with_outflows(seeping - snapshots.balancing @ (seeping @ snapshots.zones.members))


def _row_over_sample(linear: "Linearisation") -> Floats:
    drawn = np.abs(linear.demands.by_zone)
    return drawn / np.maximum(linear.blocks.averaging @ drawn, 1e-12)[linear.blocks.sample_of_row]


def _if_several(model: "ErrorModel") -> Floats:
    """With one zone, these are errors of all demand."""
    drawn = np.abs(model.linear.demands.by_zone).mean(0)
    return np.full(len(drawn), float(np.count_nonzero(drawn) > 1))


def _by_night_use(model: "ErrorModel") -> Floats:
    """[cell, zone]: its mean demand once more, at all hours alike, and drawn where its demand is."""
    drawn = model.linear.demands.by_zone
    in_pools = np.abs(model.cells.blocks.pool_means @ drawn)[model.cells.pool]
    return model.jacobian(DEMAND) * np.abs(drawn).mean(0) / np.maximum(in_pools, 1e-12)


def _by_pattern(model: "ErrorModel") -> Floats:
    jacobian = model.narrow("pattern")
    return jacobian * (jacobian.shape[1] > 1)


_IN_ROWS = Tracking(
    lambda linear: linear.narrow_jacobians["demand"],
    usual=0.02,
    first=0.1,
    most=1.0,
    gain=_row_over_sample,
    pinned=lambda linear: linear.snapshots.is_driven,
    is_alike=True,
)
DEMAND = tracked("demand", _IN_ROWS, lambda inputs, x: inputs.with_zone_demands(x), limit=2.5)
PATTERN = Quantity("pattern", _by_pattern, lambda inputs, x: inputs.with_pattern_demands(x), limit=1.0, by_row=True)
BASE = Quantity("base", lambda model: model.factored("base"), lambda inputs, x: inputs.with_base_demands(x), limit=1.5)
SEEPAGE = Quantity("seepage", _by_seepage, _with_seepage, limit=0.5)
NIGHT = Quantity("night", _by_night_use, seen_in=DEMAND.name)

_all = partial(Effect, quantity=DEMAND, subject="all demand", together=True)
_zones = partial(Effect, quantity=DEMAND, subject="each metered zone's demand", weights=_if_several)
_patterns = partial(Effect, quantity=PATTERN, subject="the demand under each pattern")
_junctions = partial(Effect, quantity=BASE, subject="each junction's demand")
_nights = partial(Effect, quantity=NIGHT, subject="a zone's night use and seepage (as a share of its demand)")

EFFECTS = (
    _all("total_demand", LASTING, 0.05, 1.0),
    _all("season", "period", 0.02, 1.0, seasonal=True, hides_leaks=True),
    _all("day", "day", 0.02, 0.7, follows=Follows("day", 0.7, 0.25), hides_leaks=True),
    _all("hour", "hour", 0.03, 0.7, follows=Follows("hour", log_sd=0.4)),
    _all("daily_shape", "daily", 0.02, 1.2, follows=Follows("daily")),
    _all("day_start", "shift", 0.02, 1.5, follows=Follows("shift"), subject="when the day's demand comes (in hours)"),
    _all("weekend", "weekly", 0.005, 1.8, follows=Follows("weekly", log_sd=0.5)),
    _zones("zone_demand", LASTING, 0.03, 1.5),
    _zones("zone_shape", "daily", 0.01, 1.5, follows=Follows("daily", 0.5)),
    _zones("zone_hour", "hour", 0.005, 1.5, follows=Follows("hour", 0.5, 0.5)),
    _zones("zone_day", "day", 0.003, 1.2, follows=Follows("day", 0.7, 0.25), hides_leaks=True),
    _patterns("pattern", "hour+period+daily", 0.01, 1.5, kin=LOCAL),
    _patterns("pattern_shape", "daily", 0.01, 1.5),
    _junctions("base_demand", LASTING, 0.1, 0.7, most=0.8),
    _junctions("junction_season", "period", 0.01, 1.5, kin=LOCAL, seasonal=True, hides_leaks=True),
    _junctions("junction_day", "day", 0.005, 1.5, kin=LOCAL, hides_leaks=True),
    _junctions("junction_hour", "hours", 0.02, 1.5, kin=LOCAL, hides_leaks=True),
    _junctions("junction_shape", "daily", 0.02, 1.5, kin=LOCAL),
    _junctions("junction_noise", "white", 0.2, 0.7, quantity=None),
    Effect("background", LASTING, 0.01, 1.2, SEEPAGE, "seepage spread over all pipes (as a share of demand)"),
    _nights("night_use", "day", 0.004, 1.2, follows=Follows("night", log_sd=0.25), seasonal=True, hides_leaks=True),
)
