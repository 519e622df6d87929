"""What one column of readings is to the model, and what its values say of a head or of a link's state."""

import numpy as np

from networks.actions import switched_links
from networks.model import Bools, Floats, LinkKind, Network, NodeKind
from networks.readings.table import Sensor
from networks.units import HOUR

LONGEST_BRIDGE = 2 * HOUR  # a longer gap in a column is not interpolated
LEAST_FLOW = 5e-5  # m³/s, that a meter can be expected to show
IDLE_SHARE = 0.03  # of a link's usual flow: what its meter may show while it is shut
LOGGER_KINDS = "pressure", "head"
HEIGHT_KINDS = *LOGGER_KINDS, "level"


def is_compared(sensor: Sensor, network: Network) -> bool:
    """Whether the model must match this sensor. The others drive the model."""
    return sensor.kind == "flow" or (sensor.kind in LOGGER_KINDS and sensor.index < network.junction_count)


def is_level(sensor: Sensor, network: Network) -> bool:
    """Whether it gives a tank's level."""
    return sensor.kind in HEIGHT_KINDS and network.nodes.kind[sensor.index] == NodeKind.TANK


def is_hydrant(demands: Floats) -> bool:
    """Whether a demand column is mostly zero."""
    return bool((demands == 0).sum() > np.isfinite(demands).sum() / 2)


def datum(sensor: Sensor, network: Network) -> float:
    """What it reads at its node's elevation. A reading less this is a pressure or a level."""
    return float(network.nodes.elevation[sensor.index]) if sensor.kind == "head" else 0.0


def as_head(sensor: Sensor, network: Network, values: Floats) -> Floats:
    return values if sensor.kind == "head" else values + network.nodes.elevation[sensor.index]


def least_open_flow(network: Network, link: int) -> float:
    """Below this, a meter shows only its own noise."""
    links = network.links
    has_curve = links.kind[link] == LinkKind.PUMP and links.curve[link] >= 0
    return max(IDLE_SHARE * network.curves[links.curve[link]].x.mean() if has_curve else 0.0, LEAST_FLOW)


def switch_columns(network: Network, sensors: tuple[Sensor, ...]) -> list[int]:
    """Those that tell whether a link is open."""
    switched = set(switched_links(network))
    return [
        at
        for at, sensor in enumerate(sensors)
        if sensor.kind == "status" or (sensor.kind == "flow" and sensor.index in switched)
    ]


def switch_states(network: Network, sensors: tuple[Sensor, ...], values: Floats) -> Floats:
    """[row, switch]: one for open, zero for closed, and NaN in a gap."""
    columns = switch_columns(network, sensors)
    least = [0.5 if sensors[at].kind == "status" else least_open_flow(network, sensors[at].index) for at in columns]
    own = values[:, columns]
    return np.where(np.isnan(own), np.nan, np.abs(own) > least)


def bridged(logged_at: Floats, column: Floats, times: Floats, *, nearest: bool = False) -> tuple[Floats, Bools]:
    """A column's values at `times`, and where readings lie close enough to trust them."""
    seen = np.isfinite(column)
    if not seen.any():
        return np.full(len(times), np.nan), np.zeros(len(times), bool)
    at, values = logged_at[seen], column[seen]
    after = np.minimum(np.searchsorted(at, times), len(at) - 1)
    before = np.maximum(np.searchsorted(at, times, "right") - 1, 0)
    closest = np.where(np.abs(at[after] - times) < np.abs(times - at[before]), after, before)
    trusted = (at[after] - at[before] <= LONGEST_BRIDGE) & (np.abs(at[closest] - times) <= LONGEST_BRIDGE / 2)
    return values[closest] if nearest else np.interp(times, at, values), trusted
