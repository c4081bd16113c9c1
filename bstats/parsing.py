"""Lists that users give as text with commas, or as sequences."""

from collections.abc import Sequence

from bstats.errors import InputError
from bstats.lazy import np

Words = str | Sequence[str]
Numbers = str | float | Sequence[float]


def words(given: Words) -> list[str]:
    return [word.strip() for word in (given.split(",") if isinstance(given, str) else given) if word.strip()]


def numbers(option: str, given: Numbers) -> list[float]:
    try:
        values = [float(item) for item in (words(given) if isinstance(given, str) else np.ravel(given))]
    except ValueError:
        values = []
    if not values or not np.isfinite(values).all():
        raise InputError(f"{option} takes numbers separated by commas; got '{given}'.")
    return values
