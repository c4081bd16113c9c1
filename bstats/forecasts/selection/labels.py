"""Setting the unit that a file states against the values that it holds."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Forecast, grouped
from bstats.formats.fields import SURFACE, Field
from bstats.messages import log
from bstats.variables import SURFACE_PRESSURE, TABLE, Variable, substitutes


def _within(values: Array, low: float, high: float) -> bool:
    return not ((values < low) | (values > high)).any()


def _is_plausible(row: Variable, values: Array) -> bool:
    return all(_within(values, *bounds[:2]) for bounds in (row.plausible, row.absolute) if bounds)


def _is_faint(row: Variable, values: Array) -> bool:
    return row.faintest is not None and 0 < np.abs(np.nan_to_num(values)).max() < row.faintest[0]


def name_surface_pressure(forecasts: Sequence[Forecast]) -> None:
    """Tell surface pressure from its logarithm by its values.

    Models write the pressure and its logarithm under each other's names. No value could be both. One field
    decides for all. Any that differs is then refused when it is read.
    """
    names = (SURFACE_PRESSURE, *substitutes(SURFACE_PRESSURE))
    for stated, other in (names, names[::-1]):
        key = (stated, SURFACE, 0.0)
        holders = [forecast for forecast in forecasts if key in forecast.fields]
        with suppress(InputError):  # a field that cannot be read is refused later
            if not holders or _is_plausible(TABLE[stated], holders[0].fields[key].source.read()):
                continue
            if _is_plausible(TABLE[other], holders[0].fields[key].source.unconverted().read()):
                log.info(
                    "%s: what is called %s is %s by its values.", holders[0], stated, TABLE[other].meaning
                )
                for forecast in holders:
                    item = forecast.fields.pop(key)
                    item = replace(
                        item, kind=replace(item.kind, name=other), source=item.source.unconverted()
                    )
                    forecast.fields.setdefault(item.key, item)


def check_units(forecasts: Iterable[Forecast], names: Iterable[str]) -> None:
    """Where a stated unit gives impossible values and SI gives possible ones, take SI, and say so."""
    wanted = {name for name in names if name in TABLE and TABLE[name].plausible}
    corrected: list[Field] = []
    doubted: list[Field] = []
    for forecast in forecasts:
        converted = [f for f in forecast.fields.values() if f.source.converts and f.kind.name in wanted]
        for fields in grouped(converted, lambda item: item.key[:2]).values():
            with suppress(InputError):
                lowest = _lowest(fields)
                verdict = _is_in_si(lowest)
                if verdict:
                    corrected.append(lowest)
                    forecast.fields |= {f.key: replace(f, source=f.source.unconverted()) for f in fields}
                elif verdict is None:
                    doubted.append(lowest)
    _report(corrected, "cannot be in the unit that is stated, and is read %s, which fits its values.")
    _report(
        doubted, "is read in the unit that is stated, but is so small that it may be stored %s. Check it."
    )


def _lowest(fields: list[Field]) -> Field:
    """The field of the lowest level.

    Where numbers alone mark the levels, it is the end with the larger values, as for t, q and pressure.
    """
    if len({item.kind.nominal_pressure for item in fields}) == len(fields):
        return max(fields, key=lambda item: item.kind.nominal_pressure)
    ordered = sorted(fields, key=lambda item: item.kind.level)
    return max(ordered[0], ordered[-1], key=lambda item: np.nan_to_num(item.source.read()).max())


def _is_in_si(item: Field) -> bool | None:
    """Whether a field's values are in SI units; None if it lies too high in the air to tell."""
    row, values = TABLE[item.kind.name], item.source.read()
    faint = _is_faint(row, values)
    if (_is_plausible(row, values) and not faint) or not _is_plausible(row, item.source.unconverted().read()):
        return False
    return None if faint and row.faintest and item.kind.nominal_pressure < row.faintest[1] else True


def _report(fields: list[Field], words: str) -> None:
    for name, items in grouped(fields, lambda item: item.kind.name).items():
        row = TABLE[name]
        unit = "as a fraction" if row.unit == "1" else f"in {row.unit}"
        paths = listing(sorted({item.source.path for item in items}), 3)
        log.warning("%s: %s %s", paths, row.meaning, words % unit)
