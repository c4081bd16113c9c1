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
from bstats.covariance.layout import Layout
from bstats.geometry.spectral import Torus

STEEPEST = 2.0  # the largest |b|
LARGEST_LIFT = 1.0  # of the logarithm of the wind's spectrum at long waves


@dataclass(frozen=True)
class Targets:
    """What the spectra must give, over the rows of ``layout.measured``, and how it is measured."""

    variance: Array
    gradient: Array  # variance of the horizontal gradient
    gradient_response: Array  # for each mode: k², or what finite differences make of it
    wind_response: Array  # for each mode: the share of vorticity's variance that is seen
    corners: Array | None = None  # [scalar or wind, variance or gradient]: responses beyond the truncation


def _solve(rising: Callable[[Array], Array], target: Array, limit: float) -> Array:
    """For each row, the argument within ``limit`` of zero at which a rising function meets its target."""
    argument, step = np.zeros(target.shape), limit / 2
    for _ in range(30):
        argument += step * np.sign(target - rising(argument))
        step /= 2
    return argument


def _scaled(spectra: Array, seen: Array, variance: Array) -> Array:
    return spectra * ratio(variance, seen @ spectra)


def _tilted(
    spectra: Array, torus: Torus, power: int | None, targets: Targets, variance: Array, gradient: Array
) -> Array:
    """Rings 1 and up, with this variance and gradient: of a scalar, or of the wind's rows by k^power.

    The grid also holds waves beyond the truncation. They are taken to continue the last rings, or
    their gradients would be made up for by tilting the whole spectrum.
    """
    own = torus.k2 ** ((power or 0) / 2)
    response = own if power is None else own * targets.wind_response
    seen, slope = (torus.ring_mean(values)[1:] for values in (response, response * targets.gradient_response))
    last = np.arange(1, seen.size + 1) > 0.9 * seen.size
    density = last * torus.ring_mean(own)[1:] / torus.counts[1:][last].sum()
    beyond = np.zeros(2) if targets.corners is None else targets.corners[int(power is not None)]
    scale = np.log1p(torus.moment(2)[1:, None] / torus.fundamental**2)

    def steepness(exponent: Array) -> Array:
        tilted = spectra * np.exp(scale * exponent)
        return ratio((slope + beyond[1] * density) @ tilted, (seen + beyond[0] * density) @ tilted)

    return _scaled(
        spectra * np.exp(scale * _solve(steepness, ratio(gradient, variance), STEEPEST)), seen, variance
    )


def calibrated(spectra: Array, layout: Layout, torus: Torus, targets: Targets) -> Array:
    """Spectra (ring, row) that meet the targets."""
    result = spectra.copy()
    if layout.scalars:
        rows, wanted = layout.scalar_rows, layout.measured.scalar_rows
        result[0, rows] = np.minimum(spectra[0, rows], targets.variance[wanted])
        rest = targets.variance[wanted] - result[0, rows]
        result[1:, rows] = _tilted(spectra[1:, rows], torus, None, targets, rest, targets.gradient[wanted])
    if layout.has_wind:
        _calibrate_wind(result, layout, torus, targets)
    return result


def _calibrate_wind(spectra: Array, layout: Layout, torus: Torus, targets: Targets) -> None:
    """Vorticity and divergence are matched like scalars; the wind's own variance, by its long waves.

    What those cannot carry is flow on scales beyond the domain, and goes to the mean wind.
    """
    measured, rows = layout.measured, [layout["psi"], layout["d"]]
    responses = [targets.wind_response * torus.k2**2, targets.wind_response]
    seen = [torus.ring_mean(response)[1:] for response in responses]
    variances, gradients = (
        [values[measured[n]] for n in ("vo", "d")] for values in (targets.variance, targets.gradient)
    )
    total = targets.variance[measured["u"]] + targets.variance[measured["v"]]
    mean = spectra[0, rows[0]] + spectra[0, rows[1]]
    k2, inverse = torus.moment(2)[1:], torus.moment(-2)[1:]
    long_waves = ratio(sum(variances), sum(variances) + k2[:, None] * total)

    def energy(parts: list[Array]) -> Array:
        return k2 @ parts[0] + inverse @ parts[1]

    def lifted(parts: list[Array], lift: Array) -> list[Array]:
        return [_scaled(parts[n] * np.exp(lift * long_waves), seen[n], variances[n]) for n in (0, 1)]

    parts, lift = [spectra[1:, part] for part in rows], np.zeros(total.shape)
    for _ in range(4):
        tilted = [_tilted(parts[n], torus, (4, 0)[n], targets, variances[n], gradients[n]) for n in (0, 1)]
        plain = lifted(tilted, -lift)
        lift = _solve(lambda x, plain=plain: energy(lifted(plain, x)), total - mean, LARGEST_LIFT)  # type: ignore[misc]
        parts = lifted(plain, lift)
    # If the wind is still too strong, length-scales give way first, then the variances of vo and d.
    least_mean = np.minimum(mean, total) / 2
    parts = lifted(parts, np.minimum(_solve(lambda x: energy(lifted(parts, x)), total - least_mean, 8.0), 0))
    new_mean = np.maximum(total - energy(parts), least_mean)
    excess = np.minimum(ratio(total - new_mean, energy(parts)), 1)
    for part, values in zip(rows, parts, strict=True):
        spectra[0, part] = new_mean * ratio(spectra[0, part], mean, 0.5)
        spectra[1:, part] = values * excess


def impose(matrices: Array, spectra: Array, out: Array, pool: Threads = SERIAL) -> Array:
    """The matrices with these diagonals, in ``out``, which may be the matrices themselves."""
    factors = np.sqrt(ratio(spectra, diagonal(matrices)))

    def scale(ring: int) -> None:
        np.multiply(matrices[ring], np.outer(factors[ring], factors[ring]), out=out[ring])

    pool.map(scale, range(len(matrices)))
    diagonal(out)[:] = spectra  # also where there was no variance to scale
    return out
