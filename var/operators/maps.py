"""sigma_b maps: scaling the unbalanced variables point by point."""

from bstats.arrays import Array, as_complex, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.geometry.extension import mirrored
from bstats.geometry.spectral import Torus
from var.operators.base import Shape


class GridPointScale:
    """Spectral to grid, times ``factors`` (row, y, x), and back. Rows whose factor is 1 pass through.

    Stream function is scaled as vorticity. The mean wind, which no map describes, is left alone.
    """

    def __init__(self, torus: Torus, layout: Layout, factors: Array, pool: Threads) -> None:
        self._torus, self._layout, self._pool = torus, layout, pool
        self._factors = {
            row: mirrored(plane, torus.shape) for row, plane in enumerate(factors) if (plane != 1).any()
        }
        self._inverse = ratio(1.0, torus.k2)
        self.domain: Shape = (layout.size, 2 * torus.size)
        self.range: Shape = self.domain

    def forward(self, x: Array) -> Array:
        return self._apply(x, self._torus.k2, self._inverse)

    def adjoint(self, y: Array) -> Array:
        return self._apply(y, self._inverse, self._torus.k2)

    def _apply(self, x: Array, before: Array, after: Array) -> Array:
        result, torus, levels = x.copy(), self._torus, self._layout.levels * self._layout.has_wind

        def one(row: int) -> None:
            coefficients = as_complex(result[row])
            mean = coefficients[0]
            if row < levels:
                coefficients *= before
            elif row < 2 * levels:
                coefficients[0] = 0
            field = torus.to_grid(coefficients)
            field *= self._factors[row]
            coefficients[:] = torus.to_spectral(field)
            if row < levels:
                coefficients *= after
            if row < 2 * levels:
                coefficients[0] = mean

        self._pool.map(one, list(self._factors))
        return result
