"""The one way in which we compile with Numba, and a CPU clock that leaves compiling out.

Numba's own cache watches only the file of the cached function, so a caller goes stale silently when a
kernel that it calls, or a constant that it froze, changes in another file. Here the cache folder of a module
is named after a hash of its source and of all that it imports and could compile in.

Our kernels work with addresses, and have no form in Python. So NUMBA_DISABLE_JIT holds for users' functions only.
"""

import fcntl
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# `contract` lets a multiplication and an addition fuse. Nothing is reordered, so sums keep their order.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
JIT_DISABLED = bool(numba.config.DISABLE_JIT)


def jitted(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, whatever NUMBA_DISABLE_JIT says."""
    with global_compiler_lock:  # see `_CompileListener`
        return numba.njit(function, **options)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk."""
    return _cached(jitted(function, nogil=True, **_OPTIONS))


def inlined(function: Function) -> Function:
    """A small kernel that melts into its caller, so that the caller's loop can vectorise."""
    return _cached(jitted(function, forceinline=True, **_OPTIONS))


def unfused(function: Function) -> Function:
    """A kernel that rounds after every operation, as Python does: for users' own formulas."""
    return _cached(jitted(function, nogil=True, error_model="numpy"))


def callback(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile `function` now, unfused, as a C function. A kernel that calls one by its address can be cached."""
    types = signature.args, signature.return_type
    compiled = _cached(numba.core.ccallback.CFunc(function, types, {}, {"error_model": "numpy"}))
    compiled.compile()
    return compiled


@functools.cache
def cache_root() -> Path:
    """The first usable folder among NUMBA_CACHE_DIR, the user's cache folder and a private temporary one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    named = [Path(base, "raresim") for base in (os.environ.get("NUMBA_CACHE_DIR"), home) if base]
    for folder in (*named, Path(tempfile.gettempdir(), f"raresim-{os.getuid()}")):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
        except OSError:
            continue
    return Path(tempfile.mkdtemp(prefix="raresim-"))


def _cached(compiled: Any) -> Any:
    folder = cache_root() / source_digest(compiled.__wrapped__.__module__)
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = before
    load, save = compiled._cache.load_overload, compiled._cache.save_overload

    def load_or_not(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # a damaged file, or one that names a user's module that this process lacks
            return None

    def save_alone(*arguments: Any) -> None:
        # Two workers that save different signatures at once would pick the same file name.
        try:
            with (folder / "lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                save(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            pass  # a full disk or a damaged folder costs a compilation next time, and nothing else

    compiled._cache.load_overload, compiled._cache.save_overload = load_or_not, save_alone
    return compiled


@functools.cache
def source_digest(name: str) -> str:
    """A hash of a module's source, of the constants that it imports, and of the modules whose code it imports."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for key, value in sorted(vars(module).items()):
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        if isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif isinstance(value, int | float | np.number | np.dtype):
            digest.update(f"{key}={value!r}".encode())
        elif str(home).startswith("raresim_dist.") and home != name and not isinstance(value, type):
            digest.update(source_digest(str(home)).encode())
    return digest.hexdigest()[:16]


class _Compiling(threading.local):
    seconds, since, depth = 0.0, 0.0, 0


class _CompileListener(event.Listener):
    """Adds up the time that each thread spends compiling or loading from the cache, and lets Numba compile then."""

    def on_start(self, _: Any) -> None:
        if _compiling.depth == 0:
            _compiling.since = time.thread_time()
        if JIT_DISABLED:
            numba.config.DISABLE_JIT = False
        _compiling.depth += 1

    def on_end(self, _: Any) -> None:
        _compiling.depth -= 1
        if _compiling.depth == 0:
            _compiling.seconds += time.thread_time() - _compiling.since
            if JIT_DISABLED:
                numba.config.DISABLE_JIT = True


_compiling = _Compiling()
event.register("numba:compiler_lock", _CompileListener())


def charge(seconds: float) -> None:
    """Put work that was done elsewhere on this thread's `cpu_clock`."""
    _compiling.seconds -= seconds


def cpu_clock() -> float:
    """CPU seconds that this thread has used, without those spent compiling."""
    return time.thread_time() - _compiling.seconds
