"""The user's own variables. The names file gives each a name, and the forecasts tell the rest."""

import re
from collections.abc import Iterable
from dataclasses import replace

from bstats.errors import InputError
from bstats.forecasts.catalogue.forecast import Forecast, grouped
from bstats.formats.fields import LEVEL_TYPES, SURFACE, Field
from bstats.formats.names import Name, known_names, user_names
from bstats.variables import TABLE, Variable, declare, is_unbalanced, is_users, original

# Our own files and tables use these for other things.
_TAKEN = "x y level lat lon crs ap b time member members mean mask none wind wavenumber wavelength predictor "
_TAKEN += "pressure bound samples tv rain"


def flattened(fields: list[Field]) -> list[Field]:
    """The fields, with a user's variable at 2 m, in the soil or on a like level as a surface field."""
    if not (names := {entry.name for entry in known_names().values() if is_users(entry.name)}):
        return fields
    places = grouped({item.key for item in fields if item.kind.name in names}, lambda key: key[0]).values()
    flat = {key for key, *others in places if not others and key[1] not in ("hybrid", "pressure")}
    return [_at_surface(item) if item.key in flat else item for item in fields]


def _at_surface(item: Field) -> Field:
    return replace(item, kind=replace(item.kind, level_type=SURFACE, level=0.0))


def declare_asked(forecasts: list[Forecast], asked: Iterable[str]) -> None:
    """Declare those of the asked variables that the names file brings in."""
    entries = grouped(user_names().items(), lambda pair: pair[1].name)
    names = [name for name in map(original, asked) if name in entries and is_users(name)]
    declare([_row(name, dict(entries[name]), forecasts) for name in names])


def _row(name: str, entries: dict[str, Name], forecasts: list[Forecast]) -> Variable:
    _require_free(name)
    kinds = [
        item.kind for forecast in forecasts for item in forecast.fields.values() if item.kind.name == name
    ]
    if not kinds:
        raise InputError(
            f"{forecasts[0]}: has no field '{' or '.join(entries)}', which the names file calls {name}. "
            "bstats inspect lists the fields that it has."
        )
    aloft = [kind for kind in kinds if kind.level_type in LEVEL_TYPES]
    if not (usable := aloft or [kind for kind in kinds if kind.level_type == SURFACE]):
        raise InputError(
            f"{forecasts[0]}: has {name} on several levels of the type '{kinds[0].level_type}'. Give it on "
            "the model's levels or pressure levels, or cut out one level."
        )
    unit = next((kind.unit for kind in usable if kind.unit), "1")
    never_negative = any(entry.never_negative for entry in entries.values())
    return Variable(
        name,
        next((entry.meaning for entry in entries.values() if entry.meaning), name),
        unit,
        "optional",
        surface=not aloft,
        never_negative=never_negative,
        floor=next((entry.floor for entry in entries.values() if entry.floor), None),
        patchy=never_negative,
        found_as=tuple((key, entry.units) for key, entry in entries.items()),
    )


def _require_free(name: str) -> None:
    ours = (row for row in TABLE.values() if not is_users(row.name))
    taken = {word for row in ours for word in (*row.cf, *row.words, *row.same_as)} | set(_TAKEN.split())
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or is_unbalanced(name) or original(name) != name:
        raise InputError(
            f"The names file declares '{name}'. Give a name of small letters, digits and _, which begins "
            "with a letter, and does not end in _u or _log."
        )
    if name in taken:
        raise InputError(
            f"The names file declares '{name}', which means something else to us. Choose another."
        )
