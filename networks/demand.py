"""What a model's customers draw."""

from collections.abc import Callable, Container
from dataclasses import replace

import numpy as np

from networks.model import Floats, Network
from networks.units import WEEK


def mean_demands(network: Network) -> Floats:
    """By row of `network.demands`, over the whole of its pattern."""
    means = np.array([*(pattern.values.mean() for pattern in network.patterns), 1.0])  # no pattern is -1
    return network.demands.base * means[network.demands.pattern] * network.options.demand_multiplier


def pattern_values(network: Network, times: Floats, table: Floats | None = None) -> Floats:
    """[time, pattern], with a last column of ones for the index -1. `table` [pattern, period] replaces their values."""
    period = ((times + network.times.pattern_start) // network.times.pattern_step).astype(np.int64)
    lengths = np.array([len(pattern.values) for pattern in network.patterns], np.int64)
    table = pattern_table(network) if table is None else table
    values = table[np.arange(len(lengths)), period[:, None] % np.maximum(lengths, 1)]
    return np.column_stack([values, np.ones(len(times))])


def pattern_table(network: Network) -> Floats:
    """[pattern, period]. A short one is padded with ones."""
    table = np.ones((len(network.patterns), max([1, *(len(pattern.values) for pattern in network.patterns)])))
    for values, pattern in zip(table, network.patterns, strict=True):
        values[: len(pattern.values)] = pattern.values
    return table


def mean_demand(network: Network) -> float:
    """All that customers draw, over a week."""
    patterns = pattern_values(network, np.arange(0, WEEK, 900.0)).mean(0)
    drawn = network.demands.base * patterns[network.demands.pattern] * network.options.demand_multiplier
    return max(float(drawn[drawn > 0].sum()), 1e-3)


def total_demand(network: Network, times: Floats) -> Floats:
    """Of the customers: a negative demand is a source."""
    demands = network.demands
    columns = demands.pattern % (len(network.patterns) + 1)
    by_pattern = np.bincount(columns, np.maximum(demands.base, 0), len(network.patterns) + 1)
    return pattern_values(network, times) @ by_pattern * network.options.demand_multiplier


def with_patterns(network: Network, chosen: Container[int], change: Callable[[Floats], Floats]) -> Network:
    """With new values in some of its patterns."""
    every = enumerate(network.patterns)
    patterns = (replace(each, values=change(each.values)) if at in chosen else each for at, each in every)
    return replace(network, patterns=tuple(patterns))


def other_patterns(network: Network) -> set[int]:
    """Those that a reservoir's head or a pump's speed follows."""
    return {*network.nodes.head_pattern.tolist(), *network.links.speed_pattern.tolist()}
