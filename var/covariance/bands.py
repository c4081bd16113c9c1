"""Bands of scales, for a localisation that depends on the scale (Buehner and Shlyaeva)."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, combinations_with_replacement, pairwise
from math import prod
from typing import Any

import numpy as np

from bstats.arrays import Array, ratio
from bstats.geometry.transform import from_cosines, to_cosines
from bstats.maps.scales import cosine_wavenumbers, low_pass
from var.operators.buffers import empty

WORTH_KERNELS = 50_000  # points of a float32 field


@lru_cache(maxsize=32)
def _gains(shape: tuple[int, ...], wavelength: float, spacing: tuple[float, float], dtype: np.dtype) -> Array:
    """The filter's gain for the first terms of the cosine series: all that it leaves above rounding."""
    gains = low_pass(cosine_wavenumbers(shape, spacing), wavelength)
    in_y, in_x = (np.count_nonzero(side > np.finfo(dtype).eps) for side in (gains[:, 0], gains[0]))
    return np.asfortranarray(gains[:in_y, :in_x], dtype)


def _runs(fields: Array) -> list[tuple[int, ...]]:
    """The indices of the fields (..., y, x) that are filtered at one time: one large field, or else all."""
    is_large = fields.dtype == np.float32 and prod(fields.shape[-2:]) > WORTH_KERNELS
    return list(np.ndindex(fields.shape[:-2])) if is_large else [()]


def _low_passes(fields: Array, wavelengths: Sequence[float], spacing: tuple[float, float]) -> Iterator[Array]:
    """For each wavelength λ (m), the fields times 0.5^((k λ / 2π)⁴) in their cosine transform over (y, x)."""
    shape = fields.shape[-2], fields.shape[-1]
    if every := [_gains(shape, wavelength, spacing, fields.dtype) for wavelength in wavelengths]:
        terms = to_cosines(fields, max(gains.shape for gains in every))
        for gains in every:
            yield from_cosines(terms[..., : len(gains), : gains.shape[1]] * gains, shape)


def low_passed_at(
    fields: Array, wavelengths: Sequence[float], spacing: tuple[float, float], j: Array, i: Array
) -> Array:
    """The values (wavelength, ..., point) of some fields after each low-pass filter, and last as they are."""
    result = np.empty((len(wavelengths) + 1, *fields.shape[:-2], j.size), fields.dtype)
    for run in _runs(fields):
        passed = chain(_low_passes(fields[run], wavelengths, spacing), [fields[run]])
        for values, one in zip(result, passed, strict=True):
            values[run] = one[..., j, i]
    return result


def between(passed: Sequence[Array] | Array) -> Array:
    """The bands (band, ...) between low-passed fields, which come longest first and end with the whole."""
    bands = np.array(passed)
    for band in range(len(bands) - 1, 0, -1):
        bands[band] -= bands[band - 1]
    return bands


def split_scales(fields: Array, wavelengths: Sequence[float], spacing: tuple[float, float]) -> Array:
    """Fields in bands of scales (band, ...), longest first.

    The filters sum to 1 and cross at the wavelengths.
    """
    bands = empty((len(wavelengths) + 1, *fields.shape), fields.dtype)
    for run in _runs(fields):
        passed: list[Any] = [0, *_low_passes(fields[run], wavelengths, spacing), fields[run]]
        for band, (longer, shorter) in zip(bands, pairwise(passed), strict=True):
            np.subtract(shorter, longer, out=band[run])
    return bands


def shifted(bands: Array, steps: Array, j: Array, i: Array) -> Array:
    """The values (band, member, point) of each band's fields, its ``steps`` away from the points (j, i).

    Beyond an edge, the edge's values serve.
    """
    count, members, ny, nx = bands.shape
    result = np.empty((count, members, j.size), bands.dtype)
    for band, (north, east), out in zip(bands, steps, result, strict=True):
        places = np.clip(j + north, 0, ny - 1) * nx + np.clip(i + east, 0, nx - 1)
        band.reshape(members, -1).take(places, axis=1, out=out, mode="wrap")  # which needs no buffer
    return result


def variance_keeper(bands: Array, overlap: Array, weights: Array | None = None) -> Array:
    """The factor at each point by which perturbations (band, member, ...) keep their variance when localised.

    Bands of different localisations share only ``overlap`` (band, band) of their covariance at a point. With
    ``weights`` (case, member) of the members, there is a factor for each case.
    """
    if len(bands) == 1:
        return np.ones(bands.shape[2:], bands.dtype)
    whole = localised = np.zeros((), bands.dtype)
    for a, b in combinations_with_replacement(range(len(bands)), 2):
        if weights is None:
            covariance = np.einsum("k...,k...->...", bands[a], bands[b])
        else:
            covariance = np.tensordot(weights, bands[a] * bands[b], 1)
        covariance *= 1 if a == b else 2
        whole, localised = whole + covariance, localised + covariance * float(overlap[a, b])
    return np.sqrt(ratio(np.maximum(whole, 0), np.maximum(localised, 0)))
