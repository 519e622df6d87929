"""Figures that a user gives for each zone, such as its number of properties."""

import math
import os
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from leakgrad._inputs.arguments import by_id
from leakgrad._inputs.id_tables import id_rows
from leakgrad._inputs.sources import FilePath
from networks.errors import InputError
from networks.model import Floats, Network
from networks.readings.numbers import parse_number
from networks.text import did_you_mean, quote, some

if TYPE_CHECKING:
    from inverse.tasks.zones.survey import Survey

ByZone: TypeAlias = float | Mapping[str, float] | FilePath
_MOST_PROBLEMS = 20


def by_zone(given: ByZone | None, flag: str, survey: "Survey", file_unit: float = 1.0) -> Floats:
    """NaN for a zone that is not named. Figures for places in one zone add up.

    One number is for all the metered zones together, which share it as they do the model's demand.
    """
    districts = survey.districts
    is_metered = districts.zones.is_metered
    figures = np.full(len(is_metered), np.nan)
    if given is None:
        return figures
    if isinstance(given, Real):
        if not _is_figure(given):
            raise InputError(f"{flag} cannot be {float(given) / file_unit:g}. Give 0 or more.")
        shares = survey.balance.use.mean((0, 1)).clip(min=0) * is_metered
        shares = shares if shares.any() else np.maximum(districts.lengths, 1.0) * is_metered
        return np.where(is_metered, float(given) * shares / shares.sum(), np.nan)
    problems = []
    for where, place, figure in _rows(given, flag, districts.network, file_unit):
        zones = _zones_called(place, survey)
        if not zones:
            names = [name for name, is_own in zip(survey.names, is_metered, strict=True) if is_own]
            hint = did_you_mean(place, names, f"Give a junction in it, or its name: {some(map(quote, names))}.")
            problems.append(f"{where}: {quote(place)} stands for no zone. {hint}")
        elif len(zones) > 1:
            problems.append(f"{where}: {quote(place)} is a junction in one zone and a link of another. Give its name.")
        elif not _is_figure(figure):
            problems.append(f"{where}: the figure for {quote(place)} must be a number, of 0 or more.")
        else:
            figures[min(zones)] = np.nansum([figures[min(zones)], figure])
    if problems:
        raise InputError(*problems[:_MOST_PROBLEMS])
    return figures


def _is_figure(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _rows(given: Any, flag: str, network: Network, unit: float) -> Iterator[tuple[str, str, Any]]:
    if not isinstance(given, str | os.PathLike):
        yield from ((flag, place, figure) for place, figure in by_id(given, flag).items())
        return
    rows = [(where, cells) for where, cells, _ in id_rows(given, network)]
    if (
        rows
        and len(rows[0][1]) == 2
        and parse_number(rows[0][1][1]) is None
        and rows[0][1][0] not in network.node_index
    ):
        del rows[0]  # a header, such as zone,properties
    if not rows:
        raise InputError(f"{given} names no zone. Give a line such as J-17,250 for each.")
    for where, (place, *cells) in rows:
        found = parse_number(cells[0]) if len(cells) == 1 else None
        yield where, place, found.value * unit if found and not found.unit and found.doubt != "," else None


def _zones_called(place: str, survey: "Survey") -> set[int]:
    """By its name, a junction or a pipe in it, or a meter that feeds it."""
    districts, network = survey.districts, survey.districts.network
    if place in survey.names:
        return {survey.names.index(place)}
    found = set()
    if (node := network.node_index.get(place, math.inf)) < network.junction_count:
        found.add(int(districts.zones.of_junction[int(node)]))
    if place in network.link_index:
        found.add(int(districts.of_link[network.link_index[place]]))
        for at, term in enumerate(districts.terms):
            found |= set(np.flatnonzero(survey.inflows[:, at] > 0).tolist()) if term.name == f"flow:{place}" else set()
    return found - {-1}
