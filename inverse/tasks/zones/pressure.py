"""The average zone pressure through a day, and what follows from it: the night-to-day factor and unavoidable losses."""

import numpy as np

from hydraulics.state import State
from inverse.forward.logs import filled_by_hour
from inverse.forward.screening import dead_readings
from inverse.forward.sensors import is_compared
from inverse.forward.snapshots import Snapshots, Solved, model_of, take_snapshots
from inverse.tasks.zones.districts import Districts
from inverse.tasks.zones.hours import NIGHT, Days
from networks.gaps import over_known
from networks.graph import is_pipe, length_at_junctions
from networks.model import Floats
from networks.readings.table import Readings
from networks.units import DAY, LITRE

MOST_DAYS, MOST_ROWS = 2, 96  # that are solved
FEWEST_HOURS = 18  # of the day, for the others to be interpolated
FARTHEST = 15.0  # metres from the model, beyond which a logger corrects nothing


def zone_pressures(districts: Districts, days: Days) -> Floats:
    """[hour of the day, zone]: the model's mean along the pipes, moved by the median misfit of the zone's loggers."""
    found, readings = np.full((24, len(districts.zones)), np.nan), _fullest_days(days)
    if not np.isfinite(readings.values[:, [is_compared(each, districts.network) for each in readings.sensors]]).any():
        return found
    model = model_of(districts.network)
    snapshots = take_snapshots(model, readings, most_rows=MOST_ROWS)
    solved, hours = snapshots.solve(model.parameters), days.hour_of_day(snapshots.times)
    pressures = _modelled(districts, solved.state) + _misfits(districts, snapshots, solved)
    by_hour = np.array([over_known(np.nanmean, pressures[hours == hour]) for hour in range(24)])
    for zone, own in enumerate(by_hour.T):
        if len(known := np.flatnonzero(np.isfinite(own))) >= FEWEST_HOURS and (own[known] > 0).all():
            found[:, zone] = np.interp(np.arange(24), known, own[known], period=24)
    return found


def _fullest_days(days: Days) -> Readings:
    readings = days.readings
    day = np.searchsorted(days.numbers, (readings.times - days.midnight) // DAY)
    counts = np.bincount(day, np.isfinite(readings.values).sum(1))
    return readings.select(np.isin(day, np.argsort(counts, kind="stable")[-MOST_DAYS:]))


def _modelled(districts: Districts, state: State) -> Floats:
    """[row, zone]."""
    junctions, members = slice(districts.network.junction_count), districts.zones.members
    length = length_at_junctions(districts.network, is_pipe(districts.network) & (districts.of_link >= 0)) / 2
    length += 1e-6  # so that a zone with no pipe has a pressure too
    weights = length * ~state.cut_off[:, junctions] * state.converged[:, None]
    totals = weights @ members
    return (np.nan_to_num(state.pressure[:, junctions]) * weights) @ members / np.where(totals > 0, totals, np.nan)


def _misfits(districts: Districts, snapshots: Snapshots, solved: Solved) -> Floats:
    """[row, zone], and zero where it has no sound logger."""
    misfits = snapshots.measured - solved.values
    misfits[dead_readings(snapshots, solved) | snapshots.voids(solved.state)] = np.nan
    misfits[:, np.abs(over_known(np.nanmedian, misfits)) > FARTHEST] = np.nan
    of_logger = np.array([-1 if s.kind == "flow" else districts.zones.of_junction[s.index] for s in snapshots.sensors])
    medians = [over_known(np.nanmedian, misfits[:, of_logger == zone], 1) for zone in range(len(districts.zones))]
    return filled_by_hour(np.column_stack(medians), snapshots.times)


def night_to_day(pressures: Floats, mean_day: Floats, exponent: float) -> Floats:
    """By zone, in hours a day:  Σₕ (Pₕ / Pₙ)^N1,  where n is the hour of the night with the lowest flow."""
    lowest = np.nan_to_num(mean_day[NIGHT], nan=np.inf).argmin(0)
    return ((pressures / pressures[lowest, np.arange(len(lowest))]) ** exponent).sum(0)


def unavoidable_loss(length: Floats, connections: Floats, pressure: Floats) -> Floats:
    """The IWA's UARL with meters at the street: (18 × km of main + 0.8 × connections) × P, in litres a day."""
    return (18 * length / 1000 + 0.8 * connections) * pressure * LITRE / DAY
