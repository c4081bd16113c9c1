"""What a localisation is, and what was chosen for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array

OWN_SHARE, DIRECTIONS = 0.4, (30, 150, 270)  # of the members in place; and where their copies come from


@dataclass(frozen=True)
class Localisation:
    lengths: Sequence[float]  # L of exp(-r² / 2 L²) for each band of scales, in metres, longest first
    wavelengths: Sequence[float]  # between the bands
    depth: float | None  # in ln p
    shift: float = 0.0  # of the members' copies, over the middle band's L

    @property
    def middle(self) -> float:
        return self.lengths[len(self.lengths) // 2]

    def copies(self, spacing: tuple[float, float]) -> list[tuple[float, Array]]:
        """Each copy of the ensemble's share of the variance, and its steps (band, north or east) on the grid.

        Errors a little way off are like those here, so shifted members serve as further ones.
        """
        in_place = np.zeros((len(self.lengths), 2), int)
        if not self.shift:
            return [(1.0, in_place)]
        distances = self.shift * np.sqrt(self.middle * np.array(self.lengths))  # longer waves go further
        share = (1 - OWN_SHARE) / len(DIRECTIONS)
        steps = [np.outer(distances, [np.sin(a), np.cos(a)]) / spacing[::-1] for a in np.radians(DIRECTIONS)]
        return [(OWN_SHARE, in_place), *((share, np.rint(one).astype(int)) for one in steps)]


@dataclass(frozen=True)
class Diagnosis:
    """What leaving members out chose, beside what the ensemble's sampling noise alone calls for."""

    separation: Array  # metres
    optimal: Array  # the single localisation that is best for the covariances at each separation
    correlation: Array  # the ensemble's mean correlation there
    length: float  # the chosen one; with bands of scales, that of the middle band
    weight: float  # of the ensemble: 1 / beta_ens
    localisation: Localisation
    maps: float  # the strength with which the ensemble's spread scales the static part
    gain: float  # the share by which the analysis error is expected to fall
    by_scale: bool = False  # whether that spread is mapped scale by scale
