"""The level, time and member of each horizontal slice of a CF variable."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from bstats.errors import InputError
from bstats.formats import units
from bstats.formats.fields import SURFACE
from bstats.lazy import pd, xr

_MEMBER = {"number", "member", "members", "ensemble_member", "realization", "ens", "ensemble", "mem"}
_REFERENCE = {"forecast_reference_time", "reference_time", "reftime", "init_time", "analysis_time"}
_LEAD = {"forecast_period", "step", "lead", "lead_time", "leadtime", "prediction_timedelta"}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_LONGEST_LEAD = np.timedelta64(16, "D")


class Vertical(NamedTuple):
    level_type: str
    levels: xr.DataArray
    a: xr.DataArray | None = None
    b: xr.DataArray | None = None


def _candidates(dataset: xr.Dataset, variable: xr.DataArray, plane: set[str]) -> list[xr.DataArray]:
    """What could label a slice: dimensions first, then other variables along them, then scalars."""
    dims = [dim for dim in variable.dims if dim not in plane]
    others = [
        name
        for name, item in dataset.variables.items()
        if name not in dims and set(item.dims) <= set(dims) and name != variable.name
    ]
    return [dataset[name] for name in dims + sorted(others, key=lambda name: -dataset[name].ndim)]


def _named(item: xr.DataArray, names: set[str]) -> bool:
    return bool({str(item.name).lower(), item.attrs.get("standard_name")} & names)


def members(dataset: xr.Dataset, variable: xr.DataArray, plane: set[str]) -> xr.DataArray | None:
    for item in _candidates(dataset, variable, plane):
        if _named(item, _MEMBER) or item.attrs.get("_CoordinateAxisType") == "Ensemble":
            if item.dtype.kind in "iuf":
                return item.astype(int)
            return xr.DataArray(np.arange(item.size), dims=item.dims) if item.ndim else None
    return None


def times(
    dataset: xr.Dataset, variable: xr.DataArray, plane: set[str]
) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """Valid time and lead. A file that gives no start is taken to start at its time units' origin."""
    valid = start = lead = None
    for item in _candidates(dataset, variable, plane):
        if item.dtype.kind == "O" and "since" in str(item.encoding.get("units")):
            item = item.copy(data=np.vectorize(_gregorian, otypes=["M8[s]"])(item.values))
        if item.dtype.kind == "M" and _named(item, _REFERENCE):
            start = item if start is None else start
        elif item.dtype.kind == "M" and (valid is None or item.name == "valid_time"):
            start = valid if start is None and item.name == "valid_time" else start
            valid = item
        elif lead is None and _named(item, _LEAD):
            lead = item if item.dtype.kind == "m" else _duration(item)
    if start is None and valid is not None and lead is not None and not set(lead.dims) <= set(valid.dims):
        start, valid = valid, None  # time and step are separate dimensions, so time is the start
    if valid is None and start is not None:
        valid = start if lead is None else start + lead
    if lead is None and valid is not None:
        start = _origin(valid) if start is None else start
        lead = None if start is None else valid - start
    return valid, lead


def _gregorian(time: object) -> np.datetime64:
    try:
        return np.datetime64(str(time).replace(" ", "T"), "s")
    except ValueError:
        raise InputError(f"the time {time} is not a Gregorian date. Convert the calendar.") from None


def _duration(item: xr.DataArray) -> xr.DataArray:
    unit = str(item.attrs.get("units", "")).lower()
    if not re.fullmatch(r"s|sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?", unit):
        raise InputError(f"the lead '{item.name}' has units '{unit}'. Give it units such as 'hours'.")
    return item.copy(data=np.rint(item.values.astype(float) * _SECONDS[unit[0]]).astype("m8[s]"))


def _origin(valid: xr.DataArray) -> xr.DataArray | None:
    try:
        stamp = pd.Timestamp(str(valid.encoding.get("units", "")).split("since")[1].strip())
    except (IndexError, ValueError):
        return None
    origin = np.datetime64(stamp.tz_convert(None) if stamp.tz else stamp, "s")
    gap = valid.values.astype("M8[s]").min() - origin
    return xr.DataArray(origin) if np.timedelta64(0, "s") <= gap <= _LONGEST_LEAD else None


def vertical(dataset: xr.Dataset, variable: xr.DataArray, plane: set[str], taken: set[str]) -> Vertical:
    """``taken`` are the dimensions of time and member."""
    free = [str(dim) for dim in variable.dims if dim not in plane | taken]
    scalars = [item for item in variable.coords.values() if item.ndim == 0]
    for item in [dataset[dim] for dim in free] + scalars:
        if "hybrid" in f"{item.name} {item.attrs.get('standard_name')}" or "formula_terms" in item.attrs:
            return _hybrid(dataset, variable, item)
        unit = item.attrs.get("units", "hPa" if item.name == "isobaricInhPa" else None)
        if units.measures("pressure", unit) and item.name != "p0":
            scale = units.factor("pressure", unit, str(item.name))
            return Vertical("pressure", (item.astype(float) * scale).round(2))
    long = [dim for dim in free if variable.sizes[dim] > 1]
    if not long:
        return Vertical(SURFACE, xr.DataArray(0.0))
    item = dataset[long[0]]
    if len(long) > 1:
        raise InputError(
            f"'{variable.name}' has the dimensions {', '.join(long)}, which cannot be told as level, member "
            "or time. Give levels pressure units, and name the member dimension 'member'."
        )
    return Vertical(long[0], item if item.dtype.kind in "iuf" else xr.DataArray(range(item.size), dims=long))


def _hybrid(dataset: xr.Dataset, variable: xr.DataArray, item: xr.DataArray) -> Vertical:
    numbered = bool((item == item.round()).all() and (item >= 1).all())
    if "GRIB_pv" in variable.attrs and numbered:
        half = np.reshape(variable.attrs["GRIB_pv"], (2, -1))
        full = (half[:, 1:] + half[:, :-1])[:, item.values.astype(int) - 1] / 2
        return Vertical("hybrid", item, item.copy(data=full[0]), item.copy(data=full[1]))
    named = dict(re.findall(r"(\w+):\s*(\S+)", str(item.attrs.get("formula_terms", ""))))
    terms = {term: dataset[name].astype(float) for term, name in named.items() if name in dataset.variables}

    def pascals(term: str) -> xr.DataArray:
        return terms[term] * units.factor("pressure", terms[term].attrs.get("units"), named[term])

    if {"ap", "b"} <= terms.keys():
        a, b = pascals("ap"), terms["b"]
    elif {"a", "b", "p0"} <= terms.keys():
        a, b = terms["a"] * pascals("p0"), terms["b"]
    elif {"sigma", "ptop"} <= terms.keys():
        a, b = pascals("ptop") * (1 - terms["sigma"]), terms["sigma"]
    else:
        return Vertical("hybrid", item)
    if not numbered:  # number from the top
        item = item.copy(data=np.reshape(np.argsort(np.argsort(np.ravel(a + 1e5 * b))) + 1, item.shape))
    return Vertical("hybrid", item, a, b)
