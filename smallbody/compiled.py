"""Numba decorators that cache on disk and keep the function's type."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}


def compiled(function: F) -> F:
    """Compile a function. It releases the GIL, so plain threads run it in parallel.

    A compiled caller takes it in whole. Otherwise a fresh compilation would call one copy of it and the cache another,
    and the two are reordered differently: the first run after an installation would not match the second.
    """
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    return cast(F, numba.njit(cache=True, forceinline=True, **options)(function))


def compiled_exactly(function: F) -> F:
    """Compile without reordering, for a loop that reads neighbours under conditions.

    The compiler's overlap test is then too wide, so where the arrays happen to lie picks the vector or the scalar
    loop. Reordered, the two would round differently, and one seed would give two results.
    """
    return cast(F, numba.njit(cache=True, nogil=True, fastmath=False, error_model="numpy")(function))


def inlined(function: F) -> F:
    """Compile a small helper into its callers, which spares the reference counting of array arguments."""
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    return cast(F, numba.njit(cache=True, inline="always", **options)(function))


def also_compiled(function: F) -> F:
    """Let compiled code call a function on numbers, while Python calls it on arrays."""
    return cast(F, register_jitable(fastmath=_FAST_MATH, error_model="numpy", forceinline=True)(function))
