"""wrfout files that were cut, thinned or joined."""

from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from tests.inputs import NX, NY, T, assert_members, grid_of, used, wrf, write


def with_wind(dataset):
    """u is the distance along x from the first mass point, in steps."""
    u = np.broadcast_to(np.arange(NX + 1) - 0.5, (1, 2, NY, NX + 1))
    return dataset.assign(
        U=(("Time", "bottom_top", "south_north", "west_east_stag"), u),
        V=(("Time", "bottom_top", "south_north_stag", "west_east"), np.ones((1, 2, NY + 1, NX))),
    )


def test_thinned_unevenly_and_cut(tmp_path, warnings):
    thin = wrf(T[0]).isel(west_east=slice(1, None, 3), south_north=slice(2, None, 2))
    grid = grid_of(write(thin, tmp_path / "thin"))
    assert (grid.dx, grid.dy) == (27000, 18000) and "XLAT and XLONG are 27000 and 18000 m" in warnings[0]
    np.testing.assert_allclose(grid.metric[:2], [thin["XLONG"][0], thin["XLAT"][0]], atol=1e-4)


def test_positions_that_do_not_fit_the_projection():
    with pytest.raises(InputError, match="grid steps from those of a Lambert grid"):
        scan(wrf(T[0], STAND_LON=-80.0))


def test_thinned_wind_lies_half_a_step_of_the_model_from_its_point(tmp_path, warnings):
    every_other = dict.fromkeys(("west_east", "west_east_stag"), slice(None, None, 2))
    for n in range(5):
        write(with_wind(wrf(T[0] + n / 10, hour=n)).isel(every_other), tmp_path / f"fc{n}")
    np.testing.assert_allclose(used(tmp_path, "u")[0, 0, 0], np.arange(0, NX, 2))
    assert len(warnings) == 4 and "2 more" in warnings[3]


def test_wind_of_a_cut_out():
    dataset = with_wind(wrf(T[0]))
    alike = dataset.isel(west_east=slice(2, 8), west_east_stag=slice(2, 8))
    np.testing.assert_allclose(used(alike, "u")[0, 0, 0], np.arange(2, 8))
    with pytest.raises(InputError, match="U has 13 points along west_east_stag, and west_east has 6"):
        used(dataset.isel(west_east=slice(2, 8)))
    assert_members(dataset.isel(west_east=slice(2, 8)), T[:1, ..., 2:8], variables="t")


JOINED = {
    "ncecat": lambda parts: xr.concat(parts, "record", data_vars=["T", "P", "PB", "Times", "ZNU", "P_TOP"]),
    "ncrcat": lambda parts: xr.concat(parts, "Time"),
    "only what differs": lambda parts: xr.concat(parts, "ens", data_vars=["T"]),
    "one time": lambda parts: xr.concat([part.isel(Time=0) for part in parts], "member", data_vars="all"),
    "transposed": lambda parts: xr.concat(parts, "member", data_vars="all").transpose(
        "west_east", ..., "member"
    ),
}


@pytest.mark.parametrize("way", JOINED)
def test_members_joined_in_one_file(tmp_path, way):
    dataset = JOINED[way]([wrf(t) for t in T])
    assert_members(dataset)
    assert_members(write(dataset, tmp_path / "all.nc"))


def test_joined_members_keep_their_numbers():
    dataset = xr.concat([wrf(t) for t in T], "member", data_vars="all").assign_coords(member=[3, 5, 8, 9])
    assert [forecast.member for forecast in scan(dataset).forecasts] == [3, 5, 8, 9]


def test_cdo_keeps_the_time_only_as_xtime(tmp_path):
    time = ("XTIME", [720.0], {"units": "minutes since 2024-06-01 00:00:00"})
    dataset = wrf(T[0], START_DATE="2024-06-01_09:00:00").drop_vars("Times").rename(Time="XTIME")
    path = write(dataset.assign_coords(XTIME=time), tmp_path / "fc.nc")
    for source in (path, xr.load_dataset(path)):
        assert scan(source).forecasts[0].lead == timedelta(hours=3)


def test_attributes_that_xarray_dropped():
    with pytest.raises(InputError, match="keep_attrs=True"):
        scan(wrf(T[0]).drop_attrs())


def test_an_idealised_case_runs_from_the_year_one(cli, tmp_path):
    """As em_b_wave writes it: XLAT is 0, and F gives the latitude."""
    for member, t in enumerate(T):
        start = dict.fromkeys(("START_DATE", "SIMULATION_START_DATE"), "0001-01-01_00:00:00")
        dataset = wrf(t, dx=2000.0, MAP_PROJ=0, **start)
        dataset["Times"][:] = b"0001-01-01_02:00:00"
        flat = 0 * dataset["XLAT"]
        write(dataset.assign(XLAT=flat, XLONG=flat, F=flat + 1e-4), tmp_path / "members" / f"wrfout_{member}")
    grid = grid_of(tmp_path / "members")
    assert grid.centre == pytest.approx((0, np.degrees(np.arcsin(1e-4 / 1.458423e-4))), abs=1e-4)
    np.testing.assert_allclose([grid.metric.hx, grid.metric.hy], 2000, rtol=1e-5)
    b, maps, first = tmp_path / "B.nc", tmp_path / "maps.nc", tmp_path / "members" / "wrfout_0"
    cli("estimate", tmp_path / "members", "-o", b)
    cli("sigmab", tmp_path / "members", "-o", maps)
    cli("simulate-obs", tmp_path / "members" / "wrfout_1", "-o", obs := tmp_path / "obs.csv")
    cli(
        "analyse",
        "--b",
        b,
        "--background",
        first,
        "--obs",
        obs,
        "--sigma-b",
        maps,
        "-o",
        tmp_path / "an.nc",
    )
    assert np.abs(used(tmp_path / "an.nc") - T[1]).mean() < np.abs(T[0] - T[1]).mean()
    assert scan(tmp_path / "an.nc").forecasts[0].lead.seconds == 7200
