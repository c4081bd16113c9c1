"""Where a radar volume sees rain, on a model's grid."""

from pathlib import Path

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.forecasts.catalogue.rain import REFLECTIVITY
from bstats.geometry.grid import Grid
from bstats.messages import log
from var.observations.radar.beam import EFFECTIVE_RADIUS, NO_ECHO, beam_path
from var.observations.radar.sweep import Sweep, nearest, nearest_ray
from var.observations.radar.volume import opened_volume

SAMPLES = 3  # along each side of a grid cell


def _seen(sweep: Sweep, azimuth: Array, distance: Array) -> Array:
    """The reflectivity above points on the ground; NaN where the sweep does not pass."""
    ray, on_ray = nearest_ray(sweep, azimuth)
    ground = EFFECTIVE_RADIUS * beam_path(sweep.slant, float(np.median(sweep.elevation)))[1]
    gate, in_range = nearest(ground, distance)
    weather = np.where(sweep.not_weather | np.isnan(sweep.reflectivity), NO_ECHO, sweep.reflectivity)
    echo = weather[ray, gate]
    return np.where(on_ray & in_range, echo, np.nan)


def rain_mask(path: Path, grid: Grid, threshold: float | None) -> Array:
    """The share of each cell (y, x) where the column maximum of reflectivity is above a threshold, in dBZ."""
    j, i = ((np.arange(SAMPLES * n) + 0.5) / SAMPLES - 0.5 for n in grid.shape)
    largest = np.full((j.size, i.size), np.nan)
    with opened_volume(path) as (antenna, sweeps):
        azimuth, distance = antenna.towards(*grid.lonlat(*np.meshgrid(i, j)))
        for sweep in sweeps:
            if sweep.goes_round and not (sweep.malfunctioning or np.isnan(sweep.reflectivity).all()):
                largest = np.fmax(largest, _seen(sweep, azimuth, distance))
    if (unseen := np.isnan(largest)).all():
        raise InputError(
            f"{path}: has no reflectivity inside the domain ({grid}); the radar is at {antenna.lat:.2f}, "
            f"{antenna.lon:.2f}. Give a volume that covers it."
        )
    if unseen.any():
        log.warning("%s does not see %.1f%% of the domain, which counts as 0.", path, 100 * unseen.mean())
    raining = largest > (REFLECTIVITY.threshold if threshold is None else threshold)
    return np.asarray(raining.reshape(grid.ny, SAMPLES, grid.nx, SAMPLES).mean(axis=(1, 3)))
