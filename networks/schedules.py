"""The settings that a model's controls and rules give its valves and pumps at the times of the readings.

A snapshot has no past, and a link whose state is stated no longer obeys its controls. So what they would have set is
worked out here, from the clock and the tanks' levels.
"""

import operator
from typing import NamedTuple

import numpy as np

from networks.actions import enabled_actions, is_past_trigger, status_after
from networks.controls import Action, Control, Premise, Relation, Rule, Status, Trigger, Variable
from networks.gaps import held_forward
from networks.model import Bools, Floats, Ints, LinkKind, Network
from networks.units import DAY

_RELATIONS = {
    Relation.EQ: operator.eq,
    Relation.NE: operator.ne,
    Relation.LE: operator.le,
    Relation.GE: operator.ge,
    Relation.LT: operator.lt,
    Relation.GT: operator.gt,
}
_OF_TANKS = Variable.LEVEL, Variable.PRESSURE, Variable.HEAD


class LinkSchedule(NamedTuple):
    """Of one link, by row."""

    status: Ints
    setting: Floats  # the last number that it was given


def schedules(network: Network, times: Floats, levels: Floats) -> dict[int, LinkSchedule | None]:
    """For each link that a control or a rule sets: None if that depends on more than the time and tanks' levels."""
    links = _set_links(network)
    if not links:
        return {}
    moments = _moments(network, times)
    level_of = {
        int(node): np.interp(moments, times, own) for node, own in zip(network.tanks.node, levels.T, strict=True)
    }
    orders: list[tuple[Action, Bools | None]] = []
    for rule in sorted((rule for rule in network.rules[::-1] if rule.enabled), key=lambda rule: rule.priority):
        holds = _holds(network, rule, moments, level_of)
        orders += [(action, holds) for action in rule.then]
        orders += [(action, None if holds is None else ~holds) for action in rule.otherwise]
    orders += [(each.action, _fires(network, each, moments, level_of)) for each in network.controls if each.enabled]
    rows = np.searchsorted(moments, times)
    return {link: _followed(network, link, [each for each in orders if each[0].link == link], rows) for link in links}


def _set_links(network: Network) -> set[int]:
    """Pumps that are given a speed, and valves that are given a setting or fixed open."""
    links = network.links

    def sets(action: Action) -> bool:
        if (kind := links.kind[action.link]) == LinkKind.PUMP:
            return links.speed_pattern[action.link] < 0 and action.setting not in (
                None,
                0.0,
                links.setting[action.link],
            )
        return kind > LinkKind.PUMP and kind != LinkKind.GPV and action.status != Status.CLOSED

    return {action.link for action in enabled_actions(network) if sets(action)}


def _moments(network: Network, times: Floats) -> Floats:
    """The rows' times, and each time at which something may have been set since a day before the first."""
    premises = [premise for rule in network.rules for premise in rule.premises]
    once = [each.value for each in network.controls if each.trigger == Trigger.TIME]
    once += [each.value for each in premises if each.variable == Variable.TIME]
    daily = [each.value for each in network.controls if each.trigger == Trigger.CLOCK_TIME]
    daily += [0.0, *(each.value for each in premises if each.variable == Variable.CLOCK_TIME)]
    days = np.unique(np.r_[times // DAY - 1, times // DAY]) * DAY
    due = np.r_[once, (days[:, None] + (np.array(daily) - network.times.start_clock) % DAY).ravel()]
    due = np.r_[due, due + 1]  # a strict inequality comes true just after its time
    return np.unique(np.r_[times, due[due >= 0]])


def _fires(network: Network, control: Control, moments: Floats, level_of: dict[int, Floats]) -> Bools | None:
    if control.trigger == Trigger.TIME:
        return moments == control.value
    if control.trigger == Trigger.CLOCK_TIME:
        return (moments + network.times.start_clock - control.value) % DAY == 0
    return is_past_trigger(control, level_of[control.node]) if control.node in level_of else None


def _holds(network: Network, rule: Rule, moments: Floats, level_of: dict[int, Floats]) -> Bools | None:
    """OR binds more tightly than AND, as in EPANET."""
    clauses: list[Bools] = []
    for premise in rule.premises:
        if (values := _values(network, premise, moments, level_of)) is None:
            return None
        is_true = _RELATIONS[premise.relation](values, premise.value)
        clauses.append(clauses.pop() | is_true if premise.is_or and clauses else is_true)
    return np.all(clauses, axis=0)


def _values(network: Network, premise: Premise, moments: Floats, level_of: dict[int, Floats]) -> Floats | None:
    if premise.variable == Variable.TIME:
        return moments
    if premise.variable == Variable.CLOCK_TIME:
        return (moments + network.times.start_clock) % DAY
    if premise.variable in _OF_TANKS and premise.index in level_of:
        return level_of[premise.index] + (premise.variable == Variable.HEAD) * network.nodes.elevation[premise.index]
    return None


def _followed(
    network: Network, link: int, orders: list[tuple[Action, Bools | None]], rows: Ints
) -> LinkSchedule | None:
    """Of the orders that act at one moment, the last wins."""
    moments = rows.max() + 1
    status, setting = np.full((2, moments + 1), np.nan)
    status[0], setting[0] = network.links.status[link], network.links.setting[link]
    is_pump = network.links.kind[link] == LinkKind.PUMP
    for action, acts in orders:
        if acts is None:
            return None
        at = 1 + np.flatnonzero(acts[:moments])
        status[at] = status_after(network, action)
        if action.setting or (action.setting is not None and not is_pump):
            setting[at] = action.setting
        elif is_pump and action.status == Status.OPEN:
            setting[at] = 1.0
    return LinkSchedule(held_forward(status)[1 + rows].astype(np.int64), held_forward(setting)[1 + rows])
