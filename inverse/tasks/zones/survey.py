"""The zones of some readings, and then each one's loss and its place in a crew's order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inverse.engine.gaussian import Z_90
from inverse.tasks.zones.balance import Balance, take_balance, usual
from inverse.tasks.zones.districts import Districts, find_districts
from inverse.tasks.zones.gains import MeterFault, meter_faults
from inverse.tasks.zones.hours import Days, days_of
from inverse.tasks.zones.nights import Nights
from inverse.tasks.zones.silence import dead_meters, silent_hours
from networks.gaps import over_known
from networks.model import Bools, Floats, Ints, Network
from networks.readings.table import Readings
from networks.units import HOUR, LITRE

PER_PROPERTY = 1.7 * LITRE / HOUR  # the customary British allowance for a household at night
ESTIMATED_USE, GIVEN_USE = 0.3, 0.1  # standard deviations of night use, as shares of it


@dataclass(frozen=True, eq=False)
class Survey:
    parts: tuple[Days, ...]  # the baseline, if there is one, and the readings
    balance: Balance
    nights: Nights
    silent: Bools  # [day, hour, term]: readings that were taken for gaps
    faults: tuple[MeterFault, ...]

    @property
    def districts(self) -> Districts:
        return self.balance.districts

    def mean_day(self, *, of_baseline: bool = False) -> Floats:
        """[hour, zone]."""
        return over_known(np.nanmean, self.balance.flows[self.balance.in_baseline == of_baseline])

    @cached_property
    def inflows(self) -> Floats:
        """[zone, term]: what each usually brings in, once a reversed meter is turned round."""
        flows = np.nan_to_num(usual(self.balance.terms[~self.balance.in_baseline]))
        for fault in self.faults:
            flows[list(fault.meters)] *= 1 if fault.in_baseline else np.sign(fault.factor)
        return self.districts.zones.signs * np.where(flows == 0, 1e-15, flows)  # one that shows nothing is as drawn

    @cached_property
    def names(self) -> list[str]:
        """By zone: after the meter that brings in most; or else its tank, or its first junction."""
        districts, names = self.districts, []
        for zone, (signs, inflows) in enumerate(zip(districts.zones.signs, self.inflows, strict=True)):
            fed, tanks = inflows * districts.is_meter, np.flatnonzero(signs * ~districts.is_meter)
            if districts.zones.is_metered[zone] and fed.max() > 0:
                names.append(f"behind {districts.terms[fed.argmax()].id}")
            elif districts.zones.is_metered[zone] and len(tanks):
                names.append(f"below {districts.terms[tanks[0]].id}")
            else:
                names.append(f"around {districts.network.node_ids[(districts.zones.of_junction == zone).argmax()]}")
        return names


def survey_zones(network: Network, readings: Readings, baseline: Readings | None = None) -> Survey:
    parts = tuple(days_of(network, part) for part in (baseline, readings) if part is not None)
    balance = take_balance(find_districts(network, readings), parts)
    silent = silent_hours(balance)
    faults = meter_faults(balance.without(silent))
    if (dead := dead_meters(balance, [at for fault in faults for at in fault.meters]) & ~silent).any():
        faults = meter_faults(balance.without(silent := silent | dead))
    balance = balance.without(silent)
    return Survey(parts, balance, Nights(balance), silent, tuple(faults))


@dataclass(frozen=True, eq=False)
class Losses:
    """By zone, at the night's pressure. A loss is never negative, and NaN if the night flow is."""

    use: Floats
    source: np.ndarray  # of the use: "given", "properties" or "model"
    loss: Floats
    interval: Floats  # [2, zone], of 90%
    order: Ints  # the metered zones, as a crew should take them


def losses_of(survey: Survey, night_use: Floats, properties: Floats) -> Losses:
    """What the user gives is by zone, and NaN where it is not given.

    The loss is N − U, for the night flow N and the night use U. Their errors add in squares, and no loss exceeds N.
    """
    nights, districts = survey.nights, survey.districts
    is_given = [np.isfinite(night_use), np.isfinite(properties)]
    use = np.select(is_given, [night_use, properties * PER_PROPERTY], nights.model_use)
    left = np.where(nights.flow < -2 * nights.error, np.nan, nights.flow - use)
    loss, reach = left.clip(min=0), Z_90 * np.hypot(nights.error, np.where(is_given[0], GIVEN_USE, ESTIMATED_USE) * use)
    most = np.maximum(nights.flow - use.clip(max=0) + Z_90 * nights.error, loss)
    interval = np.array([(loss - reach).clip(min=0), np.minimum(loss + reach, most)])

    # A short length between two meters has much loss for each kilometre, if their errors are taken for a loss.
    per_length = np.nan_to_num(loss / np.where(districts.lengths > 0, districts.lengths, np.inf), nan=-1.0)
    keys = per_length, loss > 2 * nights.meter_error, np.where(nights.has_risen, nights.rise, 0.0)
    order = np.lexsort([-1.0 * key for key in keys])
    source = np.select(is_given, ["given", "properties"], "model")
    return Losses(use, source, loss, interval, order[districts.zones.is_metered[order]])
