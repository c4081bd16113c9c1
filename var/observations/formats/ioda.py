"""JEDI's IODA files: groups such as ObsValue or, in the first version, names such as x@ObsValue."""

import re
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import handles
from bstats.formats.cf.calendars import with_full_zone
from bstats.paths import for_netcdf
from bstats.physics import GRAVITY
from var.observations.formats.ncep import pressure_is_guessed
from var.observations.formats.reports import NO_WEIGHT, Reading, to_rows
from var.observations.units import conversion

_NAMES = {  # in lower case and without underscores: our name, and its unit
    "airtemperature": ("t", "K"),
    "virtualtemperature": ("tv", "K"),
    "dewpointtemperature": ("td", "K"),
    "specifichumidity": ("q", "kg/kg"),
    "relativehumidity": ("rh", "1"),
    **dict.fromkeys(("windeastward", "eastwardwind"), ("u", "m/s")),
    **dict.fromkeys(("windnorthward", "northwardwind"), ("v", "m/s")),
    "windspeed": ("speed", "m/s"),
    **dict.fromkeys(("winddirection", "windfromdirection"), ("direction", "degrees")),
    **dict.fromkeys(("stationpressure", "surfacepressure"), ("sp", "Pa")),
    "radialvelocity": ("radial_wind", "m/s"),
    "geopotentialheight": ("z", "m"),
}
_NEAR_GROUND = re.compile(r"at(2|10)m$")
_PLACE = {
    "lat": (("latitude",), "degrees"),
    "lon": (("longitude",), "degrees"),
    "pressure": (("pressure", "airpressure"), "Pa"),
    "height": (("height", "geopotentialheight", "altitude"), "m"),
    "barometer": (("stationelevation", "stationaltitude", "heightofstation"), "m"),
    "azimuth": (("beamazimuthangle", "radarazimuth"), "degrees"),
    "elevation": (("beamtiltangle", "radartilt"), "degrees"),
}
WORST_USED = 3  # of NCEP's quality marks

Variables = dict[tuple[str, str], netCDF4.Variable]


def _variables(file: netCDF4.Dataset) -> Variables:
    """By group and name."""
    named = {(name.partition("@")[2], name.partition("@")[0]): x for name, x in file.variables.items()}
    for title, group in file.groups.items():
        named |= {(title, name): x for name, x in group.variables.items()}
    return {(group.lower(), name.lower().replace("_", "")): x for (group, name), x in named.items()}


def recognises(path: Path, head: bytes) -> bool:
    if not head.startswith((b"CDF", b"\x89HDF")):
        return False
    try:
        with handles.LOCK, netCDF4.Dataset(for_netcdf(path)) as file:
            return any(group == "obsvalue" for group, _ in _variables(file))
    except (OSError, RuntimeError):
        return False


class _File:
    """Gives every variable flat over (location, level)."""

    def __init__(self, path: Path, variables: Variables) -> None:
        self.path, self.variables = path, variables
        if ("metadata", "latitude") not in variables or ("metadata", "longitude") not in variables:
            raise InputError(f"{path}: has no latitude and longitude in MetaData. Add them.")
        ours = [x for (group, name), x in variables.items() if group == "obsvalue" and name in _NAMES]
        levels = max((x.shape[1] for x in ours if x.ndim == 2), default=1)
        self.shape = (len(variables["metadata", "latitude"]), levels)

    def _flat(self, values: Array) -> Array:
        return np.broadcast_to(values[:, None] if values.ndim == 1 else values, self.shape).ravel()

    def numbers(
        self, groups: tuple[str, ...], names: tuple[str, ...], unit: str = "", largest: float = 1e9
    ) -> Array:
        """The first of these variables that exists, in ``unit`` if one is given."""
        for key in ((group, name) for group in groups for name in names):
            if key in self.variables:
                values = np.ma.filled(self.variables[key][:].astype(float), np.nan)
                factor, offset = self.conversion(key, unit)
                return self._flat(np.where(np.abs(values) <= largest, values, np.nan)) * factor + offset
        return self._flat(np.full(self.shape[0], np.nan))

    def conversion(self, key: tuple[str, str], unit: str) -> tuple[float, float]:
        stated = getattr(self.variables[key], "units", "") if unit else ""
        if (found := conversion(stated, unit)) is None:
            raise InputError(f"{self.path}: {self.variables[key].name} is in '{stated}'. Give it in {unit}.")
        return found

    def text(self, *names: str) -> pd.Series | None:
        for name in names:
            if (variable := self.variables.get(("metadata", name))) is not None:
                values = np.asarray(variable[:])
                values = netCDF4.chartostring(values) if values.dtype == "S1" else values
                return pd.Series(self._flat(values.astype(str))).str.strip()
        return None

    def times(self) -> pd.Series | None:
        variable = self.variables.get(("metadata", "datetime"))
        units = with_full_zone(getattr(variable, "units", ""))
        if variable is not None and (since := re.match(r"(\w+) since (.*)", units)):
            elapsed = pd.to_timedelta(self._flat(np.ma.filled(variable[:].astype(float), np.nan)), since[1])
            return pd.Series(pd.to_datetime(since[2], utc=True).tz_convert(None) + elapsed)
        text = self.text("datetime")
        return None if text is None else pd.to_datetime(text, utc=True, errors="coerce").dt.tz_convert(None)

    def loops(self, stem: str) -> tuple[str, ...]:
        """The groups such as hofx0 and hofx1, in the order of the outer loops."""
        found = {group for group, _ in self.variables if re.fullmatch(rf"{stem}\d*", group)}
        return tuple(sorted(found, key=lambda group: (len(group), group)))


def _measure(file: _File, name: str, ours: str, unit: str) -> dict[str, Array]:
    """A variable with its marks, error and departures. The model's values include the bias correction."""
    factor = file.conversion(("obsvalue", name), unit)[0]
    stored, value = file.numbers(("obsvalue",), (name,)), file.numbers(("obsvalue",), (name,), unit)
    if ours == "rh" and np.nanmax(value, initial=0) > 2:
        value, factor = value / 100, factor / 100
    if ours == "z":
        value, factor = value * GRAVITY, factor * GRAVITY

    def part(*groups: str) -> Array:
        return file.numbers(groups, (name,), largest=NO_WEIGHT[1])

    model = file.loops("hofx")
    before = part("ombg") if ("ombg", name) in file.variables else stored - part(*model[:1])
    after = part("oman") if ("oman", name) in file.variables else stored - part(*model[1:][-1:])
    error, effective = part("obserror"), part(*file.loops("effectiveerror")[:1])
    bad = (part("preqc", "qualitymarker") > WORST_USED) | (part(*file.loops("effectiveqc")[-1:]) > 0)
    bad |= np.fmax(error, effective) >= NO_WEIGHT[0]  # as the converter from GSI writes a weight of zero
    if ours == "sp":
        bad |= pressure_is_guessed(part("obstype"))
    return {
        ours: value,
        f"{ours}_bad": bad,
        f"{ours}_error": factor * np.where(np.isnan(effective), error, effective),
        f"{ours}_o_minus_b": factor * before,
        f"{ours}_o_minus_a": factor * after,
    }


def _types(file: _File, reports: pd.DataFrame, codes: Array, near_ground: bool) -> Array:
    """By NCEP's report types if the file has them, or else by what it holds."""
    described = " ".join(name for group, name in file.variables if group == "metadata")
    on_ground = np.abs(reports["height"] - reports["barometer"]) <= 10
    placeless = reports[["pressure", "height"]].isna().all(axis=None) and "sp" in reports
    kinds: list[tuple[Array | bool, str]] = [
        (codes % 100 >= 80, "synop"),
        (codes % 100 >= 40, "amv"),
        (codes % 100 >= 30, "aircraft"),
        (codes % 100 >= 20, "temp"),
        ("radial_wind" in reports, "radar"),
        ("aircraft" in described, "aircraft"),
        ("satellite" in described, "amv"),
        (near_ground or placeless or bool(on_ground.mean() > 0.5), "synop"),
    ]
    tests = [np.broadcast_to(test, codes.shape) for test, _ in kinds]
    return np.select(tests, [np.array(kind) for _, kind in kinds], "temp")


def _beam(file: _File, angles: dict[str, Array]) -> dict[str, Array]:
    """The beam's azimuth and elevation. GSI's converter gives direction cosines the names of those angles.

    The later names, such as cosAzimuthCosTilt, are not read: JEDI's operators disagree on which is eastward.
    """
    east, north, up = (file.numbers(("metadata",), (f"radar{x}",)) for x in ("azimuth", "tilt", "dir3"))
    level = np.hypot(east, north)
    if ("metadata", "beamazimuthangle") in file.variables or not 0 < np.nanmax(level, initial=0) < 1.01:
        return angles
    up = np.where(np.isnan(up), np.sqrt(np.maximum(1 - level**2, 0)), up)
    return {
        "azimuth": np.degrees(np.arctan2(east, north)) % 360,
        "elevation": np.degrees(np.arctan2(up, level)),
    }


def _reports(file: _File, reading: Reading) -> pd.DataFrame:
    columns = {ours: file.numbers(("metadata", "obsvalue"), *theirs) for ours, theirs in _PLACE.items()}
    columns |= _beam(file, columns)
    codes, near_ground = np.full(columns["lat"].size, np.nan), False
    for name in (name for group, name in file.variables if group == "obsvalue"):
        if (plain := _NEAR_GROUND.sub("", name)) in _NAMES:
            columns |= _measure(file, name, *_NAMES[plain])
            codes = np.fmax(codes, file.numbers(("obstype",), (name,)))
            near_ground |= plain != name
        elif not any(name in names for names, _ in _PLACE.values()):
            variable = file.variables["obsvalue", name]
            reading.unread[f"values of {variable.name}"] += int(np.ma.count(variable[:]))
    reports = pd.DataFrame(columns)
    kind = _types(file, reports, np.where((codes >= 100) & (codes < 300), codes, np.nan), near_ground)
    surface = kind == "synop"
    return reports.assign(
        type=kind,
        surface=surface,
        height=reports["height"].mask(surface, reports["barometer"].fillna(reports["height"])),
        bad=file.numbers(("preqc", "qualitymarker"), _PLACE["pressure"][0]) > WORST_USED,
        time=file.times(),
        station=file.text("stationidentification", "stationid"),
    )


def read(reading: Reading) -> pd.DataFrame:
    try:
        with handles.LOCK, netCDF4.Dataset(for_netcdf(reading.path)) as dataset:
            reports = _reports(_File(reading.path, _variables(dataset)), reading)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{reading.path}: cannot be read as IODA ({error}). Copy it again.") from None
    return to_rows(reports, reading)
