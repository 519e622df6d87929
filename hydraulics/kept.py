"""`jax.jit` whose traces outlast the process.

JAX's own cache is keyed by the traced program, so each process must trace again, which takes longer than most solves.
Here the key is what the trace depends on: the source, the settings, and the structure and shapes of the arguments.
"""

import functools
import hashlib
import io
import os
import pickle
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import jax
import jaxlib
from jax import export
from jax.core import Tracer

from hydraulics.cache import cache_folder, read_entry, write_entry
from hydraulics.identity import Identity
from hydraulics.layout import Layout
from networks.garbage import collector_paused

F = TypeVar("F", bound=Callable[..., Any])
Program = tuple[Callable[..., Any], Any]  # a function of the arguments' leaves, and the tree of its results
Flat = tuple[list[Any], Hashable]  # leaves, and their tree and types

MOST_LOADED = 64  # programs in memory, which bounds a process that meets many networks

_layouts: WeakKeyDictionary[Layout, Flat | None] = WeakKeyDictionary()


def kept_jit(function: F, static_argnames: tuple[str, ...] = ()) -> F:
    """For a module-level function of arrays, given by position, and of static arguments, given by name."""
    jitted = jax.jit(function, static_argnames=static_argnames)
    loaded: dict[Hashable, Program] = {}

    @functools.wraps(function)
    def call(*arguments: Any, **statics: Any) -> Any:
        first, rest = _flattened_once(arguments[0]), _flattened(arguments[1:])
        if not (first and rest) or getattr(jax.config, "jax_disable_jit", False):
            return jitted(*arguments, **statics)
        leaves, signature = first[0] + rest[0], (first[1], rest[1], tuple(statics.items()))
        if (program := loaded.get(signature)) is None:
            if len(loaded) >= MOST_LOADED:
                loaded.clear()
            traced, place = functools.partial(jitted, **statics), functools.partial(_path, function, signature)
            with collector_paused():
                program = loaded[signature] = _program(traced, leaves, jax.tree.structure(arguments), place)
        run, results = program
        return results.unflatten(run(*leaves))

    return cast(F, call)


def _flattened(arguments: Any) -> Flat | None:
    """None if they are traced."""
    leaves, tree = jax.tree.flatten(arguments)
    return None if any(isinstance(leaf, Tracer) for leaf in leaves) else (leaves, (tree, tuple(map(_type_of, leaves))))


def _flattened_once(argument: Any) -> Flat | None:
    """A layout never changes, and going through its many tables would take a tenth of a small network's run."""
    if not isinstance(argument, Layout):
        return _flattened(argument)
    if argument not in _layouts:
        _layouts[argument] = _flattened(argument)
    return _layouts[argument]


def _type_of(leaf: Any) -> Any:
    return (leaf.shape, leaf.dtype.char, getattr(leaf, "weak_type", False)) if hasattr(leaf, "shape") else type(leaf)


def _program(function: Callable[..., Any], leaves: list[Any], tree: Any, place: Callable[[], Path | None]) -> Program:
    if (path := place()) and (stored := read_entry(path)):
        code, results = pickle.loads(stored)
        return jax.jit(export.deserialize(code).call), results

    @jax.jit
    def flat(*leaves: Any) -> list[Any]:
        return jax.tree.leaves(function(*tree.unflatten(leaves)))

    results = jax.tree.structure(jax.eval_shape(function, *tree.unflatten(leaves)))
    if path is None:
        return flat, results
    code = export.export(flat)(*leaves).serialize()
    write_entry(place() or path, pickle.dumps((code, results)))  # the trace may have read a network
    return jax.jit(export.deserialize(code).call), results


def _path(function: Callable[..., Any], signature: Hashable) -> Path | None:
    folder = cache_folder()
    if folder is None or not jax.config.values.get("jax_enable_compilation_cache"):
        return None
    packages = sorted({function.__module__.partition(".")[0], "hydraulics", "networks"})
    settings = sorted(jax.config.values.items()), os.environ.get("XLA_FLAGS"), jax.default_backend()
    versions = sys.version, jax.__version__, jaxlib.__version__, [_source(name) for name in packages]
    context = repr((function.__module__, function.__qualname__, settings, versions)).encode()
    with suppress(pickle.PicklingError, TypeError, AttributeError):  # a static argument such as a lambda
        return folder / "traced" / hashlib.sha256(context + _KeyPickler.dumps(signature)).hexdigest()
    return None


class _KeyPickler(pickle.Pickler):
    """Equal values give equal bytes, and a model's network counts only once a trace has read it."""

    @classmethod
    def dumps(cls, value: Any) -> bytes:
        pickler = cls(file := io.BytesIO())
        pickler.fast = True  # or the bytes would tell which of the values are one object
        pickler.dump(value)
        return file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Identity) and not value.was_read:
            return tuple, ((value.accuracy, value.has_leakage),)
        return NotImplemented


@functools.cache
def _source(package: str) -> list[tuple[str, int, int]]:
    files = (file for root in sys.modules[package].__path__ for file in Path(root).rglob("*.py"))
    return sorted((str(file), status.st_size, status.st_mtime_ns) for file in files for status in [file.stat()])
