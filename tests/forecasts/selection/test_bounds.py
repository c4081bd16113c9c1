"""Numbers that stand for no value, and sizes that single precision cannot sum."""

import numpy as np
import pytest

import bstats
from tests.inputs import T, cf, noise, used
from tests.models import sigma_b, spread


def buried(values):
    values = values.copy()
    values[:, -1, 2:5, 3:7] = 0
    return values, {}


WIND = {"u": buried(5 + noise(4, 2, seed=1)), "v": buried(noise(4, 2, seed=2))}


@pytest.mark.parametrize(
    ("fields", "variables"), [({"theta": buried(T)}, "t"), ({"t": buried(T)} | WIND, "wind"), (WIND, "wind")]
)
def test_zeros_below_the_ground(fields, variables):
    with pytest.raises(bstats.InputError, match=r"850 hPa.*below the ground"):
        bstats.estimate(cf(**fields), variables=variables)
    assert bstats.estimate(cf(**fields), variables=variables, levels=500).provenance.samples == 3


def test_a_calm_in_rounded_wind_is_real():
    u, v = np.round(0.6 * noise(2, 4, 2))
    np.testing.assert_array_equal(used(cf(u=(u, {}), v=(v, {})), "u"), u)


@pytest.mark.parametrize("size", [1e-20, 2e-15, 5e14, 1e19])
def test_a_variable_of_any_size_is_right_or_refused(size, tmp_path, monkeypatch):
    (names := tmp_path / "names.yaml").write_text("CO: co\n")
    monkeypatch.setenv("BSTATS_NAMES", str(names))
    gas = 1 + 0.1 * noise(4, 2, seed=3) + 0.05 * (T - 270)

    def estimated(factor):
        return bstats.estimate(cf(t=(T, {}), CO=(np.float32(factor * gas), {})), variables="t,co", rim=0)

    if not 1e-15 < size < 1e15:
        with pytest.raises(bstats.InputError, match="Give co in a unit"):
            estimated(size)
        return
    b, usual = estimated(size), bstats.diagnose(estimated(1))
    np.testing.assert_allclose(sigma_b(b, "co"), size * spread(gas), rtol=0.01)
    for group in ("explained_variance", "kurtosis", "length_scale"):
        np.testing.assert_allclose(bstats.diagnose(b)[group]["co"], usual[group]["co"], rtol=1e-3, atol=1e-4)


def test_a_tracer_may_all_but_vanish_on_some_levels(tmp_path, monkeypatch):
    (names := tmp_path / "names.yaml").write_text("CO: co\n")
    monkeypatch.setenv("BSTATS_NAMES", str(names))
    gas = (1 + 0.1 * noise(4, 2, seed=3)) * np.reshape([1e-18, 1e-7], (2, 1, 1))
    b = bstats.estimate(cf(t=(T, {}), CO=(np.float32(gas), {})), variables="t,co", rim=0)
    np.testing.assert_allclose(sigma_b(b, "co")[1], spread(gas)[1], rtol=0.01)
