"""Takes a job's inputs as files or as objects, and remembers where each came from."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import orjson

from leakgrad._inputs.threads import limit_scipy_too
from leakgrad._results.base import Result
from leakgrad._results.files import json_bytes, readable_name
from leakgrad._results.provenance import of_object, of_path, provenance
from leakgrad._results.wording import warn
from networks.errors import InputError
from networks.files import EncodedPath
from networks.model import Network, require_network
from networks.projection import Projection
from networks.readings.table import LINK_KINDS, Readings
from networks.text import one_of, quote

if TYPE_CHECKING:
    import pandas as pd

    from hydraulics.model import Model

FilePath: TypeAlias = str | os.PathLike[str]
NetworkSource: TypeAlias = Network | FilePath
ReadingsSource: TypeAlias = "Readings | FilePath | pd.DataFrame"
R = TypeVar("R", bound=Result)
_TABLES = (".csv", ".xlsx", ".xls", ".parquet")


class Inputs:
    def __init__(self) -> None:
        self.paths: list[Path] = []
        self.warnings: list[str] = []
        self.assumptions: list[str] = []
        self._doubts: list[str] = []
        self._origins: dict[str, dict[str, Any]] = {}
        self._settings: dict[str, Any] = {}
        self._network: Network | None = None

    def network(self, source: NetworkSource, role: str = "model") -> Network:
        if isinstance(source, str | os.PathLike):
            from networks.inp.reader import read_inp

            path, encoding = Path(source), source.encoding if isinstance(source, EncodedPath) else None
            try:
                network = read_inp(path, encoding)
            except InputError:
                if path.suffix.lower() in _TABLES and path.is_file():
                    raise InputError(
                        f"{path} is no EPANET model. Give the .inp file first, then the readings."
                    ) from None
                raise
            self.record(role, path)
            self._settings |= {"model_encoding": encoding} if encoding else {}
        else:
            require_network(source)
            network = source
            name = readable_name(Path(source.source.name).name) if source.source else None
            self._origins[role] = of_object(source, name)
            self.paths += [Path(source.source.name).absolute()] if source.source else []
        self.assumptions += network.warnings
        self._network = network
        limit_scipy_too()
        return network

    def readings(
        self,
        network: Network,
        source: ReadingsSource,
        baseline: "ReadingsSource | None" = None,
        options: Mapping[str, Any] | None = None,
    ) -> tuple[Readings, Readings | None]:
        """The readings and their baseline, on one clock. `options` are keywords for `read_readings`."""
        from networks.readings.clock import share_clock
        from networks.readings.options import ReadingOptions
        from networks.readings.reader import read_together

        if source is None:
            raise InputError("There are no readings. Give Readings, a DataFrame or a path.")
        options = dict(options or {})
        for name in options:
            one_of("A key of read_options", name, vars(ReadingOptions()))
        unread = [each for each in (source, baseline) if not (each is None or isinstance(each, Readings))]
        if options and not unread:
            raise InputError("These readings are read already, so read_options would do nothing. Leave it out.")
        fresh = iter(read_together(unread, network, ReadingOptions(**options)) if unread else ())
        readings, earlier = _on(network, source) if isinstance(source, Readings) else next(fresh), None
        if baseline is not None:
            earlier = _on(network, baseline) if isinstance(baseline, Readings) else next(fresh)
            readings, earlier = share_clock(readings, earlier)
            if readings.start and earlier.start and earlier.times[-1] > readings.times[0]:
                self.warnings.append(
                    f"The baseline runs to {earlier.stamp(earlier.times[-1])}, past the first reading at "
                    f"{readings.stamp(readings.times[0])}. A leak that is in both is not new. Are the two swapped?"
                )
        for role, each in (("readings", source), ("baseline", baseline), ("sensors", options.pop("sensors", None))):
            self.record(role, each)
        self._settings |= {name: str(value) if name == "start" else value for name, value in options.items()}
        for each in filter(None, (readings, earlier)):
            self.warnings += each.warnings
            self.assumptions += each.assumptions
        return readings, earlier

    def crs(self, network: Network, crs: Any) -> str | int | None:
        """Checks the model's coordinate system, and returns it as a document holds it."""
        if not crs:
            return None
        name: Any = crs if isinstance(crs, int) else str(crs)  # it may be pyproj's object, as GeoPandas has it
        projection = Projection(network, name)
        self.assumptions.append(projection.whereabouts())
        self.warnings += projection.doubts()
        return name

    def faults(self, network: Network) -> None:
        """What is wrong with the model itself is told at once, and heads the result's warnings."""
        from hydraulics.diagnosis import causes, may_show_causes, run
        from networks.faults import model_faults

        found = causes(network, run(model_of(network, None))) if may_show_causes(network) else model_faults(network)
        self._doubts += found
        warn(*found)

    def doubts(
        self, network: Network, readings: Readings, baseline: Readings | None = None, *, on_engine: bool = False
    ) -> list[dict[str, Any]]:
        """Sets the readings against the model. A likely slip is told at once, and heads the result's warnings."""
        from inverse.plausibility import check_plausibility

        self.faults(network)
        found = [
            each for each in check_plausibility(network, readings, baseline) if not (on_engine and each.is_allowed_for)
        ]
        self._doubts += [doubt.text for doubt in found]
        warn(*self._doubts)
        return [{"cause": doubt.cause, "sensors": doubt.sensors} for doubt in found]

    def record(self, role: str, source: Any) -> None:
        """Note the hash of any other input, once it has been read. If it is a file, no result will overwrite it."""
        if isinstance(source, str | os.PathLike):
            self.paths.append(Path(source).absolute())
            self._origins[role] = of_path(Path(source))
        elif source is not None:
            self._origins[role] = of_object(source)

    def result(
        self,
        kind: type[R],
        body: Mapping[str, Any],
        *,
        warnings: Iterable[str] = (),
        seed: int | None = None,
        settings: Mapping[str, Any] | None = None,
        **fields: Any,
    ) -> R:
        """A result whose document is `body` with what all documents hold. `fields` are its class's own."""
        document = {
            "format": kind.FORMAT,
            **body,
            "warnings": list(dict.fromkeys((*self._doubts, *warnings, *self.warnings))),
            "assumptions": list(dict.fromkeys(self.assumptions)),
            "model_units": asdict(self._network.units) if self._network else None,
            "provenance": provenance(self._origins, seed, {**(settings or {}), **self._settings}),
        }
        return kind(orjson.loads(json_bytes(document)), self._network, tuple(self.paths), **fields)


def _on(network: Network, readings: Readings) -> Readings:
    """They may have been read against another version of the model, in which their ids stand elsewhere."""
    if not readings.values.size:
        raise InputError("The readings are empty. Give at least one sensor at one time.")
    sensors = []
    for sensor in readings.sensors:
        index = network.link_index if sensor.kind in LINK_KINDS else network.node_index
        if sensor.id not in index:
            raise InputError(f"The model has no place for {quote(sensor.name)}. Leave it out with Readings.select.")
        sensors.append(replace(sensor, index=index[sensor.id]))
    return replace(readings, sensors=tuple(sensors))


def model_of(network: Network, accuracy: float | None) -> "Model":
    """Imports JAX, so call it only once the input has been read."""
    from hydraulics.model import Model

    return Model(network, accuracy=accuracy)
