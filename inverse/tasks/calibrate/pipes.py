"""The fitted roughness of pipes, settings of throttles and wear of pumps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from inverse.effects.pipes import CLASSES, DISTRICT, RESISTANCE, diameter_classes, districts
from inverse.forward.inputs import throttles
from inverse.tasks.calibrate.estimates import TRUST, Change, Estimate, Fitted, Measure, Spread, estimates_of, rounded
from inverse.tasks.calibrate.friction import POWERS, rougher
from inverse.tasks.calibrate.unknowns import spread_of
from networks.inp.links import setting_scale
from networks.model import Floats, LinkKind, Network

MEASURES: dict[int, Measure] = {LinkKind.FCV: "flow", LinkKind.TCV: "loss", LinkKind.PCV: "opening"}


def with_links(network: Network, **columns: np.ndarray) -> Network:
    return replace(network, links=replace(network.links, **columns))  # type: ignore[arg-type]


def roughness_changes(fitted: Fitted, each_pipe: bool) -> Iterator[Change]:
    """A factor for each group. With `each_pipe`, its pipes differ among themselves too, if the readings need that."""
    if not (unknowns := fitted.unknowns.get("roughness")):
        return
    network, links = fitted.network, fitted.network.links
    spread, formula = spread_of(unknowns.members, len(links.ids)), network.options.headloss
    shares = sparse.csr_array(spread * links.length[:, None] / (links.length @ spread))
    sources = {RESISTANCE.name: sparse.eye_array(len(links.ids)), DISTRICT.name: districts(network)}
    sources[CLASSES.name] = diameter_classes(network)
    own = sum(to_links @ fitted.error(name, to_links.shape[1]) for name, to_links in sources.items())
    # A group's value is its pipes' mean. But no height gives a smooth pipe less friction, so that is left as fitted.
    per_resistance = 1 / POWERS.get(formula, np.inf)
    sums = {name: per_resistance * (to_links.T @ shares) for name, to_links in sources.items()}
    sums[unknowns.name] = sparse.eye_array(spread.shape[1])
    x = unknowns.bounded(fitted.error(unknowns.name, spread.shape[1]) + per_resistance * (own @ shares))
    grouped, mean = links.roughness * np.exp(spread @ x), links.roughness @ shares
    estimates = estimates_of(
        "roughness",
        unknowns.members,
        "roughness",
        x,
        fitted.spread(sums),
        lambda change: mean * np.exp(change),
        bounds=(unknowns.lower, unknowns.upper),
        members=[tuple(links.ids[pipe] for pipe in pipes) for pipes in unknowns.members.values()],
    )
    unit = network.units.roughness(formula).size

    def times(factor: Floats) -> Change:
        def apply(model: Network) -> Network:
            return with_links(model, roughness=rounded(model.links.roughness, model.links.roughness * factor, unit))

        return Change("roughness", apply)

    yield times(np.exp(spread @ x))._replace(estimates=list(estimates))
    if each_pipe and fitted.needs("resistance", "district_resistance"):
        state = fitted.linear.solved.state
        flow = np.sqrt(np.square(state.flow[state.converged]).mean(0))
        single = rougher(network, np.asarray(fitted.linear.parameters.roughness), np.asarray(own), flow)
        factor = np.divide(single, grouped, out=np.ones(np.shape(own)), where=spread.sum(1) > 0)
        yield times(factor)._replace(name="each pipe's own roughness")


def throttle_changes(fitted: Fitted) -> Iterator[Change]:
    if not (unknowns := fitted.unknowns.get("valve_setting")):
        return
    network, links = fitted.network, fitted.network.links
    valves, spread = np.concatenate([*unknowns.members.values()]), spread_of(unknowns.members, len(links.ids))
    x = unknowns.bounded(np.log(np.asarray(fitted.linear.parameters.setting)[valves] / links.setting[valves]))
    sums = {unknowns.name: np.eye(len(x)), RESISTANCE.name: spread * throttles(network)[:, None]}
    both, estimates = fitted.spread(sums), list[Estimate]()
    for at, valve in enumerate(valves.tolist()):
        own = slice(at, at + 1)
        estimates += estimates_of(
            "setting",
            [links.ids[valve]],
            MEASURES[links.kind[valve]],
            x[own],
            Spread(both.posterior[own], both.prior[own]),
            lambda change, valve=valve: links.setting[valve] * np.exp(change),  # type: ignore[misc]
            bounds=(unknowns.lower[own], unknowns.upper[own]),
        )
    rise = links.setting * np.expm1(spread @ x)
    yield Change("throttles' settings", lambda model: with_settings(model, rise), estimates)


def with_settings(network: Network, rise: Floats) -> Network:
    """By link."""
    links = network.links
    units = np.array([setting_scale(kind, network.units) for kind in links.kind])
    return with_links(network, setting=rounded(links.setting, links.setting + rise, units))


def wear_changes(fitted: Fitted) -> Iterator[Change]:
    if not (unknowns := fitted.unknowns.get("pump_wear")):
        return
    x, bounds = fitted.error(unknowns.name, len(unknowns.sd)), (unknowns.lower, unknowns.upper)
    spread = fitted.spread({unknowns.name: np.eye(len(x))})
    estimates = estimates_of("pump wear", unknowns.members, "wear", x, spread, lambda wear: wear, bounds=bounds)
    wear = spread_of(unknowns.members, len(fitted.network.link_ids)) @ x
    yield Change("pumps' wear", lambda model: _worn(model, wear), list(estimates))


def _worn(network: Network, wear: Floats) -> Network:
    """A worn pump's curve is lowered. One that shares its curve gets a copy."""
    links = network.links
    curves, curve = list(network.curves), links.curve.copy()
    for pump in np.flatnonzero((wear > 10.0**-TRUST.digits) & (curve >= 0)):
        own = curves[curve[pump]]
        lowered = replace(own, y=rounded(own.y, own.y * (1 - wear[pump]), network.units.length))
        if (curve == curve[pump]).sum() == 1 and sum(other.id == own.id for other in curves) == 1:
            curves[curve[pump]] = lowered
        else:
            taken = {other.id for other in curves}
            name = next(name for n in range(1, len(curves) + 2) if (name := f"{own.id[:20]}-worn{n}") not in taken)
            curve[pump] = len(curves)
            curves.append(replace(lowered, id=name))
    power = rounded(links.power, links.power * (1 - wear), network.units.power)
    return with_links(replace(network, curves=tuple(curves)), curve=curve, power=power)
