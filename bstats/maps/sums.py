"""Power sums over members at each grid point, and the central moments that follow from them."""

from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array

# Slices of a field at the two ends of a step: east, north, north-east and north-west.
STEPS = (
    (np.s_[..., :, 1:], np.s_[..., :, :-1]),
    (np.s_[..., 1:, :], np.s_[..., :-1, :]),
    (np.s_[..., 1:, 1:], np.s_[..., :-1, :-1]),
    (np.s_[..., 1:, :-1], np.s_[..., :-1, 1:]),
)


@dataclass
class PowerSums:
    """Of members less one reference member, which keeps the sums free of cancellation."""

    powers: list[Array]
    steps: list[Array]  # sums of squared differences between neighbours
    count: int = 1  # the reference itself adds zeros

    @classmethod
    def zeros(cls, shape: tuple[int, ...], order: int, neighbours: bool = False) -> "PowerSums":
        steps = [np.zeros(np.broadcast_to(0, shape)[ahead].shape) for ahead, _ in STEPS] if neighbours else []
        return cls([np.zeros(shape) for _ in range(order)], steps)

    def add(self, deviation: Array) -> None:
        self.count += 1
        power = deviation.astype(float)
        for total in self.powers:
            total += power
            power *= deviation
        for total, (ahead, behind) in zip(self.steps, STEPS, strict=False):
            total += np.square(deviation[ahead] - deviation[behind])

    def merge(self, other: "PowerSums") -> None:
        self.count += other.count - 1
        for ours, theirs in zip(self.powers + self.steps, other.powers + other.steps, strict=True):
            ours += theirs

    def level(self, index: int) -> "PowerSums":
        return PowerSums([total[index] for total in self.powers], [], self.count)

    def _variance(self, total: Array, squares: Array) -> Array:
        return np.maximum(squares - total**2 / self.count, 0) / (self.count - 1)

    def variance(self) -> Array:
        return self._variance(*self.powers[:2])

    def fourth_moment(self) -> Array:
        """The mean fourth power about the ensemble mean."""
        first, second, third, fourth = (total / self.count for total in self.powers)
        return np.asarray(fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4)

    def step_variances(self) -> list[Array]:
        first = self.powers[0]
        return [
            self._variance(first[a] - first[b], total)
            for total, (a, b) in zip(self.steps, STEPS, strict=True)
        ]
