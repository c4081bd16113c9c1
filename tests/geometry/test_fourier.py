"""The compiled transform against numpy's."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from bstats.geometry.fourier import FourierSums


@given(st.integers(2, 70), st.integers(2, 70), st.integers(0, 1), st.integers(0, 1))
@example(432, 540, 0, 0)
@example(75, 125, 1, 0)
@example(77, 26, 0, 1)
def test_sums_of_tapered_and_padded_fields(ny, nx, north, east):
    rng = np.random.default_rng(0)
    values, means = rng.standard_normal((2, ny - north, nx - east), np.float32), np.array([0.5, -2])
    values += means[:, None, None]
    taper, sums = rng.random(values.shape[1:], np.float32), FourierSums((ny, nx))
    expected = np.fft.fft2((values - means[:, None, None]) * taper, (ny, nx))
    n, m = np.indices((ny, nx))
    places, conjugate = sums.places(m - nx // 2, n - ny // 2)
    found = sums(values, means, taper)[:, places]
    found[:, conjugate] = found[:, conjugate].conj()
    np.testing.assert_allclose(
        found, np.fft.fftshift(expected, (1, 2)), rtol=1e-6, atol=3e-6 * np.sqrt(nx * ny)
    )
