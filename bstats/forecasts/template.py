"""A B or a forecast that is given only for its grid, levels and mean state."""

import os

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import SERIAL
from bstats.forecasts.catalogue import Inputs, scan
from bstats.forecasts.choice import select
from bstats.forecasts.state import State
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.store import bfile, netcdf
from bstats.store.b import B, open_b


def geometry_of(source: Inputs | B) -> tuple[Grid, Levels]:
    """The grid and levels of a B, a B file or a forecast."""
    if isinstance(source, B):
        return source.grid, source.levels
    if isinstance(source, str | os.PathLike) and netcdf.kind_of(source) == "B":
        with netcdf.opened(source, "B", bfile.WHAT) as dataset:
            return bfile.read_geometry(dataset)[0], netcdf.read_levels(dataset)
    selection = select(scan(source))
    return selection.grid, selection.levels


def mean_state_of(source: Inputs | B) -> dict[str, Array]:
    """Each variable's domain mean over the levels: as a B keeps it, or of the first forecast."""
    if isinstance(source, str | os.PathLike) and netcdf.kind_of(source) == "B":
        source = open_b(source, with_sums=False)
    if isinstance(source, B):
        return source.mean_state or {}
    catalogue = scan(source)
    state = State.load(catalogue.forecasts[0], select(catalogue), SERIAL)
    return {name: np.nanmean(state[name], axis=(1, 2)) for name in state.layout.variables}
