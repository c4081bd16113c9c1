"""One forecast out of several, by --member and --time."""

import pandas as pd

from bstats.errors import InputError, listing
from bstats.forecasts.catalogue.forecast import Forecast
from bstats.forecasts.catalogue.scanning import Catalogue
from bstats.messages import log


def pick(catalogue: Catalogue, member: int | None = None, time: str | None = None) -> Forecast:
    """One forecast, by member number and valid time; the first if several are left."""
    every, origin = catalogue.forecasts, catalogue.origin
    forecasts = [f for f in every if any(item.kind.aloft for item in f.fields.values())] or every
    valid = None if time is None else parse_time("--time", time)
    left = [f for f in forecasts if member in (None, f.member) and (valid is None or valid == f.valid)]
    if not left:
        members, times = sorted({str(f.member) for f in forecasts}), sorted({str(f.valid) for f in forecasts})
        raise InputError(
            f"{origin}: no forecast fits --member and --time. "
            f"It has the members {listing(members)} and the times {listing(times)}."
        )
    if len(left) > 1:
        log.warning(
            "%d forecasts were given, and the first is taken: %s. --member and --time choose another.",
            len(left),
            left[0],
        )
    return left[0]


def parse_time(option: str, text: object) -> pd.Timestamp:
    try:
        stamp = pd.to_datetime(str(text), format="%Y%m%d%H" if str(text).isdigit() else "ISO8601", utc=True)
    except ValueError:
        stamp = pd.NaT
    if pd.isna(stamp):
        raise InputError(f"{option} takes a time in UTC, such as 2024-06-01T03:00; got '{text}'.")
    return stamp.tz_convert(None)
