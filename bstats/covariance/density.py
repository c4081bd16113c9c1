"""A spectrum as a density over the plane of physical wavenumbers, so that it does not depend on a grid.

Each ring of a torus covers an annulus of that plane. Ring 0 covers the disc in the middle, which holds the
waves that are longer than the domain. Spectra pass from one set of annuli to another with their variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from bstats.arrays import Array, ratio
from bstats.geometry.spectral import Torus

FITTED = (0.5, 0.95)  # of the highest wavenumber; the very last rings also hold the corners' variance
FLATTEST = -8 / 3  # the density's slope in a k^(-5/3) spectrum, which is the flattest that is continued


@dataclass(frozen=True)
class Annuli:
    edges: Array  # the wavenumbers between them, from 0, in radians per metre
    filled: Array  # the share of each that the truncation keeps

    @classmethod
    def of(cls, torus: Torus) -> "Annuli":
        """Each ring has the area of its modes. Near the truncation they fill only a part of their annulus."""
        own = torus.counts * (2 * np.pi) ** 2 / (torus.nx * torus.dx * torus.ny * torus.dy)
        k = torus.moment(1)
        width = np.gradient(k)
        is_cut = k + width > min(torus.kx.max(), torus.ky.max())
        area = np.where(is_cut, np.maximum(own, 2 * np.pi * k * width), own)
        return cls(np.sqrt(np.r_[0, area.cumsum()] / np.pi), own / area)

    @property
    def areas(self) -> Array:
        return np.asarray(np.pi * np.diff(self.edges**2))

    @property
    def middles(self) -> Array:
        return np.sqrt((self.edges[1:] ** 2 + self.edges[:-1] ** 2) / 2)

    def shares_in(self, other: "Annuli") -> Array:
        """The share (other's annulus, ours) of each of ours that lies in each of the other's."""
        inner = np.maximum.outer(other.edges[:-1], self.edges[:-1])
        outer = np.minimum.outer(other.edges[1:], self.edges[1:])
        return np.asarray(np.pi * np.maximum(outer**2 - inner**2, 0) / self.areas)


def _continued(spectra: Array, annuli: Annuli, wavenumbers: Array) -> Array:
    """The variance (wavenumber, row) in waves shorter than each of some wavenumbers beyond the last ring.

    A parabola is fitted to the log density of the short waves against log k. So a power law goes on as one,
    and a spectrum that steepens goes on steepening. One that flattens is continued straight.
    """
    highest = annuli.edges[-1]
    place = annuli.middles[1:] / highest
    outside = np.maximum(np.maximum(FITTED[0] - place, place - FITTED[1]), 0)
    rings = 1 + np.flatnonzero(outside <= np.sort(outside)[:3].max())  # on a small grid, the nearest three
    log_k, x = np.log(annuli.middles[rings] / highest), np.log(wavenumbers / highest)[:, None]
    log_density = np.log(np.maximum(spectra[rings] / annuli.areas[rings, None], np.finfo(float).tiny))
    curvature = np.minimum(np.polyfit(log_k, log_density, 2)[0], 0) if rings.size > 3 else 0.0
    slope, level = np.linalg.lstsq(np.vander(log_k, 2), log_density - np.outer(log_k**2, curvature))[0]
    level = np.minimum(level, log_density.max(axis=0))
    density = np.exp(level + np.minimum(slope, FLATTEST) * x + curvature * x**2)
    in_log_k = 2 * np.pi * wavenumbers[:, None] ** 2 * density
    return -cumulative_trapezoid(in_log_k[::-1], x[::-1], axis=0, initial=0)[::-1]


def rebinned(spectra: Array, old: Annuli, new: Annuli, stretch: Array | float = 1.0) -> Array:
    """Spectra (ring, row) on other annuli, with each row's wavelengths multiplied by ``stretch``.

    What is interpolated is the variance in all shorter waves. It falls monotonically, so every ring's
    variance is positive, and they add up to what they did. As the abscissa is k², the density is level at 0.
    """
    whole = spectra / old.filled[:, None]
    beyond = old.edges[-1] * np.geomspace(1, 1e4, 600)
    tail = _continued(whole, old, beyond)
    shorter = np.vstack([whole[::-1].cumsum(axis=0)[::-1] + tail[0], tail])
    known = np.r_[old.edges[:-1], beyond]
    result = np.zeros((len(new.filled), spectra.shape[1]))
    for row, factor in enumerate(np.broadcast_to(stretch, spectra.shape[1])):
        curve = PchipInterpolator(
            known**2, np.log(np.maximum(ratio(shorter[:, row], shorter[0, row]), 1e-200))
        )
        shares = np.exp(curve(np.minimum(factor * new.edges, known[-1]) ** 2))
        result[:, row] = shorter[0, row] * np.maximum(-np.diff(shares), 0)
    return result * new.filled[:, None]
