"""A copy of a NetCDF file or a Zarr store, with new values in some slices of some variables."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from bstats.arrays import Array
from bstats.formats import archives, handles, packing
from bstats.formats.readback import Written, pieces, require_as_meant, require_kept
from bstats.lazy import xr
from bstats.paths import PathLike, atomic, for_netcdf, partial_of

_LOSSY_FILTERS = ("quantize", "bitround", "fixedscaleoffset", "astype")


class Patch(NamedTuple):
    name: str
    at: Mapping[str, int]
    values: Array  # unpacked, over the variable's other dimensions in its own order; NaN changes nothing


def _storage(variable: Any, shape: list[int]) -> dict[str, Any]:
    """The chunks and compression of a NetCDF-4 variable, for a copy of this shape."""
    filters, chunks = variable.filters(), variable.chunking()
    if not filters or chunks == "contiguous":
        return {}
    compressed = any(filters.get(name) for name in ("zlib", "szip", "zstd", "bzip2", "blosc"))
    return {
        "chunksizes": np.minimum(chunks, np.maximum(shape, 1)),
        "compression": "zlib" if compressed else None,
        "complevel": filters["complevel"] if filters["zlib"] else 1,
        "shuffle": filters["shuffle"],
        "fletcher32": filters["fletcher32"],
    }


def _copy_variable(old: Any, group: Any, refine: bool, only: Mapping[str, int]) -> None:
    attrs = packing.refined_attributes(old.dtype, old.__dict__) if refine else dict(old.__dict__)
    dtype = packing.finer_type(old.dtype, old.__dict__) if refine else old.dtype
    shape = [1 if dim in only else size for dim, size in zip(old.dimensions, old.shape, strict=True)]
    fill = attrs.pop("_FillValue", None)
    new = group.createVariable(old.name, dtype, old.dimensions, fill_value=fill, **_storage(old, shape))
    new.set_auto_maskandscale(False)
    new.set_auto_chartostring(False)

    for here, there in pieces(old.dimensions, old.shape, only):
        new[there] = packing.refined(old[here], old.__dict__) if refine else old[here]
    new.setncatts(attrs)  # last, or the library would round the values again


def _copy_group(old: Any, new: Any, coarse: Collection[str], only: Mapping[str, int]) -> None:
    new.setncatts(old.__dict__)
    for name, dim in old.dimensions.items():
        size = 1 if name in only else len(dim)
        new.createDimension(name, None if dim.isunlimited() else size)
    for name, variable in old.variables.items():
        _copy_variable(variable, new, name in coarse, only)
    for name, group in old.groups.items():
        inherited = {dim: at for dim, at in only.items() if dim not in group.dimensions}
        _copy_group(group, new.createGroup(name), (), inherited)


def _copy_netcdf(path: Path, target: Path, names: Collection[str], only: Mapping[str, int]) -> None:
    with netCDF4.Dataset(for_netcdf(path)) as old:
        old.set_auto_maskandscale(False)
        old.set_auto_chartostring(False)
        coarse = [name for name in names if packing.is_coarse(old[name].dtype, old[name].__dict__)]
        only = {dim: at for dim, at in only.items() if dim in old.dimensions and len(old.dimensions[dim]) > 1}
        if not coarse and not only:
            shutil.copyfile(path, target)
            return
        with netCDF4.Dataset(target, "w", format=old.data_model) as new:
            _copy_group(old, new, coarse, only)
        with netCDF4.Dataset(target) as new:
            new.set_auto_maskandscale(False)
            new.set_auto_chartostring(False)
            for name in old.variables.keys() - coarse:
                require_kept(old[name], new[name], old[name].dimensions, only)


def _dims(array: Any) -> tuple[str, ...]:
    """The names of a Zarr array's dimensions."""
    return tuple(array.attrs.get("_ARRAY_DIMENSIONS", getattr(array.metadata, "dimension_names", None)) or ())


def _copy_folder(path: Path, target: Path) -> None:
    """Copy byte for byte, but not the permissions: an archive's stores may be read-only."""
    target.mkdir(exist_ok=True)
    for item in path.iterdir():
        (_copy_folder if item.is_dir() else shutil.copyfile)(item, target / item.name)


def _copy_zarr(path: Path, target: Path, names: Collection[str], only: Mapping[str, int]) -> None:
    """Only the arrays that are cut, or that get a finer type, are written anew."""
    import zarr

    old = zarr.open_group(path, mode="r", use_consolidated=False)
    dataset = xr.open_dataset(path, engine="zarr", decode_cf=False, consolidated=False, chunks={})
    only = {dim: at for dim, at in only.items() if dataset.sizes.get(dim, 1) > 1}
    coarse = [name for name in names if _is_lossy(dataset[name].variable)]
    cut = [str(name) for name, variable in dataset.variables.items() if only.keys() & variable.dims]
    for name in coarse:
        dataset[name] = _refined(dataset[name].variable)
    anew = xr.Dataset(
        {name: _by_shards(dataset[name].variable) for name in {*coarse, *cut}}, attrs=dataset.attrs
    )
    part = anew.isel({dim: [at] for dim, at in only.items()}, missing_dims="ignore")
    options: dict[str, Any] = {
        "zarr_format": old.metadata.zarr_format,
        "consolidated": False,
        "safe_chunks": False,
    }
    part.to_zarr(target, compute=False, **options).compute(scheduler="synchronous")  # tasks may share a file
    for item in path.iterdir():
        if item.is_dir() and item.name not in part.variables:
            _copy_folder(item, target / item.name)
    new = zarr.open_group(target, mode="r", use_consolidated=False)
    for name in set(cut) - set(coarse):
        require_kept(old[name], new[name], _dims(old[name]), only)


def _is_lossy(old: xr.Variable) -> bool:
    filters = str(old.encoding.get("filters")).lower()
    return any(word in filters for word in _LOSSY_FILTERS) or packing.is_coarse(old.dtype, old.attrs)


def _refined(old: xr.Variable) -> xr.Variable:
    encoding = {key: old.encoding[key] for key in ("chunks", "shards", "compressors") if key in old.encoding}
    attrs = packing.refined_attributes(old.dtype, old.attrs)
    return xr.Variable(old.dims, packing.refined(old.data, old.attrs), attrs, encoding)


def _by_shards(variable: xr.Variable) -> xr.Variable:
    """A shard is one file of many chunks, and writing any of them rewrites it. So it is written whole."""
    shards = variable.encoding.get("shards")
    return variable.chunk(dict(zip(variable.dims, shards, strict=True))) if shards else variable


def _put(variable: Any, attrs: Mapping[str, Any], index: handles.Index, values: Array) -> dict[str, Any]:
    """Pack and store one slice, and return the attributes that must change."""
    if values.dtype.kind != "f":
        variable[index] = values
        return {}
    known = np.isfinite(values)
    stored = np.where(known, packing.packed(values, attrs), variable[index]).astype(variable.dtype)
    variable[index] = stored
    return packing.widened_limits(attrs, stored[known]) if known.any() else {}


def _index(dims: Iterable[str], patch: Patch, only: Mapping[str, int]) -> handles.Index:
    at = {dim: place - only.get(dim, 0) for dim, place in patch.at.items()}
    return tuple(at.get(dim, slice(None)) for dim in dims)


def _patch_netcdf(path: Path, patches: Iterable[Patch], only: Mapping[str, int]) -> Written:
    with netCDF4.Dataset(path, "r+") as file:
        file.set_auto_maskandscale(False)
        for patch in patches:
            variable = file[patch.name]
            index = _index(variable.dimensions, patch, only)
            for key, limit in _put(variable, variable.__dict__, index, patch.values).items():
                variable.setncattr(key, np.array(limit, variable.dtype))
            yield patch.name, index, patch.values, variable.__dict__.get("add_offset", 0.0)


def _patch_zarr(path: Path, patches: Iterable[Patch], only: Mapping[str, int]) -> Written:
    import zarr

    group = zarr.open_group(path, mode="r+", use_consolidated=False)
    for patch in patches:
        variable: Any = group[patch.name]
        index = _index(_dims(variable), patch, only)
        for key, limit in _put(variable, variable.attrs, index, patch.values).items():
            variable.attrs[key] = np.array(limit).tolist()
        yield patch.name, index, patch.values, variable.attrs.get("add_offset", 0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that version 3 has not yet made this official
        zarr.consolidate_metadata(path)


@contextmanager
def _atomic_folder(path: PathLike) -> Iterator[Path]:
    target = Path(path).expanduser()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_of(target)
    try:
        yield partial
        partial.rename(target)
    except OSError as error:
        cause = "another run wrote it meanwhile" if target.exists() else error
        raise OSError(f"{target}: could not be written ({cause}).") from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def is_store(path: str) -> bool:
    """Whether a source's path, which may be the label of a dataset in memory, is that of a Zarr store."""
    return archives.outer(path).exists() and archives.local(path).is_dir()


def write_copy(
    origin: str | xr.Dataset,
    output: PathLike,
    names: Collection[str],
    patches: Iterable[Patch],
    only: Mapping[str, int],
) -> None:
    """``names`` are the fields that the patches change. Along ``only``, one index alone is copied.

    A dataset in memory is written as NetCDF.
    """
    if not isinstance(origin, str):
        with atomic(output) as partial, handles.LOCK:
            origin.to_netcdf(partial, engine="netcdf4")
            write_copy(str(partial), partial, names, patches, only)
    elif is_store(origin):
        with _atomic_folder(output) as partial:
            _copy_zarr(archives.local(origin), partial, names, only)
            require_as_meant(partial, _patch_zarr(partial, patches, only), output)
    else:
        with atomic(output) as partial, handles.LOCK:
            _copy_netcdf(archives.local(origin), partial, names, only)
            require_as_meant(partial, _patch_netcdf(partial, patches, only), output)
