"""Synthetic weather that members agree on roughly: ``shared`` draws it, and ``own`` disturbs it."""

import numpy as np
from scipy import ndimage

from bstats.arrays import Array
from bstats.geometry.windows import rise

FRONT_WIDTH, FRONT_SHIFT = 6.0, 3.5  # points


def _smooth(shape: tuple[int, ...], width: float, rng: np.random.Generator) -> Array:
    """Gaussian noise of unit variance."""
    margin = max(int(4 * width), 1)
    noise = ndimage.gaussian_filter(rng.standard_normal([n + 2 * margin for n in shape]), width)
    return np.asarray(
        noise[(slice(margin, -margin),) * len(shape)] * (2 * np.pi**0.5 * width) ** (len(shape) / 2)
    )


def rain_cells(
    shape: tuple[int, int],
    fraction: float,
    scale: float,
    shared: np.random.Generator,
    own: np.random.Generator,
) -> Array:
    pattern = _smooth(shape, scale, shared) + 0.2 * _smooth(shape, scale, own)
    return np.asarray(pattern >= np.quantile(pattern, 1 - fraction))


def front(shape: tuple[int, int], shared: np.random.Generator, own: np.random.Generator) -> dict[str, Array]:
    """t, u and v of a wavy front with a jet along it. It passes near the middle of the domain."""
    ny, nx = shape
    x = np.arange(nx) - nx / 2
    line = (
        ny / 2 + shared.uniform(0.3, 0.6) * x + 0.1 * ny * shared.uniform(-1, 1) * np.sin(2 * np.pi * x / nx)
    )
    line += FRONT_SHIFT * _smooth((nx,), 10.0, own)
    step = np.tanh((np.arange(ny)[:, None] - line) / FRONT_WIDTH)
    jet = 14 * (1 - step**2)
    return {"t": -5 * step, "u": jet, "v": jet * np.gradient(line)}


def relaxation(shape: tuple[int, int], width: int) -> Array:
    """What is left of an error if members share their boundaries: from 0 at the edge to 1 at ``width``."""
    y, x = (rise(np.minimum(np.arange(n), np.arange(n)[::-1]), width) for n in shape)
    return np.outer(y, x)
