"""EPANET's toolkit, called through ctypes, from the shared library and the headers in the epyt wheel.

It has the names and manners of owa-epanet's, which has no wheel for a recent Python and so is only the fallback.
"""

import ctypes
import re
import sys
import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from networks.errors import InputError

_LIBRARIES = {"linux": "glnx/libepanet2.so", "darwin": "mac/libepanet2.dylib", "win32": "win/epanet2.dll"}
_NUMBERS: dict[str, Any] = {"int": ctypes.c_int, "long": ctypes.c_long, "double": ctypes.c_double}
_LONGEST_TEXT = 1024
_FIRST_ERROR = 100  # a smaller code is a warning


@cache
def toolkit() -> Any:
    spec, cause = find_spec("epyt"), ""  # importing it would load matplotlib and pandas
    if spec and spec.origin and sys.platform in _LIBRARIES:
        try:
            return Toolkit(Path(spec.origin).with_name("libraries"))
        except OSError as error:
            cause = f" The one in epyt does not load here ({error}), so also install owa-epanet."
    try:
        return import_module("epanet.toolkit")
    except ImportError:
        raise InputError(
            f'validate needs EPANET\'s toolkit. Install it with: pip install ".[epanet]".{cause}'
        ) from None


class Toolkit:
    """`EN_name` is `.name`. A function returns its outputs, fills an array that it is given, or raises."""

    def __init__(self, folder: Path) -> None:
        self._library = ctypes.CDLL(str(folder / _LIBRARIES[sys.platform]))
        constants, functions = (
            re.sub(r"/\*.*?\*/|//[^\n]*", "", (folder / name).read_text("latin-1"), flags=re.DOTALL)
            for name in ("epanet2_enums.h", "epanet2_2.h")
        )
        vars(self).update({name: int(value) for name, value in re.findall(r"EN_(\w+)\s*=\s*(-?\d+)", constants)})
        self._parameters = dict(re.findall(r"DLLEXPORT\s+EN_(\w+)\s*\(([^)]*)\)", functions))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._parameters:
            raise AttributeError(f"EPANET's toolkit has no {name}")
        vars(self)[name] = function = self._function(name)
        return function

    def createproject(self) -> ctypes.c_void_p:
        project = ctypes.c_void_p()
        self._check(self._library.EN_createproject(ctypes.byref(project)))
        return project

    def doubleArray(self, count: int) -> Any:
        return type("Doubles", (ctypes.c_double * count,), {"cast": lambda array: ctypes.addressof(array)})()

    def _function(self, name: str) -> Callable[..., Any]:
        function, types, outputs = self._library[f"EN_{name}"], [], []
        for at, parameter in enumerate(self._parameters[name].split(",")):
            *_, kind, label = parameter.replace("*", " ").split()
            types.append(ctypes.c_void_p if "*" in parameter or kind == "EN_Project" else _NUMBERS[kind])
            if label.startswith("out_") and label != "out_values":
                outputs.append((at, ctypes.c_char * _LONGEST_TEXT if kind == "char" else _NUMBERS[kind]))
        function.argtypes = types

        def call(*given: Any) -> Any:
            arguments, results = [_encoded(each) if isinstance(each, str) else each for each in given], []
            for at, kind in outputs:
                results.append(kind())
                arguments.insert(at, ctypes.byref(results[-1]))
            self._check(function(*arguments))
            values = [_decoded(result.value) for result in results]
            return values if len(values) > 1 else values[0] if values else None

        return call

    def _check(self, code: int) -> None:
        if code >= _FIRST_ERROR:
            raise RuntimeError(self.geterror(code, _LONGEST_TEXT - 1))
        if code:
            warnings.warn(self.geterror(code, _LONGEST_TEXT - 1), stacklevel=3)


def _encoded(text: str) -> bytes:
    """On Windows, EPANET opens a file by its name in the system's code page."""
    return text.encode("mbcs") if sys.platform == "win32" else text.encode("utf-8", "surrogateescape")


def _decoded(value: Any) -> Any:
    return value.decode("utf-8", "surrogateescape") if isinstance(value, bytes) else value
