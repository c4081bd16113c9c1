"""``estimate --plain`` against Montmerle and Berre's equation 1, computed densely with numpy's lstsq."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import bstats
import var
from bstats.geometry.extension import spline  # which test_spectral.py holds to ALADIN's own
from bstats.physics import coriolis
from tests import helpers
from tests.helpers import assert_same_b

ERRORS = bstats.GeostrophicErrors(lengths=(2, 2, 1.5, 1.5))
ENSEMBLE = bstats.SyntheticEnsemble(
    nx=22, ny=17, levels=3, members=7, dates=2, statistics=ERRORS, spacing_km=80
)
LETTERS = {"d_u": "M", "t_u": "NP", "q_u": "QRS"}


def state(dataset):
    """(date, member, row, y, x): u, v, t, ln ps and q."""
    fields = [dataset[name].values for name in "uvt"] + [
        dataset["lnsp"].values[:, :, None],
        dataset["q"],
    ]
    return np.concatenate(fields, axis=2).astype(float)


def deviations(dataset):
    """Samples whose products sum to the unbiased covariance."""
    x = state(dataset)
    return np.concatenate(x - x.mean(axis=1, keepdims=True)) / np.sqrt(len(x) * (x.shape[1] - 1))


def control_variables(samples, grid, zone):
    """Vorticity, divergence, t, ln ps and q on the extended grid; and its waves' wavenumbers and rings."""
    (dx, dy), count = grid.spacing, (samples.shape[1] - 1) // 4
    ny, nx = grid.ny + zone[1], grid.nx + zone[0]
    m, n = np.meshgrid(np.fft.fftfreq(nx) * nx, np.fft.fftfreq(ny) * ny)
    kx, ky = 2 * np.pi * m / (nx * dx), 2 * np.pi * n / (ny * dy)
    inside = np.hypot(m / ((nx - 1) // 2), n / ((ny - 1) // 2)) < 1 + 1e-9
    ring = np.where(inside, np.floor(np.hypot(kx, ky) * max(nx * dx, ny * dy) / (2 * np.pi) + 0.49), -1)
    samples = samples.copy()
    samples[:, : 2 * count] *= np.sqrt(grid.metric.hx * grid.metric.hy / (dx * dy))
    fields = spline(samples, (ny, nx))
    u, v = np.split(np.fft.fft2(fields[:, : 2 * count]) * inside, 2, axis=1)
    fields[:, : 2 * count] = np.fft.ifft2(np.hstack([1j * (kx * v - ky * u), 1j * (kx * u + ky * v)])).real
    return fields, kx**2 + ky**2, ring


def equation_1(fields, k2, ring, f):
    """For each ring from 1, every matrix that a B file holds."""
    count, waves, found = (fields.shape[1] - 1) // 4, np.fft.fft2(fields, norm="forward"), []
    for number in np.unique(ring[ring > 0]):
        own = waves[:, :, ring == number]
        columns = [np.hstack([*x.real, *x.imag]) for x in (own, -f * own[:, :count] / k2[ring == number])]
        zeta, eta, t, q = np.split(columns[0], [count, 2 * count, 3 * count + 1])
        predictors, matrices = [columns[1]], {"covariance_vo": zeta @ zeta.T}
        for name, left in zip(LETTERS, (eta, t, q), strict=True):
            size = np.linalg.norm(left)
            for letter, predictor in zip(LETTERS[name], predictors, strict=True):
                matrices[letter] = np.linalg.lstsq(predictor.T, left.T, rcond=1e-11)[0].T
                left = left - matrices[letter] @ predictor
            predictors.append(left * (np.linalg.norm(left) > 1e-9 * size))
            matrices[f"covariance_{name}"] = predictors[-1] @ predictors[-1].T
        found.append(matrices)
    return {name: np.array([one[name] for one in found]) for name in found[0]}


def largest_error(path, expected):
    """Of any matrix in any ring, over its largest element. Rows and columns count in their own units."""
    stored, errors = xr.load_dataset(path), []
    for name, wanted in expected.items():
        found = stored[name].values[1:]
        assert found.shape == wanted.shape and wanted.any()
        for axis in (1, 2):
            unit = np.abs(wanted).max(axis=(0, axis), keepdims=True)
            found, wanted = found / unit, wanted / unit
        size = np.abs(wanted).max(axis=(1, 2), keepdims=True)
        errors.append((np.abs(found - wanted) / np.where(size > 0, size, 1)).max())
    return max(errors)


def error_of(path, samples, zone=(11, 11)):
    grid = bstats.open_b(path).grid
    return largest_error(path, equation_1(*control_variables(samples, grid, zone), coriolis(grid.centre[1])))


@pytest.fixture(scope="module")
def dataset():
    return ENSEMBLE.to_dataset()


@pytest.fixture(scope="module")
def plain_file(dataset, tmp_path_factory):
    bstats.estimate(dataset, path := tmp_path_factory.mktemp("plain") / "B.nc", plain=True)
    return path


def test_every_matrix_is_that_of_the_dense_regressions(dataset, plain_file):
    assert error_of(plain_file, deviations(dataset)) < 1e-6
    assert not any("minimum-norm" in line for line in bstats.open_b(plain_file).provenance.warnings)


def test_a_ring_of_pairs_and_another_zone(dataset, tmp_path):
    x = state(dataset)
    pairs = np.concatenate(x - np.roll(x, 1, axis=1)) / np.sqrt(2 * 14)
    bstats.estimate(dataset, tmp_path / "B.nc", plain=True, differences="pairs", extension="6,3")
    assert error_of(tmp_path / "B.nc", pairs, (6, 3)) < 1e-6


def test_few_values_give_the_minimum_norm_and_a_warning(tmp_path):
    """Ring 1 has 4 or 6 values, for 8 levels of Pb; later rings run out at later links of the chain."""
    few = replace(ENSEMBLE, levels=8, members=2, dates=1).to_dataset()
    b = bstats.estimate(few, tmp_path / "B.nc", plain=True)
    assert error_of(tmp_path / "B.nc", deviations(few)) < 1e-6
    assert any("rings 1, 2, 3" in line and "minimum-norm" in line for line in b.provenance.warnings)
    bstats.open_b(tmp_path / "B.nc").save(tmp_path / "again.nc")
    assert error_of(tmp_path / "again.nc", deviations(few)) < 1e-6


def test_classes_have_montmerle_and_berres_masks(dataset, tmp_path):
    """The rain lies inside the domain, so that its mask is zero in the extension zone."""
    wet = np.zeros((2, 7, 17, 22), bool)
    for member in range(7):
        wet[:, member, 8, 9:13] = wet[:, member, 8 - member % 2 : 9 + member % 3, 8:14] = True
    wet = np.pad(wet, [(0, 0), (0, 0), (4, 4), (4, 4)]) | np.pad(np.ones((7, 12), bool), [(9, 9), (9, 9)])
    wide = replace(ENSEMBLE, nx=30, ny=25).to_dataset()
    wide["rwmr"] = (0 * wide["q"] + 1e-3 * wet[:, :, None]).assign_attrs(
        wide["q"].attrs, standard_name="rwmr"
    )
    b = bstats.estimate(wide, tmp_path / "B.nc", plain=True, classes="rain", extension=4)

    x, bell = state(wide), np.exp(-(np.arange(-2, 3) ** 2) / 2)
    fields, k2, ring = control_variables(np.concatenate(x - np.roll(x, 1, axis=1)) / 2**0.5, b.grid, (4, 4))
    both = np.pad(np.concatenate(wet & np.roll(wet, 1, axis=1)), [(0, 0), (0, 4), (0, 4)]).astype(float)
    mask = ndimage.convolve(both, np.outer(bell, bell)[None] / bell.sum() ** 2)
    masked = fields * mask[:, None] / np.sqrt(mask.mean(axis=(1, 2)).sum())
    assert (
        largest_error(tmp_path / "B.rain.nc", equation_1(masked, k2, ring, coriolis(b.grid.centre[1]))) < 1e-6
    )
    assert b.classes["rain"].setup.strength is None


def test_diagnostics_are_the_samples_own(dataset, plain_file):
    tree, grid = bstats.diagnose(plain_file), bstats.open_b(plain_file).grid
    fields, _, ring = control_variables(deviations(dataset), grid, (11, 11))
    variance = (np.abs(np.fft.fft2(fields, norm="forward")[:, :, ring >= 0]) ** 2).sum(axis=(0, 2))
    found = np.hstack([tree["sigma_b"][name].values for name in ("vo", "d", "t", "lnsp", "q")])
    np.testing.assert_allclose(found**2, variance, rtol=1e-6)
    assert "Berre's plain method" in repr(tree)
    own, adjusted = (
        tree[group]["q"].sum() for group in ("explained_variance", "explained_variance_corrected")
    )
    assert adjusted < own


def test_it_merges_with_its_like_only(dataset, plain_file, tmp_path):
    halves = [tmp_path / "0.nc", tmp_path / "1.nc"]
    for time, path in enumerate(halves):
        bstats.estimate(dataset.isel(time=[time]), path, plain=True)
    bstats.merge(halves, tmp_path / "B.nc")
    assert error_of(tmp_path / "B.nc", deviations(dataset)) < 1e-6
    for words, options in {"has plain False": {}, "periodic grid": {"plain": True, "extension": 4}}.items():
        with pytest.raises(bstats.InputError, match=words):
            bstats.merge([plain_file, bstats.estimate(dataset, **options)])


def test_truncation_and_a_changed_copy(dataset, plain_file, tmp_path):
    whole = bstats.open_b(plain_file)
    bstats.estimate(dataset, tmp_path / "V.nc", plain=True, truncation=3)
    cut = bstats.open_b(tmp_path / "V.nc")
    for name in ("vo", "u", "t_u"):
        np.testing.assert_allclose(cut.spectrum(name)[:4], whole.spectrum(name)[:4], rtol=1e-9)
        assert not cut.spectrum(name)[4:].any()
    doubled = replace(whole, matrices=4 * whole.matrices)
    np.testing.assert_allclose(doubled.spectrum("q_u"), 4 * whole.spectrum("q_u"), rtol=1e-6)


def test_missing_values_and_bad_options_are_refused(dataset):
    gappy = dataset.copy(deep=True)
    gappy["t"][1, 2, 1, 0, :4] = np.nan
    with pytest.raises(bstats.InputError, match="t is missing at 4 points on level 2"):
        bstats.estimate(gappy, plain=True)
    assert_same_b(*(bstats.estimate(x, plain=True, rim=1) for x in (gappy, dataset)), 1e-12)
    for options in (
        {"extension": 5},
        {"plain": True, "extension": -1},
        {"plain": True, "extension": "1,2,3"},
    ):
        with pytest.raises(bstats.InputError, match="--extension"):
            bstats.estimate(dataset, **options)


def test_one_observation_has_the_sigma_b_that_diagnose_gives(dataset, plain_file):
    b, background = bstats.open_b(plain_file), dataset.isel(time=0, member=0)
    pressure = helpers.load(b, background).pressure[1, 8, 11] / 100
    table = helpers.observations(b.grid, *[(name, 11, 8, pressure, 1e-4, 1e-3) for name in "uvtq"])
    found = var.analyse(b, background, table).feedback["sigma_b"].to_numpy() ** 2
    u, v, t, q = (b.spectrum(name).sum(axis=0)[1] for name in "uvtq")
    np.testing.assert_allclose([found[0] + found[1], *found[2:]], [u + v, t, q], rtol=0.02)
