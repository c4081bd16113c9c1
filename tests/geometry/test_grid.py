import eccodes
import numpy as np
import pyproj
import pytest

from bstats.forecasts.catalogue import scan
from bstats.geometry.grid import Cut, Grid
from bstats.geometry.projection import Projection, wrap
from bstats.geometry.wind import CellDerivatives, rotate, vorticity_divergence
from tests.helpers import messages


def projection(name, **parameters):
    return Projection.from_cf(grid_mapping_name=name, **parameters)


GRIDS = {
    "lambert": Grid.lambert(50, 40, 60e3, 55, 10),
    "lambert south": Grid.lambert(50, 40, 60e3, -40, 170),
    "latlon": Grid(Projection(), 50, 40, -10, 40, 0.7, 0.5),
    "rotated": Grid(
        projection("rotated_latitude_longitude", grid_north_pole_latitude=35, grid_north_pole_longitude=-170),
        50,
        40,
        -12,
        -9,
        0.5,
        0.5,
    ),
    "stereographic": Grid(
        projection(
            "polar_stereographic",
            latitude_of_projection_origin=90,
            standard_parallel=60,
            straight_vertical_longitude_from_pole=-30,
        ),
        50,
        40,
        3e5,
        -4e6,
        60e3,
        60e3,
    ),
    "mercator": Grid(
        projection("mercator", standard_parallel=20, longitude_of_projection_origin=100),
        50,
        40,
        0,
        -1e6,
        80e3,
        80e3,
    ),
}


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_vorticity_and_divergence_on_the_sphere(grid):
    """u = v = cos(lat) has vorticity 2 sin(lat) / a, and divergence its negative."""
    lat = np.radians(grid.metric.lat)
    u, v = rotate(np.cos(lat), np.cos(lat), grid.metric.angle)
    exact = 2 * np.sin(lat) / grid.projection.radius
    close = {"atol": 1e-3 * np.abs(exact).max()}
    vo, d = vorticity_divergence(grid, u, v)
    np.testing.assert_allclose([vo[1:-1, 1:-1], -d[1:-1, 1:-1]], [exact[1:-1, 1:-1]] * 2, **close)
    cells, middle = CellDerivatives(grid), (exact[1:, 1:] + exact[:-1, :-1]) / 2
    expected = np.pad([middle, -middle], [(0, 0), (0, 1), (0, 1)])
    np.testing.assert_allclose(cells.both(u, v), expected, **close)
    np.testing.assert_allclose(cells.both(u.astype("f"), v.astype("f")), expected, **close)


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_positions_agree_with_pyproj(grid):
    crs = pyproj.CRS.from_cf({"earth_radius": grid.projection.radius, **grid.projection.to_cf()})
    sphere = pyproj.CRS.from_cf(
        {"grid_mapping_name": "latitude_longitude", "earth_radius": grid.projection.radius}
    )
    lon, lat = pyproj.Transformer.from_crs(crs, sphere, always_xy=True).transform(
        *np.meshgrid(grid.x, grid.y)
    )
    np.testing.assert_allclose([wrap(lon - grid.metric.lon), lat - grid.metric.lat], 0, atol=1e-7)
    np.testing.assert_allclose(grid.locate(lon[7, 5], lat[7, 5]), (5, 7), atol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "formats/nam.t00z.awp21100.tm00.grib2",
        "formats/rotLL.grb1",
        "formats/mercator.grib",
        "formats/ineg_jneg.grib2",
        "formats/ineg_jpos.grib2",
        "ensembles/era5-eda-europe.grib",
        "ensembles/wrf-precip/arw-fer-gep1_d01_2009123112_02400.grib",
        "series/arome-arctic/fc2018071000+003grib_fp",
    ],
)
def test_grib_positions_agree_with_eccodes(data, name):
    field = next(iter(scan(data(name)).forecasts[0].fields.values()))
    handles = messages(data(name))
    handle = next(handles)
    order = field.source.encoding.scan
    if order.zigzag:  # ecCodes lists positions as if all rows ran one way
        order = type(order)(order.nx, order.ny, order.east_first, order.north_first, order.columns, False)
    lon, lat = (order.arrange(eccodes.codes_get_array(handle, key)) for key in ("longitudes", "latitudes"))
    metric = field.kind.grid.metric
    assert np.abs(lat - metric.lat).max() < 2e-3
    assert np.abs(wrap(lon - metric.lon) * np.cos(np.radians(lat))).max() < 2e-3


def test_region_across_greenwich():
    cut = Cut.of(Grid(Projection(), 120, 61, 0, -90, 3, 3), (60, -9, 30, 12))
    assert (cut.grid.x0, cut.grid.nx, cut.grid.y0, cut.grid.ny) == (-9, 8, 30, 11)
    assert cut.index[1].tolist() == [117, 118, 119, 0, 1, 2, 3, 4]


def test_shifted_grid_is_another_grid():
    grid = Grid.lambert(50, 40, 2500, 55, 10)
    assert grid.matches(Grid.lambert(50, 40, 2500, 55.0005, 10))
    assert not grid.matches(Grid.lambert(50, 40, 2500, 55.02, 10))
    assert not grid.matches(Grid.lambert(50, 40, 2520, 55, 10))
