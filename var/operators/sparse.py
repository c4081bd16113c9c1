"""A sparse matrix as an operator on a state."""

from math import prod

import numpy as np
import scipy.sparse

from bstats.arrays import Array
from var.operators.base import Shape
from var.operators.buffers import empty


class Sparse:
    def __init__(self, matrix: scipy.sparse.csr_array, domain: Shape) -> None:
        # Only the points that are seen are touched, so that no state is copied or converted.
        self._points, columns = np.unique(matrix.indices, return_inverse=True)
        shape = (matrix.shape[0], self._points.size)
        self._matrix = scipy.sparse.csr_array((matrix.data, columns, matrix.indptr), shape)
        self.domain = domain
        self.range: Shape = (matrix.shape[0],)

    def forward(self, x: Array) -> Array:
        return np.asarray(self._matrix @ x.ravel()[self._points], x.dtype)

    def adjoint(self, y: Array) -> Array:
        result = empty(self.domain, y.dtype)
        result.fill(0)
        result.ravel()[self._points] = self._matrix.T @ y
        return result


def pick(points: Array, domain: Shape) -> Sparse:
    """The values at some flat indices, which may repeat."""
    ones = (np.ones(points.size), points, np.arange(points.size + 1))
    return Sparse(scipy.sparse.csr_array(ones, (points.size, prod(domain))), domain)


def on_points(matrix: scipy.sparse.csr_array, points: Array) -> scipy.sparse.csr_array:
    """With only the columns ``points``, which are sorted and include all that are not empty."""
    entries = (matrix.data, points.searchsorted(matrix.indices), matrix.indptr)
    return scipy.sparse.csr_array(entries, (matrix.shape[0], points.size))
