"""The long waves of a difference between two states, once it is continued into the extension zone.

Scalars are mirrored, and wind takes its most likely course under B. That is C Pᵀ (P C Pᵀ + nugget)⁻¹ w, where
C is the wind's covariance and P cuts the domain out. Mirrored wind would have large-scale divergence of many
standard deviations, which Jk would then impose, and the balance pass on to every other variable.

Only long waves are wanted, so the wind is fitted by its means over cells that are small beside them.
"""

from functools import reduce

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bstats.arrays import Array, diagonal, ratio
from bstats.compute.parallel import Threads
from bstats.geometry.extension import mirrored
from bstats.geometry.spectral import Torus
from bstats.geometry.transform import Transforms
from bstats.geometry.wind import inverse_wind_factors, wind_factors
from bstats.geometry.windows import Window
from bstats.messages import log
from bstats.store.b import B
from bstats.variables import DIVERGENCE, PSI

NUGGET = 0.01  # of the wind's variance: what the fit may miss at each point
MOST_ITERATIONS = 500  # 540x432 cells take about 150, and a fit that is cut short is far off
CELLS_PER_WAVE = 20  # at least, along the shortest wave that is wanted
FEWEST_CELLS = 64  # along a side of the domain, unless it has fewer points


class _Cells:
    """A torus divided into equal cells, and those of them that lie wholly in the domain."""

    def __init__(self, b: B, waves: Torus) -> None:
        fine, shortest = b.torus, 2 * np.pi / max(waves.k2.max() ** 0.5, b.torus.fundamental)
        sides = zip(fine.shape, b.grid.shape, (fine.dy, fine.dx), strict=True)
        self.size = cy, cx = tuple(
            _divisor(whole, min(shortest / step / CELLS_PER_WAVE, inner / FEWEST_CELLS))
            for whole, inner, step in sides
        )
        self.torus = Torus(fine.nx // cx, fine.ny // cy, fine.dx * cx, fine.dy * cy, fine=True)
        self.inside, self._spacing = (b.grid.ny // cy, b.grid.nx // cx), (fine.dy, fine.dx)

    def means(self, fields: Array) -> Array:
        """The means of fields (..., y, x) over the cells in the domain."""
        (ny, nx), (cy, cx) = self.inside, self.size
        lines = reduce(np.add, (fields[..., j : ny * cy : cy, :] for j in range(cy)))
        return reduce(np.add, (lines[..., i : nx * cx : cx] for i in range(cx))) / (cy * cx)

    def response(self, waves: Torus) -> Array:
        """The factor by which the means multiply the coefficient of each wave."""
        y, x = (
            np.exp(1j * np.outer(k * step, np.arange(size))).mean(axis=1)
            for k, step, size in zip((waves.ky, waves.kx), self._spacing, self.size, strict=True)
        )
        return np.asarray(y * x)

    def coefficients(self, means: Array, waves: Torus) -> Array:
        """The coefficients of the finer torus's first ``waves``, from means over all the cells."""
        torus, (m, n, *_) = self.torus, waves.modes
        sums = torus.fourier_sums(means.astype(float))[..., n % torus.ny * (torus.nx // 2 + 1) + m]
        sums[..., 0] /= 2**0.5
        return np.asarray(sums * torus.scale / self.response(waves))


def _divisor(number: int, most: float) -> int:
    """The largest divisor of a number that is at most ``most``, or else 1."""
    return max(n for n in range(1, max(int(most), 1) + 1) if number % n == 0)


def _spectrum_of_b(b: B, cells: _Cells) -> Array:
    """Each ring's share (part, ring) of B's rotational and divergent wind, as the cells' means show it."""
    fine, torus, variances = b.torus, cells.torus, diagonal(b.matrices)
    rotational = variances[:, b.layout[PSI]] * fine.moment(2)[:, None]
    divergent = variances[:, b.layout[DIVERGENCE]] * fine.moment(-2)[:, None]
    energy = np.stack([rotational, divergent])  # (part, ring, level)
    density = ratio(energy, energy.sum(axis=(0, 1))).mean(axis=2) / fine.counts
    same_rings = fine.modes.numbers.searchsorted(torus.modes.numbers * (1 - 1e-9))
    return np.asarray(
        density[:, same_rings] * torus.counts * torus.ring_mean(np.abs(cells.response(torus)) ** 2)
    )


def _own_spectrum(wind: Array, torus: Torus, axes: Array) -> Array:
    """Each ring's share (part, ring) of the rotational and divergent part of one level's wind (2, y, x)."""
    taper = Window.of_domain(wind.shape[1:]).taper
    spectral = torus.to_spectral((wind - wind.mean(axis=(1, 2), keepdims=True)) * taper)
    energy = torus.ring_sum(np.abs((axes.conj() * spectral[:, None]).sum(axis=0)) ** 2)
    return ratio(energy, energy.sum())


class _Fit:
    """The most likely wind on all the cells, given its means (level, 2, y, x) on those in the domain.

    The wind's own spectrum joins B's, or waves that B lacks would be fitted by wild long ones.
    """

    def __init__(self, winds: Array, b: B, cells: _Cells, pool: Threads) -> None:
        torus, self._dtype, points = cells.torus, winds.dtype, cells.torus.nx * cells.torus.ny
        self._torus, self._transforms = torus, Transforms(torus)
        axes = wind_factors(torus)
        axes /= np.linalg.norm(axes, axis=0)
        own = np.mean(pool.map(lambda wind: _own_spectrum(wind, torus, axes), list(winds)), axis=0)
        density = np.repeat(
            (_spectrum_of_b(b, cells) + own) / torus.counts * points, np.diff(torus.modes.bounds), axis=1
        )
        density[:, 0] = points  # leaves the mean wind free
        self._nugget = NUGGET / float(np.prod(cells.size))
        self._covariance, self._gain = (
            (np.einsum("apm,pm,bpm->abm", axes, x, axes.conj()).real / points).astype(self._dtype)
            for x in (density, density / (density + self._nugget))
        )

    def _filtered(self, matrices: Array, wind: Array, shape: tuple[int, ...]) -> Array:
        sums = self._transforms.adjoint(wind.astype(self._dtype, copy=False))
        return self._transforms.to_grid((matrices * sums).sum(axis=1), np.empty(shape, self._dtype))

    def __call__(self, wind: Array) -> tuple[Array, bool]:
        """One level's wind on the whole torus, and whether its fit has failed."""
        shape, size, nugget = wind.shape, (wind.size, wind.size), self._nugget

        def system(x: Array) -> Array:
            return self._filtered(self._covariance, x.reshape(shape), shape).ravel() + nugget * x

        def inverse(x: Array) -> Array:
            return (x - self._filtered(self._gain, x.reshape(shape), shape).ravel()) / nugget

        a, m = (LinearOperator(size, one, dtype=self._dtype) for one in (system, inverse))
        weights, failed = cg(a, wind.ravel(), rtol=1e-2, maxiter=MOST_ITERATIONS, M=m)
        whole = self._filtered(self._covariance, weights.reshape(shape), (2, *self._torus.shape))
        whole[:, : shape[1], : shape[2]] = wind
        return whole, bool(failed)


def _wind_waves(difference: Array, b: B, waves: Torus, pool: Threads) -> Array:
    """The coefficients (psi or d, level, wave) of the continued wind."""
    cells, levels = _Cells(b, waves), b.layout.levels
    winds = np.array(
        pool.map(lambda level: cells.means(difference[level : 2 * levels : levels]), range(levels))
    )
    fit, factors = _Fit(winds, b, cells, pool), inverse_wind_factors(waves)

    def one(wind: Array) -> tuple[Array, bool]:
        whole, failed = fit(wind)
        return (factors * cells.coefficients(whole, waves)).sum(axis=1), failed

    coefficients, failures = zip(*pool.map(one, list(winds)), strict=True)
    if any(failures):
        log.warning(
            "On %d levels the host's wind could not be continued beyond the domain, so Jk may be wrong near "
            "the edges. Look at the increments there, or use --blend.",
            sum(failures),
        )
    return np.stack(coefficients, axis=1)


def continued_waves(difference: Array, b: B, waves: Torus, pool: Threads) -> Array:
    """The coefficients (row, wave) of a difference (row, y, x), in B's rows and first ``waves``."""
    transforms, result = Transforms(waves), np.empty((b.layout.size, waves.size), complex)

    def of_scalars(rows: slice) -> None:
        result[rows] = transforms.adjoint(mirrored(difference[rows], waves.shape)) / (waves.nx * waves.ny)

    scalars = b.layout.scalar_rows
    pool.map(of_scalars, transforms.batches(scalars.start, scalars.stop))
    if b.layout.has_wind:
        result[: scalars.start] = _wind_waves(difference, b, waves, pool).reshape(-1, waves.size)
    return result
