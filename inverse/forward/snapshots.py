"""Readings as a batch of independent snapshots, with what the model says each sensor shows, and its Jacobians.

Measured tank levels and link states are boundary conditions, so no error builds up from one row to the next.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import compress
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from hydraulics.batches import in_chunks
from hydraulics.model import Model
from hydraulics.parameters import Parameters
from hydraulics.state import State
from inverse.forward.boundary import Boundary, near_limits, read_conditions
from inverse.forward.compiled import (
    WarmStart,
    differentiate_rows,
    has_leakage,
    on_device,
    probed,
    probes_of,
    solve_rows,
)
from inverse.forward.room import Room, room_for
from inverse.forward.sensors import LEAST_FLOW, LONGEST_BRIDGE, is_compared
from inverse.forward.zones import Zones, find_zones, one_zone
from networks.demand import mean_demands, pattern_values
from networks.errors import InputError
from networks.graph import valves_of
from networks.model import Bools, Floats, Ints, LinkKind, Network, NodeKind
from networks.readings.clock import share_clock
from networks.readings.table import Readings, Sensor
from networks.tanks import tank_volume
from networks.units import DAY

SELF_ACTING = LinkKind.PRV, LinkKind.PSV, LinkKind.CV_PIPE


@dataclass(frozen=True)
class BatchSettings:
    """The rows in one compiled call are fixed, so that readings of any length share one compilation."""

    solved: int = 16  # rows, one chunk of the solver's lanes
    solved_if_small: int = 64  # rows, since a call costs as much as a few dozen solves of a small network
    small: int = 300  # links
    derivatives: int = 30_000  # rows × sensors × links, which stay within the cache
    most_differentiated: int = 8  # rows
    cold: int = 16  # rows that are solved cold, and that the others start from


BATCH = BatchSettings()


class Solved(NamedTuple):
    values: Floats  # [row, sensor]; NaN where a solve failed
    state: State  # in numpy, with a leading axis over rows

    def rows(self, chosen: Ints | Bools | slice) -> "Solved":
        return jax.tree.map(lambda column: column[chosen], self)


@dataclass(frozen=True, eq=False)
class Snapshots:
    """One row for each moment, the baseline's first."""

    model: Model
    sensors: tuple[Sensor, ...]  # those that the model must match. One of kind "demand" is a tank's net inflow.
    measured: Floats  # [row, sensor]; NaN in a gap
    boundary: Boundary
    in_baseline: Bools
    source_row: Ints  # in the readings or the baseline
    level_known: Bools  # [row, tank]
    status_known: Bools  # [row, link]
    setting_known: Bools  # [row, link]
    assumptions: tuple[str, ...] = ()
    week_start: float = 0.0  # the model's time at a Monday's first midnight
    by_zone: bool = False  # whether each metered zone's demand has errors of its own
    logged_valves: tuple[int, ...] = ()  # whose loggers, and not the model, give their settings
    work: Counter[str] = field(default_factory=Counter)  # in rows, shared with all that are made from these

    def __len__(self) -> int:
        return len(self.measured)

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def times(self) -> Floats:
        return self.boundary.time

    @property
    def clock(self) -> Floats:
        """By row: seconds since a Monday's first midnight."""
        return self.times - self.week_start

    @cached_property
    def kinds(self) -> np.ndarray:
        return np.array([sensor.kind for sensor in self.sensors])

    @cached_property
    def reads_flow(self) -> Bools:
        """By sensor. A tank's inflow counts."""
        return np.isin(self.kinds, ("flow", "demand"))

    @cached_property
    def usual_flows(self) -> Floats:
        """By sensor: the root mean square of its readings."""
        return np.sqrt(np.nanmean(np.vstack([self.measured, np.zeros(len(self.sensors))]) ** 2, axis=0))

    @property
    def zones(self) -> Zones:
        return _zones(self.network, self.sensors, self.by_zone)

    @cached_property
    def drawn(self) -> Floats:
        """[row, zone], by its meters. A tank's rise between two readings is too rough, so a zone with one has NaN."""
        return self.zones.drawn(np.where(self.kinds == "flow", self.measured, np.nan))

    @cached_property
    def is_driven(self) -> Bools:
        """By zone: its meters give its demand, at most readings. They do not if one is reversed."""
        usual = np.abs(mean_demands(self.network)) @ self.zones.members[self.network.demands.junction]
        return (np.mean(self.drawn > usual / 100, axis=0) > 0.4) & (usual > 0)

    @property
    def balancing(self) -> sparse.csc_array:
        """[junction, zone]: each one's share of its zone's demand, where meters drive that."""
        demands, members = self.network.demands, self.zones.members
        own = np.bincount(demands.junction, mean_demands(self.network).clip(min=0), members.shape[0])
        return sparse.csc_array(members * own[:, None] * (self.is_driven / np.maximum(own @ members, 1e-30)))

    @property
    def reservoir_patterns(self) -> Floats:
        """[row, reservoir]: what each one's head is multiplied by, or one in place of zero."""
        nodes = self.network.nodes
        patterns = nodes.head_pattern[nodes.kind == NodeKind.RESERVOIR]
        if (patterns < 0).all():
            return np.ones((len(self), len(patterns)))
        factors = pattern_values(self.network, self.times)[:, patterns]
        return np.where(factors == 0, 1.0, factors)

    @cached_property
    def probes(self) -> Ints:
        return probes_of(self.network, self.sensors)

    def rows(self, chosen: Ints | Bools | slice) -> "Snapshots":
        """Some rows, in any order, and repeated if need be."""
        names = "measured", "in_baseline", "source_row", "level_known", "status_known", "setting_known"
        return replace(self, boundary=self.boundary.rows(chosen), **{n: getattr(self, n)[chosen] for n in names})

    def changed(self, **columns: np.ndarray) -> "Snapshots":
        """With other boundary conditions, by their names in `Boundary`."""
        return replace(self, boundary=self.boundary._replace(**columns))

    def assuming(self, *notes: str) -> "Snapshots":
        return replace(self, assumptions=(*self.assumptions, *notes))

    def without(self, readings: Bools) -> "Snapshots":
        """With gaps at [row, sensor]."""
        return replace(self, measured=np.where(readings, np.nan, self.measured)) if readings.any() else self

    def shown_by(self, state: State) -> Solved:
        """What the sensors show in states that have a leading axis over rows."""
        return Solved(np.where(state.converged[:, None], probed(state, self.probes), np.nan), state)

    def solve(self, parameters: Parameters, start: State | None = None) -> Solved:
        """Every row, in numpy. `start` is an earlier answer's `state`."""
        if start is None and len(self) > 2 * self._solved_at_once:  # a cold solve costs four warm ones
            seeds = self.rows(np.linspace(0, len(self) - 1, BATCH.cold).astype(int)).solve(parameters)
            start = seeds.rows(np.arange(len(self)) * BATCH.cold // len(self)).state
        self.work["solves"] += len(self)
        room = room_for(self.model, self.probes)
        return self.shown_by(State(**room.narrowed(self._solve_in(room, parameters, start)[0])))

    def jacobians(self, parameters: Parameters, fields: Sequence[str], start: State | None = None) -> dict[str, Floats]:
        """For each named field of the parameters, the sensors' exact Jacobian [row, sensor, element].

        "valve_setting" is the setting in force, for the valves alone.
        """
        leaks = has_leakage(parameters) or any(name.startswith("leak_") for name in fields)
        room = room_for(self.model, self.probes)
        shared = room.model, room.probes, valves_of(self.network), on_device(room.parameters(parameters))
        self.work["jacobians"] += len(self)
        call = partial(differentiate_rows, *shared, leaks=leaks, fields=tuple(fields))
        size = int(np.clip(BATCH.derivatives // (len(room.probes) * room.links), 1, BATCH.most_differentiated))
        state, switches = self._solve_in(room, parameters, start)
        answers = WarmStart._make(state[name] for name in WarmStart._fields)
        found = in_chunks(call, size, (room.widened(self.boundary), answers, switches))
        return room.narrowed({name: each[:, : len(self.sensors)] for name, each in found.items()})

    def voids(self, state: State) -> Bools:
        """[row, sensor]: a meter on a closed link and a logger in a section that is shut off tell nothing.

        A flow through a valve that shuts by itself does tell: it is the model that has shut it wrongly.
        """
        kinds = self.network.links.kind
        is_self_acting = [s.kind == "flow" and kinds[s.index] in SELF_ACTING for s in self.sensors]
        void = [state.status[:, s.index] == 0 if s.kind == "flow" else state.cut_off[:, s.index] for s in self.sensors]
        return np.column_stack(void) & ~(is_self_acting & (np.abs(self.measured) > LEAST_FLOW))

    def as_columns_of(self, readings: Readings, values: Floats) -> Floats:
        """Lay values [row, sensor] out like `readings.values`, with NaN for what is not modelled."""
        table = np.full(readings.values.shape, np.nan)
        position = {sensor.name: at for at, sensor in enumerate(self.sensors)}
        own = ~self.in_baseline
        for column, sensor in enumerate(readings.sensors):
            if is_compared(sensor, self.network) and sensor.name in position:
                table[self.source_row[own], column] = values[own, position[sensor.name]]
        return table

    @property
    def _solved_at_once(self) -> int:
        return BATCH.solved_if_small if len(self.network.link_ids) < BATCH.small else BATCH.solved

    def _solve_in(self, room: Room, parameters: Parameters, start: State | None) -> tuple[dict[str, Any], Any]:
        """One program solves for any sensors, and for the Jacobians too, so that Newton's method is compiled once."""
        call = partial(solve_rows, room.model, on_device(room.parameters(parameters)), leaks=has_leakage(parameters))
        return in_chunks(call, self._solved_at_once, (room.widened(self.boundary), room.widened(self._start(start))))

    def _start(self, state: State | None) -> WarmStart:
        """A cold start has the form of an earlier answer, so that both share one compilation."""
        given = state or self.model.cold_start
        columns = (np.asarray(getattr(given, name)) for name in WarmStart._fields)
        return WarmStart(*(c if state else np.broadcast_to(c, (len(self), *c.shape)) for c in columns))


def take_snapshots(
    model: Model,
    readings: Readings,
    baseline: Readings | None = None,
    *,
    most_rows: int | None = None,
    tank_flows: bool = False,
) -> Snapshots:
    """Make the snapshots of some readings, after those of their baseline.

    Each of the two is thinned evenly to `most_rows`. With `tank_flows`, a logged tank's rise until the next row
    is one more sensor, which the tank's modelled inflow must match.
    """
    network = model.network
    parts = [readings] if baseline is None else list(share_clock(readings, baseline))[::-1]
    by_name = {s.name: s for part in parts[::-1] for s in part.sensors if is_compared(s, network)}
    sensors = tuple(by_name.values())
    pieces = [_take(model, part, sensors, most_rows, tank_flows) for part in parts]
    for piece, name in zip(pieces[::-1], ("readings", "baseline"), strict=False):
        if not np.isfinite(piece.measured).any():
            raise InputError(f"Nothing in the {name} can be set against the model. Add a pressure, a head or a flow.")
    measured = np.concatenate([piece.measured for piece in pieces])
    used = np.isfinite(measured).any(0)
    known = "source_row", "level_known", "status_known", "setting_known"
    return replace(
        pieces[0],
        sensors=tuple(compress(pieces[0].sensors, used)),
        measured=measured[:, used],
        boundary=jax.tree.map(lambda *columns: np.concatenate(columns), *(piece.boundary for piece in pieces)),
        in_baseline=np.arange(len(measured)) < len(measured) - len(pieces[-1]),
        assumptions=tuple(dict.fromkeys(note for piece in pieces for note in piece.assumptions)),
        week_start=week_start(network, parts[0]),
        **{name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in known},  # type: ignore[arg-type]
    )


def week_start(network: Network, readings: Readings) -> float:
    if (start := readings.start) is None:
        return -float(network.times.start_clock)
    return -float(start.weekday() * DAY + start.hour * 3600 + start.minute * 60)


@lru_cache(maxsize=2)
def _zones(network: Network, sensors: tuple[Sensor, ...], by_zone: bool) -> Zones:
    return (find_zones if by_zone else one_zone)(network, sensors)


@lru_cache(maxsize=2)
def model_of(network: Network) -> Model:
    """One model for each network, so that repeated calls share its compiled code."""
    return Model(network)


def _take(model: Model, part: Readings, sensors: tuple[Sensor, ...], most: int | None, tank_flows: bool) -> Snapshots:
    network = model.network
    column_of = {name: at for at, name in enumerate(part.names)}
    padded = np.column_stack([part.values, np.full(len(part.times), np.nan)])
    measured = padded[:, [column_of.get(sensor.name, -1) for sensor in sensors]]
    rows = np.flatnonzero(np.isfinite(measured).any(1)) if sensors else np.arange(len(part.times))
    rows = _thinned(rows, np.isfinite(measured[rows]), most or len(rows))
    if not len(rows):
        rows = np.arange(len(part.times))[: most or None]
    found = read_conditions(model, part, rows)
    measured = measured[rows]
    if tank_flows:
        sensors += tuple(Sensor("demand", network.node_ids[node], int(node)) for node in network.tanks.node)
        measured = np.column_stack([measured, _tank_inflows(network, found.boundary, found.level_known)])
    known, in_baseline = (found.level_known, found.status_known, found.setting_known), np.zeros(len(rows), bool)
    return Snapshots(model, sensors, measured, found.boundary, in_baseline, rows, *known, found.assumptions)


def _thinned(rows: Ints, seen: Bools, most: int) -> Ints:
    """Rows with the same gaps are thinned together, so that a sensor that logs at its own times is not lost."""
    if len(rows) <= most:
        return rows
    _, group = np.unique(seen, axis=0, return_inverse=True)
    order = np.argsort(group.ravel(), kind="stable")
    return np.sort(rows[order[evenly(len(rows), most)]])


def evenly(rows: int, most: int) -> Ints:
    """So many of them at most, the first and the last among them."""
    return np.unique(np.linspace(0, rows - 1, most).round().astype(np.int64))


def _tank_inflows(network: Network, boundary: Boundary, known: Bools) -> Floats:
    """[row, tank], from each row to the next. Near its limits a tank may shut and open in between."""
    is_near = near_limits(network, boundary.tank_level)
    inflow, step = np.full(known.shape, np.nan), np.diff(boundary.time)
    for tank, level in enumerate(boundary.tank_level.T):
        is_sure = known[:, tank] & ~is_near[:, tank]
        usable = is_sure[:-1] & is_sure[1:] & (step <= LONGEST_BRIDGE) & (step > 0)
        inflow[:-1][usable, tank] = np.diff(tank_volume(network, tank, level))[usable] / step[usable]
    return inflow
