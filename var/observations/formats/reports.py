"""From reports, as most formats hold them, to a row for each value; and a count of what gives no row.

A table of reports has a row for each report or level, in SI units, with any of these columns:

    type, station, time, lat, lon, pressure, height, barometer (its height), surface, bad
    the ``MEASURES``, and for each of them NAME_bad, NAME_above (the sensor's height) and NAME_ + ``CARRIED``
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.messages import log
from bstats.parsing import Numbers
from bstats.physics import saturation_pressure
from var.observations.rows import BEAM, FAULT, column

MEASURES = ("u", "v", "speed", "direction", "t", "tv", "rh", "td", "q", "sp", "radial_wind", "z")
CARRIED = ("error", "o_minus_b", "o_minus_a", "sigma_b")
NO_WEIGHT = (1e6, 1e11)  # errors by which a system says that it ignored a value; greater ones are fill values
LIGHT_WIND = 3.1  # m/s: up to 6 knots, a surface report codes a variable direction as 0
_SENSORS = {"u": 10.0, "v": 10.0, "t": 2.0, "tv": 2.0, "rh": 2.0, "q": 2.0}  # m above the ground, by default


@dataclass
class Reading:
    """One file, what is wanted of it, and what in it gives no row."""

    path: Path
    superob: float = 5.0  # km
    with_geopotential: bool = True
    sites: Mapping[str, Numbers] = field(default_factory=dict)  # of radars whose volumes do not state them
    lost: Counter[str] = field(default_factory=Counter)  # what holds nothing of use
    unread: Counter[str] = field(default_factory=Counter)  # whole kinds of data that we have no operator for

    def account(self, rows: int) -> None:
        def counted(counts: Counter[str]) -> str:
            return "; ".join(f"{count} {what}" for what, count in counts.items() if count)

        rest = f" No row from: {counted(self.lost)}." if self.lost.total() else ""
        log.info("%s: %d observations.%s", self.path, rows, rest)
        if self.unread.total():
            log.warning("%s: these are not read: %s.", self.path, counted(self.unread))
        elif not rows:
            log.warning("%s: holds no observation that can be used.", self.path)


def _marked(reports: pd.DataFrame, *names: str) -> Array:
    return np.any([column(reports, name) > 0 for name in names], axis=0)


def _as_stated(reports: pd.DataFrame, name: str) -> pd.DataFrame:
    extras = {extra: column(reports, f"{name}_{extra}") for extra in (*CARRIED, "above")}
    return pd.DataFrame({"value": column(reports, name), "bad": _marked(reports, f"{name}_bad"), **extras})


def _or_derived(stated: pd.DataFrame, value: Array, bad: Array, like: pd.DataFrame) -> pd.DataFrame:
    """Where a value is not stated, one that is made from others, with the sensor and error of ``like``."""
    absent = stated["value"].isna()
    return stated.assign(
        value=stated["value"].mask(absent, value),
        bad=stated["bad"].mask(absent, bad),
        error=stated["error"].fillna(like["error"]),
        above=stated["above"].fillna(like["above"]),
    )


def _quantities(reports: pd.DataFrame, reading: Reading) -> dict[str, pd.DataFrame]:
    """u = -speed sin(direction), v = -speed cos(direction), and rh = e_s(dew point) / e_s(t)."""
    found = {name: _as_stated(reports, name) for name in MEASURES}
    speed, direction, dew = found.pop("speed"), found.pop("direction"), found.pop("td")
    size, degrees = column(speed, "value"), column(direction, "value")
    variable = _marked(reports, "surface") & (degrees == 0) & (size <= LIGHT_WIND)
    angle = np.radians(np.where(variable | (degrees > 360), np.nan, degrees))
    angle[size == 0] = 0.0
    aimless = np.isnan(angle + size) & ~(np.isnan(size) & np.isnan(degrees)) & found["u"]["value"].isna()
    reading.lost["winds with a variable direction, or only one of speed and direction"] += int(aimless.sum())
    for name, part in (("u", np.sin(angle)), ("v", np.cos(angle))):
        found[name] = _or_derived(found[name], -size * part, speed["bad"] | direction["bad"], speed)

    found["u"]["bad"] = found["v"]["bad"] = found["u"]["bad"] | found["v"]["bad"]

    with np.errstate(all="ignore"):
        humidity = saturation_pressure(column(dew, "value")) / saturation_pressure(
            column(found["t"], "value")
        )
    found["rh"] = _or_derived(found["rh"], humidity, dew["bad"] | found["t"]["bad"], dew.assign(error=np.nan))
    reading.lost["dew points with no temperature"] += int(
        (dew["value"].notna() & found["rh"]["value"].isna()).sum()
    )
    for first, second in (("rh", "q"), ("t", "tv")):
        _keep_one(found[first], found[second], reading)
    return found


def _keep_one(first: pd.DataFrame, second: pd.DataFrame, reading: Reading) -> None:
    """Of two forms of one measurement, the first; unless only the second is sound."""
    both = first["value"].notna() & second["value"].notna()
    prefer_second = first["bad"] & ~second["bad"]
    first.loc[both & prefer_second, "value"] = np.nan
    second.loc[both & ~prefer_second, "value"] = np.nan
    reading.lost["values that repeat another in other terms"] += int(both.sum())


def _rows_of(name: str, own: pd.DataFrame, reports: pd.DataFrame) -> pd.DataFrame:
    reports, own = reports[own["value"].notna()], own[own["value"].notna()]
    rows = reports.reindex(columns=["lat", "lon", "type", "time", "station", "height"]).assign(
        variable=name, value=own["value"], pressure_hpa=column(reports, "pressure") / 100
    )
    if name == "sp":
        height = reports.get("barometer", rows["height"]).fillna(rows["height"])
        rows = rows.assign(type="synop", height=height, pressure_hpa=own["value"] / 100)
    if name in _SENSORS:
        rows["above_ground"] = own["above"].fillna(_SENSORS[name]).where(_marked(reports, "surface"))
    if name == "radial_wind":
        rows = rows.assign(**{part: column(reports, part) for part in BEAM})
    rows = rows.assign(**{extra: own[extra] for extra in CARRIED if own[extra].notna().any()})
    flagged = own["bad"] | _marked(reports, "bad") | own["error"].between(*NO_WEIGHT)
    rows[FAULT] = np.select(
        [flagged, rows["height"].isna() & (name == "sp")], ["flagged", "missing_height"], ""
    )
    return rows


def to_rows(reports: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """In the order of the reports. Values that the file marks as bad keep their rows."""
    reports = reports.reset_index(drop=True)
    if reports.empty:
        return pd.DataFrame({"variable": pd.Series(dtype=str)})
    found, winds_only = _quantities(reports, reading), reports["type"] == "amv"
    for name in found.keys() - {"u", "v"}:
        found[name].loc[winds_only, "value"] = np.nan  # a cloud's temperature only sets its wind's height
    found["z"].loc[np.isnan(column(reports, "pressure")), "value"] = np.nan
    if not reading.with_geopotential:
        reading.lost["geopotentials, which only verify uses"] += int(found.pop("z")["value"].count())
    parts = [_rows_of(name, own, reports) for name, own in found.items()]
    table = pd.concat([part for part in parts if len(part)] or parts[:1]).sort_index(kind="stable")
    reading.lost["reports or levels with nothing else"] += len(reports) - table.index.nunique()
    if "error" in table:
        table["error"] = table["error"].where(table["error"].between(0, NO_WEIGHT[0], inclusive="neither"))
    table = table.assign(time=pd.to_datetime(table["time"]), station=table["station"].fillna("").astype(str))
    if timeless := int(table["time"].isna().sum()):
        log.warning("%s: %d observations have no valid time, so it is not checked.", reading.path, timeless)
    return table.reset_index(drop=True)
