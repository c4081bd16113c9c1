"""Finding a grid's projection from the positions of its points, for files that state none."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from bstats.arrays import Array
from bstats.geometry.fitting import sample_of
from bstats.geometry.projection import Projection, unit_vectors, wrap

SAMPLED = 5  # rows and columns
CLOSE = 0.01  # of a step: how far the points may lie from the grid
ROUNDING = 4.0  # m, of positions in float32

Family = tuple[Callable[..., Projection], list[float]]  # a projection from its parameters, and a first guess


def fitted_projection(lon: Array, lat: Array) -> Projection | None:
    """The simplest projection in which positions (y, x) lie in even rows and columns, if there is one."""
    sample = sample_of(lon.shape, SAMPLED)
    strides = (sample[0].step, sample[1].step)
    return _fitted(*(tuple(map(tuple, part[sample].tolist())) for part in (lon, lat)), strides)


@lru_cache(maxsize=16)  # as members share their grid
def _fitted(lons: tuple, lats: tuple, strides: tuple[int, int]) -> Projection | None:
    from scipy.optimize import least_squares

    lon, lat = np.array(lons), np.array(lats)
    if min(lon.shape) < 3:
        return None
    points = unit_vectors(lon, lat)
    step = Projection().radius * np.linalg.norm(points[:, 0, 1] - points[:, 0, 0]) / strides[1]

    def misses(parameters: Array, family: Callable[..., Projection]) -> Array:
        return _misses(family(*parameters), lon, lat, strides)

    for family, guess in _families(lon, lat) if step else ():
        best = least_squares(misses, guess, args=(family,), max_nfev=50).x if guess else np.zeros(0)
        if np.abs(misses(best, family)).max() <= CLOSE + ROUNDING / step:
            return _upright(family, best, lon, lat)
    return None


def _upright(family: Callable[..., Projection], parameters: Array, lon: Array, lat: Array) -> Projection:
    """Of two projections that differ by half a turn, the one whose x grows along the rows, as u must."""
    projection = family(*parameters)
    first, second = projection.from_lonlat(lon[0, :2], lat[0, :2])[0]
    if (wrap(second - first) if projection.angular else second - first) > 0:
        return projection
    if projection.angular:
        return family(-parameters[0], parameters[1] + 180)
    return family(parameters[0] + 180) if projection.name == "polar_stereographic" else projection


def _misses(projection: Projection, lon: Array, lat: Array, strides: tuple[int, int]) -> Array:
    """How far, in steps, the points lie from the even grid that fits them best in this projection."""
    x, y = projection.from_lonlat(lon, lat)
    if projection.angular:
        x = np.unwrap(np.unwrap(x, period=360), period=360, axis=0)
    misses = []
    for values, index, stride in zip((y, x), np.indices(x.shape), strides, strict=True):
        slope, first = np.polyfit(
            stride * index.ravel(), np.clip(np.nan_to_num(values), -1e9, 1e9).ravel(), 1
        )
        misses.append((values - first - slope * stride * index) / (slope or 1))
    return np.clip(np.nan_to_num(np.ravel(misses), nan=1e6), -1e6, 1e6)


def _families(lon: Array, lat: Array) -> Iterator[Family]:
    """The projections that models use. First guesses come from the direction of the middle column."""
    j, i = (size // 2 for size in lon.shape)
    east, north = float(lon[j, i]), float(lat[j, i])
    column = unit_vectors(lon[-1, i], lat[-1, i]) - unit_vectors(lon[0, i], lat[0, i])
    axes = unit_vectors([east + 90, east], [0, north + 90])  # eastward and northward there
    turn = float(np.degrees(np.arctan(np.divide(*(column @ axes + [0, 1e-30])))))  # clockwise from north
    side = 1.0 if north >= 0 else -1.0

    yield lambda: _mercator(east), []
    yield lambda meridian: _polar(side, meridian), [east - side * turn]
    for parallel in (side * float(np.clip(abs(north), 5, 85)), side * 45):
        yield _lambert, [parallel, east - turn / np.sin(np.radians(parallel))]
    for pole_latitude in (90 - abs(north), 45.0, 5.0):
        yield _rotated, [pole_latitude, east + 90 + side * (90 - turn)]


def _mercator(meridian: float) -> Projection:
    return Projection.from_cf(
        grid_mapping_name="mercator", standard_parallel=0, longitude_of_projection_origin=meridian
    )


def _polar(side: float, meridian: float) -> Projection:
    return Projection.from_cf(
        grid_mapping_name="polar_stereographic",
        standard_parallel=60 * side,
        latitude_of_projection_origin=90 * side,
        straight_vertical_longitude_from_pole=meridian,
    )


def _lambert(parallel: float, meridian: float) -> Projection:
    """A tangent cone. One that cuts the Earth has the same rows and columns as some tangent one."""
    return Projection.from_cf(
        grid_mapping_name="lambert_conformal_conic",
        standard_parallel=np.copysign(np.clip(abs(parallel), 0.01, 89.9), parallel),
        longitude_of_central_meridian=meridian,
    )


def _rotated(pole_latitude: float, pole_longitude: float) -> Projection:
    return Projection.from_cf(
        grid_mapping_name="rotated_latitude_longitude",
        grid_north_pole_latitude=pole_latitude,
        grid_north_pole_longitude=pole_longitude,
    )
