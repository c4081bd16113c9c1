"""ODB-2, read through pyodc: a row for each value, named by its varno, often with its departures."""

from pathlib import Path

import numpy as np
import pandas as pd

from bstats.errors import InputError, listing
from bstats.messages import log
from bstats.physics import GRAVITY, standard_height
from var.observations.formats.reports import CARRIED, Reading, to_rows
from var.observations.rows import column

_ALOFT = {1: "z", 2: "t", 3: "u", 4: "v", 7: "q", 29: "rh", 59: "td", 111: "direction", 112: "speed"}
_ALOFT[195] = "radial_wind"
_AT_SURFACE = {39: "t", 40: "td", 41: "u", 42: "v", 58: "rh", 110: "sp", 281: "q"}
_TYPES = {1: "synop", 2: "aircraft", 3: "amv", 4: "synop", 5: "temp", 6: "temp", 9: "synop", 13: "radar"}
_COLUMNS = {"o_minus_b": "fg_depar", "o_minus_a": "an_depar", "sigma_b": "fg_error"}
PRESSURE, GEOPOTENTIAL = 1, 2  # vertco_type
OTHER_PRESSURES = (11, 13, 15)  # a derived one, that of a cloud top, and that of a model level
ACTIVE = 1  # a status with none of the bits for passive, rejected and blacklisted


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"\xff\xffODA")


def _frame(path: Path) -> pd.DataFrame:
    """With each column under its name before the @."""
    try:
        import pyodc
    except ImportError:
        raise InputError(f"{path}: is ODB-2, which needs pyodc: pip install 'bstats[odb]'.") from None
    try:
        with path.open("rb") as file:
            raw = pyodc.read_odb(file, single=True)
    except Exception as error:  # pyodc has no error of its own
        raise InputError(f"{path}: is cut short or damaged ODB-2 ({error!r}). Copy it again.") from None
    raw = raw.rename(columns=lambda name: name.partition("@")[0].lower())
    raw = raw.loc[:, ~raw.columns.duplicated()].reset_index(drop=True)
    if absent := [name for name in ("varno", "obsvalue", "lat", "lon") if name not in raw]:
        raise InputError(f"{path}: lacks the columns {listing(absent)}. Select them too.")
    if len(raw) > 1 and raw["lat"].abs().max() <= np.pi / 2 and raw["lon"].abs().max() <= 2 * np.pi:
        log.warning("%s: its positions are taken as degrees, but may be radians; select degrees(lat).", path)
    return raw


def _inactive(raw: pd.DataFrame) -> np.ndarray:
    bad = np.zeros(len(raw), bool)
    for name in ("datum_status", "report_status"):
        bad |= np.nan_to_num(column(raw, name), nan=ACTIVE).astype(int) & 15 != ACTIVE
        bad |= column(raw, f"{name}.active") == 0
    return bad


def _in_si(values: pd.DataFrame) -> pd.DataFrame:
    """Some centres hold relative humidity in per cent, and geopotential as a height."""
    factor, name, value = np.ones(len(values)), values["name"], values["value"]
    if value[name == "rh"].max() > 2:
        factor[name == "rh"] = 0.01
    aloft = (name == "z") & values["pressure"].between(1, 85000)
    if aloft.any() and np.median(value[aloft] / standard_height(values["pressure"][aloft].to_numpy())) < 3:
        factor[name == "z"] = GRAVITY
    return values.assign(**{part: values[part] * factor for part in ("value", *CARRIED)})


def _values(raw: pd.DataFrame) -> pd.DataFrame:
    surface, level = raw["varno"].isin(_AT_SURFACE), column(raw, "vertco_reference_1")
    coordinate = np.nan_to_num(column(raw, "vertco_type"), nan=PRESSURE)
    height = np.where(coordinate == GEOPOTENTIAL, level / GRAVITY, np.nan)
    stated_height = (raw["varno"] == 110) & ~np.isnan(height)  # it may be that of sea level
    clock = pd.Series(1e6 * column(raw, "date") + column(raw, "time"), raw.index).map("{:.0f}".format)
    kind = pd.Series(column(raw, "obstype"), raw.index).map(_TYPES)
    error = column(raw, "final_obs_error")
    return pd.DataFrame(
        {
            "name": raw["varno"].map(_ALOFT | _AT_SURFACE),
            "value": column(raw, "obsvalue"),
            "bad": _inactive(raw).astype(float),
            "error": np.where(np.isnan(error), column(raw, "obs_error"), error),
            **{ours: column(raw, theirs) for ours, theirs in _COLUMNS.items()},
            "type": kind.fillna(surface.map({True: "synop", False: "temp"})),
            "station": raw["statid"].astype(str).str.strip() if "statid" in raw else "",
            "time": pd.to_datetime(clock, format="%Y%m%d%H%M%S", errors="coerce"),
            "lat": column(raw, "lat"),
            "lon": column(raw, "lon"),
            "surface": surface,
            "pressure": np.where(np.isin(coordinate, (PRESSURE, *OTHER_PRESSURES)), level, np.nan),
            "height": np.where(surface & ~stated_height, column(raw, "stalt"), height),
        }
    )


def _as_reports(values: pd.DataFrame) -> pd.DataFrame:
    """The values of one place and level, side by side."""
    parts = ["value", "bad", *CARRIED]
    place = [name for name in values if name not in ("name", *parts)]
    values = values.assign(copy=values.groupby([*place, "name"], dropna=False).cumcount())
    values["report"] = values.groupby([*place, "copy"], dropna=False, sort=False).ngroup()
    wide = values.pivot(index="report", columns="name", values=parts).astype(float)
    wide.columns = [name if part == "value" else f"{name}_{part}" for part, name in wide.columns]
    return values.drop_duplicates("report").set_index("report")[place].join(wide)


def read(reading: Reading) -> pd.DataFrame:
    raw = _frame(reading.path)
    reading.lost["rows with no value"] += int(raw["obsvalue"].isna().sum())
    raw = raw[raw["obsvalue"].notna()]
    known = raw["varno"].isin(_ALOFT | _AT_SURFACE)
    for varno, count in raw["varno"][~known].value_counts().items():
        reading.unread[f"values of varno {varno}"] += count
    if not known.any():
        return to_rows(pd.DataFrame(), reading)
    reports = _as_reports(_in_si(_values(raw[known])))
    if "z" in reports:  # ALADIN holds a station's pressure as the geopotential of that pressure
        station = (reports["type"] == "synop") & reports["z"].notna()
        reports["sp"] = np.where(station, reports["pressure"], column(reports, "sp"))
        reports["sp_bad"] = np.where(station, reports["z_bad"], column(reports, "sp_bad"))
        reports["barometer"] = (reports["z"] / GRAVITY).where(station)
    return to_rows(reports, reading)
