"""Watches running code for the arrays whose types name their axes."""

import inspect
import sys
from contextlib import contextmanager
from typing import Annotated, get_args, get_origin


def described(hint, value):
    """The axes' names and the shape of each array in the value."""
    parts = get_args(hint)
    if get_origin(hint) is Annotated:
        yield from [(parts[1].split(), value.shape)] if hasattr(value, "shape") else []
    elif get_origin(hint) is tuple and isinstance(value, tuple):
        for part, each in zip(parts, value, strict=False):
            yield from described(part, each)
    elif get_origin(hint) is list and isinstance(value, list):
        for each in value:
            yield from described(parts[0], each)
    elif type(None) in parts:
        yield from described(parts[0], value)


def hints_by_code(*packages):
    modules = [module for name, module in sys.modules.items() if name.startswith(packages)]
    things = [thing for module in modules for thing in vars(module).values()]
    things += [member for thing in things if inspect.isclass(thing) for member in vars(thing).values()]
    functions = filter(inspect.isfunction, (getattr(thing, "fget", getattr(thing, "func", thing)) for thing in things))
    return {each.__code__: each.__annotations__ for each in functions if "Annotated" in repr(each.__annotations__)}


@contextmanager
def watched(hints):
    """Yields a list that gets, for each call, its code and the axes and shapes of its arguments and its result."""
    calls, arguments = [], {}

    def shapes(code, values):
        return [
            each for name in hints[code].keys() & values.keys() for each in described(hints[code][name], values[name])
        ]

    def watch(frame, event, result):
        if frame.f_code not in hints:
            return None
        if event == "call":
            arguments[frame] = shapes(frame.f_code, frame.f_locals)
        elif event == "return":
            calls.append((frame.f_code, arguments.pop(frame) + shapes(frame.f_code, {"return": result})))
        return watch

    earlier = sys.gettrace()
    sys.settrace(watch)
    try:
        yield calls
    finally:
        sys.settrace(earlier)
