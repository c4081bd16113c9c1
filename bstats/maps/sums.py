"""Power sums over members at each grid point, and the central moments that follow from them."""

from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel

# Slices of a field at the two ends of a step: east, north, north-east and north-west.
STEPS = (
    (np.s_[..., :, 1:], np.s_[..., :, :-1]),
    (np.s_[..., 1:, :], np.s_[..., :-1, :]),
    (np.s_[..., 1:, 1:], np.s_[..., :-1, :-1]),
    (np.s_[..., 1:, :-1], np.s_[..., :-1, 1:]),
)


@kernel
def _add_powers(sums: Array, values: Array) -> None:
    """Add the first two or four powers of some values to their sums (power, point), in double precision."""
    for n in range(values.size):
        value = np.float64(values[n])
        sums[0, n] += value
        sums[1, n] += value**2
        if len(sums) == 4:
            sums[2, n] += value**3
            sums[3, n] += value**4


@dataclass
class PowerSums:
    """Of members less one reference member, which keeps the sums free of cancellation."""

    powers: Array  # (power, ...)
    steps: list[Array]  # sums of squared differences between neighbours, in single precision
    count: int = 1  # the reference itself adds zeros

    @classmethod
    def zeros(cls, shape: tuple[int, ...], order: int, neighbours: bool = False) -> "PowerSums":
        steps = (
            [np.zeros_like(np.empty(shape, np.float32)[ahead]) for ahead, _ in STEPS] if neighbours else []
        )
        return cls(np.zeros((order, *shape)), steps)

    def add(self, deviation: Array) -> None:
        self.count += 1
        _add_powers(self.powers.reshape(len(self.powers), -1), deviation.ravel())
        for total, (ahead, behind) in zip(self.steps, STEPS, strict=False):
            total += np.square(deviation[ahead] - deviation[behind])

    def merge(self, other: "PowerSums") -> None:
        self.count += other.count - 1
        for ours, theirs in zip([self.powers, *self.steps], [other.powers, *other.steps], strict=True):
            ours += theirs

    def level(self, index: int) -> "PowerSums":
        return PowerSums(self.powers[:, index], [], self.count)

    def _variance(self, total: Array, squares: Array) -> Array:
        return np.maximum(squares - total**2 / self.count, 0) / (self.count - 1)

    def variance(self) -> Array:
        return self._variance(*self.powers[:2])

    def fourth_moment(self) -> Array:
        """The mean fourth power about the ensemble mean."""
        first, second, third, fourth = (total / self.count for total in self.powers)
        return np.asarray(fourth - first * (4 * third - first * (6 * second - 3 * first**2)))

    def step_variances(self) -> list[Array]:
        first = self.powers[0].astype(np.float32)
        return [
            self._variance(first[a] - first[b], total)
            for total, (a, b) in zip(self.steps, STEPS, strict=True)
        ]
