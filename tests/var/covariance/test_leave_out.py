"""Maps, classes and the hybrid, with what leaving members out chose for them. All data are synthetic."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bstats
import var
from bstats.maps.trust import Trust
from bstats.store.netcdf import gridded
from tests import helpers
from tests.bench import flow
from tests.helpers import load, observations

SHOWERS = replace(flow.SYNTHETIC, nx=48, ny=44, levels=2, members=20, cell_scale=6, **flow.CONTRASTS["rain"])


@pytest.fixture(scope="module")
def showers(tmp_path_factory):
    """Files of members that nothing was made from, B, and the options of each experiment."""
    folder = tmp_path_factory.mktemp("showers")
    files = SHOWERS.write(folder / "members")
    return files[12:], *flow.experiments(files[:12], files[:12], folder, classes="rain")


def test_each_gains_on_other_members(showers):
    others, path, experiments = showers
    b, squares, experiments = bstats.open_b(path), {}, dict(experiments)
    for number, (truth, background) in enumerate(zip(others[::2], others[1::2], strict=True)):
        table = flow.soundings(b, truth, background, np.random.default_rng(number))
        for name, options in experiments.items():
            scores, result = flow.squares(b, load(b, truth), background, table, options)
            squares[name] = squares.get(name, 0) + scores
            if result.localisation:
                experiments[name] = options | flow.as_options(result.localisation)
    gains = {name: 1 - np.sqrt(values / squares["static"]).mean() for name, values in squares.items()}
    assert min(gains[name] for name in ("maps", "classes", "hybrid")) > 0.03, gains


def test_maps_give_their_pattern_and_keep_the_mean_size(showers):
    """sigma_b of t on a lattice, whose variance is linear in the map's."""
    (background, *_), path, experiments = showers
    b, maps = bstats.open_b(path), experiments["maps"]["sigma_b"]
    j, i = np.indices(b.grid.shape).reshape(2, -1)
    pressure = load(b, background).pressure[1].ravel() / 100
    table = observations(b.grid, *[("t", *place, 0.0, 1e3) for place in zip(i, j, pressure, strict=True)])
    static, mapped = (
        var.analyse(b, background, table, **more).feedback["sigma_b"] ** 2
        for more in ({}, {"sigma_b": maps, "sigma_b_strength": 0.6})
    )
    variance = xr.load_dataset(maps)["t"].values[0, 1].ravel() ** 2
    used = static.notna()
    assert used.mean() > 0.9 and variance.max() > 3 * variance.mean()
    np.testing.assert_allclose(
        (mapped / static)[used], (0.4 + 0.6 * variance / variance.mean())[used], rtol=0.01
    )


def test_maps_of_the_control_variables_keep_the_mean_size(small_b, small_files):
    """Patchy maps of vorticity, unlike from level to level, would raise wind and balanced t."""
    rng = np.random.default_rng(0)
    maps = gridded(
        {"vo": rng.gamma(1, 1, (4, 8, 10)).repeat(4, 1).repeat(4, 2)}, small_b.grid, small_b.levels
    )
    places = [(i, j) for i in range(1, 40, 3) for j in range(1, 32, 3)]
    table = observations(small_b.grid, *[(name, *place, 650, 0.0, 1e3) for name in "ut" for place in places])
    static, mapped = (
        (var.analyse(small_b, small_files[0], table, **more).feedback["sigma_b"] ** 2)
        .groupby(table["variable"])
        .mean()
        for more in ({}, {"sigma_b": maps})
    )
    np.testing.assert_allclose(np.sqrt(mapped / static), 1, atol=0.05)


def test_normalised_errors_have_the_longer_scales_of_the_quiet_part():
    """Small, strong errors in a corner make B's length short. Over the maps, long ones count as much."""
    quiet, lively = (
        replace(
            flow.SYNTHETIC,
            nx=48,
            ny=40,
            levels=2,
            members=10,
            statistics=bstats.ErrorStatistics(lengths=(x,) * 4),
        ).to_dataset()[["t"]]
        for x in (6, 1.5)
    )
    corner = (quiet["x"] < quiet["x"][20]) & (quiet["y"] < quiet["y"][20])
    members = quiet.assign(
        t=quiet["t"].where(~corner, lively["t"] + 4 * (lively["t"] - lively["t"].mean("member")))
    )
    b = helpers.on_analysis_torus(bstats.estimate(members))
    reshaped = replace(Trust.read(bstats.sigmab(members, length_scales=False)), normalised=True).correlations(
        b
    )
    np.testing.assert_allclose(reshaped.spectrum("t").sum(axis=0), b.spectrum("t").sum(axis=0))
    assert (reshaped.spectrum("t", 2).sum(axis=0) < 0.7 * b.spectrum("t", 2).sum(axis=0)).all()


def test_a_class_shares_its_mask_with_the_whole_domain(tiny_b, tiny_dataset, tmp_path):
    """Against the dense solution. --b is a class's, so the whole domain's B is the file beside it."""
    background, table = tiny_dataset.isel(member=0), helpers.mixed_observations(tiny_b.grid)
    tiny_b.save(tmp_path / "B.nc")
    for name, size, strength in (("rain", 4, 0.5), ("clear", 0.25, 0.2)):
        setup = replace(tiny_b.setup, class_name=name, strength=strength)
        own = replace(tiny_b, matrices=size * tiny_b.matrices, setup=setup)
        own.save(tmp_path / f"B.{name}.nc")
    mask = np.broadcast_to(np.linspace(0, 1, 9), (7, 9))
    classes = {"b_class": {"rain": tmp_path / "B.rain.nc"}, "mask": {"rain": helpers.plane(mask)}}
    static, h = (
        helpers.dense_b(b := helpers.on_analysis_torus(tiny_b, 6)),
        helpers.dense_h(b, background, table),
    )
    for strength, rain, clear in (
        (None, 0.5 * mask, 0.2 * (1 - mask)),
        (1, mask, 1 - mask),
        (0, 0 * mask, 0 * mask),
    ):
        more = {"class_strength": strength, "mask_smoothing": 0, "extension": 6, "tolerance": 1e-12}
        result = var.analyse(tmp_path / "B.clear.nc", background, table, **classes, **more)
        roots = [np.tile(np.sqrt(w).ravel(), b.layout.size) for w in (4 * rain, clear / 4, 1 - rain - clear)]
        expected = helpers.kalman(sum(np.outer(root, root) for root in roots) * static, h, table)
        helpers.assert_same_increment(helpers.stacked(result.increment, b), expected, b, 1e-5)


def test_homogeneous_errors_leave_the_static_b_almost_alone(small):
    """With the true B and few members, maps and perturbations hold nothing but noise."""
    ensemble = replace(small, levels=2, members=6, dates=1, seed=3)
    b, members = bstats.estimate(replace(ensemble, seed=4, members=40).to_dataset()), ensemble.to_dataset()
    result = var.analyse(b, members.isel(member=0), ensemble=members)
    assert result.localisation.weight <= 0.1 and result.localisation.gain < 0.01
    assert Trust.read(bstats.sigmab(members, b=b, length_scales=False)).gain < 0.01
