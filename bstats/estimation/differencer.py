"""From the fields of a series' terms to its samples, holding one state."""

from collections.abc import Callable

import numpy as np

from bstats.arrays import Array, has_gaps, ratio
from bstats.covariance.layout import Layout

ROOT_HALF = 0.5**0.5

Part = tuple[str, slice]  # a variable, and some of its levels


class Differencer:
    """Holds the term before, or the mean of all before: in float64, unless ``single``.

    On levels that are ``gappy`` each point counts its own terms, so that a gap in one member does
    not spoil the others.
    """

    def __init__(
        self,
        layout: Layout,
        shape: tuple[int, int],
        single: bool = False,
        zeros: Callable[..., Array] = np.zeros,
    ) -> None:
        levels = {name: layout[name].stop - layout[name].start for name in layout.variables}
        self.held = {
            name: zeros((count, *shape), np.float32 if single and name != "lnsp" else float)
            for name, count in levels.items()
        }
        self.gappy = {name: zeros((count,), bool) for name, count in levels.items()}
        self.counts = {name: zeros((count, *shape), np.float32) for name, count in levels.items()}

    def arrays(self) -> dict[str, Array]:
        """Views of all that is in use, by name."""
        arrays = {f"mean/{name}": values for name, values in self.held.items()}
        arrays |= {f"gappy/{name}": flags for name, flags in self.gappy.items()}
        for name, flags in self.gappy.items():
            arrays |= {f"counts/{name}/{level}": self.counts[name][level] for level in np.flatnonzero(flags)}
        return arrays

    def fill(self, take: Callable[[str], Array]) -> "Differencer":
        """Take on what :meth:`arrays` gave, asking once for each name."""
        for name, flags in self.gappy.items():
            flags[:] = take(f"gappy/{name}")
        for key, values in self.arrays().items():
            if not key.startswith("gappy/"):
                values[...] = take(key)
        return self

    def difference(self, part: Part, values: Array, count: int) -> Array | None:
        """The float32 difference from the term before over √2, if ``count`` says that there is one."""
        held = self.held[part[0]][part[1]]
        sample = _rounded(np.subtract(values, held, out=held), ROOT_HALF) if count else None
        held[...] = values
        return sample

    def contrast(self, part: Part, values: Array, count: int, weight: Array | int = 1) -> Array | None:
        """The float32 contrast with the ``count`` terms before. ``values`` is used up.

        ``weight`` above 1 says that ``values`` is the mean of so many terms.
        """
        held, gappy = self.held[part[0]][part[1]], self.gappy[part[0]][part[1]]
        if count == 0:
            held[...] = values
            gappy[:] = False
            if has_gaps(held):
                self._counts(part, 1)
            return None
        if gappy[0] or np.ndim(weight):
            return self._with_gaps(part, values, count, weight)
        step = np.subtract(values, held, out=values)
        sample = _rounded(step, (count * weight / (count + weight)) ** 0.5)
        if has_gaps(sample):
            return self._with_gaps(part, step + held, count, weight)
        step *= weight / (count + weight)
        held += step
        return sample

    def mean(self, part: Part, count: int) -> tuple[Array, Array | int]:
        """The mean of the ``count`` terms that it has seen, and their number at each point."""
        name, levels = part
        return self.held[name][levels], self.counts[name][levels] if self.gappy[name][levels][0] else count

    def _counts(self, part: Part, count: int) -> Array:
        name, levels = part
        if not self.gappy[name][levels][0]:
            self.counts[name][levels] = count * np.isfinite(self.held[name][levels])
            self.gappy[name][levels] = True
        return self.counts[name][levels]

    def _with_gaps(self, part: Part, values: Array, count: int, weight: Array | int) -> Array:
        held, before = self.held[part[0]][part[1]], self._counts(part, count)
        added, step = weight * ~np.isnan(values), values - held
        sample = step * np.sqrt(ratio(before * added, before + added))
        held[...] = np.where(before > 0, held + np.nan_to_num(step) * ratio(added, before + added), values)
        before += added
        return np.ascontiguousarray(sample, np.float32)


def _rounded(values: Array, factor: Array | float) -> Array:
    result = values.astype(np.float32, order="C")
    result *= factor
    return result
