"""Refusing values that no atmosphere has, as come of wrong units or of fill values."""

from collections.abc import Iterable

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.errors import InputError
from bstats.forecasts.catalogue import Forecast
from bstats.formats.fields import Field, describe
from bstats.variables import TABLE, is_users, original

SIZES = (1e-15, 1e15)  # of a user's own variable
FEWEST_CALM = 4  # points
_UNMASKED = (
    "Such zeros stand for no value, as below the ground in the Unified Model's fields on pressure levels. "
    "Mark them as missing, or leave that level out with --levels."
)


def require_plausible(item: Field, values: Array) -> None:
    if item.kind.name not in TABLE:
        return
    row, least, most = TABLE[item.kind.name], values.min(), values.max()
    if np.isnan(least):
        least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    found = f"{item.source.path}: {describe(item.key)} runs from {least:g} to {most:g}"
    if row.plausible and (least < row.plausible[0] or most > row.plausible[1]):
        raise InputError(
            f"{found}, which cannot be {row.plausible[2]}. Correct the units that the file states, or mark "
            "fill values as missing."
        )
    if row.absolute and least < row.absolute[0] < most:  # so neither in K nor in Celsius
        raise InputError(f"{found}. {_UNMASKED}")
    if is_users(row.name) and max(-least, most) >= SIZES[1]:
        raise _beyond_single_precision(found, row.name)


def require_large_enough(name: str, levels: Iterable[Array], forecast: Forecast) -> None:
    """Refuse a user's own variable that is tiny on all its levels. A tracer may well be so on some."""
    size = max(float(np.nanmax(np.abs(values), initial=0)) for values in levels)
    if 0 < size <= SIZES[0]:
        raise _beyond_single_precision(f"{forecast}: {name} nowhere exceeds {size:g}", name)


def _beyond_single_precision(found: str, name: str) -> InputError:
    return InputError(
        f"{found}. The sums of its powers would not fit in single precision. Give {name} in a unit in which "
        f"it lies between {SIZES[0]:g} and {SIZES[1]:g}."
    )


def require_all_plausible(items: list[Field], values: Array) -> None:
    """Refuse impossible values in any of a variable's levels, (level, y, x), in one pass."""
    row = TABLE[items[0].kind.name]
    bounds = row.absolute or row.plausible
    if is_users(row.name) or (bounds and _any_outside(values.ravel(), np.array(bounds[:2], values.dtype))):
        for item, level in zip(items, values, strict=True):
            require_plausible(item, level)


def require_no_false_calm(item: Field, u: Array, v: Array) -> None:
    """Refuse wind that is exactly zero at far more points than its rounding explains."""
    parts = np.abs([u, v])
    size, step = parts.max(axis=0), parts[parts > 0].min(initial=np.inf)
    calm, nearly = np.count_nonzero(size == 0), np.count_nonzero((size > 0) & (size < 2.5 * step))
    if step < np.inf and calm > FEWEST_CALM + nearly:
        raise InputError(
            f"{item.source.path}: {describe(item.key)} and v are exactly 0 at {calm} points. {_UNMASKED}"
        )


@kernel
def _any_outside(values: Array, bounds: Array) -> bool:
    low, high, count = bounds[0], bounds[1], np.int32(0)
    for n in range(len(values)):
        count = np.int32(count | (values[n] < low) | (values[n] > high))
    return bool(count)


def require_absolute(name: str, values: Array, forecast: Forecast) -> None:
    """Refuse values whose unit has another zero. Their differences would be right, but a state would not."""
    row = TABLE[original(name)]
    low, high = row.absolute or (None, None)
    if low is not None and ((values < low).any() or (values > high).any()):
        extreme = (
            f"falls to {np.nanmin(values):g}" if np.nanmin(values) < low else f"reaches {np.nanmax(values):g}"
        )
        raise InputError(f"{forecast}: {name} {extreme}, which cannot be {row.unit}. State its units.")
