"""Each metered zone's inflow, night flow and loss, in the order in which a crew should take them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from inverse.progress import Progress, silent
from leakgrad._commands.zones.figures import ByZone, by_zone
from leakgrad._commands.zones.result import ZonesResult
from leakgrad._inputs.diagnosis import diagnosed
from leakgrad._inputs.sources import Inputs, NetworkSource, ReadingsSource
from leakgrad._inputs.threads import on_one_blas_thread
from leakgrad._results.wording import Wording
from networks.errors import InputError
from networks.units import LITRE

_EXPONENTS = 0.0, 2.5  # field studies report up to 2.5


@on_one_blas_thread
@diagnosed
def zones(
    network: NetworkSource,
    readings: ReadingsSource,
    baseline: "ReadingsSource | None" = None,
    *,
    night_use: ByZone | None = None,
    properties: ByZone | None = None,
    connections: ByZone | None = None,
    leak_exponent: float = 1.0,
    read_options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> ZonesResult:
    """Find the metered zones, and rank them by the rise of their minimum night flow, or else by their loss.

    `night_use`, `properties` and `connections` are each one number for all zones together, a mapping, or the path of
    a table of two columns. A zone goes by its name, a junction or a pipe in it, or a meter that feeds it.

    Args:
        network: A network, or the path of an EPANET model.
        readings, baseline: Readings, a DataFrame, or the path of a file or a folder.
        night_use: What unmetered customers draw at night, in m³/s; in a table, in L/s. By default the model's demand.
        properties: How many there are. Each draws 1.7 L/h at night, where no night use is given.
        connections: How many service connections there are, for the infrastructure leakage index.
        leak_exponent: N1, the power of pressure that leaks follow, for the night-to-day factor.
        read_options: Keywords for `read_readings`.
    """
    if not (isinstance(leak_exponent, Real) and _EXPONENTS[0] <= leak_exponent <= _EXPONENTS[1]):
        raise InputError(f"--leak-exponent cannot be {leak_exponent!r}. Give 0 to 2.5: a hole in iron has 0.5.")
    inputs = Inputs()
    network = inputs.network(network)
    readings, baseline = inputs.readings(network, readings, baseline, read_options)

    from inverse.tasks.zones.cautions import cautions
    from inverse.tasks.zones.pressure import zone_pressures
    from inverse.tasks.zones.survey import losses_of, survey_zones
    from leakgrad._commands.zones.document import body_of

    progress("Balancing the zones", 0)
    survey = survey_zones(network, readings, baseline)
    use = by_zone(night_use, "--night-use-lps", survey, LITRE)
    homes, services = by_zone(properties, "--properties", survey), by_zone(connections, "--connections", survey)
    losses, settings = losses_of(survey, use, homes), {"leak_exponent": float(leak_exponent)}
    for role, given in (("night_use", night_use), ("properties", properties), ("connections", connections)):
        if isinstance(given, Real):
            settings[role] = float(given)
        else:
            inputs.record(role, given)

    progress("Checking the readings against the model", 0.2)
    doubts = inputs.doubts(network, readings, baseline, on_engine=True)
    progress("Finding each zone's pressure", 0.8)
    pressures = zone_pressures(survey.districts, survey.parts[-1])
    body = body_of(survey, losses, pressures, services, float(leak_exponent), doubts)
    doubted = {name for doubt in doubts if doubt["cause"] != "clock" for name in doubt["sensors"]}
    warnings = cautions(survey, losses, pressures, Wording(network.units).flow, doubted)
    return inputs.result(ZonesResult, body, warnings=warnings, settings=settings)
