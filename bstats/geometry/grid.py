"""A rectangular grid in a projection. Arrays on it are (y, x), south first and west first."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.projection import EQUAL_AREA, Projection, unit_vectors, wrap

MAX_POINTS = 100_000_000
SHORT_STEP = 1e-4  # in grid lengths


class Metric(NamedTuple):
    """Where each point is, and how the grid lies on the Earth there."""

    lon: Array
    lat: Array
    hx: Array  # true metres per step in x: the nominal spacing over the map factor
    hy: Array
    angle: Array  # of the x axis, anticlockwise from east, in radians


@dataclass(frozen=True)
class Grid:
    projection: Projection
    nx: int
    ny: int
    x0: float
    y0: float
    dx: float
    dy: float

    def __post_init__(self) -> None:
        if min(self.nx, self.ny) < 2 or self.nx * self.ny > MAX_POINTS:
            raise InputError(
                f"the grid has {self.nx}x{self.ny} points. It needs at least 2 each way "
                f"and at most {MAX_POINTS:,} in all."
            )
        if not (np.isfinite([self.x0, self.y0, self.dx, self.dy]).all() and min(self.dx, self.dy) > 0):
            raise InputError(
                f"the grid starts at ({self.x0}, {self.y0}) with steps ({self.dx}, {self.dy}). "
                "Correct its description."
            )

    @classmethod
    def lambert(cls, nx: int, ny: int, spacing: float, lat: float, lon: float) -> "Grid":
        """A tangent Lambert grid centred on a point; ``spacing`` is in metres."""
        projection = Projection.from_cf(
            grid_mapping_name="lambert_conformal_conic",
            standard_parallel=lat,
            latitude_of_projection_origin=lat,
            longitude_of_central_meridian=lon,
        )
        return cls(projection, nx, ny, -spacing * (nx - 1) / 2, -spacing * (ny - 1) / 2, spacing, spacing)

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    @property
    def x(self) -> Array:
        return self.x0 + self.dx * np.arange(self.nx)

    @property
    def y(self) -> Array:
        return self.y0 + self.dy * np.arange(self.ny)

    @property
    def metric(self) -> Metric:
        return _metric(self)

    @property
    def spacing(self) -> tuple[float, float]:
        """Mean true distance between neighbours in x and in y, in metres."""
        return _spacing(self)

    @property
    def centre(self) -> tuple[float, float]:
        """Longitude and latitude of the middle."""
        lon, lat = self.lonlat((self.nx - 1) / 2, (self.ny - 1) / 2)
        return float(wrap(lon)), float(lat)

    @property
    def periodic(self) -> bool:
        """Whether the rows go round the globe."""
        return self.projection.angular and self.nx * self.dx > 360 - self.dx / 2

    @property
    def limited_area(self) -> bool:
        at_pole = self.projection.angular and np.abs(self.y).max() > 89.99
        return not (self.periodic or at_pole)

    def lonlat(self, i: ArrayLike, j: ArrayLike) -> tuple[Array, Array]:
        """Longitude and latitude of fractional column ``i`` and row ``j``."""
        return self.projection.to_lonlat(self.x0 + self.dx * np.asarray(i), self.y0 + self.dy * np.asarray(j))

    def positions(self) -> tuple[Array, Array]:
        """The longitude and latitude of each point, row after row."""
        return self.metric.lon.ravel(), self.metric.lat.ravel()

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Array, Array]:
        """Fractional column and row of points, which may lie outside the grid."""
        x, y = self.projection.from_lonlat(lon, lat)
        if self.projection.angular:
            x = wrap(x, self.x0 + self.dx * (self.nx - 1) / 2)
        elif self.projection.name == "mercator":  # which also goes round, and may pass its own far meridian
            degree = self.dx / float(wrap(self.lonlat(1, 0)[0] - self.lonlat(0, 0)[0]))
            x = x + 360 * degree * np.round((self.x0 + self.dx * (self.nx - 1) / 2 - x) / (360 * degree))
        return (x - self.x0) / self.dx, (y - self.y0) / self.dy

    def angle_at(self, lon: Array, lat: Array) -> Array:
        """The x axis's direction at some points, anticlockwise from east there, in radians.

        It is not interpolated from the grid's points, as east turns right round within the cell of a pole.
        """
        if self.projection.name == "latitude_longitude":
            return np.zeros(np.shape(lon))
        east, north = _step_along_x(self, *self.locate(lon, lat), lon, lat)
        return np.asarray(np.arctan2(north, east))

    def matches(self, other: "Grid") -> bool:
        """Whether two descriptions are of one grid, allowing for how formats round them."""
        if self == other:
            return True
        if self.shape != other.shape:
            return False
        i, j = np.meshgrid(np.linspace(0, self.nx - 1, 3), np.linspace(0, self.ny - 1, 3))
        ours, theirs = unit_vectors(*self.lonlat(i, j)), unit_vectors(*other.lonlat(i, j))
        radius = self.projection.radius
        extent = radius * np.linalg.norm(ours[:, 0, 0] - ours[:, 2, 2])
        step = extent / np.hypot(self.nx - 1, self.ny - 1)
        # GRIB 1 rounds corners to 0.001 degrees, and cannot state the model's Earth radius.
        allowed = 0.03 * step + min(120.0, 0.4 * step)
        allowed += 1.2 * extent * min(abs(other.projection.radius / radius - 1), 1e-3)
        return bool(radius * np.linalg.norm(ours - theirs, axis=0).max() < allowed)

    def __str__(self) -> str:
        unit, scale = ("degrees", 1.0) if self.projection.angular else ("km", 1e-3)
        steps = dict.fromkeys(f"{step * scale:.5g}" for step in (self.dx, self.dy))
        corners = [place(*self.lonlat(i, j)) for i, j in ((0, 0), (self.nx - 1, self.ny - 1))]
        size = f"{self.nx}x{self.ny} at {' x '.join(steps)} {unit}"
        return f"{self.projection.title}, {size}, from {corners[0]} to {corners[1]}"


def place(lon: ArrayLike, lat: ArrayLike) -> str:
    east, north = float(wrap(lon)), float(np.asarray(lat))
    return f"{abs(north):.2f}{'NS'[north < 0]} {abs(east):.2f}{'EW'[east < 0]}"


def _step_along_x(grid: Grid, i: Array, j: Array, lon: Array, lat: Array) -> tuple[Array, Array]:
    """The eastward and northward parts of a short step along x, on the unit sphere, for one grid length.

    It gives the scale and the direction of the axis in any projection.
    """
    step = (unit_vectors(*grid.lonlat(i + SHORT_STEP, j)) - unit_vectors(*grid.lonlat(i, j))) / SHORT_STEP
    lam, phi = np.radians(lon), np.radians(lat)
    east = np.cos(lam) * step[1] - np.sin(lam) * step[0]
    return east, np.cos(phi) * step[2] - np.sin(phi) * (np.cos(lam) * step[0] + np.sin(lam) * step[1])


@lru_cache(maxsize=4)
def _metric(grid: Grid) -> Metric:
    i, j = np.arange(grid.nx)[None, :], np.arange(grid.ny)[:, None]
    lon, lat = grid.lonlat(i, j)
    radius = grid.projection.radius
    east, north = _step_along_x(grid, i, j, lon, lat)
    hx = radius * np.hypot(east, north)
    if grid.projection.angular:
        hy = np.full(grid.shape, radius * np.radians(grid.dy))
    elif grid.projection.name == EQUAL_AREA:
        along_y = unit_vectors(*grid.lonlat(i, j + SHORT_STEP)) - unit_vectors(lon, lat)
        hy = radius * np.linalg.norm(along_y, axis=0) / SHORT_STEP
    else:
        hy = hx * (grid.dy / grid.dx)  # the other projections are conformal
    regular = grid.projection.name == "latitude_longitude"
    return Metric(wrap(lon), lat, hx, hy, np.zeros(grid.shape) if regular else np.arctan2(north, east))


@lru_cache(maxsize=64)
def _spacing(grid: Grid) -> tuple[float, float]:
    return float(grid.metric.hx.mean()), float(grid.metric.hy.mean())


@dataclass(frozen=True)
class Cut:
    """A rectangle of a larger grid. On a global grid its columns may pass the last one and wrap."""

    parent: Grid
    i0: int
    j0: int
    nx: int
    ny: int

    @classmethod
    def of(cls, grid: Grid, region: tuple[float, float, float, float] | None) -> "Cut":
        """The smallest rectangle that holds every point inside (north, west, south, east)."""
        if region is None:
            return cls(grid, 0, 0, grid.nx, grid.ny)
        north, west, south, east = region
        width = (east - west) % 360 or 360.0
        lon, lat = grid.lonlat(np.arange(grid.nx)[None, :], np.arange(grid.ny)[:, None])
        slack = 1e-4
        inside = ((lon - west + slack) % 360 <= width + 2 * slack) & (lat >= south - slack)
        inside &= lat <= north + slack
        rows, used = np.flatnonzero(inside.any(axis=1)), inside.any(axis=0)
        if rows.size < 2 or used.sum() < 2:
            raise InputError(
                f"--region {north:g},{west:g},{south:g},{east:g} holds {inside.sum()} points of the grid "
                f"({grid}). Give north, west, south and east of an area inside it."
            )
        columns = np.flatnonzero(used)
        i0, nx = columns[0], columns[-1] - columns[0] + 1
        if grid.periodic and not used.all():
            gaps = np.diff(columns, prepend=columns[-1] - grid.nx)
            i0, nx = columns[gaps.argmax()], grid.nx - gaps.max() + 1
        return cls(grid, int(i0), int(rows[0]), int(nx), int(rows[-1] - rows[0] + 1))

    @property
    def grid(self) -> Grid:
        parent = self.parent
        x0 = parent.x0 + self.i0 * parent.dx
        if parent.projection.angular:
            x0 = float(wrap(x0))
        return replace(parent, nx=self.nx, ny=self.ny, x0=x0, y0=parent.y0 + self.j0 * parent.dy)

    @property
    def index(self) -> tuple[slice, slice | Array]:
        rows, stop = slice(self.j0, self.j0 + self.ny), self.i0 + self.nx
        if stop <= self.parent.nx:
            return rows, slice(self.i0, stop)
        return rows, np.arange(self.i0, stop) % self.parent.nx

    def take(self, values: Array) -> Array:
        return values[..., *self.index]

    def put(self, whole: Array, values: Array) -> None:
        """The inverse of :meth:`take`, in place. A missing value changes nothing."""
        whole[self.index] = np.where(np.isnan(values), whole[self.index], values)

    @property
    def stored_angle(self) -> Array:
        return self.grid.metric.angle
