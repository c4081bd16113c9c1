"""The ensemble part of a hybrid increment: localised weights times perturbations."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from var.operators.base import Shape
from var.operators.buffers import empty

Source = Callable[[], dict[int, Array]]

LOST_VARIANCE = 1e-5  # that the truncation of alpha may leave out
SPAN = 5.0  # in L: the distance at which exp(-r² / 2 L²) is taken as zero


def gaussian(distance: Array, length: Array | float) -> Array:
    return np.exp(-((distance / length) ** 2) / 2)


def fourier_bases(positions: Array, lengths: Sequence[float], step: float) -> list[Array]:
    """For each length L, an E (position, wave) with E Eᵀ = exp(-r² / 2 L²) between positions, in metres.

    The waves are those of one long period, so that nothing wraps round. They are the same for all lengths,
    longest first, and end where a length needs no more.
    """
    period, bases = np.ptp(positions) + SPAN * max(lengths), []
    for length in lengths:
        highest = min((-2 * np.log(LOST_VARIANCE)) ** 0.5 / length, np.pi / step)
        k = 2 * np.pi / period * np.arange(int(highest * period / (2 * np.pi)) + 1)
        power = np.exp(-((length * k) ** 2) / 2) * np.where(k > 0, 2, 1)
        waves = np.sqrt(power / power.sum()) * np.exp(1j * np.outer(positions, k))
        bases.append(np.delete(waves.view(float), 1, axis=1))  # cosines and sines; the mean has no sine
    return _compressed(bases)


def _compressed(bases: list[Array]) -> list[Array]:
    """The same products E Fᵀ from fewer columns. Each basis adds only the combinations that it needs."""
    combinations, result = np.zeros((0, bases[-1].shape[1])), []
    for basis in bases:
        padded = np.pad(basis, [(0, 0), (0, combinations.shape[1] - basis.shape[1])])
        _, sizes, new = np.linalg.svd(padded - padded @ combinations.T @ combinations, full_matrices=False)
        combinations = np.vstack([combinations, new[sizes**2 > LOST_VARIANCE / 10]])
        fewer = padded @ combinations.T
        result.append(fewer / np.linalg.norm(fewer, axis=1, keepdims=True))
    return result


def vertical_modes(log_pressure: Array, depth: float | None) -> Array:
    """[row, mode]: a square root of exp(-(Δ ln p)² / 2 depth²), with unit variance in each row."""
    if depth is None:
        return np.ones((log_pressure.size, 1))
    levels, level_of_row = np.unique(log_pressure, return_inverse=True)
    values, vectors = np.linalg.eigh(gaussian(np.subtract.outer(levels, levels), depth))
    kept = values.cumsum() > 0.002 * values.sum()
    root = vectors[:, kept] * np.sqrt(values[kept])
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))[level_of_row]


class Alpha:
    """From the control (mode, waves in y, waves in x, member) to alpha (band, mode, y, x, member).

    Every band of scales uses the same control, which keeps the covariances between bands.
    """

    def __init__(self, y: list[Array], x: list[Array], modes: int, members: int, pool: Threads) -> None:
        self._bases, self._pool = list(zip(y, x, strict=True)), pool
        self.domain: Shape = (modes, y[-1].shape[1], x[-1].shape[1], members)
        self.range: Shape = (len(y), modes, len(y[0]), len(x[0]), members)

    @property
    def overlap(self) -> Array:
        """(band, band): the correlation of two bands' alpha at one point."""
        return np.array([[_shared(y, v) * _shared(x, u) for v, u in self._bases] for y, x in self._bases])

    def _bases_as(self, dtype: np.dtype) -> list[tuple[Array, Array]]:
        return [(y.astype(dtype), x.astype(dtype)) for y, x in self._bases]

    def forward(self, control: Array) -> Array:
        result, bases = empty(self.range, control.dtype), self._bases_as(control.dtype)

        def one(mode: int) -> None:
            for (y, x), alpha in zip(bases, result[:, mode], strict=True):
                along_x = x @ control[mode, : y.shape[1], : x.shape[1]]
                np.matmul(y, along_x.reshape(len(along_x), -1), out=alpha.reshape(len(y), -1))

        self._pool.map(one, range(len(control)))
        return result

    def adjoint(self, alphas: Array) -> Array:
        result, bases = np.zeros(self.domain, alphas.dtype), self._bases_as(alphas.dtype)

        def one(mode: int) -> None:
            for (y, x), alpha in zip(bases, alphas[:, mode], strict=True):
                along_x = (y.T @ alpha.reshape(len(y), -1)).reshape(-1, *alpha.shape[1:])
                result[mode, : y.shape[1], : x.shape[1]] += x.T @ along_x

        self._pool.map(one, range(len(result)))
        return result


def _shared(first: Array, second: Array) -> float:
    waves = min(first.shape[1], second.shape[1])
    return float(first[0, :waves] @ second[0, :waves])


class PointProduct:
    """Σ alpha ∘ perturbation over bands and members, for perturbations (band, point, member).

    Each point has a place on the flattened plane, and a weight for each vertical mode in ``modes``.
    """

    def __init__(
        self, perturbations: Array, places: Array, modes: Array, alpha: Shape, pool: Threads
    ) -> None:
        count, plane = modes.shape[1], alpha[2] * alpha[3]
        columns = places[:, None] + plane * np.arange(count)
        entries = (
            modes.ravel().astype(perturbations.dtype),
            columns.ravel(),
            count * np.arange(len(modes) + 1),
        )
        self._to_points = scipy.sparse.csr_array(entries, (len(modes), count * plane))
        self._x, self._pool = perturbations, pool
        self.domain: Shape = alpha
        self.range: Shape = (len(modes),)

    def forward(self, alpha: Array) -> Array:
        def one(band: int) -> Array:
            return np.vecdot(self._to_points @ alpha[band].reshape(-1, alpha.shape[-1]), self._x[band])

        return np.sum(self._pool.map(one, range(len(alpha))), axis=0, dtype=alpha.dtype)

    def adjoint(self, y: Array) -> Array:
        result = empty(self.domain, y.dtype)

        def one(band: int) -> None:
            result[band] = (self._to_points.T @ (y[:, None] * self._x[band])).reshape(self.domain[1:])

        self._pool.map(one, range(len(result)))
        return result


class FieldProduct:
    """The same product on whole fields, which are made one at a time so that the ensemble is never held.

    Each of the ``sources`` gives the perturbations (band, y, x, member) of some rows, keyed by the row.
    ``modes`` are (row, mode).
    """

    def __init__(self, sources: Sequence[Source], modes: Array, alpha: Shape, pool: Threads) -> None:
        self._sources, self._modes, self._pool = sources, modes, pool
        self.domain: Shape = alpha
        self.range: Shape = (len(modes), *alpha[2:4])

    def forward(self, alpha: Array) -> Array:
        result, modes = empty(self.range, alpha.dtype), self._modes.astype(alpha.dtype)
        flat = alpha.reshape(*alpha.shape[:2], -1)

        def one(source: Source) -> None:
            for row, perturbations in source().items():
                on_level = (modes[row] @ flat).reshape(perturbations.shape)
                result[row] = np.vecdot(on_level, perturbations).sum(axis=0)

        self._pool.map(one, self._sources)
        return result

    def adjoint(self, y: Array) -> Array:
        result, modes = np.zeros(self.domain, y.dtype), self._modes.astype(y.dtype)
        for source in self._sources:
            for row, perturbations in source().items():
                product = y[row, :, :, None] * perturbations
                for mode, weight in enumerate(modes[row]):
                    result[:, mode] += weight * product
        return result
