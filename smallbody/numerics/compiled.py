"""Numba decorators that cache on disk, where they can, and keep the function's type.

Numba takes half a second to import. So nothing imports it until a compiled function is first called, and bad input is
refused before that.
"""

import hashlib
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_LANES = "smallbody.numerics.lanes_llvm"
_IMPORT = re.compile(r"^from ((?:smallbody|sim|estimator)[\w.]*) import (.*)", re.MULTILINE)

_lock = threading.RLock()
_watchers: list[Callable[[bool], None]] = []


def compiled(function: F) -> F:
    """Compile a function. It releases the GIL, so plain threads run it in parallel.

    A compiled caller takes it in whole. Otherwise a fresh compilation would call one copy of it and the cache another,
    and the two are reordered differently: the first run after an installation would not match the second.
    """
    return cast(F, _Compiled(function, fastmath=_FAST_MATH, forceinline=True))


def compiled_exactly(function: F) -> F:
    """Compile without reordering, for a loop that reads neighbours under conditions.

    The compiler's overlap test is then too wide, so where the arrays happen to lie picks the vector or the scalar
    loop. Reordered, the two would round differently, and one seed would give two results.
    """
    return cast(F, _Compiled(function, fastmath=False))


def inlined(function: F) -> F:
    """Compile a small helper into its callers, which spares the reference counting of array arguments."""
    return cast(F, _Compiled(function, fastmath=_FAST_MATH, inline="always"))


def also_compiled(function: F) -> F:
    """Let compiled code call a function on numbers, while Python calls it on arrays as it is."""
    both = _Compiled(function, fastmath=_FAST_MATH, forceinline=True)
    both.for_python = function
    return cast(F, both)


@contextmanager
def watching_compilation(watcher: Callable[[bool], None]) -> Iterator[None]:
    """Call `watcher(False)` when a function that is not in the cache begins to compile, and `watcher(True)` after."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


class _Compiled:
    """A function that is compiled in two ways: for Python to call, and more quickly for other compiled functions."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func, self.targetoptions = function, options | {"error_model": "numpy", "no_cfunc_wrapper": True}
        self.for_python: Any = None
        self._for_numba: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self.for_python is None:
            with _lock:
                self.for_python = self.for_python or self._cached()
        return self.for_python(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when a compiled function names this one."""
        self._for_numba = self._for_numba or _numba().njit(no_cpython_wrapper=True, **self.targetoptions)(self.py_func)
        return _numba().typeof(self._for_numba)

    def _cached(self) -> Any:
        options = self.targetoptions | {"nogil": True}
        try:
            dispatcher = _numba().njit(cache=True, **options)(self.py_func)
        except (RuntimeError, OSError):  # numba finds no folder that it can write to
            _note_no_cache()
            return _numba().njit(**options)(self.py_func)
        # Numba watches only a function's own file, so after an upgrade it would go on running old copies of the
        # functions that it calls from other files. It has no public way to widen that.
        if index := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
            index._source_stamp = (index._source_stamp, _sources_digest(self.__module__), _sources_digest(_LANES))
        return dispatcher


@cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, happening: Any) -> None:
            self._tell(happening, False)

        def on_end(self, happening: Any) -> None:
            self._tell(happening, True)

        def _tell(self, happening: Any, is_done: bool) -> None:
            for watcher in _watchers if happening.data["dispatcher"].targetoptions.get("nogil") else ():
                watcher(is_done)

    import_module(_LANES)
    event.register("numba:compile", Listener())
    return numba


@cache
def _sources_digest(module: str) -> str:
    """Return a digest of a module's source. If it has compiled functions, that of each module it imports is in it."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    has_compiled = re.search(r"^from smallbody\.numerics\.compiled import", text, re.MULTILINE)
    for source, names in _IMPORT.findall(text) if has_compiled else ():
        text += "".join(_sources_digest(each) for each in (source, *(f"{source}.{name}" for name in names.split(", "))))
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def _note_no_cache() -> None:
    warnings.warn(
        "No folder for compiled code can be written to, so each run compiles it again in memory. "
        "To save that time, set NUMBA_CACHE_DIR to a folder of yours.",
        stacklevel=2,
    )
