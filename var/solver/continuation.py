"""Continuing a difference between two states into the extension zone."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bstats.arrays import Array, diagonal, ratio
from bstats.compute.parallel import Threads
from bstats.geometry.extension import mirrored
from bstats.geometry.transform import Transforms
from bstats.geometry.wind import wind_factors
from bstats.geometry.windows import Window
from bstats.messages import log
from bstats.store.b import B
from bstats.variables import DIVERGENCE, PSI

NUGGET = 0.01  # of the wind's variance: what the fit may miss at each point
MOST_ITERATIONS = 500  # 540x432 points take about 150, and a fit that is cut short is far off


def _wind_spectrum(difference: Array, b: B, axes: Array) -> Array:
    """The variance of rotational and divergent wind in each mode, (part, mode), averaged over the levels.

    The difference's own spectrum joins B's, or waves that B lacks would be fitted by wild long ones.
    """
    torus, layout, variances = b.torus, b.layout, diagonal(b.matrices)
    rotational = variances[:, layout[PSI]] * torus.moment(2)[:, None]
    divergent = variances[:, layout[DIVERGENCE]] * torus.moment(-2)[:, None]
    energy = np.stack([rotational, divergent])  # (part, ring, level)
    taper = Window.of_domain(b.grid.shape).taper
    for level in range(layout.levels):
        wind = difference[[level, layout.levels + level]]
        spectral = torus.to_spectral((wind - wind.mean(axis=(1, 2), keepdims=True)) * taper)
        parts = (axes.conj() * spectral[:, None]).sum(axis=0)
        own = torus.ring_sum(np.abs(parts) ** 2)
        energy[:, :, level] = ratio(energy[:, :, level], energy[:, :, level].sum()) + ratio(own, own.sum())
    points = torus.nx * torus.ny
    density = np.repeat(energy.mean(axis=2) / torus.counts * points, np.diff(torus.modes.bounds), axis=1)
    density[:, 0] = points  # leaves the mean wind free
    return density


def continued(difference: Array, b: B, pool: Threads) -> Array:
    """A difference (row, y, x), continued over B's whole torus.

    Scalars are mirrored, and wind takes its most likely course under B. That is C Pᵀ (P C Pᵀ + nugget)⁻¹ w,
    where C is the wind's covariance and P cuts the domain out. Mirrored wind would have large-scale
    divergence of many standard deviations, which Jk would then impose, and the balance pass on to every other
    variable.
    """
    torus, layout, (ny, nx) = b.torus, b.layout, b.grid.shape
    result = mirrored(difference, torus.shape)
    if not layout.has_wind:
        return result
    axes = wind_factors(torus)
    axes /= np.linalg.norm(axes, axis=0)
    density = _wind_spectrum(difference, b, axes)
    dtype, transforms = difference.dtype, Transforms(torus)
    covariance, gain = (
        (np.einsum("apm,pm,bpm->abm", axes, x, axes.conj()).real / (torus.nx * torus.ny)).astype(dtype)
        for x in (density, density / (density + NUGGET))
    )

    def filtered(matrices: Array, wind: Array, shape: tuple[int, int] = (ny, nx)) -> Array:
        sums = transforms.adjoint(wind.reshape(2, ny, nx).astype(dtype, copy=False))
        return transforms.to_grid((matrices * sums).sum(axis=1), np.empty((2, *shape), dtype))

    size = (2 * ny * nx,) * 2
    system = LinearOperator(size, lambda x: filtered(covariance, x).ravel() + NUGGET * x, dtype=dtype)
    inverse = LinearOperator(size, lambda x: (x - filtered(gain, x).ravel()) / NUGGET, dtype=dtype)

    def one(level: int) -> bool:
        rows = [level, layout.levels + level]
        weights, failed = cg(system, difference[rows].ravel(), rtol=1e-2, maxiter=MOST_ITERATIONS, M=inverse)
        result[rows] = filtered(covariance, weights, torus.shape)
        result[rows, :ny, :nx] = difference[rows]
        return bool(failed)

    if failures := sum(pool.map(one, range(layout.levels))):
        log.warning(
            "On %d levels the host's wind could not be continued beyond the domain, so Jk may be wrong near "
            "the edges. Look at the increments there, or use --blend.",
            failures,
        )
    return result
