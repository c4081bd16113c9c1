"""Conversion of the units that files state to SI."""

import re

from bstats.errors import InputError

_PRESSURE = {"pa": 1.0, "pascal": 1.0, "pascals": 1.0, "kpa": 1e3}
_PRESSURE |= dict.fromkeys(
    ["hpa", "mb", "mbar", "millibar", "millibars", "hectopascal", "hectopascals"], 100.0
)
_SPEED = dict.fromkeys(
    ["m/s", "ms-1", "meter/second", "metre/second", "meterpersecond", "meterspersecond"], 1.0
)
_SPEED |= dict.fromkeys(["kt", "kts", "knot", "knots"], 1852 / 3600) | {"km/h": 1 / 3.6, "kmh-1": 1 / 3.6}
_RATIO = dict.fromkeys(["1", "kg/kg", "kgkg-1", "g/g", "gg-1", "fraction", "0-1", "(0-1)"], 1.0)
_RATIO |= {"g/kg": 1e-3, "gkg-1": 1e-3, "1e-3": 1e-3, "%": 0.01, "percent": 0.01}
_KELVIN = ["k", "kelvin", "degk", "degreek", "degreesk", "degreeskelvin"]
_CELSIUS = ["c", "°c", "degc", "degreec", "degreesc", "celsius", "degreecelsius", "degreescelsius"]
_LENGTH = dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0)
_LENGTH |= dict.fromkeys(["km", "kilometer", "kilometers", "kilometre", "kilometres"], 1e3)

_SCALES = {
    "t": dict.fromkeys(_KELVIN + _CELSIUS, 1.0),
    "u": _SPEED,
    "v": _SPEED,
    "q": _RATIO,
    "r": _RATIO,
    "rwmr": _RATIO,
    "sp": _PRESSURE,
    "length": _LENGTH,
    "tp": {"kg/m2": 1.0, "kgm-2": 1.0, "mm": 1.0, "m": 1e3},
    "prate": {"kg/m2/s": 1.0, "kgm-2s-1": 1.0, "mm/s": 1.0, "mms-1": 1.0, "m/s": 1e3, "ms-1": 1e3}
    | dict.fromkeys(["mm/h", "mm/hr", "mmh-1", "mmhr-1", "kgm-2h-1"], 1 / 3600)
    | dict.fromkeys(["mm/day", "mmday-1"], 1 / 86400),
}


def normalise(units: object) -> str:
    return re.sub(r"[\s*^_]|\.(?=[a-z])", "", str(units).lower())


def is_pressure(units: object) -> bool:
    return normalise(units) in _PRESSURE


def to_si(name: str, units: object, variable: str) -> tuple[float, float]:
    """Scale and offset for the quantity ``name``. Without units, SI is taken."""
    if name not in _SCALES or units is None or not (word := normalise(units)):
        return 1.0, 0.0
    if word not in _SCALES[name]:
        raise InputError(
            f"'{variable}' is in '{units}'. Convert it, or correct its units attribute, "
            f"to one of: {', '.join(list(_SCALES[name])[:6])}."
        )
    return _SCALES[name][word], 273.15 if name == "t" and word in _CELSIUS else 0.0
