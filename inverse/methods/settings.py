"""The settings that every method has, and how settings are read from text."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal, TypeVar, get_args, get_origin

from inverse.search.checks import require_at_least
from networks.errors import InputError
from networks.text import did_you_mean, quote


@dataclass(frozen=True)
class CommonSettings:
    steps: int = 24  # the readings are pooled into so many times of day
    accuracy_m: float = 0.02  # a pressure logger's standard deviation, unless the sensors file gives it
    flow_accuracy: float = 0.005  # a flow meter's, as a share of its reading
    solves: int | None = None  # a budget that, unlike seconds, repeats exactly

    def __post_init__(self) -> None:
        require_at_least(1, steps=self.steps, solves=self.solves)
        require_at_least(1e-9, accuracy_m=self.accuracy_m)
        require_at_least(0, flow_accuracy=self.flow_accuracy)

    def some(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}


S = TypeVar("S", bound=CommonSettings)


def parse_settings(kind: type[S], method: str, given: Mapping[str, Any]) -> S:
    types = {field.name: field.type for field in fields(kind)}
    values = {}
    for written, value in given.items():
        name = written.replace("-", "_")
        if name not in types:
            advice = did_you_mean(name, list(types), f"Its settings are {', '.join(types)}.")
            raise InputError(f"The method {method} has no setting {quote(written)}. {advice.strip()}")
        values[name] = _parsed(name, types[name], value)
    return kind(**values)


def settings_used(settings: CommonSettings) -> dict[str, Any]:
    """Ready for JSON; an object is named by its type."""
    plain = (str, int, float, tuple, type(None))
    return {name: v if isinstance(v, plain) else type(v).__name__ for name, v in vars(settings).items()}


def _parsed(name: str, kind: Any, value: Any) -> Any:
    if type(None) in get_args(kind):
        return None if value is None else _parsed(name, get_args(kind)[0], value)
    if get_origin(kind) is Literal:
        if value not in get_args(kind):
            raise InputError(f"The setting {name} is {quote(str(value))}. Choose {', '.join(get_args(kind))}.")
        return value
    if get_origin(kind) is tuple:
        return _parsed_list(name, get_args(kind), value)
    if kind is bool:
        answer = {"true": True, "yes": True, "false": False, "no": False}.get(str(value).lower())
        if answer is None:
            raise InputError(f"The setting {name} is {quote(str(value))}. Write true or false.")
        return answer
    return _parsed_number(name, kind, value) if kind in (int, float) else value


def _parsed_list(name: str, kinds: tuple, value: Any) -> tuple:
    if isinstance(value, str):
        value = [item.strip() for item in value.split(",") if item.strip()]
    items = [value] if isinstance(value, Real) else list(value)
    if kinds[-1] is not ... and len(items) != len(kinds):
        raise InputError(f"The setting {name} takes {len(kinds)} values with commas between, not {len(items)}.")
    return tuple(_parsed(name, kinds[0], item) for item in items)


def _parsed_number(name: str, kind: type, value: Any) -> Any:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise InputError(f"The setting {name} is {quote(str(value))}, not a {'whole ' * (kind is int)}number.")
    return kind(number)
