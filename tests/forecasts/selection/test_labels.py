"""A stated unit is believed only if the values can be in it."""

import numpy as np
import pytest

from bstats.errors import InputError
from bstats.physics import specific_humidity
from tests.inputs import LEVELS, T, assert_members, cf, column, grib2, noise, save, used

R = 0.6 + 0.08 * noise(4, 2, seed=1)
Q = specific_humidity(R, T, 100.0 * np.array(LEVELS)[:, None, None])
SP = 99000 + 80 * noise(4, seed=2)


def test_relative_humidity_as_a_fraction_in_some_files(tmp_path, warnings):
    for n in range(4):
        save(tmp_path / f"m{n}", column(T[n]), column(R[n] * (100 if n % 2 else 1), "r"))
    assert_members(tmp_path, Q, "q")
    assert "m0" in warnings[0] and "m1" not in warnings[0] and "read as a fraction" in warnings[0]


def test_a_dry_stratosphere_stays_in_per_cent(warnings):
    r, levels = R * np.array([0.01, 1])[:, None, None], (30, 850)
    t = T - np.array([60, 0])[:, None, None]
    expected = specific_humidity(r, t, 100.0 * np.array(levels)[:, None, None])
    dataset = cf(levels, t=(t, {}), r=(100 * r, {"units": "%"}))
    assert_members(dataset, expected[:, :1], "q", levels=[30])
    assert not warnings
    assert_members(dataset.isel(level=[0]), expected[:, :1], "q")
    assert "may be stored as a fraction" in warnings[0]


@pytest.mark.parametrize(("name", "values", "unit"), [("q", Q, "g/kg"), ("t", T, "degC")])
def test_a_unit_that_outlived_a_conversion(warnings, name, values, unit):
    assert_members(cf(**{name: (values, {"units": unit})}), values, name)
    assert "cannot be in the unit that is stated" in warnings[0]


@pytest.mark.parametrize(
    ("name", "values", "attrs"),
    [
        ("sp", np.log(SP), {"units": "Pa"}),
        ("ps", np.log(SP), {"units": "hPa"}),
        ("ps", SP, {"units": "hPa"}),
        ("lnsp", SP, {}),
        ("lnsp", np.log(SP), {"standard_name": "surface_air_pressure", "units": "~"}),
        ("ps", np.log(SP / 100), {"units": "ln(hPa)"}),
        ("lsp", np.log(SP), {"long_name": "log surface pressure"}),
    ],
)
def test_surface_pressure_and_its_logarithm(name, values, attrs):
    assert_members(cf(t=(T, {}), **{name: (values, attrs)}), np.log(SP)[:, None], "lnsp")


@pytest.mark.parametrize("parameter", [0, 25])
def test_the_logarithm_on_the_ground_in_grib(tmp_path, parameter):
    for n in range(4):
        save(tmp_path / f"m{n}", column(T[n]), grib2(np.log(SP[n]), "sp", parameterNumber=parameter))
    assert_members(tmp_path, np.log(SP)[:, None], "lnsp")


def test_levels_in_the_wrong_unit(warnings):
    with pytest.raises(InputError, match=r"a level has pressure 5e\+06 Pa"):
        used(cf((50000, 85000), t=(T, {})))
    used(cf((5, 8.5), t=(T, {})))
    assert "correct their unit" in warnings[0]
