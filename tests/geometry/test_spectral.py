import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstats.geometry.spectral import Torus, ellipse


def model_order(torus, coefficients):
    """Our coefficients as ALADIN's four numbers for each (m, n)."""
    pairs = zip(torus.modes.m.tolist(), torus.modes.n.tolist(), coefficients, strict=True)
    full = {(m, n): value / (2**0.5 if m or n else 1) for m, n, value in pairs}
    full |= {(0, -n): value.conjugate() for (m, n), value in full.items() if m == 0 and n}
    numbers = []
    for m, limit in enumerate(ellipse((torus.nx - 1) // 2, (torus.ny - 1) // 2)):
        for n in range(limit + 1):
            up, down = full[m, n], full[m, -n].conjugate()
            real, imaginary = (up + down) / 2, (up - down) / 2j
            numbers += [real.real, real.imag, imaginary.real, imaginary.imag]
    return np.array(numbers)


def test_transform_and_truncation_agree_with_ectrans(data):
    theirs = np.load(data("reference/ectrans/antwrp1300-s1t@sp.npy"))
    field = np.load(data("reference/ectrans/antwrp1300-s1t@sp2gp.npy"))
    torus = Torus(54, 48, 1300.0, 1300.0)
    coefficients = torus.to_spectral(field)
    assert np.abs(model_order(torus, coefficients) - theirs).max() < 1e-10
    assert np.abs(torus.to_grid(coefficients) - field).max() < 1e-10


@given(st.integers(4, 40), st.integers(4, 40), st.floats(0.3, 3), st.booleans())
def test_round_trip_and_parseval(nx, ny, aspect, fine):
    torus = Torus(nx, ny, 1e3, aspect * 1e3, fine)
    coefficients = torus.to_spectral(np.random.default_rng(0).standard_normal((ny, nx)))
    field = torus.to_grid(coefficients)
    np.testing.assert_allclose(torus.to_spectral(field), coefficients, atol=1e-13)
    assert np.mean(field**2) == pytest.approx(np.sum(np.abs(coefficients) ** 2))
    assert torus.counts[0] == 1 and torus.k2[0] == 0 and torus.counts.sum() == 2 * torus.size - 1
