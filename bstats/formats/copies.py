"""A copy of a NetCDF file or a Zarr store, with new values in some slices of some variables."""

from __future__ import annotations

import shutil
import uuid
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import archives, handles, packing
from bstats.lazy import xr
from bstats.paths import PathLike, atomic

_LOSSY_FILTERS = ("quantize", "bitround", "fixedscaleoffset", "astype")
_CHECKED = 1000  # values of each slice that are read back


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
    index = [slice(only[dim], only[dim] + 1) if dim in only else slice(None) for dim in old.dimensions]
    shape = [1 if dim in only else size for dim, size in zip(old.dimensions, old.shape, strict=True)]
    fill = attrs.pop("_FillValue", None)
    new = group.createVariable(old.name, dtype, old.dimensions, fill_value=fill, **_storage(old, shape))
    new.set_auto_maskandscale(False)
    new.set_auto_chartostring(False)

    def part(where: Any) -> Any:
        return packing.refined(old[where], old.__dict__) if refine else old[where]

    if len(shape) < 4 or old.dimensions[0] in only:
        new[...] = part(tuple(index) or ...)
    else:
        for step in range(shape[0]):  # the whole may not fit in memory
            new[step] = part((step, *index[1:]))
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
    with netCDF4.Dataset(path) as old:
        old.set_auto_maskandscale(False)
        old.set_auto_chartostring(False)
        coarse = [name for name in names if packing.is_coarse(old[name].dtype, old[name].__dict__)]
        only = {dim: at for dim, at in only.items() if dim in old.dimensions and len(old.dimensions[dim]) > 1}
        if not coarse and not only:
            shutil.copyfile(path, target)
            return
        with netCDF4.Dataset(target, "w", format=old.data_model) as new:
            _copy_group(old, new, coarse, only)


def _copy_zarr(path: Path, target: Path, names: Collection[str], only: Mapping[str, int]) -> None:
    import zarr

    group = zarr.open_group(path, mode="r", use_consolidated=False)
    dataset = xr.open_dataset(path, engine="zarr", decode_cf=False, consolidated=False, chunks={})
    for name in names:
        old = dataset[name].variable
        lossy = any(word in str(old.encoding.get("filters")).lower() for word in _LOSSY_FILTERS)
        if lossy or packing.is_coarse(old.dtype, old.attrs):
            encoding = {key: old.encoding[key] for key in ("chunks", "compressors")}
            attrs = packing.refined_attributes(old.dtype, old.attrs)
            dataset[name] = xr.Variable(old.dims, packing.refined(old.data, old.attrs), attrs, encoding)
    part = dataset.isel({dim: [at] for dim, at in only.items()}, missing_dims="ignore")
    part.to_zarr(target, zarr_format=group.metadata.zarr_format, consolidated=False, safe_chunks=False)
    for name in group.group_keys():
        shutil.copytree(path / name, target / name, copy_function=shutil.copyfile)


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


Written = Iterator[tuple[Patch, handles.Index, float]]  # with the offset, which sets the size of rounding


def _patch_netcdf(path: Path, patches: Iterable[Patch], only: Mapping[str, int]) -> Written:
    with netCDF4.Dataset(path, "r+") as file:
        file.set_auto_maskandscale(False)
        for patch in patches:
            variable = file[patch.name]
            index = _index(variable.dimensions, patch, only)
            for key, limit in _put(variable, variable.__dict__, index, patch.values).items():
                variable.setncattr(key, np.array(limit, variable.dtype))
            yield patch, index, variable.__dict__.get("add_offset", 0.0)


def _patch_zarr(path: Path, patches: Iterable[Patch], only: Mapping[str, int]) -> Written:
    import zarr

    group = zarr.open_group(path, mode="r+", use_consolidated=False)
    for patch in patches:
        variable: Any = group[patch.name]
        dims = variable.attrs.get("_ARRAY_DIMENSIONS", getattr(variable.metadata, "dimension_names", None))
        index = _index(dims or (), patch, only)
        for key, limit in _put(variable, variable.attrs, index, patch.values).items():
            variable.attrs[key] = np.array(limit).tolist()
        yield patch, index, variable.attrs.get("add_offset", 0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that version 3 has not yet made this official
        zarr.consolidate_metadata(path)


def _sample(values: Array) -> Array:
    return np.array(values.flat[:: 1 + values.size // _CHECKED])


def _read_back(path: Path, written: Written, output: PathLike) -> None:
    """Carry out the writing, and compare what a reader then gets with what was meant."""
    meant = [(p.name, index, _sample(p.values), offset) for p, index, offset in written]
    try:
        for name, index, values, offset in meant:
            if values.dtype.kind != "f":
                continue
            known = np.isfinite(values)
            error = np.abs(_sample(handles.read_slice(str(path), None, name, index)) - values)[known]
            if not (error <= 1e-5 * np.abs(values[known]).max(initial=abs(offset))).all():
                raise InputError(
                    f"{output}: '{name}' would be stored with errors of {error.max():.2g}. Give a "
                    "background without lossy compression, or leave out --native."
                )
    finally:
        handles.close_all()


@contextmanager
def _atomic_folder(path: PathLike) -> Iterator[Path]:
    target = Path(path).expanduser()
    partial = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        partial.rename(target)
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
            _read_back(partial, _patch_zarr(partial, patches, only), output)
    else:
        with atomic(output) as partial, handles.LOCK:
            _copy_netcdf(archives.local(origin), partial, names, only)
            _read_back(partial, _patch_netcdf(partial, patches, only), output)
