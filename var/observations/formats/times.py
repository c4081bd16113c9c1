"""Times as people write them, in one column or in several. All are UTC unless they name their zone."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
from dateutil import parser

from bstats.errors import InputError
from var.observations.formats.headings import Heading
from var.observations.formats.numbers import BLANKS, is_code

PARTS = ("year", "month", "day", "hour", "minute", "second")
_ZONES = {"UTC": 0, "GMT": 0, "UT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_SLASHED = r"^(\d\d?)[/-](\d\d?)[/-](\d{4})(?!\d)"
_SPREADSHEET_ZERO = datetime(1899, 12, 30)


def _text(cells: pd.Series) -> pd.Series:
    """With "" for blanks and codes, and whole numbers without their decimals."""
    text = cells.astype(object).where(cells.notna(), "").astype(str).astype(object)
    places, distinct = pd.factorize(text)
    tidy = (
        pd.Series(distinct, dtype=object)
        .str.strip()
        .str.lstrip("'")
        .str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    )
    number = pd.to_numeric(tidy, errors="coerce").to_numpy(float)
    coded = (is_code(number) & ~((number >= 1e9) & (number < 1e15))) | tidy.str.fullmatch("9{8,}")
    return pd.Series(tidy.mask(tidy.str.lower().isin(BLANKS) | coded, "").to_numpy()[places], cells.index)


def _day_first(texts: pd.Series, note: str) -> bool | None:
    """The order of 01/02/2024, if the heading or some row shows it."""
    if order := re.search(r"(?i)(dd?)\W?mm?\W?yy|mm?\W?dd?\W?yy", note):
        return bool(order[1])
    first, second, _ = (texts.str.extract(_SLASHED).astype(float) > 12).any()
    return None if first == second else bool(first)


def _zone(name: str | None, offset: int | None) -> int | None:
    if name is None or offset is not None:
        return offset
    return 3600 * _ZONES[name.upper()]


def _from_number(text: str) -> datetime:
    """20240601 and perhaps its time; seconds or milliseconds since 1970; or a spreadsheet's day."""
    if re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", text):
        return datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
    number = float(text.replace(",", "."))
    if 20_000 < number < 80_000:
        return _SPREADSHEET_ZERO + timedelta(seconds=round(86400 * number))
    seconds = number / 1000 if number > 1e11 else number
    if not 1e8 < seconds < 1.9e9:
        raise ValueError
    return datetime.fromtimestamp(seconds, UTC)


def _parsed(text: str, day_first: bool | None) -> datetime:
    """Raises an error unless the year, month and day are all there, and beyond doubt."""
    if re.fullmatch(r"\d+([.,]\d+)?", text):
        return _from_number(text)
    text = re.sub(r"^(\d\d?)\. ?(\d\d?)\. ?(\d{4})(?!\d)", r"\3-\2-\1", text).replace("_", " ")
    if slashed := re.match(_SLASHED, text):
        if day_first is None and int(slashed[1]) != int(slashed[2]):
            raise ValueError
        text = re.sub(_SLASHED, r"\3-\2-\1" if day_first else r"\3-\1-\2", text)
    text = re.sub(r"^(\d{4})[/.](\d\d?)[/.]", r"\1-\2-", text)
    text = re.sub(r"(?i)\b(UTC|GMT) ?(?=[+-]\d)", "", text)  # dateutil would turn the sign round
    text = re.sub(r"(?i)(?<![\d:])(\d\d)(\d\d)? ?(Z|UTC)\b", lambda m: f"{m[1]}:{m[2] or '00'} UTC", text)
    text, midnights = re.subn(r"(?<=[ T])24:00", "00:00", text)
    numeric = re.match(r"(\d{4})-?(\d\d?)-?\d", text)
    if not (numeric and int(numeric[2]) <= 12) and not re.search(
        r"[A-Za-z]{3}.*\d{4}|\d{4}.*[A-Za-z]{3}", text
    ):
        raise ValueError
    first, second = (parser.parse(text, default=datetime(2000 + n, n, n), tzinfos=_zone) for n in (1, 3))
    if first != second or (not numeric and not re.search(rf"(?i){first:%b}", text)):
        raise ValueError
    return first + timedelta(days=midnights)


def _to_times(text: pd.Series, note: str, where: str) -> pd.Series:
    places, distinct = pd.factorize(text)
    texts = pd.Series(distinct, dtype=object)
    usual = texts.str.match(r"\d{4}-\d\d-\d\d")
    times = pd.to_datetime(texts.where(usual), format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
    rest = texts[times.isna() & (texts != "")]
    day_first, found = _day_first(rest, note), []
    for place, one in rest.items():
        try:
            found.append(_parsed(one, day_first))
        except (ValueError, KeyError, OverflowError):
            raise InputError(
                f"{where} {text.index[np.argmax(places == place)]}: time is '{one}'. Write the year first "
                "and give UTC, as 2024-06-01 03:00."
            ) from None
    times[rest.index] = pd.to_datetime(found, utc=True).as_unit("us")
    return pd.Series(times.dt.tz_convert(None).to_numpy()[places], text.index)


def _clock(text: pd.Series, note: str) -> pd.Series:
    """Bare numbers become HH:MM:SS. The longest shows whether they are HH, HHMM or HHMMSS."""
    bare = text.str.fullmatch(r"\d{1,6}")
    longest = max(text[bare].str.len().max() if bare.any() else 0, 6 if "ss" in note.lower() else 2)
    digits = text[bare].str.zfill(int(longest + longest % 2)).str.ljust(6, "0")
    return text.mask(bare, digits.str[:2] + ":" + digits.str[2:4] + ":" + digits.str[4:])


def _joined(date: pd.Series, clock: pd.Series) -> pd.Series:
    """A ``clock`` that holds a date too stands alone."""
    day = date.str.replace(r"[ T]00:00(:00)?$", "", regex=True).str.replace(
        r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True
    )
    whole = clock.str.contains(r"\d[-/.]\d+[-/.]\d|\d{8}|[A-Za-z]{3}.*\d{4}")
    return (day + " " + clock).mask((date == "") | (clock == ""), "").mask(whole, clock)


def _hours_ahead(headings: list[Heading], origin: str) -> float:
    """Of UTC, by a heading such as 'Time (CET)' or 'time (UTC+2)'."""
    for one in headings:
        if offset := re.search(r"(?i)(?:UTC|GMT) ?([+-]\d\d?)(?::?(\d\d))?", one.note):
            return int(offset[1]) + float(offset[1][0] + (offset[2] or "0")) / 60
        for word in re.findall(r"[A-Z]+", one.note.upper()):
            if word in _ZONES:
                return _ZONES[word]
            if not re.fullmatch(r"[YMDHST]+|ISO|UNIX|EPOCH", word) or word in ("MST", "MDT", "HST"):
                raise InputError(
                    f"{origin}: the column '{one.written}' is not in UTC. Give UTC, or say 'UTC+2'."
                )
    return 0.0


def read_times(
    table: pd.DataFrame, headings: Mapping[str, Heading], origin: str, where: str
) -> pd.Series | None:
    """Takes the columns that make the time out of the table. ``where`` with a row's index names that row."""
    used: list[Heading] = []

    def take(name: str) -> pd.Series:
        used.append(headings[name])
        return _text(table.pop(name))

    date = clock = None
    if "date" in table:
        date = take("date")
    elif all(name in table for name in PARTS[:3]):
        year, month, day = map(take, PARTS[:3])
        date = (year + "-" + month + "-" + day).mask((year == "") | (month == "") | (day == ""), "")
    if "time" in table and date is None and pd.api.types.is_datetime64_any_dtype(table["time"]):
        return pd.to_datetime(table.pop("time"), utc=True).dt.tz_convert(None)
    if "time" in table:
        clock = take("time")
    elif date is not None and "hour" in table:
        clock = take("hour")
        for name in (name for name in PARTS[4:] if name in table):
            clock = (clock + ":" + take(name).replace("", "0").str.zfill(2)).mask(clock == "", "")
    note = " ".join(one.note for one in used)
    if date is not None and clock is not None:
        text = _joined(date, _clock(clock, note))
    elif (text := clock if date is None else date) is None:
        return None
    own_zone = text.str.contains(r"(?i):\d\d(?:\.\d+)? ?(?:[+-]\d|Z|UTC|GMT|[CEW]ES?T)") if note else False
    ahead = pd.to_timedelta(np.where(own_zone, 0, _hours_ahead(used, origin)) * np.ones(len(text)), "h")
    return _to_times(text, note, where) - ahead
