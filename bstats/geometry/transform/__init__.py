"""Fourier and cosine transforms of many fields, by whichever back end suits their precision.

float32 goes to the compiled back end, which takes under half of scipy's time, and float64 to scipy.
"""

from functools import cached_property

import numpy as np

from bstats.arrays import Array
from bstats.geometry.spectral import Torus
from bstats.geometry.transform.interface import BackEnd
from bstats.geometry.transform.lanes.back_end import LanesBackEnd
from bstats.geometry.transform.lanes.cosine import LanesFilter
from bstats.geometry.transform.reference import ScipyBackEnd, filter_cosines

BATCH_POINTS = 100_000  # small fields go several at a time, as each call from Python costs the same


class Transforms:
    """Transforms between the coefficients (row, mode) of a torus and fields (row, y, x)."""

    def __init__(self, torus: Torus) -> None:
        self._torus = torus

    @cached_property
    def _compiled(self) -> BackEnd:
        return LanesBackEnd(self._torus)

    def back_end(self, dtype: np.dtype) -> BackEnd:
        return self._compiled if dtype == np.float32 else ScipyBackEnd(self._torus)

    def batches(self, start: int, stop: int) -> list[slice]:
        """The rows from ``start`` to ``stop``, in runs that are worth one call each."""
        size = max(1, BATCH_POINTS // (self._torus.nx * self._torus.ny))
        return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]

    def to_grid(self, coefficients: Array, out: Array) -> Array:
        self.back_end(out.dtype).to_grid(coefficients, out)
        return out

    def adjoint(self, fields: Array, out: Array | None = None) -> Array:
        if out is None:
            out = np.empty((len(fields), self._torus.size), np.result_type(fields, np.complex64))
        self.back_end(fields.dtype).adjoint(fields, out)
        return out


class CosineFilter:
    """Multiplies each cosine wave of fields (..., y, x) by its ``response`` (y, x)."""

    def __init__(self, response: Array) -> None:
        self._response, self._compiled = response, LanesFilter(response)

    def __call__(self, fields: Array, kept: int | None = None) -> None:
        """Filter in place. Cosines in y after the first ``kept`` may be dropped, which is quicker."""
        if fields.dtype == np.float32:
            self._compiled(fields, kept)
        else:
            filter_cosines(fields, self._response)
