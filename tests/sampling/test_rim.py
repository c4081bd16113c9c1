"""The boundary zone: finding it, and leaving it out."""

from dataclasses import replace

import numpy as np
import pytest

import bstats
from bstats.diagnostics import spectral

PLAIN = bstats.SyntheticEnsemble(nx=96, ny=80, levels=2, members=12, dates=2)


@pytest.fixture(scope="module")
def relaxed():
    return replace(PLAIN, rim=8).to_dataset()


def test_b_describes_the_interior_on_the_whole_grid(relaxed):
    found, same_errors = bstats.estimate(relaxed), bstats.estimate(PLAIN.to_dataset(), rim=8)
    assert found.provenance.options["rim"] in (8, 9) and found.grid.shape == (80, 96)
    for diagnostic in (spectral.sigma_b, spectral.length_scale):
        for name in ("u", "vo", "d", "t", "q"):
            np.testing.assert_allclose(diagnostic(found)[name], diagnostic(same_errors)[name], rtol=0.01)
            if name in (truth := PLAIN.truth()[diagnostic.__name__]):
                np.testing.assert_allclose(diagnostic(found)[name], truth[name], rtol=0.05)
    with_the_zone = spectral.length_scale(bstats.estimate(relaxed, rim=0))
    assert (with_the_zone["vo"] < 0.9 * PLAIN.truth()["length_scale"]["vo"].values).all()


def test_a_given_rim_gives_numpys_spread_inside_it(cli, small_dataset, tmp_path):
    small_dataset.to_netcdf(tmp_path / "in.nc")
    assert "3 points, as asked" in cli("estimate", tmp_path / "in.nc", "-o", tmp_path / "B.nc", "--rim", 3)
    inner = small_dataset["t"][..., 3:-3, 3:-3].var("member", ddof=1).mean(["time", "y", "x"])
    np.testing.assert_allclose(bstats.open_b(tmp_path / "B.nc").spectrum("t").sum(axis=0), inner, rtol=1e-5)


@pytest.mark.parametrize("width", [3, 12, 16])
def test_zones_of_other_widths(width):
    ensemble = replace(PLAIN, rim=width, members=4, dates=1)
    assert abs(bstats.estimate(ensemble.to_dataset()).provenance.options["rim"] - width) <= 1 + width / 8


@pytest.mark.parametrize("seed", range(6))
def test_weather_and_chance_are_no_zone(seed):
    ensemble = replace(PLAIN, nx=48, ny=40, members=2 + seed % 2, dates=1, seed=seed, front=seed > 2)
    assert bstats.estimate(ensemble.to_dataset()).provenance.options["rim"] == 0


@pytest.mark.parametrize(("given", "words"), [("-1", "or auto"), ("2.5", "or auto"), ("15", "at most 14")])
def test_bad_rim(cli, small_files, tmp_path, given, words):
    assert words in cli("estimate", *small_files, "-o", tmp_path / "B.nc", f"--rim={given}", status=2)


@pytest.mark.parametrize("asked", [{"variables": "t,q"}, {"variables": "q", "levels": "23,24"}])
def test_the_zone_does_not_depend_on_what_is_asked_for(data, asked):
    assert bstats.estimate(sorted(data("ensembles/wrf-storm").iterdir())[:12], **asked).setup.rim == 5
