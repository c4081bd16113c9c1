"""Tiny forecast files as centres and tools write them, and what bstats makes of them."""

import eccodes
import numpy as np
import pyproj
import xarray as xr

from bstats.compute.parallel import SERIAL
from bstats.forecasts.catalogue import scan
from bstats.forecasts.selection.choice import select
from bstats.forecasts.selection.screening import fingerprints
from bstats.forecasts.state import State
from bstats.formats import handles

NY, NX = 10, 12
LEVELS = (500, 850)
CODES = {
    "t": (0, 0),
    "q": (1, 0),
    "r": (1, 1),
    "tp": (1, 8),
    "u": (2, 2),
    "v": (2, 3),
    "sp": (3, 0),
    "orog": (3, 5),
}
CORNERS = {
    "Ni": NX,
    "Nj": NY,
    "jScansPositively": 1,
    "latitudeOfFirstGridPointInDegrees": 40.0,
    "longitudeOfFirstGridPointInDegrees": 4.0,
    "latitudeOfLastGridPointInDegrees": 40 + 0.25 * (NY - 1),
    "longitudeOfLastGridPointInDegrees": 4 + 0.25 * (NX - 1),
    "iDirectionIncrementInDegrees": 0.25,
    "jDirectionIncrementInDegrees": 0.25,
}


def noise(*outer, seed=0):
    return np.random.default_rng(seed).standard_normal((*outer, NY, NX))


T = 270 + noise(4, 2)  # (member, level, y, x)


def encoded(sample, keys, values):
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.ravel(values).astype(float))
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def grib2(values, name="t", hpa=None, number=None, **keys):
    """One message, on the ground if it has no pressure."""
    header = {
        "centre": 7,
        "tablesVersion": 21,
        "dataDate": 20240601,
        "dataTime": 0,
        "numberOfDataPoints": NX * NY,
    }
    member = {} if number is None else {"productDefinitionTemplateNumber": 1, "perturbationNumber": number}
    field = dict(zip(("parameterCategory", "parameterNumber"), CODES[name], strict=True))
    field |= {"typeOfFirstFixedSurface": 100 if hpa else 1, "scaleFactorOfFirstFixedSurface": 0}
    field |= {"scaledValueOfFirstFixedSurface": 100 * (hpa or 0), "forecastTime": 6, "bitsPerValue": 24}
    return encoded("GRIB2", header | CORNERS | member | field | keys, values)


def column(values, name="t", levels=LEVELS, **keys):
    return b"".join(grib2(plane, name, hpa, **keys) for plane, hpa in zip(values, levels, strict=True))


def grib1(values, **keys):
    """Temperature on LEVELS, in edition 1."""
    return [
        encoded(
            "regular_ll_pl_grib1",
            CORNERS | {"indicatorOfParameter": 130, "level": hpa, "bitsPerValue": 24} | keys,
            plane,
        )
        for plane, hpa in zip(values, LEVELS, strict=True)
    ]


def save(path, *parts):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(parts))
    return path


def cf(levels=LEVELS, **fields):
    """A dataset from (values, attributes), over (member, level, y, x) or without levels."""
    coords = {
        "level": ("level", list(levels), {"units": "hPa"}),
        "lat": ("lat", 40 + 0.25 * np.arange(NY), {"units": "degrees_north"}),
        "lon": ("lon", 4 + 0.25 * np.arange(NX), {"units": "degrees_east"}),
    }
    dims = {4: ("member", "level", "lat", "lon"), 3: ("member", "lat", "lon")}
    variables = {name: (dims[values.ndim], values, attrs) for name, (values, attrs) in fields.items()}
    return xr.Dataset(variables, coords)


def wrf(t, hour=6, dx=9000.0, **attrs):
    """A wrfout dataset of one time, from temperature over (level, y, x), top first."""
    lambert = pyproj.Proj(proj="lcc", lat_1=30, lat_2=60, lat_0=40, lon_0=-98, R=6370000)
    lon, lat = lambert(*np.meshgrid(np.arange(NX) * dx, np.arange(NY) * dx), inverse=True)
    eta = np.array([0.9, 0.5])
    pressure = 5000 + eta[:, None, None] * 95000 + 0 * lon
    flat, deep = ("Time", "south_north", "west_east"), ("Time", "bottom_top", "south_north", "west_east")
    fields = {
        "T": (deep, t[::-1] * (1e5 / pressure) ** (2 / 7) - 300),
        "P": (deep, 0 * pressure),
        "PB": (deep, pressure),
        "XLAT": (flat, lat),
        "XLONG": (flat, lon),
        "ZNU": (deep[:2], eta),
        "P_TOP": (deep[:1], 5000),
    }
    dataset = xr.Dataset({name: (dims, np.float32([values])) for name, (dims, values) in fields.items()})
    dataset["Times"] = "Time", np.array([f"2024-06-01_{hour:02d}:00:00"], "S19")
    start = dict.fromkeys(("START_DATE", "SIMULATION_START_DATE"), "2024-06-01_00:00:00")
    lambert = {"MAP_PROJ": 1, "TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": -98.0, "DX": dx, "DY": dx}
    return dataset.assign_attrs(start | lambert | {"GRID_ID": 1} | attrs)


def write(dataset, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.to_netcdf(path, **options)
    return path


@handles.closing_files()
def used(inputs, name="t", skip_bad=False, **choice):
    """A variable over (forecast, level, y, x), of the forecasts that would make B."""
    catalogue = scan(inputs, skip_bad)
    selection = select(catalogue, **choice)
    fingerprints(catalogue, selection, SERIAL)
    return np.array([State.load(forecast, selection, SERIAL)[name] for forecast in catalogue.forecasts])


def assert_members(inputs, expected=T, name="t", **options):
    """These members and no others are used, in any order."""
    found = used(inputs, name, **options)
    assert found.shape == expected.shape
    found, expected = (stack[np.argsort(np.nansum(stack, axis=(1, 2, 3)))] for stack in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=2e-6, atol=2e-6 * np.nanmax(np.abs(expected)))


def grid_of(inputs):
    return select(scan(inputs)).grid
