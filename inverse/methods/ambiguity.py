"""How far the readings pin down an answer: the junctions that could carry each leak, and its flow's deviation.

Both follow Nasirian et al. (2021).
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from inverse.findings import Leak
from inverse.methods.day import PooledDay, pool_day
from inverse.methods.scenarios import as_emitters, jacobians_at, solve_guess
from inverse.methods.settings import CommonSettings, parse_settings
from networks.errors import InputError
from networks.model import Floats, Network
from networks.readings.table import Readings
from networks.text import quote
from networks.units import LITRE

DEVIATIONS = 2  # in the half-width of a sensor's interval, which then holds 95% of its errors


def examine(day: PooledDay, errors: Floats, jacobian: Floats, leaks: list[Floats]) -> list[dict[str, Any]]:
    """For each leak, given as flows by junction, with the others held as they are.

    `errors` [step, sensor] and `jacobian` [step, sensor, junction] are at the answer. Both are averaged over the
    steps, and the accuracy is not reduced for that: a logger's error mostly lasts.
    """
    seen = np.isfinite(errors)
    share = (seen / np.maximum(seen.sum(axis=0), 1))[:, seen.any(axis=0)]
    errors, jacobian, accuracy = (each[:, seen.any(axis=0)] for each in (errors, jacobian, day.accuracy))
    error, deviation = (share * np.nan_to_num(errors)).sum(axis=0), (share * accuracy).sum(axis=0)
    sensitivities = np.einsum("ts,tsj->sj", share, jacobian)
    effects = np.array([sensitivities @ flows for flows in leaks]).reshape(len(leaks), len(error))
    spreads = flow_deviations(effects.T / [flows.sum() for flows in leaks], deviation) if leaks else np.zeros(0)
    examined = []
    for flows, effect, spread in zip(leaks, effects, spreads, strict=True):
        low, high = allowed_flows(error + effect, sensitivities, DEVIATIONS * deviation)
        allowed = [
            {"node": day.network.node_ids[at], "flow_lps": [_litres(low[at]), _litres(high[at])]}
            for at in np.flatnonzero((low <= high) & (high > 0))
        ]
        node = day.network.node_ids[flows.argmax()]
        examined.append({"node": node, "flow_deviation_lps": _litres(spread), "allowed": allowed})
    return examined


def allowed_leaks(
    network: Network,
    readings: Readings,
    leaks: Iterable[Leak | tuple[str, float]],
    baseline: Readings | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Interval analysis and first-order second-moment propagation, around any method's answer.

    `leaks` are a result's, or pairs of a junction and a flow in m³/s. For each, with the others held, this gives
    `node`, `flow_deviation_lps`, and as `allowed` every junction and range of flow that fits all the sensors.
    The settings are `accuracy_m`, `flow_accuracy` and `steps`.
    """
    pairs = [(leak.node, leak.flow) if isinstance(leak, Leak) else leak for leak in leaks]
    flows = np.zeros((len(pairs), network.junction_count))
    for row, (node, flow) in zip(flows, pairs, strict=True):
        if node not in network.junction_ids or not 0 < flow < np.inf:
            raise InputError(f"The leak at {quote(node)} needs a junction of the model and a flow above zero.")
        row[network.node_index[node]] = flow
    day = pool_day(network, readings, baseline, parse_settings(CommonSettings, "allowed_leaks", settings))
    guess = as_emitters(day, flows.sum(axis=0))
    errors = day.measured - solve_guess(day.steps, guess).values
    return examine(day, errors, jacobians_at(day, guess)["extra_demand"], list(flows))


def allowed_flows(changes: Floats, jacobian: Floats, accuracy: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest leak at each node that brings every sensor within its accuracy.

    `changes` is each sensor's reading less the model's, and `jacobian` [sensor, node] its sensitivity to a demand.
    Where the least is above the greatest, no one leak at that node will do.
    """
    change, margin = changes[:, None], accuracy[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.sort([(change - margin) / jacobian, (change + margin) / jacobian], axis=0)
    # A sensor that does not feel a node allows any leak there, or none.
    reach = np.where(np.abs(change) <= margin, np.inf, -np.inf)
    low, high = np.where(jacobian == 0, -reach, ends[0]), np.where(jacobian == 0, reach, ends[1])
    return low.max(axis=0, initial=0.0), high.min(axis=0, initial=np.inf)


def flow_deviations(jacobian: Floats, deviation: Floats) -> Floats:
    """First-order second-moment propagation: each leak's standard deviation, from each sensor's.

    With as many sensors as leaks the covariance is J⁻¹ Σ J⁻ᵀ; with more it is that of weighted least squares.
    It is infinite for a leak that the sensors cannot tell from the others.
    """
    weighted = jacobian / deviation[:, None]
    leaks = weighted.shape[1]
    _, strengths, directions = np.linalg.svd(np.r_[weighted, np.zeros((leaks, leaks))], full_matrices=False)
    seen = strengths > 1e-9 * strengths.max(initial=0.0)
    variance = ((directions[seen] / strengths[seen, None]) ** 2).sum(axis=0)
    return np.where((directions[~seen] ** 2).sum(axis=0) > 1e-12, np.inf, np.sqrt(variance))


def _litres(flow: float) -> float | None:
    """None stands for no limit."""
    return float(flow / LITRE) if np.isfinite(flow) else None
