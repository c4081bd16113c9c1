"""What a localisation is, and what was chosen for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.geometry.levels import Levels
from bstats.physics import STANDARD_PRESSURE
from bstats.variables import is_surface


@dataclass(frozen=True)
class Localisation:
    lengths: Sequence[float]  # L of exp(-r² / 2 L²) for each band of scales, in metres, longest first
    wavelengths: Sequence[float]  # between the bands
    depth: float | None  # in ln p


@dataclass(frozen=True)
class Diagnosis:
    """What leaving members out chose, beside what the ensemble's sampling noise alone calls for."""

    separation: Array  # metres
    optimal: Array  # the single localisation that is best for the covariances at each separation
    correlation: Array  # the ensemble's mean correlation there
    length: float  # the chosen one; with bands of scales, that of the middle band
    weight: float  # of the ensemble: 1 / beta_ens
    localisation: Localisation
    gain: float  # the share by which the analysis error is expected to fall


def log_pressures(layout: Layout, levels: Levels) -> Array:
    """Of each row, for the vertical localisation. Surface fields lie at the standard pressure."""
    aloft = levels.pressure(STANDARD_PRESSURE)
    return np.log(
        np.concatenate([[STANDARD_PRESSURE] if is_surface(name) else aloft for name in layout.variables])
    )
