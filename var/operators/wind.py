"""From stream function or vorticity, and divergence, to wind."""

import numpy as np

from bstats.arrays import Array, as_complex, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.geometry.spectral import Torus
from bstats.geometry.transform import Transforms
from bstats.geometry.wind import wind_factors
from var.operators.base import Shape
from var.operators.buffers import empty


def mix(factors: Array, pair: list[Array], out: list[Array]) -> list[Array]:
    """Two fields' coefficients from those of two others, by ``factors`` [output, input, mode]."""
    for (first, second), result in zip(factors, out, strict=True):
        np.multiply(first, pair[0], out=result)
        result += second * pair[1]
    return out


def adjoint_factors(factors: Array) -> Array:
    return np.ascontiguousarray(factors.conj().swapaxes(0, 1))


class Wind:
    """u = -dpsi/dy + dchi/dx and v = dpsi/dx + dchi/dy, where chi is the inverse Laplacian of d.

    ``factors`` are these, as [output, input, mode].
    """

    def __init__(self, factors: Array, layout: Layout, pool: Threads) -> None:
        self._factors, self._levels, self._pool = factors, layout.levels, pool
        self.domain: Shape = (layout.size, 2 * factors.shape[-1])
        self.range: Shape = self.domain

    def forward(self, x: Array) -> Array:
        return self._apply(x, self._factors)

    def adjoint(self, y: Array) -> Array:
        return self._apply(y, adjoint_factors(self._factors))

    def _apply(self, x: Array, factors: Array) -> Array:
        result, count = empty(x.shape, x.dtype), self._levels
        source, target = as_complex(x), as_complex(result)
        factors = factors.astype(source.dtype)

        def one(row: int) -> None:
            """A scalar's row, or both of the wind's on one level."""
            if row >= count:
                target[count + row] = source[count + row]
            else:
                mix(factors, [source[row], source[count + row]], [target[row], target[count + row]])

        self._pool.map(one, range(len(x) - count))
        return result


class InducedWind:
    """Turns vorticity and divergence on the whole torus into their wind, which has no mean. Scalars pass.

    The argument is (row, y, x), with the rows of a ``layout`` for each of one or more times.
    """

    def __init__(self, torus: Torus, layout: Layout, shape: Shape, pool: Threads) -> None:
        self._transforms, self._pool = Transforms(torus), pool
        self._factors = wind_factors(torus) / (torus.nx * torus.ny)
        self._factors[:, 0] *= ratio(-1.0, torus.k2)  # psi from vorticity
        self._factors[:, :, 0] = 0
        starts = range(0, shape[0], layout.size)
        self._pairs = [
            [row, row + layout.levels] for start in starts for row in range(start, start + layout.levels)
        ]
        self.domain = self.range = shape

    def forward(self, x: Array) -> Array:
        return self._apply(x, self._factors)

    def adjoint(self, y: Array) -> Array:
        return self._apply(y, adjoint_factors(self._factors))

    def _apply(self, x: Array, factors: Array) -> Array:
        result = x.copy()

        def one(rows: list[int]) -> None:
            waves = self._transforms.adjoint(x[rows])
            mixed = (factors * waves).sum(axis=1).astype(waves.dtype)
            result[rows] = self._transforms.to_grid(mixed, np.empty((2, *x.shape[1:]), x.dtype))

        self._pool.map(one, self._pairs)
        return result
