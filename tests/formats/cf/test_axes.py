"""Members, times and levels of files that passed through xarray, NCO, cdo or wgrib2."""

from datetime import datetime, timedelta

import numpy as np
import pytest
import xarray as xr

from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from bstats.forecasts.selection.choice import select
from tests.inputs import T, assert_members, cf, used, write


@pytest.mark.parametrize("dim", ["record", "concat_dim", "perturbation", "run"])
def test_a_dimension_of_members_with_an_unusual_name(warnings, dim):
    sp = 99000 + 80 * (T[:, 0] - 270)
    dataset = cf(sp=(sp, {}), t=(T, {})).rename(member=dim).assign_coords(number=0)
    assert_members(dataset, np.log(sp)[:, None], "lnsp")
    assert f"'{dim}' is taken as the dimension of members" in warnings[0]


@pytest.mark.parametrize("dim", ["Time", "expver", "quantile"])
def test_a_dimension_that_is_not_of_members(dim):
    with pytest.raises(InputError, match=f"'t' lies along '{dim}'.*Name a dimension of members 'member'"):
        used(cf(t=(T, {})).rename(member=dim))


def test_members_that_were_joined_under_one_number():
    assert_members(cf(t=(T, {})).assign_coords(member=[0, 0, 0, 0]))


def test_other_variables_do_not_stop_a_file():
    soil = xr.DataArray(T, dims=("tile", "soil", "lat", "lon"))
    assert_members(cf(t=(T, {})).assign(moisture=soil, tp=soil[0, 0].assign_attrs(units="inch")))


def test_cdo_s_members_and_hybrid_levels():
    level = {"standard_name": "hybrid_sigma_pressure", "formula_terms": "ap: hyam b: hybm ps: aps"}
    dims = ("lev", "lat", "lon")
    fields = {f"t_{n + 1}": (dims, t, {"code": 130, "realization": n}) for n, t in enumerate(T)}
    dataset = cf().drop_vars("level").assign(fields).assign_coords(lev=("lev", [2.0, 4.0], level))
    dataset = dataset.assign(
        hyam=("nhym", [50, 150, 80, 5], {"units": "hPa"}), hybm=("nhym", [0, 0.2, 0.6, 0.9])
    )
    assert_members(dataset)
    np.testing.assert_allclose(select(scan(dataset)).levels.pressure(1e5), [35000, 90500])


def test_cdo_s_pressure_on_heights_gives_that_on_the_ground():
    pressure = 99000 - np.array([0, 240])[:, None, None] + T
    height = ("height_2", [0.0, 20.0], {"standard_name": "height", "units": "m"})
    dataset = cf(t=(T, {})).assign(pres_2=(("member", "height_2", "lat", "lon"), pressure, {"code": 1}))
    assert_members(dataset.assign_coords(height_2=height), np.log(pressure[:, :1]), "lnsp")


def test_cdo_s_absolute_times():
    time = ("time", [20240601.25, 20240602.25], {"units": "day as %Y%m%d.%f"})
    forecasts = scan(cf(t=(T[:2], {})).rename(member="time").assign_coords(time=time)).forecasts
    assert [forecast.valid for forecast in forecasts] == [datetime(2024, 6, day, 6) for day in (1, 2)]


def test_wgrib2_s_layout(tmp_path):
    start = 1717200000.0
    time = (
        "time",
        [start + 6 * 3600],
        {"units": "seconds since 1970-01-01 00:00:00.0 0:00", "reference_time": start},
    )
    for n, t in enumerate(T):
        dataset = cf(TMP_500mb=(t[:1], {"units": "K"}), TMP_850mb=(t[1:], {"units": "K"})).drop_vars("level")
        write(dataset.rename(member="time").assign_coords(time=time), tmp_path / f"m{n}.nc")
    assert_members(tmp_path)
    assert scan(tmp_path).forecasts[0].lead == timedelta(hours=6)


def test_times_that_cannot_be_decoded_are_not_called_damage(tmp_path):
    dataset = cf(t=(T, {})).assign_coords(time=((), 6, {"units": "hours since the start"}))
    with pytest.raises(InputError, match=r"does not follow the CF conventions .*hours since the start"):
        used(write(dataset, tmp_path / "fc.nc"))


def test_a_dataset_that_was_opened_undecoded(tmp_path):
    packing = {"dtype": "i4", "scale_factor": 1e-5, "add_offset": 270.0, "_FillValue": -(2**31)}
    path = write(cf(t=(T, {})), tmp_path / "fc.nc", encoding={"t": packing})
    assert_members(xr.load_dataset(path, decode_cf=False))
