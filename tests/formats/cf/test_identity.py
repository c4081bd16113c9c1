"""A variable's name counts only if its description agrees."""

import numpy as np
import pytest
import xarray as xr

from bstats.formats.cf.identity import labelled_earth_relative, short_name
from bstats.formats.units import to_si
from tests.inputs import LEVELS, T, assert_members, cf


@pytest.mark.parametrize(
    ("name", "attrs", "expected"),
    [
        ("T", {"long_name": "Potential Temperature"}, "pt"),
        ("T", {"standard_name": "virtual_temperature"}, "T (virtual)"),
        ("T", {"description": "equivalent potential temperature"}, "T (equivalent, potential)"),
        ("temp", {"standard_name": "dew_point_temperature"}, "temp (dew)"),
        ("u", {"standard_name": "geostrophic_eastward_wind"}, "u (geostrophic)"),
        ("vo", {"standard_name": "atmosphere_absolute_vorticity"}, "vo (absolute)"),
        ("Q", {"long_name": "Water vapor mixing ratio"}, "mixr"),
        ("t", {"standard_name": "unknown", "long_name": "Temperature at height levels"}, "t"),
        ("x_wind_ml", {"standard_name": "x_wind_ml"}, "u"),
        ("t_2", {"code": 11, "long_name": "Temperature"}, "t"),
        ("t_2", {}, "t_2"),
    ],
)
def test_names(name, attrs, expected):
    assert short_name(name, attrs) == expected


def test_units_as_converters_write_them():
    lnsp = np.log(1e5) + 1e-3 * (T[:, 0] - 270)
    in_hpa = (lnsp - np.log(100), {"standard_name": "surface_air_pressure", "units": "ln(re 100 Pa)"})
    q = 1e-2 + 1e-3 * (T - 270)
    dataset = cf(t=(T, {}), ps=in_hpa, QV=(1e3 * q, {"units": "1", "GRIB_units": "g kg**-1"}))
    assert_members(dataset, lnsp[:, None], "lnsp")
    assert_members(dataset, q, "q")


@pytest.mark.parametrize(
    ("dims", "attrs", "earth"),
    [
        (("grid_yt", "grid_xt"), {}, True),
        (("y", "x"), {}, False),
        (("y", "x"), {"long_name": "Eastward Wind"}, True),
        (("y", "x"), {"long_name": "grid eastward wind"}, False),
        (("grid_yt", "grid_xt"), {"standard_name": "x_wind"}, False),
    ],
)
def test_the_axes_of_wind(dims, attrs, earth):
    assert labelled_earth_relative(xr.DataArray(T[0, 0], dims=dims, name="ucomp", attrs=attrs)) == earth


def test_potential_temperature_and_mixing_ratio_are_converted():
    theta = T * (1000 / np.array(LEVELS)[:, None, None]) ** (2 / 7)
    q = 1e-2 + 1e-3 * (T - 270)
    mixing_ratio = {"standard_name": "humidity_mixing_ratio", "units": "g kg-1"}
    dataset = cf(T=(theta, {"long_name": "potential temperature"}), Q=(1e3 * q / (1 - q), mixing_ratio))
    assert_members(dataset)
    assert_members(dataset, q, "q")


@pytest.mark.parametrize(
    ("name", "unit", "scale"),
    [("vo", "10**-5 s**-1", 1e-5), ("d", "1e-5 s-1", 1e-5), ("orog", "km", 1e3), ("z", "gpm", 9.80665)],
)
def test_units(name, unit, scale):
    assert to_si(name, unit, name) == pytest.approx((scale, 0))
