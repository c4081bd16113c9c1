"""Windows of scale and direction, which share out the spectrum, and the part of a field that lies in each.

Errors differ from place to place far more in their short waves than in their long ones, and along a front
they are drawn out. So an analysis gives each window a pattern of its own.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil

import numpy as np
import scipy.fft

from bstats.arrays import Array, known_mean
from bstats.geometry.grid import Grid

EDGES = (48, 16, 6)  # the wavelengths between the windows, in grid lengths
DIRECTIONS = (0, 60, 120)  # across the waves' crests, in degrees anticlockwise from the grid's x axis
SCALE_OF = (0, *(scale + 1 for scale in range(len(EDGES)) for _ in DIRECTIONS))  # of each directed window
GROUPS = ("scale_1", *(f"scale_{scale + 2}_{angle}" for scale in range(len(EDGES)) for angle in DIRECTIONS))
STRIDES = (8, 4, 2, 2)  # of each scale: its variance is sampled at every so many points
MARGIN = 8  # points of mirror image beyond each edge, which keep the transform's seam outside
ATTRIBUTE = "scale_wavelengths"  # of a maps file: the edges, in metres
MOST_HALVINGS = 50  # smaller gains would be slow denormals


def wavelengths_of(grid: Grid) -> tuple[float, ...]:
    """The wavelengths between a grid's windows, in metres."""
    return tuple(edge * max(grid.spacing) for edge in EDGES)


def low_pass(k: Array, wavelength: float) -> Array:
    """The gain 0.5^((k λ / 2π)⁴) at the wavenumbers k, in radians per metre."""
    return np.asarray(np.exp2(-np.minimum((k * wavelength / (2 * np.pi)) ** 4, MOST_HALVINGS)))


def windows(k: Array, wavelengths: Sequence[float]) -> Array:
    """Each window's share of the variance at the wavenumbers k, as (window, *k). The shares sum to 1."""
    passed = [np.zeros_like(k), *(low_pass(k, wavelength) for wavelength in wavelengths), np.ones_like(k)]
    return np.diff(passed, axis=0)


def cosine_wavenumbers(shape: tuple[int, ...], spacing: tuple[float, float]) -> Array:
    """The total wavenumber (y, x) of each term of a field's cosine transform."""
    ky, kx = (np.pi * np.arange(n) / (n * step) for n, step in zip(shape, spacing[::-1], strict=True))
    return np.asarray(np.hypot.outer(ky, kx))


def directions(kx: Array, ky: Array) -> Array:
    """Each direction's share of a wave's variance: (8/9) cos⁴ of the angle between them. They sum to 1."""
    return np.array([8 / 9 * np.cos(np.arctan2(ky, kx) - np.radians(angle)) ** 4 for angle in DIRECTIONS])


def by_direction(of_scales: Array, kx: Array, ky: Array) -> Array:
    """The shares of the windows of scale, with each but the longest divided among the directions."""
    return np.array([of_scales[0], *(scale * own for scale in of_scales[1:] for own in directions(kx, ky))])


@lru_cache(maxsize=4)
def _gains(
    shape: tuple[int, int], spacing: tuple[float, float], edges: tuple[float, ...], directed: bool
) -> Array:
    kx = 2 * np.pi * np.fft.rfftfreq(shape[1], spacing[0])
    ky = 2 * np.pi * np.fft.fftfreq(shape[0], spacing[1])[:, None]
    shares = windows(np.hypot(kx, ky), edges)
    return np.sqrt(by_direction(shares, kx, ky) if directed else shares).astype(np.float32)


def strides(directed: bool = True) -> list[int]:
    """For each window, the grid steps between the points at which its variance is sampled."""
    return [STRIDES[scale] for scale in SCALE_OF] if directed else list(STRIDES)


def sampled_shape(shape: tuple[int, int], stride: int) -> tuple[int, ...]:
    """The number of points at a stride, from the first point of a grid to its last or just beyond."""
    return tuple(ceil((n - 1) / stride) + 1 for n in shape)


def _sampled(spectrum: Array, nx: int, stride: int) -> Array:
    """The field of a spectrum at every so many points. Waves that look alike there are added first."""
    folded = spectrum.reshape(stride, -1, spectrum.shape[1]).sum(axis=0) / stride
    return np.asarray(scipy.fft.irfft2(folded, (len(folded), nx), overwrite_x=True)[:, ::stride])


def in_windows(field: Array, grid: Grid, directed: bool = True) -> list[Array]:
    """A field (y, x) filtered by the root of each window, so that the variances add up. Gaps stay.

    Each is given at the window's stride, and has the :func:`sampled_shape`.
    """
    ny, nx = (MARGIN * scipy.fft.next_fast_len(ceil(n / MARGIN) + 2, real=True) for n in grid.shape)
    margins = (MARGIN, ny - grid.ny - MARGIN), (MARGIN, nx - grid.nx - MARGIN)
    padded = np.pad(field.astype(np.float32, copy=False), margins, "symmetric")
    padded[gaps := np.isnan(padded)] = 0
    spectrum, parts = scipy.fft.rfft2(padded), []
    gains = _gains((ny, nx), grid.spacing, wavelengths_of(grid), directed)
    for gain, stride in zip(gains, strides(directed), strict=True):
        first = MARGIN // stride
        inside = tuple(slice(first, first + count) for count in sampled_shape(grid.shape, stride))
        parts.append(_sampled(gain * spectrum, nx, stride)[inside])
        if gaps.any():
            parts[-1][gaps[::stride, ::stride][inside]] = np.nan
    return parts


def at_every_point(sampled: Array, stride: int, shape: tuple[int, int]) -> Array:
    """A window's map, interpolated bilinearly from its own points to the grid's. Gaps get its usual value."""
    if (gaps := np.isnan(sampled)).any():
        sampled = np.where(gaps, known_mean(sampled**2) ** 0.5, sampled)
    for size in shape[::-1]:
        sampled = np.ascontiguousarray(sampled.T)
        rise, finer = np.diff(sampled, axis=0), np.repeat(sampled, stride, axis=0)
        for offset in range(1, stride):
            finer[offset::stride][:-1] += offset / stride * rise
        sampled = finer[:size]
    return sampled
