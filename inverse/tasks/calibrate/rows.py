"""Which rows of the readings are used, and which of those are held out of the fit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inverse.effects.timing import is_weekend
from inverse.forward.snapshots import Snapshots
from networks.actions import switched_links
from networks.model import Bools, Ints
from networks.units import DAY, HOUR


@dataclass(frozen=True)
class RowSettings:
    """How many rows are used, and how many of those are held out."""

    solved_values: int = 1_000_000  # rows × links, which are solved in about a second
    fewest: int = 48  # however large the network: two days by the hour
    most: int = 700  # a week of quarter hours
    fewest_days: int = 3  # so that two are left, to tell what repeats
    held_share: float = 0.25  # of the whole days: two of a week
    whole_day: float = 0.8 * DAY  # s, from its first reading to its last, which takes in night and peak
    held_out_every: int = 5  # hours. It is no divisor of 24, so over two days no hour is lost twice.


ROWS = RowSettings()


class HeldOut(NamedTuple):
    rows: Bools
    which: str  # in a few words
    days: tuple[float, ...] = ()  # the model's time at each one's first midnight


def thinned_rows(snapshots: Snapshots) -> Snapshots:
    """Evenly in time, but hydrant tests and step tests keep up to half of the rows, since they tell the most."""
    most = int(np.clip(ROWS.solved_values // len(snapshots.network.link_ids), ROWS.fewest, ROWS.most))
    tests, others = (np.flatnonzero(is_test(snapshots) == flag) for flag in (True, False))
    tests = _spread(snapshots, tests, max(most // 2, most - len(others)))
    return some_rows(snapshots, np.sort(np.r_[tests, _spread(snapshots, others, most - len(tests))]))


def some_rows(snapshots: Snapshots, rows: Ints) -> Snapshots:
    """A tank's inflow is its rise until the next row, so it goes with that row."""
    chosen = snapshots.rows(rows)
    is_cut = np.diff(rows, append=len(snapshots)) > 1
    if len(rows) < len(snapshots) / 2:  # few rows would keep theirs
        return chosen
    return replace(chosen, measured=np.where(is_cut[:, None] & (chosen.kinds == "demand"), np.nan, chosen.measured))


def held_out(snapshots: Snapshots, seed: int) -> HeldOut | None:
    """Whole days where there are three or more, and else whole hours. A field test is always fitted."""
    clock, tests, rng = snapshots.clock, is_test(snapshots), np.random.default_rng(seed)
    day = clock // DAY
    whole = np.array([each for each in np.unique(day) if np.ptp(clock[day == each]) >= ROWS.whole_day])
    free = np.setdiff1d(whole, day[tests])
    if len(whole) >= ROWS.fewest_days and len(free):
        # A kind of day of which there are few is needed for the fit, so it is the last to be taken.
        weekend = is_weekend(free * DAY)
        is_scarce = np.where(weekend, weekend.sum(), (~weekend).sum()) <= 2
        order = np.lexsort((rng.random(len(free)), weekend, is_scarce))
        days = np.sort(free[order[: max(round(ROWS.held_share * len(whole)), 1)]])
        which = "one whole day" if len(days) == 1 else f"{len(days)} whole days"
        return HeldOut(np.isin(day, days), which, tuple((days * DAY + snapshots.week_start).tolist()))
    hours = np.unique(clock // HOUR, return_inverse=True)[1]
    rows = (hours % ROWS.held_out_every == rng.integers(ROWS.held_out_every)) & ~tests
    return HeldOut(rows, "every fifth hour") if hours.max() + 1 >= 2 * ROWS.held_out_every and rows.any() else None


def is_test(snapshots: Snapshots) -> Bools:
    """By row: a hydrant is open, or a link that nothing switches is not in its usual state."""
    boundary = snapshots.boundary
    is_closed = np.delete((boundary.status == 0) & snapshots.status_known, switched_links(snapshots.network), axis=1)
    flags = np.column_stack([boundary.added_outflows, is_closed])
    return (flags != (flags.mean(0) > 0.5)).any(1)


def _spread(snapshots: Snapshots, rows: Ints, most: int) -> Ints:
    """Rows with the same gaps are thinned together. The stride is uneven, so that it cannot beat with the day."""
    if len(rows) <= most:
        return rows
    group = np.unique(np.isfinite(snapshots.measured[rows]), axis=0, return_inverse=True)[1].ravel()
    edges = np.linspace(0, len(rows), most + 1).astype(int)
    return rows[np.argsort(group, kind="stable")[np.random.default_rng(0).integers(edges[:-1], edges[1:])]]
