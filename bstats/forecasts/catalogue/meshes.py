"""Giving unstructured fields their positions, which ICON and MPAS keep in another file."""

from dataclasses import replace

import numpy as np

from bstats.errors import InputError
from bstats.formats.fields import CELL_POSITIONS, Field, Kind
from bstats.geometry.mesh import Cells, Mesh


def located(fields: list[Field]) -> list[Field]:
    """The fields on their meshes, and without those that only give positions."""
    kinds = {id(item.kind): item.kind for item in fields}
    if not any(isinstance(kind.grid, Cells | Mesh) for kind in kinds.values()):
        return fields
    meshes = _meshes([item for item in fields if item.kind.name in CELL_POSITIONS])
    placed = {number: _placed(kind, meshes) for number, kind in kinds.items()}
    return [replace(f, kind=placed[id(f.kind)]) for f in fields if f.kind.name not in CELL_POSITIONS]


def _meshes(positions: list[Field]) -> list[Mesh]:
    """The meshes that some fields of positions describe.

    NetCDF's reader has made its own. GRIB has a field of longitudes and one of latitudes.
    """
    found = [item.kind.grid for item in positions if isinstance(item.kind.grid, Mesh)]
    by_name = {(item.kind.grid, item.kind.name): item for item in positions}
    for cells in {grid for grid, _ in by_name if isinstance(grid, Cells)}:
        pair = [by_name[cells, name] for name in CELL_POSITIONS if (cells, name) in by_name]
        if len(pair) == 2:
            lon, lat = (np.ravel(item.source.read()) for item in pair)
            try:
                found.append(Mesh.through(cells, lon, lat))
            except InputError as error:
                raise InputError(f"{pair[0].source.path}: {error}") from None
    return list(dict.fromkeys(found))


def _placed(kind: Kind, meshes: list[Mesh]) -> Kind:
    if not isinstance(kind.grid, Cells):
        return kind
    fitting = [mesh for mesh in meshes if mesh.cells.fits(kind.grid)]
    if len(fitting) == 1:
        return replace(kind, grid=fitting[0])
    given = " and ".join(str(mesh.cells) for mesh in meshes)
    return replace(
        kind,
        grid=f"the grid is {kind.grid}, and the inputs give the positions of {given or 'no cells'}. Add to "
        "them this one grid's file (ICON's grid file, its CLON and CLAT, or MPAS's static file).",
    )
