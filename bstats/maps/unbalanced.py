"""The unbalanced part of a perturbation, on the grid.

Regressions depend on the wavenumber, so they are applied to cosine series, which need no extension zone.
But a series mirrors psi at the edges, which gives it short waves that the wind does not have. So each
regression on psi is split: a constant part acts on psi itself, and the rest on vorticity, whose mirror image
does little harm.

A model's divergence has little variance in long waves, and its regressions there are large. But in the
series, the flow across the edges adds long waves that predict nothing. So what divergence predicts is damped
where it exceeds what B expects, as a regression on a noisy predictor should be.
"""

import numpy as np

from bstats.arrays import Array, correlation, diagonal, has_gaps, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.coriolis import relative_coriolis
from bstats.geometry.rim import Rim
from bstats.geometry.stream_function import StreamFunction
from bstats.geometry.transform import from_cosines, to_cosines
from bstats.geometry.wind import vorticity_divergence
from bstats.store.b import B
from bstats.variables import DIVERGENCE, PSI, control, unbalanced

FAINTEST = 0.01  # of a predictor's mean spectral density


def _trust(b: B, link: str) -> Array:
    """How far a link's cosine series can serve as a predictor in each ring, from 0 to 1.

    Where a predictor is faint, its series mostly holds the marks of the edges.
    """
    spectrum = b.spectrum(control(link))
    density = ratio(spectrum, spectrum.sum(axis=0)).mean(axis=1) * b.torus.counts.sum() / b.torus.counts
    return np.asarray(density / (density + FAINTEST))


def _on_psi_itself(b: B) -> Array:
    """The matrix N0 (row, level) of the regression x = N0 psi + N1 vo that fits B best over all scales."""
    psi, moment = b.layout[PSI], b.torus.moment
    waves = b.matrices[1:, :, psi]
    with_psi, with_vo, squared = (np.tensordot(moment(power)[1:], waves, axes=1) for power in (0, 2, 4))
    predictors = np.block([[with_psi[psi], with_vo[psi]], [with_vo[psi], squared[psi]]])
    scale = ratio(1.0, np.sqrt(diagonal(predictors)))
    inverse = np.linalg.pinv(correlation(predictors), rcond=1e-6, hermitian=True) * np.outer(scale, scale)
    return np.asarray(np.hstack([with_psi, with_vo]) @ inverse[:, psi])


def _expected_from_divergence(b: B) -> dict[str, Array]:
    """The variance (ring, row) that d_u explains of each later link, over that of d on all levels."""
    later = [predictand for predictand, predictor in b.balance.regressions if predictor == DIVERGENCE]
    explained = {link: np.square(b.balance.balanced_root(link, DIVERGENCE)).sum(axis=2) for link in later}
    return {link: ratio(variance, b.spectrum(DIVERGENCE).sum()) for link, variance in explained.items()}


def _square(values: Array) -> Array:
    """The sum of squares along the last axis, in double precision."""
    return np.asarray(np.einsum("...i,...i->...", values, values, dtype=float))


class CosineUnbalancer:
    """Takes the balance of one of our own B out of perturbations; see :class:`Unbalancer`."""

    def __init__(self, b: B) -> None:
        self.layout, self._regressions = b.layout, b.balance.regressions
        self._rim = Rim(b.setup.rim)
        self._grid = grid = self._rim.inner(b.grid)
        kx, ky = (
            np.pi * np.arange(n) / (n * step)
            for n, step in zip((grid.nx, grid.ny), grid.spacing, strict=True)
        )
        k2 = np.add.outer(kx**2, ky**2).ravel()
        between_rings = (b.torus.moment(1)[1:] + b.torus.moment(1)[:-1]) / 2
        rings = np.maximum(np.searchsorted(between_rings, np.sqrt(k2)), k2 > 0)
        self._order = np.argsort(rings, kind="stable")  # of the terms (x, y), ring after ring
        self._back, ends = np.argsort(self._order), np.bincount(rings).cumsum()
        self._rings = [(ring, slice(ends[ring - 1] if ring else 0, ends[ring])) for ring in np.unique(rings)]
        self._k2, self._trust = b.torus.moment(2), {link: _trust(b, link) for link in b.layout.blocks}
        self._expected = _expected_from_divergence(b)
        self._relative_f = self._rim.crop(relative_coriolis(b.grid)) if b.setup.local_coriolis else 1.0
        if b.layout.has_wind:
            self._stream_function, self._constant = StreamFunction(grid), _on_psi_itself(b)

    def __call__(self, state: Array, pool: Threads) -> dict[str, Array]:
        """Each row's series takes the place of its field, so no second state is held."""
        layout, inner, gaps = self.layout, self._rim.crop(state), dict[int, Array]()
        series = state.reshape(len(state), -1)[:, : self._order.size]

        def to_series(row: int) -> None:
            if has_gaps(field := inner[row].copy()):
                gaps[row] = np.isnan(field)
                field[gaps[row]] = 0
            series[row] = to_cosines(field).T.take(self._order)

        def to_field(row: int) -> None:
            field = from_cosines(series[row].take(self._back).reshape(self._grid.nx, -1).T, self._grid.shape)
            if row in gaps:
                field[gaps[row]] = np.nan
            state[row] = np.pad(field, self._rim.width, "symmetric")

        if layout.has_wind:
            self._without_constant_part(inner, pool)
        pool.map(to_series, range(layout.size))
        size = float(_square(series[layout[DIVERGENCE]]).sum()) if layout.has_wind else 0.0
        pool.map(lambda ring: self._take_out(series[:, ring[1]], ring[0], size), self._rings[::-1])
        pool.map(to_field, range(layout.levels if layout.has_wind else 0, layout.size))
        return {unbalanced(name): state[layout[name]] for name in layout.variables if name != PSI}

    def _without_constant_part(self, inner: Array, pool: Threads) -> None:
        """Turn wind into vorticity and divergence, and take N0 psi from the later rows, in place."""
        levels = self.layout.levels
        psi, constant = np.empty_like(inner[:levels]), self._constant[levels:].astype(inner.dtype)

        def to_derivatives(level: int) -> None:
            wind = inner[[level, levels + level]]
            missing = np.isnan(wind[0] + wind[1])
            u, v = np.where(missing, 0, wind)
            psi[level] = self._stream_function(u, v, missing if missing.any() else None)
            inner[level], inner[levels + level] = vorticity_divergence(self._grid, *wind)
            psi[level] *= self._relative_f
            inner[level] *= self._relative_f

        def subtract(line: int) -> None:
            inner[levels:, line] -= constant @ psi[:, line]

        pool.map(to_derivatives, range(levels))
        pool.map(subtract, range(self._grid.ny))

    def _take_out(self, terms: Array, ring: int, size: float) -> None:
        """Subtract what is balanced in one ring's terms (row, term), beyond the constant regression on psi.

        ``size`` is the sum of squares of the divergence's whole series.
        """
        blocks = self.layout.blocks
        for (predictand, predictor), matrices in self._regressions.items():  # in the chain's order
            regression, rows = matrices[ring], blocks[predictand]
            if predictor == PSI:
                regression = (regression - self._constant[rows]) * ratio(-1.0, self._k2[ring])
            part = (self._trust[predictor][ring] * regression).astype(terms.dtype) @ terms[blocks[predictor]]
            if predictor == DIVERGENCE:
                excess = ratio(_square(part), size * self._expected[predictand][ring])
                part /= np.maximum(excess, 1).astype(terms.dtype)[:, None]
            terms[rows] -= part
