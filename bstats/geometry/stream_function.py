"""The stream function of a wind on a limited area: the one whose own wind is nearest in least squares.

That is the Neumann problem ∇²psi = vo, with psi's slope across the boundary given by the wind along it, and a
cosine transform solves it. It keeps the flow that has neither vorticity nor divergence, which on a small
domain is much of the balanced flow. No wind tells psi's constant, so its domain mean is zero.
"""

import numpy as np
import scipy.fft

from bstats.arrays import Array, ratio
from bstats.compiled import kernel
from bstats.geometry.grid import Grid
from bstats.geometry.transform import CosineFilter

LEAST_RESPONSE = 0.6  # the shortest waves, which averaged winds hardly show, are restored no further
GAP_ITERATIONS = 20


class StreamFunction:
    """Finds the stream function of winds on a grid.

    Arrays are (..., y, x). Wind is along the grid's axes in m s-1, and psi in m2 s-1.
    """

    def __init__(self, grid: Grid) -> None:
        (self._dx, self._dy), metric = grid.spacing, grid.metric
        self._hx, self._hy = (np.float32(0.5) * h.astype(np.float32) for h in (metric.hx, metric.hy))
        x, y = np.pi * np.arange(grid.nx) / grid.nx, np.pi * np.arange(grid.ny)[:, None] / grid.ny  # k dx
        laplacian = (2 - 2 * np.cos(x)) / self._dx**2 + (2 - 2 * np.cos(y)) / self._dy**2
        # What the same differences make of a wave whose wind is averaged between neighbours.
        averaged = x * np.sin(x) / self._dx**2 + y * np.sin(y) / self._dy**2
        self._inverse = ratio(1.0, laplacian)
        self._solve = CosineFilter(ratio(1.0, np.maximum(averaged, LEAST_RESPONSE * laplacian)))

    def __call__(self, u: Array, v: Array, missing: Array | None = None, cosines: int | None = None) -> Array:
        """The stream function of the wind (u, v), as float32.

        ``missing`` points, (y, x), hold zeros and take no part in the fit. If only long waves are needed,
        ``cosines`` says how many in y.
        """
        psi = np.empty(u.shape, np.float32)
        if missing is None:
            for level in np.ndindex(u.shape[:-2]):
                _source(u[level], v[level], self._hx, self._hy, self._dx**-2, self._dy**-2, psi[level])
        else:
            psi[...] = self._gathered(*self._bridged(self._steps(u, v), missing))
        self._solve(psi, cosines)
        return psi

    def _steps(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The change of psi to each point's neighbour: v dx to the east, and -u dy to the north."""
        across, up = v * self._hx, u * -self._hy
        return across[..., 1:] + across[..., :-1], up[..., 1:, :] + up[..., :-1, :]

    def _gathered(self, east: Array, north: Array) -> Array:
        """The adjoint of taking steps, with each direction's weight: -∇²psi, for psi's own steps."""
        east, north = east * self._dx**-2, north * self._dy**-2
        result = np.zeros((*east.shape[:-1], north.shape[-1]), east.dtype)
        result[..., 1:] = east
        result[..., :-1] -= east
        result[..., 1:, :] += north
        result[..., :-1, :] -= north
        return result

    def _bridged(self, steps: tuple[Array, Array], missing: Array) -> tuple[Array, Array]:
        """The steps, with those that touch a gap taken from the psi that fits the others best."""
        from scipy.sparse.linalg import LinearOperator, cg

        missing = missing.reshape(missing.shape[-2:])
        known = ~(missing[:, 1:] | missing[:, :-1]), ~(missing[1:] | missing[:-1])
        shape = (*steps[0].shape[:-2], *missing.shape)

        def own_steps(psi: Array) -> tuple[Array, Array]:
            return np.diff(psi.reshape(shape), axis=-1), np.diff(psi.reshape(shape), axis=-2)

        def gathered(east: Array, north: Array) -> Array:
            return self._gathered(east * known[0], north * known[1]).ravel().astype(float)

        def without_gaps(source: Array) -> Array:
            cosines = scipy.fft.dctn(source.reshape(shape), axes=(-2, -1))
            return np.asarray(scipy.fft.idctn(cosines * self._inverse, axes=(-2, -1)).ravel())

        source = gathered(*steps)
        normal = LinearOperator((source.size,) * 2, lambda psi: gathered(*own_steps(psi)), dtype=float)
        guess = LinearOperator(normal.shape, without_gaps, dtype=float)
        east, north = own_steps(cg(normal, source, rtol=1e-3, maxiter=GAP_ITERATIONS, M=guess)[0])
        return np.where(known[0], steps[0], east), np.where(known[1], steps[1], north)


@kernel
def _source(u: Array, v: Array, hx: Array, hy: Array, x_weight: float, y_weight: float, out: Array) -> None:
    """The gathered steps of a wind without gaps, in one pass. A point's own part cancels, but at an edge."""
    ny, nx = out.shape
    across, up = np.float32(x_weight), np.float32(y_weight)
    for j in range(ny):
        south, north = max(j - 1, 0), min(j + 1, ny - 1)
        south_sign, north_sign = np.float32(1 if j else -1), np.float32(1 if north > j else -1)
        for i in range(nx):
            out[j, i] = up * (
                north_sign * u[north, i] * hy[north, i] - south_sign * u[south, i] * hy[south, i]
            )
        for i in range(nx - 2):
            out[j, i + 1] += across * (v[j, i] * hx[j, i] - v[j, i + 2] * hx[j, i + 2])
        out[j, 0] -= across * (v[j, 0] * hx[j, 0] + v[j, 1] * hx[j, 1])
        out[j, -1] += across * (v[j, -2] * hx[j, -2] + v[j, -1] * hx[j, -1])
