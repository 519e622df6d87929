"""Meters and level loggers that log on when they have stopped measuring: they read zero, or repeat one value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from inverse.tasks.zones.balance import Balance, usual
from networks.gaps import over_known
from networks.model import Bools, Floats, LinkKind


@dataclass(frozen=True)
class SilenceSettings:
    """How a meter that has stopped is told from one with nothing to measure."""

    same: float = 1e-9  # m³/s, between hourly means of one repeated value
    shortest_still: int = 6  # hours at one value other than zero, of a meter that otherwise changes
    changes: float = 0.9  # the share of its other hours in which such a meter changes
    matters: float = 0.2  # of a zone's flow: the least that a meter must usually carry, for its loss to show
    fewest_by_tank: int = 6  # hours, since a pump may run for a while between two readings
    lacking: float = 0.3  # what the zones lack must be what it usually carries, to within this share


SILENCE = SilenceSettings()


def silent_hours(balance: Balance) -> Bools:
    """[day, hour, term].

    A shut valve reads zero too, but the zone's other feeds then make up for it. So a run of zeros is silence only if
    each zone beside the meter lacks what the meter usually carries at those hours, or has no flow left at all.
    """
    districts, is_zero = balance.districts, np.abs(balance.terms) < SILENCE.same
    signs = np.abs(districts.zones.signs[districts.zones.is_metered & districts.has_customers])
    silent, meters = (is_zero @ signs.T == signs.sum(1)) @ signs > 0, np.flatnonzero(districts.is_meter).tolist()
    for at in meters:
        silent[..., at] |= _is_still(balance.terms[..., at])
    silent &= districts.is_meter
    runs = [(at, run) for at in range(len(districts.terms)) for run in _runs(is_zero[..., at] & ~silent[..., at])]
    balance = balance.without(silent)
    for at, run in sorted(runs, key=lambda each: -each[1].sum()):  # a long silence would spoil the test of a short one
        if _is_lacking(balance, at, run):
            silent[run, at] = True
            balance = balance.without(silent)
    return silent


def dead_meters(balance: Balance, blamed: Sequence[int]) -> Bools:
    """[day, hour, term]. Where a balance is broken, a meter that never moves from zero is the likelier cause.

    A pump on standby, or a valve that the model has shut, has every reason to read zero.
    """
    districts, signs, links = balance.districts, balance.districts.zones.signs, balance.districts.network.links
    days = ~balance.in_baseline[:, None, None]
    is_idle = over_known(np.nanmax, np.abs(balance.terms[days.ravel()]).reshape(-1, signs.shape[1])) < SILENCE.same
    should_run = [
        term.kind == "flow" and links.kind[term.index] != LinkKind.PUMP and not districts.is_shut[term.index]
        for term in districts.terms
    ]
    is_negative = usual(balance.flows[~balance.in_baseline]) < 0
    is_broken = (districts.zones_of(blamed) | is_negative) & districts.zones.is_metered
    return days & np.isfinite(balance.terms) & is_idle & should_run & signs[is_broken].any(0)


def _is_still(flows: Floats) -> Bools:
    is_running = np.abs(flows) > SILENCE.same
    repeats = is_running & (np.abs(np.diff(flows.ravel(), prepend=np.nan)) < SILENCE.same).reshape(flows.shape)
    still = ndimage.binary_opening(repeats.ravel(), np.ones(SILENCE.shortest_still)).reshape(flows.shape)
    others = is_running & ~still
    return still & (others.sum() >= 24 and repeats[others].mean() < 1 - SILENCE.changes)


def _runs(hours: Bools) -> Iterator[Bools]:
    labels, count = ndimage.label(hours.ravel())
    return ((labels == label).reshape(hours.shape) for label in range(1, count + 1))


def _is_lacking(balance: Balance, meter: int, run: Bools) -> bool:
    zones, hours = balance.districts.zones, np.nonzero(run)[1]
    beside = zones.is_metered & (zones.signs[:, meter] != 0)

    def on_other_days(hourly: Floats) -> Floats:
        return over_known(np.nanmean, over_known(np.nanmedian, np.where(run[..., None], np.nan, hourly))[hours])

    flows = balance.sure_flows[..., beside]
    carried, expected = on_other_days(balance.terms[..., [meter]]) * zones.signs[beside, meter], on_other_days(flows)
    lacking = expected - over_known(np.nanmean, flows[run])
    is_seen = np.isfinite(flows[run]).sum(0) >= np.where(balance.districts.has_tank[beside], SILENCE.fewest_by_tank, 1)
    shows = is_seen & np.isfinite(lacking) & (np.abs(carried) > SILENCE.matters * np.abs(expected))
    return bool(shows.any() and (np.abs(lacking[shows] / carried[shows] - 1) < SILENCE.lacking).all())
