"""Set JAX up for the solver, whichever is imported first, and without importing it."""

import os
import sys

from networks.errors import InputError

EXTRA_OPTIONS = "--xla_backend_extra_options"
NO_UNROLLING = "xla_cpu_disable_loop_unrolling"
# Outside our kernels, XLA's newer emitters double the time to compile and make the code no faster.
OLDER_EMITTERS = "xla_cpu_disable_new_fusion_emitters"
VECTOR_WIDTH = "--xla_cpu_prefer_vector_width"


def with_our_flags(flags: str) -> str:
    """XLA_FLAGS with ours added. Whatever the user set stays as it is."""
    words = flags.split()
    if words and not words[0].startswith("--"):  # the name of a file of flags
        return flags
    if options := ",".join(option for option in (OLDER_EMITTERS, NO_UNROLLING) if option not in flags):
        if f"{EXTRA_OPTIONS}=" not in flags:
            flags += f" {EXTRA_OPTIONS}={options}"
        elif not any(mark in flags for mark in "\"'"):
            flags = flags.replace(f"{EXTRA_OPTIONS}=", f"{EXTRA_OPTIONS}={options},")
    return (flags if VECTOR_WIDTH in flags else f"{flags} {VECTOR_WIDTH}=512").strip()


def is_off(variable: str) -> bool:
    """A word, since Windows cannot set a variable to nothing."""
    return os.environ.get(variable, "").strip().lower() in ("off", "0")


def core_count() -> int:
    """Those that this process may use, or LEAKGRAD_CORES if that is fewer."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("LEAKGRAD_CORES") or str(count)
    if not wanted.isdecimal() or int(wanted) < 1:
        raise InputError(f"LEAKGRAD_CORES is {wanted!r}, but it must be a whole number of cores, 1 or more.")
    return min(count, int(wanted))


def _use_float64() -> None:
    if jax := sys.modules.get("jax"):
        jax.config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"


def _set_flags() -> bool:
    """XLA reads its flags once, when JAX first computes."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    if not is_off("LEAKGRAD_XLA_FLAGS") and not getattr(bridge, "backends_are_initialized", bool)():
        os.environ["XLA_FLAGS"] = with_our_flags(os.environ.get("XLA_FLAGS", ""))
    return NO_UNROLLING in os.environ.get("XLA_FLAGS", "")


_use_float64()
HAS_FLAGS = _set_flags()
