"""What bears on how far to trust each zone's figures, in sentences."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from inverse.tasks.zones.balance import usual
from inverse.tasks.zones.gains import NAMING, MeterFault
from inverse.tasks.zones.hours import NIGHT
from inverse.tasks.zones.survey import Losses, Survey
from networks.model import Bools, Floats
from networks.text import counted, printable, some

Flow = Callable[[float], str]  # says a flow in the model's unit
PASSED_ON = 0.5  # of one zone's rise, that its neighbour must have lost


def cautions(survey: Survey, losses: Losses, pressures: Floats, flow: Flow, doubted: Collection[str]) -> list[str]:
    """`doubted` are the columns that have a sentence already."""
    terms = survey.districts.terms
    untold = [fault for fault in survey.faults if not all(terms[at].name in doubted for at in fault.meters)]
    return [
        *(_of_fault(survey, fault) for fault in untold),
        *_of_balances(survey, flow),
        *_of_changes(survey, flow),
        *_of_gaps(survey),
        *_of_night_use(survey, losses),
        *_of_pressures(survey, losses, pressures),
        *_of_the_rest(survey),
    ]


def _zones(survey: Survey, chosen: Bools) -> str:
    """Such as "the zones behind A and behind B"; empty if no metered zone is chosen."""
    names = [survey.names[zone] for zone in np.flatnonzero(chosen & survey.districts.zones.is_metered)]
    return f"the zone{'s' * (len(names) > 1)} {some(names)}" if names else ""


def _of_fault(survey: Survey, fault: MeterFault) -> str:
    terms = survey.districts.terms
    meters, several = some(terms[at].name for at in fault.meters), len(fault.meters) > 1
    size = np.format_float_positional(1 / abs(fault.factor), 2, fractional=False, trim="-")
    backwards = "backwards, and " * int(fault.factor < 0)
    reads = f"{'read' if several else 'reads'} {backwards}about {size} times the true flow"
    advice = "Check the unit and the pulse weight; a scale in --sensors corrects it."
    if fault.factor == -1:
        reads = "are reversed" if several else "is reversed"
        advice = "A flow is positive from the link's first node to its second; a scale of -1 in --sensors turns it."
    against = "follow the baseline's days" if fault.since_baseline else "balance with the model's demand"
    rivals = f" A fault of {some(terms[at].name for at in fault.rivals)} would do as well." if fault.rivals else ""
    return (
        f"{'In the baseline, it' if fault.in_baseline else 'It'} looks as if {meters} {reads}: only then would "
        f"{_zones(survey, survey.districts.zones_of(fault.meters))} {against}.{rivals} {advice}"
    )


def _of_balances(survey: Survey, flow: Flow) -> Iterator[str]:
    districts, nights = survey.districts, survey.nights
    is_explained = districts.zones_of([at for fault in survey.faults for at in fault.meters])
    for zone in np.flatnonzero((nights.flow < -2 * nights.error) & ~is_explained):
        own = np.flatnonzero(districts.zones.signs[zone] * districts.is_meter)
        meters = some(districts.terms[at].name for at in own)
        yield (
            f"At night {flow(-nights.flow[zone])} more leaves the zone {printable(survey.names[zone])} than enters it, "
            f"so it has no figure for loss. Check its meters ({meters}), and look for an open boundary valve or "
            "another feed."
        )
    demands, readings = districts.network.demands, survey.parts[-1].readings
    is_inflow = (demands.base < 0) & districts.zones.is_metered[districts.zones.of_junction[demands.junction]]
    fed = [districts.network.node_ids[at] for at in demands.junction[is_inflow]]
    if unread := [node for node in fed if f"demand:{node}" not in readings.names]:
        yield (
            f"The model has water entering at {some(unread)}, as a negative demand that no column measures. It is "
            "taken off the night use as modelled. Give it as a demand column, negative, to have it in the flow."
        )


def _of_changes(survey: Survey, flow: Flow) -> Iterator[str]:
    districts, nights, names = survey.districts, survey.nights, [printable(name) for name in survey.names]
    for zone in np.flatnonzero(nights.has_risen):
        for other in np.flatnonzero(-nights.rise > np.maximum(nights.least_change, PASSED_ON * nights.rise[zone])):
            if len(between := districts.links_between(int(zone), int(other))):
                yield (
                    f"As the zone {names[zone]} rose, the zone {names[other]} fell by {flow(-nights.rise[other])}. "
                    "That may be water that crosses between them unmeasured, and no leak. Check the valves and "
                    f"meters at {some(districts.network.link_ids[link] for link in between)}."
                )
    for zone in np.flatnonzero(nights.has_risen_lately):
        yield (
            f"The last night in the zone {names[zone]}, at {flow(nights.last[zone])}, stands well above its median of "
            f"{flow(nights.flow[zone])}. A leak that is new shows in the median only after half of the nights."
        )


def _of_gaps(survey: Survey) -> Iterator[str]:
    districts, nights, readings = survey.districts, survey.nights, survey.parts[-1].readings
    terms = districts.terms
    read = {term.name for term in terms}
    if empty := [sensor.name for sensor in readings.sensors if sensor.kind == "flow" and sensor.name not in read]:
        yield f"There is no reading of {some(empty)}, so what lies on both sides counts as one zone."
    for at in np.flatnonzero(survey.silent.any((0, 1))).tolist():
        yield (
            f"For {counted(int(survey.silent[..., at].sum()), 'hour')}, {printable(_column(survey, at))} reads zero "
            "or does not move, while water must have run. Those hours are gaps."
        )
    yield from _of_no_night(survey, np.isnan(nights.flow), of_baseline=False)
    if survey.balance.in_baseline.any():
        yield from _of_no_night(survey, np.isfinite(nights.flow) & np.isnan(nights.before), of_baseline=True)
    if zones := _zones(survey, np.isfinite(nights.flow) & ~nights.is_read[2:4].all(0)):
        yield f"No night is read from 02:00 to 04:00 in {zones}, so the true night flow may be lower."


def _column(survey: Survey, at: int) -> str:
    term = survey.districts.terms[at]
    return term.name if term.kind == "flow" else f"level:{term.id}"


def _of_no_night(survey: Survey, lacking: Bools, *, of_baseline: bool) -> Iterator[str]:
    districts, balance = survey.districts, survey.balance
    if not (zones := _zones(survey, lacking)):
        return
    days, lacking = balance.in_baseline == of_baseline, lacking & districts.zones.is_metered
    is_short = districts.zones.signs[lacking].any(0) & np.isnan(balance.terms[days, NIGHT]).any((0, 1))
    short = [_column(survey, at) for at in np.flatnonzero(is_short).tolist()]
    short += ["a large customer's demand"] * bool(np.isnan(balance.customers[days, NIGHT][..., lacking]).any())
    cause = f"every night has a gap in {some(short)}" if short else "a pump starts or stops in every hour of the night"
    figure, part = ("rise", "baseline") if of_baseline else ("night flow", "readings")
    yield (
        f"There is no {figure} for {zones}: in the {part}, {cause}. "
        "A night needs readings from 00:00 to 05:00, at least every hour."
    )


def _of_night_use(survey: Survey, losses: Losses) -> Iterator[str]:
    nights, by_model = survey.nights, losses.source == "model"
    use = survey.balance.use.reshape(-1, len(losses.use))
    flows = survey.mean_day()
    is_flat = by_model & (use.std(0) < NAMING.flat * use.mean(0)) & (nights.flow < 0.7 * usual(flows[None]))
    advice = "Give --properties or --night-use-lps."
    if zones := _zones(survey, is_flat):
        yield f"The model's demand in {zones} has no daily pattern, so the loss is understated. {advice}"
    is_over = np.isfinite(losses.loss) & (losses.use > nights.flow + 2 * nights.error)
    if zones := _zones(survey, is_over & by_model & ~is_flat):
        yield (
            f"The model's customers draw more at night than enters {zones}, so a loss of zero there is no all-clear. "
            f"A model's demands often include its leaks. {advice}"
        )
    if zones := _zones(survey, is_over & ~by_model):
        yield f"The night use that you gave is more than enters {zones} at night. Check it, and the meters."
    if zones := _zones(survey, by_model & ~survey.districts.has_customers & (losses.interval[0] > 0)):
        yield f"The model has no customer in {zones}, so all of the night flow there counts as loss."


def _of_pressures(survey: Survey, losses: Losses, pressures: Floats) -> Iterator[str]:
    if zones := _zones(survey, np.isfinite(losses.loss) & np.isnan(pressures).any(0)):
        yield (
            f"There is no night-to-day factor or ILI for {zones}. They need readings through a whole day, at which "
            "the model solves and has pressure there."
        )


def _of_the_rest(survey: Survey) -> Iterator[str]:
    districts = survey.districts
    if len(rest := np.flatnonzero(~districts.zones.is_metered & districts.has_customers)):
        share = districts.lengths[rest].sum() / max(districts.lengths.sum(), 1e-9)
        needs = some((name for zone in rest.tolist() for name in districts.needs(zone)), 8)
        advice = f"Add {needs} to the readings." if needs else "Closed links cut it off from every source."
        yield f"{max(share, 0.01):.0%} of the pipe is in no metered zone, and is left out. {advice}"
