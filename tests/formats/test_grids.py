"""Grids that several formats describe, against positions from pyproj."""

from datetime import datetime, timedelta

import numpy as np
import pyproj
import pytest
import xarray as xr

from bstats.formats.grib.write import new_messages
from bstats.geometry.levels import Levels
from tests import inputs, models
from tests.inputs import NX, NY, T, grid_of

LAEA = pyproj.Proj(proj="laea", lat_0=54.9, lon_0=-2.5, ellps="GRS80")
X, Y = np.meshgrid(-1158000 + 2000.0 * np.arange(NX), -1036000 + 2000.0 * np.arange(NY))


def assert_at(grid, lon, lat):
    np.testing.assert_allclose((grid.metric.lon - lon + 180) % 360, 180, atol=2e-4)
    np.testing.assert_allclose(grid.metric.lat, lat, atol=2e-4)


def rotated(lat, lon, x, y):
    """Longitudes and latitudes of a rotated grid whose origin is at a point."""
    system = pyproj.CRS(f"+proj=ob_tran +o_proj=longlat +o_lat_p={90 - lat} +lon_0={lon} +R=6370000")
    return pyproj.Transformer.from_crs(system, system.source_crs).transform(*np.meshgrid(x, y))


def test_equal_area_in_netcdf_and_grib(tmp_path):
    axes = {name: (name, values, {"units": "m"}) for name, values in (("x", X[0]), ("y", Y[:, 0]))}
    axes["level"] = "level", [500, 850], {"units": "hPa"}
    data = xr.Dataset({"t": (("member", "level", "y", "x"), T), "crs": ((), 0, LAEA.crs.to_cf())}, axes)
    grid = grid_of(data)
    assert_at(grid, *LAEA(X, Y, inverse=True))
    factors = LAEA.get_factors(grid.metric.lon, grid.metric.lat)
    np.testing.assert_allclose(grid.metric.hx * grid.metric.hy * factors.areal_scale, 2000**2, rtol=2e-3)
    sphere, (lon, lat) = pyproj.Geod(a=6378137, f=0), grid.metric[:2]
    np.testing.assert_allclose(
        grid.metric.hy[:-1], sphere.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2], rtol=1e-4
    )

    parts = new_messages([("t", 0, T[0, 0])], grid, Levels.isobaric([5e4]), datetime(2024, 6, 1), timedelta())
    assert_at(grid_of(inputs.save(tmp_path / "t.grib2", *parts)), lon, lat)


@pytest.mark.parametrize(("lat", "lon"), [(90, 175), (50, -100), (-35, 140)])
def test_wrf_on_latitude_and_longitude(lat, lon, warnings):
    x, y = 0.5 * np.arange(NX) + 1, 0.5 * np.arange(NY) - 2
    pole = {"POLE_LAT": 90 - abs(lat), "POLE_LON": 180 * (lat > 0), "STAND_LON": -lon + 180 * (lat < 0)}
    places = rotated(lat, lon, x, y)
    if lat == 90:  # not rotated, and across the date line
        pole, places = {"POLE_LAT": 90}, np.meshgrid((x + lon + 180) % 360 - 180, y)
    data = inputs.wrf(T[0], dx=55588.74, MAP_PROJ=6, **pole)
    data["XLONG"][:], data["XLAT"][:] = places
    assert_at(grid_of(data), *places)
    assert not warnings


def test_nceps_rotated_grid_has_the_corners_that_rap_states(tmp_path):
    grid = {"gridDefinitionTemplateNumber": 32769, "Ni": NX, "Nj": NY, "numberOfDataPoints": NX * NY}
    grid |= {
        "latitudeOfFirstGridPoint": -10590603,
        "longitudeOfFirstGridPoint": 220914154,
        "scanningMode": 64,
    }
    grid |= {"latitudeOfLastGridPoint": 54000000, "longitudeOfLastGridPoint": 254000000}
    path = inputs.save(tmp_path / "rap.grib2", models.message(T[0, 0], "t", 100, 50000, grid=grid))
    found = grid_of(path)
    np.testing.assert_allclose(found.lonlat(NX - 1, NY - 1), (22.661014, 46.591937), atol=1e-3)
    assert found.dx * (NX - 1) / 952 == pytest.approx(0.121813, abs=1e-4)
    np.testing.assert_allclose(inputs.used(path)[0, 0], T[0, 0], atol=1e-4)


@pytest.mark.parametrize("centre", [(50, 254), (-30, 140)])
def test_nceps_rotated_grid_need_not_be_symmetric(centre, tmp_path):
    lon, lat = rotated(*centre, 0.5 * np.arange(NX) - 1, 0.5 * np.arange(NY) - 3)
    places = {
        "FirstGridPoint": (lat[0, 0], lon[0, 0]),
        "LastGridPoint": centre,
        "GridPoints": (lat[-1, -1], lon[-1, -1]),
    }
    grid = {
        "gridDefinitionTemplateNumber": 32769,
        "Ni": NX,
        "Nj": NY,
        "numberOfDataPoints": NX * NY,
        "scanningMode": 64,
    }
    for name, (north, east) in places.items():
        grid |= {f"latitudeOf{name}": round(1e6 * north), f"longitudeOf{name}": round(1e6 * (east % 360))}
    assert_at(
        grid_of(inputs.save(tmp_path / "a", models.message(T[0, 0], "t", 100, 50000, grid=grid))), lon, lat
    )


@pytest.mark.parametrize("kind", ["rotated_latlon", "lambert_conformal"])
def test_fv3_states_its_projection_in_attributes(kind):
    x, y = 0.03 * np.arange(NX) - 9, 0.03 * np.arange(NY) + 4
    lambert = pyproj.Proj(proj="lcc", lat_0=38.5, lat_1=38.5, lat_2=38.5, lon_0=-97.5, R=6371229)
    lon, lat = rotated(38.5, -97.5, x, y) if kind == "rotated_latlon" else lambert(X, Y, inverse=True)
    plane = ("grid_yt", "grid_xt")
    fields = {"tmp": (("member", "level", *plane), T), "lon": (plane, lon), "lat": (plane, lat)}
    axes = {"grid_xt": ("grid_xt", np.arange(NX) + 1.0, {"units": "degrees_E"})}
    axes |= {"grid_yt": ("grid_yt", np.arange(NY) + 1.0, {"units": "degrees_N"})}
    axes |= {"level": ("level", [500, 850], {"units": "hPa"})}
    attrs = {"grid": kind, "cen_lat": 38.5, "cen_lon": -97.5, "stdlat1": 38.5, "stdlat2": 38.5}
    assert_at(grid_of(xr.Dataset(fields, axes, attrs)), lon, lat)
