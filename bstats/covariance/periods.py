"""The hours, months and seasons that can each have a B of their own."""

from datetime import datetime

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
PERIODS = {
    "hour": tuple(f"{hour:02d}h" for hour in range(24)),
    "month": _MONTHS,
    "season": ("DJF", "MAM", "JJA", "SON"),
}


def period_of(by: str, valid: datetime) -> str:
    """The name of the hour, month or season that a valid time, in UTC, lies in."""
    return PERIODS[by][{"hour": valid.hour, "month": valid.month - 1, "season": valid.month % 12 // 3}[by]]
