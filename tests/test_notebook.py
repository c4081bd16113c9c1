"""Whatever one function returns, the next accepts; and results show themselves."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
import var
from tests.figures.test_report import Page
from tests.helpers import assert_same_b


def test_maps_in_memory_are_drawn(small_dataset, tmp_path, quick_figures):
    maps = bstats.sigmab(small_dataset, variables="t", length_scales=False)
    bstats.draw_maps(maps, tmp_path, pressure_hpa=1000, places={"middle": (46.5, 4.5)})
    drawn = pd.read_csv(tmp_path / "scaling_factor.csv")["value"]
    np.testing.assert_allclose(drawn, maps["scaling_factor"]["t"][0, -1].values.ravel(), rtol=1e-6)
    with pytest.raises(bstats.InputError, match="all that sigmab returns"):
        bstats.draw_maps(maps["t"], tmp_path)


def test_an_array_is_a_class_mask(small_dataset, tmp_path):
    west = xr.DataArray(np.mgrid[:32, :40][1] < 22, dims=("y", "x"))
    west.astype(float).rename("mask").to_netcdf(tmp_path / "west.nc")
    in_memory, from_file = (
        bstats.estimate(small_dataset, variables="t", classes={"west": mask, "east": "rest"})
        for mask in (west, tmp_path / "west.nc")
    )
    assert_same_b(in_memory.classes["west"], from_file.classes["west"], 1e-9)
    in_memory.classes["west"].save(tmp_path / "B.nc")


def test_an_analysis_is_a_background_and_a_feedback(small_b, small_files):
    first = var.analyse(small_b, small_files[0], obs := var.simulate_obs(small_files[1], stations=4))
    second = var.analyse(small_b, first, obs)
    np.testing.assert_allclose(second.state["t"] - second.increment["t"], first.state["t"], atol=1e-4)
    assert var.tune(first).rednmc == var.tune(first.feedback).rednmc


def test_a_synthetic_ensemble_is_an_input():
    ensemble = bstats.SyntheticEnsemble(nx=9, ny=7, levels=2, members=3, dates=1)
    assert_same_b(bstats.estimate(ensemble), bstats.estimate(ensemble.to_dataset()), 1e-12)


def test_diagnostics_are_written_as_they_are_and_know_hectopascals(small_b, tmp_path):
    tree = bstats.diagnose(small_b)
    assert bstats.diagnose(tree, tmp_path / "d.nc") is tree and (tmp_path / "d.nc").exists()
    assert tree["sigma_b"]["t"].sel(pressure_hpa=1000, method="nearest") == tree["sigma_b"]["t"][-1]


def test_results_show_themselves_as_tables(small_b, small_files):
    analysis = var.single_obs(small_b, small_files[0], innovation=1.25)
    survey, grid = bstats.inspect(small_files), str(small_b.grid)
    for result, cell in ((survey, grid), (small_b, grid), (analysis, "1.25")):
        page = Page(result._repr_html_())
        assert "table" in page.tags and cell in page.text


def test_bstats_says_where_the_analysis_is():
    with pytest.raises(AttributeError, match=r"import var, and use var\.analyse"):
        _ = bstats.analyse
