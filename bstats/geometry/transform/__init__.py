"""Fourier and cosine transforms of many fields, by whichever back end suits their precision.

float32 goes to the compiled back end, which takes under half of scipy's time, and float64 to scipy.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import scipy.fft

from bstats.arrays import Array
from bstats.geometry.spectral import Torus
from bstats.geometry.strided import Strided
from bstats.geometry.transform.interface import BackEnd
from bstats.geometry.transform.lanes.back_end import LanesBackEnd
from bstats.geometry.transform.lanes.cosine import LanesFilter, cosine_field, cosine_sums
from bstats.geometry.transform.lanes.sampled import LanesSampledFilters
from bstats.geometry.transform.reference import ScipyBackEnd, filter_cosines, sampled_filters

BATCH_POINTS = 100_000  # small fields go several at a time, as each call from Python costs the same

_compiled = lru_cache(maxsize=8)(LanesBackEnd)  # finding the modes' places takes a while


class Transforms:
    """Transforms between the coefficients (row, mode) of a torus and fields (row, y, x)."""

    def __init__(self, torus: Torus) -> None:
        self._torus = torus

    def back_end(self, dtype: np.dtype) -> BackEnd:
        return _compiled(self._torus) if dtype == np.float32 else ScipyBackEnd(self._torus)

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


class SampledFilters:
    """Several filters of a periodic field, each at its own points; see :func:`sampled_filters`."""

    def __init__(self, gains: Sequence[Array], points: Sequence[Strided]) -> None:
        self._gains, self._points, self._compiled = gains, points, LanesSampledFilters(gains, points)

    def __call__(self, field: Array) -> Iterator[Array]:
        if field.dtype == np.float32:
            return self._compiled(field)
        return sampled_filters(field, self._gains, self._points)


def to_cosines(fields: Array, counts: tuple[int, ...] | None = None) -> Array:
    """The orthonormal cosine series of fields (..., y, x), or its first ``counts`` terms in y and x.

    A single float32 field takes the compiled back end.
    """
    (ny, nx), (in_y, in_x) = fields.shape[-2:], counts or fields.shape[-2:]
    if fields.dtype != np.float32 or fields.ndim > 2:
        return np.asarray(scipy.fft.dctn(fields, axes=(-2, -1), norm="ortho")[..., :in_y, :in_x])
    return _with_first_terms(cosine_sums(fields, (in_y, in_x)) * (4 * ny * nx) ** -0.5, 0.5**0.5)


def from_cosines(terms: Array, shape: tuple[int, int]) -> Array:
    """The fields of a ``shape`` whose orthonormal cosine series have only these first terms."""
    if terms.dtype != np.float32 or terms.ndim > 2:
        return np.asarray(scipy.fft.idctn(terms, s=shape, axes=(-2, -1), norm="ortho"))
    return cosine_field(_with_first_terms(terms * (4 * shape[0] * shape[1]) ** -0.5, 2**0.5), shape)


def _with_first_terms(terms: Array, factor: float) -> Array:
    """The terms that are constant along y, and those along x, each times a factor."""
    terms[0] *= factor
    terms[:, 0] *= factor
    return terms
