"""Machine-learned ensembles, whose variables carry their level in their names."""

import numpy as np
import xarray as xr

from bstats.forecasts.catalogue import scan
from tests.inputs import LEVELS, T, assert_members, cf, noise


def test_earth2studio_in_zarr(tmp_path):
    u, dims = noise(4, 2, seed=1), ("ensemble", "time", "lead_time", "lat", "lon")
    fields = {
        f"{name}{hpa}": x[:, k]
        for name, x in {"t": T, "u": u, "v": -u}.items()
        for k, hpa in enumerate(LEVELS)
    }
    fields |= {"t2m": T[:, 0] + 9, "u10m": u[:, 0] + 9, "u100m": u[:, 0] + 9, "v10": u[:, 0]}
    times = {"time": [np.datetime64("2024-06-01", "ns")], "lead_time": [np.timedelta64(6, "h")]}
    coords = {**cf().drop_vars("level").coords, **times, "ensemble": range(4)}
    dataset = xr.Dataset({name: (dims, x[:, None, None]) for name, x in fields.items()}, coords)
    dataset.to_zarr(store := tmp_path / "run.zarr", consolidated=False)
    assert_members(store)
    assert_members(store, u, "u")
    assert scan(store).forecasts[0].when == "2024-06-01 00:00 +6 h"


def test_numbers_that_are_no_pressures():
    def pressures(**fields):
        found = scan(cf(**{name: (T[:, 0], attrs) for name, attrs in fields.items()})).forecasts[0].fields
        return {(name, level) for name, kind, level in found if kind == "pressure"}

    assert pressures(t_96={}, t_137={}) == set()
    assert pressures(u100={"long_name": "100 metre U wind component"}, t_850={}, t_50={}) == {
        ("t", 85e3),
        ("t", 5e3),
    }
