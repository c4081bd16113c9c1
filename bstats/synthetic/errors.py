"""Random errors with analytic statistics. Nothing here uses B's own machinery."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.geometry.levels import Levels
from bstats.store.netcdf import level_coordinate

SOURCES = ("psi", "chi", "t", "q")


def humidity_profile(levels: Levels) -> Array:
    """sigma_b of q over its peak, which is near 850 hPa."""
    return 0.02 + 0.98 * np.exp(-(((levels.pressure() / 1e5 - 0.85) / 0.3) ** 2))


def truth_tree(
    levels: Levels,
    sigma: dict[str, Array],
    lnsp: float,
    length: dict[str, Array],
    explained: dict[str, Array],
) -> xr.DataTree:
    """Profiles, and explained variances over (predictor, level), labelled as ``diagnose`` labels them."""
    coords = {"level": level_coordinate(levels)}
    return xr.DataTree.from_dict(
        {
            "sigma_b": xr.Dataset({k: ("level", v) for k, v in sigma.items()} | {"lnsp": ((), lnsp)}, coords),
            "length_scale": xr.Dataset({k: ("level", v) for k, v in length.items()}, coords),
            "explained_variance": xr.Dataset(
                {k: (("predictor", "level"), v) for k, v in explained.items()},
                coords | {"predictor": ["pb", "d_u", "t_u"]},
            ),
        }
    )


@dataclass(frozen=True)
class ErrorStatistics:
    """Errors made of four independent Gaussian fields: psi, chi and the unbalanced t and q.

    Each has the horizontal correlation exp(-r² / 2 L²), with L in grid lengths, and the vertical
    correlation exp(-|Δ ln p| / depth). Vorticity is ∇² psi and unbalanced divergence is ∇² chi.
    ``t_shares`` and ``q_shares`` are signed fractions of variance tied to psi, to unbalanced
    divergence and (for q) to unbalanced t on the same level. Standard deviations are peak values.
    """

    sigma_wind: float = 1.5  # of each rotational component, m/s
    divergent_wind: float = 0.45  # unbalanced divergent wind over rotational wind
    ekman: float = -0.25  # balanced divergence over vorticity
    sigma_t: float = 0.8
    sigma_q: float = 6e-4
    sigma_lnsp: float = 5e-4
    lengths: tuple[float, float, float, float] = (7.0, 5.0, 5.0, 4.0)
    depth: float = 0.3
    t_shares: tuple[float, float] = (0.3, 0.05)
    q_shares: tuple[float, float, float] = (0.05, -0.05, -0.35)

    def __post_init__(self) -> None:
        if max(np.abs(self.t_shares).sum(), np.abs(self.q_shares).sum()) > 1 or min(self.lengths) < 1:
            raise InputError(
                "Shares of variance must sum to 1 at most, and lengths be 1 grid length or more."
            )

    def profiles(self, levels: Levels) -> dict[str, Array]:
        sigma = levels.pressure() / 1e5
        return {
            "wind": self.sigma_wind * (0.7 + 0.3 * np.exp(-(((sigma - 0.3) / 0.25) ** 2))),
            "t": self.sigma_t * (0.55 + 0.45 * sigma**2),
            "q": self.sigma_q * humidity_profile(levels),
        }

    def truth(self, levels: Levels, spacing: float) -> xr.DataTree:
        """The exact sigma_b, length-scales and explained variances, named as ``diagnose`` names them."""
        profile, ones = self.profiles(levels), np.ones(len(levels))
        psi, chi, t, q = (length * spacing for length in self.lengths)
        vo = 8**0.5 * profile["wind"] / psi
        d_u = 8**0.5 * self.divergent_wind * profile["wind"] / chi
        d = np.hypot(self.ekman * vo, d_u)
        wind = profile["wind"] * np.sqrt(1 + self.ekman**2 + self.divergent_wind**2)
        sigma = {"u": wind, "v": wind, "vo": vo, "d": d, "d_u": d_u, "t": profile["t"], "q": profile["q"]}
        curvature = np.array([psi**-2, 3 * chi**-2, t**-2, q**-2])  # a Laplacian is shorter by √3
        length = {"vo": ones * psi / 3**0.5}
        explained = {"d": np.stack([(self.ekman * vo / d) ** 2, 0 * ones, 0 * ones])}
        for name, shares in (("t", self.t_shares), ("q", self.q_shares)):
            weights = loadings(shares) ** 2
            sigma[f"{name}_u"] = profile[name] * weights[-1] ** 0.5
            length[name] = ones * (weights @ curvature[: weights.size]) ** -0.5
            explained[name] = np.outer(np.pad(np.abs(shares), (0, 3 - len(shares))), ones)
        return truth_tree(levels, sigma, self.sigma_lnsp, length, explained)

    def draw(
        self, shape: tuple[int, int], levels: Levels, rng: np.random.Generator
    ) -> Iterator[dict[str, Array]]:
        """u, v, t and q on each level in turn, top first; the last level also has lnsp.

        Fields are cut from a larger periodic plane, so they are not periodic themselves.
        """
        ny, nx = (scipy.fft.next_fast_len(n + int(6 * max(self.lengths)), real=True) for n in shape)
        kx = (2 * np.pi * np.fft.rfftfreq(nx)).astype(np.float32)[None, :]
        ky = (2 * np.pi * np.fft.fftfreq(ny)).astype(np.float32)[:, None]
        k2 = kx**2 + ky**2
        filters = [length * (2 * np.pi) ** 0.5 * np.exp(-k2 * length**2 / 4) for length in self.lengths]

        def noise(source: int) -> Array:
            return filters[source] * scipy.fft.rfft2(rng.standard_normal((ny, nx), np.float32))

        def on_grid(coefficients: Array) -> Array:
            return scipy.fft.irfft2(coefficients, s=(ny, nx))[: shape[0], : shape[1]].astype(float)

        profile, state = self.profiles(levels), [noise(source) for source in range(len(SOURCES))]
        memory = np.exp(-np.diff(np.log(levels.pressure())) / self.depth).tolist()
        for level in range(len(levels)):
            if level:
                keep = memory[level - 1]
                state = [keep * old + (1 - keep**2) ** 0.5 * noise(n) for n, old in enumerate(state)]
            psi = self.lengths[0] * state[0]
            chi = self.divergent_wind * self.lengths[1] * state[1] + self.ekman * psi
            unit = [state[0], -k2 * self.lengths[1] ** 2 / 8**0.5 * state[1], state[2], state[3]]
            fields = {
                "u": profile["wind"][level] * on_grid(1j * (kx * chi - ky * psi)),
                "v": profile["wind"][level] * on_grid(1j * (ky * chi + kx * psi)),
            }
            for name, shares in (("t", self.t_shares), ("q", self.q_shares)):
                mixture = sum(w * part for w, part in zip(loadings(shares).tolist(), unit, strict=False))
                fields[name] = profile[name][level] * on_grid(np.asarray(mixture))
            if level == len(levels) - 1:
                fields["lnsp"] = self.sigma_lnsp * on_grid(0.8 * state[0] + 0.6 * noise(0))
            yield fields


IN_RAIN = ErrorStatistics(
    sigma_wind=1.8,
    divergent_wind=0.9,
    sigma_t=0.6,
    sigma_q=4.5e-4,
    lengths=(3.5, 4.0, 2.5, 2.5),
    depth=0.5,
    t_shares=(0.03, 0.15),
    q_shares=(0.01, -0.4, -0.1),
)


def loadings(shares: tuple[float, ...]) -> Array:
    """Signed square roots of the shares, and then that of what they leave."""
    return np.append(np.sign(shares) * np.sqrt(np.abs(shares)), np.sqrt(1 - np.abs(shares).sum()))
