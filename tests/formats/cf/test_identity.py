"""A variable's name counts only if its description agrees."""

import numpy as np
import pytest

from bstats.formats.cf.identity import short_name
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
