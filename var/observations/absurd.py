"""The last net under the readers: groups of observations that cannot mean what they were taken for."""

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.messages import log
from bstats.variables import WIND
from var.observations.quantities import QUANTITIES
from var.observations.rows import SOURCE, USED

FEWEST = 20  # observations in a group
LARGEST_BIAS = 3.0  # standard deviations of O-B
CLEAR = 3.0  # how many times its own error the background must vary by, to show a slope
LARGEST_SLOPE, LARGEST_TURN = 1.4, 15.0  # the factor either way; degrees
SURE = 5.0  # standard errors

_BIASES = {
    "t": "°C for K, a wrong height or pressure, or potential temperature",
    "sp": "pressure at sea level for the station's, or a wrong station height",
    "rh": "humidity over ice for that over water, or a wrong height",
}
_SLOPES = {
    1.94: "knots for m/s",
    3.6: "km/h for m/s",
    0.514: "m/s that were taken for knots",
    -1.0: "the opposite sign",
}


def turned(degrees: float) -> str:
    """A clockwise turn of the wind, in words."""
    return f"turned {abs(degrees):.0f} degrees {'clockwise' if degrees > 0 else 'anticlockwise'}"


def _cause_of_slope(variable: str, slope: float) -> str:
    if variable in (*WIND, "radial_wind"):
        for factor, cause in _SLOPES.items():
            if abs(slope / factor - 1) < 0.15:
                return cause
    if variable == "radial_wind" and 0 < slope < 0.3:
        return "a fraction of the Nyquist velocity, or folding"
    return "another time, place or quantity" if abs(slope) < 0.3 else "another unit"


def _regression(observed: Array, expected: Array, sigma_b: Array) -> tuple[complex, float]:
    """The factor from the background to the observations, and its standard error (infinite if unknown)."""
    square = np.sum(np.abs(expected) ** 2)
    if not square > CLEAR**2 * np.sum(sigma_b**2):
        return 1, np.inf
    factor = np.sum(observed * np.conj(expected)) / square
    return complex(factor), float(np.sqrt(np.mean(np.abs(observed - factor * expected) ** 2) / square))


def _fault(variable: str, rows: pd.DataFrame) -> str | None:
    """What is absurd in one variable's departures, and its likely cause."""
    observed, departure, sigma_b = (rows[name].to_numpy(float) for name in ("value", "o_minus_b", "sigma_b"))
    expected, has_zero = observed - departure, variable in (*WIND, "radial_wind", "q")
    centres = (0, 0) if has_zero else (observed.mean(), expected.mean())
    factor, error = _regression(observed - centres[0], expected - centres[1], sigma_b)
    if abs(factor - 1) > SURE * error and not 1 / LARGEST_SLOPE < factor.real < LARGEST_SLOPE:
        cause = _cause_of_slope(variable, factor.real)
        return f"vary {factor.real:.2g} times as the background does. Likely: {cause}"
    if abs(np.median(departure / np.hypot(sigma_b, rows["sigma_o"]))) > LARGEST_BIAS:
        size = f"{np.median(departure):+.3g} {QUANTITIES[variable].unit}".removesuffix(" 1")
        return (
            f"lie {size} from the background. Likely: {_BIASES.get(variable, 'another unit, level or time')}"
        )
    return None


def _fault_of_wind(rows: pd.DataFrame) -> str | None:
    """The same for the wind as a vector u + i v, which may also be turned or mirrored."""
    u, v = (rows[rows["variable"] == name] for name in WIND)
    if len(u) != len(v) or not np.array_equal(u["lat"], v["lat"]):
        return None
    observed, departure = (u[name].to_numpy() + 1j * v[name].to_numpy() for name in ("value", "o_minus_b"))
    expected, sigma_b = observed - departure, np.hypot(u["sigma_b"].to_numpy(), v["sigma_b"].to_numpy())
    if np.abs(1j * observed.conj() - expected).mean() < np.abs(departure).mean() / CLEAR:
        return "fit the background only with u and v exchanged. Likely: swapped columns"
    factor, error = _regression(observed, expected, sigma_b)
    turn = -np.degrees(np.angle(factor))
    if abs(factor - 1) < SURE * error or abs(factor) < 0.3 or abs(turn) < LARGEST_TURN:
        return None
    cause = (
        "the direction that it blows to"
        if abs(turn) > 150
        else "wind along a model's grid, not east and north"
    )
    return f"are {turned(turn)} from the background. Likely: {cause}"


def name_absurd_groups(table: pd.DataFrame) -> None:
    """Warn of each file, type and variable whose departures have a bias or a slope that no instrument has."""
    known = table[["value", "o_minus_b", "sigma_b", "sigma_o"]].notna().all(axis=1)
    rows = table[known & table["status"].isin((USED, "first_guess", "impossible_value", "thinned"))]
    keys = [rows.get(name, pd.Series("", rows.index)).fillna("") for name in (SOURCE, "type")]
    for (source, kind), group in rows.groupby(keys, sort=False):
        faults = {
            name: _fault(str(name), own) for name, own in group.groupby("variable") if len(own) >= FEWEST
        }
        if set(WIND) <= faults.keys() and (of_wind := _fault_of_wind(group)):
            faults = {name: fault for name, fault in faults.items() if name not in WIND} | {"wind": of_wind}
        for name, fault in faults.items():
            if fault:
                what = " ".join(filter(None, [kind, "observations of", str(name)]))
                log.warning("%s: the %s %s. Check them, or use --blacklist.", source or "Radar", what, fault)
