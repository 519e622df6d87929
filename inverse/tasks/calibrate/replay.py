"""What a changed model says each sensor shows, when the same logs drive it."""

import numpy as np

from hydraulics.parameters import modelled_values
from hydraulics.state import State
from inverse.forward.boundary import AS_MODELLED
from inverse.forward.snapshots import Snapshots, Solved
from networks.demand import pattern_values
from networks.model import Floats, LinkKind, Network, NodeKind
from networks.schedules import schedules

FIELDS = "roughness", "minor_loss", "setting", "emitter"


def replay(driven: Snapshots, changed: Network, start: State | None = None) -> Solved:
    """`changed` differs from the snapshots' network only as a calibration makes it, so it needs no compilation."""
    own, boundary, values = driven.network, driven.boundary, modelled_values(changed)
    parameters = driven.model.parameters.replace(pump_wear=_wear(own, changed), **{n: values[n] for n in FIELDS})
    old, new = _demands(own, driven.times), _demands(changed, driven.times)
    status, setting = boundary.status.copy(), boundary.setting.copy()
    for link in np.flatnonzero(own.links.status != changed.links.status).tolist():
        status[status[:, link] == AS_MODELLED, link] = changed.links.status[link]
    fitted = {each.action.link for each in set(changed.controls) - set(own.controls)} - set(driven.logged_valves)
    for link, schedule in schedules(changed, driven.times, boundary.tank_level).items() if fitted else ():
        if link in fitted and schedule is not None:
            setting[:, link] = np.where(driven.setting_known[:, link], setting[:, link], schedule.setting)
    rise = (_heads(changed, driven.times) - _heads(own, driven.times)) / driven.reservoir_patterns
    return driven.changed(
        status=status,
        setting=setting,
        reservoir_rise=np.where(boundary.reservoir_rise.any(0), boundary.reservoir_rise, rise),
        demand_factor=boundary.demand_factor * np.divide(new, old, out=np.ones(old.shape), where=old != 0),
        extra_demand=boundary.extra_demand + boundary.demand_factor * new * (old == 0),
    ).solve(parameters, start)


def _demands(network: Network, times: Floats) -> Floats:
    """[row, junction]."""
    demands, total = network.demands, np.zeros((network.junction_count, len(times)))
    np.add.at(total, demands.junction, (pattern_values(network, times)[:, demands.pattern] * demands.base).T)
    return total.T * network.options.demand_multiplier


def _heads(network: Network, times: Floats) -> Floats:
    """[row, reservoir]."""
    chosen = network.nodes.kind == NodeKind.RESERVOIR
    return network.nodes.elevation[chosen] * pattern_values(network, times)[:, network.nodes.head_pattern[chosen]]


def _wear(own: Network, changed: Network) -> Floats:
    """By link: the share by which a pump's curve or power was lowered."""
    wear = np.zeros(len(own.link_ids))
    for pump in np.flatnonzero(own.links.kind == LinkKind.PUMP).tolist():
        wear[pump] = 1 - _strength(changed, pump) / old if (old := _strength(own, pump)) else 0.0
    return wear


def _strength(network: Network, pump: int) -> float:
    curve = network.links.curve[pump]
    return float(network.curves[curve].y.max() if curve >= 0 else network.links.power[pump])
