"""Superobservations: the means of a sweep's gates over boxes in range and azimuth."""

from collections import Counter

import numpy as np
import pandas as pd

from bstats.arrays import Array
from var.observations.radar.beam import NO_ECHO, Antenna
from var.observations.radar.folding import folded
from var.observations.radar.sweep import Sweep
from var.observations.rows import FAULT

WIDEST = 10.0  # degrees; the mean of a uniform wind over such a sector is 0.13% low
DEEPEST = 1.0  # degrees of elevation, for a sweep that moves up and down
STEEPEST = 25.0  # degrees; above it the beam sees mostly the rain's fall
NEAREST = 2000.0  # m; nearer gates are mostly clutter
FEWEST_GATES, LEAST_SHARE = 3, 0.2  # of a box, that must have a value
NOISIEST = 5.0  # m/s, of the gates about their mean; or 0.4 of the Nyquist velocity, as noise has 0.58


def _gates(sweep: Sweep, size: float) -> pd.DataFrame:
    """Each gate, with the number of its box. Boxes are about ``size`` metres long and wide."""
    ring = sweep.slant // size
    sectors = np.clip(np.rint(2 * np.pi * (ring + 0.5)), 360 / WIDEST, 3600)
    sector = np.floor(sweep.azimuth[:, None] / 360 * sectors)
    layer = np.rint((sweep.elevation[:, None] - np.nanmedian(sweep.elevation)) / DEEPEST)
    fields = {
        "box": (layer * (ring.max() + 1) + ring) * 3600 + sector,
        "slant": sweep.slant,
        "azimuth": sweep.azimuth[:, None],
        "elevation": sweep.elevation[:, None],
        "velocity": sweep.velocity,
        "not_weather": sweep.not_weather,
        "z": 10 ** (sweep.reflectivity / 10),
    }
    return pd.DataFrame({name: np.broadcast_to(x, sector.shape).ravel() for name, x in fields.items()})


def _mean_velocity(gates: pd.DataFrame, nyquist: float) -> tuple[pd.Series, pd.Series]:
    """Each box's mean and standard deviation, after its gates are brought to one alias.

    That alias is the one nearest to the direction of the mean of exp(i π v / nyquist), and of its copies
    the one nearest to the median, which leaves velocities that have been unfolded as they are.
    """
    velocity, box = gates["velocity"], gates["box"]
    if np.isfinite(nyquist):
        phase = np.pi * velocity / nyquist
        sine, cosine = (part.groupby(box).transform("mean") for part in (np.sin(phase), np.cos(phase)))
        median = velocity.groupby(box).transform("median")
        centre = median + folded(nyquist / np.pi * np.arctan2(sine, cosine) - median, np.asarray(nyquist))
        velocity = centre + folded(velocity - centre, np.asarray(nyquist))
    return velocity.groupby(box).mean(), velocity.groupby(box).std(ddof=0)


def _filled(gates: pd.DataFrame, moment: str, lost: Counter[str]) -> pd.DataFrame:
    """The gates that make each box's value: those of weather if they are enough, or else all."""

    def enough(counted: pd.Series) -> pd.Series:
        boxes = counted.groupby(gates["box"])
        size = boxes.transform("size")
        return boxes.transform("sum") >= np.maximum(np.minimum(FEWEST_GATES, size), LEAST_SHARE * size)

    known = gates[moment].notna()
    weather = known & ~gates["not_weather"]
    taken = weather.where(enough(weather), known & enough(known))
    lost["gate values that are too few for their box, or not of its weather"] += int((known & ~taken).sum())
    return gates[taken]


def _placed(antenna: Antenna, means: pd.DataFrame) -> pd.DataFrame:
    place = antenna.gates(*(means[name].to_numpy() for name in ("slant", "azimuth", "elevation")))
    return pd.DataFrame(place | {FAULT: np.where(means["not_weather"] > 0, "not_weather", "")}, means.index)


def _decibels(z: pd.Series) -> Array:
    return np.maximum(10 * np.log10(z.to_numpy()), NO_ECHO).round(2)


def superobservations(antenna: Antenna, sweep: Sweep, size: float, lost: Counter[str]) -> pd.DataFrame:
    """Rows of radial wind and of reflectivity, whose mean is taken in mm⁶/m³. ``lost`` counts the rest."""
    gates = _gates(sweep, size)
    wanted = (gates["slant"] >= NEAREST) & (gates["elevation"].abs() <= STEEPEST)
    lost["gate values too near or too steep"] += int(gates[["velocity", "z"]][~wanted].count().sum())
    gates = gates[wanted]

    moving = _filled(gates, "velocity", lost)
    means = moving.groupby("box").mean()
    value, spread = _mean_velocity(moving, sweep.nyquist)
    winds = _placed(antenna, means).assign(
        variable="radial_wind", value=value, reflectivity=_decibels(means["z"]), nyquist=sweep.nyquist
    )
    winds.loc[spread > np.fmin(NOISIEST, 0.4 * sweep.nyquist), FAULT] = "noisy"

    means = _filled(gates, "z", lost).groupby("box").mean()
    echoes = _placed(antenna, means).assign(variable="reflectivity", value=_decibels(means["z"]))
    rows = pd.concat([winds, echoes]).assign(type="radar", time=sweep.time)
    return rows.assign(**{FAULT: "flagged"}) if sweep.malfunctioning else rows
