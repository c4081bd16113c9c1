"""Surface, sounding, profiler, aircraft and satellite wind reports from BUFR. No template is assumed."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.physics import GRAVITY, standard_height, standard_pressure
from var.observations.formats import bufr_layout
from var.observations.formats.bufr_layout import ELEMENTS, flags_by_bitmap, is_bad, layout_of, unrolled
from var.observations.formats.reports import Reading, to_rows

LAND, SEA, SOUNDING, AIRCRAFT, SATELLITE, RADAR_PROFILE = 0, 1, 2, 4, 5, 6  # BUFR's data categories
TYPES = {LAND: "synop", SEA: "synop", SOUNDING: "temp", AIRCRAFT: "aircraft", SATELLITE: "amv"}
TYPES[RADAR_PROFILE] = "temp"
SHORE = 10.0  # m: up to this height, reduction to sea level is exact enough
_START = re.compile(rb"BUFR(...)[\x02-\x04]", re.DOTALL)
_NAMED_BY = (
    "aircraftRegistrationNumberOrOtherIdentification",
    "aircraftFlightNumber",
    "shipOrMobileLandStationIdentifier",
    "icaoLocationIndicator",
    "marineObservingPlatformIdentifier",
    "buoyOrPlatformIdentifier",
)
_TIME = ["year", "month", "day", "hour", "minute"]
_FRAMING = re.compile(rb"[\x00-\x04\t\n\r -~]*")  # of GTS bulletins


def recognises(path: Path, head: bytes) -> bool:
    return bool(_START.search(head[:512])) or (len(head) < 8 and head.startswith(b"BUFR"))


def _sections_fit(message: bytes) -> bool:
    """Whether the sections' lengths stay within the message; if not, ecCodes would crash."""
    if len(message) < 40:
        return False
    optional, at = message[17 if message[7] == 4 else 15] & 128, 8
    for least in (17, 4, 9, 4) if optional else (17, 9, 4):
        if (length := int.from_bytes(message[at : at + 3])) < least:
            return False
        at += length
    return at <= len(message) - 4


def messages(path: Path) -> Iterator[bytes]:
    """Each message. Between them there may be bulletin headings, padding and record lengths."""
    content, end, count = path.read_bytes(), 0, 0

    def require_no_message(gap: bytes) -> None:
        if b"7777" in gap and len(gap) > 32 and not _FRAMING.fullmatch(gap[8:-8]):
            raise InputError(f"{path}: is cut short or damaged after message {count}. Copy it again.")

    while found := _START.search(content, end):
        require_no_message(content[end : found.start()])
        start, count = found.start(), count + 1
        end = start + int.from_bytes(found[1])
        if content[end - 4 : end] != b"7777" or not _sections_fit(content[start:end]):
            raise InputError(
                f"{path}: is cut short or damaged in message {count}, at byte {start}. Copy it again."
            )
        yield content[start:end]
    require_no_message(content[end:])
    if re.search(rb"(B|BU|BUF|BUFR.{0,3})\Z", content[max(end, len(content) - 7) :], re.DOTALL):
        raise InputError(f"{path}: is cut short or damaged after message {count}. Copy it again.")


def _subsets(handle: int) -> Iterator[tuple[tuple[int, ...], Array]]:
    """The descriptors of reports, and their values (report, value)."""
    eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(handle, "unpack", 1)
    descriptors = eccodes.codes_get_long_array(handle, "expandedDescriptors").tolist()
    values = eccodes.codes_get_double_array(handle, "numericValues")
    values[values == eccodes.CODES_MISSING_DOUBLE] = np.nan
    count, start = eccodes.codes_get_long(handle, "numberOfSubsets"), 0
    together = count if eccodes.codes_get_long(handle, "compressedData") else 1
    for _ in range(count // together):
        own = unrolled(descriptors, values, start)
        yield own, values[start : (start := start + together * len(own))].reshape(together, -1)
    if start != values.size:
        raise ValueError(f"{values.size} values for {start} descriptors")


def _names(handle: int) -> list[str]:
    """Each report's call sign or number, if it is of a ship, buoy, airport or aircraft."""
    count = eccodes.codes_get_long(handle, "numberOfSubsets")
    for key in _NAMED_BY:
        if eccodes.codes_is_defined(handle, key):
            found = [_name(value) for value in eccodes.codes_get_array(handle, key)]
            if any(found) and len(found) in (1, count):
                return found * (count // len(found))
    return [""] * count


def _name(value: object) -> str:
    text = str(value).strip()
    return text if text.isascii() and text.isprintable() and value != eccodes.CODES_MISSING_LONG else ""


def _bad_values(descriptors: tuple[int, ...], beside: Array, values: Array) -> Array:
    """Whether each value (report, value) is flagged as bad."""
    bad = np.zeros(values.shape, bool)
    bitmaps = values[:, :-1][:, np.equal(descriptors, bufr_layout.BITMAP)]
    kinds = pd.factorize(np.array([row.tobytes() for row in bitmaps == 0], object))[0]
    for kind in range(kinds.max() + 1):
        reports = np.flatnonzero(kinds == kind)
        mapped = np.array(list(flags_by_bitmap(descriptors, values[reports[0]])), int).reshape(-1, 4)
        flag, descriptor, significance, target = np.concatenate([beside, mapped]).T
        own = values[reports]
        report, which = np.nonzero(is_bad(descriptor[None], own[:, significance], own[:, flag]))
        bad[reports[report], target[which]] = True
    bad[:, -1] = False
    return bad


def _gathered(
    category: int, descriptors: tuple[int, ...], values: Array, reading: Reading
) -> dict[str, Array]:
    """Each element by name, flat over (report, level), with its flag and the height of its sensor."""
    layout = layout_of(descriptors, category in (SOUNDING, AIRCRAFT, RADAR_PROFILE))
    if not layout.levels:
        return {}
    values = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)  # for the position -1
    reading.lost["later values of a quantity in one report"] += int(
        np.isfinite(values[:, layout.repeats]).sum()
    )
    bad, found = _bad_values(descriptors, layout.flags, values), {}
    for name, candidates in layout.elements.items():
        value, flagged = np.full((len(values), layout.levels), np.nan), np.zeros((), bool)
        for positions, factor in candidates:
            flagged = np.where(np.isnan(value), bad[:, positions], flagged)
            value = np.where(np.isnan(value), factor * values[:, positions], value)
        found[name], found[f"{name}_bad"] = value, flagged & ~np.isnan(value)
    for name, (over_water, over_ground) in layout.sensors.items():
        height = np.where(np.isnan(values[:, over_water]), values[:, over_ground], values[:, over_water])
        found[f"{name}_above"] = np.where(height > 0, height, np.nan)
    if layout.steps.size:
        found["climb"] = np.nansum(values[:, layout.steps], axis=2)
    return {name: array.ravel() for name, array in found.items()}


def _decode(reading: Reading) -> pd.DataFrame:
    """A row for each report or level, in the order of the file."""
    alike: dict[tuple[int, tuple[int, ...]], list[tuple[int, Array]]] = defaultdict(list)
    total, called = 0, list[str]()
    for number, message in enumerate(messages(reading.path), 1):
        handle = None
        try:
            handle = eccodes.codes_new_from_message(message)
            if (category := eccodes.codes_get_long(handle, "dataCategory")) not in TYPES:
                reading.unread[f"messages of the data category {category}"] += 1
                continue
            for descriptors, values in (
                _subsets(handle) if eccodes.codes_get(handle, "numberOfSubsets") else ()
            ):
                alike[category, descriptors].append((total, values))
                total += len(values)
            called += _names(handle) if total > len(called) else []
        except (eccodes.CodesInternalError, ValueError, IndexError) as error:
            raise InputError(
                f"{reading.path}: message {number} cannot be decoded ({error}). If it uses local tables, add "
                "them to ECCODES_DEFINITION_PATH; otherwise copy the file again."
            ) from None
        finally:
            if handle is not None:
                eccodes.codes_release(handle)
    parts = []
    for (category, descriptors), reports in alike.items():
        order = np.concatenate([first + np.arange(len(values)) for first, values in reports])
        if found := _gathered(
            category, descriptors, np.concatenate([values for _, values in reports]), reading
        ):
            order = np.repeat(order, len(next(iter(found.values()))) // order.size)
            parts.append(found | {"order": order, "category": np.full(order.size, category)})
        else:
            reading.lost["reports of other things than wind, temperature, humidity or pressure"] += order.size
    names = [name for name, _ in ELEMENTS.values()] + ["order", "category", "climb"]
    names += [f"{name}_{extra}" for name in names for extra in ("bad", "above")]
    joined = {
        name: np.concatenate([[], *(part.get(name, np.full(part["order"].size, np.nan)) for part in parts)])
        for name in dict.fromkeys(names)
        if not name.endswith("_above") or any(name in part for part in parts)
    }
    table = pd.DataFrame(joined).sort_values("order", kind="stable", ignore_index=True)
    return table.assign(called=np.array(called, object)[table["order"].to_numpy(int)])


def _place_vertically(raw: pd.DataFrame) -> pd.DataFrame:
    """An aircraft's height is its pressure's in the standard atmosphere; all others are true heights."""
    flying = raw["category"] == AIRCRAFT
    flight_level = raw["flight_level"].fillna(raw["altitude"].where(flying))
    pressure = raw["pressure"].where(raw["pressure"] > 0, standard_pressure(flight_level.to_numpy()))
    height = (raw["z"] / GRAVITY).fillna(raw["altitude"]).fillna(raw["ground"] + raw["above_station"])
    height = (height.fillna(raw["ground"].where(raw["climb"].notna())) + raw["climb"].fillna(0)).mask(flying)
    return raw.assign(
        pressure=pressure.mask(raw["surface"], raw["sp"]),
        height=height.mask(raw["surface"], raw["ground"]),
        z=raw["z"].where(raw["category"] == SOUNDING),
    )


def _station_pressure(raw: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Where it is not given: from QNH by the standard atmosphere, or at sea the pressure at sea level."""
    barometer, sp, bad = (
        raw["barometer"].fillna(raw["ground"]),
        raw["sp"].where(raw["surface"]),
        raw["sp_bad"],
    )
    qnh = raw["qnh"].where(raw["surface"] & (raw["qnh"] > 0))
    from_qnh = standard_pressure(standard_height(qnh.to_numpy()) + barometer.to_numpy())
    sp, bad = sp.where(sp.notna(), from_qnh), bad.where(sp.notna(), raw["qnh_bad"])
    at_sea = raw["surface"] & ((raw["category"] == SEA) | (barometer.abs() <= SHORE))
    reduced = at_sea & raw["sea_level"].notna() & (sp.isna() | barometer.isna())
    sp, bad = sp.mask(reduced, raw["sea_level"]), bad.mask(reduced, raw["sea_level_bad"])
    barometer = barometer.mask(reduced | (at_sea & barometer.isna()), 0.0)
    only_reduced = sp.isna() & (raw["sea_level"].notna() | qnh.notna())
    reading.lost["pressures on land that are only given at sea level"] += int(only_reduced.sum())
    return raw.assign(sp=sp, sp_bad=bad, barometer=barometer)


def read(reading: Reading) -> pd.DataFrame:
    raw = _decode(reading)
    raw = raw.assign(surface=raw["category"].isin((LAND, SEA)), type=raw["category"].map(TYPES))
    raw = _place_vertically(_station_pressure(raw, reading))
    number = raw["block"] * 1000 + raw["number"]
    times = raw[_TIME].fillna({"minute": 0}).dropna()
    by_mixing = raw["q"].isna()
    reports = raw.assign(
        lat=raw["lat"] + raw["north"].fillna(0),
        lon=raw["lon"] + raw["east"].fillna(0),
        time=pd.to_datetime(times, errors="coerce").reindex(raw.index) if len(times) else pd.NaT,
        station=number.map(lambda n: f"{n:05.0f}").where(number.notna(), raw["called"]),
        bad=(raw[[f"{name}_bad" for name in ("lat", "lon", "pressure", "flight_level", "altitude")]] > 0).any(
            axis=1
        ),
        rh=raw["rh"].where((raw["t"] + raw["td"]).isna()),  # the dew point has more digits
        q=raw["q"].mask(by_mixing, raw["mixing"] / (1 + raw["mixing"])),
        q_bad=raw["q_bad"].mask(by_mixing, raw["mixing_bad"]),
    )
    return to_rows(reports, reading)
