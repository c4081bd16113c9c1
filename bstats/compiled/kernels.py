"""Kernels: loops over arrays that numba compiles, and that run without Python's lock.

    @kernel
    def scale(values: Array, factor: float) -> None:
        for n in range(values.size):
            values[n] *= factor

numba is imported at the first call, so a module with kernels is as quick to import as any other.

A kernel is compiled for each combination of types and layouts that it is given, so give it few. It may call
other kernels, and the functions of lanes.py. NaN and infinity keep their meaning. Indices are not checked.
"""

import functools
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

from bstats.messages import log

P = ParamSpec("P")
R = TypeVar("R")

_LOCK = threading.RLock()
_OWN_FILES = list(Path(__file__).parent.glob("*.py"))
_NO_CACHE = "Compiled code cannot be kept, so every run compiles it. Set NUMBA_CACHE_DIR to a folder."


class Kernel(Generic[P, R]):
    def __init__(self, function: Callable[P, R], liberties: set[str]) -> None:
        self._function, self._dispatcher = function, None
        # Were a called kernel not inlined, the order of loading would pick among copies that round unlike.
        self._options = {"nogil": True, "error_model": "numpy", "fastmath": liberties, "forceinline": True}
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> R:
        return (self._dispatcher or self._load())(*arguments, **named)

    def _load(self) -> Any:
        with _LOCK:
            self._dispatcher = self._dispatcher or _dispatcher(self._function, self._options)
            return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """By this numba knows a kernel that another one calls."""
        return self._load()._numba_type_

    def __reduce__(self) -> str:
        return self._function.__qualname__


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Arithmetic may be reordered, which lets sums use vector instructions."""
    return Kernel(function, {"reassoc", "contract", "nsz"})


def exact_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Arithmetic is done as it is written, for formulae that guard against rounding."""
    return Kernel(function, set())


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """numba caches in NUMBA_CACHE_DIR, beside the source, or in the user's cache: the first that it can."""
    import numba

    from bstats.compiled import instructions  # noqa: F401

    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _tell_once(_NO_CACHE)
        return numba.njit(**options)(function)
    with suppress(AttributeError):  # numba's own ways serve, should these names change
        cache = dispatcher._cache
        cache._cache_file._source_stamp = [_stamp(path) for path in sorted(_sources(function))]
        cache.save_overload = functools.partial(_if_there_is_room, cache.save_overload)
        cache.load_overload = functools.partial(_without_compiler, cache._load_overload, cache.load_overload)
    return dispatcher


def _sources(function: Callable[..., Any]) -> set[Path]:
    """The files that a kernel's code is made from. numba itself watches only the kernel's own."""
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    called = [_sources(item._function) for item in named if isinstance(item, Kernel)]
    return {Path(function.__code__.co_filename), *_OWN_FILES}.union(*called)


@functools.cache
def _stamp(path: Path) -> int:
    return zlib.crc32(path.read_bytes())


def _without_compiler(load: Callable[..., Any], usual: Callable[..., Any], types: Any, target: Any) -> Any:
    """Before it loads cached code, numba imports all that it can compile, which takes a third of a second."""
    try:
        from numba.core.runtime import rtsys

        rtsys.initialize(target)
        found = load(types, target)
    except (ImportError, OSError):
        found = usual(types, target)
    # Processes that compile at the same time may swap their files.
    if found is not None and found.signature.args == types:
        return found
    _tell_once("Compiling the numerical kernels, which are then kept for later runs.")
    return None


def _if_there_is_room(save: Callable[..., None], *arguments: Any) -> None:
    """A full disk is no reason to stop."""
    try:
        save(*arguments)
    except OSError:
        _tell_once(_NO_CACHE)


@functools.cache
def _tell_once(text: str) -> None:
    log.info("%s", text)
