"""What an ODIM volume says of its sweeps, and xradar leaves out."""

import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from bstats.formats import handles
from bstats.paths import for_netcdf
from var.observations.radar.sweep import VELOCITY, Sweep


@dataclass(frozen=True)
class Scan:
    nyquist: float  # m/s; NaN if it cannot be told
    span: float  # the greatest speed that the velocities' coding can hold
    malfunctioning: bool

    def applied(self, sweep: Sweep) -> Sweep:
        """The sweep with these facts. IRIS stores velocity as a fraction of the Nyquist velocity."""
        is_fraction = self.span < 1.1 and not self.nyquist < 2
        velocity = sweep.velocity * self.nyquist if is_fraction else sweep.velocity
        return replace(sweep, velocity=velocity, nyquist=self.nyquist, malfunctioning=self.malfunctioning)


def _attributes(group: netCDF4.Dataset, name: str) -> dict[str, Any]:
    return dict(group.groups[name].__dict__) if name in group.groups else {}


def _positive(attributes: Mapping[str, Any], name: str) -> float:
    try:
        value = float(np.ravel(attributes[name])[0])
    except (KeyError, ValueError, IndexError):
        return np.nan
    return value if value > 0 else np.nan


def _nyquist(how: Mapping[str, Any], span: float) -> float:
    """The stated one; or else λ f / 4 of one pulse rate f, and λ f₁ f₂ / 4 (f₁ - f₂) of two.

    Two rates serve the velocity only if its coding reaches that far, and three follow no one formula.
    """
    if not np.isnan(stated := _positive(how, "NI")):
        return stated
    high, low, wavelength = (_positive(how, name) for name in ("highprf", "lowprf", "wavelength"))
    high, low = np.fmax(high, low), np.fmin(high, low)
    metres = wavelength if wavelength < 0.3 else wavelength / 100  # some write m for cm
    if _positive(how, "midprf") not in (high, low) and _positive(how, "midprf") > 0:
        return np.nan
    nyquist = float(metres / 4 * (high * low / (high - low) if high > low else high))
    return np.nan if 1.1 < span < 0.9 * nyquist else nyquist


def _span(scan: netCDF4.Group) -> float:
    codings = {}
    for name, data in scan.groups.items():
        what = ChainMap(_attributes(data, "what"), _attributes(scan, "what"))
        if name.startswith("data") and "data" in data.variables and data["data"].dtype.kind in "iu":
            limits = np.iinfo(data["data"].dtype)
            ends = np.array([limits.min, limits.max]) * what.get("gain", 1.0) + what.get("offset", 0.0)
            codings[what.get("quantity")] = float(np.abs(ends).max())
    return next((codings[name] for name in VELOCITY[0] if name in codings), np.inf)


def scans(path: Path) -> dict[int, Scan]:
    """By xradar's number of each sweep. A scan's attributes override the volume's, but any fault counts."""
    found = {}
    with handles.LOCK, netCDF4.Dataset(for_netcdf(path)) as file:
        for name, scan in file.groups.items():
            if name.startswith("dataset"):
                how, span = ChainMap(_attributes(scan, "how"), _attributes(file, "how")), _span(scan)
                faulty = any(str(own.get("malfunc")).strip().lower() in ("true", "1") for own in how.maps)
                found[int(name.removeprefix("dataset")) - 1] = Scan(_nyquist(how, span), span, faulty)
    return found


def site_of(path: Path) -> str:
    """The radar's node name, such as seang, or else its WMO number; empty if it has neither."""
    with handles.LOCK, netCDF4.Dataset(for_netcdf(path)) as file:
        names = dict(re.findall(r"(\w+):([^,;]+)", str(_attributes(file, "what").get("source", ""))))
    return str(names.get("NOD") or names.get("WMO", ""))
