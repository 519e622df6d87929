"""The named values that a calibration reports. Each family of them is one more lasting effect for the engine."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from inverse.effects.covariance import ErrorModel
from inverse.effects.effect import LASTING, Effect, Quantity
from inverse.forward.inputs import Inputs
from inverse.forward.linear import pressure_roots
from inverse.tasks.calibrate.friction import ROUGHNESS_SD, elasticity, roughness_bounds
from inverse.tasks.calibrate.groups import Groups, Members
from networks.actions import reset_links
from networks.controls import Status
from networks.demand import mean_demand
from networks.graph import is_pipe, length_at_junctions, valves_of
from networks.model import Floats, Ints, LinkKind, Network

DEMAND_SD = 0.25  # in the logarithm: demands from billing are commonly a quarter off
WEAR_SD, MOST_WEAR = 0.15, 0.6  # shares of a pump's head. One that had lost more would have been replaced.
SETTING_SD = {LinkKind.FCV: 0.3, LinkKind.TCV: 1.5, LinkKind.PCV: 0.4}  # in the logarithm
THROTTLED = 2.0  # a valve with a smaller loss coefficient simply stands open
SEEPAGE_SD, USUAL_PRESSURE = 0.2, 40.0  # a share of the mean demand, lost at so many metres


@dataclass(frozen=True, eq=False)
class NamedUnknowns(Quantity):
    """One for each named group of elements. Zero is the model as given."""

    members: Members = field(default_factory=dict)
    sd: Floats = field(default_factory=lambda: np.zeros(0))  # before any reading
    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))

    def bounded(self, value: Floats) -> Floats:
        return np.clip(value, self.lower, self.upper)

    @property
    def effect(self) -> Effect:
        return Effect(self.name, LASTING, 1.0, 0.0, self, self.name, weights=lambda _: self.sd)


def make_unknowns(network: Network, groups: Groups, parts: Collection[str]) -> dict[str, NamedUnknowns]:
    """Of the parts that are fitted, by name."""
    makers: dict[str, Callable[[], NamedUnknowns]] = {
        "roughness": partial(_roughness, network, groups.pipes),
        "base-demand": partial(_demand, network, groups.junctions),
        "settings": partial(_throttles, network),
        "pumps": partial(_wear, network),
        "emitters": partial(_leakage, network),
    }
    made = (make() for part, make in makers.items() if part in parts)
    return {each.name: each for each in made if each.members}


def spread_of(members: Members, elements: int) -> sparse.csr_array:
    """[element, group]: one for each member."""
    rows = np.concatenate([*members.values(), np.zeros(0, np.int64)])
    columns = np.repeat(np.arange(len(members)), [len(each) for each in members.values()])
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (elements, len(members)))


def has_background(network: Network) -> bool:
    """Whether the model's emitters are so many that they stand for leakage."""
    return bool(np.count_nonzero(network.nodes.emitter) > max(network.junction_count / 4, 4))


def leakage_shape(network: Network) -> Floats:
    """By junction: the emitters that a unit of leakage adds. They are the model's own, or go by length of pipe."""
    if has_background(network):
        return network.nodes.emitter[: network.junction_count]
    length = length_at_junctions(network, is_pipe(network))
    return mean_demand(network) / USUAL_PRESSURE**network.options.emitter_exponent * length / max(length.sum(), 1e-9)


def _unknowns(
    name: str,
    members: Members,
    jacobian: Callable[[ErrorModel], Floats],
    apply: Callable[[Inputs, Floats], Inputs],
    limits: tuple[ArrayLike, ArrayLike, ArrayLike],
) -> NamedUnknowns:
    """`limits` are the prior's standard deviation and the bounds. The model's own value is always allowed."""
    sd, lower, upper = (np.broadcast_to(each, len(members)).astype(float) for each in limits)
    bounds = {"lower": np.minimum(lower, 0), "upper": np.maximum(upper, 0)}
    return NamedUnknowns(name, jacobian, apply, stride=1.0, members=members, sd=sd, **bounds)  # type: ignore[arg-type]


def _summed(model: ErrorModel, jacobian: Floats, weights: Floats, spread: sparse.csr_array) -> Floats:
    """[cell, group], from a Jacobian [sample, sensor, element] and weights [sample, element]."""
    return model.cells.of_samples(np.stack([weighed @ spread for weighed in map(np.multiply, jacobian, weights)]))


def _roughness(network: Network, groups: Members) -> NamedUnknowns:
    """The logarithm of a factor."""
    given, (least, most) = network.links.roughness, roughness_bounds(network)
    groups = {name: rough for name, pipes in groups.items() if len(rough := pipes[given[pipes] > 0])}
    spread = spread_of(groups, len(given))

    def jacobian(model: ErrorModel) -> Floats:
        linear = model.linear
        by_loss, loss = linear.factors["resistance"]
        return _summed(model, by_loss, elasticity(linear.inputs, linear.solved_samples.state, loss) * loss, spread)

    def apply(inputs: Inputs, x: Floats) -> Inputs:
        return inputs.with_parameters(roughness=np.asarray(inputs.parameters.roughness) * np.exp(spread @ x))

    lower = [np.log((least[pipes] / given[pipes]).max()) for pipes in groups.values()]
    upper = [np.log((most[pipes] / given[pipes]).min()) for pipes in groups.values()]
    return _unknowns("roughness", groups, jacobian, apply, (ROUGHNESS_SD[network.options.headloss], lower, upper))


def _demand(network: Network, groups: Members) -> NamedUnknowns:
    """The logarithm of a factor, beyond that of the metered zone. One group alone is all demand."""
    groups = groups if len(groups) > 1 else {}
    spread = spread_of(groups, network.junction_count)
    return _unknowns(
        "group_demand",
        groups,
        lambda model: _summed(model, *model.linear.factors["base"], spread),
        lambda inputs, x: inputs.with_base_demands(spread @ x),
        (DEMAND_SD, np.log(0.05), np.log(20)),
    )


def _throttles(network: Network) -> NamedUnknowns:
    """The logarithm of a factor on the setting. Not where a control or a rule sets it: that would undo the fit."""
    links = network.links
    is_free = np.isin(links.kind, list(SETTING_SD)) & (links.status == Status.ACTIVE)
    is_free &= links.setting > THROTTLED * (links.kind == LinkKind.TCV)
    is_free[reset_links(network)] = False
    chosen = np.flatnonzero(is_free)
    spread, sd = spread_of(_each(network, chosen), len(is_free)), np.array([SETTING_SD[k] for k in links.kind[chosen]])

    def jacobian(model: ErrorModel) -> Floats:
        linear = model.linear
        setting = np.isnan(linear.samples.boundary.setting) * np.asarray(linear.parameters.setting)
        valves = valves_of(network)
        return _summed(model, linear.jacobians["valve_setting"], setting[:, valves], spread[valves])

    def apply(inputs: Inputs, x: Floats) -> Inputs:
        return inputs.with_parameters(setting=np.asarray(inputs.parameters.setting) * np.exp(spread @ x))

    upper = np.where(links.kind[chosen] == LinkKind.PCV, np.log(100 / links.setting[chosen]), 4 * sd)
    return _unknowns("valve_setting", _each(network, chosen), jacobian, apply, (sd, -4 * sd, upper))


def _wear(network: Network) -> NamedUnknowns:
    """The share of its head that each pump has lost."""
    pumps = _each(network, np.flatnonzero(network.links.kind == LinkKind.PUMP))
    limits = WEAR_SD, 0.0, MOST_WEAR
    return _unknowns("pump_wear", pumps, lambda model: model.narrow("wear"), Inputs.with_pump_wear, limits)


def _leakage(network: Network) -> NamedUnknowns:
    """How many times `leakage_shape` is added."""
    shape, power = leakage_shape(network), 2 * network.options.emitter_exponent

    def jacobian(model: ErrorModel) -> Floats:
        drawn = pressure_roots(model.linear.solved_samples, slice(len(shape))) ** power
        return _summed(model, model.linear.jacobians["extra_demand"], drawn, sparse.csr_array(shape[:, None]))

    def apply(inputs: Inputs, x: Floats) -> Inputs:
        return inputs.with_parameters(emitter=np.asarray(inputs.parameters.emitter) + x[0] * shape)

    limits = (1.0, -0.999, 100.0) if has_background(network) else (SEEPAGE_SD, 0.0, 20 * SEEPAGE_SD)
    return _unknowns("leakage", {"all": np.flatnonzero(shape)}, jacobian, apply, limits)


def _each(network: Network, links: Ints) -> Members:
    return {network.link_ids[link]: np.array([link]) for link in links}
