"""Scaling factors: how a map of sigma_b changes B's own value, after Bučánek's report."""

import numpy as np

from bstats.arrays import Array, known_mean


def scaling_factor(sigma: Array) -> Array:
    """Bučánek's scaling factor (equation 3): sigma over its root mean square on the level (equation 1)."""
    if sigma.ndim > 2:
        return np.stack([scaling_factor(plane) for plane in sigma])
    size = known_mean(np.square(sigma, dtype=float)) ** 0.5
    return sigma / size if size > 0 else np.zeros_like(sigma)


def vertical_pattern(sigma: Array) -> Array:
    """One pattern (y, x) for all levels, from vorticity's map (level, y, x): Bučánek's equation 2."""
    return scaling_factor(np.sqrt(np.square(sigma).sum(axis=0)))


def scaling(variance_factor: Array, strength: float) -> Array:
    """Our weaker scaling factor, whose variance goes only a share ``strength`` of the way to the map's."""
    return np.sqrt(1 - strength + strength * variance_factor)
