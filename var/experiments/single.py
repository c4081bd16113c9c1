"""``single_obs``: the increment that one observation makes, which shows a column of B."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from bstats import ranges
from bstats.errors import InputError, require_choice
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Inputs, as_list
from bstats.geometry.grid import place
from bstats.geometry.levels import nearest_in_log
from bstats.messages import log
from bstats.paths import PathLike, check_outputs, output_folder
from bstats.settings import takes
from bstats.store import netcdf
from bstats.store.b import B
from bstats.text import write_table
from bstats.variables import own_variables
from var.analysis import analyse
from var.observations.quantities import PASSIVE, QUANTITIES
from var.options import AnalysisSettings
from var.result import Analysis


@takes(AnalysisSettings)
@own_variables()
def single_obs(
    b: B | PathLike,
    background: Inputs,
    output: PathLike | None = None,
    *,
    variable: str = "t",
    lat: float | None = None,
    lon: float | None = None,
    pressure_hpa: float | None = None,
    innovation: float | None = None,
    error: float | None = None,
    **options: Any,
) -> Analysis:
    """Analyse one observation; by default at the middle grid point, on the level nearest 500 hPa.

    The folder ``output`` gets the increment, the feedback and the figure. Other options go to ``analyse``.
    """
    ranges.check(lat=lat, lon=lon, pressure_hpa=pressure_hpa, innovation=innovation, error=error)
    if (lat is None) != (lon is None):
        raise InputError("Give both --lat and --lon, or neither.")
    folder = None if output is None else output_folder(output)
    if folder is not None:
        check_outputs([folder / "increment.nc"], [b, *as_list(background)])
    b = any_b(b, background)
    require_choice("--variable", variable, [n for n in QUANTITIES if n not in (*PASSIVE, "radial_wind")])
    quantity = QUANTITIES[variable]
    if math.isinf(quantity.typical) and None in (error, innovation):
        raise InputError(
            f"Give --innovation and --error of your own variable {variable}, in {quantity.unit}."
        )
    if lat is None or lon is None:
        lon, lat = map(float, b.grid.lonlat(b.grid.nx // 2, b.grid.ny // 2))
    if pressure_hpa is None:
        levels = b.levels.pressure() / 100
        pressure_hpa = float(levels[-1 if quantity.surface else nearest_in_log(levels, 500)])
    row: dict[str, Any] = {"variable": variable, "lat": lat, "lon": lon, "pressure_hpa": pressure_hpa}
    row |= {
        name: quantity.typical if x is None else x
        for name, x in (("error", error), ("innovation", innovation))
    }
    result = analyse(b, background, pd.DataFrame([row]), **options)
    what = f"{variable} at {place(lon, lat)}"
    if not quantity.surface:
        what += f", {pressure_hpa:.0f} hPa"
    if (status := result.feedback["status"].iloc[0]) != "used":
        raise InputError(
            f"The observation of {what} cannot be used: {status}. Choose one that fits {b.name}, "
            f"which has {', '.join(b.variables)} on {b.levels} ({b.grid})."
        )
    if folder is not None:
        _write(result, folder, pressure_hpa)
    return result


def _write(result: Analysis, folder: Path, pressure_hpa: float) -> None:
    from var.figures.increments import increment_sheet

    netcdf.write(result.increment, folder / "increment.nc")
    write_table(result.feedback, folder / "feedback.csv")
    log.info("Drew %s", increment_sheet(result, "single_obs", pressure_hpa).save(folder))
