"""A B for each class in the analysis."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import bstats
import var
from bstats.forecasts.state.planes import read_plane
from bstats.synthetic.errors import IN_RAIN
from tests import helpers
from tests.helpers import observations, plane


def test_each_half_has_the_increment_of_its_own_b(cli, full, full_b, full_files, tmp_path):
    rain = bstats.estimate(replace(full, statistics=IN_RAIN, dates=1).to_dataset(), tmp_path / "rain.nc")
    full_b.save(tmp_path / "clear.nc")
    plane(np.broadcast_to(np.arange(120)[:, None] >= 60, (120, 144))).to_netcdf(tmp_path / "north.nc")
    table = observations(full_b.grid, *[("rh", 72, j, p, -0.3, 0.1) for j in (30, 90) for p in (500, 800)])
    table.to_csv(tmp_path / "obs.csv", index=False)
    files = {"--b": "clear.nc", "--obs": "obs.csv", "-o": "an", "--increment": "inc.nc"}
    classes = ["--b-class", f"rain={tmp_path / 'rain.nc'}", "--mask", f"rain={tmp_path / 'north.nc'}"]
    cli(
        "analyse",
        "--background",
        full_files[0],
        *classes,
        *(x for key, name in files.items() for x in (key, tmp_path / name)),
    )
    both = xr.load_dataset(tmp_path / "inc.nc")
    for b, half in ((rain, np.s_[:, 60:]), (full_b, np.s_[:, :60])):
        alone = var.analyse(b, full_files[0], table).increment
        for name in ("q", "t"):
            assert np.abs(both[name][half] - alone[name][half]).max() < 0.03 * np.abs(alone[name][half]).max()


@pytest.mark.parametrize("count", [2, 3])
def test_dense_solution_and_tests_of_adjoint_and_gradient(tiny_b, tiny_dataset, count):
    others = [bstats.estimate(tiny_dataset.isel(member=slice(n, n + 6))) for n in (0, 6)][: count - 1]
    masks = [np.broadcast_to(np.arange(9) < 3, (7, 9)), np.broadcast_to(np.arange(9) > 6, (7, 9))][
        : count - 1
    ]
    background, table = tiny_dataset.isel(member=0), helpers.mixed_observations(tiny_b.grid)
    options = {
        "b_class": dict(zip("ab", others, strict=False)),
        "mask": dict(zip("ab", map(plane, masks), strict=False)),
    }
    result = var.analyse(
        tiny_b,
        background,
        table,
        extension=6,
        tolerance=1e-12,
        adjoint_test=True,
        gradient_test=True,
        **options,
    )
    assert len(result.checks) > 5 * count and all(passed for *_, passed in result.checks)

    weights = [ndimage.gaussian_filter(mask.astype(float), 1.5, mode="nearest") for mask in masks]
    covariance = 0
    for b, weight in zip([*others, tiny_b], [*weights, 1 - sum(weights)], strict=True):
        root = np.tile(np.sqrt(weight).ravel(), b.layout.size)
        covariance += root[:, None] * helpers.dense_b(helpers.on_analysis_torus(b, 6)) * root
    h = helpers.dense_h(tiny_b, background, table)
    helpers.assert_same_increment(
        helpers.stacked(result.increment, b), helpers.kalman(covariance, h, table), b, 1e-9
    )
    np.testing.assert_allclose(result.feedback["sigma_b"] ** 2, np.diag(h @ covariance @ h.T), rtol=1e-9)


def test_mask_from_the_backgrounds_own_rain(small, small_b):
    background = replace(small, rain_fraction=0.3, members=1, dates=1).to_dataset()
    other, table = (
        replace(small_b, matrices=4 * small_b.matrices),
        observations(small_b.grid, ("t", 20, 16, 600, 1, 1)),
    )
    own, given = (
        var.analyse(small_b, background, table, b_class={"rain": other}, mask={"rain": source}).increment["t"]
        for source in ("background", plane(background["rwmr"].values[0, 0].any(axis=0)))
    )
    np.testing.assert_allclose(own, given, atol=1e-12)


@pytest.mark.parametrize("step", [0.02, 0.3])
def test_radar_on_another_grid(small_b, step):
    lat, lon = np.arange(44, 49, step), np.arange(1, 8, step)
    radar = xr.DataArray(np.outer(10 * (lat - 44), np.ones(lon.size)), {"lat": lat, "lon": lon}, name="dbz")
    mask, north = read_plane(radar, small_b.grid, threshold=25), small_b.grid.metric.lat - 46.5
    assert (mask[north > 0.3] == 1).all() and (mask[north < -0.3] == 0).all()
    with pytest.raises(bstats.InputError, match="give a threshold"):
        read_plane(radar, small_b.grid)
    with pytest.raises(bstats.InputError, match="no value inside"):
        read_plane(radar.assign_coords(lon=lon + 90), small_b.grid, threshold=25)


def test_class_without_a_mask_or_of_another_shape(small_b, small_files):
    with pytest.raises(bstats.InputError, match="needs both"):
        var.analyse(small_b, small_files[0], b_class={"rain": small_b})
    with pytest.raises(bstats.InputError, match="y: 32, x: 40"):
        var.analyse(small_b, small_files[0], b_class={"rain": small_b}, mask={"rain": plane(np.ones((5, 5)))})
