"""Bands of scales, for a localisation that depends on the scale (Buehner and Shlyaeva)."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from math import prod

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio
from bstats.geometry.transform import CosineFilter
from bstats.maps.scales import MOST_HALVINGS, cosine_wavenumbers, low_pass

WORTH_KERNELS = 50_000  # points of a float32 field


def _gains(shape: tuple[int, ...], wavelength: float, spacing: tuple[float, float]) -> Array:
    return low_pass(cosine_wavenumbers(shape, spacing), wavelength)


@lru_cache(maxsize=32)
def _compiled(
    shape: tuple[int, ...], wavelength: float, spacing: tuple[float, float]
) -> Callable[[Array], None]:
    gains = _gains(shape, wavelength, spacing)
    return partial(CosineFilter(gains), kept=int((gains[:, 0] > 2.0**-MOST_HALVINGS).sum()))


def low_passes(fields: Array, wavelengths: Sequence[float], spacing: tuple[float, float]) -> Iterator[Array]:
    """For each wavelength λ (m), the fields times 0.5^((k λ / 2π)⁴) in their cosine transform over (y, x)."""
    shape = fields.shape[-2:]
    if fields.dtype == np.float32 and prod(shape) > WORTH_KERNELS:
        for wavelength in wavelengths:
            _compiled(shape, wavelength, spacing)(passed := fields.copy())
            yield passed
    elif len(wavelengths):
        spectral = scipy.fft.dctn(fields, axes=(-2, -1))
        for wavelength in wavelengths:
            gains = _gains(shape, wavelength, spacing).astype(fields.dtype)
            yield scipy.fft.idctn(spectral * gains, axes=(-2, -1))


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
    return between([*low_passes(fields, wavelengths, spacing), fields])


def shifted(bands: Array, steps: Array, j: Array, i: Array) -> Array:
    """The values (band, member, *points) of each band's fields, its ``steps`` away from the points (j, i).

    Beyond an edge, the edge's values serve.
    """
    count, members, ny, nx = bands.shape
    result = np.empty((count, members, *np.broadcast_shapes(j.shape, i.shape)), bands.dtype)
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
