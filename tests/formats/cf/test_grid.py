"""Coordinates in their stated units, and checked against their projection."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from bstats.geometry.grid import Grid
from bstats.geometry.projection import unit_vectors
from tests.inputs import NX, T, cf, grid_of, noise, used


def lambert(nx=12, ny=10, step=3000.0, meridian=10.0, east=0.0):
    x, y = east + step * (np.arange(nx) - nx // 2), step * np.arange(ny)
    projection = pyproj.Proj(proj="lcc", lat_1=50, lat_2=50, lat_0=50, lon_0=meridian, R=6371000)
    lon, lat = projection(*np.meshgrid(x, y), inverse=True)
    crs = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": 50.0,
        "earth_radius": 6371000.0,
    }
    crs |= {"longitude_of_central_meridian": meridian, "latitude_of_projection_origin": 50.0}
    coords = {"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"}), "crs": ((), 0, crs)}
    coords |= {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat), "level": ((), 500, {"units": "hPa"})}
    return xr.Dataset({"t": (("y", "x"), np.full((ny, nx), 270.0))}, coords)


def assert_located(dataset, truth):
    metric = grid_of(dataset).metric
    np.testing.assert_allclose((metric.lon - truth["lon"].values + 180) % 360, 180, atol=1e-4)
    np.testing.assert_allclose(metric.lat, truth["lat"], atol=1e-4)


def test_a_projection_in_kilometres():
    truth = lambert()
    x, y = (("x", truth["x"].values / 1e3 + 400), ("y", truth["y"].values / 1e3))
    dataset = truth.drop_vars(["lon", "lat"]).assign_coords(x=(*x, {"units": "km"}), y=(*y, {"units": "km"}))
    dataset["crs"].attrs |= {"earth_radius": 6371.0, "false_easting": 400.0}
    assert_located(dataset, truth)


def test_axes_with_no_units():
    truth = lambert()
    counted = truth.assign_coords(x=np.arange(12), y=np.arange(10))
    assert_located(counted, truth)
    with pytest.raises(InputError, match="'x' has steps of 1 and no units"):
        scan(counted.drop_vars(["lon", "lat"]))


@pytest.mark.parametrize("size", [(6, 6), (400, 8)])
@pytest.mark.parametrize("meridian", [10.0, 180.0])
def test_positions_against_the_projection(size, meridian):
    truth = lambert(*size, meridian=meridian)
    assert_located(truth, truth)
    assert_located(truth.assign_coords(lon=(truth["lon"] % 360).astype("f4")), truth)
    with (
        xr.set_options(keep_attrs=True),
        pytest.raises(InputError, match="grid steps from those of a Lambert"),
    ):
        scan(truth.assign_coords(x=truth["x"] * 1.1))


@pytest.mark.parametrize(("size", "east"), [((6, 6), 4e5), ((400, 4), 0)])
def test_a_projected_grid_does_not_pass_for_lat_lon(size, east, warnings):
    truth = lambert(*size, east=east)
    found, meant = grid_of(truth.drop_vars("crs")).metric, grid_of(truth).metric
    np.testing.assert_allclose(found.angle, meant.angle, atol=2e-3)
    np.testing.assert_allclose(found.hx, meant.hx, rtol=2e-3)
    assert "states no projection" in warnings[0]


UNSTATED = {
    "secant Lambert": ("+proj=lcc +lat_1=30 +lat_2=60 +lon_0=-98 +lat_0=40", 30e3, -2e6),
    "southern Lambert": ("+proj=lcc +lat_1=-35 +lon_0=175 +lat_0=-35", 10e3, 2e5),
    "polar, around the pole": ("+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45", 50e3, -7e5),
    "Mercator": ("+proj=merc +lon_0=100", 50e3, 1e5),
    "rotated": ("+proj=ob_tran +o_proj=eqc +o_lat_p=40 +lon_0=10", 40e3, -1.5e6),
    "rotated, southern": ("+proj=ob_tran +o_proj=eqc +o_lat_p=120 +lon_0=140", 40e3, 0),
}


def positioned(text, step, first, shape=(30, 40)):
    """Temperature and wind that have only positions, in float32."""
    x, y = np.meshgrid(first + step * np.arange(shape[1]), first / 2 + step * np.arange(shape[0]))
    lon, lat = pyproj.Proj(f"{text} +R=6371229")(x, y, inverse=True)
    coords = {"lon": (("y", "x"), np.float32(lon)), "lat": (("y", "x"), np.float32(lat))}
    fields = {"t": 250 + lat / 3, "u": 1 + 0 * x, "v": 0 * x}
    return xr.Dataset(
        {n: (("y", "x"), f) for n, f in fields.items()}, coords | {"p": ((), 500, {"units": "hPa"})}
    )


@pytest.mark.parametrize("name", UNSTATED)
def test_a_projection_is_found_from_the_positions(name):
    dataset = positioned(*UNSTATED[name])
    metric = grid_of(dataset).metric
    ours, theirs = unit_vectors(metric.lon, metric.lat), unit_vectors(dataset["lon"], dataset["lat"])
    assert 6.4e6 * np.linalg.norm(ours - theirs, axis=0).max() < 0.02 * UNSTATED[name][1]


def test_positions_of_no_known_projection_are_interpolated_from():
    dataset = positioned("+proj=gnom +lat_0=45 +lon_0=10", 80e3, -1.6e6)
    onto = (Grid.lambert(8, 8, 50e3, 45.0, 10.0), None)
    with pytest.raises(InputError, match="--wind earth"):
        used(dataset, onto=onto)
    found = used(dataset, variables="t", onto=onto)
    np.testing.assert_allclose(found[0, 0], 250 + onto[0].metric.lat / 3, atol=0.01)


def stretched(even, rim):
    steps = np.r_[1.05 ** np.arange(rim[0], 0, -1), np.ones(even - 1), 1.05 ** np.arange(1, rim[1] + 1)]
    return 0.0135 * (np.r_[0, steps.cumsum()] - steps[: rim[0]].sum())


def test_a_stretched_grid_gives_its_even_middle(warnings):
    lat, lon = np.float32(50 + stretched(6, (1, 3))[::-1]), np.float32(353 + stretched(8, (3, 1)))
    dataset = cf(t=(T, {})).assign_coords(lat=lat, lon=lon)
    np.testing.assert_array_equal(used(dataset), T[..., 3:9, 3:11][..., ::-1, :])
    grid = grid_of(dataset)
    assert (grid.x0, grid.y0, grid.dx) == pytest.approx((-7, 50, 0.0135), abs=1e-4)
    assert "even middle" in warnings[0]


def test_a_missing_row_is_no_stretching():
    with pytest.raises(InputError, match="Regrid to even steps"):
        scan(cf(t=(T, {})).drop_isel(lat=7))


@pytest.mark.parametrize("first", [359.9, 359.997, 179.997])
def test_float32_longitudes(first):
    lon = np.float32((first + 0.0005 * np.arange(NX)) % 360)
    dataset = cf(t=(T, {})).assign_coords(lon=lon)
    assert grid_of(dataset).dx == pytest.approx(0.0005, rel=0.01)
    np.testing.assert_array_equal(used(dataset), T)


def test_a_mercator_grid_across_its_far_meridian():
    lon, y = 100 + 15.0 * np.arange(NX), 1e6 * np.arange(10)
    lat = np.degrees(np.arctan(np.sinh(y / 6371000)))
    crs = {"grid_mapping_name": "mercator", "standard_parallel": 0.0, "longitude_of_projection_origin": 0.0}
    dataset = cf(t=(T, {})).rename(lon="x", lat="y")
    dataset = dataset.assign_coords(
        x=("x", 6371000 * np.radians(lon), {"units": "m"}), y=("y", y, {"units": "m"})
    )
    dataset = dataset.assign_coords(
        lon=("x", lon), lat=("y", lat), crs=((), 0, crs | {"earth_radius": 6371000})
    )
    assert grid_of(dataset).locate(-110, 0) == pytest.approx((10, 0))


def test_a_globe_that_repeats_its_first_column():
    dataset = cf(t=(270 + noise(1, 2), {})).assign_coords(lon=np.linspace(0, 360, NX))
    assert grid_of(dataset).periodic
