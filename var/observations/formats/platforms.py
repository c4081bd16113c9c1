"""What WRF's two text formats share: platforms by the number of their WMO code form, such as FM-12."""

import numpy as np
import pandas as pd

from bstats.physics import GRAVITY
from var.observations.formats.reports import Reading, to_rows

_AT_SEA = (13, 18, 19)
_SONDES = (35, 36, 37, 38)
TYPES = {
    **dict.fromkeys((12, 14, 15, 16, 281, *_AT_SEA), "synop"),
    **dict.fromkeys((32, 33, 34, 132, *_SONDES), "temp"),
    **dict.fromkeys((42, 96, 97, 101), "aircraft"),
    88: "amv",
}


def number(text: str) -> float:
    value = float(text)
    return np.nan if value <= -777777 else value


def rows_of_platforms(levels: list[dict[str, object]], reading: Reading) -> pd.DataFrame:
    """``levels`` are reports with ``form``, ``elevation`` and ``sea_level``, and rh in per cent."""
    needed = [
        "form",
        "elevation",
        "sea_level",
        "sea_level_bad",
        "sea_level_error",
        "pressure",
        "height",
        "rh",
    ]
    needed += [
        "pressure_bad",
        "pressure_error",
        "height_bad",
        "rh_error",
        "pressure_guessed",
        "height_guessed",
    ]
    raw = pd.DataFrame(levels)
    raw = raw.assign(**{name: np.nan for name in needed if name not in raw})
    for form, count in raw["form"][~raw["form"].isin(TYPES)].value_counts().items():
        reading.unread[f"levels of FM-{form}"] += count
    raw = raw[raw["form"].isin(TYPES)]
    kind = raw["form"].map(TYPES)
    surface, guessed = kind == "synop", raw["pressure_guessed"].eq(True)
    by_height = guessed & (kind == "temp") & raw["height"].notna() & raw["height_guessed"].ne(True)
    raw = raw.assign(
        pressure=raw["pressure"].mask(by_height), pressure_bad=raw["pressure_bad"].mask(guessed, 1.0)
    )
    unsound = raw["pressure"].isna() | (raw["pressure_bad"] > 0)
    reduced = raw["form"].isin(_AT_SEA) & unsound & raw["sea_level"].notna()
    only_reduced = surface & ~reduced & raw["pressure"].isna() & raw["sea_level"].notna()
    reading.lost["pressures on land that are only given at sea level"] += int(only_reduced.sum())
    height = raw["height"].mask(surface, raw["elevation"].fillna(raw["height"]))
    reports = raw.assign(
        type=kind,
        surface=surface,
        height=height,
        barometer=height.mask(reduced, 0.0),
        sp=raw["pressure"].where(surface & (raw["form"] != 281)).mask(reduced, raw["sea_level"]),
        sp_bad=raw["pressure_bad"].mask(reduced, raw["sea_level_bad"]),
        sp_error=raw["pressure_error"].mask(reduced, raw["sea_level_error"]),
        rh=raw["rh"] / 100,
        rh_error=raw["rh_error"] / 100,
        z=GRAVITY * raw["height"].where(raw["form"].isin(_SONDES)),
        z_bad=raw["height_bad"].mask(raw["height_guessed"].eq(True), 1.0),
    )
    return to_rows(reports, reading)
