"""Each zone's flow, hour by hour: what its meters bring in, less its metered customers and its tanks' rise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from inverse.forward.sensors import datum, is_hydrant, is_level
from inverse.tasks.zones.districts import Districts
from inverse.tasks.zones.hours import Days
from networks.demand import pattern_values
from networks.gaps import over_known
from networks.model import Bools, Floats, LinkKind
from networks.readings.table import Sensor
from networks.tanks import tank_volume
from networks.units import HOUR

NEGLIGIBLE = 0.1  # of a zone's usual flow: what an hour's balance may lack, and still be taken


@dataclass(frozen=True, eq=False)
class Balance:
    """Arrays lead with [day, hour], the baseline's days first. NaN is a gap."""

    districts: Districts
    in_baseline: Bools  # by day
    terms: Floats  # [day, hour, term]
    customers: Floats  # [day, hour, zone]: what the metered ones draw
    use: Floats  # [day, hour, zone]: what the model's other customers draw
    switching: Floats  # [day, hour, term]: as `Days.switching`

    @cached_property
    def flows(self) -> Floats:
        """[day, hour, zone]."""
        drawn = self.districts.zones.drawn(self.terms.reshape(-1, self.terms.shape[2]))
        return drawn.reshape(self.customers.shape) - self.customers

    @cached_property
    def is_rough(self) -> Bools:
        """[day, hour, zone]: a pump started or stopped, and its meter is read too seldom to set against a tank."""
        error = np.nan_to_num(self.switching) @ np.abs(self.districts.zones.signs.T)
        return self.districts.has_tank & (error > NEGLIGIBLE * np.abs(usual(self.flows)))

    @cached_property
    def sure_flows(self) -> Floats:
        return np.where(self.is_rough, np.nan, self.flows)

    def without(self, hours: Bools) -> "Balance":
        """With gaps at [day, hour, term]."""
        return replace(self, terms=np.where(hours, np.nan, self.terms))


def usual(hourly: Floats) -> Floats:
    """The mean over the hours of the day, so that a gap leans it neither way."""
    return over_known(np.nanmean, over_known(np.nanmean, hourly))


def take_balance(districts: Districts, parts: Sequence[Days]) -> Balance:
    """`parts` are the baseline, if there is one, and the readings."""
    network, members = districts.network, districts.zones.members

    def table(column: Callable[[Days, Sensor], Floats], sensors: Sequence[Sensor]) -> Floats:
        columns = [np.concatenate([column(days, sensor) for days in parts]) for sensor in sensors]
        return np.stack(columns, axis=2) if columns else np.zeros((sum(len(days.numbers) for days in parts), 24, 0))

    def term(days: Days, sensor: Sensor) -> Floats:
        return (_metered_flow if sensor.kind == "flow" else _tank_inflow)(districts, days, sensor)

    customers = [s for s in parts[-1].readings.sensors if s.kind == "demand" and len(parts[-1].series(s.name)[0])]
    terms = table(term, districts.terms)
    inflow = usual(districts.zones.drawn(terms.reshape(-1, terms.shape[2])).reshape(len(terms), 24, -1))
    drawn = table(lambda days, sensor: days.means(*days.series(sensor.name)), customers)
    is_modelled = np.ones(network.junction_count)
    is_modelled[[sensor.index for sensor in customers if not is_hydrant(parts[-1].series(sensor.name)[1])]] = 0
    return Balance(
        districts,
        np.concatenate([np.full(len(days.numbers), days is not parts[-1]) for days in parts]),
        terms,
        _by_zone(drawn, members[[sensor.index for sensor in customers]].toarray(), inflow),
        np.concatenate([_model_use(districts, days, is_modelled) for days in parts]),
        table(lambda days, sensor: days.switching(*days.series(sensor.name)), districts.terms),
    )


def _metered_flow(districts: Districts, days: Days, meter: Sensor) -> Floats:
    """The meter of a pump that is logged as running, and that reads zero, is silent."""
    (times, flows), (logged, running) = days.series(meter.name), days.series(f"status:{meter.id}")
    if districts.network.links.kind[meter.index] == LinkKind.PUMP:
        flows = np.where((flows == 0) & np.isin(times, logged[running > 0]), np.nan, flows)
    return days.means(times, flows)


def _tank_inflow(districts: Districts, days: Days, tank: Sensor) -> Floats:
    network = districts.network
    loggers = [sensor for sensor in days.readings.sensors if is_level(sensor, network) and sensor.index == tank.index]
    if not loggers:
        return np.full(days.starts.shape, np.nan)
    logger = max(loggers, key=lambda sensor: len(days.series(sensor.name)[0]))
    times, level = days.series(logger.name)
    level = level - datum(logger, network)
    return days.rates(times, tank_volume(network, network.tanks.node.tolist().index(tank.index), level))


def _by_zone(drawn: Floats, members: Floats, inflow: Floats) -> Floats:
    """A silent customer draws what it usually does at that hour, unless that is too much of its zone's flow."""
    habit = over_known(np.nanmedian, drawn)
    habit, is_silent = np.where(np.isnan(habit), np.nan_to_num(usual(drawn)), habit), np.isnan(drawn)
    guessed = np.abs(habit * is_silent) @ members
    return np.where(guessed > NEGLIGIBLE * np.abs(inflow), np.nan, np.where(is_silent, habit, drawn) @ members)


def _model_use(districts: Districts, days: Days, is_modelled: Floats) -> Floats:
    network, demands = districts.network, districts.network.demands
    columns = len(network.patterns) + 1
    places = demands.pattern % columns, districts.zones.of_junction[demands.junction]
    base = demands.base * is_modelled[demands.junction] * network.options.demand_multiplier
    by_pattern = sparse.csr_array((base, places), (columns, len(districts.zones)))
    count = int(np.clip(HOUR // network.times.pattern_step, 4, 12))
    within = (np.arange(count) + 0.5) * HOUR / count
    drawn = (pattern_values(network, (starts[:, None] + within).ravel()) @ by_pattern for starts in days.starts)
    return np.array([day.reshape(24, count, -1).mean(1) for day in drawn])
