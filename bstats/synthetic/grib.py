"""Writing synthetic fields as Lambert GRIB 2 on hybrid levels."""

from collections.abc import Iterable
from datetime import datetime

import eccodes

from bstats.arrays import Array
from bstats.geometry.grid import Grid
from bstats.io.grib import SYNTHETIC_MARK
from bstats.io.paths import PathLike, atomic

_PARAMETERS = {"t": (0, 0), "q": (1, 0), "rwmr": (1, 24), "u": (2, 2), "v": (2, 3), "sp": (3, 0)}


def write_member(
    path: PathLike,
    fields: Iterable[tuple[str, int, Array]],
    grid: Grid,
    half_levels: Array,
    start: datetime,
    lead_hours: int,
    member: int,
) -> None:
    """``fields`` are (name, level number, values); ``half_levels`` is (a or b, half level)."""
    cf, (lon, lat) = grid.projection.to_cf(), grid.lonlat(0, 0)
    keys = {
        **SYNTHETIC_MARK,
        "tablesVersion": 21,
        "productionStatusOfProcessedData": 2,  # research
        "typeOfProcessedData": 4,
        "significanceOfReferenceTime": 1,
        "dataDate": int(f"{start:%Y%m%d}"),
        "dataTime": int(f"{start:%H%M}"),
        "gridDefinitionTemplateNumber": 30,
        "shapeOfTheEarth": 6,
        "Nx": grid.nx,
        "Ny": grid.ny,
        "numberOfDataPoints": grid.nx * grid.ny,
        "latitudeOfFirstGridPointInDegrees": float(lat),
        "longitudeOfFirstGridPointInDegrees": float(lon) % 360,
        **dict.fromkeys(("LaDInDegrees", "Latin1InDegrees", "Latin2InDegrees"), cf["standard_parallel"]),
        "LoVInDegrees": cf["longitude_of_central_meridian"] % 360,
        "DxInMetres": float(grid.dx),
        "DyInMetres": float(grid.dy),
        "projectionCentreFlag": 128 * (cf["standard_parallel"] < 0),
        "resolutionAndComponentFlags": 56,  # wind is along the grid's axes
        "scanningMode": 64,
        "productDefinitionTemplateNumber": 1,
        "typeOfEnsembleForecast": 3,
        "perturbationNumber": member,
        "forecastTime": lead_hours,
        "typeOfFirstFixedSurface": 105,
        "PVPresent": 1,
    }
    opened = eccodes.codes_grib_new_from_samples("GRIB2")
    try:
        for key, value in keys.items():
            eccodes.codes_set(opened, key, value)
        eccodes.codes_set_array(opened, "pv", half_levels.ravel())
        with atomic(path) as partial, partial.open("wb") as file:
            for name, level, values in fields:
                category, number = _PARAMETERS[name]
                eccodes.codes_set(opened, "parameterCategory", category)
                eccodes.codes_set(opened, "parameterNumber", number)
                eccodes.codes_set(opened, "typeOfFirstFixedSurface", 105 if level else 1)
                eccodes.codes_set(opened, "scaleFactorOfFirstFixedSurface", 0)
                eccodes.codes_set(opened, "scaledValueOfFirstFixedSurface", level)
                eccodes.codes_set(opened, "bitsPerValue", 16)
                eccodes.codes_set_values(opened, values.ravel())
                file.write(eccodes.codes_get_message(opened))
    finally:
        eccodes.codes_release(opened)
