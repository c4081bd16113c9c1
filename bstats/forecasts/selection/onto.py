"""What ``--onto`` asks for: the grid and levels of a file, or a new grid that the user describes."""

import re

import numpy as np

from bstats.errors import InputError
from bstats.forecasts.catalogue import Inputs
from bstats.forecasts.selection.choice import parse_region
from bstats.forecasts.selection.domain import Onto
from bstats.forecasts.selection.template import geometry_of
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection, wrap
from bstats.parsing import Numbers
from bstats.physics import EARTH_RADIUS
from bstats.store.b import B

EXAMPLE = "such as 54,6,47,14,2.5km, or 54,6,47,14,0.025 in degrees"
_STEP = re.compile(r"(?P<size>\d+\.?\d*|\.\d+) ?(?P<unit>km|m|deg(rees?)?|°)?")


def target_of(onto: Inputs | B | None, region: Numbers | None) -> Onto | None:
    if onto is None:
        return None
    if region is not None:
        raise InputError("--onto and --region both set the area. Give one of them.")
    grid = described_grid(onto)
    return geometry_of(onto) if grid is None else (grid, None)


def described_grid(given: object) -> Grid | None:
    """The grid given as north, west, south, east and a step; None if the text is not of that form.

    A step in degrees gives a regular lat-lon grid. One in km or m gives square cells: a rotated lat-lon grid
    about the middle of the area, as wide as the area is there, and as high.
    """
    text = ",".join(map(str, given)) if isinstance(given, list | tuple) else given
    if not isinstance(text, str):
        return None
    words = [word.strip() for word in text.strip().lower().replace("\N{MINUS SIGN}", "-").split(",")]
    if len(words) < 4 or not all(re.fullmatch(r"[-+]?[\d.]+", word) for word in words[:4]):
        return None
    step = _STEP.fullmatch(words[-1])
    try:
        region = parse_region(",".join(words[:4]))
    except InputError:
        region = None
    if region is None or len(words) != 5 or step is None or not float(step["size"]):
        raise InputError(f"--onto takes a file, or north,west,south,east,step {EXAMPLE}; got '{text}'.")
    north, west, south, east = region
    width, height, size = (east - west) % 360, north - south, float(step["size"])
    if step["unit"] not in ("km", "m"):
        return Grid(
            Projection(), _count(width, size), _count(height, size), float(wrap(west)), south, size, size
        )
    size = float(np.degrees(size * (1e3 if step["unit"] == "km" else 1) / EARTH_RADIUS))
    lat, lon = (north + south) / 2, west + width / 2
    projection = Projection.rotated(lat, lon)
    nx, ny = _count(width * np.cos(np.radians(lat)), size), _count(height, size)
    x0 = float(wrap(projection.from_lonlat(lon, lat)[0] - size * (nx - 1) / 2))
    return Grid(projection, nx, ny, x0, -size * (ny - 1) / 2, size, size)


def _count(extent: float, step: float) -> int:
    return int(extent / step + 1e-6) + 1
