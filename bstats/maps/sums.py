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

    powers: Array  # (power, y, x)
    steps: list[Array]  # for each of the STEPS, the sums of its squared differences, in single precision
    count: int = 1  # the reference itself adds zeros

    @classmethod
    def zeros(cls, shape: tuple[int, ...], order: int, neighbours: bool = False) -> "PowerSums":
        cells = [shape - ends.max(axis=0) for ends in STEPS] if neighbours else []
        return cls(np.zeros((order, *shape)), [np.zeros(own, np.float32) for own in cells])

    def add(self, deviations: Array) -> None:
        """Add some members (member, y, x). Several at once are quicker, as the sums are fetched once."""
        self.count += len(deviations)
        _add_powers(self.powers, deviations)
        for total, ends in zip(self.steps, STEPS, strict=False):
            _add_squared_steps(total, deviations, ends)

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
def _add_powers(sums: Array, fields: Array) -> None:
    """Add the first two or four powers of some fields to their sums (power, y, x), in double precision."""
    for j in range(fields.shape[1]):
        for power in range(0, len(sums), 2):
            odd, even = sums[power, j], sums[power + 1, j]
            for member in range(len(fields)):
                line = fields[member, j]
                for i in range(len(line)):
                    value = np.float64(line[i])
                    term = value**3 if power else value
                    odd[i] += term
                    even[i] += term * value


@kernel
def _add_squared_steps(sums: Array, fields: Array, ends: Array) -> None:
    (ja, ia), (jb, ib) = ends
    for j in range(len(sums)):
        for member in range(len(fields)):
            total, ahead, behind = sums[j], fields[member, j + ja, ia:], fields[member, j + jb, ib:]
            for i in range(len(total)):
                step = ahead[i] - behind[i]
                total[i] += step * step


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
