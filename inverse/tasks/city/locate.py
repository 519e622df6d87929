"""Search each zone of a city for leaks, and join the findings."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hydraulics.cluster import each_in_a_process
from inverse.engine.sites import checked_weights
from inverse.findings import Findings
from inverse.forward.sensors import is_compared
from inverse.progress import Progress, silent
from inverse.tasks.city.cuts import plan_cuts
from inverse.tasks.city.zone import Zone, by_zone, is_beyond, prior_shares, zones_of
from inverse.tasks.locate.localiser import check_max_leaks, locate_leaks
from networks.errors import ComputationError, InputError
from networks.model import Network
from networks.readings.table import Readings
from networks.text import counted

if TYPE_CHECKING:
    from inverse.tasks.place.advice import Advice

LISTS = "older_leaks", "faulty_loggers", "faults"  # of the details

Steps = dict[int, list["Advice"]]  # by a leak's place in the findings, for those on which advice was worked out


class Searched(NamedTuple):
    findings: Findings | None
    advice: Steps
    failure: str = ""  # why there are no findings


def locate_in_zones(
    city: Network,
    readings: Readings,
    baseline: Readings | None = None,
    *,
    search: Callable[..., Findings] = locate_leaks,
    advice: bool = False,
    doubted: Collection[str] = (),
    client: Any = None,
    progress: Progress = silent,
    **settings: Any,
) -> tuple[Findings, Steps]:
    """`search` each zone with these `settings`, and with `advice` run `advise` too.

    Most networks are one zone, and are searched here. The default of `max_leaks` is for each zone,
    and one that is given is for all of them.
    """
    if not (cuts := plan_cuts(city, [readings, *filter(None, [baseline])], doubted)):
        return _advised(search, city, readings, baseline, settings, advice, progress)
    if (most := settings.get("max_leaks")) is not None:
        check_max_leaks(most)
    weights, zones, jobs = checked_weights(city, settings.get("prior")), zones_of(city, cuts), []
    shares = prior_shares(zones, weights)
    if not (zones := list(compress(zones, shares))):
        raise InputError("No pipe can hold a leak: each is ruled out by the prior.")
    for zone, share in zip(zones, shares[shares > 0].tolist(), strict=True):
        logs = zone.readings(readings), baseline and zone.readings(baseline)
        jobs.append((search, zone.network, *logs, settings | {"prior": zone.weights(weights), "share": share}, advice))
    searched: list[Searched] = []
    progress(stage := f"Searching {counted(len(zones), 'zone')}", 0.05)
    for answer in each_in_a_process(_searched, jobs, client):
        searched.append(answer)
        progress(stage, 0.05 + 0.9 * len(searched) / len(zones))
    if not any(each.findings for each in searched):
        raise ComputationError(f"No zone could be searched. In the zone {zones[0].name}: {searched[0].failure}")
    return _joined(city, readings, list(zip(zones, searched, strict=True)), most)


def _searched(*arguments: Any) -> Searched:
    """One zone's failure is no reason to give up the others."""
    try:
        return Searched(*_advised(*arguments))
    except (ComputationError, InputError) as error:
        return Searched(None, {}, str(error))


def _advised(
    search: Callable[..., Findings],
    network: Network,
    readings: Readings,
    baseline: Readings | None,
    settings: dict[str, Any],
    advice: bool,
    progress: Progress = silent,
) -> tuple[Findings, Steps]:
    """The findings stand without the advice, so its failure is only a warning."""
    findings = search(network, readings, baseline, progress=progress, **settings)
    if not (advice and findings.leaks and findings.details.get("explained", True)):
        return findings, {}
    progress("Trying one more logger, and hydrant tests", 0.95)
    from inverse.tasks.place.advice import advise

    try:
        steps = [step for step in advise(network, findings, baseline) if not is_beyond(step.node)]
    except (ComputationError, ValueError) as error:
        warning = f"There is no advice on one more logger, as it could not be worked out ({error})."
        return replace(findings, warnings=(*findings.warnings, warning)), {}
    return findings, {at: [step for step in steps if step.leak == at] for at in range(len(findings.leaks))}


def _joined(
    city: Network, readings: Readings, answers: list[tuple[Zone, Searched]], most: int | None
) -> tuple[Findings, Steps]:
    found = [(zone, each.findings) for zone, each in answers if each.findings]
    leaks = [
        (replace(leak, node=zone.own_node(leak.node)), each.advice.get(at))
        for zone, each in answers
        for at, leak in enumerate(each.findings.leaks if each.findings else ())
    ]
    warnings = by_zone(
        [(zone, [f"It was not searched. {each.failure}"] * bool(each.failure)) for zone, each in answers], len(answers)
    )
    warnings += by_zone([(zone, each.warnings) for zone, each in found], len(answers))
    if most is not None and len(leaks) > most:
        warnings.append(f"The readings hold more leaks than the {most} allowed. Raise --max-leaks to place them.")
        leaks = sorted(leaks, key=lambda pair: (-(pair[0].probability or 0), -pair[0].flow))[:most]
    leaks.sort(key=lambda pair: -pair[0].flow)
    pipes, modelled = np.zeros(len(city.link_ids)), np.full(readings.values.shape, np.nan)
    column_of = {name: at for at, name in enumerate(readings.names)}
    for zone, each in found:
        assert each.pipe_probability is not None
        pipes[zone.links] += each.pipe_probability
        for name, values in zip(each.readings.names, each.modelled.T, strict=True):
            if name in column_of:
                modelled[:, column_of[name]] = np.fmax(modelled[:, column_of[name]], values)
    details = _details(readings, answers)
    findings = Findings("bayes", tuple(leak for leak, _ in leaks), readings, modelled, pipes, tuple(warnings), details)
    return findings, {at: steps for at, (_, steps) in enumerate(leaks) if steps is not None}


def _details(readings: Readings, answers: list[tuple[Zone, Searched]]) -> dict[str, Any]:
    """A size is the median over the length of pipe. A zone that is not explained casts doubt only on its own leaks."""
    found = [(zone, each.findings) for zone, each in answers if each.findings]

    def median(values: Iterable[float | None]) -> float:
        pairs = [(value, zone.length) for value, (zone, _) in zip(values, found, strict=True) if value is not None]
        values, lengths = np.transpose(pairs)
        return float(np.quantile(values, 0.5, weights=lengths, method="inverted_cdf"))

    details = [each.details for _, each in found]
    kinds = dict.fromkeys(name for each in details for name in each["errors"])
    notes = ((zone, [note for note in each.details["assumptions"] if not is_beyond(note)]) for zone, each in found)
    opening = (
        f"The network was searched as {counted(len(answers), 'zone')}, each on the flows and heads that are logged at "
        "its edges. A meter there that has changed its error can pass for a leak."
    )
    return {
        "errors": {name: median(each["errors"].get(name) for each in details) for name in kinds},
        **{name: [item for each in details for item in each[name]] for name in LISTS},
        "smallest_leak_lps": median(each["smallest_leak_lps"] for each in details),
        "unused_share": _unused_share(readings, answers),
        "explained": all(each["explained"] for each in [each.details for _, each in found if each.leaks] or details),
        "assumptions": [opening, *by_zone(notes, len(answers))],
        "zones": [_entry(zone, each.findings) for zone, each in answers],
    }


def _unused_share(readings: Readings, answers: list[tuple[Zone, Searched]]) -> float:
    """Of the readings that zones compare. One at a time when an edge was silent is unused too."""
    counts, unused, due = dict(zip(readings.names, np.isfinite(readings.values).sum(0), strict=True)), 0.0, 0
    for zone, (findings, *_) in answers:
        own = findings.readings if findings else zone.readings(readings)
        compared = own.select(sensors=[is_compared(sensor, zone.network) for sensor in own.sensors])
        logged = sum(counts[name] for name in compared.names)
        used = np.isfinite(compared.values).sum() * (1 - findings.details["unused_share"]) if findings else 0
        unused, due = unused + logged - used, due + logged
    return float(unused / max(due, 1))


def _entry(zone: Zone, findings: Findings | None) -> dict[str, Any]:
    details: Mapping[str, Any] = findings.details if findings else {}
    return {
        "name": zone.name,
        "length_m": zone.length,
        "leaks": findings and len(findings.leaks),
        **{name: details.get(name) for name in ("smallest_leak_lps", "unused_share", "explained")},
    }
