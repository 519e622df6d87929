"""What is put right before any solve: patterns that slide from day to day, and readings too long to solve each."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from networks.demand import other_patterns, pattern_table, total_demand, with_patterns
from networks.model import Floats, LinkKind, Network
from networks.readings.table import Readings
from networks.units import DAY, HOUR

BETTER = 0.01  # in a mean correlation
MOST_VALUES = 600_000  # rows × links that are solved as they are


def with_daily_patterns(network: Network, parts: list[Readings]) -> tuple[Network, list[str]]:
    """A pattern from 0:00 to 24:00 inclusive serves for one day's run, but then falls a step behind each day.

    Such patterns are cut to whole days if the readings then follow demand better. Returns a note of that too.
    """
    if (daily := _cut_to_days(network)) is network or _likeness(daily, parts) < _likeness(network, parts) + BETTER:
        return network, []
    note = "Demand patterns that run past a whole day are cut to whole days: the readings then follow them better."
    return daily, [note]


@lru_cache(maxsize=2)
def _cut_to_days(network: Network) -> Network:
    steps, rest = divmod(DAY, network.times.pattern_step)
    used, lengths = set(network.demands.pattern.tolist()), [len(each.values) for each in network.patterns]
    odd = {at for at, length in enumerate(lengths) if at in used and length > steps > 1 and length % steps}
    if rest or not odd:
        return network
    return with_patterns(network, odd, lambda values: values[: len(values) // steps * steps])


def _likeness(network: Network, parts: list[Readings]) -> float:
    """The mean size of the columns' correlations with all demand."""
    found = []
    for part in parts:
        demand = total_demand(network, part.times)
        for column in part.values.T:
            if (known := np.isfinite(column)).sum() > 2 and np.ptp(column[known]) > 0 < np.ptp(demand[known]):
                found.append(abs(np.corrcoef(column[known], demand[known])[0, 1]))
    return float(np.mean(found)) if found else 0.0


def pooled_patterns(network: Network) -> Floats | None:
    """[pattern, period]: demand patterns of one length keep their means, and share the shape of their sum.

    A pattern for each customer is often one day's chance, which no other day repeats. None if nothing would change.
    """
    table, demands = pattern_table(network), network.demands
    is_drawn = (demands.pattern >= 0) & (demands.base > 0)
    base = np.bincount(demands.pattern[is_drawn], demands.base[is_drawn], len(table))
    base[list((other_patterns(network) | set(demands.pattern[demands.base < 0].tolist())) - {-1})] = 0
    lengths = np.array([len(pattern.values) for pattern in network.patterns])
    for length in np.unique(lengths[base > 0]):
        alike = (lengths == length) & (base > 0)
        if alike.sum() > 1 and (total := base[alike] @ table[alike, :length]).mean() > 0:
            table[alike, :length] = table[alike, :length].mean(1, keepdims=True) * total / total.mean()
    return None if np.allclose(table, pattern_table(network)) else table


def hourly_if_long(network: Network, readings: Readings, baseline: Readings | None) -> tuple[Readings, Readings | None]:
    """A mean keeps what leaving rows out would lose. But no state of the network lies between a pump's on and off."""
    parts = [part for part in (readings, baseline) if part is not None]
    switches = len(network.tanks.node) or (network.links.kind == LinkKind.PUMP).any()
    switches = switches or any(sensor.kind in ("status", "demand") for part in parts for sensor in part.sensors)
    if switches or sum(len(part.times) for part in parts) * len(network.link_ids) <= MOST_VALUES:
        return readings, baseline
    return _hourly(readings), baseline and _hourly(baseline)


def _hourly(readings: Readings) -> Readings:
    hour = np.unique(readings.times // HOUR, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(hour)), (hour, np.arange(len(hour)))))
    counts = members @ np.isfinite(readings.values).astype(float)
    values = members @ np.nan_to_num(readings.values) / np.where(counts > 0, counts, np.nan)
    return replace(readings, times=members @ readings.times / members.sum(1), values=values.round(10))
