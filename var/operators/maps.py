"""sigma_b maps: scaling the unbalanced variables point by point."""

import numpy as np

from bstats.arrays import Array, as_complex, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.geometry.extension import mirrored
from bstats.geometry.spectral import Torus
from bstats.geometry.transform import Transforms
from bstats.variables import PSI, SPECTRAL_WIND
from var.operators.base import Shape
from var.operators.buffers import empty

ROUNDING = 1e-12  # factors that are nearer to 1 are those of a constant map


class GridPointScale:
    """Takes spectral fields to the grid, multiplies them by ``factors`` (row, y, x), and takes them back.

    Rows whose factor is 1 pass through, as do those after the last factor. Stream function is scaled as
    vorticity. The mean wind, which no map describes, is left alone.
    """

    def __init__(self, torus: Torus, layout: Layout, factors: Array, pool: Threads) -> None:
        self._torus, self._transforms, self._pool = torus, Transforms(torus), pool
        self._batches: list[tuple[str, slice, Array | None]] = []
        for link, rows in layout.blocks.items():
            for own in self._transforms.batches(rows.start, rows.stop):
                scaled = np.abs(factors[own] - 1).max(initial=0) > ROUNDING
                planes = mirrored(factors[own], torus.shape) / (torus.nx * torus.ny) if scaled else None
                self._batches.append((link, own, planes))
        self._inverse = ratio(1.0, torus.k2)
        self.domain: Shape = (layout.size, 2 * torus.size)
        self.range: Shape = self.domain

    def forward(self, x: Array) -> Array:
        return self._apply(x, self._torus.k2, self._inverse)

    def adjoint(self, y: Array) -> Array:
        return self._apply(y, self._inverse, self._torus.k2)

    def _apply(self, x: Array, before: Array, after: Array) -> Array:
        result = empty(x.shape, x.dtype)
        before, after = before.astype(x.dtype), after.astype(x.dtype)

        def one(batch: tuple[str, slice, Array | None]) -> None:
            link, rows, planes = batch
            result[rows] = x[rows]
            if planes is None:
                return
            coefficients = as_complex(result[rows])
            mean = coefficients[:, 0].copy()
            if link == PSI:
                coefficients *= before
            if link in SPECTRAL_WIND:
                coefficients[:, 0] = 0
            fields = self._transforms.to_grid(coefficients, np.empty(planes.shape, x.dtype))
            fields *= planes
            self._transforms.adjoint(fields, coefficients)
            if link == PSI:
                coefficients *= after
            if link in SPECTRAL_WIND:
                coefficients[:, 0] = mean

        self._pool.map(one, self._batches)
        return result
