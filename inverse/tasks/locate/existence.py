"""Whether a leak is there at all, apart from where it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from inverse.effects.customers import CUSTOMER
from inverse.engine.climb import Move
from inverse.hypotheses.customer import Customer
from inverse.hypotheses.explanation import NEW
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.leak import BEYOND_DOUBT
from networks.gaps import column_means
from networks.model import Bools, Floats
from networks.units import DAY


@dataclass(frozen=True)
class AgainstSettings:
    """What is held against a leak."""

    prior_days: float = 4.0  # the error model counts for as much as so many quiet days
    new_swing: float = 2.0  # times a customer's swing in the baseline, for it to count as new
    taken_over: float = 0.5  # the share by which another leak's flow must change, to have taken this one's place
    unforeseen: float = 2.0  # the log odds against a leak of about the flow that is seen, before any reading


AGAINST = AgainstSettings()


def existence(best: Fit, at: int, losers: Sequence[Move], share: float = 1.0) -> float:
    """Against errors alone, an older leak in its place, and any other cause that was tried in its place.

    It is never surer than the baseline's own days allow. A zone has only its `share` of a city's prior odds.
    """
    leak, rest = best.leaks[at], best.explanation.without(at)
    ages = best.frame.ages(leak.site, rest.leaks)
    against = [best.handicap(at) - _against_errors(best, at)]
    against += [odds - ages[NEW] for age, odds in ages.items() if age != NEW]
    against += [move.log_odds for move in losers if move.to.leaks == rest.leaks and move.to.causes != rest.causes]
    log_odds = min(-special.logsumexp(against), _against_quiet_days(best, at)) + np.log(share)
    return float(special.expit(min(log_odds, 0.0) if _is_beside_a_new_customer(best, at) else log_odds))


def _is_beside_a_new_customer(best: Fit, at: int) -> bool:
    """A customer's place and mean flow are known only roughly, so a smaller leak may be just what they leave over."""
    point, snapshots, leak = best.model.linear.point, best.model.snapshots, best.leaks[at]
    zones, before = snapshots.zones.of_junction, snapshots.in_baseline
    for customer in best.explanation.of_kind(Customer) if before.any() else ():
        flows = point.errors[CUSTOMER.name][:, point.customers.index(customer.junction)]
        is_new = flows[~before].std() > max(AGAINST.new_swing * flows[before].std(), leak.flow)
        is_near = zones[customer.junction] == best.frame.stage.zone_of_site[leak.site]
        if is_new and is_near and customer.describe(best):
            return True
    return False


def _against_errors(best: Fit, at: int) -> float:
    """The log odds against the best that the other leaks and larger errors can do without it.

    If a weaker leak would only move into its place, it is that one which is in doubt, and so both are left out.
    """
    stage, without = best.frame.stage, Fit.within(best.frame, rest := best.explanation.without(at))
    if not without.has_like_leaks(rest, AGAINST.taken_over):
        pairs = zip(best.leaks, best.log_odds, strict=True)
        stronger = tuple(leak for leak, odds in pairs if odds > best.log_odds[at] or leak.age != NEW)
        without = Fit.within(best.frame, replace(rest, leaks=stronger))
    if best.log_evidence - without.log_evidence < BEYOND_DOUBT + len(stage.values):
        without = max(without, Fit.learnt(stage, without.explanation), key=lambda fit: fit.log_evidence)
    return min(best.log_evidence - without.log_evidence, best.log_odds[at])


def _against_quiet_days(best: Fit, at: int) -> float:
    """The most log odds that the baseline's days allow, each scored as if it were the readings.

    The flow is a weighted sum of the readings, z standard deviations from zero. The same sum over each quiet day shows
    how far it strays by itself: T times the variance that we reckon, on ν degrees of freedom. With that variance
    integrated out, the log odds of a change are  (ν + 1) / 2 · log(1 + z² / ν T).
    """
    frame, model, leak = best.frame, best.model, best.leaks[at]
    others = frame.others(best.explanation.without(at).leaks)
    signature = others.removed(frame.signatures([leak]))[:, 0]
    variance = 1 / max(float(signature @ signature), 1e-300)
    weights = variance * frame.gaussian.unwhitened_weights(signature)
    quiet, since = (daily_flows(best, weights, model.snapshots.in_baseline == before) for before in (True, False))
    if len(quiet) < 2:
        return np.inf
    each_day = 1 / len(quiet) + 1 / max(len(since), 1)
    freedom = AGAINST.prior_days + len(quiet) - 1
    spread = max(variance, (AGAINST.prior_days * variance + float(quiet @ quiet) * each_day) / freedom)
    if len(since) > 1 and since[-1] + leak.flow < leak.flow / 2:  # it has ended, as a night's flushing does
        spread = max(spread, since.var(ddof=1) / len(since))
    return float((freedom + 1) / 2 * np.log1p(leak.flow**2 / spread / freedom)) - AGAINST.unforeseen


def daily_flows(best: Fit, weights: Floats, rows: Bools) -> Floats:
    """By day of these rows: the sum that has these weights on the readings' cells, less its mean over those days."""
    cells, linear = best.model.cells, best.model.linear
    if (classes := linear.blocks.class_of_row) is None or not rows.any():
        return np.zeros(0)
    by_row = cells.averaging.T @ (best.model.own * (weights * ~cells.in_baseline)[:, None])  # [row, sensor]
    # Apart, since a logger's gap must not change which rows' demand its mean holds.
    parts = np.where(cells.used, linear.residuals, np.nan), best.model.explained_by_row()
    times = linear.snapshots.times
    day = (times - times[rows][0]) // DAY
    days = [own for each in np.unique(day[rows]) if np.ptp(times[own := rows & (day == each)]) > DAY / 2]
    flows = np.zeros(len(days))
    for own in (classes == each for each in np.unique(classes[classes >= 0])):
        for values in parts:
            means = np.reshape(
                [column_means(values[own & each], np.nan) for each in days], (len(days), values.shape[1])
            )
            flows += np.nan_to_num(means - column_means(means, np.nan)) @ by_row[own].sum(0)
    return flows
