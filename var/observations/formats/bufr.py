"""TEMP, SYNOP, aircraft and AMV reports from BUFR.

Elements are taken by name in the order that they are coded, so no template is assumed.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.messages import log
from bstats.physics import saturation_pressure, standard_pressure

TYPES = {0: "synop", 1: "synop", 2: "temp", 4: "aircraft", 5: "amv"}  # by BUFR's data category

_TIME = ("year", "month", "day", "hour", "minute")
_REPORT = {  # ecCodes' key, and our name
    **{key: key for key in (*_TIME, "blockNumber", "stationNumber")},
    "latitude": "lat",
    "longitude": "lon",
    "heightOfStation": "height",
    "heightOfStationGroundAboveMeanSeaLevel": "height",
    "heightOfBarometerAboveMeanSeaLevel": "barometer",
    "nonCoordinatePressure": "sp",
}
_LEVEL = {
    "pressure": "p",
    "height": "flight_level",
    "flightLevel": "flight_level",
    "latitudeDisplacement": "north",
    "longitudeDisplacement": "east",
    "airTemperature": "t",
    "airTemperatureAt2M": "t",
    "dewpointTemperature": "td",
    "dewpointTemperatureAt2M": "td",
    "relativeHumidity": "percent",
    "mixingRatio": "mixing",
    "windDirection": "direction",
    "windDirectionAt10M": "direction",
    "windSpeed": "speed",
    "windSpeedAt10M": "speed",
}
_COLUMNS = list(dict.fromkeys([*_REPORT.values(), *_LEVEL.values()]))


def is_bufr(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(512)
    start = head.find(b"BUFR")
    return start >= 0 and head[start + 7 : start + 8] in (b"", b"\x02", b"\x03", b"\x04")


def _messages(path: Path) -> Iterator[bytes]:
    content, end, count = path.read_bytes(), 0, 0
    while (start := content.find(b"BUFR", end)) >= 0 and b"7777" not in content[end:start]:
        end, count = start + int.from_bytes(content[start + 4 : start + 7]), count + 1
        if end < start + 12 or content[end - 4 : end] != b"7777":
            raise InputError(
                f"{path}: is cut short or damaged in message {count}, at byte {start}. Copy it again."
            )
        yield content[start:end]
    if b"7777" in content[end:] or content[end:].endswith((b"B", b"BU", b"BUF")):
        raise InputError(f"{path}: is cut short or damaged after message {count}. Copy it again.")


def _elements(handle: int) -> Iterator[tuple[str, float | Array]]:
    """Key and value, in order; in a compressed message the value is over the subsets."""
    compressed, arrays = eccodes.codes_get(handle, "compressedData"), {}

    def read(key: str) -> Array:
        values = eccodes.codes_get_double_array(handle, key)
        return np.where(
            (values == eccodes.CODES_MISSING_DOUBLE) | (values == eccodes.CODES_MISSING_LONG), np.nan, values
        )

    keys = eccodes.codes_bufr_keys_iterator_new(handle)
    try:
        while eccodes.codes_bufr_keys_iterator_next(keys):
            ranked = eccodes.codes_bufr_keys_iterator_get_name(keys)
            rank, _, key = ranked[1:].partition("#")
            if ranked == "subsetNumber":
                yield ranked, 0.0
            elif key in _REPORT or key in _LEVEL:
                if not compressed and key not in arrays:
                    arrays[key] = read(key).tolist()
                yield key, read(ranked) if compressed else arrays[key][int(rank) - 1]
    finally:
        eccodes.codes_bufr_keys_iterator_delete(keys)


def _rows(handle: int, sounding: bool) -> list[list[float]]:
    """A row of ``_COLUMNS`` for each report, or each level of a sounding. An element's first value counts."""
    reports: list[tuple[dict[str, float | Array], list[dict[str, float | Array]]]] = []
    for key, value in _elements(handle):
        if key == "subsetNumber" or not reports:
            reports.append(({}, [] if sounding else [{}]))
        report, levels = reports[-1]
        if sounding and key == "pressure":
            levels.append({})
        if key in _REPORT:
            report.setdefault(_REPORT[key], value)
        elif key in _LEVEL and levels:
            levels[-1].setdefault(_LEVEL[key], value)
    rows = [
        [level.get(n, report.get(n, np.nan)) for n in _COLUMNS]
        for report, levels in reports
        for level in levels
    ]
    if not eccodes.codes_get(handle, "compressedData"):
        return rows  # type: ignore[return-value]
    subsets = eccodes.codes_get(handle, "numberOfSubsets")
    stacked = np.reshape(
        [[np.broadcast_to(x, subsets) for x in row] for row in rows], (-1, len(_COLUMNS), subsets)
    )
    return list(stacked.transpose(2, 0, 1).reshape(-1, len(_COLUMNS)).tolist())


def read_bufr(path: Path) -> pd.DataFrame:
    """An observation table, with a row for each value that is reported."""
    rows: dict[str, list[list[float]]] = defaultdict(list)
    others: Counter[int] = Counter()
    for number, message in enumerate(_messages(path), 1):
        handle = None
        try:
            handle = eccodes.codes_new_from_message(message)
            if (category := eccodes.codes_get(handle, "dataCategory")) not in TYPES:
                others[category] += 1
                continue
            eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
            eccodes.codes_set(handle, "unpack", 1)
            rows[TYPES[category]] += _rows(handle, TYPES[category] == "temp")
        except eccodes.CodesInternalError as error:
            raise InputError(
                f"{path}: message {number} cannot be decoded ({error}). If it uses local tables, add them "
                "to ECCODES_DEFINITION_PATH; otherwise copy the file again."
            ) from None
        finally:
            if handle is not None:
                eccodes.codes_release(handle)
    if others:
        log.warning(
            "%s: %d messages of the data categories %s are not read.",
            path,
            others.total(),
            listing(sorted(others)),
        )
    tables = [
        _observations(kind, pd.DataFrame(found, columns=_COLUMNS, dtype=float), path)
        for kind, found in rows.items()
    ]
    return (
        pd.concat(tables, ignore_index=True)
        if tables
        else pd.DataFrame(columns=["variable", "lat", "lon", "value"])
    )


def _observations(kind: str, raw: pd.DataFrame, path: Path) -> pd.DataFrame:
    surface = kind == "synop"
    pressure = (
        raw["sp"]
        if surface
        else raw["p"].fillna(pd.Series(standard_pressure(raw["flight_level"].to_numpy())))
    )
    # Direction 0 with a speed means variable wind; north is 360.
    direction = np.radians(raw["direction"].where((raw["direction"] > 0) | (raw["speed"] == 0)))
    rh = (saturation_pressure(raw["td"]) / saturation_pressure(raw["t"])).fillna(raw["percent"] / 100)  # type: ignore[attr-defined]
    values = {"u": -raw["speed"] * np.sin(direction), "v": -raw["speed"] * np.cos(direction)}
    if kind != "amv":
        values |= {"t": raw["t"], "rh": rh, "q": (raw["mixing"] / (1 + raw["mixing"])).where(rh.isna())}
    if surface:
        values["sp"] = raw["sp"]
    number = raw["blockNumber"] * 1000 + raw["stationNumber"]
    times = raw[list(_TIME)].fillna({"minute": 0})
    common = pd.DataFrame(
        {
            "lat": raw["lat"] + raw["north"].fillna(0),
            "lon": raw["lon"] + raw["east"].fillna(0),
            "pressure_hpa": pressure / 100,
            "type": kind,
            "time": pd.to_datetime(times.dropna(), errors="coerce").reindex(raw.index),
            "station": number.map(lambda n: "" if np.isnan(n) else f"{n:05.0f}"),
        }
    )
    parts = []
    for name, value in values.items():
        part = common.assign(variable=name, value=value)
        if surface:
            part["height"] = raw["barometer"].fillna(raw["height"]) if name == "sp" else raw["height"]
            part["above_ground"] = np.nan if name == "sp" else 10.0 if name in "uv" else 2.0
        parts.append(part[value.notna()])
    table = pd.concat(parts).sort_index(kind="stable")
    if empty := len(raw) - table.index.nunique():
        log.info(
            "%s: %d %s reports or levels hold no wind, temperature, humidity or pressure.", path, empty, kind
        )
    return table
