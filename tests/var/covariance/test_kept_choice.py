"""Keeping a hybrid's choices for a later analysis. All data are synthetic."""

import numpy as np
import pytest
import xarray as xr
import yaml

import bstats
import var
from tests import helpers

FIRST_VERSION = """
version: 1
ensembles:
- beta_static: 4.0
  localisation: [60.0, 20.0]
  bands: [50.0]
  vertical_localisation: 0.5
  shift: 0.6
  ensemble_maps: 0.8
  maps_by_scale: true
"""
AS_OPTIONS = {
    "beta_static": 4,
    "localisation": "60,20",
    "bands": 50,
    "vertical_localisation": 0.5,
    "shift": 0.6,
    "ensemble_maps": 0.8,
    "maps_by_scale": True,
}


@pytest.fixture
def analyse(tiny_b, tiny_dataset):
    def increment(**options):
        table, options = helpers.mixed_observations(tiny_b.grid), {"ensemble": tiny_dataset} | options
        return var.analyse(tiny_b, tiny_dataset.isel(member=0), table, **options).increment["t"].values

    return increment


@pytest.fixture
def kept(tmp_path):
    (path := tmp_path / "choice.yaml").write_text(FIRST_VERSION)
    return path


def test_a_kept_choice_gives_the_same_analysis_without_trials(cli, storm, storm_b, tmp_path):
    storm_b.save(tmp_path / "B.nc")
    helpers.observations(storm_b.grid, ("t", 30, 30, 700, 1.0, 0.5)).to_csv(tmp_path / "obs.csv", index=False)
    command = ["analyse", "--b", tmp_path / "B.nc", "--background", storm / "background.grib2"]
    command += ["--obs", tmp_path / "obs.csv", "--ensemble", storm / "ensemble"]
    assert "Chosen by" in cli(*command, "-o", tmp_path / "1.nc", "--save-choice", tmp_path / "choice.yaml")
    assert "Chosen by" not in cli(*command, "-o", tmp_path / "2.nc", "--choice", tmp_path / "choice.yaml")
    first, second = (xr.load_dataset(tmp_path / name)["t"] for name in ("1.nc", "2.nc"))
    np.testing.assert_allclose(second, first, rtol=0, atol=1e-9)
    assert yaml.safe_load((tmp_path / "choice.yaml").read_text())["ensembles"][0]["beta_static"] > 1


def test_the_first_version_is_read_and_written(analyse, kept, tmp_path):
    expected = analyse(**AS_OPTIONS, save_choice=tmp_path / "again.yaml")
    np.testing.assert_array_equal(analyse(choice=kept), expected)
    assert yaml.safe_load((tmp_path / "again.yaml").read_text()) == yaml.safe_load(FIRST_VERSION)


@pytest.mark.parametrize(
    "given", [{"shift": 0}, {"beta_static": np.inf}, {"localisation": 30, "bands": None}]
)
def test_what_is_given_is_kept_and_can_be_saved(analyse, kept, given, tmp_path):
    expected = analyse(**AS_OPTIONS | given)
    np.testing.assert_array_equal(analyse(choice=kept, **given, save_choice=tmp_path / "new.yaml"), expected)
    np.testing.assert_array_equal(analyse(choice=tmp_path / "new.yaml"), expected)
    assert not np.allclose(expected, analyse(choice=kept))


def test_each_ensemble_has_its_own(analyse, kept, tiny_dataset):
    halves = [tiny_dataset.isel(member=slice(start, start + 6)) for start in (0, 6)]
    kept.write_text(FIRST_VERSION + "- {beta_static: 2, localisation: 25}\n")
    second = analyse(ensemble=halves, ensemble_weights=[1e-6, 1e3], choice=kept)
    np.testing.assert_allclose(second, analyse(ensemble=halves[1], localisation=25), atol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "has version 2.*Upgrade"),
        ("version: 1", "", "needs a version"),
        ("shift", "shfit", "ensemble 1: unknown key 'shfit'"),
        ("0.8", "8", "ensemble 1: --ensemble-maps"),
        ("[60.0, 20.0]", "[20, 60]", "ensemble 1: --localisation takes lengths in km, the longest first"),
        ("- beta_static: 4.0\n ", "-", "has no beta_static"),
        ("true", "true\n- {}", "has the choices for 2 ensembles, and this analysis has 1"),
    ],
)
def test_faults_are_named(analyse, kept, old, new, message):
    kept.write_text(FIRST_VERSION.replace(old, new))
    with pytest.raises(bstats.InputError, match=rf"choice\.yaml.*{message}"):
        analyse(choice=kept)


def test_it_needs_an_ensemble_and_is_not_written_over(analyse, kept):
    with pytest.raises(bstats.InputError, match="--save-choice does nothing without --ensemble"):
        analyse(ensemble=None, save_choice=kept)
    with pytest.raises(bstats.InputError, match=r"choice\.yaml"):
        analyse(choice=kept, save_choice=kept)
    assert kept.read_text() == FIRST_VERSION
