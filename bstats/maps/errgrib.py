"""Maps of sigma_b as GRIB, in the manner of errgrib."""

from datetime import datetime, timedelta
from pathlib import Path

import xarray as xr

from bstats.errors import InputError
from bstats.forecasts.catalogue import Forecast
from bstats.formats.grib.read import SYNTHETIC_MARK
from bstats.formats.grib.write import new_messages
from bstats.formats.handles import LOCK
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.paths import PathLike, atomic, for_netcdf
from bstats.variables import describe, is_known, total


def write_errgrib(maps: Path, output: PathLike, grid: Grid, levels: Levels, times: list[Forecast]) -> None:
    """The standard deviations as GRIB 2. As in errgrib, q stands for q_u where that is known.

    So does every variable whose unbalanced part has no code of its own.
    """
    keys = {"typeOfGeneratingProcess": 6} | (SYNTHETIC_MARK if times[0].synthetic else {})  # forecast error
    with (
        LOCK,
        xr.open_dataset(for_netcdf(maps)) as dataset,
        atomic(output) as partial,
        partial.open("wb") as file,
    ):
        known = filter(is_known, sorted(map(str, dataset.data_vars)))
        names = {name if describe(name).grib_unbalanced else total(name): name for name in known}
        for time, forecast in enumerate(times):
            fields = (
                (name, level, values)
                for name, stored in names.items()
                for level, values in enumerate(dataset[stored][time].values.reshape(-1, *grid.shape))
            )
            start: datetime | None = forecast.start or forecast.valid
            if start is None:
                raise InputError(f"{forecast}: GRIB needs a time, and there is none. Name the output *.nc.")
            file.writelines(new_messages(fields, grid, levels, start, forecast.lead or timedelta(0), **keys))
