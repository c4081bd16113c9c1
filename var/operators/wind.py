"""From stream function and divergence to wind, in spectral space."""

import numpy as np

from bstats.arrays import Array, as_complex
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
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
