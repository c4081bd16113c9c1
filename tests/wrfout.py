"""A synthetic ensemble as wrfout files, complete enough for WRFDA's own programs."""

from dataclasses import replace

import netCDF4
import numpy as np
import xarray as xr


def staggered(values, axis):
    """Values between the points whose two-point means are, to fourth order, the given ones."""
    f = np.moveaxis(values, axis, 0)
    f = np.pad(f, [(2, 2)] + [(0, 0)] * (f.ndim - 1), "reflect", reflect_type="odd")
    return np.moveaxis((5 * (f[1:-2] + f[2:-1]) - (f[:-3] + f[3:])) / 8, 0, axis)


def write_wrfout(path, member: xr.Dataset):
    """``member`` is one forecast of ``SyntheticEnsemble.to_dataset()``."""
    member = member.isel(level=slice(None, None, -1))
    (nz, ny, nx), crs = member["t"].shape, member["crs"].attrs
    surface, a, b = np.exp(member["lnsp"].values), member["ap"].values, member["b"].values
    pressure, q, one = a[:, None, None] + b[:, None, None] * surface, member["q"].values, np.ones((ny, nx))
    plane, column = ("south_north", "west_east"), ("bottom_top", "south_north", "west_east")
    variables = {
        "U": (("bottom_top", "south_north", "west_east_stag"), staggered(member["u"].values, 2), "X"),
        "V": (("bottom_top", "south_north_stag", "west_east"), staggered(member["v"].values, 1), "Y"),
        "T": (column, member["t"].values * (1e5 / pressure) ** (2 / 7) - 300, ""),
        "P": (column, pressure - (a + 1e5 * b)[:, None, None], ""),
        "PB": (column, (a + 1e5 * b)[:, None, None] * one, ""),
        "QVAPOR": (column, q / (1 - q), ""),
        "PSFC": (plane, surface, ""),
        "XLAT": (plane, member["lat"].values, ""),
        "XLONG": (plane, member["lon"].values, ""),
        **dict.fromkeys(("MAPFAC_M", "MAPFAC_MX", "MAPFAC_MY"), (plane, one, "")),
        "MAPFAC_U": (("south_north", "west_east_stag"), np.ones((ny, nx + 1)), "X"),
        "MAPFAC_V": (("south_north_stag", "west_east"), np.ones((ny + 1, nx)), "Y"),
        "C3H": (("bottom_top",), b, ""),
        "C4H": (("bottom_top",), a - 1e4 * (1 - b), ""),
        "ZNW": (("bottom_top_stag",), np.linspace(1, 0, nz + 1), "Z"),
        "P_TOP": ((), 1e4, ""),
        "P00": ((), 1e5, ""),
    }
    valid, step = member["time"].values.astype("M8[s]"), np.float32(member["x"][1] - member["x"][0])
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.set_fill_off()
        sizes = {"west_east": nx, "south_north": ny, "bottom_top": nz}
        for name, size in {
            "Time": None,
            "DateStrLen": 19,
            **sizes,
            **{f"{k}_stag": n + 1 for k, n in sizes.items()},
        }.items():
            file.createDimension(name, size)
        file.setncatts(
            {
                "synthetic": "true",
                "SIMULATION_START_DATE": str(valid - np.timedelta64(3, "h")).replace("T", "_"),
                **{f"{k.upper().replace('_', '-')}_PATCH_END_UNSTAG": np.int32(n) for k, n in sizes.items()},
                "MAP_PROJ": np.int32(1),
                "MP_PHYSICS": np.int32(0),
                "DX": step,
                "DY": step,
                **dict.fromkeys(("TRUELAT1", "TRUELAT2"), np.float32(crs["standard_parallel"])),
                "STAND_LON": np.float32(crs["longitude_of_central_meridian"]),
            }
        )
        file.createVariable("Times", "S1", ("Time", "DateStrLen"))
        for name, (dims, _, stagger) in variables.items():
            order = {3: "XYZ", 2: "XY ", 1: "Z  ", 0: "0  "}[len(dims)]
            attrs = {
                "FieldType": np.int32(104),
                "MemoryOrder": order,
                "description": name,
                "units": "",
                "stagger": stagger,
            }
            file.createVariable(name, "f4", ("Time", *dims)).setncatts(attrs)
        file["Times"][0] = np.frombuffer(str(valid).replace("T", "_").encode(), "S1")
        for name, (_, values, _) in variables.items():
            file[name][0] = values
    return path


def write_ensemble(ensemble, folder):
    folder.mkdir(parents=True, exist_ok=True)
    dataset = replace(ensemble, dates=1).to_dataset().isel(time=0)
    return [
        write_wrfout(folder / f"wrfout_d01_m{n:03d}", dataset.isel(member=n)) for n in range(ensemble.members)
    ]
