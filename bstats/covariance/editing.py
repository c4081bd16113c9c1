"""A B with other standard deviations or length-scales, or without its balance."""

from collections.abc import Mapping

import numpy as np

from bstats.arrays import Array, diagonal
from bstats.covariance.calibration import impose
from bstats.covariance.density import Annuli, rebinned
from bstats.covariance.model import SpectralB
from bstats.covariance.resample import AnyB, fitted, from_wind_spectra, moments_of, wind_spectra
from bstats.variables import DERIVATIVES, WIND

Factors = Mapping[str, Array]  # for each level of some fields of ``layout.measured``; u stands for the wind


def _of_rows(b: SpectralB, factors: Factors) -> Array:
    """The factor of each row of B: the wind's, times that of vorticity or divergence; and the scalars'."""
    result = np.ones(b.layout.size)
    for name, factor in factors.items():
        for field in DERIVATIVES if name == WIND[0] else (name,):
            result[b.rows(field)] *= factor
    return result


def with_sigma_times(b: AnyB, factors: Factors) -> AnyB:
    """B with its standard deviations multiplied by factors. All its correlations stay."""
    scale = np.tile(_of_rows(b, factors), (len(b.matrices), 1))
    scale[0] = _of_rows(b, {n: x for n, x in factors.items() if n not in DERIVATIVES})  # of the mean wind
    uncut = None if b.uncut is None else b.uncut * scale**2
    return b.with_matrices(b.matrices * scale[:, :, None] * scale[:, None, :], uncut=uncut)


def _wanted_moments(b: SpectralB, factors: Factors, energies: Array) -> tuple[Array, Array]:
    """The variances and gradient variances after a change of lengths.

    Each field that is named keeps its variance. So a longer wind has less vorticity and divergence, and a
    longer vorticity has more wind. ``energies`` are the variances of the rows before, as wind speeds.
    """
    (variance, gradient), rows = moments_of(b), b.layout.measured
    for name, factor in factors.items():
        if name != WIND[0]:
            gradient[rows[name]] /= factor**2
        for field in DERIVATIVES if name == WIND[0] else ():
            variance[rows[field]] /= factor**2
            gradient[rows[field]] /= factor**4
        for field in WIND if name in DERIVATIVES else ():
            variance[rows[field]] += (factor**2 - 1) * energies[b.rows(name)] / 2
    return variance, gradient


def with_lengths_times(b: AnyB, factors: Factors) -> AnyB:
    """B with its horizontal correlations stretched by factors. Each ring keeps its own correlations.

    The spectra are shifted in wavenumber. Then they are tilted, as the grid cuts them at its shortest waves.
    """
    annuli, stretch, before = Annuli.of(b.torus), _of_rows(b, factors), wind_spectra(b)
    gain = _of_rows(b, {name: factor**2 for name, factor in factors.items() if name in DERIVATIVES})
    spectra = from_wind_spectra(gain * rebinned(before, annuli, annuli, stretch), b, b.torus)
    spectra[~b.matrices.any(axis=(1, 2))] = 0  # a truncation stays
    spectra = fitted(spectra, b.layout, b.torus, *_wanted_moments(b, factors, before.sum(axis=0)))
    named = [rows for name in factors for rows in _tied_rows(b, name)]
    result = diagonal(b.matrices).copy()
    for rows in named:
        result[:, rows] = spectra[:, rows]
    return b.with_matrices(impose(b.matrices, result, np.empty(b.matrices.shape)))


def _tied_rows(b: SpectralB, name: str) -> list[slice]:
    """The rows that change with a field's length: the wind's all share the mean wind."""
    return [b.rows(field) for field in (DERIVATIVES if name in (WIND[0], *DERIVATIVES) else (name,))]


def without_balance(b: AnyB) -> AnyB:
    """B without any covariance between two variables. Each keeps its whole variance."""
    matrices = np.zeros(b.matrices.shape)
    for rows in (b.layout[name] for name in b.layout.variables):
        matrices[:, rows, rows] = b.matrices[:, rows, rows]
    return b.with_matrices(matrices, uncut=b.uncut)
