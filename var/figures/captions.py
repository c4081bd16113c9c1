"""What a figure of an analysis says about its observations and its B."""

from collections.abc import Mapping
from typing import Any

from bstats.errors import listing
from bstats.figures.gallery import caveat
from bstats.forecasts.catalogue import grouped
from bstats.geometry.grid import place
from bstats.variables import describe, is_known
from var.observations.quantities import QUANTITIES
from var.result import Analysis

MOST_DESCRIBED = 4  # observations
# Those that are no field of the state, or differ from it: name, factor from SI, and unit.
_OBSERVED = {
    "u": ("eastward wind", 1.0, "m/s"),
    "v": ("northward wind", 1.0, "m/s"),
    "rh": ("relative humidity", 100.0, "%"),
    "sp": ("surface pressure", 0.01, "hPa"),
    "tv": ("virtual temperature", 1.0, "K"),
    "radial_wind": ("radial wind", 1.0, "m/s"),
}


def look_of(variable: str) -> tuple[str, float, str]:
    """An observed quantity's name, its factor from SI to the unit that is shown, and that unit."""
    if variable in _OBSERVED or not is_known(variable):
        return _OBSERVED.get(variable, (variable, 1.0, "(SI)"))
    return describe(variable).meaning, *describe(variable).display


def _one(row: Any) -> str:
    name, factor, unit = look_of(row.variable)
    level = (
        f" and {row.pressure_hpa:.0f} hPa"
        if not QUANTITIES[row.variable].surface and row.pressure_hpa > 0
        else ""
    )
    side = "above" if row.o_minus_b >= 0 else "below"
    return (
        f"{name} at {place(row.lon, row.lat)}{level}, {abs(row.o_minus_b) * factor:.3g} {unit} {side} the "
        f"background, with an error of {row.error * factor:.3g} {unit}"
    )


def observations_in_words(result: Analysis) -> str:
    """Such as "one observation (cross) of temperature at ...", to follow "Increment from"."""
    used = result.feedback[result.feedback["status"] == "used"]
    if used.empty:
        return "no observations"
    if len(used) > MOST_DESCRIBED:
        return (
            f"{len(used)} observations of {listing([look_of(name)[0] for name in used['variable'].unique()])}"
        )
    count = "one observation (cross) of" if len(used) == 1 else f"{len(used)} observations (crosses):"
    return f"{count} {'; '.join(map(_one, used.itertuples()))}"


def covariances_in_words(results: Mapping[str, Analysis]) -> str:
    """What the B of each labelled analysis was made from. Those that have the same are named together."""
    labels = grouped(results, lambda label: results[label]._origin)
    if len(labels) == 1:
        return f"B: {next(iter(labels))}."
    return " ".join(f"B of {listing(same)}: {origin}." for origin, same in labels.items())


def note(*results: Analysis) -> str:
    """What must stand on a figure of these analyses itself."""
    synthetic = ["Synthetic" for result in results if result._background.forecast.synthetic]
    said = caveat([*(result._origin for result in results), *synthetic])
    types = [result.feedback["type"] for result in results if "type" in result.feedback]
    if any((one == "synthetic").any() for one in types) and "Synthetic" not in said:
        return "; ".join(filter(None, [said, "Synthetic observations"]))
    return said
