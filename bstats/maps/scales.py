"""Four windows of scale, which share out the spectrum, and the part of a field that lies in each.

Errors differ from place to place far more in their short waves than in their long ones. So an analysis gives
each window a pattern of its own.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.fft

from bstats.arrays import Array
from bstats.geometry.grid import Grid

EDGES = (48, 16, 6)  # the wavelengths between the windows, in grid lengths
GROUPS = tuple(f"scale_{number}" for number in range(1, len(EDGES) + 2))  # of a maps file, longest first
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


@lru_cache(maxsize=4)
def _gains(shape: tuple[int, int], spacing: tuple[float, float], wavelengths: tuple[float, ...]) -> Array:
    return np.sqrt(windows(cosine_wavenumbers(shape, spacing), wavelengths)).astype(np.float32)


def in_windows(field: Array, grid: Grid) -> Array:
    """A field (y, x) filtered by the root of each window, so that the variances add up. Gaps stay."""
    spectrum = scipy.fft.dctn(np.nan_to_num(field).astype(np.float32))
    parts = scipy.fft.idctn(_gains(grid.shape, grid.spacing, wavelengths_of(grid)) * spectrum, axes=(1, 2))
    parts[:, np.isnan(field)] = np.nan
    return np.asarray(parts)
