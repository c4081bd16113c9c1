"""From spectral space to the few grid points that observations see."""

import numpy as np

from bstats.arrays import Array, as_complex
from bstats.compute.parallel import Threads
from bstats.geometry.spectral import Torus
from bstats.geometry.transform import Transforms
from bstats.geometry.wind import wind_factors
from var.operators.base import Shape
from var.operators.buffers import empty
from var.operators.wind import adjoint_factors, mix


class _Fields:
    """The points at ``places``, on a run of ``rows``. The grid ends where they do, to the north and east."""

    def __init__(
        self, transforms: Transforms, rows: slice, points: tuple[Array, Array, Array], places: Array
    ) -> None:
        self._transforms, self.rows, self._places = transforms, rows, places
        row, j, i = (index[places] for index in points)
        self._shape = rows.stop - rows.start, j.max(initial=0) + 1, i.max(initial=0) + 1
        self._index = np.ravel_multi_index((row - rows.start, j, i), self._shape)

    def read(self, coefficients: Array, values: Array) -> None:
        fields = self._transforms.to_grid(coefficients, np.empty(self._shape, values.dtype))
        values[self._places] = fields.ravel()[self._index]

    def write(self, values: Array, coefficients: Array | None = None) -> Array:
        """The adjoint of ``read``."""
        fields = np.zeros(self._shape, values.dtype)
        np.add.at(fields.ravel(), self._index, values[self._places])
        return self._transforms.adjoint(fields, coefficients)


class ToPoints:
    """What ``Wind`` and ``ToGrid`` give at some points, each a (row, j, i).

    The argument's rows are the stream function on ``winds`` levels, the divergence on them, and then scalars.
    """

    def __init__(
        self, torus: Torus, winds: int, rows: int, points: tuple[Array, Array, Array], pool: Threads
    ) -> None:
        transforms, order = Transforms(torus), np.argsort(points[0], kind="stable")
        starts = points[0][order].searchsorted(np.arange(rows + 1))

        def runs(start: int, stop: int) -> list[_Fields]:
            return [
                _Fields(transforms, run, points, order[starts[run.start] : starts[run.stop]])
                for run in transforms.batches(start, stop)
            ]

        self._groups = [[u, v] for u, v in zip(runs(0, winds), runs(winds, 2 * winds), strict=True)]
        self._groups += [[scalar] for scalar in runs(2 * winds, rows)]
        self._wind, self._pool = wind_factors(torus), pool
        self.domain: Shape = (rows, 2 * torus.size)
        self.range: Shape = (points[0].size,)

    def forward(self, x: Array) -> Array:
        result, spectral = np.empty(self.range, x.dtype), as_complex(x)
        factors = self._wind.astype(spectral.dtype)

        def one(group: list[_Fields]) -> None:
            coefficients = [spectral[fields.rows] for fields in group]
            if len(group) == 2:
                coefficients = mix(factors, coefficients, [np.empty_like(own) for own in coefficients])
            for fields, own in zip(group, coefficients, strict=True):
                fields.read(own, result)

        self._pool.map(one, self._groups)
        return result

    def adjoint(self, y: Array) -> Array:
        result = empty(self.domain, y.dtype)
        spectral = as_complex(result)
        factors = adjoint_factors(self._wind).astype(spectral.dtype)

        def one(group: list[_Fields]) -> None:
            targets = [spectral[fields.rows] for fields in group]
            if len(group) == 2:
                mix(factors, [fields.write(y) for fields in group], targets)
            else:
                group[0].write(y, targets[0])

        self._pool.map(one, self._groups)
        return result
