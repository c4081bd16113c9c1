"""Scaling spectra so that they give known variances and gradient variances.

Each row's spectrum is multiplied by a k^(2 b). The factor sets the variance and the exponent the
length-scale. Matrices are scaled on both sides by a diagonal, so they stay positive semi-definite
and keep their correlations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bstats.arrays import Array, diagonal, ratio
from bstats.compute.parallel import SERIAL, Threads
from bstats.constants import CONSTANTS
from bstats.covariance.layout import Layout
from bstats.geometry.spectral import Torus
from bstats.variables import DERIVATIVES, SPECTRAL_WIND, WIND


@dataclass(frozen=True)
class Targets:
    """The variances that spectra must give, in the rows of ``layout.measured``, and how they are seen."""

    variance: Array
    gradient: Array  # variance of the horizontal gradient
    gradient_response: Array  # for each mode: k², or what finite differences make of it
    wind_response: Array  # for each mode: the share of vorticity's variance that is seen
    mean_wind_kept: float = 0.5  # the least share of its variance, where the waves would take more


@dataclass(frozen=True)
class _Measure:
    """What one field's spectra (ring from 1, level) must give on the grid, and what each ring adds."""

    seen: Array  # for each ring: the field's variance over that of its rows
    steep: Array  # the same for its gradient
    log_k2: Array  # (ring, 1): the abscissa of a tilt
    variance: Array  # for each level: wanted
    gradient: Array

    @classmethod
    def of(
        cls, torus: Torus, targets: Targets, power: int, is_wind: bool, variance: Array, gradient: Array
    ) -> "_Measure":
        """The measure of a field whose variance is k^power times that of its rows."""
        own = torus.k2 ** (power / 2)
        response = own * targets.wind_response if is_wind else own
        seen, steep = torus.ring_mean(response)[1:], torus.ring_mean(response * targets.gradient_response)[1:]
        log_k2 = np.log1p(torus.moment(2)[1:, None] / torus.fundamental**2)
        return cls(seen, steep, log_k2, variance, gradient)

    def scaled(self, spectra: Array) -> Array:
        """The spectra, times the factor that gives the wanted variance."""
        return spectra * ratio(self.variance, self.seen @ spectra)

    def tilted(self, spectra: Array) -> Array:
        """The spectra times a k^(2 b), with the a and b that give the wanted variance and gradient."""

        def steepness(exponent: Array) -> Array:
            trial = spectra * np.exp(self.log_k2 * exponent)
            return ratio(self.steep @ trial, self.seen @ trial)

        exponent = bisect(steepness, ratio(self.gradient, self.variance), CONSTANTS.steepest_tilt)
        return self.scaled(spectra * np.exp(self.log_k2 * exponent))


def bisect(rising: Callable[[Array], Array], target: Array, limit: float) -> Array:
    """For each level, the argument within ``limit`` of zero at which a rising function meets its target."""
    argument, step = np.zeros(target.shape), limit / 2
    for _ in range(30):
        argument += step * np.sign(target - rising(argument))
        step /= 2
    return argument


def calibrated(spectra: Array, layout: Layout, torus: Torus, targets: Targets) -> Array:
    """The spectra (ring, row), scaled and tilted to meet the targets."""
    result = spectra.copy()
    if layout.scalars:
        _calibrate_scalars(result, layout, torus, targets)
    if layout.has_wind:
        _calibrate_wind(result, layout, torus, targets)
    return result


def _calibrate_scalars(spectra: Array, layout: Layout, torus: Torus, targets: Targets) -> None:
    """Calibrate the scalars in place. The domain mean keeps its variance, and the waves take the rest."""
    rows, wanted = layout.scalar_rows, layout.measured.scalar_rows
    spectra[0, rows] = np.minimum(spectra[0, rows], targets.variance[wanted])
    in_waves = targets.variance[wanted] - spectra[0, rows]
    measure = _Measure.of(torus, targets, 0, False, in_waves, targets.gradient[wanted])
    spectra[1:, rows] = measure.tilted(spectra[1:, rows])


class _WindWaves:
    """The spectra of psi and d, as (link, ring, level) without ring 0, and what they must give."""

    def __init__(self, layout: Layout, torus: Torus, targets: Targets) -> None:
        measured = layout.measured
        self._measures = [
            _Measure.of(torus, targets, power, True, targets.variance[rows], targets.gradient[rows])
            for power, rows in zip((4, 0), (measured[name] for name in DERIVATIVES), strict=True)
        ]
        self.total = np.add(*(targets.variance[measured[name]] for name in WIND))  # var u + var v, in m2 s-2
        self._k2, self._inverse_k2 = torus.moment(2)[1:], torus.moment(-2)[1:]
        derivatives = sum(measure.variance for measure in self._measures)
        # 1 / (1 + k² / K²), with K² = (var vo + var d) / (var u + var v)
        self._long_waves = ratio(derivatives, derivatives + self._k2[:, None] * self.total)

    def energy(self, waves: Array) -> Array:
        """The waves' wind variance: var u + var v = Σ k² var psi + var d / k²."""
        return np.asarray(self._k2 @ waves[0] + self._inverse_k2 @ waves[1])

    def tilted(self, waves: Array) -> Array:
        """The waves, with the variances and length-scales of vorticity and divergence as wanted."""
        return np.array([m.tilted(part) for m, part in zip(self._measures, waves, strict=True)])

    def lifted(self, waves: Array, lift: Array) -> Array:
        """The waves, with the longest times exp(lift), and the variances of vo and d as wanted."""
        factor = np.exp(lift * self._long_waves)
        return np.array([m.scaled(part * factor) for m, part in zip(self._measures, waves, strict=True)])

    def lift_for(self, waves: Array, energy: Array, limit: float) -> Array:
        """The lift on each level, up to ``limit`` in size, that gives the wind this variance."""
        return bisect(lambda lift: self.energy(self.lifted(waves, lift)), energy, limit)

    def fitted(self, waves: Array, energy: Array) -> Array:
        """Tilt for the length-scales and lift for the wind's variance in turn, as each disturbs the other."""
        lift = np.zeros(energy.shape)
        for _ in range(4):
            plain = self.lifted(self.tilted(waves), -lift)
            lift = self.lift_for(plain, energy, CONSTANTS.largest_lift)
            waves = self.lifted(plain, lift)
        return waves


def _calibrate_wind(spectra: Array, layout: Layout, torus: Torus, targets: Targets) -> None:
    """Calibrate the wind in place: vorticity and divergence as scalars, and u and v by their long waves.

    What those cannot carry is flow on scales beyond the domain, and goes to the mean wind.
    """
    wind, blocks = _WindWaves(layout, torus, targets), [layout[link] for link in SPECTRAL_WIND]
    mean = np.add(*(spectra[0, rows] for rows in blocks))
    waves = wind.fitted(np.array([spectra[1:, rows] for rows in blocks]), wind.total - mean)

    # If the wind is still too strong, length-scales give way first, then the variances of vo and d.
    least_mean = np.minimum(mean, wind.total) * targets.mean_wind_kept
    waves = wind.lifted(
        waves, np.minimum(wind.lift_for(waves, wind.total - least_mean, CONSTANTS.deepest_cut), 0)
    )
    new_mean = np.maximum(wind.total - wind.energy(waves), least_mean)
    waves *= np.minimum(ratio(wind.total - new_mean, wind.energy(waves)), 1)

    for rows, part in zip(blocks, waves, strict=True):
        spectra[0, rows] = new_mean * ratio(spectra[0, rows], mean, 0.5)
        spectra[1:, rows] = part


def impose(matrices: Array, spectra: Array, out: Array, pool: Threads = SERIAL) -> Array:
    """Scale matrices on both sides to have the ``spectra`` as diagonals. ``out`` may be the matrices."""
    factors = np.sqrt(ratio(spectra, diagonal(matrices)))

    def scale(ring: int) -> None:
        np.multiply(matrices[ring], np.outer(factors[ring], factors[ring]), out=out[ring])

    pool.map(scale, range(len(matrices)))
    diagonal(out)[:] = spectra  # also where there was no variance to scale
    return out
