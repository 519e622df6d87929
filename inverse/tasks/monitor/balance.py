"""What a zone's own meters say of a loss. They need no model, so they can bear the engine out, or overrule it."""

import numpy as np

from inverse.forward.snapshots import Snapshots
from networks.units import DAY, HOUR

PRIOR_DAYS = 3.0  # the usual wander counts for as much as so many quiet days
WANDER, SEASON = 0.04, 0.03  # of a zone's inflow: from day to day, and over a month
FLOW_SD = 0.25  # of the loss that is put to the test


def log_odds_by_meters(snapshots: Snapshots, zone: int, loss: float) -> float:
    """Of so much more being drawn in the readings than in the baseline, against no more. Zero if it is not metered.

    The rise is a mean over the readings' hours, weighted by 1 / inflow², since demand wanders in proportion to itself.
    The same mean over each day of the baseline gives its spread, and both likelihoods are Student's t.
    """
    drawn = snapshots.drawn[:, zone] - (snapshots.boundary.extra_demand @ snapshots.zones.members)[:, zone]
    hour, is_read = (snapshots.times % DAY // HOUR).astype(np.int64), np.isfinite(drawn)
    before, after = is_read & snapshots.in_baseline, is_read & ~snapshots.in_baseline
    usual = np.array([np.median(own) if len(own := drawn[before & (hour == each)]) else 0.0 for each in range(24)])
    counts = np.bincount(hour[after], minlength=24) * (usual > 0)
    if not counts.any():
        return 0.0
    per_row = np.where(counts > 0, 1 / np.maximum(usual, 0.1 * usual.mean()) ** 2, 0.0)[hour]
    excess, day = drawn - usual[hour], (snapshots.times - snapshots.times[after][0]) // DAY
    days = (before & (day == each) & (per_row > 0) for each in np.unique(day[before]))
    quiet = np.array([np.average(excess[rows], weights=(per_row * counts[hour])[rows]) for rows in days if rows.any()])
    rise, level = (np.average(each[after], weights=per_row[after]) for each in (excess, usual[hour]))
    freedom = PRIOR_DAYS + len(quiet) - 1
    variance = (PRIOR_DAYS * (WANDER * level) ** 2 + np.square(quiet - quiet.mean()).sum()) / freedom
    months = min((snapshots.times[after].mean() - snapshots.times[before].mean()) / (30 * DAY), 6)
    variance = variance * (1 / np.sqrt(counts.max()) + 1 / len(quiet)) + (SEASON * level) ** 2 * months

    def log_likelihood(miss: float, variance: float) -> float:
        return float(-(freedom + 1) / 2 * np.log1p(miss**2 / variance / freedom) - np.log(variance) / 2)

    # Another loss may have begun as well, so a rise beyond this one tells nothing against it.
    with_loss = log_likelihood(min(rise - quiet.mean() - loss, 0.0), variance + (FLOW_SD * loss) ** 2)
    return with_loss - log_likelihood(rise - quiet.mean(), variance)
