"""Bands of scales, for a localisation that depends on the scale (Buehner and Shlyaeva)."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio


def low_passes(fields: Array, wavelengths: Sequence[float], spacing: tuple[float, float]) -> Iterator[Array]:
    """For each wavelength λ (m), the fields times 0.5^((k λ / 2π)⁴) in their cosine transform over (y, x)."""
    ky, kx = (
        np.pi * np.arange(n) / (n * step) for n, step in zip(fields.shape[-2:], spacing[::-1], strict=True)
    )
    k4 = np.add.outer(ky**2, kx**2) ** 2
    spectral = scipy.fft.dctn(fields, axes=(-2, -1)) if len(wavelengths) else fields
    for wavelength in wavelengths:
        halvings = np.minimum(
            k4 * (wavelength / (2 * np.pi)) ** 4, 50
        )  # smaller gains would be slow denormals
        yield scipy.fft.idctn(spectral * np.exp2(-halvings).astype(fields.dtype), axes=(-2, -1))


def between(passed: Sequence[Array] | Array) -> Array:
    """(band, ...), from the low passes, longest first, and last the whole fields, which they sum to."""
    bands = np.array(passed)
    for band in range(len(bands) - 1, 0, -1):
        bands[band] -= bands[band - 1]
    return bands


def split_scales(fields: Array, wavelengths: Sequence[float], spacing: tuple[float, float]) -> Array:
    """(band, ...), longest first, by overlapping filters that sum to 1 and cross at the wavelengths."""
    return between([*low_passes(fields, wavelengths, spacing), fields])


def shifted(bands: Array, steps: Array, j: Array, i: Array) -> Array:
    """(band, *points, member) from (band, member, y, x), each band its ``steps`` away from the points (j, i).

    Beyond an edge, the edge's values serve.
    """
    _, _, ny, nx = bands.shape
    return np.stack(
        [
            np.moveaxis(band[:, np.clip(j + north, 0, ny - 1), np.clip(i + east, 0, nx - 1)], 0, -1)
            for band, (north, east) in zip(bands, steps, strict=True)
        ]
    )


def keep_variance(bands: Array, overlap: Array, members: int) -> None:
    """Scale the perturbations (band, ...) in place, so that localising them leaves each point's variance.

    Bands of different localisations share only ``overlap`` (band, band) of their covariance at a point.
    ``members`` is the axis of the members, counted from the end.
    """
    if len(bands) > 1:
        whole = np.square(bands.sum(axis=0)).sum(axis=members, keepdims=True)
        mixed = np.tensordot(overlap.astype(bands.dtype), bands, 1)
        mixed *= bands
        bands *= np.sqrt(ratio(whole, np.maximum(mixed.sum(axis=0).sum(axis=members, keepdims=True), 0)))
