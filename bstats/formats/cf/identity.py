"""Which variable of the table a CF variable is. Its name counts only if its description agrees."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import permutations
from typing import Any

from bstats.formats import units
from bstats.lazy import xr
from bstats.variables import SURFACE_PRESSURE, TABLE, can_be_state, substitutes

_READ = [row for row in TABLE.values() if row.kind != "diagnosed"]
_BY_ALIAS = {alias: row.name for row in _READ for alias in (row.name, *row.cf, *row.same_as)}
# Variables that share an alias, as w is the vertical velocity in m/s to some and in Pa/s to others.
_NAMESAKES = {
    row.name: other
    for row, other in permutations(_READ, 2)
    if {row.name, *row.cf} & {other.name, *other.cf} and other.quantity
}

_SUFFIX = r"_(ml|pl|isobaric\d*|hybrid\d*|[\dd]+mb|(ens_?)?(mean|spread|std))$"
# In a description, each of these says that the quantity is not the plain one.
_QUALIFIER = re.compile(
    r"\b(potential|virtual|equivalent|dew|wet ?bulb|tendency"
    r"|soil|sea|skin|brightness|geostrophic|gust|storm|shear|flux|absolute|saturation|mixing ratio|height)",
)


def short_name(name: str, attrs: Mapping[Any, Any]) -> str:
    """The table's name; or else the file's, with whatever speaks against it."""
    standard = str(attrs.get("standard_name", "")).partition(" ")[0]
    found = _BY_ALIAS.get(standard) or _BY_ALIAS.get(_stem(name, attrs))
    if found in _NAMESAKES and standard not in _BY_ALIAS:
        found = _by_unit(found, attrs.get("units"))
    described = _words(f"{standard} {attrs.get('long_name', attrs.get('description', ''))}")
    if _is_log_pressure(found, name, described, attrs.get("units")):
        return SURFACE_PRESSURE
    if found is None or standard in _BY_ALIAS or not can_be_state(found):
        return found or name
    qualifiers = set(_QUALIFIER.findall(re.sub(r" (at|on|@) .*", "", described)))
    for candidate in (found, *substitutes(found)):
        if qualifiers <= set(_QUALIFIER.findall(_words(TABLE[candidate].meaning))):
            return candidate
    return f"{name} ({', '.join(sorted(qualifiers))})"


def _by_unit(found: str, unit: object) -> str:
    other = _NAMESAKES[found]
    return other.name if units.measures(str(other.quantity), unit) else found


def _words(text: str) -> str:
    return text.lower().replace("_", " ")


def _stem(name: str, attrs: Mapping[Any, Any]) -> str:
    stem = name.lower().replace("-", "_")
    if attrs.keys() & {"code", "param"}:  # cdo numbers a name that is on several types of level
        stem = re.sub(r"_\d+$", "", stem)
    return stem if stem in _BY_ALIAS else re.sub(_SUFFIX, "", stem)


def _is_log_pressure(found: str | None, name: str, described: str, unit: object) -> bool:
    if re.match(r"\s*(natural )?(ln|log\w*)\b.*surface.*pressure", described):
        return True
    named_so = _BY_ALIAS.get(name.lower()) == SURFACE_PRESSURE
    return found in substitutes(SURFACE_PRESSURE) and (named_so or units.is_logarithm(unit))


def stated_unit(attrs: Mapping[Any, Any]) -> object:
    """A variable's unit. With a centre's local tables cfgrib writes "1", and keeps the true one beside it."""
    unit, of_grib = attrs.get("units"), attrs.get("GRIB_units")
    return of_grib if unit in (None, "", "1", "unknown") and of_grib not in (None, "~", "unknown") else unit


def labelled_earth_relative(variable: xr.DataArray) -> bool:
    """Whether wind is eastward and northward. FV3 writes it so on every grid, and does not say."""
    attrs = variable.attrs
    if "GRIB_uvRelativeToGrid" in attrs:
        return not attrs["GRIB_uvRelativeToGrid"]
    if "standard_name" in attrs:
        return attrs["standard_name"] in ("eastward_wind", "northward_wind")
    words = f"{variable.name} {attrs.get('long_name', '')}".lower()
    return "grid_xt" in variable.dims or bool(re.search(r"(?<!grid.)(east|north)ward", words))
