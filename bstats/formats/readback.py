"""Reading a changed copy back: the new fields must be as they were meant, and all others as they were."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import handles
from bstats.paths import PathLike

_CHECKED = 1000  # values of each new slice

# A variable, a slice of it, the values that were meant, and the offset that sets the size of rounding.
Written = Iterable[tuple[str, handles.Index, Array, float]]


def pieces(dims: Sequence[str], shape: Sequence[int], only: Mapping[str, int]) -> Iterator[tuple[Any, Any]]:
    """The indices of a variable's pieces, in the original and in the copy, as it may not fit in memory."""
    index = [slice(only[dim], only[dim] + 1) if dim in only else slice(None) for dim in dims]
    if len(shape) < 4 or dims[0] in only:
        yield tuple(index) or ..., ...
    else:
        yield from (((step, *index[1:]), step) for step in range(shape[0]))


def require_kept(old: Any, new: Any, dims: Sequence[str], only: Mapping[str, int]) -> None:
    """Compare a variable of NetCDF or Zarr with its copy."""
    for here, there in pieces(dims, old.shape, only):
        before, after = np.asarray(old[here]), np.asarray(new[there])
        if before.dtype.kind in "iufb" and not np.array_equal(before, after, equal_nan=True):
            raise OSError(f"'{old.name.lstrip('/')}' is not analysed, but its copy differs")


def _sample(values: Array) -> Array:
    return np.array(values.flat[:: 1 + values.size // _CHECKED])


def require_as_meant(path: Path, written: Written, output: PathLike) -> None:
    """Carry out the writing, and compare what a reader then gets with what was meant."""
    meant = [(name, index, _sample(values), offset) for name, index, values, offset in written]
    try:
        for name, index, values, offset in meant:
            if values.dtype.kind != "f":
                continue
            known = np.isfinite(values)
            error = np.abs(_sample(handles.read_slice(str(path), None, name, index)) - values)[known]
            if not (error <= 1e-5 * np.abs(values[known]).max(initial=abs(offset))).all():
                raise InputError(
                    f"{output}: '{name}' would be stored with errors of {error.max():.2g}. Give a "
                    "background without lossy compression, or leave out --native."
                )
    finally:
        handles.close_all()
