"""The units that observations come in."""

import re

from bstats.formats.units import same

KNOT = 1852 / 3600
_SAME = 1.0, 0.0
_CONVERSIONS = {  # to each of our units: a factor, and what is added after it
    "K": {
        "k kelvin degk": _SAME,
        "c degc celsius degreec degreesc degreecelsius degreescelsius": (1.0, 273.15),
    },
    "m/s": {
        "m/s ms-1 ms mps meterspersecond": _SAME,
        "kt kts kn knot knots": (KNOT, 0.0),
        "km/h kmh-1 kmh kph": (1 / 3.6, 0.0),
        "cm/s cms-1": (0.01, 0.0),
        "mph": (0.44704, 0.0),
    },
    "kg/kg": {"kg/kg kgkg-1 1": _SAME, "g/kg gkg-1": (1e-3, 0.0), "mg/kg": (1e-6, 0.0)},
    "1": {"1 fraction 0-1": _SAME, "% percent pct": (0.01, 0.0)},
    "Pa": {"pa pascal": _SAME, "hpa mb mbar millibar millibars": (100.0, 0.0), "kpa": (1e3, 0.0)},
    "Pa/s": {"hpa/s mb/s": (100.0, 0.0)},
    "m": {
        "m meter meters metre metres gpm masl mamsl mmsl magl": _SAME,
        "km": (1e3, 0.0),
        "ft feet": (0.3048, 0.0),
    },
    "m2/s2": {"m2/s2 m2s-2 j/kg": _SAME, "m gpm": (9.80665, 0.0), "dam": (98.0665, 0.0)},
    "degrees": {
        "deg degree degrees dd degn dege n e north east wgs84": _SAME,
        "degreesnorth degreeseast degreenorth degreeeast degreetrue degreestrue": _SAME,
        "w degw west degreeswest s degs south degreessouth": (-1.0, 0.0),
        "rad radian radians": (57.29577951308232, 0.0),
    },
    "dBZ": {"dbz": _SAME},
}


def conversion(stated: str, unit: str) -> tuple[float, float] | None:
    """The factor and offset from a stated unit to one of ours; None if it is no such unit."""
    word = re.sub(r"[\s_.^*]", "", stated.lower().replace("°", "deg").replace("º", "deg"))
    word = word.replace("²", "2").replace("⁻¹", "-1")
    if word in ("", "si", "-", "unitless") or same(stated, unit):
        return _SAME
    known = _CONVERSIONS.get(unit) or next(
        (found for ours, found in _CONVERSIONS.items() if same(ours, unit)), {}
    )
    return next((found for words, found in known.items() if word in words.split()), None)
