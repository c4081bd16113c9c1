"""The wind across the edges of a mesh's cells, which MPAS starts from.

We read the wind at the cells' centres. The model makes that anew from the wind across the edges, so an
analysis must change both.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bstats.arrays import Array
from bstats.formats import handles
from bstats.formats.copies import Patch
from bstats.geometry.mesh import Mesh
from bstats.geometry.projection import unit_vectors
from bstats.lazy import xr
from bstats.messages import log

EDGES = "nEdges"
_GEOMETRY = ("lonEdge", "latEdge", "angleEdge")  # in radians; the last is that of the normal, from east
_AT_CENTRES = {"u": "uReconstructZonal", "vn": "u"}  # MPAS's wind across the edges, and ICON's


def wind_name(dataset: xr.Dataset) -> str | None:
    """The variable that holds the wind across the edges, if there is one."""
    if "u" in dataset.variables and EDGES in dataset.variables["u"].dims:
        return "u"
    return "vn" if "vn" in dataset.variables else None


def warn_if_only_wind(dataset: xr.Dataset, path: str) -> None:
    if (name := wind_name(dataset)) and not {_AT_CENTRES[name], _AT_CENTRES[name].upper()} & dataset.keys():
        log.warning(
            "%s: '%s' lies on the cells' edges, and is not read. For wind, have the model write %s too.",
            *(path, name, _AT_CENTRES[name]),
        )


class EdgeWind:
    """Turns increments of the wind at the cells' centres into those across the edges."""

    def __init__(self, dataset: xr.Dataset, mesh: Mesh) -> None:
        from scipy.spatial import KDTree

        with handles.LOCK:
            lon, lat, self._angle = (dataset[name].values.astype(float) for name in _GEOMETRY)
        self._dataset, edges = dataset, unit_vectors(np.degrees(lon), np.degrees(lat)).T
        # In a Voronoi mesh the two cells nearest to an edge are those that share it.
        self._cells = KDTree(unit_vectors(mesh.lon, mesh.lat).T).query(edges, 2)[1]

    @classmethod
    def of(cls, dataset: xr.Dataset, mesh: Mesh, path: str) -> EdgeWind | None:
        """None if the file has no such wind, or cannot place it."""
        if (name := wind_name(dataset)) is None:
            return None
        if name == "u" and all(part in dataset.variables for part in _GEOMETRY):
            return cls(dataset, mesh)
        log.warning(
            "%s: the model may start from '%s', the wind across the cells' edges, which stays as it is. Only "
            "MPAS's can be changed, in a file that has %s.",
            *(path, name, ", ".join(_GEOMETRY)),
        )
        return None

    def patch(self, at: Mapping[str, int], eastward: Array, northward: Array) -> Patch:
        """The new wind across the edges of one level, from the increments in its cells."""
        du, dv = (np.nan_to_num(part).ravel()[self._cells].mean(axis=1) for part in (eastward, northward))
        with handles.LOCK:
            old = self._dataset["u"].isel(at).values.astype(float)
        return Patch("u", at, old + du * np.cos(self._angle) + dv * np.sin(self._angle))
