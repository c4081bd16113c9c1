"""Settings of the whole process, if it is the command's or a cluster's worker. A user's gets only a hint."""

import atexit
import ctypes
import gc
import os
import sys

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # glibc's numbers for mallopt


def tune() -> None:
    # Searching the libraries' objects for garbage costs half a second of every run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # OpenBLAS's idle threads otherwise spin for a tenth of a second whenever they are started.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    reuse_memory()


def reuse_memory() -> None:
    """Keep up to 64 MiB of what is freed.

    glibc hands each freed field back to the system, always so in dask's workers, and the next one then
    faults in every page again.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_TRIM_THRESHOLD, 64 * 2**20)
        mallopt(_TOP_PAD, 64 * 2**20)


def hint_at_fields() -> None:
    """Much the same, in a process that is the user's and so is not ours to set.

    glibc keeps freed blocks as large as the largest that it has handed back, up to 32 MiB. No page of this
    one is touched.
    """
    import numpy as np

    np.empty(31 * 2**20, np.uint8)
