"""One small ensemble over a hill, as each model writes it. Arrays are (member, level, y, x), top first."""

import eccodes
import numpy as np
import pandas as pd
import xarray as xr

from tests import inputs
from tests.inputs import NX, NY, noise

LAT, LON = 40 + 0.25 * np.arange(NY), 4 + 0.25 * np.arange(NX)
HEIGHTS, SHARES = np.array([6000.0, 2500, 400]), np.array([0.2, 0.6, 0.95])
GROUND = 900 * np.exp(-((np.arange(NX) - 5) ** 2 + (np.arange(NY)[:, None] - 4) ** 2) / 20)
ALTITUDE = HEIGHTS[:, None, None] + SHARES[:, None, None] * GROUND


def pressure_at(altitude):
    """Hydrostatic, in dry air of 285 K at sea level that cools by 6.5 K a km, under a deep low."""
    return 97000 * (1 - 0.0065 * altitude / 285) ** (9.80665 / 287.0597 / 0.0065)


SP = pressure_at(GROUND) * (1 + 1e-3 * noise(4, seed=1))
P = pressure_at(ALTITUDE) * (SP / pressure_at(GROUND))[:, None]
T = 285 - 0.0065 * ALTITUDE + np.array([0.5, 1, 1.5])[:, None, None] * noise(4, 3, seed=2)
U, V = 5 + noise(4, 3, seed=3), noise(4, 3, seed=4)
THETA = T * (1e5 / P) ** (2 / 7)
CODES = {
    "t": (0, 0),
    "pres": (3, 0),
    "u": (2, 2),
    "v": (2, 3),
    "wz": (2, 9),
    "clat": (191, 1),
    "clon": (191, 2),
}


def message(values, name, surface, level=0, member=0, grid=None, **keys):
    header = {"centre": 7, "tablesVersion": 21, "dataDate": 20240601, "dataTime": 0}
    header |= grid or {"numberOfDataPoints": NX * NY} | inputs.CORNERS
    header |= {"productDefinitionTemplateNumber": 1, "perturbationNumber": member, "forecastTime": 6}
    header |= dict(zip(("parameterCategory", "parameterNumber"), CODES[name], strict=True))
    header |= {"typeOfFirstFixedSurface": surface, "scaleFactorOfFirstFixedSurface": 0}
    pv = keys.pop("pv", None)
    header |= {"scaledValueOfFirstFixedSurface": int(level), "bitsPerValue": 24} | keys
    header |= {"NV": 6} if surface == 150 else {}
    handle = eccodes.codes_new_from_message(inputs.encoded("GRIB2", header, values))
    if pv is not None:
        eccodes.codes_set(handle, "PVPresent", 1)
        eccodes.codes_set_array(handle, "pv", pv)
    return eccodes.codes_get_message(handle)


def layer(number):
    """The keys that make ICON's generalised level a layer."""
    below = {"scaleFactorOfSecondFixedSurface": 0, "scaledValueOfSecondFixedSurface": number + 1}
    return {"typeOfSecondFixedSurface": 150} | below


def gribs(folder, surface, numbers, keys=lambda number: {}, **fields):
    """A file for each member, with surface pressure."""
    for member in range(4):
        parts = [
            message(values[member, level], name, surface, number, member, **keys(number))
            for name, values in fields.items()
            for level, number in enumerate(numbers)
        ]
        inputs.save(folder / f"m{member}.grib2", message(SP[member], "pres", 1, 0, member), *parts)
    return folder


def netcdfs(folder, dataset):
    for member in range(4):
        inputs.write(dataset.isel(member=member), folder / f"m{member}.nc")
    return folder


def dataset(dim, coords, flat, **fields):
    """``flat`` and ``fields`` are (values, attributes) by name, without levels and with them."""
    plane = {"lat": ("lat", LAT, {"units": "degrees_north"}), "lon": ("lon", LON, {"units": "degrees_east"})}
    variables = {name: (("member", dim, "lat", "lon"), *field) for name, field in fields.items()}
    variables |= {name: (("member", "lat", "lon")[-field[0].ndim :], *field) for name, field in flat.items()}
    return xr.Dataset(variables, plane | coords | {"time": np.datetime64("2024-06-01T06", "s")})


def named(values, standard_name, units):
    return values, {"standard_name": standard_name, "units": units}


def hrrr(folder):
    return gribs(folder, 105, (3, 2, 1), t=T, pres=P)


def icon_grib(folder):
    return gribs(folder, 150, (63, 64, 65), layer, t=T, pres=P)


def icon_netcdf(folder):
    levels = {
        "height": ("height", [1.0, 2, 3], {"standard_name": "height", "long_name": "generalized_height"})
    }
    flat = {"pres_sfc": (SP, {"units": "Pa"})}
    return netcdfs(folder, dataset("height", levels, flat, temp=(T, {}), pres=(P / 100, {"units": "hPa"})))


def um_levels(heights, shares, suffix=""):
    """As iris writes them, from the ground up."""
    attrs = {"standard_name": "atmosphere_hybrid_height_coordinate", "units": "m"}
    attrs["formula_terms"] = f"a: level_height{suffix} b: sigma{suffix} orog: surface_altitude"
    return {
        "model_level_number": [1, 2, 3],
        f"level_height{suffix}": ("model_level_number", heights[::-1], attrs),
        f"sigma{suffix}": ("model_level_number", shares[::-1]),
        "surface_altitude": (("lat", "lon"), *named(GROUND, "surface_altitude", "m")),
    }


def um(folder):
    """Potential temperature and pressure, and no surface pressure."""
    theta, p = (
        named(THETA[:, ::-1], "air_potential_temperature", "K"),
        named(P[:, ::-1], "air_pressure", "Pa"),
    )
    levels = um_levels(HEIGHTS, SHARES)
    return netcdfs(folder, dataset("model_level_number", levels, {}, theta=theta, air_pressure=p))


def um_without_pressure(folder):
    flat = {"ps": (SP, {"units": "Pa"})}
    return netcdfs(
        folder, dataset("model_level_number", um_levels(HEIGHTS, SHARES), flat, t=(T[:, ::-1], {}))
    )


def um_grib(folder):
    pv = np.r_[0, HEIGHTS[::-1], 1, SHARES[::-1]]
    return gribs(folder, 118, (3, 2, 1), lambda number: {"pv": pv}, t=T, pres=P)


def heights_grib(folder):
    return gribs(folder, 103, HEIGHTS, t=T, pres=P)


def altitudes_netcdf(folder):
    levels = {"z": ("z", HEIGHTS / 1e3, {"standard_name": "altitude", "units": "km"})}
    return netcdfs(folder, dataset("z", levels, {}, t=(T, {}), p=(P, {"units": "Pa"})))


def sounding(pressure, values, variable="t", j=4, i=5):
    """Observations on each level above one point, by default the hill's top."""
    place = {"variable": variable, "lat": LAT[j], "lon": LON[i], "pressure_hpa": pressure[:, j, i] / 100}
    return pd.DataFrame(place | {"value": values[:, j, i], "error": 0.5})


def spread(values):
    return np.sqrt(values.var(axis=0, ddof=1).mean(axis=(-2, -1)))


def sigma_b(b, name="t"):
    return np.sqrt(b.spectrum(name).sum(axis=0))
