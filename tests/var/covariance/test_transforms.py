"""The analysis's transforms in both precisions, against plain sums of waves."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import var
from bstats.compute.parallel import SERIAL
from bstats.geometry.spectral import Torus
from bstats.geometry.transform.lanes.back_end import LanesBackEnd
from bstats.store.netcdf import gridded
from tests.helpers import mixed_observations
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


@pytest.mark.parametrize("case", ["static", "maps", "Jk", "Jk with a hybrid"])
def test_a_large_domains_way_gives_the_same_analysis(small_b, small_files, monkeypatch, case):
    """That is in float32, and by the kernels. Jk's wind beyond the domain is fitted only to 1%."""
    ramp = np.linspace(0.2, 2, small_b.grid.nx) * np.ones((len(small_b.levels), *small_b.grid.shape))
    maps = gridded(dict.fromkeys(("vo", "t_u", "q_u"), ramp), small_b.grid, small_b.levels)
    host = {"large_scale": small_files[1], "v": small_b, "jk_truncation": 3}
    hybrid = {"ensemble": small_files, "localisation": "150,50", "vertical_localisation": 0.5, "shift": 0.5}
    options = {"static": {}, "maps": {"sigma_b": maps}, "Jk": host, "Jk with a hybrid": host | hybrid}[case]
    analyse = partial(var.analyse, small_b, small_files[0], mixed_observations(small_b.grid), **options)
    usual = analyse().increment
    monkeypatch.setattr("bstats.forecasts.state.fields.LARGEST_DOUBLE", 0)
    monkeypatch.setattr("var.covariance.probing.WORTH_KERNELS", 0)
    large = analyse().increment
    for name in small_b.variables:
        error = float(np.abs(large[name] - usual[name]).max() / np.abs(usual[name]).max())
        assert 0 < error < (1e-2 if "Jk" in case else 1e-5)


def test_size_does_not_change_what_the_hybrid_chooses_with_jk(small_b, small_files, monkeypatch, warnings):
    """Nor does a lack of memory for the ensemble's fields, which is said."""
    options = {
        "large_scale": small_files[1],
        "v": small_b,
        "jk_truncation": 3,
        "max_iterations": 3,
        "beta_static": 2,
    }
    analyse = partial(var.analyse, small_b, small_files[0], mixed_observations(small_b.grid), **options)
    usual = analyse(ensemble=small_files)
    own = usual.localisation.localisation
    assert len(own.lengths) > 1 and not any("made again" in line for line in warnings)
    monkeypatch.setattr("bstats.forecasts.state.fields.LARGEST_DOUBLE", 0)
    monkeypatch.setattr("var.covariance.hybrid.KEPT_SHARE", 0)
    large = analyse(ensemble=small_files)
    assert large.localisation.localisation == own and any("made again" in line for line in warnings)
    assert (
        np.abs(large.increment["t"] - usual.increment["t"]).max() < 1e-2 * np.abs(usual.increment["t"]).max()
    )


def test_the_adjoint_test_finds_a_fault_in_the_compiled_transform(tiny_b, tiny_dataset, monkeypatch):
    right = LanesBackEnd.adjoint

    def wrong(self, fields, coefficients):
        right(self, fields, coefficients)
        coefficients[:, 1:] *= 1.001

    monkeypatch.setattr(LanesBackEnd, "adjoint", wrong)
    table = mixed_observations(tiny_b.grid)
    checks = var.analyse(tiny_b, tiny_dataset.isel(member=0), table, adjoint_test=True).checks
    failed = {name for name, _, passed in checks if not passed}
    assert {"adjoint of ToPoints in float32", "adjoint of ToGrid in float32"} <= failed
    assert not any("float64" in name for name in failed)
