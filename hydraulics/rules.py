"""Rules: premises in clauses joined by OR, all of which must hold, and actions by priority."""

from dataclasses import dataclass
from itertools import count

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydraulics.arrays import Table, choose, column, fold_rows, indices, pytree, rows, static
from hydraulics.commands import Commands, Setpoints, command_table
from hydraulics.constants import NO_FLOW
from hydraulics.devices import ACTIVE, CLOSED, NUMBERED, OPEN, Devices, Switches, reported_status
from hydraulics.parameters import is_continuous
from hydraulics.shapes import ByDevice, ByLane, ByNode, BySource
from hydraulics.tanks import Tanks
from networks.controls import Premise, Relation, Rule, Variable
from networks.model import LinkKind, Network
from networks.units import CFS, DAY, FOOT

TOLERANCE = 1e-3  # EPANET's: in the file's units for a premise, and in feet or cfs for a change of setting
PRESSURE_VALVES = (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV)


@dataclass(frozen=True)
class Observed:
    """The last solve, with the tanks and the clock moved on."""

    time: ByLane
    elapsed: ByLane  # since the rules were last checked
    head: ByNode
    elevation: ByNode
    demand: ByNode
    system_demand: ByLane
    volume: BySource
    flow: ByDevice
    switches: Switches


@pytree
class Rules:
    variable: Table  # by premise
    place: Table  # among the premises of all the network's rules
    relation: Table
    value: Table  # of a status or a time; NaN where the parameters give it
    tolerance: Table
    node: Table
    source: Table
    device: Table
    clause: Table
    clause_rule: Table  # by clause
    commands: Commands  # by action, weakest first
    action_rule: Table
    is_else: Table
    setting_tolerance: Table  # by device
    count: int = static()
    variables: frozenset[int] = static()
    start_clock: int = static()

    def thresholds(self, of_parameters: Array) -> Array:
        return jnp.where(jnp.isnan(self.value), rows(of_parameters, self.place), self.value)

    def applied(
        self, devices: Devices, tanks: Tanks, setpoints: Setpoints, seen: Observed, now: Switches, locked: Array
    ) -> tuple[Switches, Array]:
        """The switches `now` after the rules' actions, and for each device whether one changed it."""
        clauses = jnp.zeros((len(self.clause_rule), 1), bool)
        clauses = fold_rows(clauses, self.clause, self._premises(devices, tanks, setpoints, seen), lax.bitwise_or)
        holds = fold_rows(jnp.ones((self.count, 1), bool), self.clause_rule, clauses, lax.bitwise_and)
        acts, chosen = self.commands.last(jnp.where(rows(holds, self.action_rule) != self.is_else, 0, -1), len(devices))
        target = setpoints.of(chosen)
        is_number = target.origin >= NUMBERED

        is_moved = now.is_fixed | (jnp.abs(target.setting - now.setting) > self.setting_tolerance)
        is_turned = (target.status != ACTIVE) & (now.is_open != target.is_open)
        changes = acts & ~locked & jnp.where(is_number, is_moved, is_turned)
        valve_status = jnp.where(now.is_fixed & ~now.is_open, OPEN, now.status)
        valve_status = jnp.where(devices.are(LinkKind.FCV), ACTIVE, valve_status)
        pump_status = jnp.where(target.is_open, OPEN, jnp.minimum(now.status, CLOSED))
        status = jnp.where(is_number, jnp.where(devices.are(LinkKind.PUMP), pump_status, valve_status), target.status)
        return choose(changes, target.with_status(status), now), changes

    def _premises(self, devices: Devices, tanks: Tanks, setpoints: Setpoints, seen: Observed) -> Array:
        """NaN stands for a value that does not exist, such as the time to fill a tank that is draining."""
        head, demand = rows(seen.head, self.node), rows(seen.demand, self.node)
        pressure, volume = head - rows(seen.elevation, self.node), rows(seen.volume, self.source)
        rate = jnp.where(rows(tanks.is_tank, self.source), demand, 0)
        clock = (seen.time + self.start_clock) % DAY
        values = {
            Variable.DEMAND: demand,
            Variable.HEAD: head,
            Variable.LEVEL: pressure,
            Variable.PRESSURE: pressure,
            Variable.FILL_TIME: jnp.where(rate > NO_FLOW, (rows(tanks.most, self.source) - volume) / rate, jnp.nan),
            Variable.DRAIN_TIME: jnp.where(rate < -NO_FLOW, (rows(tanks.least, self.source) - volume) / rate, jnp.nan),
            Variable.FLOW: jnp.abs(rows(seen.flow, self.device)),
            Variable.STATUS: rows(reported_status(devices, seen.switches), self.device),
            Variable.SETTING: rows(jnp.where(seen.switches.is_fixed, jnp.nan, seen.switches.setting), self.device),
            Variable.SYSTEM_DEMAND: seen.system_demand,
            Variable.TIME: seen.time,
            Variable.CLOCK_TIME: clock,
        }
        excess = -setpoints.threshold
        for variable in sorted(self.variables):
            excess = excess + jnp.where(self.variable == variable, values[Variable(variable)], 0)

        # A moment is equal to the time if it passed since the last check.
        since = jnp.where(self.variable == int(Variable.CLOCK_TIME), excess + DAY * (excess < 0), excess)
        is_time = self.variable >= int(Variable.TIME)
        is_equal = jnp.where(is_time, (since >= 0) & (since < seen.elapsed), jnp.abs(excess) <= self.tolerance)
        # EPANET's tolerance loosens < and >, and tightens <= and >=. A time's is negative, which makes them exact.
        outcomes = {
            Relation.NE: ~is_equal & ~jnp.isnan(excess),
            Relation.LT: excess <= self.tolerance,
            Relation.LE: excess <= -self.tolerance,
            Relation.GT: excess >= -self.tolerance,
            Relation.GE: excess >= self.tolerance,
        }
        holds = is_equal
        for relation, outcome in outcomes.items():
            holds = jnp.where(self.relation == int(relation), outcome, holds)
        return holds & ((self.variable != int(Variable.STATUS)) | (self.relation <= int(Relation.NE)))


def rule_table(network: Network, device_of: dict[int, int]) -> Rules | None:
    rules: list[Rule] = []
    places, actions = [], []
    premise_place, action_place = count(), count(len(network.controls))
    for rule in network.rules:
        own_places = [next(premise_place) for _ in rule.premises]
        own_actions = [
            (len(rules), is_else, (next(action_place), action))
            for is_else, group in enumerate((rule.then, rule.otherwise))
            for action in group
        ]
        if rule.enabled and rule.premises and rule.then:
            rules.append(rule)
            places += own_places
            actions += own_actions
    if not rules:
        return None
    premises = [premise for rule in rules for premise in rule.premises]
    premise_rule = np.repeat(np.arange(len(rules)), [len(rule.premises) for rule in rules])
    opens_clause = np.array([not premise.is_or for premise in premises])
    actions.reverse()  # of equal priorities, the first wins
    actions.sort(key=lambda entry: rules[entry[0]].priority)
    commands = command_table(network, [action for *_, action in actions], device_of)
    node = np.array([premise.index if premise.variable <= Variable.DRAIN_TIME else 0 for premise in premises])
    kind = network.links.kind[list(device_of)]
    setting_unit = np.select([np.isin(kind, PRESSURE_VALVES), kind == LinkKind.FCV], [FOOT, CFS], 1)
    return Rules(
        variable=column([premise.variable for premise in premises], np.int32),
        place=indices(places),
        value=column([np.nan if is_continuous(premise) else premise.value for premise in premises]),
        relation=column([premise.relation for premise in premises], np.int32),
        tolerance=column([_tolerance(network, premise) for premise in premises]),
        node=indices(node),
        source=indices(np.maximum(node - network.junction_count, 0)),
        device=indices([device_of.get(premise.index, 0) for premise in premises]),
        clause=indices(np.cumsum(opens_clause) - 1),
        clause_rule=indices(premise_rule[opens_clause]),
        commands=commands,
        action_rule=indices([at for at, *_ in actions]),
        is_else=column([is_else for _, is_else, _ in actions], bool),
        setting_tolerance=column(TOLERANCE * setting_unit),
        count=len(rules),
        variables=frozenset(int(premise.variable) for premise in premises),
        start_clock=network.times.start_clock,
    )


def _tolerance(network: Network, premise: Premise) -> float:
    units, variable = network.units, premise.variable
    if variable >= Variable.TIME:
        return -0.5
    kind = network.links.kind[premise.index] if variable == Variable.SETTING else None
    if variable in (Variable.DEMAND, Variable.SYSTEM_DEMAND, Variable.FLOW) or kind == LinkKind.FCV:
        return TOLERANCE * units.flow
    if variable == Variable.PRESSURE or kind in PRESSURE_VALVES:
        return TOLERANCE * units.pressure
    return TOLERANCE * (units.length if variable in (Variable.HEAD, Variable.LEVEL) else 1)
