"""Water that the model does not lose. Left out of the fit, it would be laid to roughness and demand."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from inverse.forward.linear import pressure_roots
from inverse.hypotheses.explanation import mean_outflows
from inverse.tasks.calibrate.estimates import Change, Fitted, Spread, estimates_of, rounded
from inverse.tasks.calibrate.unknowns import has_background, leakage_shape
from networks.model import Floats, Network

LEAKS = "leaks"


def leak_flows(fitted: Fitted) -> dict[int, float]:
    """The mean flow of each leak, by the junction nearest to it."""
    sites, flows = fitted.fit.frame.stage.sites, dict[int, float]()
    for leak in fitted.explanation.leaks:
        junction = int((sites.end if sites.share[leak.site] > 0.5 else sites.start)[leak.site])
        flows[junction] = flows.get(junction, 0.0) + leak.flow
    return flows


def spread_loss(fitted: Fitted) -> float:
    """The mean flow of the leakage that was fitted to a model that has none."""
    if "leakage" not in fitted.unknowns or has_background(fitted.network):
        return 0.0
    return float(fitted.error("leakage", 1)[0] * leakage_shape(fitted.network) @ _per_emitter(fitted))


def leakage_changes(fitted: Fitted) -> Iterator[Change]:
    if unknowns := fitted.unknowns.get("leakage"):
        x, shape, own = fitted.error(unknowns.name, 1), leakage_shape(fitted.network), has_background(fitted.network)
        spread, bounds = fitted.spread({unknowns.name: np.eye(1)}), (unknowns.lower, unknowns.upper)
        total = shape.sum()
        estimates = estimates_of("emitters", ["all"], "emitter", x, spread, lambda x: (own + x) * total, bounds=bounds)
        yield Change("leakage", lambda model: _with_emitters(model, x[0] * shape), list(estimates))


def leak_changes(fitted: Fitted) -> Iterator[Change]:
    """Each is an emitter, shared between the two ends of its pipe."""
    if not (leaks := fitted.explanation.leaks):
        return
    frame, network, per_emitter = fitted.fit.frame, fitted.network, np.maximum(_per_emitter(fitted), 0.1)
    emitters = mean_outflows(frame.stage.sites, leaks).toarray() / per_emitter
    flows, sd = np.array([leak.flow for leak in leaks]), np.linalg.norm(frame.others(leaks).inverse, axis=0)
    x, scale = emitters.sum(1), emitters.sum(1) / np.maximum(flows, 1e-30)
    names, spread = [network.node_ids[at] for at in emitters.argmax(1)], Spread(sd * scale, x)
    estimates = estimates_of("leak", names, "emitter", x, spread, lambda k: k, bounds=(0 * x, x + np.inf))
    yield Change(LEAKS, lambda model: _with_emitters(model, emitters.sum(0)), list(estimates))


def _per_emitter(fitted: Fitted) -> Floats:
    """By junction: the mean flow through a unit emitter."""
    solved, network = fitted.linear.solved, fitted.network
    roots = pressure_roots(solved, slice(network.junction_count))[solved.state.converged]
    return (roots ** (2 * network.options.emitter_exponent)).mean(0)


def _with_emitters(network: Network, more: Floats) -> Network:
    nodes, unit = network.nodes, network.units.emitter(network.options.emitter_exponent)
    emitter = nodes.emitter + np.pad(more, (0, len(nodes.ids) - len(more)))
    return replace(network, nodes=replace(nodes, emitter=rounded(nodes.emitter, emitter, unit)))
