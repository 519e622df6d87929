"""The body of the document of `zones`. A figure that the readings do not give is null."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from inverse.tasks.zones.hours import Days
from inverse.tasks.zones.pressure import FEWEST_HOURS, night_to_day, unavoidable_loss
from inverse.tasks.zones.survey import Losses, Survey
from networks.gaps import over_known
from networks.model import Floats
from networks.readings.table import Sensor
from networks.units import DAY, HOUR, LITRE

Entry = dict[str, Any]


def body_of(
    survey: Survey, losses: Losses, pressures: Floats, connections: Floats, exponent: float, doubts: Sequence[Entry]
) -> Entry:
    districts, nights, readings = survey.districts, survey.nights, survey.parts[-1].readings
    doubts = [*doubts, *_meter_doubts(survey, doubts)]
    doubted = {name for doubt in doubts if doubt["cause"] != "clock" for name in doubt["sensors"]}
    today, earlier = survey.mean_day(), survey.mean_day(of_baseline=True)
    factor, pressure = night_to_day(pressures, today, exponent), pressures.mean(0)
    daily, unavoidable = losses.loss * factor * HOUR, unavoidable_loss(districts.lengths, connections, pressure)
    flows = {
        "mean_flow_lps": np.where(np.isfinite(today).sum(0) >= FEWEST_HOURS, over_known(np.nanmean, today), np.nan),
        "night_flow_lps": nights.flow,
        "last_night_flow_lps": nights.last,
        "baseline_night_flow_lps": nights.before,
        "rise_lps": nights.rise,
        "night_use_lps": losses.use,
        "loss_lps": losses.loss,
    }
    others = {
        "loss_lps_per_km": losses.loss * 1e6 / np.where(districts.lengths > 0, districts.lengths, np.nan),
        "pressure_m": pressure,
        "night_to_day_h": factor,
        "loss_m3_per_day": daily,
        "connections": connections,
        "ili": daily / DAY / np.where(unavoidable > 0, unavoidable, np.nan),
    }

    def entry(zone: int) -> Entry:
        terms = [
            (term, int(sign)) for term, sign in zip(districts.terms, districts.zones.signs[zone], strict=True) if sign
        ]
        return {
            **_extent(survey, zone),
            "meters": [{"link": term.id, "sign": sign} for term, sign in terms if term.kind == "flow"],
            "tanks": [term.id for term, _ in terms if term.kind != "flow"],
            **{key: _figure(values[zone] / LITRE) for key, values in flows.items()},
            "loss_lps_90": _figures(losses.interval[:, zone] / LITRE) if np.isfinite(losses.loss[zone]) else None,
            "rise_stands_out": bool(nights.has_risen[zone]),
            "night_use_from": str(losses.source[zone]),
            **{key: _figure(values[zone]) for key, values in others.items()},
            "doubted": [name for term, _ in terms for name in _columns(term) if name in doubted],
            "nights": _nights(survey.parts[-1], nights.own[:, zone]),
            "baseline_nights": _nights(survey.parts[0], nights.earlier[:, zone]) if len(survey.parts) > 1 else [],
            "hourly_lps": _figures(today[:, zone] / LITRE),
            "baseline_hourly_lps": _figures(earlier[:, zone] / LITRE) if len(survey.parts) > 1 else None,
        }

    first, last = readings.stamp(readings.times[0]), readings.stamp(readings.times[-1])
    return {
        "zones": [entry(zone) for zone in losses.order],
        "unmetered": [
            _extent(survey, zone) | {"needs": districts.needs(zone)}
            for zone in np.flatnonzero(~districts.zones.is_metered & districts.has_customers).tolist()
        ],
        "period": {"first": first, "last": last, "has_baseline": len(survey.parts) > 1},
        "doubts": doubts,
    }


def _columns(term: Sensor) -> list[str]:
    return [term.name] if term.kind == "flow" else [f"{kind}:{term.id}" for kind in ("level", "head", "pressure")]


def _meter_doubts(survey: Survey, told: Sequence[Entry]) -> Iterator[Entry]:
    for fault in survey.faults:
        names, rivals = ([survey.districts.terms[at].name for at in each] for each in (fault.meters, fault.rivals))
        if not any(doubt["cause"] != "clock" and set(names) <= set(doubt["sensors"]) for doubt in told):
            yield {"cause": "sign" if fault.factor == -1 else "gain", "sensors": names + rivals}


def _extent(survey: Survey, zone: int) -> Entry:
    districts, network = survey.districts, survey.districts.network
    return {
        "name": survey.names[zone],
        "nodes": [network.node_ids[at] for at in np.flatnonzero(districts.zones.of_junction == zone)],
        "links": [network.link_ids[at] for at in np.flatnonzero(districts.of_link == zone)],
        "length_m": _figure(districts.lengths[zone]),
    }


def _nights(days: Days, flows: Floats) -> list[Entry]:
    moments = (days.readings.moment(starts[0]) for starts in days.starts)
    return [
        {"date": moment and moment.date().isoformat(), "day": int(number), "flow_lps": _figure(flow / LITRE)}
        for moment, number, flow in zip(moments, days.numbers, flows, strict=True)
    ]


def _figure(value: float) -> float | None:
    return round(float(value), 6) + 0.0 if np.isfinite(value) else None


def _figures(values: Floats) -> list[float | None]:
    return [_figure(value) for value in values]
