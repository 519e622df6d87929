"""Meters whose sign or gain breaks the zones' balances.

A zone's flow F should follow a reference R, which is the model's demand or the baseline's mean day, up to a factor and
a constant, since a leak adds one. With each zone's ℓ = log sd(F) / sd(R), its correlation ρ, and the share b of
its hours at which F is clearly negative, the misfit is

    ½ ℓᵀ (τ² I + κ² 11ᵀ)⁻¹ ℓ + Σ ½ N log(1 − ρ + ε) + K b.

A meter is named if one factor on its readings lowers that by a clear margin, and leaves its zones plausible.
"""

from dataclasses import dataclass

import numpy as np

from inverse.tasks.zones.balance import Balance
from networks.gaps import over_known
from networks.model import Bools, Floats, Ints

# τ and κ. A model's demand may be off by a factor of two, and a season moves the demand of all zones by a fifth.
OF_MODEL, OF_BASELINE = (0.27, 0.27), (0.1, 0.15)
_SIZES = np.exp(np.r_[np.arange(0.1, 1.5, 0.025), np.arange(1.5, 8.5, 0.05)])
FACTORS = np.r_[-1.0, _SIZES, 1 / _SIZES, -_SIZES[8::2], -1 / _SIZES[8::2]]
UNLIKELY = np.select([FACTORS == -1, FACTORS > 0], [0.0, 2.0], 5.0)  # −log prior: there is one reversal, and many gains


@dataclass(frozen=True)
class NamingSettings:
    """The misfit's constants, and when a meter is named."""

    shapes: int = 8  # N: the independent errors in a day's shape
    least_unlikeness: float = 0.005  # ε, since no day follows its reference more closely
    backwards: float = 60.0  # K: two hours a day that run backwards are enough to name a meter
    noise: float = 0.2  # of a zone's mean flow, by which it must be negative
    flat: float = 0.1  # a reference that swings by less of its mean has no shape, and ℓ compares the means
    clear: float = 5.0  # the fall in misfit that names a meter
    alike: float = 1.5  # within which another would do as well
    plausible: float = 1.1  # the most |ℓ| of a mended zone, and of the logarithm by which its mean falls short
    fewest_hours: int = 12  # that show a shape of day
    most_hours: int = 24 * 28  # beyond which the seasons would change it
    most_faults: int = 4  # more than that are the fault of the model


NAMING = NamingSettings()


@dataclass(frozen=True)
class MeterFault:
    meters: tuple[int, ...]  # among the terms
    factor: float  # that mends their readings
    rivals: tuple[int, ...]  # other meters, on any of which a factor would do as well
    in_baseline: bool = False
    since_baseline: bool = False  # it shows only as a change


def meter_faults(balance: Balance) -> list[MeterFault]:
    """A sound baseline is a far sharper reference than the model, so where it shows a fault it has the last word."""
    days = ~balance.in_baseline

    def zones_of(*faults: MeterFault) -> Bools:
        return balance.districts.zones_of([meter for fault in faults for meter in fault.meters])

    found = _faults(balance, days, balance.use, OF_MODEL)
    if days.all():
        return found
    earlier = _faults(balance, ~days, balance.use, OF_MODEL, in_baseline=True)
    mean_day = np.where(zones_of(*earlier), np.nan, over_known(np.nanmean, balance.sure_flows[~days]))
    new = _faults(balance, days, np.broadcast_to(mean_day, balance.use.shape), OF_BASELINE, since_baseline=True)
    found = new + [fault for fault in found if not (zones_of(fault) & zones_of(*new)).any()]
    named = {meter for fault in found for meter in fault.meters}
    return found + [fault for fault in earlier if not named.intersection(fault.meters)]


def _faults(
    balance: Balance, days: Bools, reference: Floats, spreads: tuple[float, float], **when: bool
) -> list[MeterFault]:
    """The clearest is mended first, and the rest are judged after it."""
    districts, signs = balance.districts, balance.districts.zones.signs
    flows, reference, terms = (
        each[days].reshape(-1, each.shape[2])[-NAMING.most_hours :]
        for each in (balance.sure_flows, reference, balance.terms)
    )
    terms, is_known = np.nan_to_num(terms), np.isfinite(flows + reference)
    judged = np.flatnonzero((is_known.sum(0) >= NAMING.fewest_hours) & districts.has_customers)
    meters = np.flatnonzero(districts.is_meter & signs[judged].any(0))

    def misfits(zone: int, changes: Floats) -> tuple[Floats, Floats]:
        rows = is_known[:, zone]
        return _misfit(flows[rows, zone] + changes[:, rows], reference[rows, zone])

    def falls(group: Ints, now: Floats) -> Floats:
        """By factor, from the misfits `now` [2, judged zone]."""
        brought, trial = terms[:, group] @ signs[:, group].T, now[..., None].repeat(len(FACTORS), 2)
        mends = np.ones(len(FACTORS), bool)
        for at in np.flatnonzero(signs[judged][:, group].any(1)):
            zone, changes = judged[at], np.outer(FACTORS - 1, brought[:, judged[at]])
            trial[:, at], rows = misfits(zone, changes), is_known[:, zone]
            least = reference[rows, zone].mean() / np.exp(NAMING.plausible)
            is_enough = (flows[rows, zone] + changes[:, rows]).mean(1) > least
            mends &= (FACTORS == -1) | (is_enough & (np.abs(trial[0, at]) < NAMING.plausible))
        return np.where(mends, _total(now[..., None], *spreads) - _total(trial, *spreads) - UNLIKELY, -np.inf)

    found: list[MeterFault] = []
    while len(meters) and len(found) < NAMING.most_faults:
        groups = [*meters[:, None], *([meters] if len(meters) > 1 else [])]  # all may be in one wrong unit
        now = np.column_stack([np.ravel(misfits(zone, np.zeros((1, len(flows))))) for zone in judged.tolist()])
        table = np.array([falls(group, now) for group in groups])
        best, factor = np.unravel_index(table.argmax(), table.shape)
        if table.max() < NAMING.clear:
            break
        group, is_alike = groups[best], table[: len(meters)].max(1) > table.max() - NAMING.alike
        is_rival = is_alike & ~np.isin(meters, group) & (signs[:, meters] != 0)[signs[:, group].any(1)].any(0)
        found.append(MeterFault(tuple(group.tolist()), FACTORS[factor], tuple(meters[is_rival].tolist()), **when))
        flows = flows + (FACTORS[factor] - 1) * terms[:, group] @ signs[:, group].T
        meters = np.setdiff1d(meters, group)
    return found


def _misfit(flows: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """For each row of `flows` [trial, hour]: ℓ, and the zone's term of the sum."""
    tiny, size, swing = 1e-12, np.abs(flows).mean(1), flows.std(1)
    backwards = NAMING.backwards * (flows < -NAMING.noise * size[:, None]).mean(1)
    if reference.std() <= NAMING.flat * abs(reference.mean()):  # a leak moves the mean, so that counts for less
        return np.log((size + tiny) / (abs(reference.mean()) + tiny)) / 1.5 * (reference.mean() > tiny), backwards
    likeness = flows @ (reference - reference.mean()) / (len(reference) * reference.std() * (swing + tiny))
    unlike = NAMING.shapes / 2 * np.log(1 - likeness.clip(max=1) + NAMING.least_unlikeness)
    return np.log((swing + tiny) / reference.std()), backwards + unlike


def _total(misfits: Floats, own: float, shared: float) -> Floats:
    """By trial, from the two results of `_misfit` [2, zone, trial]."""
    logs, shapes = misfits
    common = logs.sum(0) ** 2 * shared**2 / (own**2 + len(logs) * shared**2)
    return ((logs**2).sum(0) - common) / (2 * own**2) + shapes.sum(0)
