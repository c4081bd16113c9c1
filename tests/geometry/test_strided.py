"""Fields at every so many points, against scipy's bilinear interpolation."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bstats.geometry.strided import Strided


@given(st.integers(2, 30), st.integers(2, 30), st.sampled_from([1, 2, 4, 8]))
def test_values_and_means_on_the_whole_grid(ny, nx, stride):
    points = Strided((ny, nx), stride)
    fields, (j, i) = np.random.default_rng(0).random((2, *points.shape)), np.indices((ny, nx))
    expected = np.array(
        [ndimage.map_coordinates(field, [j / stride, i / stride], order=1) for field in fields]
    )
    np.testing.assert_allclose(points.everywhere(fields[1]), expected[1])
    np.testing.assert_allclose(points.at(fields, *np.indices(expected.shape)), expected)
    np.testing.assert_allclose(points.mean(fields), expected.mean(axis=(1, 2)))
