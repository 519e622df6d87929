"""A calibration as result.json holds it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from inverse.tasks.calibrate.valves import StateChance
from leakgrad._results.wording import Wording
from networks.controls import Status
from networks.model import Network
from networks.readings.table import Readings
from networks.text import clock, some
from networks.units import LITRE, Unit

if TYPE_CHECKING:
    from inverse.tasks.calibrate.calibrator import Calibrated
    from inverse.tasks.calibrate.estimates import Estimate
    from inverse.tasks.calibrate.judging import Misfit
    from inverse.tasks.calibrate.links import LocalLoss
    from inverse.tasks.calibrate.valves import Chances

_PLAIN_UNITS = {
    "factor": Unit("× model", 1.0),
    "multiplier": Unit("multiplier", 1.0),
    "wear": Unit("% of head", 0.01),
    "loss": Unit("loss coefficient", 1.0),
    "opening": Unit("% open", 1.0),
}


def calibration_body(found: "Calibrated", network: Network, readings: Readings) -> dict[str, Any]:
    def others(chances: "Chances") -> list[dict[str, Any]]:
        return [{"id": network.link_ids[link], "probability": chance} for link, chance in chances]

    def valve(state: "StateChance") -> dict[str, Any]:
        return {
            "id": network.link_ids[state.link],
            "state": "open" if network.links.status[state.link] == Status.CLOSED else "closed",
            "probability": state.probability,
            "group_probability": state.group_probability,
            "alternatives": others(state.rivals),
        }

    def place(loss: "LocalLoss") -> dict[str, Any]:
        return {
            "id": network.link_ids[loss.link],
            "loss_coefficient": loss.coefficient,
            "head_loss_m": loss.head_loss,
            "probability": loss.probability,
            "alternatives": others(loss.rivals),
            "written": "local losses" not in found.left_out,
        }

    unwritten = set(found.unwritten)
    return {
        "parameters": [_parameter(each, network) | {"written": each not in unwritten} for each in found.estimates],
        "valves": [valve(doubt) for doubt in found.valves if doubt.link in found.changed_valves],
        "suspect_valves": [valve(doubt) for doubt in found.valves if doubt.link not in found.changed_valves],
        "local_losses": [place(loss) for loss in found.losses],
        "schedules": [
            {
                "id": network.link_ids[each.link],
                "steps": [{"from": clock(time), "setting_m": setting} for time, setting in each.steps],
            }
            for each in found.schedules
        ],
        "changes": found.changes,
        "left_out": found.left_out,
        "leaks": [{"node": network.node_ids[at], "flow_lps": flow / LITRE} for at, flow in found.leaks.items()],
        "spread_loss_lps": found.seepage / LITRE,
        "faults": [each._asdict() for each in found.faults],
        "misfit": _views(found, held_out=False) | {"held_out": _held_out(found, readings)},
        "acceptance": list(_acceptance(found)),
        "sensors": [sensor.name for sensor in found.snapshots.sensors if sensor.kind != "demand"],
        "solves": found.solves,
    }


def _views(found: "Calibrated", *, held_out: bool) -> dict[str, Any]:
    """`after` is the written file's. `without_offsets` is the same, for the programs that ask for it by that name."""
    views = {view: _misfit(found.misfit(view, held_out=held_out)) for view in found.modelled}
    return views | {"without_offsets": views["after"]}


def _held_out(found: "Calibrated", readings: Readings) -> dict[str, Any] | None:
    if not (held := found.held_out):
        return None
    return {"which": held.which, "days": [readings.stamp(day) for day in held.days], **_views(found, held_out=True)}


def _acceptance(found: "Calibrated") -> Iterator[dict[str, Any]]:
    """Each sensor by itself, on the readings that the headline is of."""
    for at, sensor in enumerate(found.snapshots.sensors):
        misfits = {view: found.misfit(view, held_out=True, sensor=at) for view in ("before", "after")}
        if all(each.readings for each in misfits.values()):
            yield {"sensor": sensor.name, **{view: _misfit(each) for view, each in misfits.items()}}


def _parameter(estimate: "Estimate", network: Network) -> dict[str, Any]:
    label, size = _unit(estimate.quantity, network)
    return {
        "kind": estimate.kind,
        "name": estimate.name,
        "unit": label,
        "model_value": estimate.model_value / size,
        "value": estimate.value / size,
        "interval_90": [bound / size for bound in estimate.interval],
        "determined": estimate.determined,
        "members": estimate.members,
    }


def _unit(quantity: str, network: Network) -> Unit:
    units, exponent = network.units, network.options.emitter_exponent
    if quantity == "roughness":
        return units.roughness(network.options.headloss)
    if quantity == "head":
        return units.of("length")
    if quantity == "emitter":
        return Unit(
            f"{units.of('flow').label} per {'psi' if units.is_us else 'm'}^{exponent:g}", units.emitter(exponent)
        )
    return _PLAIN_UNITS.get(quantity) or units.of(quantity)


def _misfit(misfit: "Misfit") -> dict[str, Any]:
    return {
        "pressure_m": misfit.pressure,
        "flow_lps": None if misfit.flow is None else misfit.flow / LITRE,
        "share_within_m": misfit.within and {f"{band:g}": share for band, share in misfit.within.items()},
        "flow_share_within_percent": misfit.flow_within and {f"{100 * b:g}": s for b, s in misfit.flow_within.items()},
        "bands_met": misfit.bands_met,
        "median_logger_m": misfit.median_logger,
        "readings": misfit.readings,
    }


def first_warnings(found: "Calibrated", network: Network) -> Iterator[str]:
    if found.left_out:
        yield (
            "With every change, the model matched the readings worse than yours does. So these were left out of "
            f"calibrated.inp: {some(found.left_out, 12)}."
        )
    if found.leaks:
        flow, places = (
            Wording(network.units).flow(sum(found.leaks.values())),
            [network.node_ids[at] for at in found.leaks],
        )
        kept = "is in calibrated.inp as emitters" if found.leaks_are_written else "is not in calibrated.inp"
        yield (
            f"A leak would explain the readings better than roughness or demand does: about {flow} near "
            f"{some(places, 6)}. That loss was allowed for in the fit, and {kept}. Run leakgrad locate to look for it."
        )
