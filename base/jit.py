"""Compile the model-independent loops with Numba, and keep them in our :mod:`cache` in place of its own."""

import functools
import hashlib
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from . import cache, native
from .deadline import is_limited, leavable

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_jitted_files: set[str] = set()


def kernel(function: F, **options: Any) -> F:
    """A loop that Python calls. It releases the interpreter lock, so threads can share the work."""
    _jitted_files.add(function.__code__.co_filename)
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    if hasattr(dispatcher, "_cache"):  # it is a plain function under NUMBA_DISABLE_JIT
        dispatcher._cache, build = _Cache(function), dispatcher._compile_for_args
        dispatcher._compile_for_args = lambda *args: leavable(lambda: build(*args)) if is_limited() else build(*args)
    return cast(F, dispatcher)


def helper(function: F, **more: Any) -> F:
    """A function that only kernels call. Leaving out its Python wrapper shortens the first run."""
    _jitted_files.add(function.__code__.co_filename)
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**options | more)(function))


def bare_kernel(function: F) -> F:
    """One that makes no array, and so need not count references to any. That compiles and runs much faster."""
    return kernel(function, _nrt=False, no_cfunc_wrapper=True)


def bare_helper(function: F) -> F:
    return helper(function, _nrt=False, forceinline=False)


@functools.cache
def _digest(files: frozenset[str]) -> str:
    return hashlib.sha256(b"".join(sorted(Path(file).read_bytes() for file in files))).hexdigest()


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__name__
        self._files = frozenset(
            {__file__, native.__file__, *_jitted_files}
        )  # those imported so far include all that it can call

    def _path(self, signature: Any, context: Any) -> Path:
        key = (_digest(self._files), str(signature), context.codegen().magic_tuple(), numba.__version__, sys.version)
        return cache.entry(self._name, key)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (payload := cache.fetch(self._path(sig, target_context))) is None:
            return None
        rtsys.initialize(target_context)  # all that finished code needs; a full refresh takes a quarter of a second
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, data: Any) -> None:
        cache.store(self._path(sig, data.target_context), serialize.dumps(data._reduce()))


class _LastResort(caching.InTreeCacheLocator):
    """quantecon has Numba cache its code, which fails on import if both the install and the home are read-only."""

    _folder = staticmethod(functools.cache(lambda: tempfile.TemporaryDirectory(prefix="ergodica-")))

    def get_cache_path(self) -> str:
        return str(self._folder().name)

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> Any:
        return super().from_function(py_func, py_file) if "quantecon" in Path(py_file).parts else None


caching.CacheImpl._locator_classes.append(_LastResort)
