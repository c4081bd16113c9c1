"""Open NetCDF files and Zarr stores, shared safely between threads."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import scipy.io
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError

MAGIC = (b"CDF", b"\x89HDF")
LOCK = threading.RLock()  # the netCDF library crashes when two threads use it at once
MOST_OPEN = 8
LONGEST_DIMENSION = 10_000_000
_AGAIN = "Copy or write it again."

_open: OrderedDict[tuple[str, int, int], tuple[Any, xr.Dataset]] = OrderedDict()
_users = 0


def _opened(path: str) -> tuple[Any, xr.Dataset]:
    """The library's handle, if any, and the dataset. Hold the lock. A replaced file is opened anew."""
    status = Path(path).stat()
    key = (path, status.st_mtime_ns, status.st_size)
    if key not in _open:
        for stale in [other for other in _open if other[0] == path] or list(_open)[: 1 - MOST_OPEN]:
            _open.pop(stale)[1].close()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            _open[key] = _open_zarr(path) if Path(path).is_dir() else _open_netcdf(path)
    _open.move_to_end(key)
    return _open[key]


def _open_netcdf(path: str) -> tuple[Any, xr.Dataset]:
    raw = netCDF4.Dataset(path)
    try:
        for name, dimension in raw.dimensions.items():
            if dimension.size > LONGEST_DIMENSION:
                raise InputError(
                    f"'{name}' has {dimension.size:,} values, and the limit is {LONGEST_DIMENSION:,}. "
                    f"{_AGAIN}"
                )
        return raw, xr.open_dataset(xr.backends.NetCDF4DataStore(raw), cache=False, decode_timedelta=False)
    except Exception:
        raw.close()
        raise


def _open_zarr(path: str) -> tuple[Any, xr.Dataset]:
    if find_spec("zarr") is None:
        raise InputError(
            "is a Zarr store, which needs an extra. In bstats's folder, run: pip install '.[zarr]'"
        )
    return None, xr.open_dataset(path, engine="zarr", cache=False, decode_timedelta=False, consolidated=False)


@contextmanager
def closing_files() -> Iterator[None]:
    """Close every file when the last such block, or decorated function, has ended."""
    global _users
    with LOCK:
        _users += 1
    try:
        yield
    finally:
        with LOCK:
            _users -= 1
            while _open and not _users:
                _open.popitem()[1][1].close()


def open_file(path: Path) -> xr.Dataset:
    """Lazily. It stays open until :func:`closing_files` ends, or ``MOST_OPEN`` others have been opened."""
    try:
        with LOCK:
            if path.is_file():
                _check_length(path)
            return _opened(str(path))[1]
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError) as error:
        raise InputError(f"cannot be read ({error}); it may be cut short. {_AGAIN}") from None


def _check_length(path: Path) -> None:
    """The library reads zeros past the end of a classic file that is cut short."""
    with path.open("rb") as file:
        magic = file.read(4)
    try:
        if magic in (b"CDF\x01", b"CDF\x02"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                scipy.io.netcdf_file(path, mmap=True).close()
        elif magic.startswith(b"CDF"):
            with netCDF4.Dataset(path) as raw:
                if sum(v.size * v.dtype.itemsize for v in raw.variables.values()) > path.stat().st_size:
                    raise ValueError
    except (ValueError, TypeError, IndexError):
        raise InputError(f"is cut short: it holds less than its header lists. {_AGAIN}") from None


def read_slice(path: str, dataset: xr.Dataset | None, name: str, index: tuple[int | slice, ...]) -> Array:
    """Decoded values, as a new float64 array, from a dataset or else from the file at ``path``."""
    try:
        with LOCK:
            raw, dataset = (None, dataset) if dataset is not None else _opened(path)
            variable = dataset.variables[name]
            if raw is None or variable.encoding.keys() & {
                "scale_factor",
                "add_offset",
                "missing_value",
                "_Unsigned",
            }:
                stored, fill = variable[index].values, np.nan
            else:  # several times quicker than through xarray
                raw[name].set_auto_maskandscale(False)
                stored, fill = raw[name][index], variable.encoding.get("_FillValue", np.nan)
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: '{name}' cannot be read ({error}). {_AGAIN}") from None
    values = np.array(stored, float)
    values[(stored == fill) | (values > 1e35)] = (
        np.nan
    )  # the latter is the library's fill where nothing was written
    return values
