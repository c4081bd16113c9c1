"""From the fields of a series' terms to its samples, holding one state."""

import numpy as np

from bstats.arrays import Array, has_gaps, ratio
from bstats.compiled import exact_kernel
from bstats.covariance.layout import Layout
from bstats.sampling.gridpoint import mean_and_variance
from bstats.sampling.job import Part
from bstats.sampling.samples import ROOT_HALF


class Held:
    """The term before, or the mean of all before, on some levels: as a float32 departure from an origin.

    The origin of float64 values is their first term, rounded. Departures from it are as small as the samples,
    so float32 loses no more of them than of those. Values that are themselves float32 need only each level's
    mean for an origin, which halves the memory. Without ``planes`` to keep an origin in, all have that.
    """

    def __init__(self, room: Array, planes: Array | None) -> None:
        self.departure, self._planes = room, planes
        self.origin = np.zeros((len(room), 1, 1), np.float32)
        self.counts: Array | None = None  # of the terms at each point, once there has been a gap
        self.gaps = False  # whether the last sample may have any

    def begin(self, values: Array) -> None:
        if self._planes is None or values.dtype == np.float32:
            self.origin = _level_means(values)
        else:
            self.origin = self._planes
            self.origin[...] = (
                np.where(np.isfinite(values), values, _level_means(values)) if has_gaps(values) else values
            )
        np.subtract(values, self.origin, out=self.departure)
        self.counts = None

    def difference(self, values: Array) -> Array:
        """The difference of a term from the one before, over √2."""
        sample = np.empty_like(self.departure)
        self.gaps = _difference(*map(_by_level, (values, self.origin, self.departure, sample)))
        return sample

    def contrast(self, values: Array, count: int) -> Array:
        """The Helmert contrast of a term with the ``count`` terms before.

        With gaps each point counts its own terms, so that a gap in one member does not spoil the others.
        """
        if count == 1 and has_gaps(self.departure):
            self.counts = np.isfinite(self.departure).astype(np.float32)
        if self.counts is not None:
            self.gaps = True
            return self._with_gaps(np.subtract(values, self.origin).astype(np.float32), self.counts)
        sample = np.empty_like(self.departure)
        self.gaps = _contrast(count, *map(_by_level, (values, self.origin, self.departure, sample)))
        if self.gaps:
            self.counts = np.isfinite(sample) + np.float32(count)
        return sample

    def _with_gaps(self, values: Array, before: Array) -> Array:
        values[np.isinf(values)] = np.nan
        mean, added = self.departure, ~np.isnan(values)
        step = values - mean
        sample = step * np.sqrt(ratio(before * added, before + added))
        mean[...] = np.where(before > 0, mean + np.nan_to_num(step) * ratio(added, before + added), values)
        before += added
        return np.ascontiguousarray(sample, np.float32)


class Differencer:
    """Turns the terms of a series into float32 samples.

    Each part must always be given with the same levels.
    """

    def __init__(self, layout: Layout, shape: tuple[int, int], single: bool = False) -> None:
        self._layout, self._held = layout, dict[tuple[str, int], Held]()
        self.room = np.empty((layout.size, *shape), np.float32)
        self._planes = None if single else np.empty_like(self.room)  # which cost nothing until they are used

    def held(self, part: Part) -> Held:
        name, levels = part
        if (key := (name, levels.start)) not in self._held:
            rows = self._layout[name]
            planes = None if self._planes is None else self._planes[rows][levels]
            self._held[key] = Held(self.room[rows][levels], planes)
        return self._held[key]

    def difference(self, part: Part, values: Array, count: int) -> Array | None:
        """The float32 difference over √2 from the term before, if ``count`` is not 0.

        Each term gives the next origin, so a sample does not depend on where its chain was begun.
        """
        held = self.held(part)
        sample = held.difference(values) if count else None
        held.begin(values)
        return sample

    def contrast(self, part: Part, values: Array, count: int) -> Array | None:
        """The float32 Helmert contrast with the ``count`` terms before."""
        if count:
            return self.held(part).contrast(values, count)
        self.held(part).begin(values)
        return None


def _by_level(values: Array) -> Array:
    return np.ascontiguousarray(values).reshape(len(values), -1)


def _level_means(values: Array) -> Array:
    means = mean_and_variance(np.ascontiguousarray(values))[0]
    return np.where(np.isnan(means), 0, means).astype(np.float32)[:, None, None]


@exact_kernel
def _contrast(count: int, values: Array, origin: Array, mean: Array, sample: Array) -> bool:
    """Write sample = sqrt(n / (n + 1)) (x - mean), and make the mean of the n terms that of n + 1.

    At a gap it stays as it was. The result says whether there are any.
    """
    share, size, gaps = np.float32(1 / (count + 1)), np.float32((count * (count + 1)) ** 0.5), False
    for level in range(len(values)):
        flat, first = origin.shape[1] == 1, origin[level, 0]
        for n in range(values.shape[1]):
            departure = np.float32(values[level, n] - (first if flat else origin[level, n]))
            step = (departure - mean[level, n]) * share
            known = abs(step) < np.float32(np.inf)
            mean[level, n] += step if known else np.float32(0)
            sample[level, n] = step * size
            gaps |= not known
    return gaps


@exact_kernel
def _difference(values: Array, origin: Array, before: Array, sample: Array) -> bool:
    """Write sample = (x - the term before) / √2. The result says whether it has gaps."""
    gaps = False
    for level in range(len(values)):
        flat, first = origin.shape[1] == 1, origin[level, 0]
        for n in range(values.shape[1]):
            step = np.float32(values[level, n] - (first if flat else origin[level, n])) - before[level, n]
            sample[level, n] = step * np.float32(ROOT_HALF)
            gaps |= not abs(step) < np.float32(np.inf)
    return gaps
