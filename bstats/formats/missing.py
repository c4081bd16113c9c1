"""The marks of missing values that xarray leaves in place: CF's valid range, and NetCDF's default fill."""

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
