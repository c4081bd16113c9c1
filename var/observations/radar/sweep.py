"""One sweep of a radar, from the moments that xradar gives."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bstats.arrays import Array
from bstats.formats.cf.calendars import zone_mended
from var.observations.radar.beam import NO_ECHO
from var.observations.units import conversion

# The usual names of each moment, best first, and the pattern of its standard name.
VELOCITY = (
    ("VRADDH", "corrected_velocity", "VRADH", "VRAD", "VRADV", "velocity", "VEL", "VR"),
    r"radial_velocity(?!.*(texture|deviation|error))",
)
REFLECTIVITY = (
    ("DBZH", "corrected_reflectivity", "reflectivity", "DBZ", "REF", "DBZV", "TH"),
    r"reflectivity_factor|^DBZ",
)
CORRELATION = (
    (
        "RHOHV",
        "cross_correlation_ratio",
        "uncorrected_cross_correlation_ratio",
        "copol_correlation_coeff",
        "RHO",
    ),
    r"correlation_(ratio|coefficient)_hv|^RHOHV",
)
LEAST_CORRELATION = 0.8  # of the two polarisations; below it the echo is of clutter, birds or insects
_NO_WEATHER = re.compile(r"(?i)clut|noise|sensitiv|min|thresh|error|bias|texture")  # other fields in dBZ


@dataclass(frozen=True)
class Sweep:
    """Moments are (ray, gate), and NaN where nothing is known."""

    azimuth: Array  # degrees, of each ray
    elevation: Array
    slant: Array  # metres, of each gate
    time: pd.Timestamp
    velocity: Array  # m/s, away from the radar
    reflectivity: Array  # dBZ; NO_ECHO where the radar looked and saw nothing
    correlation: Array
    nyquist: float
    malfunctioning: bool = False

    @property
    def not_weather(self) -> Array:
        """Whether each gate has an echo, and too low a correlation."""
        return (self.correlation < LEAST_CORRELATION) & (
            ~np.isnan(self.velocity) | (self.reflectivity > NO_ECHO)
        )

    @property
    def goes_round(self) -> bool:
        """Whether it keeps its elevation, as a vertical section does not."""
        return bool(np.ptp(np.nanpercentile(self.elevation, [10, 90])) < 1)


def nearest(known: Array, wanted: Array) -> tuple[Array, Array]:
    """The index of the nearest of ascending positions, and whether it is within one usual step."""
    index = np.searchsorted((known[1:] + known[:-1]) / 2, wanted)
    return index, np.abs(known[index] - wanted) <= np.median(np.diff(known))


def nearest_ray(sweep: Sweep, azimuth: Array) -> tuple[Array, Array]:
    """The ray nearest to each azimuth, and whether the sweep passes there."""
    order = np.argsort(sweep.azimuth)
    ray, passes = nearest(np.concatenate([sweep.azimuth[order] + turn for turn in (-360, 0, 360)]), azimuth)
    return order[ray % order.size], passes


def _find(data: xr.Dataset, names: tuple[str, ...], pattern: str, unit: str = "") -> xr.DataArray | None:
    """A moment by its name, else by its standard name, else by a unit that no other moment has."""
    moments = {str(name): x for name, x in data.data_vars.items() if x.ndim == 2}
    others = {name: x for name, x in moments.items() if not _NO_WEATHER.search(name)}
    described = [name for name, x in others.items() if re.search(pattern, x.attrs.get("standard_name", name))]
    measured = [name for name, x in others.items() if unit and str(x.attrs.get("units")).lower() == unit]
    return next((moments[name] for name in [*names, *described, *measured] if name in moments), None)


def _decoded(moment: xr.DataArray, codes: dict[Any, float], undetected: float) -> Array:
    """With ``undetected`` for the code of "looked, and saw nothing", which xradar leaves as a number."""
    values = moment.transpose(..., "range").to_numpy().astype(float)
    scale, offset = moment.encoding.get("scale_factor", 1.0), moment.encoding.get("add_offset", 0.0)
    if (code := moment.attrs.get("_Undetect", moment.encoding.get("_Undetect"))) is not None:
        codes = codes | {code: undetected}
    stored = (values - offset) / scale
    for code, meaning in codes.items():
        values[np.abs(stored - code) < 1e-3] = meaning
    return values


def _factor(item: xr.DataArray, unit: str) -> float:
    stated = str(item.attrs.get("units", ""))
    if (found := conversion(stated.replace("per seconds", "per second"), unit)) is None:
        raise ValueError(f"{item.name} is in '{stated}', and not in {unit}")
    return found[0]


def sweep_of(data: xr.Dataset, is_nexrad: bool) -> Sweep:
    """The sweep in SI units and dBZ. Rays that are marked as between two sweeps hold nothing."""
    moments = [_find(data, *VELOCITY), _find(data, *REFLECTIVITY, "dbz"), _find(data, *CORRELATION)]
    shape, fields = (data["azimuth"].size, data["range"].size), []
    for moment, undetected in zip(moments, (np.nan, NO_ECHO, np.nan), strict=True):
        codes = {0: undetected, 1: np.nan} if is_nexrad else {}  # below the threshold, and folded in range
        fields.append(np.full(shape, np.nan) if moment is None else _decoded(moment, codes, undetected))
        if "antenna_transition" in data:
            fields[-1][data["antenna_transition"].to_numpy() == 1] = np.nan
    velocity, reflectivity, correlation = fields
    if moments[0] is not None:
        velocity *= _factor(moments[0], "m/s") * (
            -1 if "toward" in moments[0].attrs.get("standard_name", "") else 1
        )
    if moments[1] is not None and "mm" in str(moments[1].attrs.get("units")):
        reflectivity = 10 * np.log10(np.maximum(reflectivity, 10 ** (NO_ECHO / 10)))
    stated = pd.to_numeric(pd.Series(np.ravel(data.get("nyquist_velocity", np.nan))), errors="coerce")
    return Sweep(
        data["azimuth"].to_numpy().astype(float) % 360,
        data["elevation"].to_numpy().astype(float),
        data["range"].to_numpy().astype(float) * _factor(data["range"], "m"),
        pd.Series(zone_mended(data["time"]).to_numpy()).mean().round("s"),
        velocity,
        reflectivity,
        correlation,
        float(stated[stated > 0].min()),
    )
