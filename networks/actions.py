"""Which links a network's controls and rules act on, and what they make of them."""

import numpy as np

from networks.controls import Action, Control, Status, Trigger
from networks.model import Bools, Floats, LinkKind, Network


def enabled_actions(network: Network, *, of_controls: bool = True) -> list[Action]:
    """Those of its rules, and of its simple controls."""
    actions = [action for rule in network.rules if rule.enabled for action in (*rule.then, *rule.otherwise)]
    return actions + [control.action for control in network.controls if control.enabled and of_controls]


def switched_links(network: Network) -> list[int]:
    """The links whose state may change: pumps, and those under a control or a rule."""
    pumps = np.flatnonzero(network.links.kind == LinkKind.PUMP).tolist()
    return sorted({action.link for action in enabled_actions(network)}.union(pumps))


def may_open(network: Network) -> Bools:
    """By link: it is open, or something switches it."""
    is_open = network.links.status != Status.CLOSED
    is_open[switched_links(network)] = True
    return is_open


def reset_links(network: Network, *, by_controls: bool = True) -> list[int]:
    """Those whose setting or speed is changed in the course of a run."""
    actions = enabled_actions(network, of_controls=by_controls)
    return sorted({action.link for action in actions if action.status is None})


def status_after(network: Network, action: Action) -> int:
    if action.status is not None:
        return action.status
    if network.links.kind[action.link] == LinkKind.PUMP:
        return Status.OPEN if action.setting else Status.CLOSED
    return Status.ACTIVE


def is_past_trigger(control: Control, level: Floats) -> Bools:
    """For a control on a level or a pressure."""
    return level <= control.value if control.trigger == Trigger.BELOW else level >= control.value
