"""Radar volumes in ODIM, CfRadial and NEXRAD level II, read through xradar."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from bstats.errors import InputError
from bstats.formats import handles
from bstats.geometry.grid import place
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.paths import for_netcdf
from var.observations.radar import nexrad, odim
from var.observations.radar.beam import Antenna
from var.observations.radar.sweep import Sweep, sweep_of

MOVING = 0.02  # degrees, by which the position changes in a volume
_IDLE = ("sunscan", "idle", "calibration", "sunscan_rhi")  # modes of sweeps that do not look at the weather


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
def _in_memory(path: Path) -> Iterator[io.BytesIO]:
    """An ODIM file for xradar, which never closes what h5py opens. That crashes the process as it ends."""
    import h5py

    with io.BytesIO(path.read_bytes()) as file:
        try:
            yield file
        finally:
            for handle in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
                if handle.valid and handle.name == repr(file).encode():
                    h5py.File(handle).close()


def _antenna(path: Path, tree: xr.DataTree, kind: str | None, sites: Mapping[str, Numbers] | None) -> Antenna:
    """The radar's position: as it is given in ``sites``, or else as the volume states it."""
    name = nexrad.site_of(path) if kind == "nexradlevel2" else path.name
    if given := next((one for key, one in (sites or {}).items() if key.upper() == name.upper()), None):
        values = numbers("--radar-site", given)
        if len(values) != 3 or abs(values[0]) > 90:
            raise InputError(
                f"--radar-site takes {name}=LAT,LON,HEIGHT, with the antenna's height in m; got {given}."
            )
        return Antenna(*values)
    lat, lon, height = (
        np.ravel(tree.dataset[x].values).astype(float) for x in ("latitude", "longitude", "altitude")
    )
    antenna = Antenna(*(float(np.nanmedian(values)) for values in (lat, lon, height)))
    if not np.isfinite(antenna).all() or antenna[:2] == (0, 0):
        advice = "Give a mask file." if sites is None else f"Give --radar-site {name}=LAT,LON,HEIGHT."
        raise InputError(f"{path}: does not say where the radar is. {advice}")
    if max(np.ptp(np.nanpercentile(values, [10, 90])) for values in (lat, lon)) > MOVING:
        raise InputError(
            f"{path}: is of a radar that moves, whose beam cannot be placed. Give a fixed radar's."
        )
    return antenna


@contextmanager
def opened_volume(
    path: Path, sites: Mapping[str, Numbers] | None = None
) -> Iterator[tuple[Antenna, Iterator[Sweep]]]:
    """The radar's position, and its sweeps, which are read as they are asked for."""
    try:
        import xradar
    except ImportError:
        raise InputError(
            f"{path}: is a radar volume, which needs xradar: pip install 'bstats[radar]'."
        ) from None
    kind = volume_format(path)
    with _in_memory(path) if kind == "odim" else nullcontext(str(path)) as source:
        try:
            with handles.LOCK, warnings.catch_warnings(action="ignore"):
                tree = getattr(xradar.io, f"open_{kind}_datatree")(source)
        except Exception as error:  # xradar has no error of its own
            raise _unreadable(path, error) from None
        with tree:
            with handles.LOCK, warnings.catch_warnings(action="ignore"):
                antenna = _antenna(path, tree, kind, sites)
            sweeps = _sweeps(path, tree, kind)
            yield antenna, nexrad.whole_cuts(sweeps) if kind == "nexradlevel2" else sweeps


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path}: cannot be read as a polar radar volume ({type(error).__name__}: {error}). Copy it again; "
        "give a composite as a field with latitude and longitude."
    )


def _sweeps(path: Path, tree: xr.DataTree, kind: str | None) -> Iterator[Sweep]:
    scans = odim.scans(path) if kind == "odim" else nexrad.scans(path) if kind == "nexradlevel2" else {}
    for name in (name for name in tree.children if name.startswith("sweep")):
        data, scan = tree[name].to_dataset(), scans.get(int(name.rpartition("_")[2]))
        try:
            with handles.LOCK, warnings.catch_warnings(action="ignore"):
                mode = str(np.asarray(data.get("sweep_mode", "")).astype(str)).strip().lower()
                sweep = None if mode in _IDLE else sweep_of(data, kind == "nexradlevel2")
        except (OSError, RuntimeError, KeyError, ValueError, EOFError) as error:
            raise _unreadable(path, error) from None
        if sweep is None:
            log.info("%s: %s is of the mode %s, and is left out.", path, name, mode)
        else:
            yield sweep if scan is None else scan.applied(sweep)


def name_of(path: Path, antenna: Antenna) -> str:
    """The radar as a station: its letters, or else its position."""
    names = {"odim": odim.site_of, "nexradlevel2": nexrad.site_of}.get(str(volume_format(path)))
    return (names and names(path)) or place(antenna.lon, antenna.lat)
