"""The ensemble's covariance, localised: its square root, and its variance at observations."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.fft
import scipy.sparse

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.forecasts.planes import read_plane
from bstats.forecasts.selection import Unit
from bstats.forecasts.state import State
from bstats.geometry.extension import mirrored
from bstats.geometry.spectral import Torus
from bstats.geometry.wind import inverse_wind_factors, wind_factors
from bstats.physics import STANDARD_PRESSURE
from bstats.variables import SPECTRAL_WIND, WIND, is_surface
from var.covariance.members import Members
from var.covariance.settings import EnsembleSettings
from var.operators.base import Chain, Operator, Sum
from var.operators.ensemble import Alpha, SchurProduct, UniformProduct, fourier_basis, vertical_modes
from var.operators.fourier import ToGrid
from var.operators.place import Place, Transposed
from var.operators.wind import Wind


def split_scales(fields: Array, wavelengths: Sequence[float], spacing: tuple[float, float]) -> Array:
    """(band, ...), longest first, by overlapping filters that sum to 1 and cross at the wavelengths.

    The low-pass filter of a wavelength λ (m) is 0.5^((k λ / 2π)⁴), on the cosine transform over (y, x).
    """
    if not wavelengths:
        return fields[None]
    ky, kx = (
        np.pi * np.arange(n) / (n * step) for n, step in zip(fields.shape[-2:], spacing[::-1], strict=True)
    )
    k2, spectral = np.add.outer(ky**2, kx**2), scipy.fft.dctn(fields, axes=(-2, -1))
    passed = [
        0 * k2,
        *(0.5 ** ((k2 * (length / (2 * np.pi)) ** 2) ** 2) for length in wavelengths),
        1 + 0 * k2,
    ]
    return np.stack(
        [scipy.fft.idctn(spectral * (high - low), axes=(-2, -1)) for low, high in pairwise(passed)]
    )


def _positions(count: int, size: int, step: float) -> Array:
    """Along a side of the torus. The far half of the extension zone lies before the first point."""
    index = np.arange(size)
    return np.where(index < (count + size) / 2, index, index - size) * step


class EnsembleCovariance:
    """dx = Σ_k alpha_k ∘ x'_k / sqrt(N - 1), where each alpha_k has the localisation as its covariance.

    Wind is localised as vorticity and divergence, on the whole torus; its mean, as it is.
    """

    def __init__(
        self,
        members: Members,
        state: State,
        torus: Torus,
        shape: tuple[int, int],
        lengths: Sequence[float],
        settings: EnsembleSettings,
        pool: Threads,
    ) -> None:
        layout, grid = members.layout, state.grid
        self._layout, self._torus, self._pool = layout, torus, pool
        winds = 2 * layout.levels if layout.has_wind else 0
        size, dtype = (len(lengths), len(members.forecasts)), np.float32 if state.large else float
        # Perturbations over sqrt(N - 1), each (row, band, member, y, x).
        self._scalars = np.empty((layout.size - winds, *size, *shape), dtype)
        self._wind = np.empty((winds, *size, *torus.shape), dtype)
        self._means = np.empty((winds, *size, 1, 1), dtype)
        self._to_vorticity = inverse_wind_factors(torus) * np.array([-torus.k2, torus.k2 > 0])[:, None]
        pool.map(partial(self._load, members, settings.wavelengths(lengths)), members.selection.units)

        self._modes = _vertical_modes(layout, state, settings.vertical_localisation)
        y = fourier_basis(_positions(grid.ny, torus.ny, torus.dy), lengths, torus.dy)
        x = fourier_basis(_positions(grid.nx, torus.nx, torus.dx), lengths, torus.dx)
        self._deviations = _alpha_deviations(members, state, torus, settings)
        self._product = self._assemble((layout.size, *shape), winds)
        self.root = Chain(Alpha(y, x, self._modes.shape[1], self._deviations, pool), self._product)

    def _load(self, members: Members, wavelengths: Sequence[float], unit: Unit) -> None:
        scale, spacing = (len(members.forecasts) - 1) ** 0.5, members.selection.grid.spacing
        fields = {
            name: split_scales((deviations / scale).astype(self._scalars.dtype), wavelengths, spacing)
            for name, deviations in members.deviations(unit).items()
        }
        name, level = unit
        if name in fields:
            row = self._layout[name].start - len(self._wind) + level
            self._scalars[row] = mirrored(fields[name], self._scalars.shape[-2:])
        else:
            self._store_wind(level, *(fields[component] for component in WIND))

    def _store_wind(self, level: int, u: Array, v: Array) -> None:
        torus, rows = self._torus, [level, self._layout.levels + level]
        for index in np.ndindex(u.shape[:2]):
            wind = torus.to_spectral(mirrored(np.stack([u[index], v[index]]), torus.shape))
            derived = (self._to_vorticity * wind).sum(axis=1).astype(wind.dtype)
            self._wind[rows, *index] = torus.to_grid(derived)
            self._means[rows, *index, 0, 0] = wind[:, 0].real

    def _assemble(self, shape: tuple[int, ...], winds: int) -> Operator:
        torus, pool, parts = self._torus, self._pool, []
        if len(self._scalars):
            product = SchurProduct(self._scalars, self._modes[winds:], torus.shape, pool)
            parts.append(Chain(product, Place(np.s_[winds:], shape)))
        if winds:
            from_vorticity = (
                wind_factors(torus) * np.array([ratio(-1.0, torus.k2), torus.k2 > 0]) / (torus.nx * torus.ny)
            )
            waves = Chain(
                SchurProduct(self._wind, self._modes[:winds], torus.shape, pool),
                Transposed(ToGrid(torus, winds, torus.shape, pool)),
                Wind(from_vorticity, Layout(SPECTRAL_WIND, winds // 2), pool),
                ToGrid(torus, winds, (shape[1], shape[2]), pool),
            )
            means = UniformProduct(
                self._means[..., 0, 0], self._modes[:winds], torus.shape, (shape[1], shape[2])
            )
            parts.append(Chain(Sum(waves, means), Place(np.s_[:winds], shape)))
        return Sum(*parts)

    def observed_variance(self, jacobian: scipy.sparse.csr_array) -> Array:
        """The ensemble's own variance. Localisation changes it little, and most for wind."""
        variance = np.zeros(jacobian.shape[0])
        alpha = np.zeros(self._product.domain, self._scalars.dtype)
        unit = np.linalg.lstsq(self._modes, np.ones(len(self._modes)))[0]  # alpha = 1 on every level
        for member, deviation in enumerate(self._deviations):
            alpha[:] = 0
            alpha[:, :, member] = unit[:, None, None, None] * deviation
            variance += (jacobian @ self._product.forward(alpha).ravel()) ** 2
        return variance


def _vertical_modes(layout: Layout, state: State, depth: float | None) -> Array:
    """(row, mode): the root of the vertical localisation. Surface fields lie at the standard pressure."""
    log_pressure = np.log(np.r_[state.levels.pressure(STANDARD_PRESSURE), STANDARD_PRESSURE])
    levels = [[-1] if is_surface(name) else np.arange(layout.levels) for name in layout.variables]
    return vertical_modes(log_pressure, depth)[np.concatenate(levels)]


def _alpha_deviations(members: Members, state: State, torus: Torus, settings: EnsembleSettings) -> Array:
    labels = [str(forecast.member).removeprefix("file ") for forecast in members.forecasts]
    deviations = np.ones((len(labels), *(torus.shape if settings.alpha_variance else (1, 1))), np.float32)
    for member, source in settings.alpha_variance.items():
        if str(member) not in labels:
            raise InputError(
                f"--alpha-variance: there is no member {member}. Choose from: {listing(labels, 30)}."
            )
        deviations[labels.index(str(member))] = np.sqrt(
            mirrored(read_plane(source, state.grid, most=1e6), torus.shape)
        )
    return deviations
