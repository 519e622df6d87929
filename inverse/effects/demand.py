"""Errors in what is drawn: by each metered zone, under each pattern, at each junction, and as seepage."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from inverse.effects.effect import LASTING, Effect, Follows, Quantity, Tracking
from networks.demand import mean_demand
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
    links, nodes = network.links, len(network.node_ids)
    length = np.bincount(links.start, links.length, nodes) + np.bincount(links.end, links.length, nodes)
    return mean_demand(network) * length[: network.junction_count] / max(length.sum(), 1e-9)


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


DEMAND: Quantity = Quantity(
    "demand",
    lambda model: model.tracked(DEMAND),
    lambda inputs, x: inputs.with_zone_demands(x),
    2.5,
    by_row=True,
    tracking=Tracking(
        lambda linear: linear.narrow_jacobians["demand"],
        0.02,
        0.1,
        1.0,
        _row_over_sample,
        lambda linear: linear.snapshots.is_driven,
        is_alike=True,
    ),
)
PATTERN = Quantity("pattern", _by_pattern, lambda inputs, x: inputs.with_pattern_demands(x), 1.0, by_row=True)
BASE = Quantity("base", lambda model: model.factored("base"), lambda inputs, x: inputs.with_base_demands(x), 1.5)
SEEPAGE = Quantity("seepage", _by_seepage, _with_seepage, 0.5)
NIGHT = Quantity("night", _by_night_use, seen_in=DEMAND.name)

EFFECTS = (
    Effect("total_demand", DEMAND, LASTING, 0.05, 1.0, "", "all demand", together=True),
    Effect(
        "season",
        DEMAND,
        "period",
        0.02,
        1.0,
        "",
        "all demand, between baseline and readings",
        together=True,
        seasonal=True,
        hides_leaks=True,
    ),
    Effect(
        "day",
        DEMAND,
        "day",
        0.02,
        0.7,
        "",
        "all demand, from day to day",
        together=True,
        follows=Follows("day", 0.7, 0.25),
        hides_leaks=True,
    ),
    Effect(
        "hour",
        DEMAND,
        "hour",
        0.03,
        0.7,
        "",
        "all demand, over about an hour or two",
        together=True,
        follows=Follows("hour", log_sd=0.4),
    ),
    Effect(
        "daily_shape",
        DEMAND,
        "daily",
        0.02,
        1.2,
        "",
        "all demand, in the same way each day",
        together=True,
        follows=Follows("daily", 1.0),
    ),
    Effect(
        "day_start",
        DEMAND,
        "shift",
        0.02,
        1.5,
        "",
        "when the day's demand comes, as a share of an hour",
        together=True,
        follows=Follows("shift"),
    ),
    Effect(
        "weekend",
        DEMAND,
        "weekly",
        0.005,
        1.8,
        "",
        "all demand, between weekdays and weekends",
        together=True,
        follows=Follows("weekly", 1.0, 0.5),
    ),
    Effect("zone_demand", DEMAND, LASTING, 0.03, 1.5, "", "each metered zone's demand", _if_several),
    Effect(
        "zone_shape",
        DEMAND,
        "daily",
        0.01,
        1.5,
        "",
        "the same, in the same way each day",
        _if_several,
        follows=Follows("daily", 0.5),
    ),
    Effect(
        "zone_hour",
        DEMAND,
        "hour",
        0.005,
        1.5,
        "",
        "the same, over hours",
        _if_several,
        follows=Follows("hour", 0.5, 0.5),
    ),
    Effect(
        "zone_day",
        DEMAND,
        "day",
        0.003,
        1.2,
        "",
        "the same, from day to day",
        _if_several,
        follows=Follows("day", 0.7, 0.25),
        hides_leaks=True,
    ),
    Effect(
        "pattern",
        PATTERN,
        "hour+period+daily",
        0.01,
        1.5,
        "",
        "the demand under each pattern, over hours and days",
        kin=LOCAL,
    ),
    Effect("pattern_shape", PATTERN, "daily", 0.01, 1.5, "", "the demand under each pattern, in the same way each day"),
    Effect("base_demand", BASE, LASTING, 0.1, 0.7, "", "each junction's demand", most=0.8),
    Effect(
        "junction_season",
        BASE,
        "period",
        0.01,
        1.5,
        "",
        "each junction's demand, between baseline and readings",
        kin=LOCAL,
        seasonal=True,
        hides_leaks=True,
    ),
    Effect(
        "junction_day",
        BASE,
        "day",
        0.005,
        1.5,
        "",
        "each junction's demand, from day to day",
        kin=LOCAL,
        hides_leaks=True,
    ),
    Effect(
        "junction_hour", BASE, "hours", 0.02, 1.5, "", "each junction's demand, over hours", kin=LOCAL, hides_leaks=True
    ),
    Effect(
        "junction_shape", BASE, "daily", 0.02, 1.5, "", "each junction's demand, in the same way each day", kin=LOCAL
    ),
    Effect("junction_noise", None, "", 0.2, 0.7, "", "each junction's demand, from one reading to the next"),
    Effect("background", SEEPAGE, LASTING, 0.01, 1.2, "", "seepage spread over all pipes, as a share of demand"),
    Effect(
        "night_use",
        NIGHT,
        "day",
        0.004,
        1.2,
        "",
        "a zone's night use and seepage from day to day, as a share of its demand",
        follows=Follows("night", 1.0, 0.25),
        seasonal=True,
        hides_leaks=True,
    ),
)
