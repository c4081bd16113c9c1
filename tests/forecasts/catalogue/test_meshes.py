"""Unstructured grids. The errors are sums of waves, so they are known at any point."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
import var
from bstats.errors import InputError
from bstats.forecasts.selection.onto import described_grid
from bstats.geometry.mesh import Cells, Mesh
from bstats.geometry.regrid import Regridding
from tests import inputs, models
from tests.helpers import grib_fields, latlon
from tests.models import sigma_b

ONTO, STEP, UUID = "47,4,45,6.4,0.1", 0.1, "a27b8de618c411e4820ab5b098c6a5c0"
GRID = described_grid(ONTO)
_column, _row = np.meshgrid(np.arange(32), np.arange(32))
_order = np.random.default_rng(0).permutation(_row.size)
LON = (3.6 + STEP * (_column + _row % 2 / 2)).ravel()[_order]
LAT = (44.65 + STEP * 0.866 * _row).ravel()[_order]
PRESSURE = np.array([50000.0, 85000])


def errors(lon, lat, seed=0):
    """(member, level, *points), with Gaussian correlations whose length-scale is two cells."""
    rng = np.random.default_rng(seed)
    kx, ky = rng.normal(0, 1 / (2 * STEP), (2, 4, 2, 30, 1))
    waves = np.cos(kx * np.ravel(lon) + ky * np.ravel(lat) + rng.uniform(0, 7, kx.shape))
    return waves.sum(axis=2).reshape(4, 2, *np.shape(lon)) / 4


T, U, V = 270 + errors(LON, LAT), errors(LON, LAT, 1), errors(LON, LAT, 2)
P = PRESSURE[:, None] + 0 * T


def grid_file(path, uuid=UUID):
    centres = {
        name: ("cell", np.radians(x), {"units": "radian"}) for name, x in (("clon", LON), ("clat", LAT))
    }
    tables = {"vertex_of_cell": (("nv", "cell"), np.ones((3, LON.size), int)), "cell_area": ("cell", LON)}
    inputs.write(xr.Dataset(tables, centres, {"uuidOfHGrid": uuid}), path)


def icon_netcdf(folder):
    dims = ("member", "height", "ncells")
    fields = {"temp": (dims, T), "u": (dims, U), "v": (dims, V), "pres": (dims, P)}
    grid_file(folder / "icon_grid.nc")
    time = {"time": np.datetime64("2024-06-01T06", "s"), "height": [1, 2]}
    return models.netcdfs(folder, xr.Dataset(fields, time, {"uuidOfHGrid": UUID}))


def icon_grib(folder, positions=True):
    grid = {"gridDefinitionTemplateNumber": 101, "numberOfDataPoints": LON.size, "uuidOfHGrid": UUID}
    for member in range(4):
        parts = [
            models.message(values[member, level], name, 100, pressure, member, grid)
            for name, values in (("t", T), ("u", U), ("v", V))
            for level, pressure in enumerate(PRESSURE)
        ]
        inputs.save(folder / f"m{member}.grib2", *parts)
    for name, values in (("clon", LON), ("clat", LAT)) if positions else ():
        inputs.save(folder / f"z_{name}.grib2", models.message(values, name, 1, grid=grid, forecastTime=0))
    return folder


def icon_grib_with_grid_file(folder):
    grid_file(folder / "icon_grid.nc")
    return icon_grib(folder, False)


def mpas(folder):
    fields = {
        "theta": T * (1e5 / P) ** (2 / 7),
        "pressure": P,
        "uReconstructZonal": U,
        "uReconstructMeridional": V,
    }
    dims = ("member", "Time", "nCells", "nVertLevels")
    data = xr.Dataset({name: (dims, x[:, None, ::-1].swapaxes(2, 3)) for name, x in fields.items()})
    data["uReconstructZonal"].attrs["units"] = "m s^{-1}"
    data["u"] = ("Time", "nEdges", "nVertLevels"), np.zeros((1, 50, 2))
    data["xtime"] = "Time", np.array(["2024-06-01_06:00:00".ljust(64)], "S64")
    data["initial_time"] = (), np.array("2024-06-01_00:00:00".ljust(64), "S64")
    return models.netcdfs(
        folder, data.assign(lonCell=("nCells", np.radians(LON)), latCell=("nCells", np.radians(LAT)))
    )


@pytest.fixture(scope="module")
def regular_b():
    lon, lat = GRID.metric[:2]
    t, u, v = (errors(lon, lat, seed)[None] for seed in range(3))
    return bstats.estimate(latlon(lat0=45, lon0=4, step=STEP, t=270 + t, u=u, v=v))


@pytest.mark.parametrize("model", [icon_netcdf, icon_grib, icon_grib_with_grid_file, mpas])
def test_a_mesh_gives_the_regular_grids_b_and_takes_its_increments(model, regular_b, tmp_path, cli):
    folder = model(tmp_path / "in")
    assert "--onto" in cli("estimate", folder, "-o", tmp_path / "B.nc", status=2)
    cli("estimate", folder, "--onto", ONTO, "-o", tmp_path / "B.nc")
    b = bstats.open_b(tmp_path / "B.nc")
    for name in ("t", "u", "vo"):
        np.testing.assert_allclose(
            sigma_b(b, name), sigma_b(regular_b, name), rtol=0.03 if name == "vo" else 0.01
        )

    background = [path for path in sorted(folder.iterdir()) if path.stem not in ("m1", "m2", "m3")]
    value = 271 + errors(5.2, 46.0)[0, 1]
    table = pd.DataFrame(
        {"variable": "t", "lat": 46.0, "lon": 5.2, "pressure_hpa": 850, "value": [value], "error": 0.5}
    )
    written = tmp_path / ("out.grib2" if "grib" in model.__name__ else "out.nc")
    before = var.analyse(b, background, table, written, native=True).feedback
    after = var.analyse(b, [written, *(path for path in background if path.stem != "m0")], table).feedback
    assert before["o_minus_b"][0] == pytest.approx(1, abs=0.02)
    assert after["o_minus_b"][0] == pytest.approx(before["o_minus_a"][0], abs=0.06)
    if written.suffix == ".grib2":
        outside = (LON < 3.99) | (LAT > 47.01)
        np.testing.assert_allclose(
            grib_fields(written)["t", "isobaricInhPa", 850][outside], T[0, 1, outside], atol=1e-3
        )


def test_cells_without_positions_or_with_another_grids_are_refused(tmp_path):
    folder = icon_grib(tmp_path, False)
    with pytest.raises(InputError, match=f"{UUID}.*positions of no cells"):
        bstats.estimate(folder, onto=ONTO)
    grid_file(folder / "icon_grid.nc", "1" * 32)
    with pytest.raises(InputError, match=r"positions of unstructured.*1111"):
        bstats.estimate(folder, onto=ONTO)


def test_the_mesh_must_cover_the_grid():
    def onto(kept, grid=GRID):
        return Regridding(Mesh.through(Cells(kept.sum()), LON[kept], LAT[kept]), grid)

    for kept in (LON < 6.25, np.hypot(LON - 5, LAT - 46) > 0.4):
        with pytest.raises(InputError, match="does not cover"):
            onto(kept)
    scattered = np.random.default_rng(1).random(LON.size) < 0.6
    plane = onto(scattered).take((LON + 2 * LAT)[scattered])
    np.testing.assert_allclose(plane, GRID.metric.lon + 2 * GRID.metric.lat, atol=2e-3)


@pytest.mark.parametrize("text", ["54,6,47,14,2.5km", "-30, 175, -37, -177, 2500 m", "3.5,6,-3.5,14,2.5KM"])
def test_a_step_in_km_gives_square_cells_about_the_middle(text):
    grid, (north, west, south, _) = described_grid(text), map(float, text.split(",")[:4])
    np.testing.assert_allclose(grid.spacing, 2500, rtol=1e-3)
    np.testing.assert_allclose(grid.centre, ((west + 184) % 360 - 180, (north + south) / 2), atol=1e-6)
    np.testing.assert_allclose(grid.metric.lat[[0, -1], grid.nx // 2], (south, north), atol=0.03)


@pytest.mark.parametrize("text", ["54,6,47,14", "47,6,54,14,0.1", "54,6,47,14,0", "54,6,47,14,3miles"])
def test_a_faulty_description_is_explained(text):
    with pytest.raises(InputError, match="north,west,south,east,step"):
        described_grid(text)
