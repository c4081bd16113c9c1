"""The same B on another torus, such as one with an extension zone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.special import j0

from bstats.arrays import Array, correlation, diagonal, ratio, recolouring
from bstats.covariance.calibration import Targets, calibrated, impose
from bstats.covariance.layout import Layout
from bstats.covariance.model import SpectralB
from bstats.errors import InputError
from bstats.geometry.spectral import Torus
from bstats.variables import DIVERGENCE, PSI, WIND

NEGLIGIBLE_CORRELATION = 0.02

AnyB = TypeVar("AnyB", bound=SpectralB)


def reach(b: SpectralB) -> float:
    """The distance, in metres, beyond which all correlations are negligible; perhaps infinite."""
    torus = b.torus
    distance = np.linspace(0, np.pi / torus.fundamental, 400)  # rings resolve half the domain
    spectra = np.hstack([b.spectrum(name) for name in b.variables])
    correlations = j0(np.outer(distance, torus.moment(1))) @ ratio(spectra, spectra.sum(axis=0))
    felt = np.abs(correlations).max(axis=1) > NEGLIGIBLE_CORRELATION
    return np.inf if felt[-1] else float(distance[felt].max(initial=0.0))


def extended_torus(covariances: Sequence[SpectralB], extension: int | None = None) -> Torus:
    """The grid with an extension zone to its north and east, wide enough that nothing wraps round.

    The zone is as wide as the correlations reach, up to the size of a small domain or a third of
    a large one, and then rounded up to a quick FFT length.
    """
    grid = covariances[0].grid
    if extension is not None and not 0 <= extension <= 2 * max(grid.shape):
        raise InputError(f"--extension must be from 0 to {2 * max(grid.shape)} points; got {extension}.")
    distance = max(map(reach, covariances)) if extension is None else 0.0
    sizes = []
    for n, step in zip((grid.nx, grid.ny), grid.spacing, strict=True):
        widest = max(min(n, 128), n // 3)
        zone = int(min(max(distance / step, 8), widest)) if extension is None else extension
        sizes.append(scipy.fft.next_fast_len(n + zone, real=True))
    return Torus(sizes[0], sizes[1], *grid.spacing, fine=True)


def _transfer(source: Torus, target: Torus) -> scipy.sparse.csr_array:
    """Takes ring variances to the target's rings, with the spectral density linear between rings."""
    last = len(source.rings) - 1
    position = np.interp(np.sqrt(target.k2), source.moment(1), np.arange(last + 1))
    below = np.minimum(position.astype(int), last - 1)
    ring = np.repeat(np.arange(len(target.rings)), np.diff(target.modes.bounds))
    share = np.where(target.k2 > 0, 2.0, 1.0) * (source.nx * source.ny) / (target.nx * target.ny)
    columns = np.r_[below, below + 1]
    weights = np.r_[share * (below + 1 - position), share * (position - below)] / source.counts[columns]
    return scipy.sparse.csr_array((weights, (np.r_[ring, ring], columns)), (len(target.rings), last + 1))


def as_wind(b: SpectralB, torus: Torus) -> Array:
    """Factors (ring, row) that turn psi and d into wind speeds, the unit that the mean wind has too."""
    factors = np.ones((len(torus.rings), b.layout.size))
    if b.layout.has_wind:
        factors[1:, b.layout[PSI]] = np.sqrt(torus.moment(2)[1:, None])
        factors[1:, b.layout[DIVERGENCE]] = np.sqrt(torus.moment(-2)[1:, None])
    return factors


def _carry_anisotropy(spectra: Array, layout: Layout, torus: Torus, wanted: Array, exactly: bool) -> None:
    """Set the mean wind, in place, so that u's variance exceeds v's by ``wanted`` and their sum stays.

    A ring's few modes may favour one axis. An analysis sees that ``exactly``, and a diagnosis does not.
    """
    psi, d, skew = spectra[:, layout[PSI]], spectra[:, layout[DIVERGENCE]], torus.ky**2 - torus.kx**2
    waves, mean = torus.moment(2) @ psi + torus.moment(-2) @ d, psi[0] + d[0]
    difference = torus.ring_mean(skew) @ psi - torus.ring_mean(ratio(skew, torus.k2**2)) @ d
    difference *= exactly
    kept = np.ones(wanted.shape)  # of the waves' variance: less than all if the mean must grow
    for _ in range(20):
        kept = np.clip(1 - ratio(np.abs(wanted - kept * difference) / 0.9 - mean, waves), 0, 1)
    mean = mean + (1 - kept) * waves
    excess = np.clip(wanted - kept * difference, -0.9 * mean, 0.9 * mean)  # neither may vanish
    psi *= kept
    d *= kept
    psi[0], d[0] = (mean + excess) / 2, (mean - excess) / 2


def longest_waves(b: SpectralB, units: Array) -> tuple[Array, Array]:
    """Ring 0's matrix for a mean, and for waves longer than the domain; neither has a preferred direction.

    A mean cannot be balanced, but a wave can. So those waves have ring 0's scalars, and a wind that is tied
    to them, and divided into rotational and divergent, as that of ring 1 is.
    """
    mean, layout = b.matrices[0].copy(), b.layout
    if not layout.has_wind:
        return mean, mean
    psi, d, scalars = layout[PSI], layout[DIVERGENCE], layout.scalar_rows
    mean[psi, psi] = mean[d, d] = (mean[psi, psi] + mean[d, d]) / 2
    if not b.balanced_beyond:
        return mean, mean
    variance, next_ring = diagonal(mean).copy(), diagonal(b.matrices[1]) * units[1] ** 2
    for rows in (psi, d):
        variance[rows] *= 2 * ratio(next_ring[rows], next_ring[psi] + next_ring[d], 0.5)
    own, tied = correlation(mean), correlation(b.matrices[1])
    diagonal(own)[:] = diagonal(tied)[:] = 1
    change = np.eye(layout.size)
    change[scalars, scalars] = recolouring(tied[scalars, scalars], own[scalars, scalars])
    change *= np.sqrt(variance)[:, None]
    return mean, change @ tied @ change.T


def wind_spectra(b: SpectralB) -> Array:
    """B's spectra (ring, row), with the wind's rows as the variances of its rotational and divergent part."""
    units = as_wind(b, b.torus)
    spectra = diagonal(b.matrices) * units**2
    if b.layout.has_wind:
        spectra[:, b.layout[PSI]] = b.spectrum("vo", -2)
    spectra[0] = diagonal(longest_waves(replace(b, balanced_beyond=True), units)[1])
    return spectra


def from_wind_spectra(spectra: Array, b: SpectralB, torus: Torus) -> Array:
    """The inverse of :func:`wind_spectra`, on any torus. The mean wind is shared equally by u and v."""
    result = spectra / as_wind(b, torus) ** 2
    if b.layout.has_wind:
        psi, d = b.layout[PSI], b.layout[DIVERGENCE]
        result[0, psi] = result[0, d] = (spectra[0, psi] + spectra[0, d]) / 2
    return result


def _interpolated(b: SpectralB, torus: Torus) -> Array:
    """The matrices on the new rings, with the wind's rows as speeds."""
    transfer, units = _transfer(b.torus, torus), as_wind(b, b.torus)
    mean, longest = longest_waves(b, units)
    matrices = np.zeros((len(torus.rings), b.layout.size, b.layout.size))
    for old, column in enumerate(transfer.T.toarray()):
        source = longest if old == 0 else b.matrices[old] * np.outer(units[old], units[old])
        for new in np.flatnonzero(column):
            matrices[new] += column[new] * (source if new else mean)
    return matrices


def moments_of(b: SpectralB) -> tuple[Array, Array]:
    """The variance of each row of ``layout.measured``, and that of its gradient."""
    names = b.layout.measured.variables
    variance, gradient = (np.hstack([b.spectrum(n, power).sum(axis=0) for n in names]) for power in (0, 2))
    return variance, gradient


def fitted(
    spectra: Array, layout: Layout, torus: Torus, variance: Array, gradient: Array, exactly: bool = False
) -> Array:
    """Spectra (ring, row), changed so that they have these :func:`moments_of`, and so length-scales."""
    targets = Targets(variance, gradient, torus.k2, np.ones(torus.size))
    result = calibrated(spectra, layout, torus, targets)
    if layout.has_wind:
        wanted = np.subtract(*(variance[layout.measured[name]] for name in WIND))
        _carry_anisotropy(result, layout, torus, wanted, exactly)
        spectra[0] = result[0]
        result = calibrated(spectra, layout, torus, targets)  # again, with room left for that mean wind
        _carry_anisotropy(result, layout, torus, wanted, exactly)
    return result


def resampled(b: AnyB, torus: Torus, cut: bool = True) -> AnyB:
    """Keeps variances and length-scales. On a domain of very few waves, those of vo and d may give way.

    Without ``cut``, a truncated B is fitted as it was before, and so equals that B below its truncation.
    """
    if not cut and b.uncut is not None:
        b = replace(b, matrices=b.matrices.copy())
        diagonal(b.matrices)[:] = b.uncut
    matrices = _interpolated(b, torus)
    spectra = fitted(
        diagonal(matrices) / as_wind(b, torus) ** 2, b.layout, torus, *moments_of(b), exactly=True
    )
    impose(matrices, spectra, matrices)
    coriolis = np.interp(torus.moment(1), b.torus.moment(1), b.coriolis)
    return replace(b, torus=torus, matrices=matrices, coriolis=coriolis, moments=None, uncut=None)
