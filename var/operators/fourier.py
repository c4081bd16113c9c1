"""From spectral space to the grid."""

from bstats.arrays import Array, as_complex
from bstats.compute.parallel import Threads
from bstats.geometry.spectral import Torus
from bstats.geometry.transform import Transforms
from var.operators.base import Shape
from var.operators.buffers import empty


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
