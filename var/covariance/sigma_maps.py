"""From sigma_b maps to the scaling factors of the control variables (Bučánek's equations 1 to 6)."""

from dataclasses import dataclass, fields

import numpy as np

from bstats.arrays import Array, ratio
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing, require_choice
from bstats.forecasts.rain import named
from bstats.forecasts.state import State
from bstats.maps.read import StoredMaps
from bstats.messages import log
from bstats.physics import relative_humidity, specific_humidity
from bstats.store.b import B
from bstats.store.mapfile import scaling_factor
from bstats.variables import PSI, WIND, control, unbalanced
from var.covariance.settings import MapSettings


def _sources(variable: str) -> tuple[str, ...]:
    """The maps that can scale a variable of B's layout, best first."""
    return (control(PSI),) if variable == PSI else (unbalanced(variable), variable)


@dataclass(frozen=True)
class HumidityFormula:
    """The error of relative humidity U, after Rabier et al. (1998). The coefficients are unverified.

    constant + t_slope T + t_kink |T - t_centre| + u_slope U + u_kink |U - u_centre|, within limits.
    """

    constant: float = 0.70
    t_slope: float = -0.002
    t_kink: float = -0.0033
    t_centre: float = 273.0
    u_slope: float = 0.25
    u_kink: float = -0.35
    u_centre: float = 0.4
    least: float = 0.06
    most: float = 0.18
    sea_reduction: float = 0.5
    sea_depth: float = 12500.0  # Pa
    top: float = 10000.0  # Pa; above it, B's own value is kept

    def sigma_q(self, state: State) -> Array:
        if "t" not in state.layout:
            raise InputError(f"{state.forecast}: has no t, which --humidity-formula needs. Add it.")
        t, surface = state["t"], state.surface_pressure
        p = np.maximum(state.levels.pressure(surface), self.top)
        u = np.clip(relative_humidity(state["q"], t, p), 0, 1)
        error = self.constant + self.t_slope * t + self.t_kink * np.abs(t - self.t_centre)
        error = np.clip(
            error + self.u_slope * u + self.u_kink * np.abs(u - self.u_centre), self.least, self.most
        )
        if land := named(state.forecast, "lsm"):
            sea = 1 - state.selection.load(land[0])
            error *= 1 - self.sea_reduction * sea * np.exp(-(((p - surface) / self.sea_depth) ** 2))
        else:
            log.info("The background has no land-sea mask (lsm), so the humidity formula takes all as land.")
        sigma = error * specific_humidity(np.ones(()), t, p)
        sigma[state.levels.pressure() < self.top] = np.nan
        return np.asarray(sigma)


def _formula(settings: MapSettings) -> HumidityFormula:
    for name in settings.humidity_coefficients:
        require_choice("humidity coefficient", name, [field.name for field in fields(HumidityFormula)])
    return HumidityFormula(**settings.humidity_coefficients)


def _read(b: B, state: State, settings: MapSettings) -> dict[str, Array]:
    """Standard deviations (level, y, x), keyed by the variables of B's layout."""
    assert settings.sigma_b is not None
    stored = StoredMaps(
        settings.sigma_b, state.grid, state.levels, state.forecast.valid, settings.sigma_b_mean
    )
    holes, maps, notes = np.asarray(np.isnan(state.values).any(axis=0)), {}, []
    for variable in b.layout.variables:
        names = [name for name in _sources(variable) if name in stored.names][:1]
        if variable == PSI and (settings.sigma_b_wind or not names):
            names = [name for name in WIND if name in stored.names]
            if settings.sigma_b_wind and not names:
                raise InputError(f"{stored.label}: has no u or v. Leave out --sigma-b-wind.")
        if names:
            maps[variable] = np.sqrt(np.mean([stored.read(name, holes) ** 2 for name in names], axis=0))
        notes.append(f"{_sources(variable)[0]} from {' and '.join(names) or 'B'}")
    if not maps:
        raise InputError(
            f"{stored.label}: has {listing(sorted(stored.names))}, and no map of B's variables. "
            "Give standard deviations named vo, u, v, d_u, t_u, lnsp_u or q_u."
        )
    log.info("sigma_b maps: %s.", ", ".join(notes))
    return maps


def _one_pattern(factors: Array, maps: dict[str, Array]) -> None:
    """Every row takes the pattern of the vorticity's variance, summed over the levels."""
    if PSI not in maps:
        raise InputError("--sigma-b-mode pattern needs a map of vorticity or wind, and a B with wind.")
    factors[:] = scaling_factor(np.sqrt(np.square(maps[PSI]).sum(axis=0)))


def _own_patterns(factors: Array, maps: dict[str, Array], layout: Layout) -> None:
    """Each row takes its own map, over that map's mean on the level."""
    for name, sigma in maps.items():
        factors[layout[name]] = scaling_factor(sigma)
        if (empty := np.flatnonzero(~sigma.any(axis=(1, 2)))).size:
            log.warning(
                "The map of %s is zero on %d levels, which keep B's value.", _sources(name)[0], empty.size
            )
            factors[layout[name].start + empty] = 1


def scaling_factors(b: B, state: State, settings: MapSettings, rednmc: float = 1.0) -> Array | None:
    """What multiplies each row of the unbalanced variables, (row, y, x); None if nothing does."""
    maps = {} if settings.sigma_b is None else _read(b, state, settings)
    if settings.humidity_formula and "q" in b.layout:
        maps["q"] = _formula(settings).sigma_q(state)
    if settings.rednmc_q is not None and "q" not in maps:
        raise InputError(
            "--rednmc-q scales a humidity map, and there is none. Give --sigma-b with q, or use --rednmc."
        )
    if not maps or settings.sigma_b_mode == "constant":
        return None
    factors = np.ones((b.layout.size, *state.grid.shape), np.float32 if state.large else float)
    if settings.sigma_b_mode == "pattern":
        _one_pattern(factors, maps)
    else:
        _own_patterns(factors, maps, b.layout)
    if settings.rednmc_q is not None:
        own = rednmc * np.sqrt(b.spectrum(unbalanced("q")).sum(axis=0))
        factors[b.layout["q"]] = settings.rednmc_q * ratio(maps["q"], own[:, None, None])
    return np.nan_to_num(factors, nan=1.0, copy=False)
