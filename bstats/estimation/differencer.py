"""From the fields of a series' terms to its samples, holding one state."""

import numpy as np

from bstats.arrays import Array, has_gaps, ratio
from bstats.compiled import exact_kernel
from bstats.covariance.layout import Layout

ROOT_HALF = 0.5**0.5

Part = tuple[str, slice]  # a variable, and some of its levels


class Differencer:
    """Holds the term before, or the mean of all before, as a float32 departure from an origin.

    The origin is one of the terms, rounded. Departures from it are as small as the samples, so float32
    loses no more of them than of those. If ``single``, it is only that term's mean on each level,
    which halves the memory.

    On levels that are ``gappy`` each point counts its own terms, so that a gap in one member does
    not spoil the others.
    """

    def __init__(self, layout: Layout, shape: tuple[int, int], single: bool = False) -> None:
        def room(dtype: type, *plane: int) -> dict[str, Array]:
            return {
                name: np.zeros((layout[name].stop - layout[name].start, *plane), dtype)
                for name in layout.variables
            }

        self._single = single
        self.origin = room(np.float32, *((1, 1) if single else shape))
        self.held, self.counts, self.gappy = room(np.float32, *shape), room(np.float32, *shape), room(bool)

    def difference(self, part: Part, values: Array, count: int) -> Array | None:
        """The float32 difference over √2 from the term before, if ``count`` is not 0. Uses up ``values``.

        Each term becomes the origin, so a sample does not depend on where its chain was begun.
        """
        origin, held, sample = self.origin[part[0]][part[1]], self.held[part[0]][part[1]], None
        if count:
            sample = np.subtract(values, origin, out=np.empty_like(held))
            sample -= held
            sample *= ROOT_HALF
        held[...] = self._departure(part, values, 0)
        return sample

    def contrast(self, part: Part, values: Array, count: int) -> Array | None:
        """The float32 Helmert contrast with the ``count`` terms before. Uses up ``values``."""
        origin, held, gappy = (store[part[0]][part[1]] for store in (self.origin, self.held, self.gappy))
        if count == 0:
            held[...], gappy[:] = self._departure(part, values, 0), False
            if has_gaps(held):
                self._counts(part, 1)
            return None
        if gappy[0] or has_gaps(values):
            return self._with_gaps(part, self._departure(part, values, count), count)
        if self._single:
            origin = np.broadcast_to(origin, held.shape).copy()
        sample = np.empty_like(held)
        _contrast(values.ravel(), origin.ravel(), held.ravel(), count, sample.ravel())
        return sample

    def _departure(self, part: Part, values: Array, count: int) -> Array:
        origin = self.origin[part[0]][part[1]]
        if count == 0:
            origin[...] = _origin(values, origin.shape == values.shape)
        spare = values.dtype == np.float32 and values.flags.c_contiguous
        return np.asarray(
            np.subtract(values, origin, out=values if spare else np.empty(values.shape, np.float32))
        )

    def _counts(self, part: Part, count: int) -> Array:
        name, levels = part
        if not self.gappy[name][levels][0]:
            self.counts[name][levels] = count * np.isfinite(self.held[name][levels])
            self.gappy[name][levels] = True
        return self.counts[name][levels]

    def _with_gaps(self, part: Part, values: Array, count: int) -> Array:
        held, before = self.held[part[0]][part[1]], self._counts(part, count)
        added, step = ~np.isnan(values), values - held
        sample = step * np.sqrt(ratio(before * added, before + added))
        held[...] = np.where(before > 0, held + np.nan_to_num(step) * ratio(added, before + added), values)
        before += added
        return np.ascontiguousarray(sample, np.float32)


@exact_kernel
def _contrast(values: Array, origin: Array, mean: Array, count: int, sample: Array) -> None:
    """sample = sqrt(n / (n + 1)) (x - mean), and the mean of the n terms becomes that of n + 1."""
    share, size = np.float32(1 / (count + 1)), np.float32((count * (count + 1)) ** 0.5)
    for n in range(values.size):
        step = (np.float32(values[n] - origin[n]) - mean[n]) * share
        mean[n] += step
        sample[n] = step * size


def _origin(values: Array, whole: bool) -> Array:
    """Each level's mean; or, if ``whole``, the values, with that mean in their gaps."""
    if whole and not has_gaps(values):
        return values
    known = np.isfinite(values)
    means = ratio(
        np.where(known, values, 0).sum(axis=(1, 2), dtype=float, keepdims=True),
        known.sum((1, 2), keepdims=True),
    )
    return np.where(known, values, means) if whole else means
