"""Conversion of the units that files state to SI."""

import math
import re

from bstats.errors import InputError
from bstats.physics import GRAVITY
from bstats.variables import SURFACE_PRESSURE, TABLE

_KELVIN = "k kelvin degk degreek degreesk degreeskelvin"
_CELSIUS = "c °c degc degreec degreesc celsius degreecelsius degreescelsius"

# For each quantity: a factor to SI, and the spellings of its unit after :func:`normalise`.
_SPELLINGS = {
    "temperature": {1.0: f"{_KELVIN} {_CELSIUS}"},
    "speed": {
        1.0: "m/s ms-1 meter/second metre/second meterpersecond meterspersecond meters/second m/sec",
        0.01: "cm/s cms-1",
        1852 / 3600: "kt kts knot knots",
        1 / 3.6: "km/h kmh-1",
    },
    "ratio": {1.0: "1 kg/kg kgkg-1 g/g gg-1 fraction 0-1 (0-1)", 1e-3: "g/kg gkg-1 1e-3", 0.01: "% percent"},
    "pressure": {
        1.0: "pa pascal pascals",
        1e3: "kpa",
        100.0: "hpa mb mbar millibar millibars hectopascal hectopascals",
    },
    "pressure rate": {
        1.0: "pa/s pas-1 pascal/s pascal/second",
        100.0: "hpa/s hpas-1 mb/s",
        0.1: "microbar/s ubar/s",
        1 / 36: "hpa/h hpah-1",
    },
    "length": {1.0: "m meter meters metre metres gpm", 1e3: "km kilometer kilometers kilometre kilometres"},
    "frequency": {1.0: "s-1 1/s /s"},
    "geopotential": {1.0: "m2s-2 m2/s2 j/kg jkg-1", GRAVITY: "m gpm", 10 * GRAVITY: "dam gpdm"},
    "precipitation": {1.0: "kg/m2 kgm-2 mm", 1e3: "m"},
    "precipitation rate": {
        1.0: "kg/m2/s kgm-2s-1 mm/s mms-1",
        1e3: "m/s ms-1",
        1 / 3600: "mm/h mm/hr mmh-1 mmhr-1 kgm-2h-1",
        1 / 86400: "mm/day mmday-1",
    },
}
_FACTORS = {
    quantity: {word: factor for factor, words in spellings.items() for word in words.split()}
    for quantity, spellings in _SPELLINGS.items()
}
_MULTIPLE = re.compile(
    r"(10(\^|\*\*)(?P<power>-?\d\d?)|(?P<number>\d+\.?\d*([eE][-+]?\d\d?)?))[ *]+(?P<unit>\D.*)"
)


def normalise(units: object) -> str:
    return re.sub(r"[\s*^_{}]|\.(?=[a-z])", "", str(units).lower())


def measures(quantity: str, units: object) -> bool:
    return normalise(units) in _FACTORS[quantity]


def same(first: object, second: object) -> bool:
    """Whether two spellings are of one unit."""
    words = normalise(first), normalise(second)
    if (words[0] in _CELSIUS.split()) != (words[1] in _CELSIUS.split()):
        return False
    alike = (factors.get(words[0], 0) == factors.get(words[1]) for factors in _FACTORS.values())
    return words[0] == words[1] or any(alike)


def is_logarithm(units: object) -> bool:
    """Whether a pressure with these units must be given as its logarithm. UDUNITS writes "ln(re 1 Pa)"."""
    return re.fullmatch(r"1|~|numeric|1?(ln|log)\(?(re:?(1|100)?)?h?pa\)?", normalise(units)) is not None


def factor(quantity: str, units: object, label: str) -> float:
    """From these units to SI. Without units, SI is taken. ``label`` is the name in the file."""
    if units is None or not (word := normalise(units)):
        return 1.0
    if word not in _FACTORS[quantity] and (match := _MULTIPLE.fullmatch(str(units).strip())):
        multiple = 10.0 ** int(match["power"]) if match["power"] else float(match["number"])
        return multiple * factor(quantity, match["unit"], label)
    if word not in _FACTORS[quantity]:
        raise InputError(
            f"'{label}' is in '{units}'. Convert it, or correct its units attribute, "
            f"to one of: {', '.join(list(_FACTORS[quantity])[:6])}."
        )
    return _FACTORS[quantity][word]


def to_si(name: str, units: object, label: str) -> tuple[float, float]:
    """Scale and offset for a variable of the table; any other is left as it is."""
    if name == SURFACE_PRESSURE and is_logarithm(units) and re.search("hpa|100pa", normalise(units)):
        return 1.0, math.log(100)
    if name not in TABLE or (quantity := TABLE[name].quantity) is None:
        return 1.0, 0.0
    return factor(quantity, units, label), 273.15 if normalise(units) in _CELSIUS.split() else 0.0
