"""The arguments and options that commands share. A dataclass is a group of options."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from networks.errors import InputError
from networks.files import EncodedPath

ModelEncoding = Annotated[
    str | None, Option(metavar="NAME", help="Of the model, such as shift_jis, if it is not found from the file.")
]
ReadingsFile = Annotated[
    Path, Argument(metavar="READINGS", help="A CSV, workbook or Parquet file, or a folder of them.", show_default=False)
]
Baseline = Annotated[Path | None, Option(metavar="FILE", help="Earlier readings, from before the leaks began.")]
Seed = Annotated[int, Option(min=0, metavar="N", help="The same seed gives the same result.")]
Prior = Annotated[
    Path | None, Option(metavar="FILE", help="A table of pipe and weight. Zero rules a pipe out; the default is one.")
]
KnownErrors = Annotated[
    list[str] | None, Option(metavar="NAME=SIZE", help="An error whose size is known. May be repeated.")
]
Crs = Annotated[
    str | None,
    Option(metavar="EPSG:CODE", help="The model's coordinate system, so that leaks.geojson is in true WGS 84."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Send the batches, or a city's zones, to this Dask scheduler.")
]
Accuracy = Annotated[
    float | None, Option(metavar="X", help="As EPANET's ACCURACY. By default the tighter of the file's and 1e-6.")
]


def listed(text: str | None) -> list[str]:
    """The items of an option such as `--keep n1,n4`."""
    return [item.strip() for item in (text or "").split(",") if item.strip()]


def pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    """The values of a repeated option such as `--set name=value`."""
    if wrong := [item for item in items or () if "=" not in item]:
        raise InputError(*(f'{flag} "{item}" has no value. Write it as NAME=VALUE.' for item in wrong))
    return {
        name.strip().replace("-", "_"): value.strip() for name, value in (item.split("=", 1) for item in items or ())
    }


def given(group: Any) -> dict[str, Any]:
    """The options of a group that the user set, as keywords."""
    return {name: value for name, value in vars(group).items() if value is not None}


@dataclass(frozen=True)
class ModelFile:
    model: Annotated[Path, Argument(metavar="MODEL", help="An EPANET .inp file.", show_default=False)]
    model_encoding: ModelEncoding = None

    @property
    def source(self) -> EncodedPath:
        return EncodedPath(self.model, self.model_encoding)


@dataclass(frozen=True)
class ReadingFlags:
    """Each is the keyword of the same name of `read_readings`."""

    sensors: Annotated[
        Path | None, Option(metavar="FILE", help="A table that gives each column's kind, id and unit.")
    ] = None
    start: Annotated[
        str | None,
        Option(metavar="TIME", help="The model's time zero. By default, on the Monday at or before the first reading."),
    ] = None
    date_order: Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="How to read a date such as 01/02/24.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark of the readings.")] = None
    timezone: Annotated[str | None, Option(metavar="NAME", help="The town's, such as Europe/Warsaw or +01:00.")] = None
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="Of times that are plain numbers: s, min, h, d, excel or unix.")
    ] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of the readings, such as cp1250.")] = None
    repeats: Annotated[
        str | None, Option(metavar="first|last|mean", help="Which counts, of different readings at one time.")
    ] = None
    ignore: Annotated[
        list[str] | None, Option(metavar="PATTERN", help="A column, sheet or file to leave out. May be repeated.")
    ] = None
    missing: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Another word or number that means a gap. May be repeated.")
    ] = None
    good: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Another mark of quality that means good. May be repeated.")
    ] = None
