"""From spectral space to the grid, and from the grid to its longest waves."""

from bstats.arrays import Array, as_complex
from bstats.compute.parallel import SERIAL, Threads
from bstats.covariance.layout import Layout
from bstats.geometry.spectral import Torus
from bstats.geometry.transform import Transforms
from bstats.geometry.wind import inverse_wind_factors
from var.operators.base import Shape
from var.operators.buffers import empty
from var.operators.wind import Wind


class ToGrid:
    """The inverse transform, cut to ``shape``: the physical points, without the extension zone."""

    def __init__(self, torus: Torus, rows: int, shape: tuple[int, int], pool: Threads) -> None:
        self._transforms, self._pool = Transforms(torus), pool
        self._batches = self._transforms.batches(0, rows)
        self.domain: Shape = (rows, 2 * torus.size)
        self.range: Shape = (rows, *shape)

    def forward(self, x: Array) -> Array:
        result, spectral = empty(self.range, x.dtype), as_complex(x)
        self._pool.map(lambda rows: self._transforms.to_grid(spectral[rows], result[rows]), self._batches)
        return result

    def adjoint(self, y: Array) -> Array:
        result = empty(self.domain, y.dtype)
        spectral = as_complex(result)
        self._pool.map(lambda rows: self._transforms.adjoint(y[rows], spectral[rows]), self._batches)
        return result


class ToWaves:
    """From fields on the whole torus to the coefficients of its first ``waves``, in the rows of a B.

    Wind becomes stream function and divergence. This is Guidard's truncation H2.
    """

    def __init__(self, waves: Torus, layout: Layout, pool: Threads) -> None:
        self._to_grid, self._scale = ToGrid(waves, layout.size, waves.shape, pool), 1 / (waves.nx * waves.ny)
        self._from_wind = Wind(inverse_wind_factors(waves), layout, SERIAL) if layout.has_wind else None
        self.domain, self.range = self._to_grid.range, self._to_grid.domain

    def forward(self, x: Array) -> Array:
        coefficients = self._to_grid.adjoint(x) * self._scale
        return self._from_wind.forward(coefficients) if self._from_wind else coefficients

    def adjoint(self, y: Array) -> Array:
        coefficients = self._from_wind.adjoint(y) if self._from_wind else y
        return self._to_grid.forward(coefficients * self._scale)
