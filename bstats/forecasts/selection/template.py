"""A B or a forecast that is given only for its grid and levels."""

import os
from typing import NamedTuple

from bstats.covariance.setup import Setup
from bstats.forecasts.catalogue import Inputs, scan
from bstats.forecasts.selection.choice import select
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.store import bfile, netcdf
from bstats.store.b import B


class Template(NamedTuple):
    grid: Grid
    levels: Levels
    variables: tuple[str, ...]
    place: Setup  # how the grid and levels are cut from a forecast, and the model's own sizes; nothing else


def template_of(source: Inputs | B) -> Template:
    """What a B, a B file or a forecast says of where a B is to lie."""
    if isinstance(source, B):
        return Template(source.grid, source.levels, source.variables, _place(source.setup))
    if isinstance(source, str | os.PathLike) and netcdf.kind_of(source) == "B":
        with netcdf.opened(source, "B", bfile.WHAT) as dataset:
            (grid, layout, _), setup = bfile.read_geometry(dataset), bfile.read_origin(dataset)[0]
            return Template(grid, netcdf.read_levels(dataset), layout.physical.variables, _place(setup))
    selection = select(catalogue := scan(source))
    sizes = next(iter(catalogue.forecasts[0].fields.values())).kind.declared
    place = Setup(model_sizes=None if sizes is None else list(sizes))
    return Template(selection.grid, selection.levels, selection.variables, place)


def _place(setup: Setup) -> Setup:
    return Setup(region=setup.region, levels=setup.levels, model_sizes=setup.model_sizes, placed=setup.placed)


def geometry_of(source: Inputs | B) -> tuple[Grid, Levels]:
    """The grid and levels of a B, a B file or a forecast."""
    return template_of(source)[:2]
