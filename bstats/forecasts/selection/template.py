"""A B or a forecast that is given only for its grid and levels."""

import os

from bstats.forecasts.catalogue import Inputs, scan
from bstats.forecasts.selection.choice import select
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.store import bfile, netcdf
from bstats.store.b import B


def geometry_of(source: Inputs | B) -> tuple[Grid, Levels]:
    """The grid and levels of a B, a B file or a forecast."""
    if isinstance(source, B):
        return source.grid, source.levels
    if isinstance(source, str | os.PathLike) and netcdf.kind_of(source) == "B":
        with netcdf.opened(source, "B", bfile.WHAT) as dataset:
            return bfile.read_geometry(dataset)[0], netcdf.read_levels(dataset)
    selection = select(scan(source))
    return selection.grid, selection.levels
