"""Compile the model-independent loops with Numba, and cache them where the user can write.

The cache folder is ``ERGODICA_CACHE``, or else ``ergodica`` in the user's cache folder. An entry is one file, written
atomically and named by the source, the argument types, the processor and the versions, with a checksum. So jobs may
fill one cache at once, from different nodes, and a damaged or unwritable cache costs only the time to compile again.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, serialize

from .storage import atomic_write

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_jitted_files: set[str] = set()


def cache_folder() -> Path:
    if chosen := os.environ.get("ERGODICA_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ergodica"


def kernel(function: F) -> F:
    """A loop that Python calls. It releases the interpreter lock, so threads can share the work."""
    _jitted_files.add(function.__code__.co_filename)
    dispatcher = numba.njit(**_OPTIONS)(function)
    if hasattr(dispatcher, "_cache"):  # it is a plain function under NUMBA_DISABLE_JIT
        dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """A function that only kernels call. Leaving out its Python wrapper shortens the first run."""
    _jitted_files.add(function.__code__.co_filename)
    options = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**options)(function))


@functools.cache
def _digest(files: frozenset[str]) -> str:
    return hashlib.sha256(b"".join(sorted(Path(file).read_bytes() for file in files))).hexdigest()


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__name__
        self._files = frozenset({__file__, *_jitted_files})  # those imported so far include all that it can call

    def _path(self, signature: Any, context: Any) -> Path:
        key = (_digest(self._files), str(signature), context.codegen().magic_tuple(), numba.__version__, sys.version)
        return cache_folder() / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            data = self._path(sig, target_context).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(data[32:]).digest() != data[:32]:
            return None
        target_context.refresh()
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(data[32:]))

    def save_overload(self, sig: Any, data: Any) -> None:
        payload = serialize.dumps(data._reduce())
        with contextlib.suppress(OSError):
            path = self._path(sig, data.target_context)
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            with atomic_write(path) as file:
                file.write(hashlib.sha256(payload).digest() + payload)
