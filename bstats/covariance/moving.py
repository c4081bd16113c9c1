"""A B on another grid, at another latitude and on other levels."""

from dataclasses import replace

import numpy as np

from bstats.arrays import Array, diagonal, modes, ratio, root
from bstats.covariance.balance import analytic_coriolis
from bstats.covariance.calibration import impose
from bstats.covariance.coriolis import changes_much, typical_coriolis
from bstats.covariance.density import Annuli, rebinned
from bstats.covariance.model import SpectralB
from bstats.covariance.resample import (
    AnyB,
    as_wind,
    fitted,
    from_wind_spectra,
    longest_waves,
    moments_of,
    wind_spectra,
)
from bstats.covariance.vertical import interpolated_profile, on_levels
from bstats.errors import InputError
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import Torus, torus_of
from bstats.physics import STANDARD_PRESSURE
from bstats.variables import PSI, WIND, is_surface

STRONGEST_TIE = 0.99  # correlation with the stream function that a larger f may bring about


def log_pressure(levels: Levels) -> Array:
    """The ln p of levels over the sea, so that two domains' mountains do not shift them apart."""
    return np.log(levels.pressure(STANDARD_PRESSURE))


def to_levels(b: AnyB, levels: Levels) -> AnyB:
    """B on other levels, interpolated in ln p."""
    if b.levels.matches(levels):
        return replace(b, levels=levels)
    if all(map(is_surface, b.variables)):
        return replace(b, levels=levels, layout=replace(b.layout, levels=len(levels)))
    if len(b.levels) < 2:
        raise InputError(
            f"{b.name}: has one level, which cannot tell how errors change with height. Give a B of more."
        )
    old, new = log_pressure(b.levels), log_pressure(levels)

    def profiles(state: dict[str, Array] | None) -> dict[str, Array] | None:
        known = {name: values for name, values in (state or {}).items() if np.isfinite(values).all()}
        return {
            n: x if is_surface(n) else interpolated_profile(x, old, new) for n, x in known.items()
        } or None

    return b.with_matrices(
        on_levels(b.matrices, b.layout, old, new),
        levels=levels,
        layout=replace(b.layout, levels=len(levels)),
        mean_state=profiles(b.mean_state),
        state_spread=profiles(b.state_spread),
    )


def _mixed(b: SpectralB, torus: Torus) -> Array:
    """For each new ring, the sum of the old ones that it overlaps, with the wind's rows as speeds.

    Shorter waves than B has take the correlations of its shortest.
    """
    shares, units = Annuli.of(b.torus).shares_in(Annuli.of(torus)), as_wind(b, b.torus)
    last = np.flatnonzero(diagonal(b.matrices).any(axis=1))[-1]
    shares[~shares[:, : last + 1].any(axis=1), last] = 1
    speeds = b.matrices * units[:, :, None] * units[:, None, :]
    speeds[0] = longest_waves(b, units)[1]
    matrices = np.tensordot(shares, speeds, 1)
    if b.layout.has_wind:  # the mean wind is tied to nothing, and u and v have one vertical correlation
        u, v = (b.layout.physical[name] for name in WIND)
        both = matrices[0, u, u] + matrices[0, v, v]
        matrices[0, : v.stop] = matrices[0, :, : v.stop] = 0
        matrices[0, u, u] = matrices[0, v, v] = both
    return matrices


def to_scales(b: AnyB, grid: Grid) -> AnyB:
    """B on another grid, with each spectrum kept as a density in physical wavenumber.

    Waves longer than the new domain go to its mean, and those too short for it are lost.
    """
    torus = torus_of(grid)
    spectra = from_wind_spectra(rebinned(wind_spectra(b), Annuli.of(b.torus), Annuli.of(torus)), b, torus)
    matrices = _mixed(b, torus)
    coriolis = np.interp(torus.moment(1), b.torus.moment(1), b.coriolis)
    moved = b.with_matrices(impose(matrices, spectra, matrices), grid=grid, torus=torus, coriolis=coriolis)
    if b.layout.has_wind:  # u keeps its excess over v
        variance, gradient = moments_of(moved)
        excess = np.subtract(*(b.spectrum(name).sum(axis=0) for name in WIND)) / 2
        variance[b.layout.measured["u"]] += excess
        variance[b.layout.measured["v"]] -= excess
        impose(matrices, fitted(spectra, b.layout, torus, variance, gradient), matrices)
    return replace(moved, balanced_beyond=True)


def typical_f(grid: Grid, local: bool) -> float:
    """The Coriolis parameter that a B's regressions stand for, if its balance follows f or does not."""
    return typical_coriolis(grid) if local else float(analytic_coriolis(grid.centre[1], 1)[0])


def follows_f(b: SpectralB, grid: Grid) -> bool:
    """Whether the balance is to follow f across a new domain. It does not, if B's sample spoke against it."""
    return b.layout.has_wind and changes_much(grid) and (b.setup.local_coriolis or not changes_much(b.grid))


def with_f_times(b: AnyB, factor: float) -> AnyB:
    """B with its regressions on the stream function multiplied by a factor, as Pb = f psi demands.

    All variances stay, so the unbalanced parts give or take the difference, as far as they can.
    """
    if not b.layout.has_wind or factor == 1:
        return b
    matrices, psi = b.matrices.copy(), b.layout[PSI]
    rest = slice(psi.stop, None)
    for matrix in matrices[1:]:
        tie = factor * matrix[rest, psi] if abs(factor) <= 1 else _stronger_tie(matrix, psi, rest, factor)
        matrix[rest, psi], matrix[psi, rest] = tie, tie.T
    return b.with_matrices(matrices, coriolis=b.coriolis * factor)


def _stronger_tie(matrix: Array, psi: slice, rest: slice, factor: float) -> Array:
    """The covariance with psi times a factor, but with each canonical correlation kept below 1."""
    sigma = np.sqrt(diagonal(matrix))
    tied = ratio(matrix, np.outer(sigma, sigma))
    own = modes(tied[rest, rest]), modes(tied[psi, psi])
    left, canonical, right = np.linalg.svd(
        root(*own[0], 1e-9, -0.5) @ tied[rest, psi] @ root(*own[1], 1e-9, -0.5), full_matrices=False
    )
    canonical = np.minimum(abs(factor) * canonical, np.clip(canonical, STRONGEST_TIE, 1))
    stronger = root(*own[0]) @ (left * canonical) @ right @ root(*own[1])
    return np.asarray(np.sign(factor) * stronger * np.outer(sigma[rest], sigma[psi]))


def moved(b: AnyB, grid: Grid, levels: Levels) -> AnyB:
    """B on another grid and other levels."""
    b = to_levels(b, levels)
    if b.grid.matches(grid):
        return b
    local = follows_f(b, grid)
    factor = typical_f(grid, local) / typical_f(b.grid, b.setup.local_coriolis)
    b = with_f_times(to_scales(b, grid), factor)
    return replace(b, setup=replace(b.setup, local_coriolis=local))


def extrapolated_shares(source: SpectralB, result: SpectralB) -> tuple[dict[str, float], dict[str, float]]:
    """The share of each field's variance, as a mean over levels, in waves that the source did not have.

    First that in waves too short for its grid, and then that in waves longer than its domain.
    """
    old, new = Annuli.of(source.torus), Annuli.of(result.torus)
    parts = Annuli(np.array([0, old.edges[1], old.edges[-1], np.inf]), np.ones(3))
    longer, _, shorter = new.shares_in(parts)
    longer[0] = 0  # which is still only a mean

    def share(name: str, of_ring: Array) -> float:
        spectrum = result.spectrum(name)
        return float(ratio(of_ring @ spectrum, spectrum.sum(axis=0)).mean())

    names = result.layout.measured.variables
    return {name: share(name, shorter) for name in names}, {name: share(name, longer) for name in names}
