"""Refusing values that no atmosphere has, as come of wrong units or of fill values."""

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel
from bstats.errors import InputError
from bstats.forecasts.catalogue import Forecast
from bstats.formats.fields import Field, describe
from bstats.variables import TABLE, original


def require_plausible(item: Field, values: Array) -> None:
    if item.kind.name not in TABLE or (bounds := TABLE[item.kind.name].plausible) is None:
        return
    low, high, unit = bounds
    least, most = values.min(), values.max()
    if np.isnan(least):
        least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if least < low or most > high:
        raise InputError(
            f"{item.source.path}: {describe(item.key)} runs from {least:g} to {most:g}, which cannot "
            f"be {unit}. Correct the units that the file states, or mark fill values as missing."
        )


def require_all_plausible(items: list[Field], values: Array) -> None:
    """Refuse impossible values in any of a variable's levels, (level, y, x), in one pass."""
    bounds = TABLE[items[0].kind.name].plausible
    if bounds and _any_outside(values.ravel(), np.array(bounds[:2], values.dtype)):
        for item, level in zip(items, values, strict=True):
            require_plausible(item, level)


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
