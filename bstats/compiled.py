"""Kernels: loops over arrays that numba compiles, and that run without Python's lock.

    @kernel
    def scale(values: Array, factor: float) -> None:
        for n in range(values.size):
            values[n] *= factor

numba is imported at the first call, so a module with kernels is as quick to import as any other.

A kernel is compiled for each combination of types and layouts that it is given, so give it few. It may call
other kernels. NaN and infinity keep their meaning. Indices are not checked.
"""

import functools
import inspect
import threading
import types
import zlib
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

from bstats.messages import log

P = ParamSpec("P")
R = TypeVar("R")

_LOCK = threading.RLock()
_NO_CACHE = "Compiled code cannot be kept, so every run compiles it. Set NUMBA_CACHE_DIR to a folder."
_COMPILING = "Compiling the numerical kernels, which are then kept for later runs."

# For functions that numba does not know by itself: what teaches it them, by the module that they are in.
_lessons: dict[str, Callable[[], types.ModuleType]] = {}


class Kernel(Generic[P, R]):
    """A function that is compiled when it is first called, and then kept on disk."""

    def __init__(self, function: Callable[P, R], liberties: set[str]) -> None:
        self.function = function
        self.dispatchers: dict[Hashable, Any] = {}
        # Were a called kernel not inlined, the order of loading would pick among copies that round unlike.
        self._options = {"nogil": True, "error_model": "numpy", "fastmath": liberties, "forceinline": True}
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> R:
        kinds = tuple(map(_kind, arguments))
        try:
            dispatcher = self.dispatchers.get(kinds) or self._cached(kinds)
            try:
                return dispatcher(*arguments, **named)
            except Exception:  # unpickling a damaged file can raise anything
                if dispatcher.signatures or not self._forget(kinds, dispatcher):
                    raise
            return self._cached(kinds)(*arguments, **named)
        except OSError:  # a full disk is no reason to stop, and the kernel has not yet run
            _tell_once(_NO_CACHE)
            self.dispatchers[kinds] = self.uncached
            return self.uncached(*arguments, **named)

    @functools.cached_property
    def uncached(self) -> Any:
        """numba's dispatcher for calls from other kernels, whose own cached code then includes this one's."""
        _sources(self.function)
        return _numba().njit(**self._options)(self.function)

    def _cached(self, kinds: Hashable) -> Any:
        """numba's dispatcher for one kind of arguments, with a cache file of its own.

        numba names that file after the function, and watches only the function's own source. So the name gets
        a checksum of all the sources, and of the kinds: processes that add to one file can spoil it.
        """
        with _LOCK:
            if kinds not in self.dispatchers:
                sources = b"".join(map(Path.read_bytes, sorted(_sources(self.function))))
                copy = _renamed(self.function, f"{zlib.crc32(sources + str(kinds).encode()):08x}")
                try:
                    dispatcher = _numba().njit(cache=True, **self._options)(copy)
                except RuntimeError as error:
                    raise OSError("numba found no folder to write to") from error
                if not _files(dispatcher):
                    _tell_once(_COMPILING)
                self.dispatchers[kinds] = dispatcher
            return self.dispatchers[kinds]

    def _forget(self, kinds: Hashable, dispatcher: Any) -> bool:
        """Remove the cache that a dispatcher could not load. Returns whether a new one is worth trying."""
        with _LOCK:
            if self.dispatchers.get(kinds) is not dispatcher:  # another thread has done so
                return True
            for file in (files := _files(dispatcher)):
                file.unlink(missing_ok=True)
            del self.dispatchers[kinds]
            return bool(files)

    def __reduce__(self) -> str:
        return self.function.__qualname__


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """A kernel whose arithmetic may be reordered, which lets sums use vector instructions."""
    return Kernel(function, {"reassoc", "contract", "nsz"})


def exact_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """A kernel whose arithmetic is done as it is written, for formulae that guard against rounding."""
    return Kernel(function, set())


def taught_by(module: str, lesson: Callable[[], types.ModuleType]) -> None:
    """Let kernels call the functions of a module.

    ``lesson`` imports the code that describes them to numba.
    """
    _lessons[module] = lesson


@functools.cache
def _numba() -> Any:
    """Import numba, and tell it how to type a kernel that another kernel calls."""
    import numba.extending

    numba.extending.typeof_impl.register(Kernel)(lambda called, context: numba.typeof(called.uncached))
    return numba


def _kind(argument: Any) -> object:
    """A quick key for an argument's type, which decides what code is compiled for it."""
    if flags := getattr(argument, "flags", None):
        return argument.dtype, argument.ndim, flags.c_contiguous, flags.writeable
    return type(argument)


@functools.cache
def _sources(function: Callable[..., Any]) -> frozenset[Path]:
    """The files that a kernel's code is made from. numba is taught the functions that it calls on the way."""
    files = {Path(__file__), Path(inspect.getfile(function))}
    for item in map(function.__globals__.get, function.__code__.co_names):
        if isinstance(item, Kernel):
            files |= _sources(item.function)
        elif inspect.isfunction(item) and item.__module__ in _lessons:
            files |= {Path(inspect.getfile(source)) for source in (item, _lessons[item.__module__]())}
    return frozenset(files)


def _files(dispatcher: Any) -> list[Path]:
    folder = dispatcher.stats.cache_path
    return list(Path(folder).glob(f"*{dispatcher.py_func.__qualname__}*")) if folder else []


def _renamed(function: Callable[..., Any], suffix: str) -> types.FunctionType:
    copy = types.FunctionType(function.__code__, function.__globals__, argdefs=function.__defaults__)
    copy.__qualname__ = f"{function.__qualname__}_{suffix}"
    return copy


@functools.cache
def _tell_once(text: str) -> None:
    log.info("%s", text)
