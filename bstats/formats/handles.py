"""Open NetCDF files and Zarr stores, shared safely between threads."""

from __future__ import annotations

import math
import mmap
import threading
import warnings
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from importlib.util import find_spec
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import archives, classic, missing
from bstats.formats.chunks import Chunking, Runs, computed
from bstats.formats.chunks import Index as Index
from bstats.formats.deflated import Deflated
from bstats.lazy import xr
from bstats.paths import for_netcdf

MAGIC = (b"CDF", b"\x89HDF")
LOCK = threading.RLock()  # the netCDF library crashes when two threads use it at once
MOST_OPEN = 64  # one level may be read of every member in turn
MOST_MAPPED = 4  # files whose pages stay in the memory of the process
LONGEST_DIMENSION = 10_000_000
_AGAIN = "Copy or write it again."
_SHORT = f"is cut short: it holds less than its header lists. {_AGAIN}"
_PACKING = {"scale_factor", "add_offset", "missing_value", "_Unsigned"} | missing.RANGE


class Store:
    """A dataset's variables by name. Subclasses read files without xarray where they can, for speed."""

    def __init__(self, dataset: xr.Dataset, path: str | None = None) -> None:
        self.dataset = dataset
        self.path = path

    @property
    def in_memory(self) -> xr.Dataset | None:
        """The dataset, if it cannot be opened again from a path."""
        return None if self.path else self.dataset

    @property
    def attrs(self) -> Mapping[Any, Any]:
        return self.dataset.attrs

    def attributes(self, name: str) -> Mapping[Any, Any]:
        return self.dataset.variables[name].attrs

    @cached_property
    def shapes(self) -> Mapping[Any, Mapping[Any, int]]:
        """Each variable's dimensions and their sizes."""
        return {name: variable.sizes for name, variable in self.dataset.variables.items()}

    def stored(self, name: str, index: Index) -> tuple[Array, Any]:
        """Values that need no more decoding than a fill value, and that."""
        with LOCK:
            variable = self.dataset.variables[name]
            values = computed(variable[index])
        packed = np.dtype(variable.encoding.get("dtype", float)).kind in "iu"
        if (
            values.dtype.kind in "iuf"
            and values.ndim > 1
            and (packed or missing.RANGE & variable.attrs.keys())
        ):
            values = np.where(missing.invalid(variable, values), np.nan, values)
        return values, None

    def chunking(self, name: str) -> Chunking | None:
        variable = self.dataset.variables[name]
        if variable.chunks is not None:
            owner = variable.data.name, str(variable.attrs), str(variable.encoding.get("dtype"))
            return Chunking(owner, [0, *accumulate(variable.chunks[-3])], whole=False)
        return self._in_file(variable.shape, name, self.path and variable.encoding.get("chunks"))

    def deflated(self, name: str) -> tuple[Deflated, Any] | None:
        """A variable that can be read outside the lock, and its fill value."""
        return None

    def _in_file(self, shape: tuple[int, ...], name: str, sizes: Any) -> Chunking | None:
        return Chunking((self, name), [*range(0, shape[-3], sizes[-3]), shape[-3]], True) if sizes else None

    def rest(self) -> None:
        """Give back memory, while other files are read."""

    def close(self) -> None:
        if "dataset" in vars(self):
            self.dataset.close()


class _NetCDF(Store):
    def __init__(self, path: str) -> None:
        self._path = self.path = path
        self._file: Any = self._open()
        self._chunkings: dict[str, Chunking | None] = {}
        self._deflated: dict[str, tuple[Deflated, Any] | None] = {}
        self._attributes = {name: self._attrs(item) for name, item in self._file.variables.items()}

    def _open(self) -> Any:
        file = netCDF4.Dataset(for_netcdf(self._path))
        file.set_auto_maskandscale(False)
        if (
            file.disk_format == "NETCDF3"
            and classic.stated_size(Path(self._path)) > Path(self._path).stat().st_size
        ):
            file.close()
            raise InputError(_SHORT)
        return file

    def _attrs(self, item: Any) -> Mapping[str, Any]:
        return dict(item.__dict__)

    @cached_property
    def dataset(self) -> xr.Dataset:  # type: ignore[override]
        for name, size in (pair for shape in self.shapes.values() for pair in shape.items()):
            if size > LONGEST_DIMENSION:
                raise InputError(
                    f"'{name}' has {size:,} values, and the limit is {LONGEST_DIMENSION:,}. {_AGAIN}"
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            if any(np.ravel(attrs.get("_FillValue", 1))[0] == 0 for attrs in self._attributes.values()):
                raw = xr.open_dataset(for_netcdf(self._path), engine="netcdf4", cache=False, decode_cf=False)
                return missing.decoded(raw, of_zarr=False)
            return xr.open_dataset(
                for_netcdf(self._path), engine="netcdf4", cache=False, decode_timedelta=False
            )

    @cached_property
    def attrs(self) -> Mapping[Any, Any]:
        return self._attrs(self._file)

    def attributes(self, name: str) -> Mapping[Any, Any]:
        return self._attributes[name]

    @cached_property
    def shapes(self) -> Mapping[Any, Mapping[Any, int]]:
        return {
            name: dict(zip(v.dimensions, v.shape, strict=True)) for name, v in self._file.variables.items()
        }

    def stored(self, name: str, index: Index) -> tuple[Array, Any]:
        if self._attributes[name].keys() & _PACKING:
            return super().stored(name, index)
        values = np.asarray(self._file.variables[name][index])
        return values, self._fill(name, values.dtype)

    def _fill(self, name: str, dtype: np.dtype) -> Any:
        is_long_integer = dtype.kind in "iu" and dtype.itemsize > 1
        default = netCDF4.default_fillvals[dtype.str[1:]] if is_long_integer else None
        return self._attributes[name].get("_FillValue", default)

    def deflated(self, name: str) -> tuple[Deflated, Any] | None:
        if name not in self._deflated:
            variable, found = self._file.variables[name], None
            if (variable.filters() or {}).get("zlib") and not self._attributes[name].keys() & _PACKING:
                with suppress(OSError):  # h5py's HDF5 may be older than the file's
                    found = Deflated.of(self._path, name, variable.shape)
            self._deflated[name] = None if found is None else (found, self._fill(name, found.dtype))
        return self._deflated[name]

    def chunking(self, name: str) -> Chunking | None:
        if name not in self._chunkings:
            variable = self._file.variables[name]
            sizes = variable.chunking() if any((variable.filters() or {}).values()) else None
            if self._file.disk_format == "HDF5" and math.prod(sizes[:-3] if sizes else ()) == 1:
                variable.set_var_chunk_cache(0)  # it would take 64 MiB for each variable of every open file
            self._chunkings[name] = self._in_file(variable.shape, name, sizes)
        return self._chunkings[name]

    def close(self) -> None:
        super().close()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of views of the mapping, which keep it alive
            self._file.close()


class _NotMapped(Exception):
    pass


class _Classic(_NetCDF):
    """Mapped into memory, for speed. scipy refuses a file that is cut short, or has records over 2 GiB."""

    def _open(self) -> Any:
        from scipy.io import netcdf_file

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            with suppress(ValueError, TypeError, LookupError, OverflowError):
                return netcdf_file(self._path, mmap=True)
        raise _NotMapped

    def chunking(self, name: str) -> None:
        return None

    def deflated(self, name: str) -> None:
        return None

    def rest(self) -> None:
        if hasattr(mmap, "MADV_DONTNEED"):
            self._file._mm.madvise(mmap.MADV_DONTNEED)

    def _attrs(self, item: Any) -> Mapping[str, Any]:
        return {
            key: value.decode(errors="replace") if isinstance(value, bytes) else value
            for key, value in item._attributes.items()
        }


def _new_store(path: str) -> Store:
    if Path(path).is_dir():
        if find_spec("zarr") is None:
            raise InputError(
                "is a Zarr store, which needs an extra. In bstats's folder, run: pip install '.[zarr]'"
            )
        raw = xr.open_dataset(path, engine="zarr", cache=False, decode_cf=False, consolidated=False)
        return Store(missing.decoded(raw, of_zarr=Path(path, ".zgroup").exists()), path)
    with Path(path).open("rb") as file:
        can_be_mapped = file.read(4) in (b"CDF\x01", b"CDF\x02")
    if can_be_mapped:
        with suppress(_NotMapped):
            return _Classic(path)
    return _NetCDF(path)


_open: OrderedDict[str, Store] = OrderedDict()
_runs, _layers = Runs(), Runs()  # those that are read under the lock, and outside it
_users = 0


def _store(path: str) -> Store:
    """Call with the lock held."""
    if is_new := path not in _open:
        while len(_open) >= MOST_OPEN:
            _open.popitem(last=False)[1].close()
        _open[path] = _new_store(str(archives.local(path)))
    if path != next(reversed(_open)) or is_new:
        _open.move_to_end(path)
        for older in islice(reversed(_open.values()), MOST_MAPPED, MOST_MAPPED + 1):
            older.rest()
    return _open[path]


@contextmanager
def closing_files() -> Iterator[None]:
    """Close all files, and discard unpacked ones, when the last such block or function has ended."""
    global _users
    with LOCK:
        _users += 1
    try:
        yield
    finally:
        with LOCK:
            _users -= 1
            if not _users:
                close_all()
                archives.discard_all()


def close_all() -> None:
    with LOCK:
        _runs.clear()
        _layers.clear()
        while _open:
            _open.popitem()[1].close()


@contextmanager
def open_file(path: Path) -> Iterator[Store]:
    """Opened anew, in case the file was replaced. It then stays open for :func:`read_slice`."""
    try:
        with LOCK:
            if stale := _open.pop(str(path), None):
                stale.close()
            yield _store(str(path))
    except InputError:
        raise
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot be read ({error}); it may be cut short. {_AGAIN}") from None
    except (ValueError, KeyError, OverflowError) as error:
        cause = str(error).partition(" Try ")[0]  # the rest is advice for xarray's own users
        raise InputError(f"does not follow the CF conventions ({cause}). Correct it.") from None


def _stored(path: str, dataset: xr.Dataset | None, name: str, index: Index) -> tuple[Array, Any]:
    """A variable's values as they are stored, and their fill value."""
    with LOCK:
        store = _store(path) if dataset is None else Store(dataset)
        is_plane = len(index) > 2 and index[-2:] == (slice(None), slice(None))
        if not is_plane or (deflated := store.deflated(name)) is None:
            read, chunking = partial(store.stored, name), store.chunking(name) if is_plane else None
            return read(index) if chunking is None else _runs.read(read, index, chunking)
    variable, fill = deflated
    return variable.read(index, _layers), fill


def read_slice(
    path: str, dataset: xr.Dataset | None, name: str, index: Index, compact: bool = False
) -> Array:
    """Decoded values, as a new array, from a dataset or else from the file at ``path``.

    It is float64, unless ``compact`` and the values are float32.
    """
    try:
        stored, fill = _stored(path, dataset, name, index)
    except InputError as error:
        raise InputError(str(error) if path in str(error) else f"{path}: '{name}' {error}") from None
    except Exception as error:  # each of Zarr's codecs has errors of its own
        if isinstance(error, MemoryError):
            raise
        raise InputError(f"{path}: '{name}' cannot be read ({error}). {_AGAIN}") from None
    values = np.array(stored, np.float32 if compact and stored.dtype.char == "f" else float)
    if fill is not None:
        values[stored == fill] = np.nan
    if not values.max() < 1e35:  # the library's own fill, where nothing was written
        values[values > 1e35] = np.nan
    return values
