"""The marks of missing values that xarray overlooks (CF's valid range, NetCDF's default fill) or invents."""

from __future__ import annotations

from collections.abc import Mapping

import netCDF4
import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.lazy import xr

RANGE = {"valid_range", "valid_min", "valid_max"}


def invalid(variable: xr.Variable, values: Array) -> Array:
    """Where decoded ``values`` of the variable stand for no value."""
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    scale = float(variable.encoding.get("scale_factor", 1))
    offset = float(variable.encoding.get("add_offset", 0))
    slack = abs(scale) / 2 if stored.kind in "iu" else 0.0
    low, high = _limits(variable, stored, scale, offset)
    outside = (values < low - slack) | (values > high + slack)
    if outside.all() and np.ptp(values) > 0:
        raise InputError(
            f"runs from {values.min():g} to {values.max():g}, all outside its valid range of {low:g} to "
            f"{high:g}. Correct or remove that attribute."
        )
    if stored.kind in "iu" and stored.itemsize > 1 and variable.encoding.get("_FillValue") is None:
        outside |= np.abs(values - (float(netCDF4.default_fillvals[stored.str[1:]]) * scale + offset)) < slack
    return np.asarray(outside)


def _limits(variable: xr.Variable, stored: np.dtype, scale: float, offset: float) -> tuple[float, float]:
    """The valid range, unpacked."""
    attrs = variable.attrs
    stated = np.ravel(attrs.get("valid_range", [])).tolist()
    if len(stated) != 2:
        stated = [
            np.ravel(attrs.get(key, end))[0] for key, end in (("valid_min", -np.inf), ("valid_max", np.inf))
        ]
    try:
        limits = np.array(stated, float)
    except ValueError:
        return -np.inf, np.inf
    packed_reals = stored.kind == "f" and (scale, offset) != (1, 0)
    if packed_reals or (stored.kind in "iu" and counts_steps(attrs, limits, stored, abs(scale), offset)):
        if variable.encoding.get("_Unsigned") == "true":
            limits[np.isfinite(limits) & (limits < 0)] += 256**stored.itemsize
        limits = np.sort(limits * scale + offset)
    elif variable.dtype == np.float32:
        limits = limits.astype(np.float32)
    return float(limits[0]), float(limits[1])


def counts_steps(attrs: Mapping, limits: Array, stored: np.dtype, step: float, offset: float) -> bool:
    """CF gives the range of packed values as packed integers, but NCEP as unpacked reals."""
    if all(np.asarray(attrs[key]).dtype.kind in "iu" for key in RANGE & attrs.keys()):
        return True
    largest = np.abs(limits[np.isfinite(limits)]).max(initial=0)
    return bool(largest > max(1000, 10 * (abs(offset) + step * np.iinfo(stored).max)))


def is_false_fill(attrs: Mapping, dtype: np.dtype, is_coordinate: bool, of_zarr: bool) -> bool:
    """Whether a fill value of 0 stands for 0, and not for a missing value.

    Zarr 2 has one for chunks that were never written, and it is 0 unless the writer chose another. xarray
    takes it for CF's, and passes it on to NetCDF. Only unsigned packing really keeps 0 for what is missing.
    """
    if np.ravel(attrs.get("_FillValue", 1))[0] != 0:
        return False
    return is_coordinate or (of_zarr and not (dtype.kind == "u" and "scale_factor" in attrs))


def decoded(raw: xr.Dataset, of_zarr: bool) -> xr.Dataset:
    """A dataset that was opened as it is stored, decoded without its false fill values."""
    for variable in raw.variables.values():
        if is_false_fill(variable.attrs, variable.dtype, variable.ndim < 2, of_zarr):
            del variable.attrs["_FillValue"]
    return xr.decode_cf(raw, decode_timedelta=False)


def with_zeros(dataset: xr.Dataset) -> xr.Dataset:
    """A decoded dataset, with the zeros that xarray has masked by a false fill value."""

    def is_masked(variable: xr.Variable) -> bool:
        encoding = variable.encoding
        stored, of_zarr = np.dtype(encoding.get("dtype", float)), "compressors" in encoding
        return variable.dtype.kind == "f" and is_false_fill(encoding, stored, variable.ndim < 2, of_zarr)

    masked = {name: variable for name, variable in dataset.variables.items() if is_masked(variable)}
    lazy = {
        name: own.chunk() if own.ndim > 1 and not own.chunks else own.to_base_variable()
        for name, own in masked.items()
    }
    zeros = {name: own.fillna(masked[name].encoding.get("add_offset", 0)) for name, own in lazy.items()}
    return dataset.assign(zeros) if zeros else dataset
