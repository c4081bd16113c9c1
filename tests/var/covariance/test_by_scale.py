"""Maps and classes scale by scale, against dense matrices. All data but the storm's are synthetic."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from scipy.spatial.distance import cdist

import bstats
import var
from bstats.covariance.resample import resampled
from bstats.geometry.extension import mirrored
from tests import helpers
from tests.helpers import latlon, load, observations, plane

EXACT = {"extension": 2, "tolerance": 1e-12}


def windows(b):
    """The share of each ring in each window, as the manual states them."""
    cycles = b.torus.moment(1) * max(b.grid.spacing) / (2 * np.pi)
    long, middle, short = (0.5 ** ((cycles * points) ** 4) for points in (48, 16, 6))
    return [long, middle - long, short - middle, 1 - short]


GROUPS = ["scale_1", *(f"scale_{scale}_{angle}" for scale in (2, 3, 4) for angle in (0, 60, 120))]


def dense(b, factors, shape=None):
    """Σ S (w B) S, for the factors S (row, y, x) of the four scales, or of all ten windows."""
    total, angles = 0, np.arctan2(b.torus.ky, b.torus.kx)
    for number, factor in enumerate(factors):
        scale, *angle = map(int, GROUPS[number].split("_")[1:]) if len(factors) > 4 else [number + 1]
        waves = 8 / 9 * np.cos(angles - np.radians(angle)) ** 4 if angle else None
        own = replace(b, matrices=windows(b)[scale - 1][:, None, None] * b.matrices)
        flat = mirrored(factor, shape or b.grid.shape).ravel()
        total += np.outer(flat, flat) * helpers.dense_b(own, shape, waves)
    return total


def variance_on(grid, sigma):
    """A window's variance on the whole grid, interpolated by xarray from the coordinates that it has."""
    y, x = sigma.dims[-2:]
    return (sigma.astype(float) ** 2).interp({y: grid.y, x: grid.x}, kwargs={"fill_value": None}).values


@pytest.fixture(scope="module")
def case(tiny_b, tiny_dataset, tmp_path_factory):
    """B on its torus, a background, observations, a file of maps, its factors, and its members."""
    path, b = tmp_path_factory.mktemp("maps") / "maps.nc", helpers.on_analysis_torus(tiny_b, 2)
    first = tiny_dataset.isel(member=0)
    growth = xr.DataArray(np.linspace(0.1, 1.5, 9), dims="x")
    members = tiny_dataset.assign(
        {
            name: (first[name] + growth * (tiny_dataset[name] - first[name]))
            .transpose(*tiny_dataset[name].dims)
            .assign_attrs(first[name].attrs)
            for name in b.variables
        }
    )
    bstats.sigmab(members, path, b=tiny_b, length_scales=False)
    factors = []
    for group in GROUPS:
        maps = xr.load_dataset(path, group=group)
        variance = np.concatenate([variance_on(b.grid, maps[name]).reshape(-1, 7, 9) for name in b.variables])
        factors.append(np.sqrt(variance / variance.mean(axis=(1, 2), keepdims=True)))
    assert np.ptp(factors[4]) > 0.5
    return b, first, helpers.mixed_observations(b.grid), path, factors, members


def test_maps_alone(tiny_b, case):
    b, background, table, path, factors, _ = case
    result = var.analyse(tiny_b, background, table, sigma_b=path, **EXACT)
    covariance, h = dense(b, factors), helpers.dense_h(b, background, table)
    helpers.assert_same_increment(
        helpers.stacked(result.increment, b), helpers.kalman(covariance, h, table), b, 1e-6
    )
    np.testing.assert_allclose(result.feedback["sigma_b"] ** 2, np.diag(h @ covariance @ h.T), rtol=1e-5)


def test_a_hybrid_maps_its_own_spread_as_sigmab_does(tiny_b, case):
    b, background, table, _, factors, members = case
    hybrid = {
        "ensemble": members,
        "localisation": 30,
        "beta_static": 4,
        "ensemble_maps": 1,
        "maps_by_scale": True,
    }
    result = var.analyse(tiny_b, background, table, **hybrid, **EXACT)
    sample = np.cov([load(b, members.isel(member=n)).values.ravel() for n in range(12)], rowvar=False)
    places = np.indices((7, 9)).reshape(2, -1).T * b.grid.spacing[::-1]
    near = np.tile(np.exp(-cdist(places, places, "sqeuclidean") / (2 * 30e3**2)), (b.layout.size,) * 2)
    expected = helpers.kalman(
        dense(b, factors) / 4 + 0.75 * sample * near, helpers.dense_h(b, background, table), table
    )
    helpers.assert_same_increment(helpers.stacked(result.increment, b), expected, b, 0.01)


def test_maps_with_jk(tiny_b, tiny_dataset, case):
    b, background, table, path, factors, _ = case
    host, v = (
        tiny_dataset.isel(member=1),
        bstats.estimate(tiny_dataset.isel(member=slice(4, None)), truncation=2),
    )
    result = var.analyse(tiny_b, background, table, sigma_b=path, large_scale=host, v=v, **EXACT)

    v, shape = resampled(v, b.torus, cut=False), b.torus.shape
    v.matrices[b.torus.moment(1) > 2 * tiny_b.torus.fundamental] = 0
    covariance, of_host = dense(b, factors, shape), helpers.dense_b(v, shape)
    sigma = np.sqrt(np.diag(helpers.dense_b(b, shape)))
    values, vectors = np.linalg.eigh(of_host / np.outer(sigma, sigma))
    h2 = vectors[:, values > 1e-11].T / sigma
    gain = covariance @ h2.T @ np.linalg.solve(h2 @ (covariance + of_host) @ h2.T, h2)
    moved = gain @ helpers.continued(load(b, host).values - load(b, background).values, b).ravel()
    h = helpers.dense_h(b, background, table, shape)
    left = table.assign(innovation=table["innovation"] - h @ moved)
    expected = (moved + helpers.kalman(covariance - gain @ covariance, h, left)).reshape(-1, *shape)
    helpers.assert_same_increment(helpers.stacked(result.increment, b), expected[:, :7, :9], b, 1e-5)


def test_a_class_brings_its_variance_to_all_windows_and_its_correlations_to_the_short_ones(tiny_b, case):
    """The class has four times the variance, and no covariance between levels or variables."""
    b, background, table, *_ = case
    setup, many = (
        replace(tiny_b.setup, class_name="land", by_scale=True),
        replace(tiny_b.provenance, samples=1e15),
    )
    land = replace(tiny_b, matrices=4 * tiny_b.matrices * np.eye(b.layout.size), setup=setup, provenance=many)
    mask = np.broadcast_to(np.linspace(0, 1, 9), (7, 9))
    classes = {"b_class": {"land": land}, "mask": {"land": plane(mask)}, "mask_smoothing": 0}
    result = var.analyse(tiny_b, background, table, **classes, **EXACT)

    variances = [1 + 3 * ndimage.gaussian_filter(mask, width, mode="nearest") for width in (12, 4, 1.5, 0)]
    own, rows = np.array([0, 0, 0.5, 0.5])[:, None, None] * mask, np.ones((b.layout.size, 1, 1))
    covariance = dense(b, np.sqrt(variances * (1 - own))[:, None] * rows)
    covariance += dense(helpers.on_analysis_torus(land, 2), np.sqrt(variances * own / 4)[:, None] * rows)
    expected = helpers.kalman(covariance, helpers.dense_h(b, background, table), table)
    helpers.assert_same_increment(helpers.stacked(result.increment, b), expected, b, 0.02)


def test_each_window_maps_its_own_waves():
    """Short waves are strong in the west, and long ones alike everywhere."""
    noise = np.random.default_rng(0).standard_normal((2, 1, 30, 2, 64, 64))
    long = ndimage.gaussian_filter(noise[0], 5, axes=(3, 4), mode="wrap")
    short = noise[1] - ndimage.gaussian_filter(noise[1], 1, axes=(3, 4))
    t = 270 + long / long.std() + short * np.where(np.arange(64) < 32, 1.5, 0.5)
    maps = bstats.sigmab(latlon(lat0=-8.0, t=t), length_scales=False)
    grid = SimpleNamespace(x=maps["x"].values, y=maps["y"].values)
    sigmas = [variance_on(grid, maps[group]["t"]) ** 0.5 for group in ("scale_2_60", "scale_4_60")]
    contrasts = [sigma[..., 4:28].mean() / sigma[..., 36:60].mean() for sigma in sigmas]
    np.testing.assert_allclose(contrasts, [1, 3], rtol=0.1)
    total = sum(np.mean(maps[group]["t"].values ** 2) for group in GROUPS)
    assert total == pytest.approx(t.var(axis=1, ddof=1).mean(), rel=0.02)


def test_a_masks_edge_adds_no_divergence_far_from_the_observations(storm, storm_b):
    whole = replace(
        storm_b,
        classes={n: replace(c, setup=replace(c.setup, by_scale=True)) for n, c in storm_b.classes.items()},
    )
    places = [storm_b.grid.locate(lon, lat) for lat, lon in ((36.1, -80.1), (34.9, -78.0))]
    table = observations(storm_b.grid, *(("q", i, j, 800, 1e-3, 5e-4) for i, j in places))
    masks = {"mask": {"rain": "background", "clear": "rest"}}
    static, by_scale, cut = (
        var.analyse(whole, storm / "background.grib2", table, **more).increment["d"].values
        for more in ({}, masks, masks | {"class_strength": 1})
    )
    j, i = np.indices(storm_b.grid.shape)
    far = np.min([np.hypot(i - x, j - y) for x, y in places], axis=0) * storm_b.grid.spacing[0] > 100e3
    added = [np.abs(one - static)[:, far].max() / np.abs(one).max() for one in (by_scale, cut)]
    assert added[0] < 0.05 and added[1] > 0.1


def test_the_mean_of_many_dates_from_a_file_or_from_memory(small_b, small_files, tmp_path):
    tree = bstats.sigmab(small_files, b=small_b, length_scales=False)
    tree.to_netcdf(tmp_path / "maps.nc")
    pressure = load(small_b, small_files[0]).pressure[2, 16, 20] / 100
    table = observations(small_b.grid, ("t", 20, 16, pressure, 1.0, 1.0))
    b, expected = helpers.on_analysis_torus(small_b), 0
    for number, group in enumerate(GROUPS):
        share = windows(b)[(number + 2) // 3] / (3 if number else 1)
        variance = variance_on(b.grid, tree[group]["t"])[:, 2].mean(axis=0)
        expected += share @ b.spectrum("t")[:, 2] * variance[16, 20] / variance.mean()
    for maps in (tree, tmp_path / "maps.nc"):
        result = var.analyse(small_b, small_files[0], table, sigma_b=maps, sigma_b_mean=True)
        assert result.feedback["sigma_b"][0] ** 2 == pytest.approx(expected, rel=0.01)


def test_errors_that_are_drawn_out_give_an_increment_that_is():
    """They lie along one diagonal in the west, and along the other in the east."""
    noise = np.random.default_rng(0).standard_normal((1, 30, 2, 40, 80))
    line = np.diag(np.exp(-(np.linspace(-2, 2, 13) ** 2)))[None, None, None]
    west, east = (ndimage.convolve(noise, kernel, mode="wrap") for kernel in (line, line[..., ::-1]))
    members = latlon(
        lat0=-5.0, t=270 + ndimage.gaussian_filter(np.where(np.arange(80) < 40, west, east), 1, axes=(3, 4))
    )
    b, maps = bstats.estimate(members), bstats.sigmab(members, length_scales=False)
    table = observations(b.grid, ("t", 20, 20, 500, 1.0, 1.0), ("t", 60, 20, 500, 1.0, 1.0))
    t = var.analyse(b, members.isel(member=0), table, sigma_b=maps).increment["t"].values[0]
    assert t[23, 23] > 3 * abs(t[23, 17]) and t[23, 57] > 3 * abs(t[23, 63])


def test_maps_of_a_larger_grid_with_a_gap_that_reaches_near_the_pole():
    """The windows' last points lie beyond the pole, and the analysis has a part of the grid."""
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).standard_normal((1, 12, 2, 26, 40)), 1, axes=(3, 4)
    )
    t = 270 + noise * np.linspace(1, 4, 40)
    t[..., 20:23, 2:5] = np.nan
    members = latlon(lat0=77.0, step=0.5, t=t)
    maps, part = bstats.sigmab(members, length_scales=False), members.isel(lat=slice(3, 19), lon=slice(6, 39))
    assert maps["scale_1"]["y_8"].max() > 90 and maps["scale_4_0"]["t"].isnull().any()
    b = bstats.estimate(part)
    table = observations(b.grid, ("t", 4, 8, 500, 1.0, 1.0), ("t", 28, 8, 500, 1.0, 1.0))
    root = maps.to_dataset().isel(y=slice(3, 19), x=slice(6, 39))
    by_hand = {"/": root}
    for group in GROUPS:
        sigma = maps[group]["t"]
        filled = sigma.fillna((sigma**2).mean(sigma.dims[-2:]) ** 0.5)
        by_hand[group] = root[["t"]].copy(data={"t": variance_on(b.grid, filled) ** 0.5})
    found, expected = (
        var.analyse(b, part.isel(member=0), table, sigma_b=tree).feedback["sigma_b"] ** 2
        for tree in (maps, xr.DataTree.from_dict(by_hand))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert found[1] > 2 * found[0]
