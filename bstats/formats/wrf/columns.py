"""How an increment changes WRF's dry mass, pressure and geopotential, by the formulae that WRFDA uses.

Arrays are (level, y, x) from the ground up, in SI units. r is the vapour's mixing ratio, and m the dry
mass of a column in Pa. A name that begins with d is an increment.
"""

from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array

KAPPA = 2 / 7  # WRF's own

VAPOUR_OVER_DRY = 461.6 / 287.0  # WRF's gas constants
STIFFNESS = 1e-3  # λ of :func:`on_faces`


@dataclass(frozen=True)
class Coordinate:
    """Dry pressure is c3 m + c4 + top, and its derivative by eta is c1 m + c2.

    Coefficients are (level, 1, 1): h at the mass levels, and f at the faces between them.
    """

    eta: Array  # at the faces
    top: float
    c1h: Array
    c2h: Array
    c3h: Array
    c4h: Array
    c1f: Array
    c2f: Array
    c3f: Array
    c4f: Array

    @classmethod
    def sigma(cls, eta: Array, top: float) -> "Coordinate":
        """The terrain-following coordinate."""
        middle = (eta[1:] + eta[:-1]) / 2
        return cls(eta, top, middle**0, 0 * middle, middle, 0 * middle, eta**0, 0 * eta, eta, 0 * eta)

    @property
    def depth(self) -> Array:
        """Of each layer, in eta."""
        return -np.diff(self.eta, axis=0)

    def load(self, m: Array, logarithmic: bool) -> Array:
        """Each layer's geopotential thickness over its dry specific volume, for hypsometric_opt 2 or 1."""
        if not logarithmic:
            return np.asarray((self.c1h * m + self.c2h) * self.depth)
        faces = self.c3f * m + self.c4f + self.top
        return np.asarray((self.c3h * m + self.c4h + self.top) * np.log(faces[:-1] / faces[1:]))


def dry_mass_increment(coordinate: Coordinate, m: Array, r: Array, dr: Array, dps: Array) -> Array:
    """(y, x), from ps - top = m Σ depth (1 + r)."""
    depth = coordinate.depth
    return np.asarray((dps - m * (depth * dr).sum(axis=0)) / (depth * (1 + r)).sum(axis=0))


def pressure_increment(coordinate: Coordinate, m: Array, dm: Array, r: Array, dr: Array) -> Array:
    """The added weight above each level: Σ from the top of c1f (dm (1 + r) + m dr) Δeta.

    Each step runs from the level above, or from the top, and takes the mean r of its ends.
    """
    middle = (coordinate.eta[1:] + coordinate.eta[:-1]) / 2
    steps = -np.diff(middle, axis=0, append=coordinate.eta[-1:])
    dp, above = np.empty(r.shape), np.zeros(m.shape)
    for level in reversed(range(len(r))):
        ends = slice(level, level + 2)
        weight = dm * (1 + r[ends].mean(axis=0)) + m * dr[ends].mean(axis=0)
        dp[level] = above = above + coordinate.c1f[level] * weight * steps[level]
    return dp


def geopotential_increment(
    geopotential: Array, load_ratio: Array, theta_ratio: Array, p_ratio: Array
) -> Array:
    """At the faces, from new over old values in each layer; theta is the moist potential temperature.

    A layer's thickness is its load times its specific volume, which goes as theta p^(κ - 1). Scaling the
    old thickness leaves the background's own non-hydrostatic part as it was.
    """
    growth = np.diff(geopotential, axis=0) * (load_ratio * theta_ratio * p_ratio ** (KAPPA - 1) - 1)
    return np.concatenate([np.zeros_like(growth[:1]), growth.cumsum(axis=0)])


def staggered(values: Array, axis: int) -> Array:
    """The mean of the two neighbours along an axis, continued linearly beyond its ends."""
    widths = [(1, 1) if n == axis else (0, 0) for n in range(values.ndim)]
    padded = np.moveaxis(np.pad(values, widths, "reflect", reflect_type="odd"), axis, 0)
    return np.moveaxis((padded[1:] + padded[:-1]) / 2, 0, axis)


def on_faces(values: Array) -> Array:
    """(level + 1, y, x), whose means over each layer's two faces come nearest to ``values``.

    Averaging to the faces would smooth the profile once more, and an exact fit may zigzag; so this is the
    least |A w - values|² + λ |D² w|². The ground and the lid, which the model sets, then get zero.
    """
    faces = np.eye(len(values) + 1)
    means, bends = (faces[1:] + faces[:-1]) / 2, np.diff(faces, 2, axis=0)
    fit = np.linalg.pinv(means.T @ means + STIFFNESS * bends.T @ bends) @ means.T
    fit[[0, -1]] = 0
    return np.tensordot(fit, values, 1)
