"""Means, spreads and other nests lie beside the members, and are not taken for them."""

import numpy as np
import pytest
import xarray as xr

from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from bstats.formats.products import SPREAD
from tests.inputs import NX, NY, T, assert_members, cf, column, grib1, grid_of, noise, save, used, wrf, write

OTHER = 270 + noise(2, seed=1)  # like a member, so that only its label gives it away


@pytest.mark.parametrize(
    "keys",
    [
        {"productDefinitionTemplateNumber": 2, "derivedForecast": 0},
        {"productDefinitionTemplateNumber": 2, "derivedForecast": 4},
        {"productDefinitionTemplateNumber": 2, "derivedForecast": 9},
        {"productDefinitionTemplateNumber": 6, "percentileValue": 90},
        {"typeOfGeneratingProcess": 7},
    ],
)
def test_grib_2_products(tmp_path, warnings, keys):
    members = [column(t, number=n) for n, t in enumerate(T)]
    assert_members(save(tmp_path / "all", column(OTHER, **keys), *members))
    assert "it is no member" in warnings[0]


@pytest.mark.parametrize("mars_type", ["em", "es"])
def test_era5_mean_and_spread_carry_the_control_s_number(tmp_path, mars_type):
    members = [part for n, t in enumerate(T) for part in grib1(t, marsType="an", number=n)]
    assert_members(save(tmp_path / "all", *members, *grib1(OTHER, marsType=mars_type, number=0)))


def with_ncep_extension(message, kind, number, product=1):
    """Octets 41 to 45 of the product definition, after Office Note 388."""
    body = (
        (45).to_bytes(3) + message[11:36] + bytes(12) + bytes([1, kind, number, product, 255]) + message[36:]
    )
    return b"GRIB" + (8 + len(body)).to_bytes(3) + b"\1" + body


def test_ncep_s_edition_1(tmp_path):
    labels = [(1, 1), (1, 2), (2, 1), (3, 1), (5, 1, 1), (5, 1, 11)]  # two controls, a pair, mean and spread
    keys = {"deleteLocalDefinition": 1, "centre": 7, "table2Version": 2, "indicatorOfParameter": 11}
    fields = zip([*T, OTHER, OTHER], labels, strict=True)
    parts = [with_ncep_extension(message, *label) for t, label in fields for message in grib1(t, **keys)]
    assert_members(save(tmp_path / "all", *parts))


@pytest.mark.parametrize(
    ("own", "whole"),
    [
        ({"cell_methods": "realization: mean"}, {}),
        ({"cell_methods": "area: mean record: standard_deviation"}, {}),
        ({"cell_methods": "time: maximum"}, {}),
        ({"standard_name": "air_temperature standard_error"}, {}),
        ({"GRIB_dataType": "es"}, {}),
        ({"standard_name": "air_temperature_anomaly"}, {}),
        ({}, {"history": "Mon Jun  3 10:00:00 2024: cdo -s -f nc4 ensstd1 m0.nc m1.nc out.nc"}),
        ({}, {"history": "Mon Jun  3 10:00:00 2024: nces -O m0.nc m1.nc out.nc"}),
    ],
)
def test_netcdf_products(own, whole):
    assert_members([cf(t=(T, {})), cf(t=(OTHER[None], own)).isel(member=0).assign_attrs(whole)])


def test_products_as_variables_and_as_labelled_members():
    dataset = cf(t=(T, {}))
    spread = dataset["t"].std("member").assign_attrs(standard_name="air_temperature")
    assert_members(dataset.assign(t_spread=spread))
    assert_members(cf(t=(np.r_[T, OTHER[None]], {})).assign_coords(member=["c", "p1", "p2", "p3", "mean"]))


def test_members_that_were_made_with_a_mean_are_members():
    history = "Tue: cdo add centre.nc anomaly.nc m.nc\nMon: cdo ensstd a.nc b.nc spread.nc"
    assert_members(cf(t=(T, {})).assign_attrs(history=history))


def test_a_mean_alone_is_a_state_and_a_spread_is_none(tmp_path):
    mean, spread = (
        save(tmp_path / name, column(values, productDefinitionTemplateNumber=2, derivedForecast=code))
        for name, values, code in (("avg", T[0], 0), ("spr", T.std(axis=0), 2))
    )
    assert_members([mean, spread], T[:1])
    with pytest.raises(InputError, match=r"spr: is no forecast \(ensemble spread\)"):
        used(spread)
    assert scan([mean, spread], product=SPREAD).forecasts[0].paths == [str(spread)]


def test_wrf_s_mean_and_start_in_run_folders(tmp_path):
    for n, t in enumerate(T):
        write(wrf(t), tmp_path / f"e{n}" / "wrfout_d01")
        write(wrf(OTHER + n, hour=0), tmp_path / f"e{n}" / "wrfinput_d01")
    write(wrf(OTHER, history="Mon Jun  3 10:00:00 2024: ncea e0/w e1/w mean"), tmp_path / "mean")
    assert_members(tmp_path)
    assert len(used(f"{tmp_path}/*/wrfinput_d01")) == 4


def test_the_outer_nest_is_used_though_the_inner_writes_more_often(tmp_path, warnings):
    for n, t in enumerate(T):
        write(wrf(t), tmp_path / f"e{n}" / "wrfout_d01")
        inner = [wrf(OTHER + n + hour, hour, 3000.0, GRID_ID=2) for hour in (5, 6)]
        write(xr.concat(inner, "Time"), tmp_path / f"e{n}" / "wrfout_d02")
    assert_members(tmp_path)
    assert "several domains" in warnings[0] and "wrfout_d02" in warnings[0]
    assert grid_of(f"{tmp_path}/*/*d02").dx == 3000


@pytest.mark.parametrize("numbered", [True, False])
def test_nests_in_grib(tmp_path, numbered):
    fine = {
        "latitudeOfLastGridPointInDegrees": 40 + 0.1 * (NY - 1),
        "longitudeOfLastGridPointInDegrees": 4 + 0.1 * (NX - 1),
        "iDirectionIncrementInDegrees": 0.1,
        "jDirectionIncrementInDegrees": 0.1,
    }
    for n, t in enumerate(T):
        number = n if numbered else None
        save(tmp_path / f"m{n}_d01", column(t, number=number))
        save(tmp_path / f"m{n}_d02", column(t + 1, number=number, **fine))
    assert_members(tmp_path)
    with pytest.raises(InputError, match=r"m3_d02.*another grid"):
        used([tmp_path / name for name in ("m0_d01", "m1_d01", "m2_d01", "m3_d02")])
