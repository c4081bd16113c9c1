"""Square roots of the localisation: along one side of the plane, and in the vertical."""

from collections.abc import Sequence

import numpy as np

from bstats.arrays import Array

LOST_VARIANCE = 1e-5  # that the truncation of alpha may leave out
SPAN = 5.0  # in L: the least distance at which exp(-r² / 2 L²) is taken as zero


def gaussian(distance: Array, length: Array | float) -> Array:
    return np.exp(-((distance / length) ** 2) / 2)


def fourier_bases(
    positions: Array, lengths: Sequence[float], step: float, lost: float = LOST_VARIANCE
) -> list[Array]:
    """For each length L, an E (position, wave) with E Eᵀ = exp(-r² / 2 L²) between positions, in metres.

    The waves are those of one long period, so that nothing wraps round. They are the same for all lengths,
    longest first, and end where a length needs no more.
    """
    reach = (-2 * np.log(lost)) ** 0.5  # in L, and in 1 / L: where a Gaussian has fallen to the lost share
    period, bases = np.ptp(positions) + max(reach, SPAN) * max(lengths), []
    for length in lengths:
        highest = min(reach / length, np.pi / step)
        k = 2 * np.pi / period * np.arange(int(highest * period / (2 * np.pi)) + 1)
        power = np.exp(-((length * k) ** 2) / 2) * np.where(k > 0, 2, 1)
        waves = np.sqrt(power / power.sum()) * np.exp(1j * np.outer(positions, k))
        bases.append(np.delete(waves.view(float), 1, axis=1))  # cosines and sines; the mean has no sine
    return _compressed(bases, lost)


def _compressed(bases: list[Array], lost: float) -> list[Array]:
    """The same products E Fᵀ from fewer columns. Each basis adds only the combinations that it needs."""
    combinations, result = np.zeros((0, bases[-1].shape[1])), []
    for basis in bases:
        padded = np.pad(basis, [(0, 0), (0, combinations.shape[1] - basis.shape[1])])
        _, sizes, new = np.linalg.svd(padded - padded @ combinations.T @ combinations, full_matrices=False)
        combinations = np.vstack([combinations, new[sizes**2 > lost / 10]])
        fewer = padded @ combinations.T
        result.append(fewer / np.linalg.norm(fewer, axis=1, keepdims=True))
    return result


def vertical_modes(log_pressure: Array, depth: float | None) -> Array:
    """A square root (row, mode) of exp(-(Δ ln p)² / 2 depth²), with unit variance in each row."""
    if depth is None:
        return np.ones((log_pressure.size, 1))
    levels, level_of_row = np.unique(log_pressure, return_inverse=True)
    values, vectors = np.linalg.eigh(gaussian(np.subtract.outer(levels, levels), depth))
    kept = values.cumsum() > 0.002 * values.sum()
    root = vectors[:, kept] * np.sqrt(values[kept])
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))[level_of_row]


def band_overlap(y: list[Array], x: list[Array]) -> Array:
    """The correlation (band, band) of two bands' alpha at one point, from their bases along each side."""
    bands = list(zip(y, x, strict=True))
    return np.array([[_shared(y, v) * _shared(x, u) for v, u in bands] for y, x in bands])


def _shared(first: Array, second: Array) -> float:
    waves = min(first.shape[1], second.shape[1])
    return float(first[0, :waves] @ second[0, :waves])
