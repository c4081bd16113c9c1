"""The control of a class: the same masks, moved to where its weather is not.

A class's statistics differ from the whole domain's partly because its sample is smaller and has more edges.
The control has the same area, shapes and forecasts, so what it does not share with the class is the
weather's.
"""

from collections.abc import Mapping

import numpy as np
import scipy.fft

from bstats.arrays import Array

MIRRORS = ((), (0,), (1,), (0, 1))  # the axes that may be reversed
SAME_AREA = 0.2  # the most by which a class's area under the domain's taper may change
BEST = 0.1  # the share of all such places, those that overlap least, from which one is drawn


def moved(areas: Mapping[str, Array], taper: Array, seed: int) -> dict[str, Array]:
    """The masks (y, x) of all classes, mirrored and shifted together.

    What leaves at one edge comes in at the opposite one. The place is drawn afresh for each sample, so that
    the control also shows how much places differ anyway.
    """
    by_size, weight = sorted(areas.values(), key=np.count_nonzero), np.square(taper, dtype=float)
    events = by_size[:-1] or by_size  # the largest class, such as clear air, is no event
    overlap = sum(_common(np.any(events, axis=0), area) / area.sum() for area in events)
    change = np.max([np.abs(_common(weight, area) / (weight * area).sum() - 1) for area in events], axis=0)
    allowed = np.flatnonzero(change <= SAME_AREA)
    overlaps = np.round(np.ravel(overlap)[allowed], 6)
    place = np.random.default_rng(seed).choice(allowed[overlaps <= np.quantile(overlaps, BEST)])
    mirror, *shift = np.unravel_index(place, change.shape)
    return {name: np.roll(np.flip(area, MIRRORS[mirror]), shift, (0, 1)) for name, area in areas.items()}


def _common(fixed: Array, mask: Array) -> Array:
    """The sum of a fixed field under a mask, for each (mirror, shift north, shift east) of the mask."""
    mirrored = scipy.fft.rfft2(np.array([np.flip(mask, axes) for axes in MIRRORS], float))
    return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(fixed.astype(float)) * mirrored.conj(), s=mask.shape))
