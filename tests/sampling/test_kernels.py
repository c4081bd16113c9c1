"""The compiled passes over a sample, against plain numpy in float64."""

import numpy as np
import pytest

from bstats.covariance.layout import Layout
from bstats.geometry.grid import Grid
from bstats.geometry.rim import Rim
from bstats.geometry.spectral import torus_of
from bstats.geometry.wind import CellDerivatives, cell_response
from bstats.geometry.windows import Window
from bstats.sampling.gridpoint import mean_and_variance, measure
from bstats.sampling.windowed.differencer import Differencer
from bstats.sampling.windowed.transform import Transform, Transformed

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_contrasts(dtype, single):
    terms = (270 + RNG.standard_normal((5, 2, 7, 37))).astype(dtype)
    differencer = Differencer(Layout(("t",), 2), (7, 37), single)
    samples = [differencer.contrast(("t", slice(2)), x.copy(), n) for n, x in enumerate(terms)]
    for n in range(1, 5):
        expected = (n / (n + 1)) ** 0.5 * (terms[n] - terms[:n].mean(axis=0, dtype=float))
        np.testing.assert_allclose(samples[n], expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_differences(dtype):
    terms = (270 + RNG.standard_normal((3, 2, 7, 37))).astype(dtype)
    terms[0, 1, 2, 3] = np.nan
    differencer, part = Differencer(Layout(("t",), 2), (7, 37)), ("t", slice(0, 2))
    found = [(differencer.difference(part, x, n), differencer.held(part).gaps) for n, x in enumerate(terms)]
    samples, gaps = zip(*found[1:], strict=True)
    np.testing.assert_allclose(samples, np.diff(terms, axis=0) / 2**0.5, atol=1e-6)
    assert gaps == (True, False)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("margin", [0, 1])
def test_grid_point_sums(weighted, margin):
    values = (RNG.gamma(2, size=(4, 9, 37)) * np.array([1, 1e-12, 1e12, 0])[:, None, None]).astype(np.float32)
    weight = RNG.random((9, 37), np.float32) if weighted else np.ones((9, 37), np.float32)
    weight[9 - margin :] = weight[:, 37 - margin :] = 0
    means, statistics = measure(values, Window(weight, weight if weighted else None, margin=margin))
    x, w = values.astype(float), weight.astype(float)
    east, north = np.minimum(w[:, 1:], w[:, :-1]), np.minimum(w[1:], w[:-1])
    terms = [w * x**2, east * np.diff(x, axis=2) ** 2, north * np.diff(x, axis=1) ** 2, w * x**3, w * x**4]
    terms += [part * np.ones((4, 1, 1)) for part in (w, east, north)]
    np.testing.assert_allclose(statistics.T, [term.sum(axis=(1, 2)) for term in terms], rtol=1e-6)
    np.testing.assert_allclose(means, (w * x).sum(axis=(1, 2)) / w.sum(), rtol=1e-6)


def test_mean_and_variance_pass_over_gaps():
    values = 270 + RNG.standard_normal((2, 70, 37), np.float32)
    values[0, :4, :30] = np.nan
    expected = [statistic(values, (1, 2), dtype=float) for statistic in (np.nanmean, np.nanvar)]
    np.testing.assert_allclose(mean_and_variance(values), expected, rtol=1e-6)
    assert np.isnan(mean_and_variance(values * np.nan)[0]).all()


def test_circulation_and_flux():
    grid = Grid.lambert(37, 9, 100e3, 50.0, 10.0)
    (u, v), hx, hy = RNG.standard_normal((2, 9, 37), np.float32), grid.metric.hx, grid.metric.hy

    def change(east, north):
        return np.diff(east[1:] + east[:-1]) + np.diff(north[:, 1:] + north[:, :-1], axis=0)

    area = np.lib.stride_tricks.sliding_window_view(hx * hy, (2, 2)).mean(axis=(2, 3))
    expected = np.array([change(v * hy, -u * hx), change(u * hy, v * hx)]) / (2 * area)
    found = CellDerivatives(grid).both(u, v)
    np.testing.assert_allclose(found, np.pad(expected, [(0, 0), (0, 1), (0, 1)]), atol=2e-11)


@pytest.mark.parametrize(("nx", "ny", "rim"), [(24, 20, 0), (27, 21, 2), (23, 34, 0)])
def test_products_and_spectra(nx, ny, rim):
    grid = Grid.lambert(nx, ny, 5e3, 50.0, 10.0)
    inner, torus = Rim(rim).inner(grid), torus_of(grid)
    transform, window = Transform(inner, torus), Window.of_domain(inner.shape)
    wind = dict(zip("uv", RNG.standard_normal((2, 2, *inner.shape), np.float32), strict=True))
    fields, regions = transform.prepared(wind, None), len(torus.rings) + 2
    out = {name: Transformed.zeros(2, torus) for name in ("vo", "d", "psi")}
    transform(fields, window, 0.5, out, None)

    psi = fields["psi"] - fields["psi"].mean(axis=(1, 2), keepdims=True, dtype=float)
    tapered = np.array(
        [fields["vo"] * window.cells.taper, fields["d"] * window.cells.taper, psi * window.taper]
    )
    rotation, spreading, expected_psi = torus.to_spectral(tapered)[..., 1:]
    kx, ky = torus.kx[1:], torus.ky[1:]
    a, b = cell_response(torus, kx, ky)
    back = np.exp(-0.5j * (kx * torus.dx + ky * torus.dy)) / (a**2 + b**2)
    expected = np.vstack(
        [(a * rotation - b * spreading) * back, (b * rotation + a * spreading) * back, expected_psi]
    )
    found, spectra, _ = (np.concatenate(part) for part in zip(*out.values(), strict=True))
    size = expected.std(axis=1, keepdims=True)
    ours, theirs = found[:, 1:] / size, expected / size
    np.testing.assert_allclose(
        (ours * ours[:, None].conj()).real, (theirs * theirs[:, None].conj()).real, atol=1e-3
    )
    means = [*wind["u"].mean(axis=(1, 2)), *wind["v"].mean(axis=(1, 2)), 0, 0]
    np.testing.assert_allclose(found[:, 0], np.multiply(means, 0.5), atol=1e-7)

    np.testing.assert_allclose(spectra[:, :-2], torus.ring_sum(np.abs(found) ** 2), rtol=1e-5)
    power = (
        np.abs(torus.fourier_sums(tapered) / (torus.nx * torus.ny)).reshape(6, -1) ** 2 * torus.plane.weight
    )
    for region in (regions - 2, regions - 1):
        np.testing.assert_allclose(
            spectra[:, region], power[:, torus.plane.region == region].sum(1), rtol=1e-4
        )
