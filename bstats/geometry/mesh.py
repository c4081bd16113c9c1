"""Unstructured grids, as of ICON and MPAS. Their fields are one row of cells, and are interpolated from."""

import hashlib
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.grid import Grid, place
from bstats.geometry.projection import unit_vectors

NEIGHBOURS = 12  # on ICON's grid, all the triangles that touch one
SMOOTHING = 1e-4  # keeps the weights bounded where two cells all but coincide
RUN = 20_000  # points whose weights are solved for at once


@dataclass(frozen=True)
class Cells:
    """An unstructured grid whose positions are in another file."""

    count: int
    uuid: str = ""  # ICON's mark of the grid: 32 hexadecimal digits

    @classmethod
    def marked(cls, count: int, uuid: object) -> "Cells":
        digits = str(uuid or "").lower().replace("-", "")
        return cls(count, digits if digits.strip("0") else "")

    def fits(self, other: "Cells") -> bool:
        return self.count == other.count and (self.uuid == other.uuid or not (self.uuid and other.uuid))

    def __str__(self) -> str:
        return f"unstructured, {self.count} cells" + (f" (uuidOfHGrid {self.uuid})" if self.uuid else "")


@dataclass(frozen=True)
class Mesh:
    digest: str  # of the positions
    cells: Cells = field(compare=False)
    lon: Array = field(compare=False, repr=False)  # degrees
    lat: Array = field(compare=False, repr=False)

    @classmethod
    def through(cls, cells: Cells, lon: Array, lat: Array) -> "Mesh":
        if lon.size < NEIGHBOURS or not (np.isfinite(lon).all() and (np.abs(lat) <= 90.001).all()):
            raise InputError(
                f"the {lon.size} cells of the unstructured grid are too few, or their positions are missing "
                "or no degrees or radians. Correct them."
            )
        digest = hashlib.sha256(np.array([lon, lat], np.float32).tobytes()).hexdigest()
        return _MESHES.setdefault((digest, cells), cls(digest, cells, lon, lat))

    def positions(self) -> tuple[Array, Array]:
        return self.lon, self.lat

    def stencil(self, grid: Grid) -> tuple[Array, Array, Array]:
        """Cells and weights, (y, x, neighbour); and whether the mesh covers each point, (y, x)."""
        from scipy.spatial import KDTree

        cells = unit_vectors(self.lon, self.lat).T
        points = unit_vectors(grid.metric.lon.ravel(), grid.metric.lat.ravel()).T
        tree = KDTree(cells, balanced_tree=False)
        distance, index = tree.query(points, NEIGHBOURS)
        reach = tree.query(cells[index[:, 0]], NEIGHBOURS)[0][:, -1]  # about two cells
        covered = (distance[:, 0] < reach) & _within_outline(cells[np.unique(index)], points, reach / 4)
        runs = [slice(start, start + RUN) for start in range(0, len(points), RUN)]
        weight = np.concatenate([spline_weights(_offsets(cells[index[run]], points[run])) for run in runs])
        return index.reshape(*grid.shape, -1), weight.reshape(*grid.shape, -1), covered.reshape(grid.shape)

    def __str__(self) -> str:
        return f"unstructured, {self.lon.size} cells, the first at {place(self.lon[0], self.lat[0])}"


_MESHES: WeakValueDictionary[tuple[str, Cells], Mesh] = WeakValueDictionary()  # many files share one


def _offsets(cells: Array, points: Array) -> Array:
    """(point, neighbour, 2): unit vectors (point, neighbour, 3), on the plane that touches at each point."""
    least = np.eye(3)[np.abs(points).argmin(axis=1)]  # an axis that is far from parallel to the point
    first = np.cross(points, least)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.asarray(cells @ np.stack([first, np.cross(points, first)], axis=2))


def _within_outline(cells: Array, points: Array, slack: Array) -> Array:
    """Whether points lie in the convex hull of the cells, as seen from above their middle."""
    from scipy.spatial import ConvexHull

    middle = points.mean(axis=0, keepdims=True)
    middle /= np.linalg.norm(middle)
    flat = _offsets(points[None], middle)[0]
    outside = np.full(len(points), -np.inf)
    for *normal, offset in ConvexHull(_offsets(cells[None], middle)[0], qhull_options="QJ").equations:
        outside = np.maximum(outside, flat @ normal + offset)
    return np.asarray(outside <= slack)


def spline_weights(offsets: Array) -> Array:
    """(point, neighbour), for the value at the origin of Σ cᵢ |x - xᵢ|³ + a plane through the neighbours.

    Linear interpolation in triangles would take 3% off the standard deviation of a field whose
    length-scale is two cells; this spline takes under 1%.
    """
    count, size = offsets.shape[:2]
    offsets = offsets / np.linalg.norm(offsets, axis=2).max(axis=1)[:, None, None]
    places = offsets[..., 0] + 1j * offsets[..., 1]
    plane = np.concatenate([np.ones((count, size, 1)), offsets], axis=2)
    system = np.zeros((count, size + 3, size + 3))
    system[:, :size, :size] = np.abs(places[:, :, None] - places[:, None, :]) ** 3 + SMOOTHING * np.eye(size)
    system[:, :size, size:], system[:, size:, :size] = plane, plane.transpose(0, 2, 1)
    system[:, size + 1 :, size + 1 :] = -1e-12 * np.eye(2)  # neighbours may lie on one line
    at_origin = np.concatenate([np.abs(places) ** 3, np.broadcast_to([1.0, 0, 0], (count, 3))], axis=1)
    return np.asarray(np.linalg.solve(system, at_origin[..., None])[:, :size, 0])
