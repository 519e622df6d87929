"""What bears on how far to trust a calibration, in sentences."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from inverse.forward.snapshots import Snapshots, Solved
from inverse.tasks.calibrate.estimates import Fitted
from networks.actions import reset_links
from networks.model import Floats
from networks.text import counted, some

KINDS = {"group_demand": "demand", "valve_setting": "setting", "pump_wear": "wear"}


@dataclass(frozen=True)
class WarningSettings:
    """What is worth a warning."""

    unsettled: float = 4.0  # in chi-square: the best fit lies two standard deviations away
    astray_head: float = 1.0  # m, twice the narrowest band of acceptance
    astray_flow: float = 0.2  # of the flow, twice the widest band
    strained: float = 0.34  # in the logarithm of each pipe's resistance: the size has reached its limit of 0.35
    surprising: float = 3.0  # standard deviations of a prior, which one value in 370 passes by chance


WARNED = WarningSettings()


def of_the_fit(fitted: Fitted, method: str, shortfall: float) -> Iterator[str]:
    if shortfall > WARNED.unsettled:
        yield f"The search by {method} stopped short of the best fit, so its values may be off. Try gauss-newton."
    if fitted.fit.explanation.sizes.get("resistance", 0.0) > WARNED.strained:
        yield (
            "The head losses differ from the model's by more than roughness usually explains, so a fault may remain. "
            "Any valve, loss or leak named here is less sure than stated. A hydrant test would tell more."
        )
    for name, unknowns in fitted.unknowns.items():
        x, names = fitted.error(name, len(unknowns.sd)), list(unknowns.members)
        is_held = ((x <= 0.99 * unknowns.lower) & (x < 0)) | ((x >= 0.99 * unknowns.upper) & (x > 0))
        is_far = ~is_held & (np.abs(x) > WARNED.surprising * unknowns.sd)
        for chosen, what in ((is_held, "reached its physical limit"), (is_far, "moved further than is usual")):
            if listed := some([names[at] for at in np.flatnonzero(chosen)]):
                yield f"The {KINDS.get(name, name)} of {listed} {what}. It may stand in for another fault."


def of_the_rows(driven: Snapshots, given: Solved, *, is_run: bool, is_held_out: bool) -> Iterator[str]:
    network = driven.network
    if not is_held_out:
        yield "There are too few readings to hold any out, so only those that were fitted have judged the fit."
    ruled = some([network.link_ids[link] for link in reset_links(network, by_controls=False)])
    if ruled and not is_run:
        yield (
            f"Rules change the setting of {ruled}, but each moment was solved by itself. Those settings were not "
            "fitted. To follow the rules, give --over run."
        )
    if failed := int((~given.state.converged).sum()):
        yield f"The hydraulics did not converge at {failed} of {len(driven)} moments, which were left out."
    is_dry = (np.isfinite(driven.measured) & driven.voids(given.state)).any(0) & ~driven.reads_flow
    if dry := some([driven.sensors[at].id for at in np.flatnonzero(is_dry)]):
        yield f"In the model, closed links cut off {dry}, whose readings were left out then. Check the valves nearby."


def of_the_sensors(driven: Snapshots, measured: Floats, before: Floats, after: Floats) -> Iterator[str]:
    """`after` has the loggers' own errors, and any leak that was found."""
    if lost := int((np.isfinite(measured + before) & np.isnan(after)).sum()):
        yield (
            f"With the fitted values the hydraulics did not converge for {counted(lost, 'reading')} that your model "
            "solves, and the misfit after leaves those out. Simulate the calibrated model before you adopt it."
        )
    is_known, is_flow = np.isfinite(measured - after), driven.reads_flow
    errors, sizes = (
        np.sqrt(np.square(np.where(is_known, own, 0.0)).sum(0) / np.maximum(is_known.sum(0), 1))
        for own in (measured - after, measured)
    )
    is_astray = errors > np.where(is_flow, WARNED.astray_flow * sizes + 1e-4, WARNED.astray_head)
    for chosen, what, advice in (
        (is_flow, "flow", "Check the meter, and the valves and large customers behind it."),
        (~is_flow, "pressure", "Check the logger and its clock, and the pumps and valves nearby."),
    ):
        if names := some([driven.sensors[at].id for at in np.flatnonzero(is_astray & chosen)]):
            yield f"Even when calibrated, the model does not follow the {what} at {names}. {advice}"
