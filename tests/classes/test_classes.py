"""Statistics for rain, clear air and users' own classes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
from bstats.forecasts.catalogue import rain, scan
from tests.helpers import assert_same_b, grib_fields, latlon, plane, smallest_eigenvalue


@pytest.fixture(scope="module")
def showers(small):
    return replace(small, nx=64, ny=56, rain_fraction=0.3, dates=1).to_dataset()


def test_classes_match_their_truth_and_the_papers_method_does_not(full):
    ensemble = replace(full, rain_fraction=0.25)
    dataset = ensemble.to_dataset()
    corrected, plain = (
        bstats.estimate(dataset, classes="rain", mask_correction=flag) for flag in (True, False)
    )
    for name, leading in (("rain", "d_u"), ("clear", "t_u")):
        found, truth = bstats.diagnose(corrected.classes[name]), ensemble.truth(rain=name == "rain")
        for field in ("u", "v", "vo", "d", "t", "q"):
            np.testing.assert_allclose(found["sigma_b"][field], truth["sigma_b"][field], rtol=0.05)
        for field, values in truth["length_scale"].data_vars.items():
            np.testing.assert_allclose(found["length_scale"][field], values, rtol=0.1)
        shares = [tree["explained_variance"]["q"].sel(predictor=leading) for tree in (found, truth)]
        np.testing.assert_allclose(*shares, atol=0.07)
        assert smallest_eigenvalue(corrected.classes[name]) > 0
        assert (
            bstats.diagnose(plain.classes[name])["length_scale"]["t"] < 0.95 * truth["length_scale"]["t"]
        ).all()


def test_files_and_areas(cli, showers, tmp_path):
    showers.to_netcdf(tmp_path / "in.nc")
    printed = cli("estimate", tmp_path / "in.nc", "-o", tmp_path / "B.nc", "--classes", "rain")
    wet = showers["rwmr"].values[0].any(axis=1)
    both, either = wet & np.roll(wet, 1, axis=0), wet | np.roll(wet, 1, axis=0)
    for name, area in {"rain": both, "clear": ~either, "mixed": either & ~both}.items():
        assert bstats.open_b(tmp_path / f"B.{name}.nc").provenance.options["area"] == pytest.approx(
            area.mean()
        )
        assert f"Class '{name}': {area.mean():.1%}" in printed
    assert_same_b(bstats.open_b(tmp_path / "B.nc"), bstats.estimate(showers, differences="pairs"), 1e-9)


@pytest.mark.parametrize(("value", "absent", "present"), [(0.0, "rain", "clear"), (1e-3, "clear", "rain")])
def test_no_rain_and_rain_everywhere(cli, showers, tmp_path, value, absent, present):
    showers.assign(rwmr=xr.full_like(showers["rwmr"], value)).to_netcdf(tmp_path / "in.nc")
    (tmp_path / f"B.{absent}.nc").write_text("from an earlier run")
    printed = cli("estimate", tmp_path / "in.nc", "-o", tmp_path / "B.nc", "--classes", "rain")
    assert f"The class '{absent}' occurs nowhere" in printed and not (tmp_path / f"B.{absent}.nc").exists()
    assert_same_b(bstats.open_b(tmp_path / f"B.{present}.nc"), bstats.open_b(tmp_path / "B.nc"), 1e-9)


def test_no_field_to_classify_by(cli, small_files, tmp_path):
    message = cli("estimate", *small_files, "-o", tmp_path / "B.nc", "--classes", "rain", status=2)
    assert "no field to tell rain by" in message and small_files[0].name in message
    assert "Did you mean" in cli(
        "estimate", *small_files, "-o", tmp_path / "B.nc", "--classes", "a=tt>1", status=2
    )


@pytest.mark.parametrize(
    ("name", "size", "unit"), [("refc", 30, "dBZ"), ("prate", 2, "mm/h"), ("tp", 6, "kg m-2")]
)
def test_other_rain_fields_give_the_same_classes(showers, name, size, unit):
    other = showers.drop_vars("rwmr").assign(
        {name: (size * (showers["rwmr"] > 0).any("level")).assign_attrs(units=unit)}
    )
    other = other.assign_coords(forecast_reference_time=showers["time"].values[0] - np.timedelta64(3, "h"))
    expected = bstats.estimate(showers, classes="rain", variables="t").classes["rain"]
    assert_same_b(bstats.estimate(other, classes="rain", variables="t").classes["rain"], expected, 1e-12)


def test_column_mean_is_mass_weighted():
    mixing = np.zeros((1, 1, 3, 4, 4))
    mixing[:, :, 1] = 1e-3
    (forecast,) = scan(latlon((300, 500, 900), rwmr=mixing)).forecasts
    rain.attach([forecast])
    np.testing.assert_allclose(forecast.fields[rain.KEY].source.read(), 300 / 1013.25)


def test_accumulated_rain_is_differenced_in_time(data):
    paths = sorted(data("series/arome-arctic").iterdir())
    forecasts = scan(paths).forecasts
    del forecasts[0].fields["tp", "surface", 0]  # many models leave it out at step 0
    assert rain.attach(forecasts) == rain.AMOUNT._replace(field="tp")
    totals = [grib_fields(path)["tp", "heightAboveGround", 0] for path in paths[:4]]
    rates = [forecast.fields[rain.KEY].source.read().ravel() for forecast in forecasts[:4]]
    np.testing.assert_allclose(rates, np.diff(totals, axis=0)[[0, 0, 1, 2]] / 3, atol=1e-9)


def test_classes_from_a_mask_file_and_a_threshold(small_dataset, tmp_path):
    land = np.broadcast_to(np.arange(40) < 20, (32, 40))
    plane(land).to_netcdf(tmp_path / "land.nc")
    spot = plane(np.hypot(*np.mgrid[-16:16, -30:10]) < 2).rename("spot")
    dataset = small_dataset.assign(
        t=small_dataset["t"] * (1 + land), spot=spot.assign_coords(x=small_dataset["x"])
    )
    b = bstats.estimate(
        dataset,
        variables="t",
        classes=["tiny=spot>0.5 & t@2>100", f"land={tmp_path / 'land.nc'}", "sea=rest"],
    )
    np.testing.assert_allclose(
        np.sqrt(b.classes["land"].spectrum("t").sum() / b.classes["sea"].spectrum("t").sum()), 2, rtol=0.2
    )
    assert set(b.classes) == {"land", "sea"} and any(
        "'tiny' is too small" in line for line in b.provenance.warnings
    )


def test_real_rain_gives_three_classes(data):
    b = bstats.estimate(data("series/arome-arctic"), differences="lagged", classes="rain", levels="500,850")
    areas = pd.Series({name: own.provenance.options["area"] for name, own in b.classes.items()})
    assert set(areas.index) == {"rain", "clear", "mixed"} and areas.sum() == pytest.approx(1)
