"""Unstructured grids in NetCDF: ICON's, MPAS's, and any with a latitude and longitude for each cell."""

from __future__ import annotations

import re

import numpy as np

from bstats.arrays import Array
from bstats.formats.cf.grid import Plane, degrees, geographic
from bstats.geometry.mesh import NEIGHBOURS, Cells, Mesh
from bstats.lazy import xr

_CELLS = ("ncells", "cell", "cells", "ncol", "values")  # of ICON and MPAS, ICON's grid, cdo, CAM and cfgrib
_NOT_CELLS = r"edge|vert(ex|ices)|station|site|obs|ncells_\d"
_IN_RADIANS = {"clon": "x", "clat": "y", "loncell": "x", "latcell": "y"}


def positions(dataset: xr.Dataset, dim: str) -> dict[str, str]:
    """The names of longitude ("x") and latitude ("y") along a dimension, if it has both."""
    along = [str(name) for name, item in dataset.variables.items() if item.dims == (dim,)]
    found = {axis: name for name in along if (axis := geographic(dataset[name]))}
    found |= {_IN_RADIANS[name.lower()]: name for name in along if name.lower() in _IN_RADIANS}
    return found if len(found) == 2 else {}


def cell_dim(dataset: xr.Dataset, dims: tuple[object, ...]) -> str | None:
    """Of a variable that has no y and x. Fields on the cells' edges and corners are not read."""
    for dim in map(str, dims):
        if re.search(_NOT_CELLS, dim.lower()) or dataset.sizes[dim] < NEIGHBOURS:
            continue
        if dim.lower() in _CELLS or positions(dataset, dim):
            return dim
    return None


def _degrees(item: xr.DataArray) -> Array:
    """ICON's and MPAS's positions are radians, unless they say otherwise."""
    unit = item.attrs.get("units") or ("rad" if str(item.name).lower() in _IN_RADIANS else "degrees")
    return np.asarray(degrees(item.assign_attrs(units=unit)))


def plane_of(dataset: xr.Dataset, dim: str) -> Plane:
    cells = Cells.marked(dataset.sizes[dim], dataset.attrs.get("uuidOfHGrid"))
    if not (names := positions(dataset, dim)):
        return Plane(cells, dim, dim, False, False)
    lon, lat = (_degrees(dataset[names[axis]]) for axis in "xy")
    return Plane(Mesh.through(cells, lon, lat), dim, dim, False, False)
