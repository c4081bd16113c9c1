"""The time and member of each horizontal slice of a CF variable."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from bstats.errors import InputError
from bstats.formats import products
from bstats.formats.cf import calendars
from bstats.lazy import xr

_MEMBER = {"number", "member", "members", "ensemble_member", "realization", "ens", "ensemble", "mem"}
_REFERENCE = {"forecast_reference_time", "reference_time", "reftime", "init_time", "analysis_time"}
_REFERENCE |= {"initial_time"}  # MPAS's
_LEAD = {"forecast_period", "step", "lead", "lead_time", "leadtime", "prediction_timedelta"}
_NOT_MEMBERS = r"time|date|day|hour|step|lead|init|cycle|lev|layer|height|expver|quantile|percentile|stat"
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_LONGEST_LEAD = np.timedelta64(16, "D")


class Axes(NamedTuple):
    """Each is None, or lies along some of a variable's dimensions."""

    valid: xr.DataArray | None
    lead: xr.DataArray | None
    period: xr.DataArray | None  # between the bounds of the time
    member: xr.DataArray | None
    product: xr.DataArray | None  # where a member is labelled as a mean or the like

    @property
    def dims(self) -> set[str]:
        return {str(dim) for item in self if item is not None for dim in item.dims}


def axes_of(dataset: xr.Dataset, dims: tuple[str, ...]) -> Axes:
    """For variables that have these dimensions beside y and x."""
    candidates = _candidates(dataset, dims)
    valid, lead = _times(candidates)
    along_time = {dim for item in (valid, lead) if item is not None for dim in item.dims}
    labels = next(filter(_labels_members, candidates), None)
    if labels is None:
        return Axes(valid, lead, _period(dataset, candidates), None, None)
    return Axes(valid, lead, _period(dataset, candidates), _numbers(labels, along_time), _products(labels))


def could_be_members(item: xr.DataArray) -> bool:
    """Whether nothing says that a dimension is of time, height or the like."""
    measured = str(item.attrs.get("units", "1")) not in ("", "1") or item.attrs.keys() & {"axis", "positive"}
    return not (measured or item.dtype.kind in "mM" or re.search(_NOT_MEMBERS, str(item.name).lower()))


def with_members(axes: Axes, labels: xr.DataArray) -> Axes:
    return axes._replace(member=_numbers(labels, set()), product=_products(labels))


def _candidates(dataset: xr.Dataset, dims: tuple[str, ...]) -> list[xr.DataArray]:
    """What could label a slice: dimensions first, then other variables along them, then scalars."""
    variables = dataset.variables
    others = [name for name, item in variables.items() if name not in dims and set(item.dims) <= set(dims)]
    return [dataset[name] for name in [*dims, *sorted(others, key=lambda name: -variables[name].ndim)]]


def _named(item: xr.DataArray, names: set[str]) -> bool:
    return bool({str(item.name).lower(), item.attrs.get("standard_name")} & names)


def _labels_members(item: xr.DataArray) -> bool:
    return _named(item, _MEMBER) or item.attrs.get("_CoordinateAxisType") == "Ensemble"


def _numbers(labels: xr.DataArray, along_time: set) -> xr.DataArray | None:
    """The labels themselves if they are whole numbers that tell members apart; else their places."""
    values = labels.values
    is_whole = values.dtype.kind in "iuf" and (values % 1 == 0).all()
    if is_whole and (np.unique(values).size == values.size or along_time & set(labels.dims)):
        return labels.astype(int)
    return labels.copy(data=np.arange(labels.size).reshape(labels.shape)) if labels.size > 1 else None


def _products(labels: xr.DataArray) -> xr.DataArray | None:
    if labels.dtype.kind not in "OSUT":
        return None
    words = [word.decode() if isinstance(word, bytes) else str(word) for word in labels.values.ravel()]
    return labels.copy(data=np.array([products.named(word) or "" for word in words]).reshape(labels.shape))


def _times(candidates: list[xr.DataArray]) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """Valid time and lead. A file that gives no start is taken to start at its time units' origin."""
    valid = start = lead = None
    calendar = calendars.calendar_of(candidates)
    for item in (_as_time(candidate, calendar) for candidate in candidates):
        if item.dtype.kind == "M" and _named(item, _REFERENCE):
            start = item if start is None else start
        elif item.dtype.kind == "M" and (valid is None or item.name == "valid_time"):
            start = valid if start is None and item.name == "valid_time" else start
            valid = item
        elif lead is None and _named(item, _LEAD):
            lead = item if item.dtype.kind == "m" else _duration(item, item.attrs.get("units", ""))
    if start is None and valid is not None and lead is not None and not set(lead.dims) <= set(valid.dims):
        start, valid = valid, None  # time and step are separate dimensions, so time is the start
    if valid is None and start is not None:
        valid = start if lead is None else start + lead
    if lead is None and valid is not None:
        start = _origin(valid, calendar) if start is None else start
        lead = None if start is None else valid - start
    return None if valid is None else calendars.as_dates(valid, calendar), lead


def _as_time(item: xr.DataArray, calendar: str) -> xr.DataArray:
    """A variable as times on the calendar's clock, if it holds times. MPAS's are text, and cdo's numbers."""
    calendars.require_known_zone(item)
    if item.name in ("xtime", "initial_time") and item.dtype.kind in "SUO":
        item = item.copy(data=np.vectorize(calendars.gregorian, otypes=["M8[s]"])(item.values.astype("U19")))
    elif str(item.attrs.get("units")).startswith("day as %Y%m%d"):
        item = item.copy(data=np.vectorize(_absolute, otypes=["M8[s]"])(item.values))
    return calendars.on_clock(item, calendar)


def _absolute(number: float) -> np.datetime64:
    day = f"{int(number):08d}"
    return calendars.gregorian(f"{day[:4]}-{day[4:6]}-{day[6:]}") + np.timedelta64(
        round(number % 1 * 1440), "m"
    )


def _duration(item: xr.DataArray, units: object) -> xr.DataArray:
    unit = str(units).lower()
    if not re.fullmatch(r"s|sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?", unit):
        raise InputError(f"the lead '{item.name}' has units '{unit}'. Give it units such as 'hours'.")
    return item.copy(data=np.rint(item.values.astype(float) * _SECONDS[unit[0]]).astype("m8[s]"))


def _origin(valid: xr.DataArray, calendar: str) -> xr.DataArray | None:
    if isinstance(seconds := valid.attrs.get("reference_time"), float | np.number):  # as wgrib2 states it
        return xr.DataArray(np.datetime64(int(seconds), "s"))
    try:
        origin = calendars.origin_of(str(valid.encoding.get("units", "")), calendar)
    except (IndexError, ValueError):
        return None
    gap = valid.values.astype("M8[s]").min() - origin
    return xr.DataArray(origin) if np.timedelta64(0, "s") <= gap <= _LONGEST_LEAD else None


def _period(dataset: xr.Dataset, candidates: list[xr.DataArray]) -> xr.DataArray | None:
    calendar = calendars.calendar_of(candidates)
    for item in candidates:
        name = item.attrs.get("bounds", item.encoding.get("bounds"))
        is_time = _as_time(item, calendar).dtype.kind == "M" and not _named(item, _REFERENCE)
        if name not in dataset.variables or not (is_time or _named(item, _LEAD)):
            continue
        bounds = _as_time(dataset[name].assign_attrs(units=item.attrs.get("units")), calendar)
        ends = [dim for dim in bounds.dims if dim not in item.dims]
        if len(ends) == 1 and (bounds.dtype.kind in "mM" or not is_time):
            width = abs(bounds.isel({ends[0]: -1}) - bounds.isel({ends[0]: 0}))
            return width if width.dtype.kind == "m" else _duration(width, item.attrs.get("units"))
    return None
