"""Windows of scale and direction, which share out the spectrum.

Errors differ from place to place far more in their short waves than in their long ones, and along a front
they are drawn out. So an analysis gives each window a pattern of its own.
"""

from collections.abc import Sequence

import numpy as np

from bstats.arrays import Array
from bstats.geometry.grid import Grid
from bstats.geometry.strided import Strided

EDGES = (48, 16, 6)  # the wavelengths between the windows, in grid lengths
DIRECTIONS = (0, 60, 120)  # across the waves' crests, in degrees anticlockwise from the grid's x axis
SCALE_OF = (0, *(scale + 1 for scale in range(len(EDGES)) for _ in DIRECTIONS))  # of each directed window
GROUPS = ("scale_1", *(f"scale_{scale + 2}_{angle}" for scale in range(len(EDGES)) for angle in DIRECTIONS))
STRIDES = (8, 4, 2, 2)  # of each scale: its variance is sampled at every so many points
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
    own = np.arctan2(ky, kx)
    return np.array([8 / 9 * np.square(np.cos(own - np.radians(angle)) ** 2) for angle in DIRECTIONS])


def by_direction(of_scales: Array, kx: Array, ky: Array) -> Array:
    """The shares of the windows of scale, with each but the longest divided among the directions."""
    shares = directions(kx, ky)
    return np.array([of_scales[0], *(scale * own for scale in of_scales[1:] for own in shares)])


def sampled_points(grid: Grid, directed: bool = True) -> list[Strided]:
    """For each window, the points at which its variance is sampled."""
    scales = SCALE_OF if directed else range(len(STRIDES))
    return [Strided(grid.shape, STRIDES[scale]) for scale in scales]
