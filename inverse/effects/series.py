"""What repeats daily in a tracked quantity, and what wanders. Block means hide that; single rows show it."""

import numpy as np

from inverse.effects.timing import Moments, between_moments
from inverse.engine.sizes import Mixture, Priors
from inverse.forward.snapshots import evenly
from networks.model import Floats, Ints
from networks.units import DAY

FEWEST_CONTRASTS, FEWEST_DAYS, MOST_ROWS = 24, 3.5, 200  # to tell the parts apart; and rows, for the cost
# By part: its usual standard deviation as a share of the whole scatter, and the standard deviation of its logarithm.
WITHIN_BLOCKS = {"daily": (0.5, 1.5), "hour": (0.7, 1.2), "shift": (0.3, 1.5), "white": (0.3, 1.5)}
BETWEEN_DAYS = {"day": (0.015, 0.8), "weekly": (0.02, 1.2), "night": (0.01, 1.0)}  # shares of a zone's demand

Variation = dict[str, float]  # the standard deviation of each part of one element's error


def within_blocks(
    guesses: Floats, variances: Floats, moments: Moments, blocks: Ints, spread: float
) -> Variation | None:
    """From each row's guess x at the element, with cov x = Σₚ σₚ² Kₚ + diag(variances).

    Each block's mean is free, so only differences within a block count. `spread` is about the size of those.
    """
    rows = np.arange(len(guesses))[-MOST_ROWS:]
    if len(rows) - len(np.unique(blocks[rows])) < FEWEST_CONTRASTS:
        return None
    known = np.diag(variances[rows]) + (10 * spread) ** 2 * (blocks[rows, None] == blocks[rows])
    return _learnt(guesses[rows], known, _shapes(moments, rows), _scaled(spread))


def between_days(log_factors: Floats, demand: Floats, moments: Moments, spread: float) -> Variation | None:
    """Of a zone whose meters give the logarithm of its demand over the model's, on enough days.

    "night" is a flow that is the same at all hours and wanders from day to day. A leak is such a flow too, so the
    step between the baseline and the readings is left free, and tells nothing.
    """
    if len(np.unique(moments.times // (DAY / 2))) < 2 * FEWEST_DAYS or len(demand) < 2 * FEWEST_CONTRASTS:
        return None
    rows = evenly(len(demand), MOST_ROWS)
    shapes, per_flow = _shapes(moments, rows, "day", "weekly"), demand.mean() / demand[rows]
    shapes["night"] = shapes["day"] * np.outer(per_flow, per_flow)
    is_after = ~moments.in_baseline[rows]
    free = np.column_stack([np.ones(len(rows)), is_after, per_flow, per_flow * is_after])
    return _learnt(log_factors[rows], free @ free.T, shapes, _scaled(spread) | BETWEEN_DAYS)


def _scaled(spread: float) -> dict[str, tuple[float, float]]:
    return {part: (share * spread, log_sd) for part, (share, log_sd) in WITHIN_BLOCKS.items()}


def _shapes(moments: Moments, rows: Ints, *more: str) -> dict[str, Floats]:
    own = Moments(*(np.asarray(column)[rows] for column in moments))
    return {timing: between_moments(timing, own) for timing in (*WITHIN_BLOCKS, *more)}


def _learnt(values: Floats, known: Floats, shapes: dict[str, Floats], priors: Priors) -> Variation:
    mixture = Mixture.of({part: shapes[part] for part in priors}, priors)
    return dict(zip(priors, mixture.learn(values, mixture.usual, known).tolist(), strict=True))
