"""Keeping a small increment in a variable that was stored coarsely.

The variable becomes floating point. Its scale and offset stay, so its other slices keep their values exactly.
"""

from collections.abc import Mapping
from typing import Any

import netCDF4
import numpy as np

from bstats.arrays import Array
from bstats.formats import missing

_MARKS = ("_FillValue", "missing_value")
_ROUNDING = ("least_significant_digit", "_Quantize")  # how the attributes that ask for it begin

Attributes = Mapping[str, Any]


def is_coarse(dtype: np.dtype, attrs: Attributes) -> bool:
    return dtype.kind != "f" or dtype.itemsize < 4 or any(key.startswith(_ROUNDING) for key in attrs)


def finer_type(dtype: np.dtype, attrs: Attributes) -> np.dtype:
    """Floating point that holds every stored value. CF wants the type of the scale, if there is one."""
    packing = [np.asarray(attrs[key]).dtype for key in ("scale_factor", "add_offset") if key in attrs]
    return np.result_type(dtype, np.float32, *packing)


def _converted(values: Any, dtype: np.dtype, attrs: Attributes) -> Any:
    if values.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        values = values.astype(f"u{dtype.itemsize}")
    return values.astype(finer_type(dtype, attrs))


def refined(values: Any, attrs: Attributes) -> Any:
    """Stored values in the finer type, where NetCDF's default fill for integers has no meaning."""
    dtype, finer = values.dtype, _converted(values, values.dtype, attrs)
    if dtype.kind in "iu" and dtype.itemsize > 1 and "_FillValue" not in attrs:
        return np.where(values == netCDF4.default_fillvals[dtype.str[1:]], np.nan, finer)
    return finer


def packed(values: Array, attrs: Attributes) -> Array:
    return np.asarray((values - attrs.get("add_offset", 0.0)) / attrs.get("scale_factor", 1.0))


def refined_attributes(dtype: np.dtype, attrs: Attributes) -> dict[str, Any]:
    """Marks and limits take the finer type. Limits that were not in packed units become so, as CF asks."""
    result = {key: value for key, value in attrs.items() if not key.startswith((*_ROUNDING, "_Unsigned"))}
    step, offset = abs(attrs.get("scale_factor", 1.0)), attrs.get("add_offset", 0.0)
    for key in attrs.keys() & {*_MARKS, *missing.RANGE}:
        value = np.asarray(attrs[key])
        is_limit = key in missing.RANGE and dtype.kind in "iu"
        if is_limit and not missing.counts_steps(attrs, np.ravel(value), dtype, step, offset):
            value = packed(value, attrs)
        result[key] = _converted(value, dtype, attrs)[()]
    return result


def widened_limits(attrs: Attributes, stored: Array) -> dict[str, Any]:
    """Limits that new values pass. Readers would otherwise take those as missing."""
    low, high = stored.min(), stored.max()
    limits = {}
    if "valid_range" in attrs:
        limits["valid_range"] = [min(attrs["valid_range"][0], low), max(attrs["valid_range"][1], high)]
    if "valid_min" in attrs:
        limits["valid_min"] = min(attrs["valid_min"], low)
    if "valid_max" in attrs:
        limits["valid_max"] = max(attrs["valid_max"], high)
    return {key: value for key, value in limits.items() if not np.array_equal(value, attrs[key])}
