"""Making maps."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import bstats
from bstats.forecasts.catalogue import scan
from bstats.formats.grib.read import get, handle
from bstats.formats.grib.write import new_messages
from bstats.geometry.extension import spline
from bstats.geometry.levels import Levels
from bstats.maps.filter import optimal, true_square
from bstats.maps.sums import PowerSums
from tests.geometry.test_grid import GRIDS
from tests.helpers import grib_fields, latlon, load


def smooth_noise(shape, lengths, seed=0):
    """Unit variance, and a Gaussian correlation with these lengths in y and x."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    field = ndimage.gaussian_filter(noise, np.divide(lengths, 2**0.5), mode="wrap", axes=(-2, -1))
    return field * np.sqrt(2 * np.pi * np.prod(lengths))


def test_unfiltered_maps_equal_numpy(cli, small_dataset, tmp_path):
    small_dataset.to_netcdf(tmp_path / "in.nc")
    cli("sigmab", tmp_path / "in.nc", "-o", tmp_path / "maps.nc", "--filter", "none")
    maps = xr.open_datatree(tmp_path / "maps.nc").load()
    assert maps["t"].dims == ("time", "level", "y", "x")
    for name in ("u", "v", "t", "q", "lnsp"):
        sigma = small_dataset[name].values.std(axis=1, ddof=1)
        np.testing.assert_allclose(maps[name], sigma, rtol=1e-6)
        np.testing.assert_allclose(maps["mean"][name], np.sqrt(np.mean(sigma**2, axis=0)), rtol=1e-6)
        np.testing.assert_allclose(
            maps["scaling_factor"][name],
            sigma / np.sqrt(np.mean(sigma**2, axis=(-2, -1), keepdims=True)),
            rtol=1e-6,
        )


@pytest.mark.parametrize("name", ["t", "q"])
def test_filter_cuts_the_error_and_keeps_the_mean(name):
    y, x = np.mgrid[:120, :144]
    sigma = 1e-3 * (1 + 0.5 * np.sin(x / 14) * np.cos(y / 17))
    noise = smooth_noise((1, 10, 2, 120, 144), (3, 3))
    dataset = latlon(lat0=0, step=0.1, **{name: sigma * (noise if name == "t" else (noise**2 - 1) / 2**0.5)})
    raw, filtered = (
        bstats.sigmab(dataset, filter=kind, length_scales=False)[name].values for kind in ("none", "optimal")
    )
    assert np.sqrt(np.mean((filtered - sigma) ** 2) / np.mean((raw - sigma) ** 2)) < 0.55
    assert filtered.min() > 0
    np.testing.assert_allclose(np.mean(filtered**2, axis=(2, 3)), np.mean(raw**2, axis=(2, 3)), rtol=1e-5)


@pytest.mark.parametrize("name", ["vo", "d"])
def test_filter_of_a_storm_is_near_the_best_for_other_members(storm, name):
    """Convection's errors are far from Gaussian, and would pass for detail of the map."""
    members = sorted((storm / "ensemble").iterdir())

    def variance(files, kind):
        maps = bstats.sigmab(files, filter=kind, length_scales=False, leave_out=False)
        return maps[name].values[0].astype(float) ** 2

    raw, others = variance(members[:7], "none"), variance(members[7:], "none")
    by_hand = [ndimage.gaussian_filter(raw, width, axes=(1, 2)) for width in (1, 2, 4, 8, 16)]
    best = min(np.mean((field - others) ** 2) for field in by_hand)
    assert np.mean((variance(members[:7], "optimal") - others) ** 2) < 1.05 * best


def test_general_criterion_is_unbiased_for_skewed_data():
    members = np.random.default_rng(0).exponential(size=(10, 600, 600))
    sums = PowerSums.zeros(members.shape[1:], 4)
    sums.add(members[1:4] - members[0])
    sums.add(members[4:] - members[0])
    assert true_square(np.mean(sums.variance() ** 2), 10, sums.fourth_moment().mean()) == pytest.approx(
        1, abs=0.02
    )
    assert true_square(np.mean(sums.variance() ** 2), 10) > 1.3


@pytest.mark.parametrize("members", [6, 20])
def test_local_length_scale_and_anisotropy(members):
    field = smooth_noise((1, members, 2, 160, 160), (2.5, 5))
    maps = bstats.sigmab(latlon(lat0=-0.8, step=0.01, t=270 + field), filter="none")
    length = 1111.99 * (2 / (2.5**-2 + 5**-2)) ** 0.5
    assert np.median(maps["length_scale"]["t"]) == pytest.approx(length, rel=0.05)
    assert np.median(maps["anisotropy"]["t"]) == pytest.approx(2, rel=0.1)
    assert np.median(np.abs((maps["orientation"]["t"] + 90) % 180 - 90)) < 8


def test_orientation_of_a_diagonal_structure():
    field = smooth_noise((1, 12, 2, 120, 120), (2, 6))
    turned = ndimage.rotate(field, -45, axes=(-1, -2), reshape=False)[..., 20:100, 20:100]
    maps = bstats.sigmab(latlon(lat0=-0.4, step=0.01, t=270 + turned), filter="none")
    rising = np.mean(turned[..., 1:, 1:] * turned[..., :-1, :-1]) > np.mean(
        turned[..., 1:, :-1] * turned[..., :-1, 1:]
    )
    assert np.median(maps["orientation"]["t"]) == pytest.approx(45 if rising else 135, abs=3)


def test_unbalanced_maps_match_the_truth(full, full_b, full_files):
    maps, truth = bstats.sigmab(full_files[:11], b=full_b, length_scales=False), full.truth()["sigma_b"]
    for name in ("vo", "d_u", "t_u", "q_u"):
        np.testing.assert_allclose(
            np.sqrt((maps[name] ** 2).mean(["time", "y", "x"])), truth[name], rtol=0.08, err_msg=name
        )


def test_unbalanced_maps_of_a_model_have_the_size_that_b_gives(storm, storm_b):
    """Its divergence is faint in long waves, where the edges' marks must not be taken for it."""
    members = sorted((storm / "ensemble").iterdir())[:5]
    maps = bstats.sigmab(members, b=storm_b, filter="none", length_scales=False, leave_out=False)
    for name in ("t_u", "q_u"):
        found = (maps[name].values[0, :, 5:-5, 5:-5] ** 2).mean(axis=(1, 2))
        np.testing.assert_allclose(
            np.sqrt(found / storm_b.spectrum(name).sum(axis=0)), 1, atol=0.4, err_msg=name
        )


def test_errgrib_holds_the_same_maps(small, small_files, small_b, tmp_path):
    bstats.sigmab(small_files[:5], tmp_path / "errgrib", b=small_b)
    maps, fields = bstats.sigmab(small_files[:5], b=small_b), grib_fields(tmp_path / "errgrib")
    np.testing.assert_allclose(fields["vo", "hybrid", 2], maps["vo"][0, 1].values.ravel(), rtol=1e-3)
    (forecast,) = scan(tmp_path / "errgrib").forecasts
    for stored, ours in (("t_u", "t_u"), ("d_u", "d_u"), ("q", "q_u")):
        np.testing.assert_allclose(
            forecast.fields[stored, "hybrid", 3].source.read(), maps[ours][0, 2], rtol=1e-3
        )


@pytest.mark.parametrize("kind", ["hybrid", "pressure"])
def test_eccodes_names_every_field_of_an_errgrib(small_b, kind):
    levels = small_b.levels if kind == "hybrid" else Levels.isobaric([5e4])
    names = ["u", "v", "vo", "d", "t", "q", "lnsp", "wz", "w", "rwmr", "clwmr", "icmr", "snmr", "grle"]
    fields = [(name, 0, np.ones(small_b.grid.shape)) for name in [*names, "d_u", "t_u", "lnsp_u"]]
    found = []
    for message in new_messages(fields, small_b.grid, levels, datetime(2024, 6, 1), timedelta(0)):
        with handle(message) as opened:
            found.append(get(opened, "shortName"))
    assert found == [*names, "ucdv", "uctp", "ucln"]


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_grib_is_written_on_every_projection(small_b, small_files, tmp_path, grid):
    like, levels = scan(small_files[0]).forecasts[0], replace(small_b.levels, values=(3.0, 5.0, 7.0, 9.0))
    (tmp_path / "g").write_bytes(
        b"".join(new_messages([("t", 1, np.ones(grid.shape))], grid, levels, like.start, like.lead))
    )
    kind = scan(tmp_path / "g").forecasts[0].fields["t", "hybrid", 5].kind
    assert kind.grid.matches(grid) and kind.coefficients == pytest.approx((levels.a[1], levels.b[1]))


def test_real_global_ensemble(data):
    path = data("ensembles/era5-eda-global.grib")
    maps = bstats.sigmab(path, region="70,-21,30,42")
    assert (
        maps["t"].shape == (4, 2, 14, 22)
        and (maps["t"] > 0).all()
        and np.isfinite(maps["length_scale"]["t"]).all()
    )


@pytest.mark.parametrize("shape", [(48, 54), (45, 60)])
def test_spline_extension_equals_aladins(data, shape):
    theirs = np.load(data(f"reference/ectrans/etibihie_43x37_to_{shape[1]}x{shape[0]}.npy"))
    inner = np.load(data("reference/ectrans/antwrp1300-s1t@sp2gp.npy"))[:37, :43]
    assert np.abs(spline(inner, shape) - theirs).max() < 1e-10


def test_unbalanced_maps_do_not_depend_on_the_order_of_members(storm, storm_b):
    members = sorted((storm / "ensemble").iterdir())[:5]
    stack = xr.concat([load(storm_b, path).as_dataset("") for path in members], "member", data_vars="all")
    first, second = (
        bstats.sigmab(stack.assign_coords(member=numbers), b=storm_b, length_scales=False, leave_out=False)
        for numbers in ([0, 1, 2, 3, 4], [4, 2, 0, 1, 3])
    )
    for name in ("d_u", "t_u", "q_u"):
        np.testing.assert_allclose(second[name], first[name], rtol=1e-3)


def test_members_that_agree_have_no_unbalanced_spread(small_b, small):
    members = replace(small, dates=1).to_dataset()
    members["t"][:, :, 0] = members["t"][:, 0, 0] + np.pi
    maps = bstats.sigmab(members[["t", "lnsp", "crs"]], b=small_b.restricted(("t", "lnsp")), leave_out=False)
    assert not maps["t_u"][0, 0].any() and maps["t_u"][0, 1].all()


def test_a_time_with_few_members_has_no_length_scales(small, small_files):
    maps = bstats.sigmab(small_files[: small.members + 3], leave_out=False)
    assert list(maps["members"].values) == [small.members, 3]
    lengths = maps["length_scale"]["t"].values
    assert (lengths[0] > 0).all() and np.isnan(lengths[1]).all()


@pytest.mark.parametrize("size", [1e-12, 1e8])
def test_filtered_maps_scale_with_the_field(size):
    """Squares of such variances are beyond single precision."""
    members = smooth_noise((1, 8, 1, 40, 50), (1, 1))[0, :, 0] * np.linspace(1, 3, 50)
    (usual, width), (scaled, same) = (
        optimal((x * members).var(axis=0, ddof=1), 8, None, 1.0) for x in (1, size)
    )
    np.testing.assert_allclose(scaled, size * usual, rtol=1e-5)
    assert same == width and 2 < width < 50
