"""What a solve is given, and the ways in which an error or a cause may change it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hydraulics.parameters import Parameters
from hydraulics.state import State
from inverse.forward.boundary import LEVEL_MARGIN
from inverse.forward.snapshots import Snapshots, Solved
from networks.demand import pattern_values
from networks.graph import is_pipe, pressure_valves
from networks.model import Bools, Floats, LinkKind, Network

MOST_PATTERNS = 8  # the others' errors are left to those of single junctions


class Inputs(NamedTuple):
    """A change has a value for each element, or [row, element]."""

    snapshots: Snapshots
    parameters: Parameters
    customers: tuple[int, ...] = ()  # the junctions of those that the model lacks

    def solve(self, start: State | None = None) -> Solved:
        return self.snapshots.solve(self.parameters, start)

    @property
    def settings(self) -> Floats:
        """[row, link]: each valve's, unless a control that the solver runs changes it."""
        given = self.snapshots.boundary.setting
        return np.where(np.isnan(given), np.asarray(self.parameters.setting), given)

    def demands(self) -> tuple[Floats, sparse.csr_array, Floats]:
        """What customers draw is factor [row, junction] × (patterns [row, pattern] @ base [junction, pattern]ᵀ)."""
        network, boundary, p = self.snapshots.network, self.snapshots.boundary, self.parameters
        demands, columns = network.demands, len(network.patterns) + 1
        places = demands.junction, demands.pattern % columns
        return (
            boundary.demand_factor * (np.asarray(p.demand_factor) * network.options.demand_multiplier),
            sparse.csr_array((demands.base, places), (network.junction_count, columns)),
            pattern_values(network, boundary.time, np.asarray(p.patterns)),
        )

    def zone_flows(self) -> tuple[Floats, Floats]:
        """[row, zone]: what customers draw, and the other outflows that do not depend on the solve."""
        (factor, base, patterns), members = self.demands(), self.snapshots.zones.members
        return factor * (base @ patterns.T).T @ members, self.snapshots.boundary.extra_demand @ members

    def with_resistance(self, log_factor: Floats) -> "Inputs":
        """By link. Every head-loss formula is in proportion to length."""
        network, p, factor = self.snapshots.network, self.parameters, np.exp(log_factor)
        of_pipes = np.where(is_pipe(network), factor, 1.0)
        return self.with_parameters(
            length=np.asarray(p.length) * of_pipes,
            minor_loss=np.asarray(p.minor_loss) * of_pipes,
            leak_area=np.asarray(p.leak_area) / of_pipes,
            leak_expansion=np.asarray(p.leak_expansion) / of_pipes,
            setting=np.asarray(p.setting) * np.where(throttles(network), factor, 1.0),
        )

    def with_pump_wear(self, share: Floats) -> "Inputs":
        wear = np.array(self.parameters.pump_wear)
        wear[self.snapshots.network.links.kind == LinkKind.PUMP] += share
        return self.with_parameters(pump_wear=wear)

    def with_held_heads(self, rise: Floats) -> "Inputs":
        """Metres, for each pressure valve and then each reservoir."""
        boundary, valves = self.snapshots.boundary, pressure_valves(self.snapshots.network)
        setting = boundary.setting
        if len(valves):
            given, setting = setting[:, valves], setting.copy()
            own = np.asarray(self.parameters.setting)[valves]
            setting[:, valves] = np.where(np.isnan(given), own, given) + rise[..., : len(valves)]
        of_reservoirs = rise[..., len(valves) :] / self.snapshots.reservoir_patterns
        return self._changed(setting=setting, reservoir_rise=boundary.reservoir_rise + of_reservoirs)

    def with_base_demands(self, log_factor: Floats) -> "Inputs":
        return self.with_parameters(demand_factor=np.asarray(self.parameters.demand_factor) * np.exp(log_factor))

    def with_zone_demands(self, log_factor: Floats) -> "Inputs":
        return self.with_demands(np.exp(log_factor)[..., self.snapshots.zones.of_junction])

    def with_pattern_demands(self, log_factor: Floats) -> "Inputs":
        """[row, pattern], for the main patterns. A zone whose meters give its demand keeps its total."""
        _, base, patterns = self.demands()
        moved = patterns.copy()
        moved[:, main_patterns(base, patterns)] *= np.exp(log_factor)
        before, after = (base @ patterns.T).T, (base @ moved.T).T
        changed = self.with_demands(np.divide(after, before, out=np.ones(before.shape), where=before != 0))
        old, new = self.zone_flows()[0], changed.zone_flows()[0]
        back = np.divide(old, new, out=np.ones(old.shape), where=self.snapshots.is_driven & (old > 0) & (new > 0))
        return changed.with_zone_demands(np.log(back))

    def with_demands(self, factor: Floats) -> "Inputs":
        return self._changed(demand_factor=self.snapshots.boundary.demand_factor * factor)

    def with_outflows(self, flow: Floats | float) -> "Inputs":
        """By junction."""
        return self._changed(extra_demand=self.snapshots.boundary.extra_demand + flow)

    def with_customers(self, flow: Floats) -> "Inputs":
        """[row, customer]."""
        return self.with_outflows(flow @ customer_outflows(self.snapshots, self.customers).T)

    def with_unlogged_levels(self, share: Floats) -> "Inputs":
        """Of each tank's range. A level stays off its limits, or on the one at which it rests."""
        tanks, level = self.snapshots.network.tanks, self.snapshots.boundary.tank_level
        low, high = tanks.min_level + LEVEL_MARGIN, tanks.max_level - LEVEL_MARGIN
        moved = np.clip(level + share * level_ranges(self.snapshots.network), low, high)
        return self._changed(tank_level=np.where(free_levels(self.snapshots), moved, level))

    def with_status(self, link: int, status: int, rows: Bools | slice = slice(None)) -> "Inputs":
        statuses = self.snapshots.boundary.status.copy()
        statuses[rows, link] = status
        return self._changed(status=statuses)

    def with_parameters(self, **fields: Floats) -> "Inputs":
        return self._replace(parameters=self.parameters.replace(**fields))

    def _changed(self, **columns: np.ndarray) -> "Inputs":
        return self._replace(snapshots=self.snapshots.changed(**columns))


def main_patterns(base: sparse.csr_array, patterns: Floats) -> list[int]:
    """Those that carry the most water."""
    volume = np.abs(base).sum(0) * np.abs(patterns).mean(0)
    return sorted(at for at in np.argsort(-volume)[:MOST_PATTERNS] if volume[at] > 0)


def customer_outflows(snapshots: Snapshots, junctions: tuple[int, ...]) -> Floats:
    """[junction, customer]. Where meters give a zone's demand, what one customer draws the others do not."""
    zones, own = snapshots.zones, np.array(junctions, np.int64)
    shares = snapshots.balancing[:, zones.of_junction[own]].toarray()
    return (np.arange(len(shares))[:, None] == own) - shares


def free_levels(snapshots: Snapshots) -> Bools:
    """[row, tank]: not logged, and not at a limit."""
    tanks, level = snapshots.network.tanks, snapshots.boundary.tank_level
    return ~snapshots.level_known & (level > tanks.min_level) & (level < tanks.max_level)


def level_ranges(network: Network) -> Floats:
    return np.maximum(network.tanks.max_level - network.tanks.min_level, 0.1)


def throttles(network: Network) -> Bools:
    """Valves whose setting is uncertain by a factor, as a pipe's resistance is."""
    return np.isin(network.links.kind, (LinkKind.TCV, LinkKind.FCV))
