"""``wrfbdy``: lateral boundaries that begin at an analysis.

The file holds, for each interval, the fields in the boundary zone at its start and their tendencies.
They are coupled: multiplied by the layer's dry mass, c1 m + c2, and for wind divided by the map factor.
"""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import netCDF4
import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.formats import handles
from bstats.formats.copies import Patch, write_copy
from bstats.formats.wrf.geometry import COLUMN, LEVEL, ROW, STAGGERED, TIME
from bstats.formats.wrf.snapshot import Snapshot
from bstats.messages import log
from bstats.paths import PathLike, check_outputs, existing, for_netcdf

_START, _END = (f"md___{word}bdytimee_x_t_d_o_m_a_i_n_m_e_t_a_data_" for word in ("this", "next"))
_TIME_FORMAT = "%Y-%m-%d_%H:%M:%S"
_DYNAMIC = ("U", "V", "T", "PH", "MU", "QVAPOR")
_MAP_FACTORS = {
    "U": ("MAPFAC_UY", "MAPFAC_U"),
    "V": ("MAPFAC_VX", "MAPFAC_V"),
    "W": ("MAPFAC_MY", "MAPFAC_M"),
}
_PLACE = ("MAP_PROJ", "DX", "DY", "CEN_LAT", "CEN_LON", "TRUELAT1", "TRUELAT2", "STAND_LON")
_SET_UP = ("HYBRID_OPT", "USE_THETA_M")


def _times(path: Path, name: str, what: str) -> list[datetime]:
    try:
        with handles.LOCK, netCDF4.Dataset(for_netcdf(path)) as file:
            file.set_auto_chartostring(False)
            rows = np.ma.filled(file[name][:])
        return [datetime.strptime(row.tobytes().decode(), _TIME_FORMAT) for row in rows]
    except (OSError, IndexError, ValueError) as error:
        raise InputError(f"{path}: its times cannot be read ({error}). Give {what}.") from None


def _snapshot(path: Path, time: int) -> Snapshot:
    try:
        return Snapshot(str(path), None, {TIME: time})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _require_one_domain(analysis: Snapshot, boundary: Snapshot) -> None:
    pairs = {key: (analysis.attrs.get(key), boundary.attrs.get(key)) for key in _PLACE + _SET_UP}
    sizes = [
        {dim: n for shape in file.shapes.values() for dim, n in shape.items()}
        for file in (analysis, boundary)
    ]
    pairs |= {dim: (sizes[0].get(dim), sizes[1].get(dim)) for dim in (COLUMN, ROW, LEVEL)}
    for key, (ours, theirs) in pairs.items():
        if ours is not None and theirs is not None and not np.isclose(ours, theirs, rtol=1e-5, atol=1e-3):
            raise InputError(
                f"{analysis.path}: has {key} {ours}, and {boundary.path} has {theirs}. Give the analysis "
                "of the outermost domain, and that domain's boundaries."
            )


def _coupled(analysis: Snapshot, name: str, moist_theta: bool) -> Array:
    """(level, y, x); or (y, x) for the dry mass itself."""
    if name == "MU":
        return analysis[name]
    if name == "T" and moist_theta:
        name = "THM"
    values, dims, coordinate = analysis[name], analysis.dims(name), analysis.coordinate
    m = analysis["MU"] + analysis["MUB"]
    if COLUMN + STAGGERED in dims:
        m = np.hstack([m[:, :1], (m[:, 1:] + m[:, :-1]) / 2, m[:, -1:]])
    if ROW + STAGGERED in dims:
        m = np.vstack([m[:1], (m[1:] + m[:-1]) / 2, m[-1:]])
    c1, c2 = (coordinate.c1h, coordinate.c2h) if LEVEL in dims else (coordinate.c1f, coordinate.c2f)
    values *= c1 * m + c2
    if name in _MAP_FACTORS:
        along_axis, isotropic = _MAP_FACTORS[name]
        values /= analysis[isotropic if analysis.lacks(along_axis) else along_axis]
    return values


def _zones(values: Array, width: int) -> dict[str, Array]:
    """By side: (points in from the edge, level, points along the edge)."""
    across_x, across_y = np.moveaxis(values, -1, 0), np.moveaxis(values, -2, 0)
    return {
        "XS": across_x[:width],
        "XE": across_x[::-1][:width],
        "YS": across_y[:width],
        "YE": across_y[::-1][:width],
    }


def _driven(analysis: Snapshot, boundary: Snapshot) -> list[str]:
    """The fields to update. Hydrometeors and W that real.exe left at zero stay so."""
    held = [name.removesuffix("_BXS") for name in boundary.shapes if name.endswith("_BXS")]
    if absent := [name for name in _DYNAMIC if name not in held]:
        raise InputError(
            f"{boundary.path}: has no boundaries of {listing(absent)}. Give a whole wrfbdy file."
        )
    others = [name for name in held if name not in _DYNAMIC and not analysis.lacks(name)]
    given = [
        name for name in others if any(boundary[f"{name}_B{side}"].any() for side in ("XS", "XE", "YS", "YE"))
    ]
    return [*_DYNAMIC, *(name for name in given if len(analysis.dims(name)) == 3)]


def _patches(
    analysis: Snapshot, boundary: Snapshot, start: datetime, valid: datetime, end: datetime
) -> Iterator[Patch]:
    moist_theta = bool(boundary.attrs.get("USE_THETA_M", 0))
    width = boundary.shapes["MU_BXS"]["bdy_width"]
    for name in _driven(analysis, boundary):
        values = _coupled(analysis, name, moist_theta)
        if not np.isfinite(values).all():
            raise InputError(f"{analysis.path}: {name} has missing values. Give a whole analysis.")
        for side, zone in _zones(values, width).items():
            value, tendency = f"{name}_B{side}", f"{name}_BT{side}"
            final = boundary[value] + boundary[tendency] * (end - start).total_seconds()
            yield boundary.patch(value, zone)
            yield boundary.patch(tendency, (final - zone) / (end - valid).total_seconds())
    for name in ("Times", _START):
        yield Patch(name, boundary.at, np.frombuffer(valid.strftime(_TIME_FORMAT).encode(), "S1"))


@handles.closing_files()
def wrfbdy(analysis: PathLike, boundary: PathLike, output: PathLike) -> Path:
    """Write a copy of ``boundary`` in which the interval that holds the analysis's time begins at it.

    The values at that interval's end, and all other intervals, stay as they were.
    """
    check_outputs([output], [analysis, boundary])
    state_is, sides_are = (
        "a WRF analysis from --native, and then wrfbdy",
        "the wrfbdy file after the analysis",
    )
    state, sides = existing(analysis, state_is), existing(boundary, sides_are)
    times = _times(state, "Times", state_is)
    if len(times) != 1:
        raise InputError(f"{analysis}: holds {len(times)} times, and WRF starts from one. Cut that one out.")
    starts, ends = _times(sides, _START, sides_are), _times(sides, _END, sides_are)
    holding = [n for n, (start, end) in enumerate(zip(starts, ends, strict=True)) if start <= times[0] < end]
    if not holding:
        raise InputError(
            f"{boundary}: runs from {listing(starts[:1])} to {listing(ends[-1:])}, and {analysis} is valid "
            f"at {times[0]}. Give boundaries from that time on."
        )
    number = holding[0]
    new, old = _snapshot(state, 0), _snapshot(sides, number)
    _require_one_domain(new, old)
    write_copy(str(sides), output, (), _patches(new, old, starts[number], times[0], ends[number]), {})
    log.info("Wrote %s, which begins at the analysis of %s", output, times[0])
    return Path(output)
