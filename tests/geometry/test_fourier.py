"""The compiled transforms against numpy's and scipy's."""

import numpy as np
import scipy.fft
from hypothesis import example, given
from hypothesis import strategies as st

from bstats.geometry.spectral import Torus
from bstats.geometry.strided import Strided
from bstats.geometry.transform import CosineFilter, SampledFilters, Transforms, from_cosines, to_cosines
from bstats.geometry.transform.lanes.fft import strip_length
from bstats.geometry.transform.lanes.fourier import Fourier, fourier_field, fourier_sums
from bstats.geometry.transform.lanes.vectors import LANES


@given(st.integers(2, 70), st.integers(2, 70), st.integers(0, 1), st.integers(0, 1))
@example(432, 540, 0, 0)
@example(75, 125, 1, 0)
@example(77, 26, 0, 1)
@example(211, 2 * 7 * 7, 0, 0)
def test_sums_of_tapered_and_padded_fields(ny, nx, north, east):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((ny - north, nx - east), np.float32) - 2
    taper, fourier = rng.random(values.shape, np.float32), Fourier.of((ny, nx), 0.5)
    expected = 0.5 * np.fft.fft2((values + 2.0) * taper, (ny, nx))
    n, m = np.indices((ny, nx))
    places, conjugate = fourier.places(m - nx // 2, n - ny // 2)
    sums = fourier_sums(values, -2.0, taper, fourier)
    found = sums[places] + np.where(conjugate, -1j, 1j) * sums[places + LANES]
    np.testing.assert_allclose(found, np.fft.fftshift(expected), rtol=1e-6, atol=1.5e-6 * np.sqrt(nx * ny))


@given(st.integers(1, 70), st.integers(1, 70), st.sampled_from([None, 16, 32]))
@example(431, 539, None)
@example(120, 150, 32)
def test_filter_of_cosines(ny, nx, kept):
    rng = np.random.default_rng(0)
    fields, response = rng.standard_normal((2, ny, nx), np.float32), rng.random((ny, nx))
    wanted = response * (np.arange(ny) < (kept or ny))[:, None]
    expected = scipy.fft.idctn(scipy.fft.dctn(fields.astype(float), axes=(1, 2)) * wanted, axes=(1, 2))
    CosineFilter(response)(fields, kept)
    np.testing.assert_allclose(fields, expected, atol=3e-6)


@given(st.integers(2, 70), st.integers(2, 70), st.integers(0, 40), st.integers(0, 40))
@example(576, 720, 144, 180)
@example(77, 26, 0, 1)
def test_fields_from_their_waves(ny, nx, north, east):
    rng, fourier = np.random.default_rng(0), Fourier.of((ny, nx))
    n, m = np.indices((ny // 2 + 1, nx))
    waves = rng.standard_normal((*n.shape, 2)) @ [1, 1j]
    strips = np.zeros((-(-len(n) // LANES), strip_length(nx)), np.float32)
    places = fourier.amplitude_places(m, n)
    strips.ravel()[places], strips.ravel()[places + LANES] = waves.real, waves.imag
    field = np.empty((max(ny - north, 1), max(nx - east, 1)), np.float32)
    fourier_field(strips, fourier, field)
    expected = np.fft.ifft2(waves, (ny, nx), norm="forward").real[: field.shape[0], : field.shape[1]]
    np.testing.assert_allclose(field, expected, atol=1.5e-6 * np.sqrt(nx * ny))


@given(st.integers(5, 40), st.integers(5, 40), st.integers(0, 1), st.booleans())
def test_both_back_ends_give_the_same_tapered_modes_and_spectra(ny, nx, margin, all_rings):
    torus, rng, results = Torus(nx, ny, 3e3, 3e3), np.random.default_rng(0), []
    fields, taper = (
        rng.standard_normal((2, ny - margin, nx), np.float32),
        rng.random((ny - margin, nx), np.float32),
    )
    for dtype in (np.float32, np.float64):
        out = np.zeros((2, torus.size), np.complex64), np.zeros((2, len(torus.rings) + 2))
        rings = len(torus.rings) if all_rings else 2
        Transforms(torus).back_end(np.dtype(dtype)).tapered(fields, np.array([0.5, -1]), taper, rings, *out)
        results.append([part[:, 1:] for part in out])
    for compiled, by_scipy in zip(*results, strict=True):
        np.testing.assert_allclose(compiled, by_scipy, atol=1e-6)


@given(st.integers(1, 70), st.integers(1, 70), st.floats(0, 1), st.floats(0, 1))
@example(217, 271, 1, 1)
@example(432, 540, 0.2, 0.3)
def test_first_terms_of_a_cosine_series_and_back(ny, nx, in_y, in_x):
    field = np.random.default_rng(0).standard_normal((ny, nx))
    counts = max(int(in_y * ny), 1), max(int(in_x * nx), 1)
    terms = scipy.fft.dctn(field, norm="ortho")
    terms[counts[0] :] = terms[:, counts[1] :] = 0
    for dtype, rounding in (("float32", 5e-6), ("float64", 1e-13)):
        found = to_cosines(field.astype(dtype), counts)
        np.testing.assert_allclose(found, terms[: counts[0], : counts[1]], atol=rounding)
        np.testing.assert_allclose(
            from_cosines(found, (ny, nx)), scipy.fft.idctn(terms, norm="ortho"), atol=rounding
        )


@given(st.integers(1, 12), st.integers(1, 12), st.sampled_from([0.05, 0.2, 10]))
@example(60, 72, 0.1)
def test_filters_at_every_so_many_points(lines, columns, highest):
    shape, rng = (8 * lines, 8 * columns), np.random.default_rng(0)
    passed = np.hypot.outer(*map(np.fft.fftfreq, shape)) < highest
    gains = (
        np.abs(np.fft.fft2(rng.standard_normal((4, *shape)), norm="ortho")) * passed
    )  # even, not isotropic
    points = [
        Strided((shape[0] - stride + 1, shape[1] // 2 // stride * stride + 1), stride)
        for stride in (8, 4, 2, 1)
    ]
    filters, field = SampledFilters(list(gains), points), rng.standard_normal(shape)
    for found, plain, where in zip(filters(field.astype(np.float32)), filters(field), points, strict=True):
        assert found.shape == where.shape
        np.testing.assert_allclose(found, plain, atol=5e-6)


def test_a_torus_of_the_first_rings_transforms_as_the_whole_one():
    whole, rng = Torus(45, 36, 1e3, 2e3, fine=True), np.random.default_rng(0)
    first, fields = whole.first(20), rng.standard_normal((2, 33, 40))
    sums = Transforms(whole).adjoint(fields)
    sums[:, first.size :] = 0
    assert first.size < whole.size / 5
    for dtype, rounding in (("float32", 1e-6), ("float64", 1e-14)):
        found = Transforms(first).adjoint(fields.astype(dtype))
        np.testing.assert_allclose(found, sums[:, : first.size], atol=rounding * np.abs(sums).max())
        expected = whole.to_grid(sums)[:, :33, :40]
        back = Transforms(first).to_grid(found, np.empty(fields.shape, dtype))
        np.testing.assert_allclose(back, expected, atol=rounding * np.abs(expected).max())
