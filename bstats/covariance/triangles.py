"""Symmetric matrices, kept as their lower triangles, row by row, along an array's last axis."""

from functools import lru_cache
from math import isqrt

import numpy as np

from bstats.arrays import Array


def elements(rows: int) -> int:
    """In a triangle of so many rows; and so where the next row begins."""
    return rows * (rows + 1) // 2


def size(triangles: Array) -> int:
    """The rows of each matrix."""
    return isqrt(2 * triangles.shape[-1])


@lru_cache(maxsize=4)
def places(rows: int) -> Array:
    """Of each (row, column) in the triangle."""
    row, column = np.ogrid[:rows, :rows]
    later = np.maximum(row, column)
    return later * (later + 1) // 2 + np.minimum(row, column)


def packed(matrices: Array) -> Array:
    lower = np.tri(matrices.shape[-1], dtype=bool)
    return np.compress(lower.ravel(), matrices.reshape(*matrices.shape[:-2], -1), axis=-1)


def unpacked(triangles: Array, rows: slice | Array = np.s_[:]) -> Array:
    """(..., row, row), of all rows or of some."""
    return triangles.take(places(size(triangles))[rows][:, rows], axis=-1)


def restricted(triangles: Array, rows: slice | Array) -> Array:
    """The triangles of some rows."""
    return triangles.take(packed(places(size(triangles))[rows][:, rows]), axis=-1)


def diagonals(triangles: Array) -> Array:
    return triangles.take(np.diagonal(places(size(triangles))), axis=-1)
