"""The grid of a GRIB message, and the order in which its points are stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.gaussian import GaussianGrid
from bstats.geometry.grid import Grid
from bstats.geometry.projection import EQUAL_AREA, Projection, earth_in_metres, wrap
from bstats.messages import log

_TEMPLATES = {
    "regular lat-lon": 0,
    "rotated lat-lon": 1,
    "Mercator": 10,
    "polar stereographic": 20,
    "Lambert": 30,
    "Lambert azimuthal equal-area": 140,
}
UNSTRUCTURED = "unstructured_grid"
NCEP_ROTATED = "ncep_32769"  # RAP's: ecCodes calls its centre the last point, and its last point otherwise

Getter = Callable[..., Any]  # get(key, default=None)


@dataclass(frozen=True, slots=True)
class Scan:
    nx: int
    ny: int
    east_first: bool
    north_first: bool
    columns: bool  # neighbours in y follow each other
    zigzag: bool  # every other row runs backwards

    @classmethod
    def of(cls, get: Getter) -> "Scan":
        if get("gridType") == NCEP_ROTATED:  # whose flags ecCodes does not name
            east, south, columns, zigzag = (bool(get("scanningMode") & bit) for bit in (128, 64, 32, 16))
            return cls(get("Ni"), get("Nj"), east, not south, columns, zigzag)
        return cls(
            get("Ni", 0),
            get("Nj", 0),
            bool(get("iScansNegatively")),
            not get("jScansPositively"),
            bool(get("jPointsAreConsecutive")),
            bool(get("alternativeRowScanning")),
        )

    @classmethod
    def row(cls, count: int) -> "Scan":
        """All the points as one row, in the stored order."""
        return cls(count, 1, False, False, False, False)

    def arrange(self, values: Array) -> Array:
        """(..., stored order) to (..., y, x), south and west first."""
        field = values.reshape(
            *values.shape[:-1], *((self.nx, self.ny) if self.columns else (self.ny, self.nx))
        )
        if self.zigzag:
            field = field.copy()
            field[..., 1::2, :] = field[..., 1::2, ::-1]
        field = field.mT if self.columns else field
        return field[..., :: -1 if self.north_first else 1, :: -1 if self.east_first else 1]

    def stored(self, field: Array) -> Array:
        """The inverse of :meth:`arrange`."""
        values = np.empty(field.size)
        values[self.arrange(np.arange(field.size))] = field
        return values


def projection_of(get: Getter) -> Projection:
    kind = get("gridType")
    if get("earthIsOblate"):
        cf = {"semi_major_axis": get("earthMajorAxis"), "semi_minor_axis": get("earthMinorAxis")}
    else:
        cf = {"earth_radius": get("radius")}
    if kind == "regular_ll":
        cf["grid_mapping_name"] = "latitude_longitude"
    elif kind == "rotated_ll":
        if get("angleOfRotationInDegrees"):
            raise InputError("the rotated grid is also turned about its pole. Regrid it without that angle.")
        cf["grid_mapping_name"] = "rotated_latitude_longitude"
        cf["grid_north_pole_latitude"] = -get("latitudeOfSouthernPoleInDegrees")
        cf["grid_north_pole_longitude"] = wrap(get("longitudeOfSouthernPoleInDegrees") + 180)
    elif kind == NCEP_ROTATED:
        centre = (get(f"{axis}OfLastGridPointInDegrees") for axis in ("latitude", "longitude"))
        cf |= Projection.rotated(*centre).to_cf()
    elif kind == EQUAL_AREA:
        cf["grid_mapping_name"] = EQUAL_AREA
        cf["latitude_of_projection_origin"] = get("standardParallelInDegrees")
        cf["longitude_of_projection_origin"] = wrap(get("centralLongitudeInDegrees"))
    elif kind in ("lambert", "lambert_lam"):
        cf["grid_mapping_name"] = "lambert_conformal_conic"
        cf["standard_parallel"] = [get("Latin1InDegrees"), get("Latin2InDegrees")]
        cf["latitude_of_projection_origin"] = get("Latin1InDegrees")
        cf["longitude_of_central_meridian"] = wrap(get("LoVInDegrees"))
    elif kind == "polar_stereographic":
        sign = -1 if get("projectionCentreFlag", 0) & 128 or get("LaDInDegrees", 60) < 0 else 1
        cf["grid_mapping_name"] = "polar_stereographic"
        cf["latitude_of_projection_origin"] = sign * 90
        cf["standard_parallel"] = sign * abs(get("LaDInDegrees", 60))
        cf["straight_vertical_longitude_from_pole"] = wrap(get("orientationOfTheGridInDegrees"))
    elif kind == "mercator":
        cf["grid_mapping_name"] = "mercator"
        cf["standard_parallel"] = get("LaDInDegrees")
        cf["longitude_of_projection_origin"] = wrap(get("longitudeOfFirstGridPointInDegrees", 0))
    else:
        found = "are spherical harmonics" if kind == "sh" else f"are on a grid of type '{kind}'"
        raise InputError(
            f"the fields {found}. Bring them to a regular lat-lon, rotated lat-lon, Lambert, polar "
            "stereographic or Mercator grid, for example with cdo or the GRID keyword of MARS."
        )
    return Projection.from_cf(
        **earth_in_metres({key: value for key, value in cf.items() if value is not None})
    )


def grid_of(get: Getter, scan: Scan) -> Grid:
    projection = projection_of(get)
    lon, lat = (
        get("longitudeOfFirstGridPointInDegrees"),
        float(wrap(get("latitudeOfFirstGridPointInDegrees"))),
    )
    if get("gridType") == NCEP_ROTATED:  # whose corners are geographic
        x, y = map(float, projection.from_lonlat(lon, lat))
        width, height = _ncep_extent(get, projection, x, y)
        dx, dy = width / max(scan.nx - 1, 1), height / max(scan.ny - 1, 1)
    elif projection.angular:
        # The corners give the steps: the stated increments are rounded too coarsely to add up.
        width = (get("longitudeOfLastGridPointInDegrees") - lon) * (-1 if scan.east_first else 1)
        height = (get("latitudeOfLastGridPointInDegrees") - lat) * (-1 if scan.north_first else 1)
        dx, dy = (width % 360 or 360) / max(scan.nx - 1, 1), height / max(scan.ny - 1, 1)
        x, y = lon, lat
        _compare_steps(get, dx, dy)
    else:
        dx = get("DxInMetres") or get("DiInMetres") or get("xDirectionGridLengthInMetres")
        dy = get("DyInMetres") or get("DjInMetres") or get("yDirectionGridLengthInMetres")
        x, y = map(float, projection.from_lonlat(lon, lat))
    dx, dy = float(dx or 0), float(dy or 0)
    x0, y0 = x - scan.east_first * (scan.nx - 1) * dx, y - scan.north_first * (scan.ny - 1) * dy
    return Grid(projection, scan.nx, scan.ny, float(wrap(x0)) if projection.angular else x0, y0, dx, dy)


def _ncep_extent(get: Getter, projection: Projection, x: float, y: float) -> tuple[float, float]:
    """In rotated degrees, from the first point to the last; or else symmetric about the centre."""
    last = [get(f"{axis}OfGridPoints", 0) / 1e6 for axis in ("longitude", "latitude")]
    middle = 0.0 if get("latitudeOfLastGridPointInDegrees") >= 0 else 180.0
    first_x = float(wrap(x - middle))
    if not any(last):
        return 2 * abs(first_x), 2 * abs(y)
    last_x, last_y = map(float, projection.from_lonlat(*last))
    return abs(float(wrap(last_x - middle)) - first_x), abs(last_y - y)


def _compare_steps(get: Getter, dx: float, dy: float) -> None:
    for axis, step in (("i", dx), ("j", dy)):
        stated = get(f"{axis}DirectionIncrementInDegrees", 0)
        if 0 < stated < 60 and step > 0 and abs(stated - step) > 0.02 * step + 1e-3:  # 65.535 is missing
            log.warning(
                "A GRIB grid states steps of %g degrees, but its corners give %g, which is used.",
                stated,
                step,
            )
            return


def gaussian_of(get: Getter, scan: Scan, counts: Array | None) -> tuple[Scan, GaussianGrid]:
    """Its fields are read as one row of all the points, in the stored order."""
    rows = 2 * get("N")
    if rows != scan.ny or rows > 16000 or scan.east_first or scan.columns or scan.zigzag:
        raise InputError(
            "the Gaussian grid is not a whole globe, west to east. Regrid it to regular lat-lon."
        )
    points = (scan.nx,) * rows if counts is None else tuple(counts.tolist())
    first, last = (get(f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    if (last - first) % 360 < 360 - 1.5 * 360 / max(points):
        raise InputError("the Gaussian grid does not go round the globe. Regrid it to regular lat-lon.")
    return Scan.row(sum(points)), GaussianGrid(points, first, scan.north_first)


def _equal_area_keys(grid: Grid) -> dict[str, Any]:
    cf = grid.projection.to_cf()
    keys = {
        "standardParallelInDegrees": cf["latitude_of_projection_origin"],
        "centralLongitudeInDegrees": cf["longitude_of_projection_origin"] % 360,
        "xDirectionGridLengthInMetres": grid.dx,
        "yDirectionGridLengthInMetres": grid.dy,
    }
    minor = cf.get("semi_minor_axis")
    if cf.get("inverse_flattening") and not minor:
        minor = grid.projection.radius * (1 - 1 / cf["inverse_flattening"])
    if minor:
        keys["shapeOfTheEarth"] = 7
        for axis, size in (("Major", grid.projection.radius), ("Minor", minor)):
            keys |= {f"scaleFactorOfEarth{axis}Axis": 1, f"scaledValueOfEarth{axis}Axis": round(10 * size)}
    return keys


def grib2_keys(grid: Grid) -> dict[str, Any]:
    """The keys, in the order to set them, that describe a grid stored from the south-west."""
    projection, cf = grid.projection, grid.projection.to_cf()
    lon, lat = (
        (grid.x[[0, -1]], grid.y[[0, -1]])
        if projection.angular
        else grid.lonlat([0, grid.nx - 1], [0, grid.ny - 1])
    )
    keys: dict[str, Any] = {
        "gridDefinitionTemplateNumber": _TEMPLATES[projection.title],
        "shapeOfTheEarth": 1,
        "scaleFactorOfRadiusOfSphericalEarth": 0,
        "scaledValueOfRadiusOfSphericalEarth": round(projection.radius),
        "Ni": grid.nx,
        "Nj": grid.ny,
        "numberOfDataPoints": grid.nx * grid.ny,
        "resolutionAndComponentFlags": 56,  # wind is along the grid's axes
        "scanningMode": 64,
    }
    for end, n in [("First", 0), ("Last", 1)][: 1 + (projection.angular or projection.name == "mercator")]:
        keys[f"longitudeOf{end}GridPointInDegrees"] = float(lon[n]) % 360
        keys[f"latitudeOf{end}GridPointInDegrees"] = float(lat[n])
    if projection.angular:
        keys |= {
            "iDirectionIncrementInDegrees": float(grid.dx),
            "jDirectionIncrementInDegrees": float(grid.dy),
        }
        if "grid_north_pole_latitude" in cf:
            keys["latitudeOfSouthernPoleInDegrees"] = -cf["grid_north_pole_latitude"]
            keys["longitudeOfSouthernPoleInDegrees"] = (cf["grid_north_pole_longitude"] + 180) % 360
        return keys
    if projection.name == EQUAL_AREA:
        return keys | _equal_area_keys(grid)
    # A scale factor in place of a true latitude is folded into the grid length.
    true_at = np.atleast_1d(
        cf.get("standard_parallel", cf.get("latitude_of_projection_origin", 0.0))
    ).tolist()
    scale = 1.0 if "standard_parallel" in cf else cf["scale_factor_at_projection_origin"]
    axes = "ij" if projection.name == "mercator" else "xy"
    keys |= {
        "LaDInDegrees": true_at[0],
        f"D{axes[0]}InMetres": grid.dx / scale,
        f"D{axes[1]}InMetres": grid.dy / scale,
    }
    if projection.name != "mercator":
        keys["projectionCentreFlag"] = 128 * (true_at[0] < 0)
    if projection.title == "Lambert":
        keys |= {"Latin1InDegrees": true_at[0], "Latin2InDegrees": true_at[-1]}
        keys["LoVInDegrees"] = cf["longitude_of_central_meridian"] % 360
    elif projection.name != "mercator":
        meridian = cf.get(
            "straight_vertical_longitude_from_pole", cf.get("longitude_of_projection_origin", 0)
        )
        keys["orientationOfTheGridInDegrees"] = meridian % 360
    return keys
