"""The readings as the methods see them: a few steps of one day, less the errors that the baseline shows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inverse.forward.screening import dead_readings, stuck_readings
from inverse.forward.snapshots import Snapshots, Solved, model_of, take_snapshots
from inverse.forward.switches import infer_switches
from inverse.forward.zones import Zones, find_zones
from inverse.hypotheses.logger import logger_fault
from inverse.methods.settings import CommonSettings
from networks.errors import ComputationError, InputError
from networks.gaps import column_medians
from networks.model import Bools, Floats, Ints, Network
from networks.readings.table import Readings
from networks.units import DAY


@dataclass(frozen=True)
class ScaleSettings:
    """What stands in where the readings give no scale."""

    flow_accuracy: float = 2.5e-5  # m³/s, at best: twice this is the ±0.05 L/s of Nasirian et al.
    unmetered_loss: float = 50 / 400  # of the demand: their largest leak in Anytown
    least_loss: float = 1e-3  # m³/s, so that a network with next to no demand still has a grid of sizes
    least_pressure: float = 1.0  # m, at which a leak's flow is turned into an emitter, so that this stays finite
    most_rows: int = 672  # a week of quarter hours: more change no median


SCALES = ScaleSettings()


@dataclass(frozen=True, eq=False)
class PooledDay:
    readings: Readings
    rows: Snapshots  # the readings themselves
    bias: Floats  # [row, sensor] reading less model, as the baseline foretells it
    scatter: Floats | None  # [baseline row, sensor] what is left of the baseline's residuals
    steps: Snapshots  # one row for each step; `measured` is pooled, and has the bias taken off
    leak_free: Solved  # at the steps
    accuracy: Floats  # [step, sensor], a standard deviation
    notes: tuple[str, ...] = ()  # warnings

    @property
    def network(self) -> Network:
        return self.steps.network

    @property
    def measured(self) -> Floats:
        return self.steps.measured

    @property
    def residuals(self) -> Floats:
        return self.measured - self.leak_free.values

    @property
    def is_pressure(self) -> Bools:
        return self.steps.kinds != "flow"

    @property
    def hours(self) -> Ints:
        return ((self.steps.times + self.network.times.start_clock) % DAY // 3600).astype(np.int64)

    @property
    def demands(self) -> Floats:
        """[step, junction], with no leak."""
        return np.maximum(self.leak_free.state.demand[:, : self.network.junction_count], 0.0)

    @property
    def mean_demand(self) -> float:
        return float(self.demands.sum(axis=1).mean())

    @property
    def flow_per_emitter(self) -> Floats:
        """By junction, over the steps, with no leak."""
        pressure = self.leak_free.state.pressure[:, : self.network.junction_count]
        return (np.maximum(pressure, SCALES.least_pressure) ** self.network.options.emitter_exponent).mean(axis=0)

    @cached_property
    def sensitivity(self) -> Floats:
        """[step, sensor, junction] to a demand, with no leak."""
        jacobians = self.steps.jacobians(self.steps.model.parameters, ("emitter", "extra_demand"), self.leak_free.state)
        return np.nan_to_num(jacobians["extra_demand"])

    @cached_property
    def _zones(self) -> Zones:
        return find_zones(self.network, self.steps.sensors)

    @cached_property
    def metered_zone(self) -> Bools:
        """By junction: all its water passes a flow meter. None does, unless such junctions hold most of the demand."""
        inside = self._zones.is_metered[self._zones.of_junction]
        return inside & (self.demands[:, inside].sum() >= self.demands.sum() / 2)

    @cached_property
    def unaccounted(self) -> Floats:
        """By step, the metered inflow less the model's; NaN where it is not known."""
        inward = self._zones.signs[self._zones.is_metered].sum(0) * self.metered_zone.any()
        if not inward.any():
            return np.full(len(self.steps), np.nan)
        return self.residuals[:, inward != 0] @ inward[inward != 0]

    @property
    def loss(self) -> float | None:
        """The mean inflow that is unaccounted for, if the meters show any."""
        known = self.unaccounted[np.isfinite(self.unaccounted)]
        return float(known.mean()) if len(known) and known.mean() > SCALES.flow_accuracy else None

    @property
    def leak_scale(self) -> float:
        """The flow from which bounds and grids are scaled."""
        return self.loss or max(SCALES.unmetered_loss * self.mean_demand, SCALES.least_loss)

    def spread_loss(self, junctions: Ints) -> Floats:
        """By junction, equal emitters at these that draw the loss."""
        emitter = np.zeros(self.network.junction_count)
        emitter[junctions] = (self.loss or 0.0) / self.flow_per_emitter[junctions].sum()
        return emitter

    def only(self, chosen: Ints | Bools) -> "PooledDay":
        """With some of the steps."""
        steps, leak_free = self.steps.rows(chosen), self.leak_free.rows(chosen)
        return replace(self, steps=steps, leak_free=leak_free, accuracy=self.accuracy[chosen])

    def changed(self, **columns: np.ndarray) -> "PooledDay":
        """With other boundary conditions at the steps."""
        steps = self.steps.changed(**columns)
        return replace(self, steps=steps, leak_free=steps.solve(steps.model.parameters))

    def is_explained(self, values: Floats) -> bool:
        """Whether modelled values [step, sensor] bring every sensor within its accuracy, as a root mean square."""
        squared = np.where(np.isfinite(self.measured), ((values - self.measured) / self.accuracy) ** 2, 0.0)
        return bool(np.all(squared.sum(axis=0) <= np.isfinite(self.measured).sum(axis=0)))

    def require_loggers(self, count: int, method: str) -> None:
        if self.is_pressure.sum() < count:
            raise InputError(
                f"The method {method} needs readings of pressure or head at {count} or more junctions, "
                f"and these have {self.is_pressure.sum()}. Add a logger, or use the method bayes."
            )


def open_hydrants(rows: Snapshots) -> Bools:
    """[row, junction]: a logged outflow, beside the customers', that is shut most of the time and is running."""
    drawn = np.abs(rows.boundary.extra_demand)
    is_hydrant = (rows.boundary.demand_factor != 0) & ((drawn == 0).mean(axis=0) > 0.5)
    return is_hydrant & (drawn > 0.5 * drawn.max(axis=0))


def pool_day(network: Network, readings: Readings, baseline: Readings | None, settings: CommonSettings) -> PooledDay:
    if not network.nodes.emitter.any() and network.options.emitter_exponent != 0.5:
        network = replace(network, options=replace(network.options, emitter_exponent=0.5))
    snapshots = take_snapshots(model_of(network), readings, baseline, most_rows=SCALES.most_rows)
    snapshots, notes = _screened(snapshots)
    snapshots = infer_switches(snapshots, snapshots.model.parameters)
    solved, before = snapshots.solve(snapshots.model.parameters), snapshots.in_baseline
    is_dry = snapshots.voids(solved.state) & ~snapshots.reads_flow
    residuals = np.where(is_dry, np.nan, snapshots.measured - solved.values)
    usable = ~before & np.isfinite(residuals).any(axis=1)
    if not usable.any():
        raise ComputationError("The model could not be solved at any time of the readings. Try `leakgrad simulate`.")
    bias = foretold_bias(solved.values, residuals, before)
    rows, leak_free = snapshots.rows(usable), solved.rows(usable)
    chosen, pooled = _pooled(rows, (residuals - bias)[usable], settings.steps)
    steps = replace(rows.rows(chosen), measured=leak_free.values[chosen] + pooled)
    scatter = (residuals - bias)[before] if before.any() else None
    if failed := np.count_nonzero(~solved.state.converged):
        notes += (f"The model did not converge at {failed} times of the readings, which were left out.",)
    return PooledDay(
        readings, rows, bias[usable], scatter, steps, leak_free.rows(chosen), _accuracy(steps, settings), notes
    )


def _screened(snapshots: Snapshots) -> tuple[Snapshots, tuple[str, ...]]:
    """Without dead and stuck readings, nor the sensors that then have none; and a warning for each such logger."""
    solved = snapshots.solve(snapshots.model.parameters)
    dead = dead_readings(snapshots, solved)
    stuck = stuck_readings(snapshots, solved) & ~dead & ~snapshots.reads_flow  # a still meter may be a pump at rest
    notes = tuple(
        logger_fault(snapshots.sensors[at], kind).text
        for kind, unread in (("dead", dead), ("stuck", stuck))
        for at in np.flatnonzero(unread.any(0))
    )
    measured = snapshots.without(dead | stuck).measured
    if not (read := np.isfinite(measured[~snapshots.in_baseline]).any(axis=0)).any():
        raise ComputationError("No reading is left to compare: each logger is dead or stuck.")
    sensors = tuple(snapshots.sensors[at] for at in np.flatnonzero(read))
    return replace(snapshots, sensors=sensors, measured=measured[:, read]), notes


def foretold_bias(modelled: Floats, residuals: Floats, in_baseline: Bools) -> Floats:
    """For each sensor, a straight line through the baseline's residuals against the modelled values.

    An offset is constant, and a wrong roughness or demand errs in step with the head loss. The line is level
    beyond the values that the baseline saw.
    """
    bias = np.zeros(residuals.shape)
    for sensor, (x, y) in enumerate(zip(modelled.T, residuals.T, strict=True)):
        seen = in_baseline & np.isfinite(y)
        if seen.any():
            centred = np.clip(x, x[seen].min(), x[seen].max()) - x[seen].mean()
            varies = np.ptp(x[seen]) > 1e-4 * np.abs(x[seen]).max() and seen.sum() > 3
            slope = centred[seen] @ y[seen] / (centred[seen] @ centred[seen]) if varies else 0.0
            bias[:, sensor] = y[seen].mean() + slope * centred
    return bias


def _pooled(rows: Snapshots, residuals: Floats, steps: int) -> tuple[Ints, Floats]:
    """The middle row of each step, and the median of the step's residuals. A hydrant or step test is kept apart."""
    time_of_day = (rows.times + rows.network.times.start_clock) % DAY
    hydrants, tested = open_hydrants(rows), np.where(rows.status_known, rows.boundary.status, -1)
    labels: dict[tuple, list[int]] = {}
    for at in np.argsort(time_of_day, kind="stable"):
        labels.setdefault((time_of_day[at] * steps // DAY, hydrants[at].tobytes(), tested[at].tobytes()), []).append(at)
    groups = list(labels.values())
    medians = [column_medians(residuals[group]) for group in groups]
    return np.array([group[len(group) // 2] for group in groups]), np.array(medians)


def _accuracy(steps: Snapshots, settings: CommonSettings) -> Floats:
    of_flows = np.maximum(settings.flow_accuracy * np.abs(np.nan_to_num(steps.measured)), SCALES.flow_accuracy)
    stated = np.array([sensor.accuracy or np.nan for sensor in steps.sensors])
    return np.where(np.isnan(stated), np.where(steps.kinds == "flow", of_flows, settings.accuracy_m), stated)
