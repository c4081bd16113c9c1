"""Windows of scale and direction, which share out the spectrum, and the part of a field that lies in each.

Errors differ from place to place far more in their short waves than in their long ones, and along a front
they are drawn out. So an analysis gives each window a pattern of its own.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.fft

from bstats.arrays import Array
from bstats.geometry.grid import Grid

EDGES = (48, 16, 6)  # the wavelengths between the windows, in grid lengths
DIRECTIONS = (0, 60, 120)  # across the waves' crests, in degrees anticlockwise from the grid's x axis
SCALE_OF = (0, *(scale + 1 for scale in range(len(EDGES)) for _ in DIRECTIONS))  # of each directed window
GROUPS = ("scale_1", *(f"scale_{scale + 2}_{angle}" for scale in range(len(EDGES)) for angle in DIRECTIONS))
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


def in_windows(field: Array, grid: Grid, directed: bool = True) -> Array:
    """A field (y, x) filtered by the root of each window, so that the variances add up. Gaps stay."""
    ny, nx = (scipy.fft.next_fast_len(n + 2 * MARGIN, real=True) for n in grid.shape)
    margins = (MARGIN, ny - grid.ny - MARGIN), (MARGIN, nx - grid.nx - MARGIN)
    spectrum = scipy.fft.rfft2(np.pad(np.nan_to_num(field).astype(np.float32), margins, "symmetric"))
    gains = _gains((ny, nx), grid.spacing, wavelengths_of(grid), directed)
    parts = scipy.fft.irfft2(gains * spectrum, (ny, nx))[
        :, MARGIN : MARGIN + grid.ny, MARGIN : MARGIN + grid.nx
    ]
    parts[:, np.isnan(field)] = np.nan
    return np.asarray(parts)
