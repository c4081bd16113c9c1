"""The least-squares stream function against analytic flows."""

import numpy as np
import pytest

from bstats.geometry.grid import Grid
from bstats.geometry.stream_function import StreamFunction

GRID = Grid.lambert(48, 40, 5e3, 50.0, 10.0)
X, Y = np.meshgrid(GRID.x, GRID.y)
K = 2 * np.pi / 90e3

FLOWS = {  # psi, u and v
    "uniform": (3 * X - 2 * Y, 2 + 0 * X, 3 + 0 * X),
    "deformation": (1e-5 * X * Y, -1e-5 * X, 1e-5 * Y),
    "wave": (
        np.sin(K * X + 0.6 * K * Y) / K,
        -0.6 * np.cos(K * X + 0.6 * K * Y),
        np.cos(K * X + 0.6 * K * Y),
    ),
}


@pytest.mark.parametrize("name", FLOWS)
def test_flow_is_recovered_also_where_it_has_no_vorticity(name):
    psi, u, v = FLOWS[name]
    error = (StreamFunction(GRID)(u, v) - psi + psi.mean()) / psi.std()
    assert np.sqrt(np.mean(error**2)) < 0.015 and np.abs(error).max() < 0.1  # the largest is in a corner


def test_a_source_inside_the_domain_has_no_stream_function():
    chi = np.exp(-(X**2 + Y**2) / (2 * 20e3**2))
    assert np.abs(StreamFunction(GRID)(-X / 20e3**2 * chi, -Y / 20e3**2 * chi)).max() < 0.005


@pytest.mark.parametrize("name", FLOWS)
def test_gaps_take_no_part(name):
    psi, u, v = FLOWS[name]
    missing = (np.hypot(X - 30e3, Y) < 40e3) | (X + Y < -120e3)
    error = (StreamFunction(GRID)(u * ~missing, v * ~missing, missing) - psi)[~missing]
    assert error.std() < 0.02 * psi.std()


def test_the_kernel_agrees_with_the_steps_that_gaps_take():
    u, v = np.random.default_rng(0).standard_normal((2, 3, *GRID.shape), np.float32)
    plain = StreamFunction(GRID)(u, v, np.zeros(GRID.shape, bool))
    np.testing.assert_allclose(StreamFunction(GRID)(u, v), plain, atol=1e-4 * plain.std())
