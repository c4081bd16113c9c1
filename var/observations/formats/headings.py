"""Column headings as people write them: 'Pressure (hPa)', 'lat@hdr', 'obs_time_utc'."""

import difflib
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

_ALIASES = {
    "variable": "var parameter param varname variable_name",
    "lat": "latitude",
    "lon": "longitude long lng",
    "pressure_hpa": "pressure pres press p plev pressure_level air_pressure",
    "value": "obs_value obsvalue observed_value observation_value val",
    "innovation": "",
    "error": "obs_error obserror observation_error err",
    "height": "altitude alt",
    "above_ground": "height_above_ground sensor_height height_agl agl",
    "type": "obs_type observation_type",
    "time": "datetime date_time timestamp time_stamp valid_time valid obs_time observation_time utc",
    "date": "obs_date observation_date valid_date",
    "year": "yyyy yr",
    "month": "",
    "day": "",
    "hour": "hh hr",
    "minute": "",
    "second": "",
    "unit": "units",
    "azimuth": "az",
    "elevation": "elev elevation_angle tilt",
    "station_height": "station_elevation station_altitude stalt",
    "reflectivity": "dbz",
    "nyquist": "nyquist_velocity",
}
_OURS = {word: name for name, words in _ALIASES.items() for word in (name, *words.split())}
_JOINED = {word.replace("_", ""): name for word, name in _OURS.items()}
_UNIT_ENDINGS = {
    "hpa",
    "pa",
    "mb",
    "mbar",
    "kpa",
    "m",
    "km",
    "ft",
    "deg",
    "degrees",
    "rad",
    "utc",
    "gmt",
    "z",
}
_FEEDBACK = {"o_minus_b", "o_minus_a", "sigma_b", "sigma_o", "status", "rednmc", "station", "bias"}
_TELLING = {"level", "lev", "z", "qc", "flag", "quality", "sigma", "std", "stdev", "uncertainty", "zone"}
_TELLING |= {"timezone", "tz", "platform", "epoch", "datum", "zeit", "heure", "fecha", "hora"}


class Heading(NamedTuple):
    name: str  # ours, if it is one of ours
    note: str  # its unit or time zone, as written
    written: str

    @property
    def plain(self) -> str:
        """The name under which it is carried along if it is not used."""
        return _plain(self.written)


def _plain(text: str) -> str:
    return re.sub(r"[\s\-_/()\[\]]+", "_", text.lower()).strip("_#")


@lru_cache(maxsize=4096)
def heading(written: str) -> Heading:
    bracket = re.search(r"[(\[](.*?)[)\]]", written)
    name = _plain(re.sub(r"[(\[].*?[)\]]", " ", written).partition("@")[0])
    note = bracket[1].strip() if bracket else ""
    stem, _, ending = name.rpartition("_")
    if ending in _UNIT_ENDINGS and stem.replace("_", "") in _JOINED:
        name, note = stem, note or ending
    if (ours := _JOINED.get(name.replace("_", ""))) is None:
        return Heading(_plain(written), "", written)
    if ours == "time" and "@" in written:
        note = "hhmmss"  # as ODB has it
    if ours == "height" and re.search(r"(?i)agl|ground", note):
        ours, note = "above_ground", re.sub(r"(?i)\s*(agl|above ground)", "", note)
    return Heading(ours, note, written)


def column_names(headings: Iterable[object]) -> list[str]:
    """Of two headings that could be one of our columns, that with our very name counts, or else the first."""
    found = [heading(str(text)) for text in headings]
    names = [one.name for one in found]
    for number, one in enumerate(found):
        rivals = [other for other in found if other.name == one.name]
        best = max(
            rivals, key=lambda other: (other.note.lower() in ("utc", "gmt"), other.plain == other.name)
        )
        if one.plain != best.plain:
            names[number] = f"{one.plain}_unused" if one.plain == one.name else one.plain
    return names


def looks_like_ours(name: str) -> bool:
    """Whether a column that is only carried along may have been meant for use."""
    if name in _FEEDBACK:
        return False
    words = set(re.split(r"[^a-z]+", name))
    telling = _TELLING | {word for word in _OURS if len(word) > 2} - {"type", "valid", "second", "long"}
    return name in _OURS or bool(words & telling or difflib.get_close_matches(name, _OURS, 1, 0.8))
