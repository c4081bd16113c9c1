"""Classes scale by scale: how much of the whole domain's B and of each class's own goes into each window.

In every window the whole domain's B is scaled to the variance of the class that is there. In the short
windows, a class's own correlations and balance take its place too. Long waves reach across many cells, so
no class can have a B of its own for them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from bstats.arrays import Array, ratio
from bstats.classes.rules import MIXED
from bstats.maps.scales import windows
from bstats.store.b import B
from var.covariance.by_scale import Share

OWN_SHARE = (0.0, 0.0, 0.5, 0.5)  # of each window that a class's own B takes inside its mask
SMOOTHING = 0.25  # of a mask, over the shortest wavelength that it scales: it must not vary within a wave
DISPLACEMENT = 2.5  # points by which a class that follows the weather is taken to be misplaced
MOST_AREA = 0.5  # a class that fills more of its sample has much the correlations of the whole domain


def _area(b: B) -> float:
    return float(b.provenance.options.get("area", 0.0))


class _Windows:
    """The variances (window, row) of Bs, for some variables."""

    def __init__(self, variables: tuple[str, ...], wavelengths: Sequence[float]) -> None:
        self._variables, self._wavelengths = variables, wavelengths

    def _of_rings(self, b: B) -> Array:
        return windows(b.torus.moment(1), self._wavelengths)

    def variances(self, b: B) -> Array:
        return np.asarray(self._of_rings(b) @ np.hstack([b.spectrum(name) for name in self._variables]))

    def samples(self, b: B) -> Array:
        """How many independent values a B has seen in each window, at most, as (window, 1)."""
        waves = self._of_rings(b) @ b.torus.counts / b.torus.counts.sum() * b.grid.nx * b.grid.ny
        return np.asarray(b.provenance.samples * (_area(b) or 1.0) * waves[:, None])


def _contrast(own: B, whole: B, measure: _Windows) -> Array:
    """The error variance (window, row) where a background is in a class, over that of the whole domain.

    A background is in a class also where the truth is not, which in the sample is the class ``mixed``. So
    that is shared out. All classes' interiors together stand for the whole domain, so that its size stays.
    """
    family = dict(whole.classes) if own.setup.sample == whole.setup.sample else {}
    if own.setup.class_name not in family or sum(map(_area, family.values())) < 0.99:
        return ratio(measure.variances(own), measure.variances(whole), 1.0)
    totals = {name: _area(b) * measure.variances(b) for name, b in family.items()}
    total, area = _area(own) * measure.variances(own), _area(own)
    if MIXED in family and own.setup.class_name != MIXED:
        total, area = (
            total + totals[MIXED] / (len(family) - 1),
            area + _area(family[MIXED]) / (len(family) - 1),
        )
    return ratio(total / area, sum(totals.values()), 1.0)


def _trusted(contrast: Array, samples: Array) -> Array:
    """A contrast, drawn to 1 as far as it could be the noise of so many samples, whose variance is 2 / n."""
    signal = np.square(np.log(np.maximum(contrast, 1e-12))) * samples / 2
    return np.asarray(1 + (contrast - 1) * signal / (1 + signal))


def _smoothed(weight: Array, points: float, moves: bool) -> Array:
    return np.asarray(ndimage.gaussian_filter(weight, max(points, DISPLACEMENT * moves), mode="nearest"))


def shares_by_scale(
    used: list[tuple[B, Array]],
    whole: B,
    variables: tuple[str, ...],
    wavelengths: Sequence[float],
    dtype: type,
) -> list[list[Share]]:
    """For each window the shares, from the Bs that are ``used`` with their weights (y, x), which sum to 1."""
    measure, result = _Windows(variables, wavelengths), []
    classes = [(own, weight) for own, weight in used if own is not whole]
    contrasts = [_trusted(_contrast(own, whole, measure), measure.samples(own)) for own, _ in classes]
    to_whole = [ratio(measure.variances(whole), measure.variances(own)) for own, _ in classes]
    widths = [SMOOTHING * wavelength / max(whole.grid.spacing) for wavelength in (*wavelengths, 0)]
    for window, (width, own_share) in enumerate(zip(widths, OWN_SHARE, strict=True)):
        variance = np.ones((contrasts[0].shape[1], *whole.grid.shape), np.float32)
        for (own, weight), contrast in zip(classes, contrasts, strict=True):
            variance += (contrast[window, :, None, None] - 1) * _smoothed(
                weight, width, own.setup.moving_masks
            )
        np.maximum(variance, 0, out=variance)
        shares, rest = [], variance.copy()
        for (own, weight), scale in zip(classes, to_whole, strict=True):
            if own_share and _area(own) <= MOST_AREA:
                taken = own_share * weight * variance * (scale[window, :, None, None] > 0)
                shares.append(Share(own, np.sqrt(taken * scale[window, :, None, None]).astype(dtype), True))
                rest -= taken
        result.append([Share(whole, np.sqrt(np.maximum(rest, 0)).astype(dtype)), *shares])
    return result
