"""The analysis's transforms in both precisions, against plain sums of waves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstats.compute.parallel import SERIAL
from bstats.geometry.spectral import Torus
from var.operators.fourier import ToGrid


def matrix_of(torus, shape):
    """(point, real of the coefficients)."""
    j, i = np.indices(shape).reshape(2, -1, 1)
    waves = 2**0.5 * np.exp(-1j * (torus.kx * torus.dx * i + torus.ky * torus.dy * j))
    waves[:, 0] = 1
    return waves.view(float)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-6), (np.float64, 1e-13)])
@given(st.integers(4, 40), st.integers(4, 40), st.integers(0, 30), st.integers(0, 30))
def test_to_a_part_of_the_grid_and_its_adjoint(dtype, tolerance, ny, nx, north, east):
    torus, shape = Torus(nx, ny, 3e3, 2e3, fine=True), (max(ny - north, 1), max(nx - east, 1))
    operator, matrix, rng = ToGrid(torus, 2, shape, SERIAL), matrix_of(torus, shape), np.random.default_rng(0)
    x, y = (rng.standard_normal(size, dtype) for size in (operator.domain, operator.range))
    close = {"atol": tolerance * np.sqrt(nx * ny), "rtol": 0}
    np.testing.assert_allclose(operator.forward(x).reshape(2, -1), x @ matrix.T, **close)
    np.testing.assert_allclose(operator.adjoint(y), y.reshape(2, -1) @ matrix, **close)
