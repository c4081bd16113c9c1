"""Choosing forecasts by their valid times."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

from dateutil.parser import isoparse
from dateutil.relativedelta import relativedelta

from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast
from bstats.messages import log
from bstats.parsing import Numbers, numbers

# How long a time lasts, by how many digits it has.
_LENGTHS = {4: relativedelta(years=1), 6: relativedelta(months=1), 8: relativedelta(days=1)}


def _limits(text: str) -> tuple[datetime, datetime]:
    """The first and the last moment that a time names: a date stands for its whole day."""
    compact = re.fullmatch(r"(\d{8})(\d\d|\d{4})", text)
    first = isoparse(f"{compact[1]}T{compact[2]}" if compact else re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text))
    if first.tzinfo is not None:
        first = first.astimezone(UTC).replace(tzinfo=None)
    length = _LENGTHS.get(len(re.sub(r"\D", "", text)))
    return first, first + length - relativedelta(microseconds=1) if length else first


def span_of(dates: object) -> tuple[datetime, datetime]:
    """The first and last moment of FROM/TO, both included. Either may be left open, and one alone is both."""
    parts = [part.strip() for part in str(dates).split("/")]
    try:
        first = _limits(parts[0])[0] if parts[0] else datetime.min
        last = _limits(parts[-1])[1] if parts[-1] else datetime.max
    except (ValueError, OverflowError):
        first, last = datetime.max, datetime.min
    if len(parts) > 2 or not any(parts) or first > last:
        raise InputError(f"--dates takes FROM/TO, such as 2024-06-01/2024-08-31; got '{dates}'.")
    return first, last


def valid_time(forecast: Forecast, option: str) -> datetime:
    if forecast.valid is None:
        raise InputError(f"{forecast}: states no valid time, which {option} needs. Give files that do.")
    return forecast.valid


def keep_times(catalogue: Catalogue, dates: str | None, hours: Numbers | None) -> None:
    """Keep the forecasts that are valid on these dates and at these hours."""
    if dates is not None:
        first, last = span_of(dates)
        _keep(catalogue, f"--dates {dates}", lambda time: first <= time <= last)
    if hours is not None:
        wanted = {hour % 24 for hour in numbers("--hours", hours)}
        _keep(catalogue, f"--hours {listing(sorted(wanted))}", lambda t: t.hour in wanted and not t.minute)
        if absent := wanted - {valid_time(forecast, "--hours").hour for forecast in catalogue.forecasts}:
            log.warning("No forecast is valid at %s UTC, which --hours asks for.", listing(sorted(absent)))


def _keep(catalogue: Catalogue, option: str, fits: Callable[[datetime], bool]) -> None:
    times = {forecast: valid_time(forecast, option.split()[0]) for forecast in catalogue.forecasts}
    kept = [forecast for forecast, time in times.items() if fits(time)]
    if not kept:
        found = listing(f"{time:%Y-%m-%d %H:%M}" for time in sorted(set(times.values())))
        raise InputError(f"{catalogue.origin}: no forecast fits {option}. They are valid at {found}.")
    log.info("%s keeps %d of %d forecasts.", option, len(kept), len(times))
    catalogue.forecasts = kept
