"""The fitted demand: each zone's level and shape of day, and each group's and junction's share of it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from inverse.effects import EFFECTS
from inverse.effects.customers import CUSTOMER
from inverse.effects.demand import BASE, DEMAND
from inverse.forward.inputs import customer_outflows
from inverse.tasks.calibrate.estimates import TRUST, Change, Estimate, Fitted, Spread, estimates_of, rounded
from inverse.tasks.calibrate.groups import Members
from inverse.tasks.calibrate.rhythm import Rhythm, learn_rhythm
from inverse.tasks.calibrate.unknowns import DEMAND_SD, spread_of
from networks.demand import mean_demands, other_patterns, pattern_table
from networks.model import Bools, Floats, Ints, Network, Pattern
from networks.text import clock
from networks.units import DAY, HOUR, WEEK

PRIORS = {
    "daily": (0.1, 1.2),
    "weekly": (0.05, 1.2),
    "day": (EFFECTS["day"].usual, 0.3),
    "hour": (EFFECTS["hour"].usual, 0.5),
    "white": (0.01, 1.5),
}  # in the logarithm of a zone's demand over the model's


@dataclass(frozen=True)
class ShapeSettings:
    """How a zone's shape of day is learnt and shown."""

    least_share: float = 0.02  # of a zone's mean demand: below this, the logarithm says nothing
    longest: float = 4 * WEEK  # s, of a pattern that is written: a longer one cannot be read or edited
    steadier: float = 10.0  # the log odds by which one day's patterns must beat the model's own days
    most_shown: int = 8  # zones, whose hours fit on the page


SHAPES = ShapeSettings()


@dataclass(frozen=True, eq=False)
class ZoneDemand:
    """What one metered zone, or all the rest, should draw: its patterns times exp(rhythm)."""

    rows: Ints  # of the network's demands
    patterns: dict[int, Floats]  # those that its shape starts from, by the model's index; -1 for none
    rhythm: Rhythm
    level: float  # the logarithm of its mean demand over the model's
    level_sd: float


def demand_changes(fitted: Fitted, given: Network, groups: Members, each_junction: bool) -> Iterator[Change]:
    """`given` is the user's model, whose demands the fit may have started afresh."""
    if not groups or not {"base-demand", "patterns"} & set(fitted.parts):
        return
    local = _local_factors(fitted, each_junction)
    zones = dict(_zones(fitted, given, local))
    if "base-demand" in fitted.parts:
        yield _levels(fitted, given, groups, zones, local)
    if "patterns" in fitted.parts and (shaped := [zone for zone in zones.values() if _is_reshaped(given, zone)]):
        week_start = fitted.linear.snapshots.week_start
        largest = sorted(shaped, key=lambda zone: -mean_demands(given)[zone.rows].sum())[: SHAPES.most_shown]
        hours = [each for zone in largest for each in _hours(given, zone, _name(given, zone, groups), week_start)]
        yield Change("demand patterns", lambda model: _reshaped(model, shaped, week_start), hours)


def _local_factors(fitted: Fitted, each_junction: bool) -> Floats:
    """By junction: its group's factor, and its own if the readings need that."""
    count = fitted.network.junction_count
    log_factor = np.zeros(count)
    if unknowns := fitted.unknowns.get("group_demand"):
        log_factor += spread_of(unknowns.members, count) @ fitted.error(unknowns.name, len(unknowns.sd))
    if each_junction and "base-demand" in fitted.parts and fitted.needs("base_demand"):
        log_factor += fitted.error(BASE.name, count)
    return np.exp(log_factor)


def _is_free(fitted: Fitted) -> Bools:
    """By row of the demands: it is no source, and no customer's meter replaces it."""
    demands, factor = fitted.network.demands, fitted.linear.snapshots.boundary.demand_factor
    return (demands.base > 0) & ((factor != 0).mean(0) > 0.5)[demands.junction]


def _zones(fitted: Fitted, given: Network, local: Floats) -> Iterator[tuple[int, ZoneDemand]]:
    linear, demands = fitted.linear, given.demands
    snapshots, is_free = linear.snapshots, _is_free(fitted)
    of_demand, is_solved = snapshots.zones.of_junction[demands.junction], linear.solved.state.converged
    table = np.asarray(linear.parameters.patterns)
    starts = {at: table[at, : len(each.values)] for at, each in enumerate(fitted.network.patterns)} | {-1: np.ones(1)}
    factor, _, values = linear.inputs.demands()
    drawn = factor[:, demands.junction] * values[:, demands.pattern] * fitted.network.demands.base * is_free
    flows = linear.point.errors.get(CUSTOMER.name, np.zeros((len(snapshots), 0)))
    more = flows @ customer_outflows(snapshots, linear.point.customers).T @ snapshots.zones.members
    # A junction that a step test shuts off draws nothing, which says nothing of its zone's habits.
    base = (factor != 0)[:, demands.junction] * demands.base * local[demands.junction] * given.options.demand_multiplier
    measuring = _measuring(fitted, _shares(given, snapshots.zones.members))
    for zone in np.unique(of_demand[is_free]).tolist():
        rows = np.flatnonzero(is_free & (of_demand == zone))
        target, found = drawn[:, rows].sum(1) + more[:, zone], list[Any]()
        used = np.unique(demands.pattern[rows]).tolist()
        by_pattern = base[:, rows] @ (demands.pattern[rows, None] == used)
        for patterns in _starting_patterns(given, {at: starts[at] for at in used}):
            modelled = (by_pattern * _values(given, [*patterns.values()], snapshots.times)).sum(1)
            least = SHAPES.least_share * max(target.mean(), 0)
            if (known := is_solved & (target > least) & (modelled > 0)).any():
                ratio = np.log(target[known] / modelled[known])
                rhythm = learn_rhythm(snapshots.clock[known], ratio, PRIORS, has_dates=fitted.has_dates)
                found.append((rhythm.log_evidence - SHAPES.steadier * len(found), patterns, rhythm))
        if found:
            _, patterns, rhythm = max(found, key=lambda each: each[0])
            own = ZoneDemand(rows, patterns, rhythm, 0.0, math.hypot(rhythm.level_sd, measuring[zone]))
            week = np.arange(0, WEEK, HOUR / 4)
            weights = demands.base[rows] * local[demands.junction[rows]] * given.options.demand_multiplier
            usual = _values(given, [*patterns.values()], week) @ (weights @ (demands.pattern[rows, None] == used))
            mean = np.mean(usual * np.exp(rhythm.at(week - snapshots.week_start)))
            yield zone, replace(own, level=float(np.log(mean / max(mean_demands(given)[rows].sum(), 1e-30))))


def _starting_patterns(network: Network, patterns: dict[int, Floats]) -> Iterator[dict[int, Floats]]:
    """The model's own; and their mean day, since its other days may be another week's chance."""
    steps, rest = divmod(DAY, network.times.pattern_step)
    longest = max(math.lcm(len(values), 7 * max(steps, 1)) for values in patterns.values())
    if rest or longest * network.times.pattern_step <= SHAPES.longest:
        yield patterns
    if not rest and any(steps % len(values) for values in patterns.values()):
        days = {at: np.resize(values, math.lcm(len(values), steps)) for at, values in patterns.items()}
        yield {at: values.reshape(-1, steps).mean(0) for at, values in days.items()}


def _values(network: Network, patterns: Sequence[Floats], times: Floats) -> Floats:
    """[time, pattern]."""
    period = ((times + network.times.pattern_start) // network.times.pattern_step).astype(np.int64)
    return np.column_stack([values[period % len(values)] for values in patterns])


def _levels(fitted: Fitted, given: Network, groups: Members, zones: dict[int, ZoneDemand], local: Floats) -> Change:
    """A zone keeps its total unless the readings differ from it by more than one day does from the next."""
    demands, usual, count = given.demands, mean_demands(given), given.junction_count
    found, written = np.ones((2, len(usual)))
    for zone in zones.values():
        own = local[demands.junction[zone.rows]]
        shared = own * usual[zone.rows].sum() / max(usual[zone.rows] @ own, 1e-30)
        found[zone.rows] = shared * np.exp(zone.level)
        written[zone.rows] = found[zone.rows] if abs(zone.level) > TRUST.significant * zone.level_sd else shared
    shares, used = _shares(given, spread_of(groups, count)), usual.clip(min=0)

    def of_groups(factors: Floats) -> Floats:
        drawn, before = (np.bincount(demands.junction, each, count) for each in (used * factors, used))
        return np.log(np.maximum(drawn / before.clip(1e-30) @ shares, 1e-30)) * (shares.sum(0) > 0)

    x, kept = of_groups(found), of_groups(written)
    in_zones = (fitted.linear.snapshots.zones.members.T @ shares).toarray()
    wandering = sum((in_zones[at] * zone.rhythm.level_sd for at, zone in zones.items()), np.zeros(len(x)))
    spread = Spread(np.hypot(_measuring(fitted, shares), wandering), np.full(len(x), DEMAND_SD))
    members = [tuple(given.junction_ids[at] for at in each) for each in groups.values()]
    estimates = estimates_of("demand", groups, "factor", x, spread, np.exp, written=kept, members=members)

    def apply(model: Network) -> Network:
        base = rounded(model.demands.base, model.demands.base * written, model.units.flow)
        return replace(model, demands=replace(model.demands, base=base))

    return Change("demand", apply, list(estimates))


def _shares(network: Network, members: sparse.csr_array) -> sparse.csr_array:
    """[junction, set]: each member's share of its set's demand."""
    weights = np.bincount(network.demands.junction, mean_demands(network).clip(min=0), network.junction_count)
    shares = members * weights[:, None]
    return sparse.csr_array(shares / np.maximum(shares.sum(0), 1e-30))


def _measuring(fitted: Fitted, shares: sparse.csr_array) -> Floats:
    """By set: the standard deviation of its demand, in which errors of zones, groups and junctions partly cancel."""
    snapshots = fitted.linear.snapshots
    in_zones = (snapshots.zones.members.T @ shares).toarray()
    balanced = shares.toarray() - snapshots.balancing @ in_zones
    sums = {DEMAND.name: in_zones, BASE.name: balanced}
    if unknowns := fitted.unknowns.get("group_demand"):
        sums[unknowns.name] = spread_of(unknowns.members, len(balanced)).T @ balanced
    return fitted.spread(sums).posterior


def _is_reshaped(given: Network, zone: ZoneDemand) -> bool:
    is_own = all(at < 0 or np.array_equal(given.patterns[at].values, own) for at, own in zone.patterns.items())
    return DAY % given.times.pattern_step == 0 and (zone.rhythm.has_shape or not is_own)


def _shaped(network: Network, zone: ZoneDemand, week_start: float) -> dict[int, Floats]:
    """The zone's new patterns. Together they draw as much as the model's did."""
    step, demands = network.times.pattern_step, network.demands
    periods = (WEEK if zone.rhythm.has_weekend else DAY) // step
    factor = np.exp(zone.rhythm.over(np.arange(periods) * step - network.times.pattern_start - week_start, step))
    lengths = {at: math.lcm(len(values), periods) for at, values in zone.patterns.items()}
    new = {at: np.resize(zone.patterns[at], count) * np.resize(factor, count) for at, count in lengths.items()}
    drawn = sum(demands.base[zone.rows] @ (demands.pattern[zone.rows] == at) * own.mean() for at, own in new.items())
    scale = mean_demands(network)[zone.rows].sum() / network.options.demand_multiplier / max(drawn, 1e-30)
    return {at: scale * values for at, values in new.items()}


def _reshaped(network: Network, zones: Sequence[ZoneDemand], week_start: float) -> Network:
    """A pattern that anything outside the zone uses too is copied."""
    patterns, of_demand = list(network.patterns), network.demands.pattern.copy()
    others, taken = other_patterns(network), pattern_ids(network)
    for zone in zones:
        is_drawn = np.delete(network.demands.base, zone.rows) != 0
        outside = others | set(np.delete(of_demand, zone.rows)[is_drawn].tolist())
        for at, values in _shaped(network, zone, week_start).items():
            values = rounded(np.zeros(len(values)), values)
            if at >= 0 and at not in outside:
                patterns[at] = replace(patterns[at], values=values)
                continue
            of_demand[zone.rows[of_demand[zone.rows] == at]] = len(patterns)
            patterns.append(Pattern(new_id(patterns[at].id if at >= 0 else "demand", taken), values))
    return replace(network, patterns=tuple(patterns), demands=replace(network.demands, pattern=of_demand))


def pattern_ids(network: Network) -> set[str]:
    return {pattern.id.casefold() for pattern in network.patterns}


def new_id(stem: str, taken: set[str]) -> str:
    """Within EPANET's 31 bytes. It is added to those that are taken."""
    stem = stem.encode()[:20].decode(errors="ignore")
    name = next(name for n in range(1, len(taken) + 2) if (name := f"{stem}-fit{n}").casefold() not in taken)
    taken.add(name.casefold())
    return name


def _name(given: Network, zone: ZoneDemand, groups: Members) -> str:
    """Its one pattern's, or else that of its largest group."""
    demands = given.demands
    at = min(zone.patterns)
    if at >= 0 and np.array_equal(np.flatnonzero((demands.pattern == at) & (demands.base > 0)), zone.rows):
        return given.patterns[at].id
    weights = np.bincount(demands.junction[zone.rows], mean_demands(given)[zone.rows], given.junction_count)
    return max(groups, key=lambda name: weights[groups[name]].sum())


def _hours(given: Network, zone: ZoneDemand, name: str, week_start: float) -> Iterator[Estimate]:
    """The zone's demand over its mean, hour by hour on the mean weekday."""
    demands, new = given.demands, _shaped(given, zone, week_start)
    weights = demands.base[zone.rows] @ (demands.pattern[zone.rows, None] == list(new))
    times, table = week_start + np.arange(0, 5 * DAY, HOUR / 12), pattern_table(given)
    old = [table[at, : len(given.patterns[at].values)] if at >= 0 else np.ones(1) for at in new]
    mean = max(mean_demands(given)[zone.rows].sum() / given.options.demand_multiplier, 1e-30)
    weeks = (_values(given, own, times) @ weights for own in (old, [*new.values()]))
    before, after = (week.reshape(5, 24, 12).mean((0, 2)) / mean for week in weeks)
    before, sd = np.maximum(before, 1e-9), zone.rhythm.shape_sd((np.arange(24) + 0.5) * HOUR)
    spread = Spread(sd, np.full(24, zone.rhythm.sizes.get("daily", 0.0)))
    names = (f"{name} at {clock(hour * HOUR)}" for hour in range(24))
    x = np.log(np.maximum(after, 1e-9) / before)
    return estimates_of("pattern", names, "multiplier", x, spread, lambda change: before * np.exp(change))
