"""Radar volumes, as superobservations of radial wind and reflectivity."""

from pathlib import Path

import pandas as pd

from bstats.errors import InputError
from bstats.messages import log
from var.observations.formats.reports import Reading
from var.observations.radar.superobs import superobservations
from var.observations.radar.volume import name_of, opened_volume, volume_format


def recognises(path: Path, head: bytes) -> bool:
    return volume_format(path) is not None


def read(reading: Reading) -> pd.DataFrame:
    with opened_volume(reading.path, reading.sites) as (antenna, sweeps):
        parts = [superobservations(antenna, sweep, 1e3 * reading.superob, reading.lost) for sweep in sweeps]
    if not parts:
        raise InputError(f"{reading.path}: is a radar file with no sweep. Give a polar volume.")
    table = pd.concat(parts, ignore_index=True).assign(station=name_of(reading.path, antenna))
    if not (table["variable"] == "reflectivity").any():
        log.warning(
            "%s: gives no reflectivity, so no humidity, and wind without the rain's fall.", reading.path
        )
    if not (table["variable"] == "radial_wind").any():
        log.info(
            "%s: gives no velocity; none is read as a fraction of an unknown Nyquist velocity.", reading.path
        )
    if table["nyquist"][table["variable"] == "radial_wind"].isna().any():
        log.warning(
            "%s: states no Nyquist velocity, so folded winds are caught only by their noise and by the "
            "first-guess check.",
            reading.path,
        )
    return table
