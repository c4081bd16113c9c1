"""A homogeneous B as a square-root operator, and its variance at observations."""

from itertools import combinations_with_replacement, product

import numpy as np
import scipy.sparse

from bstats.arrays import Array
from bstats.compute.parallel import SERIAL, Threads
from bstats.geometry.spectral import Torus
from bstats.geometry.wind import wind_factors
from bstats.store.b import B
from bstats.variables import SPECTRAL_WIND, WIND
from var.operators.base import Chain, Operator
from var.operators.fourier import ToGrid
from var.operators.points import ToPoints
from var.operators.rings import BalancedRoot, Factor, waves_of
from var.operators.wind import Wind

RUN = 10_000  # observations at once


def to_state(b: B, shape: tuple[int, int], pool: Threads, waves: Torus | None = None) -> list[Operator]:
    """From spectral stream function, divergence and scalars to wind and scalars on the grid."""
    waves = waves or b.torus
    wind: list[Operator] = [Wind(wind_factors(waves), b.layout, pool)] if b.layout.has_wind else []
    return [*wind, ToGrid(waves, b.layout.size, shape, pool)]


def square_root(b: B, factor: Factor, pool: Threads, shape: tuple[int, int] | None = None) -> Chain:
    """U, with U Uᵀ = factor² B. ``b`` is already on the analysis torus; ``shape`` may include its zone."""
    waves = waves_of(b.torus, factor)
    return Chain(BalancedRoot(b, factor, waves, pool), *to_state(b, shape or b.grid.shape, pool, waves))


def root_at(b: B, factor: Factor, shape: tuple[int, int], pool: Threads, points: Array) -> Chain:
    """U at flat indices of (row, *shape). Rows that hold none of them are neither made nor transformed."""
    row, j, i = np.unravel_index(points, (b.layout.size, *shape))
    seen, levels = np.unique(row), b.layout.levels
    scalars = seen[seen >= b.layout.scalar_rows.start]
    winds = np.unique(seen[seen < b.layout.scalar_rows.start] % levels)
    rows, waves = np.r_[winds, levels + winds, scalars], waves_of(b.torus, factor)
    to_points = ToPoints(waves, winds.size, rows.size, (rows.searchsorted(row), j, i), pool)
    return Chain(BalancedRoot(b, factor, waves, pool, rows), to_points)


def neighbour_covariances(b: B, factor: Factor = 1.0, pool: Threads = SERIAL) -> Array:
    """[1 + dj, 1 + di, row, other row]: covariance of a row at (j + dj, i + di) with another at (j, i)."""
    torus, layout, physical = waves_of(b.torus, factor), b.layout, b.layout.physical
    makeup = {name: {name: np.ones(torus.size)} for name in layout.scalars}
    if layout.has_wind:
        for component, factors in zip(WIND, wind_factors(torus), strict=True):
            makeup[component] = dict(zip(SPECTRAL_WIND, factors, strict=True))
    dj, di = np.mgrid[-1:2, -1:2][..., None]
    phases = np.exp(1j * (torus.kx * torus.dx * di + torus.ky * torus.dy * dj))
    phases *= np.broadcast_to(np.square(factor), b.torus.size)[: torus.size]
    result, matrices = np.zeros((3, 3, layout.size, layout.size)), b.matrices[: len(torus.rings)]

    def between(names: tuple[str, str]) -> None:
        first, second = names
        block = result[:, :, physical[first], physical[second]]
        for (p, left), (q, right) in product(makeup[first].items(), makeup[second].items()):
            weights = torus.ring_mean((left * right.conj() * phases).real)
            block += np.tensordot(weights, matrices[:, layout[p], layout[q]], 1)
        if first != second:
            result[::-1, ::-1, physical[second], physical[first]] = block.swapaxes(2, 3)

    pool.map(between, list(combinations_with_replacement(makeup, 2)))
    return result


def observed_variance(
    b: B,
    jacobian: scipy.sparse.csr_array,
    shape: tuple[int, int],
    factor: Factor = 1.0,
    pool: Threads = SERIAL,
) -> Array:
    """The diagonal of factor² H B Hᵀ, exactly, for an H whose rows each see one grid cell."""
    table = neighbour_covariances(b, factor, pool)

    def of_run(start: int) -> Array:
        return _variance(table, jacobian[start : start + RUN], (b.layout.size, *shape))

    return np.concatenate([[], *pool.map(of_run, range(0, jacobian.shape[0], RUN))])


def _variance(table: Array, jacobian: scipy.sparse.csr_array, shape: tuple[int, ...]) -> Array:
    counts = np.diff(jacobian.indptr)
    width = int(counts.max(initial=0))
    present = np.arange(width) < counts[:, None]
    place = np.where(present, np.arange(width), 0) + np.minimum(jacobian.indptr[:-1, None], jacobian.nnz - 1)
    weight = jacobian.data[place] * present
    row, j, i = np.unravel_index(jacobian.indices[place], shape)
    variance = np.zeros(counts.size)
    for n in range(width):
        one = np.s_[:, n : n + 1]
        variance += weight[:, n] * (weight * table[1 + j - j[one], 1 + i - i[one], row, row[one]]).sum(axis=1)
    return np.maximum(variance, 0)
