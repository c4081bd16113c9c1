"""Times in the calendars of climate models, such as noleap and 360_day, and the time zones of time units.

A lead is counted in the file's own calendar. So each time is first put on a clock: 1970 plus the seconds that
have passed since then in that calendar. Clock times add and subtract as numpy's do. Only the valid time is
turned back to a date at the end.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import cftime
import numpy as np

from bstats.errors import InputError
from bstats.lazy import pd, xr

GREGORIAN = "proleptic_gregorian"  # numpy's calendar, in which the clock shows the date
_CLOCK = "seconds since 1970-01-01"
_UTC = ("UTC", "GMT", "UT", "Z")
_ZONE = re.compile(r" since .*\d[ _]*(?P<name>[A-Za-z][A-Za-z_/]*)(?P<offset> ?[-+]\d[\d:]*)?\s*$")
_OFFSET = re.compile(r"(\d[ T]\d\d?:\d\d(?::[\d.]+)?)(?: +|(?=[-+]))([-+]?)(\d\d?)(?::?(\d\d))?\s*$")


def with_full_zone(units: str) -> str:
    """Units of time with their zone as +HH:MM. UDUNITS allows " 0:00", which pandas takes for the hour."""
    return _OFFSET.sub(lambda m: f"{m[1]}{m[2] or '+'}{m[3]:0>2}:{m[4] or '00'}", units)


def zone_mended(item: xr.DataArray) -> xr.DataArray:
    """Times that xarray has decoded, as their units really mean them."""
    units = str(item.encoding.get("units", ""))
    if item.dtype.kind != "M" or units == (full := with_full_zone(units)):
        return item
    zero = xr.decode_cf(xr.Dataset({"zero": ((), 0, {"units": units})}))["zero"].values
    mended = item.copy(data=item.values + (origin_of(full, GREGORIAN) - zero))
    mended.encoding["units"] = full
    return mended


def calendar_of(items: Iterable[xr.DataArray]) -> str:
    """The calendar of the first of these that xarray did not decode to numpy's times."""
    return next((item.values.flat[0].calendar for item in items if _is_of_cftime(item)), GREGORIAN)


def _is_of_cftime(item: xr.DataArray) -> bool:
    return item.dtype.kind == "O" and item.size > 0 and isinstance(item.values.flat[0], cftime.datetime)


def require_known_zone(item: xr.DataArray) -> None:
    """Refuse a time zone that is given by name, which xarray takes for UTC. Some names are ambiguous."""
    zone = _ZONE.search(units := str(item.encoding.get("units", "")))
    if zone and (zone["name"].upper() not in _UTC or (zone["offset"] or "").strip(" +-0:")):
        raise InputError(
            f"'{item.name}' is in '{units}', with a time zone by name. Give the zone as an offset alone, as "
            "in 'hours since 2024-06-01 12:00:00 +02:00'."
        )


def on_clock(item: xr.DataArray, calendar: str) -> xr.DataArray:
    """Dates as clock times. Anything else is left as it is."""
    item = zone_mended(item)
    if not (_is_of_cftime(item) or (item.dtype.kind == "M" and calendar != GREGORIAN)):
        return item
    dates = item.values.astype("M8[s]").astype(object) if item.dtype.kind == "M" else item.values
    return item.copy(data=np.vectorize(clock_time, otypes=["M8[s]"])(dates, calendar))


def clock_time(date: Any, calendar: str) -> np.datetime64:
    own = cftime.datetime(
        date.year, date.month, date.day, date.hour, date.minute, date.second, calendar=calendar
    )
    return np.datetime64(int(cftime.date2num(own, _CLOCK)), "s")


def origin_of(units: str, calendar: str) -> np.datetime64:
    """The clock time that units such as "hours since 2024-06-01 12:00" count from."""
    if calendar != GREGORIAN:
        return clock_time(cftime.num2date(0, units, calendar), calendar)
    stamp = pd.Timestamp(with_full_zone(units).split("since")[1].strip())
    return np.datetime64(stamp.tz_convert(None) if stamp.tz else stamp, "s")


def as_dates(times: xr.DataArray, calendar: str) -> xr.DataArray:
    """Clock times as the Gregorian dates that are written the same."""
    if calendar == GREGORIAN:
        return times
    dates = cftime.num2date(times.values.astype("M8[s]").astype(int), _CLOCK, calendar)
    return times.copy(data=np.vectorize(gregorian, otypes=["M8[s]"])(dates))


def gregorian(time: object) -> np.datetime64:
    try:
        return np.datetime64(re.sub("[ _]", "T", str(time)), "s")
    except ValueError:
        raise InputError(f"the time {time} is not a Gregorian date. Convert the calendar.") from None
