"""Random errors in geostrophic and hydrostatic balance. Nothing here uses B's own machinery."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.physics import R_DRY, STANDARD_PRESSURE, coriolis, standard_temperature
from bstats.synthetic.errors import humidity_profile, loadings, truth_tree


class _Plane:
    """A periodic plane twice as large as the domain, so that fields cut from it are not periodic."""

    def __init__(self, grid: Grid) -> None:
        self._cut, self.spacing = grid.shape, grid.spacing[0]
        self.shape = ny, nx = tuple(scipy.fft.next_fast_len(2 * n, real=True) for n in grid.shape)
        self.kx = 2 * np.pi * np.fft.rfftfreq(nx, self.spacing)
        self.ky = 2 * np.pi * np.fft.fftfreq(ny, self.spacing)[:, None]
        self.k2 = self.kx**2 + self.ky**2

    def moment(self, spectrum: Array, power: int = 0) -> float:
        """Σ k^power spectrum, over both halves of the plane."""
        return float((np.where(self.kx > 0, 2, 1) * self.k2 ** (power // 2) * spectrum).sum())

    def noise(self, spectrum: Array, mixing: Array, rng: np.random.Generator) -> Array:
        """Coefficients (level, n, m), with the vertical covariance ``mixing @ mixing.T``."""
        white = np.tensordot(
            mixing.astype(np.float32), rng.standard_normal((len(mixing), *self.shape), np.float32), 1
        )
        return np.asarray(scipy.fft.rfft2(white) * np.sqrt(spectrum * np.prod(self.shape)).astype(np.float32))

    def on_grid(self, coefficients: Array) -> Array:
        return scipy.fft.irfft2(coefficients, s=self.shape)[..., : self._cut[0], : self._cut[1]].astype(float)

    def wind(self, psi: Array | float, chi: Array) -> dict[str, Array]:
        u, v = 1j * (self.kx * chi - self.ky * psi), 1j * (self.ky * chi + self.kx * psi)
        return {"u": self.on_grid(u), "v": self.on_grid(v)}


@dataclass(frozen=True, kw_only=True)
class GeostrophicErrors:
    """Errors made of four independent Gaussian fields: psi, and the unbalanced chi, t and q.

    With f at the domain's centre, in either hemisphere:

        t    = -(f / R) ∂psi/∂ln p + t_u        by differences between the levels
        lnsp = f psi / (R t) + lnsp_u           with psi on the lowest level
        chi  = -sign(f) ekman (p / ps)⁴ psi + chi_u

    ``lengths`` are the four fields' L, in grid lengths. Their horizontal correlation is exp(-r² / 2 L²). With
    a ``slope``, the spectra of wind, t_u and q_u fall as k^-slope instead, from about k = 1 / L to waves of
    two grid lengths. The vertical correlation is exp(-(Δ ln p / depth)² / 2). ``q_shares`` are the signed
    fractions of q's variance that are tied to unbalanced divergence and to t_u.
    """

    sigma_wind: float = 2.0  # of each rotational component, m/s
    divergent_wind: float = 0.25  # unbalanced divergent wind over rotational wind
    ekman: float = 0.25
    sigma_t_u: float = 0.35
    sigma_q: float = 6e-4  # at its peak
    sigma_lnsp_u: float = 1e-4
    lengths: tuple[float, float, float, float] = (11.0, 5.0, 5.0, 4.0)
    slope: float | None = None
    depth: float = 0.3
    q_shares: tuple[float, float] = (-0.05, -0.35)

    def __post_init__(self) -> None:
        if np.abs(self.q_shares).sum() > 1 or min(self.lengths) < 1 or self.depth <= 0:
            raise InputError(
                "Shares of variance must sum to 1 at most, lengths be 1 or more, and depth above 0."
            )

    def convective(self) -> "GeostrophicErrors":
        """In rain: the same balanced flow, and unbalanced errors that are shorter and more divergent."""
        psi, *others = self.lengths
        chi, t, q = (max(0.6 * length, 1.0) for length in others)
        return replace(
            self, divergent_wind=2 * self.divergent_wind, lengths=(psi, chi, t, q), q_shares=(-0.4, -0.1)
        )

    def _spectra(self, plane: _Plane) -> list[Array]:
        """Of psi, chi_u, t_u and q_u: for unit variance of each wind component, and of each scalar."""
        spectra = []
        for length, is_potential in zip(self.lengths, (True, True, False, False), strict=True):
            scaled = plane.k2 * (length * plane.spacing) ** 2
            if self.slope is None:
                spectrum = np.exp(-scaled / 2)
            else:
                spectrum = (1 + scaled) ** (-(self.slope + (3 if is_potential else 1)) / 2)
            spectrum *= plane.k2 < (np.pi / plane.spacing) ** 2
            spectra.append(
                spectrum / (plane.moment(spectrum, 2) / 2 if is_potential else plane.moment(spectrum))
            )
        return spectra

    def _vertical_root(self, levels: Levels) -> Array:
        log_p = np.log(levels.pressure())
        values, vectors = np.linalg.eigh(np.exp(-((np.subtract.outer(log_p, log_p) / self.depth) ** 2) / 2))
        return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)

    def _balance(self, grid: Grid, levels: Levels) -> tuple[Array, float, Array]:
        """From psi on the levels: the matrix to t, the factor to lnsp, and each level's factor to chi."""
        f, pressure = coriolis(grid.centre[1]), levels.pressure()
        if len(levels) < 2:
            raise InputError("Geostrophic errors need two levels or more, as t is psi's change with height.")
        to_t = -f / R_DRY * np.asarray(np.gradient(np.eye(len(levels)), np.log(pressure), axis=0))
        to_lnsp = f / (R_DRY * float(standard_temperature(pressure[-1])))
        return to_t, to_lnsp, -np.sign(f) * self.ekman * (pressure / STANDARD_PRESSURE) ** 4

    def balanced(self, grid: Grid, levels: Levels, rng: np.random.Generator) -> dict[str, Array]:
        """u, v and t, (level, y, x), and lnsp, (y, x), that go with a random psi."""
        plane, (to_t, to_lnsp, to_chi) = _Plane(grid), self._balance(grid, levels)
        psi = plane.noise(self._spectra(plane)[0], self.sigma_wind * self._vertical_root(levels), rng)
        on_grid = plane.on_grid(psi)
        scalars = {"t": np.tensordot(to_t, on_grid, 1), "lnsp": to_lnsp * on_grid[-1]}
        return plane.wind(psi, to_chi[:, None, None] * psi) | scalars

    def unbalanced(self, grid: Grid, levels: Levels, rng: np.random.Generator) -> dict[str, Array]:
        """The rest of u, v, t and lnsp, and all of q."""
        plane, root = _Plane(grid), self._vertical_root(levels)
        spectra = self._spectra(plane)
        chi, t, q = [plane.noise(spectrum, root, rng) for spectrum in spectra[1:]]
        unit_d = -plane.k2 * chi / plane.moment(spectra[1], 4) ** 0.5
        q = plane.on_grid(np.tensordot(loadings(self.q_shares), np.array([unit_d, t, q]), 1))
        return plane.wind(0.0, self.sigma_wind * self.divergent_wind * chi) | {
            "t": self.sigma_t_u * plane.on_grid(t),
            "lnsp": self.sigma_lnsp_u * plane.on_grid(plane.noise(spectra[2], np.ones((1, 1)), rng))[0],
            "q": self.sigma_q * humidity_profile(levels)[:, None, None] * q,
        }

    def truth(self, grid: Grid, levels: Levels) -> xr.DataTree:
        """The exact sigma_b, length-scales and explained variances, named as ``diagnose`` names them."""
        plane, (to_t, to_lnsp, to_chi) = _Plane(grid), self._balance(grid, levels)
        psi, chi, t_u, q_u = self._spectra(plane)
        psi, chi = self.sigma_wind**2 * psi, (self.sigma_wind * self.divergent_wind) ** 2 * chi
        ones, d_u = np.ones(len(levels)), plane.k2**2 * chi
        q = np.outer(loadings(self.q_shares), self.sigma_q * humidity_profile(levels)) ** 2
        # Each field's independent parts: a factor on each level, a spectrum, and its predictor.
        parts: dict[str, list[tuple[Array, Array, int | None]]] = {
            "u": [(1 + to_chi**2, plane.k2 * psi / 2, None), (ones, plane.k2 * chi / 2, None)],
            "vo": [(ones, plane.k2**2 * psi, None)],
            "d": [(to_chi**2, plane.k2**2 * psi, 0), (ones, d_u, None)],
            "t": [
                (np.square(to_t @ self._vertical_root(levels)).sum(axis=1), psi, 0),
                (self.sigma_t_u**2 * ones, t_u, None),
            ],
            "q": [(q[0], d_u / plane.moment(d_u), 1), (q[1], t_u, 2), (q[2], q_u, None)],
        }
        sigma, length = {}, {}
        explained: dict[str, Array] = {}
        for name, own in parts.items():
            variances = [factor * plane.moment(spectrum) for factor, spectrum, _ in own]
            gradient = sum(factor * plane.moment(spectrum, 2) for factor, spectrum, _ in own)
            sigma[name], length[name] = np.sqrt(sum(variances)), np.sqrt(2 * sum(variances) / gradient)
            for variance, (_, _, predictor) in zip(variances, own, strict=True):
                if predictor is not None:
                    explained.setdefault(name, np.zeros((3, len(levels))))[predictor] = variance / sum(
                        variances
                    )
                    sigma[f"{name}_u"] = np.sqrt(variances[-1])
        lnsp = np.sqrt(to_lnsp**2 * plane.moment(psi) + self.sigma_lnsp_u**2)
        return truth_tree(levels, sigma | {"v": sigma["u"]}, lnsp, length, explained)


def by_level(fields: dict[str, Array]) -> Iterator[dict[str, Array]]:
    """Each level in turn, with lnsp."""
    for level in range(len(fields["t"])):
        yield {name: values if values.ndim == 2 else values[level] for name, values in fields.items()}
