"""MPAS's own files: the wind across the edges, and pressure in two parts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
import var
from tests.inputs import write

N, PRESSURES = 12, np.array([85000.0, 50000.0])
ROW, COLUMN = np.divmod(np.arange(N * N), N)
LON, LAT = 4 + 0.14 * COLUMN, 45 + 0.1 * ROW
PAIRS = np.array(
    [(n, n + 1) for n in np.flatnonzero(COLUMN < N - 1)] + [(n + N, n) for n in range(N * N - N)]
)
ANGLE = np.where(PAIRS[:, 0] < PAIRS[:, 1], 0, -np.pi / 2)
ONTO = "46,4.1,45.1,5.4,0.1"


def restart(seed):
    rng, cells = np.random.default_rng(seed), ("Time", "nCells", "nVertLevels")
    waves = np.sin(
        rng.uniform(0, 6, (4, 1, 1, 2))
        + np.add.outer(rng.normal(size=4), ROW / 4 + COLUMN / 5)[:, None, :, None]
    )
    fields = {
        "uReconstructZonal": 3 * waves[0],
        "uReconstructMeridional": 3 * waves[1],
        "theta": 300 + waves[2],
    }
    fields |= {"pressure_p": 400 + 50 * waves[3], "surface_pressure": 1e5 + 60 * waves[3, ..., 0]}
    dataset = xr.Dataset({name: (cells[: x.ndim], x) for name, x in fields.items()})
    dataset["pressure_base"] = cells[1:], np.tile(PRESSURES - 400, (N * N, 1))
    dataset["u"] = ("Time", "nEdges", "nVertLevels"), rng.normal(size=(1, len(PAIRS), 2))
    for name, degrees in (("lon", LON), ("lat", LAT)):
        dataset[f"{name}Cell"] = "nCells", np.radians(degrees)
        dataset[f"{name}Edge"] = "nEdges", np.radians(degrees[PAIRS].mean(axis=1))
    return dataset.assign(angleEdge=("nEdges", ANGLE))


@pytest.fixture(scope="module")
def b():
    return bstats.estimate([restart(seed) for seed in range(5)], onto=ONTO, rim=0)


def change(b, background, folder):
    obs = pd.DataFrame(
        {"variable": ["u", "v", "sp"], "lat": 45.5, "lon": 4.7, "pressure_hpa": [700, 700, np.nan]}
    )
    obs = obs.assign(innovation=[3, -2, 50], error=[1, 1, 20])[:2]
    var.analyse(b, write(background, folder / "restart.nc"), obs, folder / "analysis.nc", native=True)
    return xr.load_dataset(folder / "analysis.nc") - background


def test_the_edges_get_the_increment_of_their_cells(b, tmp_path):
    moved = change(b, restart(9), tmp_path)
    du, dv = (
        moved[name].values[0][PAIRS].mean(axis=1) for name in ("uReconstructZonal", "uReconstructMeridional")
    )
    assert min(np.abs(du).max(), np.abs(dv).max()) > 0.5
    np.testing.assert_allclose(moved["u"][0], np.where(ANGLE[:, None], -dv, du), atol=1e-9)
    assert not moved["pressure_base"].any()
    assert 0 < abs(moved["pressure_p"]).max() < 2 * abs(moved["surface_pressure"]).max()


def test_what_the_model_starts_from_and_stays_is_named(b, tmp_path, warnings):
    background = restart(9).drop_vars("angleEdge")
    assert not change(b, background.assign(theta_m=background["theta"]), tmp_path)["u"].any()
    assert "theta_m" in "".join(warnings) and "cells' edges" in "".join(warnings)


def test_wind_on_the_edges_alone_is_named(warnings):
    bstats.inspect(restart(0).drop_vars(["uReconstructZonal", "uReconstructMeridional"]))
    assert "uReconstructZonal" in warnings[0]
