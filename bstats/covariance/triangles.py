"""Symmetric matrices, kept as their lower triangles, row by row, along an array's last axis."""

from functools import lru_cache
from math import isqrt

import numpy as np

from bstats.arrays import Array


def elements(rows: int) -> int:
    """The number of elements in a triangle of so many rows, which is also where the next row begins."""
    return rows * (rows + 1) // 2


def size(triangles: Array) -> int:
    """The number of rows of the matrices that these triangles stand for."""
    return isqrt(2 * triangles.shape[-1])


@lru_cache(maxsize=4)
def places(rows: int) -> Array:
    """The index in the triangle of each element (row, column) of a matrix."""
    row, column = np.ogrid[:rows, :rows]
    later = np.maximum(row, column)
    return later * (later + 1) // 2 + np.minimum(row, column)


def packed(matrices: Array) -> Array:
    """The triangles (..., element) of symmetric matrices (..., row, row)."""
    lower = np.tri(matrices.shape[-1], dtype=bool)
    return np.compress(lower.ravel(), matrices.reshape(*matrices.shape[:-2], -1), axis=-1)


def unpacked(triangles: Array, rows: slice | Array = np.s_[:]) -> Array:
    """The matrices (..., row, row) of some triangles, with all their rows or with some."""
    return triangles.take(places(size(triangles))[rows][:, rows], axis=-1)


def restricted(triangles: Array, rows: slice | Array) -> Array:
    """The triangles of some rows."""
    return triangles.take(packed(places(size(triangles))[rows][:, rows]), axis=-1)


def diagonals(triangles: Array) -> Array:
    """The diagonals (..., row) of some triangles."""
    return triangles.take(np.diagonal(places(size(triangles))), axis=-1)
