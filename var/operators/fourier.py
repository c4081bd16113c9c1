"""From spectral space to the grid."""

from bstats.arrays import Array, as_complex
from bstats.compute.parallel import Threads
from bstats.geometry.spectral import Torus
from var.operators.base import Shape
from var.operators.buffers import empty


class ToGrid:
    """The inverse transform, cut to ``shape``: the physical points, without the extension zone."""

    def __init__(self, torus: Torus, rows: int, shape: tuple[int, int], pool: Threads) -> None:
        self._torus, self._pool = torus, pool
        batch = max(1, 100_000 // (torus.nx * torus.ny))  # small fields go several at a time
        self._batches = [slice(start, start + batch) for start in range(0, rows, batch)]
        self.domain: Shape = (rows, 2 * torus.size)
        self.range: Shape = (rows, *shape)

    def forward(self, x: Array) -> Array:
        result, (_, ny, nx) = empty(self.range, x.dtype), self.range

        def one(rows: slice) -> None:
            result[rows] = self._torus.to_grid(as_complex(x[rows]), slice(ny))[..., :nx]

        self._pool.map(one, self._batches)
        return result

    def adjoint(self, y: Array) -> Array:
        result, torus = empty(self.domain, y.dtype), self._torus

        def one(rows: slice) -> None:
            torus.to_spectral(y[rows], torus.nx * torus.ny, out=as_complex(result[rows]))

        self._pool.map(one, self._batches)
        return result
