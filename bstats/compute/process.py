"""Settings of the whole process. The command sets its own for good, and a worker's only during a task."""

import atexit
import ctypes
import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # glibc's numbers for mallopt
_ENVIRONMENT = {
    _TRIM_THRESHOLD: "MALLOC_TRIM_THRESHOLD_",
    _TOP_PAD: "MALLOC_TOP_PAD_",
    _MMAP_THRESHOLD: "MALLOC_MMAP_THRESHOLD_",
}
_GLIBC_DEFAULT = 128 * 2**10  # of all three

# Keep up to 64 MiB of what is freed. Otherwise each new field faults in every one of its pages again.
_KEEPING = {_MMAP_THRESHOLD: 32 * 2**20, _TRIM_THRESHOLD: 64 * 2**20, _TOP_PAD: 64 * 2**20}

_tasks: set[object] = set()  # that are running with those settings
_LOCK = threading.Lock()


def tune() -> None:
    """Set up the command's own process."""
    # Searching the libraries' objects for garbage costs half a second of every run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # OpenBLAS's idle threads otherwise spin for a tenth of a second whenever they are started.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    _set_allocator(_KEEPING)


def _set_allocator(settings: dict[int, int]) -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for number, value in settings.items():
            mallopt(number, value)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed memory while a task runs on a dask worker, and then put the worker's settings back.

    dask tells glibc through the environment to hand every freed field back, which doubles a task's time. Only
    then are the settings known, and so only then are they changed.
    """
    given = {number: os.environ.get(name, "") for number, name in _ENVIRONMENT.items()}
    if not any(text.isdecimal() for text in given.values()):
        yield
        return
    with _LOCK:
        _tasks.add(task := object())
        _set_allocator(_KEEPING)
    try:
        yield
    finally:
        with _LOCK:
            _tasks.remove(task)
            if not _tasks:
                _set_allocator(
                    {n: int(text) if text.isdecimal() else _GLIBC_DEFAULT for n, text in given.items()}
                )


def hint_at_fields() -> None:
    """Let glibc learn to keep freed fields, without changing any setting.

    It keeps freed blocks as large as the largest that it has handed back, up to 32 MiB. No page of this one
    is touched.
    """
    import numpy as np

    np.empty(31 * 2**20, np.uint8)
