"""Synthetic weather that members agree on roughly: ``shared`` draws it, and ``own`` disturbs it."""

import numpy as np
from scipy import ndimage

from bstats.arrays import Array

CELL_SCALE = 8.0  # points; cells come out about four times as wide
FRONT_WIDTH, FRONT_SHIFT = 6.0, 3.5  # points


def _smooth(shape: tuple[int, ...], width: float, rng: np.random.Generator) -> Array:
    """Gaussian noise of unit variance."""
    margin = int(4 * width)
    noise = ndimage.gaussian_filter(rng.standard_normal([n + 2 * margin for n in shape]), width)
    return np.asarray(
        noise[(slice(margin, -margin),) * len(shape)] * (2 * np.pi**0.5 * width) ** (len(shape) / 2)
    )


def rain_cells(
    shape: tuple[int, int], fraction: float, shared: np.random.Generator, own: np.random.Generator
) -> Array:
    pattern = _smooth(shape, CELL_SCALE, shared) + 0.2 * _smooth(shape, CELL_SCALE, own)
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
