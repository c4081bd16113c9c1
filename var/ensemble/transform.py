"""The algebra of the ensemble transform Kalman filter (Wang and Bishop, 2003)."""

from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array

CYCLES = 4  # over which the innovations' evidence is averaged
STEP_LIMITS = (0.25, 4.0)  # on one cycle's change of the inflation


def symmetric_transform(observed: Array) -> Array:
    """T = (I + Yᵀ Y)^(-1/2), for Y = R^(-1/2) H X' / sqrt(N - 1) over (observation, member).

    Being symmetric, it keeps the perturbations' mean at zero.
    """
    values, vectors = np.linalg.eigh(observed.T @ observed)
    return np.asarray((vectors / np.sqrt(1 + np.maximum(values, 0))) @ vectors.T)


@dataclass(frozen=True)
class Inflation:
    """What multiplies the perturbations' variance. It is carried from cycle to cycle."""

    factor: float = 1.0
    last_ratio: float = 1.0

    def updated(self, innovations: Array, observed: Array) -> "Inflation":
        """``innovations`` are R^(-1/2) (y - mean H x), so (dᵀd - p) / tr(Yᵀ Y) is (error / spread)².

        Taking each cycle's ratio in full makes the factor oscillate, since the spread answers it only
        over several cycles. So the lasting part takes a root of it, and the rest acts for one cycle.
        """
        spread = float(np.square(observed).sum())
        if not spread:
            return self
        found = float(np.clip((innovations @ innovations - innovations.size) / spread, *STEP_LIMITS))
        return Inflation(self.factor * found * self.last_ratio ** (1 / CYCLES - 1), found)
