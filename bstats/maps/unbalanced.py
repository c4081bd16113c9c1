"""The unbalanced part of a perturbation, on the grid."""

import numpy as np
import scipy.fft

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.covariance.resample import resampled
from bstats.geometry.extension import spline
from bstats.geometry.spectral import Torus
from bstats.geometry.wind import inverse_wind_factors, vorticity_divergence
from bstats.store.b import B

ZONE = 11  # ALADIN's usual width; splines overshoot across a wider one


class Unbalancer:
    def __init__(self, b: B) -> None:
        nx, ny = (scipy.fft.next_fast_len(n + min(ZONE, n // 2)) for n in (b.grid.nx, b.grid.ny))
        self._torus = torus = Torus(nx, ny, *b.grid.spacing, fine=True)
        self._grid, self.layout, self._balance = b.grid, b.layout, resampled(b, torus).balance.regressions

    def __call__(self, state: Array, pool: Threads) -> dict[str, Array]:
        """d_u, t_u, lnsp_u and q_u of (row, y, x), which holds u, v, t, lnsp and q and is overwritten."""
        torus, layout, (ny, nx) = self._torus, self.layout, self._grid.shape
        coefficients = np.empty((layout.size, torus.size), complex)

        def to_spectral(row: int) -> None:
            coefficients[row] = torus.to_spectral(spline(np.nan_to_num(state[row]), torus.shape))

        def to_control(level: int) -> None:
            rows = [level, layout.levels + level]
            coefficients[rows] = np.einsum("abm,bm->am", factors, coefficients[rows])
            state[rows[1]] = vorticity_divergence(self._grid, *state[rows])[1]

        def to_balanced(ring: int) -> None:
            unbalanced = coefficients[:, torus.rings[ring]].view(float)
            balanced = np.zeros(unbalanced.shape)
            for (predictand, predictor), matrices in self._balance.items():  # in the chain's order
                part = matrices[ring] @ unbalanced[layout.blocks[predictor]]
                unbalanced[layout.blocks[predictand]] -= part
                balanced[layout.blocks[predictand]] += part
            unbalanced[...] = balanced

        def subtract(row: int) -> None:
            state[row] -= torus.to_grid(coefficients[row])[:ny, :nx]

        pool.map(to_spectral, range(layout.size))
        if layout.has_wind:
            factors = inverse_wind_factors(torus)
            pool.map(to_control, range(layout.levels))
        pool.map(to_balanced, range(len(torus.rings)))
        pool.map(subtract, range(next(iter(layout.blocks.values())).stop, layout.size))
        return {f"{name}_u": state[layout[name]] for name in layout.variables if name != "psi"}
