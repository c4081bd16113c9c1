"""Radar volumes in ODIM, CfRadial and NEXRAD level II, read through xradar."""

import io
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import handles
from bstats.paths import for_netcdf
from var.observations.radar.beam import NO_ECHO, Antenna

# The usual names of each moment, best first, and a part of its standard name.
_VELOCITY = (
    ("VRADDH", "corrected_velocity", "VRADH", "VRAD", "VRADV", "velocity", "VEL", "VR"),
    "radial_velocity",
)
_REFLECTIVITY = (
    ("DBZH", "corrected_reflectivity", "reflectivity", "DBZ", "REF", "DBZV", "TH"),
    "reflectivity_factor",
)
_CORRELATION = (
    ("RHOHV", "cross_correlation_ratio", "uncorrected_cross_correlation_ratio"),
    "correlation_ratio_hv",
)
LEAST_CORRELATION = 0.8  # of the two polarisations; below it the echo is of clutter, birds or insects


@dataclass(frozen=True)
class Sweep:
    """Moments are (ray, gate), and NaN where nothing is known."""

    azimuth: Array  # degrees, of each ray
    elevation: Array
    slant: Array  # metres, of each gate
    time: pd.Timestamp
    velocity: Array  # m/s, away from the radar
    reflectivity: Array  # dBZ; NO_ECHO where the radar looked and saw nothing
    nyquist: float
    not_weather: Array  # whether a gate's echo has too low a correlation


def volume_format(path: Path) -> str | None:
    """As xradar calls it, if the file is a volume."""
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith((b"AR2V", b"ARCHIVE2")):
        return "nexradlevel2"
    if not head.startswith((b"CDF", b"\x89HDF")):
        return None
    try:
        with handles.LOCK, netCDF4.Dataset(for_netcdf(path)) as file:
            if "dataset1" in file.groups:
                return "odim"
            if "sweep_start_ray_index" in file.variables:
                return "cfradial1"
            return "cfradial2" if "sweep_group_name" in file.variables else None
    except (OSError, RuntimeError):
        return None


@contextmanager
def opened_volume(path: Path) -> Iterator[tuple[Antenna, Iterator[Sweep]]]:
    """The sweeps are read as they are asked for."""
    try:
        import xradar
    except ImportError:
        raise InputError(
            f"{path}: is a radar volume, which needs xradar: pip install 'bstats[radar]'."
        ) from None
    kind = volume_format(path)
    # xradar would leave an ODIM file open, and older versions cannot take one that we opened.
    with io.BytesIO(path.read_bytes() if kind == "odim" else b"") as file:
        try:
            with handles.LOCK, warnings.catch_warnings(action="ignore"):
                tree = getattr(xradar.io, f"open_{kind}_datatree")(file if kind == "odim" else str(path))
                antenna = Antenna(*(float(tree[x].mean()) for x in ("latitude", "longitude", "altitude")))
        except Exception as error:  # xradar has no error of its own
            raise _unreadable(path, error) from None
        with tree:
            if not np.isfinite(antenna).all() or antenna[:2] == (0, 0):
                raise InputError(f"{path}: does not say where the radar is. Add its position and altitude.")
            yield antenna, _sweeps(path, tree, kind)


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path}: cannot be read as a polar radar volume ({type(error).__name__}: {error}). Copy it again; "
        "give a composite as a field with latitude and longitude."
    )


def _sweeps(path: Path, tree: xr.DataTree, kind: str | None) -> Iterator[Sweep]:
    stated = _stated_nyquist(path, kind)
    for name in (name for name in tree.children if name.startswith("sweep")):
        try:
            with handles.LOCK, warnings.catch_warnings(action="ignore"):
                sweep = _sweep(tree[name].to_dataset(), kind, stated[int(name.rpartition("_")[2])])
        except (OSError, RuntimeError, KeyError, ValueError, EOFError) as error:
            raise _unreadable(path, error) from None
        yield sweep


def _stated_nyquist(path: Path, kind: str | None) -> dict[int, float]:
    """By sweep, where xradar leaves it out: ODIM may state it once for all, and NEXRAD does in each ray."""
    found: dict[int, float] = defaultdict(lambda: np.nan)
    if kind == "odim":
        with handles.LOCK, netCDF4.Dataset(for_netcdf(path)) as file:
            common = float(getattr(file.groups.get("how"), "NI", np.nan))
        return defaultdict(lambda: common)
    if kind == "nexradlevel2":
        from xradar.io.backends.nexrad_level2 import NEXRADLevel2File

        with NEXRADLevel2File(str(path), loaddata=False) as file:
            for number, sweep in enumerate(file.msg_31_data_header):
                ray = sweep.get("msg_31_data_header", {}).get("RAD", {})
                found[number] = ray.get("nyquist_vel", 0) / 100 or np.nan
    return found


def _find(data: xr.Dataset, names: tuple[str, ...], standard: str) -> xr.DataArray | None:
    described = [name for name in data if standard in data[name].attrs.get("standard_name", "")]
    return next((data[name] for name in [*names, *described] if name in data), None)


def _decoded(moment: xr.DataArray, kind: str | None, undetected: float) -> Array:
    """With ``undetected`` for the code of "looked, and saw nothing", which xradar leaves as a number."""
    values = moment.transpose(..., "range").to_numpy().astype(float)
    scale, offset = moment.encoding.get("scale_factor", 1.0), moment.encoding.get("add_offset", 0.0)
    codes: dict[Any, float] = {0: undetected, 1: np.nan} if kind == "nexradlevel2" else {}
    if (code := moment.attrs.get("_Undetect", moment.encoding.get("_Undetect"))) is not None:
        codes[code] = undetected
    stored = (values - offset) / scale
    for code, meaning in codes.items():
        values[np.abs(stored - code) < 1e-3] = meaning
    return values


def _sweep(data: xr.Dataset, kind: str | None, other_nyquist: float) -> Sweep:
    moments = [_find(data, *names) for names in (_VELOCITY, _REFLECTIVITY, _CORRELATION)]
    shape = (data["azimuth"].size, data["range"].size)
    velocity, reflectivity, correlation = (
        np.full(shape, np.nan) if moment is None else _decoded(moment, kind, undetected)
        for moment, undetected in zip(moments, (np.nan, NO_ECHO, np.nan), strict=True)
    )
    if moments[0] is not None and "toward" in moments[0].attrs.get("standard_name", ""):
        velocity = -velocity
    other = (correlation < LEAST_CORRELATION) & (~np.isnan(velocity) | (reflectivity > NO_ECHO))
    stated = pd.to_numeric(pd.Series(np.ravel(data.get("nyquist_velocity", np.nan))), errors="coerce")
    nyquist = stated[stated > 0].min()
    return Sweep(
        data["azimuth"].to_numpy().astype(float) % 360,
        data["elevation"].to_numpy().astype(float),
        data["range"].to_numpy().astype(float),
        pd.Series(data["time"].to_numpy()).mean().round("s"),
        velocity,
        reflectivity,
        other_nyquist if np.isnan(nyquist) else float(nyquist),
        other,
    )
