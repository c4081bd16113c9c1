"""The ensemble part of a hybrid increment: localised weights times perturbations."""

from collections.abc import Sequence

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from var.operators.base import Shape

LOST_VARIANCE = 1e-5  # that the truncation of alpha may leave out
SPAN = 5.0  # in L: the distance at which exp(-r² / 2 L²) is taken as zero


def fourier_basis(positions: Array, lengths: Sequence[float], step: float) -> Array:
    """[length, position, wave]: E, with E Eᵀ = exp(-r² / 2 L²) between positions, in metres.

    The waves are those of one long period, so that nothing wraps round, and end where the
    shortest length needs no more.
    """
    period = np.ptp(positions) + SPAN * max(lengths)
    highest = min((-2 * np.log(LOST_VARIANCE)) ** 0.5 / min(lengths), np.pi / step)
    k = 2 * np.pi / period * np.arange(int(highest * period / (2 * np.pi)) + 1)
    power = np.exp(-(np.outer(lengths, k) ** 2) / 2) * np.where(k > 0, 2, 1)
    amplitude, phase = np.sqrt(power / power.sum(axis=1, keepdims=True))[:, None], np.outer(positions, k)
    return np.concatenate([amplitude * np.cos(phase), (amplitude * np.sin(phase))[..., 1:]], axis=-1)


def vertical_modes(log_pressure: Array, depth: float | None) -> Array:
    """[row, mode]: a square root of exp(-(Δ ln p)² / 2 depth²), with unit variance in each row."""
    if depth is None:
        return np.ones((log_pressure.size, 1))
    values, vectors = np.linalg.eigh(
        np.exp(-((np.subtract.outer(log_pressure, log_pressure) / depth) ** 2) / 2)
    )
    kept = values.cumsum() > 0.002 * values.sum()
    root = vectors[:, kept] * np.sqrt(values[kept])
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


class Alpha:
    """From spectral control (mode, member, waves in y, waves in x) to (mode, band, member, y, x).

    Every band of scales uses the same control, which keeps the covariances between bands.
    """

    def __init__(self, y: Array, x: Array, modes: int, deviations: Array, pool: Threads) -> None:
        """``deviations`` (member, y, x), perhaps broadcast, are alpha's local standard deviations."""
        self._y, self._x, self._deviations, self._pool = y, x, deviations, pool
        self.domain: Shape = (modes, len(deviations), y.shape[2], x.shape[2])
        self.range: Shape = (modes, len(y), len(deviations), y.shape[1], x.shape[1])

    def forward(self, control: Array) -> Array:
        result, y, x = (
            np.empty(self.range, control.dtype),
            self._y.astype(control.dtype),
            self._x.astype(control.dtype),
        )

        def one(index: tuple[int, ...]) -> None:
            result[index[0], :, index[1]] = y @ control[index] @ x.swapaxes(1, 2) * self._deviations[index[1]]

        self._pool.map(one, list(np.ndindex(self.domain[:2])))
        return result

    def adjoint(self, alpha: Array) -> Array:
        result, y, x = (
            np.empty(self.domain, alpha.dtype),
            self._y.astype(alpha.dtype),
            self._x.astype(alpha.dtype),
        )

        def one(index: tuple[int, ...]) -> None:
            result[index] = (
                y.swapaxes(1, 2) @ (alpha[index[0], :, index[1]] * self._deviations[index[1]]) @ x
            ).sum(axis=0)

        self._pool.map(one, list(np.ndindex(self.domain[:2])))
        return result


class SchurProduct:
    """Σ alpha ∘ perturbation over bands and members, for perturbations (row, band, member, y, x).

    They may cover only the south-west corner of alpha's plane.
    """

    def __init__(self, perturbations: Array, modes: Array, plane: tuple[int, int], pool: Threads) -> None:
        rows, bands, members, ny, nx = perturbations.shape
        self._x = perturbations.reshape(rows, bands * members, ny, nx)
        self._modes, self._pool = modes, pool
        height = max(1, 60_000 // (bands * members * nx))  # a strip of alpha stays in the cache
        self._strips = [slice(j, min(j + height, ny)) for j in range(0, ny, height)]
        self.domain: Shape = (modes.shape[1], bands, members, *plane)
        self.range: Shape = (rows, ny, nx)

    def forward(self, alpha: Array) -> Array:
        result, nx = np.zeros(self.range, alpha.dtype), self.range[2]
        alpha = alpha.reshape(len(alpha), -1, *self.domain[3:])

        def one(strip: slice) -> None:
            for weights, field in zip(self._modes.T.astype(alpha.dtype), alpha, strict=True):
                piece = np.ascontiguousarray(field[:, strip, :nx])
                result[:, strip] += weights[:, None, None] * np.einsum(
                    "rkyx,kyx->ryx", self._x[:, :, strip], piece
                )

        self._pool.map(one, self._strips)
        return result

    def adjoint(self, y: Array) -> Array:
        result, nx = np.zeros(self.domain, y.dtype), self.range[2]
        alpha = result.reshape(len(result), -1, *self.domain[3:])

        def one(strip: slice) -> None:
            for weights, field in zip(self._modes.T.astype(y.dtype), alpha, strict=True):
                field[:, strip, :nx] = np.einsum(
                    "rkyx,ryx->kyx", self._x[:, :, strip], weights[:, None, None] * y[:, strip]
                )

        self._pool.map(one, self._strips)
        return result


class UniformProduct:
    """The same product for perturbations (row, band, member) that are one number over the domain."""

    def __init__(
        self, perturbations: Array, modes: Array, plane: tuple[int, int], shape: tuple[int, int]
    ) -> None:
        self._matrix = (modes[:, :, None, None] * perturbations[:, None]).reshape(len(modes), -1)
        self._corner = np.s_[..., : shape[0], : shape[1]]
        self.domain: Shape = (modes.shape[1], *perturbations.shape[1:], *plane)
        self.range: Shape = (len(modes), *shape)

    def forward(self, alpha: Array) -> Array:
        return (
            self._matrix.astype(alpha.dtype) @ alpha[self._corner].reshape(self._matrix.shape[1], -1)
        ).reshape(self.range)

    def adjoint(self, y: Array) -> Array:
        result = np.zeros(self.domain, y.dtype)
        result[self._corner] = np.tensordot(self._matrix.astype(y.dtype), y, (0, 0)).reshape(
            *self.domain[:3], *y.shape[1:]
        )
        return result
