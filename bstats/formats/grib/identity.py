"""What a GRIB field is: its quantity, level, period and member, or else the product that it is."""

import re
from datetime import timedelta

import eccodes

from bstats.formats import products, units
from bstats.formats.fields import CELL_POSITIONS, HALF_LEVELS, NEGATIVE, PRESSURE, SCREEN, SURFACE
from bstats.formats.grib.grid import UNSTRUCTURED, Getter
from bstats.formats.names import Name, known_names, own_unit
from bstats.geometry.levels import ALTITUDE, HEIGHT
from bstats.variables import (
    STATE,
    SURFACE_PRESSURE,
    TABLE,
    can_be_state,
    is_users,
    state_name,
    total,
    unbalanced,
)

# WMO's codes serve where ecCodes has no name, as for HARMONIE's table 253 at most centres, or a local one.
_BY_CODE = {
    f"{table}.{row.grib1}": row.name for row in TABLE.values() if row.grib1 for table in (1, 2, 3, 253)
}
_BY_CODE |= {".".join(map(str, row.grib2)): row.name for row in TABLE.values() if row.grib2}
# ECMWF's unbalanced variables, by name and by their local codes in editions 2 and 1.
_UNBALANCED = {
    alias: unbalanced(row.name)
    for row in TABLE.values()
    if (local := row.grib_unbalanced)
    for alias in (local[0], f"192.128.{local[1]}", f"128.{local[1]}")
}
_SAME = {other: row.name for row in TABLE.values() for other in row.same_as}
_SCALES = {"%": 0.01, "g kg**-1": 1e-3, "hPa": 100.0}
_NCEP = 7
_GENERAL = 150  # the generalised height of ICON and COSMO, in code table 4.5
_MODEL_LEVELS = ("hybridPressure", "hybridLayer", "hybridHeight")
_CELL_CODES = dict(zip(((0, 191, 2), (0, 191, 1)), CELL_POSITIONS, strict=True))

_DERIVED = dict.fromkeys((0, 1, 6), products.MEAN) | dict.fromkeys((2, 3, 4), products.SPREAD)  # table 4.7
_STATISTIC_TEMPLATES = (5, 6, 9, 10, 86, 87)  # probabilities, percentiles and quantiles
_PROCESSES = {  # code table 4.3
    5: products.STATISTIC,
    6: products.SPREAD,
    7: products.SPREAD,
    20: products.DIFFERENCE,
}


def quantity(key: Getter) -> tuple[str, float, float, str | None]:
    """The name; the scale and offset from the stored unit to SI; and the unit, if it stays as it is."""
    name = str(key("shortName"))
    parts = ("table2Version", "indicatorOfParameter")
    numbers = parts if key("edition") == 1 else ("discipline", "parameterCategory", "parameterNumber")
    code = ".".join(str(key(number, None, int)) for number in numbers)
    if own := _named_by_user(code, name, key("typeOfLevel")):
        if is_users(own.name):
            return own.name, 1.0, 0.0, own_unit(own.name, own.units or key("units"))
        if own.units:
            return own.name, *units.to_si(own.name, own.units, own.name), None
        return own.name, _scale(own.name, key("units")), 0.0, None
    if name == "unknown":
        name = _BY_CODE.get(code, code)
    elif name.isupper():
        name = _BY_CODE.get(code, name)
    if name == "prate" and key("stepType") == "accum":
        name = "tp"
    name = _SAME.get(code) or _SAME.get(name) or _UNBALANCED.get(name, name)
    scale = _scale(name, key("units"))
    return name, scale, 0.0, own_unit(name, key("units")) if scale == 1 else None


def _named_by_user(code: str, name: str, level_type: str) -> Name | None:
    """A key such as t@surface holds for one type of level only."""
    names = known_names()
    keys = (f"{code}@{level_type}", f"{name}@{level_type}", code, name)
    return next((names[key] for key in keys if key in names), None)


def _scale(name: str, unit: str) -> float:
    if (name, unit) == ("tp", "m"):
        return 1e3  # to kg m-2
    return _SCALES.get(unit, 0.01 if name == "r" else 1.0)


def place(key: Getter, name: str) -> tuple[str, str, float]:
    """The name, which may depend on the level; the type of level; and its number, Pa or m."""
    level_type, level = key("typeOfLevel"), key("level", 0.0, float)
    if key("gridType") == UNSTRUCTURED:
        code = tuple(key(part, None, int) for part in ("discipline", "parameterCategory", "parameterNumber"))
        name = _CELL_CODES.get(code, name)
    on_ground = level_type == SURFACE or (level_type == "heightAboveGround" and level == 0)
    if on_ground or total(name) == SURFACE_PRESSURE:  # ECMWF keeps lnsp on hybrid level 1
        return (name in TABLE and TABLE[name].at_surface) or name, SURFACE, 0.0
    if level_type in ("isobaricInhPa", "isobaricInPa"):
        if key("edition") == 1:
            return name, "pressure", level * (100 if level_type == "isobaricInhPa" else 1)
        # ``level`` is rounded to whole hPa
        value, scale = key("scaledValueOfFirstFixedSurface"), key("scaleFactorOfFirstFixedSurface")
        return name, "pressure", round(value / 10.0**scale, 4)
    if level_type == "heightAboveSea" or (level_type == "heightAboveGround" and level > SCREEN):
        plain = re.sub(r"^\d+(?=[uv]$)", "", name)  # ecCodes calls some by their height, as 100u
        return plain, ALTITUDE if level_type == "heightAboveSea" else HEIGHT, level
    if key("typeOfFirstFixedSurface", None, int) == _GENERAL:
        is_layer = key("typeOfSecondFixedSurface", None, int) == _GENERAL
        is_full = is_layer or name == PRESSURE or state_name(name) in STATE
        return name, "hybrid" if is_full else HALF_LEVELS, level
    return name, "hybrid" if level_type in _MODEL_LEVELS else level_type, level


def _has_ncep_extension(key: Getter) -> bool:
    """NCEP's edition 1 labels ensembles in octets 41 to 44 of the product definition."""
    return key("edition") == 1 and key("centre", None, int) == _NCEP and key("productIdentifier") is not None


def product(key: Getter, name: str) -> str | None:
    """What the field is, if it is not of one forecast at one time."""
    if key("edition") == 2:
        if (derived := key("derivedForecast", None, int)) is not None:
            return _DERIVED.get(derived, products.STATISTIC)
        if key("productDefinitionTemplateNumber", 0, int) in _STATISTIC_TEMPLATES:
            return products.STATISTIC
        if (process := key("typeOfGeneratingProcess", 0, int)) in _PROCESSES and key(
            "perturbationNumber"
        ) is None:
            return _PROCESSES[process]
    elif _has_ncep_extension(key) and key("type", 0, int) > 3:  # of a cluster, or of the whole ensemble
        return products.MEAN if key("productIdentifier", 0, int) < 3 else products.SPREAD
    if of_type := products.of_mars_type(key("marsType")):
        return of_type
    if can_be_state(name) and (step := key("stepType", "instant")) != "instant":
        return products.TIME_MEAN if step.startswith("avg") else products.TIME_STATISTIC
    return None


def member(key: Getter) -> tuple[int | None, str]:
    """Its number; and its family, which tells it from others of that number."""
    if _has_ncep_extension(key):
        kind, number = key("type", 0, int), key("identificationNumber", 0, int)
        number, kind = (0, number - 1) if kind == 1 else (number, kind)  # controls, as in edition 2
    else:
        kind, number = key("typeOfEnsembleForecast", None, int), key("number", None, int)
    if number is None:
        return None, ""
    in_ensemble = key("marsType") in ("cf", "pf")  # ECMWF gives number 0 to its single forecast too
    words = [
        NEGATIVE if kind == 2 else f"type {kind}",
        f"centre {key('centre', None, int)}",
        f"process {key('generatingProcessIdentifier', 0, int)}",
        *(["ensemble"] if in_ensemble else []),
    ]
    return number, ", ".join(words)


def coefficients(opened: int, key: Getter, level: int) -> tuple[float, float] | None:
    """a and b of a full level, as the means over the half levels on either side."""
    count = key("NV", 0)
    if count < 2 or count % 2 or key("typeOfLevel") not in ("hybrid", "hybridPressure"):
        return None
    a, b = eccodes.codes_get_array(opened, "pv").reshape(2, -1)
    if count == 2:  # HIRLAM gives each level its own pair
        return float(a[0]), float(b[0])
    if not 1 <= level < a.size:
        return None
    return float(a[level - 1 : level + 1].mean()), float(b[level - 1 : level + 1].mean())


def heights(opened: int, key: Getter, level_type: str, level: float) -> tuple[float, float] | None:
    """h and s in altitude = h + s orography. The Unified Model's pv lists h, and then s, from level 0 on."""
    if level_type in (HEIGHT, ALTITUDE):
        return level, float(level_type == HEIGHT)
    count = key("NV", 0)
    if key("typeOfLevel") != "hybridHeight" or count % 2 or not 0 <= level < count // 2:
        return None
    height, share = eccodes.codes_get_array(opened, "pv").reshape(2, -1)[:, int(level)].tolist()
    return (height, share) if 0 <= share <= 1 and height > 0 else None


def accumulation(opened: int, key: Getter) -> timedelta | None:
    if key("stepType", "instant") != "accum":
        return None
    eccodes.codes_set(opened, "stepUnits", "s")
    return timedelta(seconds=key("endStep", 0, int) - key("startStep", 0, int))
