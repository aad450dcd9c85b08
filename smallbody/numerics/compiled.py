"""Numba decorators that cache on disk, where they can, and keep the function's type."""

import hashlib
import re
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_IMPORT = re.compile(r"^from ((?:smallbody|sim|estimator)[\w.]*) import (.*)", re.MULTILINE)


def compiled(function: F) -> F:
    """Compile a function. It releases the GIL, so plain threads run it in parallel.

    A compiled caller takes it in whole. Otherwise a fresh compilation would call one copy of it and the cache another,
    and the two are reordered differently: the first run after an installation would not match the second.
    """
    return _jit(function, fastmath=_FAST_MATH, forceinline=True)


def compiled_exactly(function: F) -> F:
    """Compile without reordering, for a loop that reads neighbours under conditions.

    The compiler's overlap test is then too wide, so where the arrays happen to lie picks the vector or the scalar
    loop. Reordered, the two would round differently, and one seed would give two results.
    """
    return _jit(function, fastmath=False)


def inlined(function: F) -> F:
    """Compile a small helper into its callers, which spares the reference counting of array arguments."""
    return _jit(function, fastmath=_FAST_MATH, inline="always")


def also_compiled(function: F) -> F:
    """Let compiled code call a function on numbers, while Python calls it on arrays."""
    return cast(F, register_jitable(fastmath=_FAST_MATH, error_model="numpy", forceinline=True)(function))


def _jit(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # numba finds no folder that it can write to
        _note_no_cache()
        return cast(F, numba.njit(cache=False, **options)(function))
    # Numba watches only a function's own file, so after an upgrade it would go on running old copies of the functions
    # that it calls from other files. It has no public way to widen that.
    if index := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
        index._source_stamp = (index._source_stamp, _sources_digest(function.__module__))
    return cast(F, dispatcher)


@cache
def _sources_digest(module: str) -> str:
    """Return a digest of a module's source. If it has compiled functions, that of each module it imports is in it."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    for source, names in _IMPORT.findall(text) if "from smallbody.numerics.compiled import" in text else ():
        text += "".join(_sources_digest(each) for each in (source, *(f"{source}.{name}" for name in names.split(", "))))
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def _note_no_cache() -> None:
    warnings.warn(
        "No folder for compiled code can be written to, so each run compiles it again in memory. "
        "To save that time, set NUMBA_CACHE_DIR to a folder of yours.",
        stacklevel=2,
    )
