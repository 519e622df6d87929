"""The two methods of Giorgio Bort, Righetti and Bertola (2014): principal components, and least correlation."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from networks.model import Floats, Ints

MOST_COMBINATIONS = 20_000  # that are tried in a moment. Beyond this, the best choice is sought by exchanges.
LEVEL = 0.01  # a share of the minimum's last value, within which it has levelled off: a plot shows no less


class PressureFalls(NamedTuple):
    """Of the fall in each node's pressure, in percent."""

    mean: Floats  # [hour, node], over leaks
    variance: Floats
    daily: Floats  # [leak, node], the mean over the day


def principal_component(responses: PressureFalls) -> Floats:
    """By node. The four features are standardised, and a node that responds more scores higher."""
    features = np.column_stack([of(each, axis=0) for each in responses[:2] for of in (np.mean, np.var)])
    spread = features.std(0)
    varies = spread > 1e-9 * np.abs(features).max()
    standard = np.where(varies, features - features.mean(0), 0.0) / np.where(varies, spread, 1.0)
    axis = np.linalg.svd(standard, full_matrices=False)[2][0]
    return standard @ axis * (1 if axis[0] >= 0 else -1)


class Ranking(NamedTuple):
    """Nodes are columns of the responses. Each choice is of `count` besides those kept, in rank order."""

    scores: Floats
    curve: dict[int, float]  # by the number of candidates, the least xᵀ|C|x
    levels_off: int  # at so many candidates
    choices: dict[str, list[int]]  # by method


def rank(responses: PressureFalls, count: int, kept: Sequence[int] = ()) -> Ranking:
    """The candidates are the nodes with a positive component. If they are too few, the next in rank make it up."""
    scores = principal_component(responses)
    ranked = [node for node in np.argsort(-scores, kind="stable").tolist() if node not in kept]
    nodes, size = [*kept, *ranked[: max(int((scores[ranked] > 0).sum()), count)]], len(kept) + count
    centred = responses.daily[:, nodes] - responses.daily[:, nodes].mean(0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-30)
    correlation, choices = np.abs(centred.T @ centred), {size: np.arange(size)}
    for listed in range(size + 1, len(nodes) + 1):
        choices[listed] = _least_correlated(correlation[:listed, :listed], choices[listed - 1], len(kept) + 1)
    curve = {listed: float(correlation[np.ix_(choice, choice)].sum()) for listed, choice in choices.items()}
    level = next(listed for listed, least in curve.items() if least <= curve[len(nodes)] * (1 + LEVEL))
    least_correlated = [nodes[at] for at in sorted(choices[level][len(kept) :])]
    return Ranking(scores, curve, level, {"pca": ranked[:count], "correlation": least_correlated})


def _least_correlated(correlation: Floats, start: Ints, fixed: int) -> Ints:
    """The choice with the least xᵀ|C|x. The first `fixed` are always in it."""
    others, count = range(fixed, len(correlation)), len(start) - fixed
    if math.comb(len(others), count) <= MOST_COMBINATIONS:
        choices = np.array([(*range(fixed), *free) for free in combinations(others, count)])
        return choices[correlation[choices[:, :, None], choices[:, None]].sum((1, 2)).argmin()]
    chosen = start.copy()
    while True:
        load, free = correlation[chosen].sum(0), chosen[fixed:]
        change = load - correlation[free] - (load[free] - correlation[free, free])[:, None]
        change[:, chosen] = 0
        if change.min() > -1e-12:
            return chosen
        leaving, entering = np.unravel_index(change.argmin(), change.shape)
        chosen[fixed + leaving] = entering
