"""Power sums over members at each grid point, and the central moments that follow from them."""

from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array
from bstats.compiled import kernel

# The two ends of a step, as (j, i) from the corner of its cell: east, north, north-east and north-west.
STEPS = np.array([[[0, 1], [0, 0]], [[1, 0], [0, 0]], [[1, 1], [0, 0]], [[1, 0], [0, 1]]])


@dataclass
class PowerSums:
    """Sums over the members less one reference member, which keeps them free of cancellation."""

    powers: Array  # (power, ...)
    steps: list[Array]  # for each of the STEPS, the sums of its squared differences, in single precision
    count: int = 1  # the reference itself adds zeros

    @classmethod
    def zeros(cls, shape: tuple[int, ...], order: int, neighbours: bool = False) -> "PowerSums":
        cells = [shape - ends.max(axis=0) for ends in STEPS] if neighbours else []
        return cls(np.zeros((order, *shape)), [np.zeros(own, np.float32) for own in cells])

    def add(self, deviation: Array) -> None:
        self.count += 1
        _add_powers(self.powers.reshape(len(self.powers), -1), deviation.ravel())
        for total, ends in zip(self.steps, STEPS, strict=False):
            _add_squared_steps(total, deviation, ends)

    def variance(self) -> Array:
        result = np.empty(self.powers.shape[1:])
        _variance(self.powers[0].ravel(), self.powers[1].ravel(), self.count, result.ravel())
        return result

    def fourth_moment(self) -> Array:
        """The mean fourth power about the ensemble mean."""
        result = np.empty(self.powers.shape[1:])
        _fourth_moment(self.powers.reshape(4, -1), self.count, result.ravel())
        return result


@kernel
def _add_powers(sums: Array, values: Array) -> None:
    """Add the first two or four powers of some values to their sums (power, point), in double precision."""
    for power in range(0, len(sums), 2):
        odd, even = sums[power], sums[power + 1]
        for n in range(values.size):
            value = np.float64(values[n])
            term = value**3 if power else value
            odd[n] += term
            even[n] += term * value


@kernel
def _add_squared_steps(sums: Array, field: Array, ends: Array) -> None:
    for j in range(len(sums)):
        ahead, behind = field[j + ends[0, 0], ends[0, 1] :], field[j + ends[1, 0], ends[1, 1] :]
        for i in range(sums.shape[1]):
            step = ahead[i] - behind[i]
            sums[j, i] += step * step


@kernel
def _variance(totals: Array, squares: Array, count: int, result: Array) -> None:
    share, unbiased = 1 / count, 1 / (count - 1)
    for n in range(result.size):
        centred = squares[n] - share * totals[n] ** 2
        result[n] = 0.0 if centred < 0 else unbiased * centred


@kernel
def _fourth_moment(sums: Array, count: int, result: Array) -> None:
    share = 1 / count
    for n in range(result.size):
        first, second, third = share * sums[0, n], share * sums[1, n], share * sums[2, n]
        result[n] = share * sums[3, n] - first * (4 * third - first * (6 * second - 3 * first**2))
