"""Watch a network over months, and raise an alarm for each new leak."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from inverse.effects import checked_sizes
from inverse.progress import Progress, silent
from leakgrad._commands.monitor.result import MonitorResult
from leakgrad._inputs.diagnosis import diagnosed
from leakgrad._inputs.prior import prior_weights
from leakgrad._inputs.sources import FilePath, Inputs, NetworkSource, ReadingsSource
from leakgrad._inputs.threads import on_one_blas_thread
from leakgrad._results.files import folder_at
from networks.errors import InputError
from networks.model import Network
from networks.readings.clock import ZERO_NOTE
from networks.readings.table import Readings
from networks.text import counted, some
from networks.units import WEEK

if TYPE_CHECKING:
    from inverse.tasks.city.monitor import CityMemory, CityMonitor
    from inverse.tasks.monitor.memory import Memory
    from inverse.tasks.monitor.watch import Monitor


def monitor(
    network: NetworkSource,
    readings: "ReadingsSource | None" = None,
    baseline: "ReadingsSource | None" = None,
    *,
    state: FilePath | None = None,
    water_price: float | None = None,
    visit_cost: float | None = None,
    confirm: Mapping[int, str | None] | Iterable[int] = (),
    repaired: Mapping[int, str | datetime | None] | Iterable[int] = (),
    false_alarm: Iterable[int] = (),
    rewind: str | datetime | None = None,
    prior: FilePath | Mapping[str, float] | None = None,
    errors: Mapping[str, float | str] | None = None,
    crs: str | None = None,
    client: Any = None,
    read_options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> MonitorResult:
    """Judge each reading in turn, and raise an alarm for each new leak. It never looks ahead.

    Args:
        network: A network, or the path of an EPANET model.
        readings: Readings, a DataFrame, or the path of a file or a folder. Times that a state has seen count once.
        baseline: Earlier readings without new leaks. It is read only if there is no state yet.
        state: A folder in which to keep what has been learnt, so that the next call goes on from there.
        water_price, visit_cost: Of a m³, and of a visit that finds nothing. By default the state's, or 0.8 and 500.
        confirm: The numbers of leaks that a crew has found, or a mapping from each to its pipe.
        repaired: The numbers of leaks that were repaired, or a mapping from each to the time.
        false_alarm: The numbers of leaks that a crew sought in vain.
        rewind: A time. The state first forgets the readings from then on, so that corrected ones can be fed.
        prior: A weight by pipe id, or a table of them. Zero rules a pipe out. The state remembers it.
        errors: The sizes of errors that are known, as for `locate`. The state remembers them.
        crs: The model's coordinate system, such as "EPSG:27700", so that leaks.geojson is in WGS 84.
        client: A Dask client or a scheduler's address, to share a city's zones. Without one, this machine's cores do.
        read_options: Keywords for `read_readings`.
    """
    request = Request(
        readings, baseline, water_price, visit_cost, confirm, repaired, false_alarm, rewind, prior, errors, crs, client
    )
    with monitored(network, state, request, read_options, progress) as result:
        return result


class Request(NamedTuple):
    """As `monitor` takes them."""

    readings: Any
    baseline: Any
    water_price: float | None
    visit_cost: float | None
    confirm: Any
    repaired: Any
    false_alarm: Any
    rewind: str | datetime | None
    prior: Any
    errors: Any
    crs: str | int | None
    client: Any = None


@contextmanager
def monitored(
    network: NetworkSource,
    state: FilePath | None,
    request: Request,
    read_options: Mapping[str, Any] | None,
    progress: Progress,
) -> Iterator[MonitorResult]:
    """The state moves on only if the block ends well. So results that could not be written can be had again."""
    inputs = Inputs()
    network, state = inputs.network(network), None if state is None else folder_at(state)
    _checked_costs(request.water_price, request.visit_cost)
    request = request._replace(
        confirm=_detailed(request.confirm),
        repaired=_detailed(request.repaired),
        false_alarm=_detailed(request.false_alarm),
        errors=checked_sizes(request.errors),
        crs=inputs.crs(network, request.crs),
    )
    if request.prior is not None:
        weights = prior_weights(request.prior, network)
        inputs.record("prior", request.prior)
        request = request._replace(prior=weights)
    if state is None and (request.confirm or request.repaired or request.false_alarm):
        raise InputError("What a crew found is recorded in a state. Give the --state of the run that raised the alarm.")
    if state is None and request.rewind is not None:
        raise InputError("--rewind takes a state back. Give the --state that has the wrong readings.")
    if (request.readings is None or request.baseline is None) and not (state is not None and state.exists()):
        raise _no_beginning(state)

    from inverse.tasks.monitor import store

    with nullcontext() if state is None else store.locked(state):
        memory = None if state is None else store.load(state, network)
        memory, result = _watched(network, inputs, state, memory, request, read_options, progress)
        yield result
        if state is not None:
            store.save(state, network, memory)


@on_one_blas_thread
@diagnosed
def _watched(
    network: Network,
    inputs: Inputs,
    state: Path | None,
    memory: "Memory | CityMemory | None",
    request: Request,
    options: Mapping[str, Any] | None,
    progress: Progress,
) -> tuple["Memory | CityMemory", MonitorResult]:
    from inverse.tasks.city.monitor import CityMemory, CityMonitor
    from inverse.tasks.monitor import feedback, store
    from inverse.tasks.monitor.leaks import CONFIRMED, FALSE_ALARM, REPAIRED
    from inverse.tasks.monitor.memory import Word
    from inverse.tasks.monitor.watch import Monitor
    from leakgrad._commands.monitor import city, document

    fresh: Readings | None
    if state is None or memory is None:
        if request.readings is None or request.baseline is None or request.rewind is not None:
            raise _no_beginning(state)
        watch, fresh = _begun(inputs, network, request, options, progress)
    else:
        watch = (
            CityMonitor(network, memory, request.client) if isinstance(memory, CityMemory) else Monitor(network, memory)
        )
        inputs.record("state", state / store.FILE)
        fresh = None if request.readings is None else inputs.readings(network, request.readings, None, options)[0]
        inputs.assumptions = [note for note in inputs.assumptions if not note.startswith(ZERO_NOTE)]
        inputs.assumptions += ["The state has its baseline already, so none was read."] * (request.baseline is not None)
        memory.weights = memory.weights if request.prior is None else request.prior
        memory.fixed = {**memory.fixed, **request.errors}
    memory = watch.memory
    memory.costs = replace(memory.costs, **_checked_costs(request.water_price, request.visit_cost))
    if request.rewind is not None:
        _rewind(inputs, watch, memory.calendar.seconds(request.rewind))
    seconds = {n: None if time is None else memory.calendar.seconds(time) for n, time in request.repaired.items()}
    words = [Word(CONFIRMED, number, pipe=pipe) for number, pipe in request.confirm.items()]
    words += [Word(REPAIRED, number, repair_time=time) for number, time in seconds.items()]
    words += [Word(FALSE_ALARM, number) for number in request.false_alarm]
    earlier = len(watch.alarms())
    for word in words:
        feedback.leak_numbered(watch.alarms(), word.number)
    if fresh is not None:
        _feed(inputs, watch, fresh, progress)
    for word in words:
        _feedback_for(watch).record(watch, word)
    telling: Any = city if isinstance(watch, CityMonitor) else document
    body = telling.body_of(watch, earlier) | {"crs": request.crs}
    inputs.assumptions += telling.assumptions_of(watch)
    said = {"confirm": request.confirm, "repaired": request.repaired, "false_alarm": list(request.false_alarm)}
    said |= {"errors": memory.fixed, "rewind": request.rewind and str(request.rewind)}
    settings = {"water_price": memory.costs.water, "visit_cost": memory.costs.visit}
    settings |= {name: value for name, value in said.items() if value}
    return memory, inputs.result(MonitorResult, body, warnings=telling.warnings_of(watch, body), settings=settings)


def _begun(
    inputs: Inputs, network: Network, request: Request, options: Mapping[str, Any] | None, progress: Progress
) -> tuple["Monitor | CityMonitor", Readings]:
    from inverse.tasks.city.cuts import plan_cuts
    from inverse.tasks.city.monitor import CityMonitor
    from inverse.tasks.monitor.intake import without_strays
    from inverse.tasks.monitor.watch import Monitor

    readings, logged = inputs.readings(network, request.readings, request.baseline, options)
    assert logged is not None
    earlier = without_strays(logged)
    if strays := [logged.stamp(time) for time in logged.times[len(earlier.times) :]]:
        inputs.warnings.append(f"The baseline's {_stray_rows(strays)}, and so left out. Check the date.")
    if readings.times[-1] <= earlier.times[-1]:
        raise InputError(
            f"The readings end at {readings.stamp(readings.times[-1])}, and so not after the baseline, which ends at "
            f"{earlier.stamp(earlier.times[-1])}. Give the earlier ones as --baseline, on the same clock."
        )
    first_week = readings.select(readings.times < readings.times[0] + WEEK)
    doubts = inputs.doubts(network, first_week, earlier, on_engine=True)
    weights = np.ones(len(network.link_ids)) if request.prior is None else request.prior
    if cuts := plan_cuts(network, [earlier], {name for doubt in doubts for name in doubt["sensors"]}):
        return CityMonitor.begin(network, cuts, earlier, weights, request.errors, request.client, progress), readings
    return Monitor.begin(network, earlier, weights, request.errors, progress), readings


def _feed(inputs: Inputs, watch: "Monitor | CityMonitor", readings: Readings, progress: Progress) -> None:
    taken, stamp = watch.feed(readings, progress), watch.memory.calendar.stamp
    if taken.repeats:
        inputs.assumptions.append(f"{counted(taken.repeats, 'row')} of readings had been taken in already.")
    if taken.repeats == len(readings.times):
        inputs.warnings.append(
            "Nothing in these readings is new: all their times had been taken in already. If they correct earlier "
            "ones, give --rewind too."
        )
    if len(taken.dropped):
        inputs.warnings.append(f"An earlier run's {_stray_rows([*map(stamp, taken.dropped)])}, and now dropped.")
    if len(strays := watch.memory.intake.strays):
        inputs.warnings.append(
            f"The {_stray_rows([*map(stamp, strays)])}, and so left out. Check the date. If it is right, nothing is "
            "lost: more readings from then on will bear it out."
        )


def _feedback_for(watch: "Monitor | CityMonitor") -> Any:
    """The module with its `record` and its `rewind`."""
    from inverse.tasks.city import monitor as of_city
    from inverse.tasks.monitor import feedback

    return of_city if isinstance(watch, of_city.CityMonitor) else feedback


def _stray_rows(stamps: list[str]) -> str:
    return f"{'row of {} is' if len(stamps) == 1 else 'rows of {} are'} far later than the others".format(
        some(stamps, 3)
    )


def _rewind(inputs: Inputs, watch: "Monitor | CityMonitor", time: float) -> None:
    alarms, lost = len(watch.alarms()), _feedback_for(watch).rewind(watch, time)
    until = watch.memory.calendar.stamp(watch.memory.intake.taken_until)
    inputs.assumptions.append(f"The state was taken back to {until}. It needs the readings after that again.")
    if gone := range(len(watch.alarms()) + 1, alarms + 1):
        inputs.warnings.append(f"The rewind took back alarm {some(gone)}. A new alarm may have the same number.")
    if lost:
        words = some(f"{word.number} {word.verdict}" for word in lost)
        inputs.warnings.append(f"What crews had said went with it: leak {words}. Record that again where it applies.")


def _no_beginning(state: FilePath | None) -> InputError:
    opening = "To begin" if state is None else f"{state} holds no state yet. To begin"
    return InputError(f"{opening}, monitor needs readings and a --baseline: a week or more of earlier readings.")


def _detailed(numbers: Mapping[int, Any] | Iterable[int]) -> dict[int, Any]:
    given: Any = numbers if isinstance(numbers, Iterable) and not isinstance(numbers, str) else [numbers]
    details = dict(given) if isinstance(given, Mapping) else dict.fromkeys(given)
    if wrong := [number for number in details if not (isinstance(number, Real) and float(number).is_integer())]:
        raise InputError(f"{wrong[0]!r} is not the number of a leak. Give whole numbers, as in the report.")
    return {int(number): detail for number, detail in details.items()}


def _checked_costs(water: float | None, visit: float | None) -> dict[str, float]:
    if water is not None and not (isinstance(water, Real) and 0 < water < math.inf):
        raise InputError(f"The price of water is {water}. Give that of a cubic metre, above zero, such as 0.8.")
    if visit is not None and not (isinstance(visit, Real) and 0 <= visit < math.inf):
        raise InputError(f"The cost of a visit is {visit}. Give zero or more, in the money of the water's price.")
    costs: dict[str, Any] = {"water": water, "visit": visit}
    return {name: float(cost) for name, cost in costs.items() if cost is not None}
