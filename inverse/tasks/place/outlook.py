"""What sensors that are not yet installed would show: a leak's signature, and the covariance of all else.

A few hydraulic states stand for the day. A view is a weighted sum over time of the readings in one state, such as
their mean, or their mean less the baseline's. A cell is one sensor in one view.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from scipy import linalg

from hydraulics.parameters import Parameters
from hydraulics.state import State
from inverse.effects import EFFECTS
from inverse.effects.covariance import ErrorModel
from inverse.effects.noise import BOUNDS, own_tanks
from inverse.effects.timing import Moments, correlation
from inverse.forward.blocks import Blocks
from inverse.forward.cells import Cells
from inverse.forward.compiled import probed, probes_of
from inverse.forward.linear import Linearisation, Point
from inverse.forward.snapshots import Snapshots, Solved
from networks.actions import switched_links
from networks.model import Bools, Floats, Ints
from networks.readings.table import Sensor
from networks.tanks import tank_areas

STATES = 4  # of a day: night, peak, and two between
# Each kind of noise, and the first effect that has the same Jacobian.
WHITE = {"junction_noise": "base_demand", "pressure_noise": "offset", "flow_noise": "meter_drift"}
LEAST_NOISE = {"pressure_noise": BOUNDS.head, "flow_noise": BOUNDS.flow}


class Views(NamedTuple):
    state: Ints  # by view
    weights: Floats  # [view, moment]
    times: Floats  # by moment
    in_baseline: Bools
    readings_each: float = 1.0  # that a moment stands for


class Gain(NamedTuple):
    """Whitened signatures, whose dot products are those under the precision."""

    known: Floats  # [cell, junction]
    added: Floats  # [option, cell, junction]: the part that the known cells do not predict


@dataclass(frozen=True, eq=False)
class Outlook:
    """Cells are numbered as in a flattened [view, sensor]."""

    jacobians: Mapping[str, Floats]  # by source of error, [state, sensor, element]
    kernels: Mapping[str, Floats]  # by source, [view, view]
    views: Views

    @property
    def sensor_count(self) -> int:
        return self.jacobians["outflow"].shape[1]

    def cells(self, views: Ints, sensors: Ints) -> Ints:
        """[sensor, view]."""
        return views * self.sensor_count + np.asarray(sensors, np.int64)[:, None]

    def signatures(self, cells: Ints) -> Floats:
        """[..., junction], of a unit leak that began after the baseline."""
        share = self.views.weights @ ~self.views.in_baseline
        return self._jacobian_of("outflow", cells) * share[cells // self.sensor_count, None]

    def covariance(self, cells: Ints) -> Floats:
        """[cell, every cell]."""
        if missing := [cell for cell in cells.tolist() if cell not in self._rows]:
            rows = np.zeros((len(missing), len(self.views.state), self.sensor_count))
            for source, kernel in self.kernels.items():
                jacobian = self.jacobians[source]
                products = self._jacobian_of(source, np.array(missing)) @ jacobian.reshape(-1, jacobian.shape[2]).T
                in_time = kernel[np.array(missing) // self.sensor_count, :, None]
                rows += products.reshape(len(missing), len(jacobian), -1)[:, self.views.state] * in_time
            self._rows.update(zip(missing, rows.reshape(len(missing), -1), strict=True))
        return np.reshape([self._rows[cell] for cell in cells.tolist()], (len(cells), self._cell_count))

    def within(self, options: Ints) -> Floats:
        """[option, cell, cell], from [option, cell]."""
        total, views = np.zeros((*options.shape, options.shape[1])), options // self.sensor_count
        for source, kernel in self.kernels.items():
            jacobian = self._jacobian_of(source, options)
            total += jacobian @ jacobian.transpose(0, 2, 1) * kernel[views[:, :, None], views[:, None]]
        return total

    def whitened(self, known: Ints) -> Floats:
        """[cell, junction]. Its first rows are what the first cells alone would give."""
        return self._whitener(known) @ self.signatures(known)

    def gain(self, known: Ints, options: Ints, within: Floats | None = None) -> Gain:
        """What each option's cells would add to the known ones. `within` saves working that out again."""
        whitener, within = self._whitener(known), self.within(options) if within is None else within
        white = whitener @ self.signatures(known)
        predicted = (self.covariance(known)[:, options.ravel()].T @ whitener.T).reshape(*options.shape, -1)
        left = _firm(within) - predicted @ predicted.transpose(0, 2, 1)
        signatures = self.signatures(options)
        signatures -= (predicted.reshape(options.size, -1) @ white).reshape(signatures.shape)
        return Gain(white, np.linalg.inv(np.linalg.cholesky(left)) @ signatures)

    def _whitener(self, cells: Ints) -> Floats:
        factor = np.linalg.cholesky(_firm(self.covariance(cells)[:, cells]))
        return linalg.solve_triangular(factor, np.eye(len(cells)), lower=True, check_finite=False)

    def _jacobian_of(self, source: str, cells: Ints) -> Floats:
        views, sensors = np.divmod(cells, self.sensor_count)
        return self.jacobians[source][self.views.state[views], sensors]

    @property
    def _cell_count(self) -> int:
        return len(self.views.state) * self.sensor_count

    @cached_property
    def _rows(self) -> dict[int, Floats]:
        return {}


def make_outlook(
    states: Snapshots, solved: Solved, sensors: Sequence[Sensor], views: Views, sizes: Mapping[str, float]
) -> Outlook:
    """Of any number of `sensors`. `sizes` are those of errors that are known, by their names in EFFECTS."""
    many = _ManySensors(
        **{name: getattr(states, name) for name in Snapshots.__dataclass_fields__}, width=len(states.sensors)
    )
    state, values = solved.state, probed(solved.state, probes_of(states.network, sensors))
    many, rows = replace(many, sensors=tuple(sensors), measured=values), np.arange(len(states))
    blocks = Blocks(rows, rows, rows, states.in_baseline)
    cells = Cells(blocks, np.ones(values.shape, bool))
    linear = Linearisation(many, jax.device_get(states.model.parameters), Point(), Solved(values, state), blocks)
    model = ErrorModel(linear, cells, None, {})
    kernels = _kernels(model, views, sizes)
    jacobians = {name: model.weighted(EFFECTS[name]) for name in kernels if name != "storage"}
    jacobians |= {"outflow": model.outflow, "storage": _storage(many)}
    kernels = {name: kernel for name, kernel in kernels.items() if jacobians[name].any()}
    return Outlook({name: jacobians[name].reshape(*values.shape, -1) for name in (*kernels, "outflow")}, kernels, views)


def group_rows(snapshots: Snapshots, state: State) -> list[Ints]:
    """Equal groups of the solved rows, by how many pumps run and then by demand. Each one's middle is typical."""
    network, rows = snapshots.network, np.flatnonzero(state.converged)
    demand = state.demand[rows, : network.junction_count].sum(1)
    running = (state.status[rows][:, switched_links(network)] != 0).sum(1)
    return np.array_split(rows[np.lexsort((demand, running))], min(STATES, len(rows)))


def mean_weights(groups: Sequence[Ints], moments: int) -> Floats:
    """[group, moment]."""
    return np.array([np.bincount(group, minlength=moments) / len(group) for group in groups])


@dataclass(frozen=True, eq=False)
class _ManySensors(Snapshots):
    """Takes its Jacobians a few sensors at a time, so that any number share one compilation."""

    width: int = 1

    def jacobians(self, parameters: Parameters, fields: Sequence[str], start: State | None = None) -> dict[str, Floats]:
        count, found = len(self.sensors), {}
        for first in range(0, count, self.width):
            some = tuple(self.sensors[min(at, count - 1)] for at in range(first, first + self.width))
            for name, part in Snapshots.jacobians(replace(self, sensors=some), parameters, fields, start).items():
                if name not in found:
                    found[name] = np.empty((len(self), count, part.shape[2]))
                found[name][:, first : first + self.width] = np.nan_to_num(part[:, : count - first])
        return found


def _kernels(model: ErrorModel, views: Views, sizes: Mapping[str, float]) -> dict[str, Floats]:
    """The covariance between views of the effects. Those with one Jacobian are summed, under the first's name."""

    def variance(name: str) -> float:
        return max(sizes.get(name, EFFECTS[name].usual), LEAST_NOISE.get(name, 0.0)) ** 2

    weights, moments = views.weights, Moments(views.times, views.in_baseline)
    kernels, first = dict[str, Floats](), dict[Hashable, str]()
    effects = [effect for effect in EFFECTS.values() if effect.quantity and np.any(model.weights(effect))]
    in_time = {timing: correlation(timing, moments, weights) for timing in sorted({each.timing for each in effects})}
    for effect in effects:
        name = first.setdefault((effect.quantity, effect.together, effect.weights), effect.name)
        kernels[name] = kernels.get(name, 0.0) + variance(effect.name) * in_time[effect.timing]
    for name, like in WHITE.items():
        kernels[like] += variance(name) * weights @ weights.T / views.readings_each
    # A tank's inflow is known from its level at the two ends of each stretch of time.
    step = np.median(np.diff(views.times)) if len(views.times) > 1 else 1.0
    ends = np.diff(weights, prepend=0, append=0) / max(abs(step), 1.0)
    kernels["storage"] = variance("level_noise") * ends @ ends.T
    return {source: kernel for source, kernel in kernels.items() if kernel.any()}


def _storage(states: Snapshots) -> Floats:
    """[cell, tank]: a tank's area, where the sensor is its inflow."""
    areas = tank_areas(states.network, states.boundary.tank_level)
    return (areas[:, None] * own_tanks(states)).reshape(len(states) * len(states.sensors), -1)


def _firm(covariance: Floats) -> Floats:
    """Rounding must not make it singular."""
    return covariance * (1 + 1e-9 * np.eye(covariance.shape[-1]))
