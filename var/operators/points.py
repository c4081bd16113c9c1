"""From spectral space to the few grid points that observations see."""

import numpy as np
import scipy.fft

from bstats.arrays import Array, as_complex
from bstats.compute.parallel import Threads
from bstats.geometry.spectral import Torus
from bstats.geometry.wind import wind_factors
from var.operators.base import Shape
from var.operators.buffers import empty


class _Field:
    """The points of one field. Only the lines of the grid that hold any are transformed along x."""

    def __init__(self, torus: Torus, places: Array, j: Array, i: Array) -> None:
        self._torus, self._places = torus, places
        self._lines, line = np.unique(j, return_inverse=True)
        self._index = line * torus.nx + i

    def read(self, coefficients: Array, values: Array) -> None:
        values[self._places] = self._torus.to_grid(coefficients, self._lines).ravel()[self._index]

    def write(self, values: Array, coefficients: Array) -> None:
        """The adjoint of ``read``."""
        torus = self._torus
        lines = np.zeros((self._lines.size, torus.nx), values.dtype)
        np.add.at(lines.ravel(), self._index, values[self._places] * 2**0.5)
        plane = np.zeros((torus.ny, torus.nx // 2 + 1), coefficients.dtype)
        plane[self._lines] = scipy.fft.rfft(lines)
        scipy.fft.fft(plane, axis=0, overwrite_x=True).take(torus.flat_index, out=coefficients, mode="wrap")
        coefficients[0] /= 2**0.5


class ToPoints:
    """What ``Wind`` and ``ToGrid`` give at some points, each a (row, j, i).

    The argument's rows are the stream function on ``winds`` levels, the divergence on them, and then scalars.
    """

    def __init__(
        self, torus: Torus, winds: int, rows: int, points: tuple[Array, Array, Array], pool: Threads
    ) -> None:
        row, j, i = points
        order = np.argsort(row, kind="stable")
        places = np.split(order, row[order].searchsorted(np.arange(1, rows)))
        self._fields = [_Field(torus, own, j[own], i[own]) for own in places]
        self._groups = [[n, winds + n] for n in range(winds)] + [[n] for n in range(2 * winds, rows)]
        self._wind, self._pool = wind_factors(torus), pool
        self.domain: Shape = (rows, 2 * torus.size)
        self.range: Shape = (row.size,)

    def forward(self, x: Array) -> Array:
        result, spectral = np.empty(self.range, x.dtype), as_complex(x)
        factors = self._wind.astype(spectral.dtype)

        def one(rows: list[int]) -> None:
            fields = [spectral[row] for row in rows]
            if len(rows) == 2:
                fields = [of_psi * fields[0] + of_d * fields[1] for of_psi, of_d in factors]
            for row, coefficients in zip(rows, fields, strict=True):
                self._fields[row].read(coefficients, result)

        self._pool.map(one, self._groups)
        return result

    def adjoint(self, y: Array) -> Array:
        result = empty(self.domain, y.dtype)
        spectral = as_complex(result)
        (u_psi, u_d), (v_psi, v_d) = self._wind.conj().astype(spectral.dtype)

        def one(rows: list[int]) -> None:
            for row in rows:
                self._fields[row].write(y, spectral[row])
            if len(rows) == 2:
                u, v = (spectral[row] for row in rows)
                from_v = v_psi * v
                v *= v_d
                v += u_d * u
                u *= u_psi
                u += from_v

        self._pool.map(one, self._groups)
        return result
