"""Keep compiled code between runs. A cache that is missing, damaged or read-only only costs time."""

import hashlib
import os
import warnings
from contextlib import suppress
from pathlib import Path

import jax
from platformdirs import user_cache_path

from hydraulics.runtime import is_off
from hydraulics.unpromised import warn_of_untested_jax
from networks.errors import InputError
from networks.files import write_whole

MOST_BYTES = 2**30  # of compiled code
MOST_ENTRIES = 200  # traces; the oldest go first
DIGEST_BYTES = 32  # of the SHA-256 that heads an entry, and tells a damaged one


def cache_folder() -> Path | None:
    """LEAKGRAD_CACHE, which may be off or empty for none, or else the user's cache folder."""
    folder = os.environ.get("LEAKGRAD_CACHE", str(user_cache_path("leakgrad")))
    return None if not folder or is_off("LEAKGRAD_CACHE") else Path(folder)


def keep_compiled_code() -> None:
    """Turn JAX's persistent cache on, unless the user has given it a folder already."""
    folder = cache_folder()
    if folder is None or jax.config.values.get("jax_compilation_cache_dir") is not None:
        return
    settings = {
        "jax_compilation_cache_dir": str(folder / "compiled"),
        "jax_compilation_cache_max_size": MOST_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0.1,
    }
    if unknown := settings.keys() - jax.config.values.keys():
        warn_of_untested_jax(f"has no setting {min(unknown)}", "each process will compile afresh")
        return
    for name, value in settings.items():
        jax.config.update(name, value)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def read_entry(path: Path) -> bytes | None:
    """None unless it is whole."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    digest, data = stored[:DIGEST_BYTES], stored[DIGEST_BYTES:]
    return data if hashlib.sha256(data).digest() == digest else None


def write_entry(path: Path, data: bytes) -> None:
    """The entries beside it that were used longest ago make room."""
    with suppress(OSError, InputError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_whole(path, hashlib.sha256(data).digest() + data)
        for stale in sorted(path.parent.iterdir(), key=lambda entry: entry.stat().st_mtime)[:-MOST_ENTRIES]:
            stale.unlink()
