"""Matrices that couple levels and variables, one for each ring of total wavenumber."""

from collections.abc import Callable
from typing import TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.geometry.spectral import Torus
from bstats.store.b import B
from var.operators.base import Chain, Operator, Scale, Shape
from var.operators.buffers import empty
from var.operators.place import Place

Factor: TypeAlias = float | Array  # of standard deviations: one for all waves, or one for each
NEGLIGIBLE = 1e-4  # of a factor, beside its largest: single precision cannot add so small a variance
Block = tuple[slice, slice, Array]  # rows of the result, rows of the argument, (ring, row, row)


class RingProduct:
    """Acts on spectral arrays (row, 2 * mode): complex coefficients seen as pairs of reals.

    The rows in ``kept`` are passed through, and the blocks' products are added.
    """

    def __init__(self, torus: Torus, rows: int, blocks: list[Block], kept: slice, pool: Threads) -> None:
        self._columns = torus.real_rings
        self._blocks, self._kept, self._pool = blocks, kept, pool
        self.domain: Shape = (rows, 2 * torus.size)
        self.range: Shape = self.domain

    def forward(self, x: Array) -> Array:
        return self._apply(x, self._blocks)

    def adjoint(self, y: Array) -> Array:
        return self._apply(
            y, [(columns, rows, matrices.swapaxes(1, 2)) for rows, columns, matrices in self._blocks]
        )

    def _apply(self, x: Array, blocks: list[Block]) -> Array:
        result = empty(x.shape, x.dtype)

        def one(ring: int) -> None:
            piece = x[:, self._columns[ring]]
            total = np.zeros(piece.shape, x.dtype)
            total[self._kept] = piece[self._kept]
            for rows, columns, matrices in blocks:
                total[rows] += matrices[ring].astype(x.dtype, copy=False) @ piece[columns]
            result[:, self._columns[ring]] = total

        self._pool.map(one, range(len(self._columns) - 1, -1, -1))
        return result


class VerticalCovariance(RingProduct):
    """From white noise to the unbalanced variables."""

    def __init__(self, b: B, factor: float, pool: Threads) -> None:
        share = factor / np.sqrt(b.torus.counts)[:, None, None]
        blocks = [(rows, rows, b.balance.roots[link] * share) for link, rows in b.layout.blocks.items()]
        super().__init__(b.torus, b.layout.size, blocks, slice(0), pool)


class Balance(RingProduct):
    """Adds the balanced parts to the unbalanced variables; of those, only the ``kept`` rows stay."""

    def __init__(self, b: B, pool: Threads, kept: slice = slice(None)) -> None:
        rows = b.layout.blocks
        blocks = [(rows[i], rows[j], matrices) for (i, j), matrices in b.balance.regressions.items()]
        super().__init__(b.torus, b.layout.size, blocks, kept, pool)


def waves_of(torus: Torus, factor: Factor) -> Torus:
    """The rings up to the last in which a factor is not negligible. A window of long waves has few."""
    if np.ndim(factor) == 0:
        return torus
    last = np.flatnonzero(factor >= NEGLIGIBLE * np.max(factor))[-1]
    return torus.first(int(torus.modes.bounds.searchsorted(last, "right")))


def scaled(root: Callable[[float], Operator], factor: Factor, torus: Torus) -> Operator:
    """A root times a factor. A factor for each wave scales the spectral noise that the root acts on."""
    if np.ndim(factor) == 0:
        return root(float(factor))
    plain, reals = root(1.0), 2 * waves_of(torus, factor).size
    place = Place(np.s_[:, :reals], plain.domain)
    return Chain(Scale(np.repeat(factor, 2)[:reals], place.domain), place, plain)


class _Matrices(dict[tuple[int, np.dtype], Array]):
    """A root's matrices by ring and precision. All windows of one B share them, as they are large."""


_in_use: WeakValueDictionary[tuple[int, float, bytes], _Matrices] = WeakValueDictionary()


class BalancedRoot:
    """``Balance`` after ``VerticalCovariance``, in one pass: a block-triangular matrix for each ring.

    It acts on the ``waves``, which are B's first rings. The result has only the ``rows`` that are asked for,
    which are in ascending order.
    """

    def __init__(self, b: B, factor: Factor, waves: Torus, pool: Threads, rows: Array | None = None) -> None:
        self._columns = waves.real_rings
        self._balance, self._blocks, self._pool = b.balance, b.layout.blocks, pool
        self._gains = np.repeat(factor, 2) if np.ndim(factor) else None  # of each wave's two reals
        size = 1.0 if np.ndim(factor) else float(factor)
        self._share = size / np.sqrt(b.torus.counts)
        self._rows = np.arange(b.layout.size) if rows is None else rows
        self._results = [slice(*self._rows.searchsorted([r.start, r.stop])) for r in self._blocks.values()]
        self._matrices = _in_use.setdefault((id(b.balance), size, self._rows.tobytes()), _Matrices())
        self.domain: Shape = (b.layout.size, 2 * waves.size)
        self.range: Shape = (self._rows.size, 2 * waves.size)

    def _matrix(self, ring: int, dtype: np.dtype) -> Array:
        if (ring, dtype) not in self._matrices:
            matrix, rows = np.zeros((self.domain[0],) * 2, dtype), self._blocks
            roots = {link: self._balance.roots[link][ring] * self._share[ring] for link in rows}
            for link, root in roots.items():
                matrix[rows[link], rows[link]] = root
            for (i, j), regression in self._balance.regressions.items():
                matrix[rows[i], rows[j]] = regression[ring] @ roots[j]
            self._matrices[ring, dtype] = matrix[self._rows]
        return self._matrices[ring, dtype]

    def _by_ring(self, product: Callable[[int, Array], None], shape: Shape, dtype: np.dtype) -> Array:
        """An array in which ``product(ring, part)`` fills each ring's part, which then gets its factors."""
        result = empty(shape, dtype)

        def one(ring: int) -> None:
            modes = self._columns[ring]
            product(ring, result[:, modes])
            if self._gains is not None:
                result[:, modes] *= self._gains[modes].astype(dtype)

        self._pool.map(one, range(len(self._columns) - 1, -1, -1))
        return result

    def forward(self, x: Array) -> Array:
        def product(ring: int, part: Array) -> None:
            matrix, modes = self._matrix(ring, x.dtype), self._columns[ring]
            for link, rows in zip(self._blocks.values(), self._results, strict=True):
                np.matmul(matrix[rows, : link.stop], x[: link.stop, modes], out=part[rows])

        return self._by_ring(product, self.range, x.dtype)

    def adjoint(self, y: Array) -> Array:
        def product(ring: int, part: Array) -> None:
            matrix, modes = self._matrix(ring, y.dtype), self._columns[ring]
            for link, rows in zip(self._blocks.values(), self._results, strict=True):
                np.matmul(matrix[rows.start :, link].T, y[rows.start :, modes], out=part[link])

        return self._by_ring(product, self.domain, y.dtype)
