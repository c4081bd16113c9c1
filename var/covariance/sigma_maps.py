"""From sigma_b maps to scaling factors: of the fields, or of the control variables as Bučánek has them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.layout import Layout
from bstats.errors import InputError, listing
from bstats.forecasts.state import State
from bstats.geometry.extension import mirrored
from bstats.maps.read import StoredMaps, scale_wavelengths, variances_by_window
from bstats.maps.scaling import scaling, scaling_factor, vertical_pattern
from bstats.maps.trust import Trust
from bstats.messages import log, quietly
from bstats.store.b import B
from bstats.variables import PSI, WIND, control, unbalanced
from var.covariance.control_maps import bucanek_root, mapped_part, resized_root
from var.covariance.humidity import formula_of
from var.covariance.latitude import following_f
from var.covariance.parts import Part, static_part
from var.covariance.settings import CovarianceSettings, MapSettings
from var.operators.pattern import Pattern
from var.operators.rings import Factor


def _sources(variable: str) -> tuple[str, ...]:
    """The maps that can scale a variable of B's layout, best first."""
    return (control(PSI),) if variable == PSI else (unbalanced(variable), variable)


def _stored(state: State, settings: MapSettings) -> tuple[StoredMaps, Array]:
    """The maps, and the points (y, x) where they need have no value."""
    assert settings.sigma_b is not None
    maps = StoredMaps(settings.sigma_b, state.grid, state.levels, state.forecast.valid, settings.sigma_b_mean)
    return maps, np.asarray(np.isnan(state.values).any(axis=0))


def _read(b: B, state: State, settings: MapSettings) -> dict[str, Array]:
    """Standard deviations (level, y, x), keyed by the variables of B's layout."""
    (stored, holes), maps, notes = _stored(state, settings), {}, []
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
    """Give every row the one pattern of vorticity's map, as in Bučánek's equation 6."""
    if PSI not in maps:
        raise InputError("--sigma-b-mode pattern needs a map of vorticity or wind, and a B with wind.")
    factors[:] = vertical_pattern(maps[PSI])


def _own_patterns(factors: Array, maps: dict[str, Array], layout: Layout) -> None:
    """Give each row the scaling factor of its own map, as in Bučánek's equation 3."""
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
        maps["q"] = formula_of(settings).sigma_q(state)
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
    if settings.sigma_b_strength is not None:
        factors = scaling(factors**2, settings.sigma_b_strength)
    if settings.rednmc_q is not None:  # Bučánek's equation 5
        own = rednmc * np.sqrt(b.spectrum(unbalanced("q")).sum(axis=0))
        factors[b.layout["q"]] = settings.rednmc_q * ratio(maps["q"], own[:, None, None])
    return np.nan_to_num(factors, nan=1.0, copy=False)


def _mapped_fields(stored: StoredMaps, layout: Layout) -> list[str]:
    if not (names := [name for name in layout.variables if name in stored.names]):
        raise InputError(
            f"{stored.label}: has {listing(sorted(stored.names))}, and none of {listing(layout.variables)}. "
            "Give maps of these, or use --sigma-b-mode scaled."
        )
    return names


def _field_factors(b: B, state: State, settings: MapSettings, strengths: dict[str, float]) -> Array:
    """What multiplies each row of the increment, (row, y, x)."""
    (stored, holes), layout = _stored(state, settings), b.layout.physical
    names = _mapped_fields(stored, layout)
    log.info("sigma_b maps: %s.", ", ".join(f"{name} at strength {strengths[name]:g}" for name in names))
    factors = np.ones((layout.size, *state.grid.shape), np.float32 if state.large else float)
    _own_patterns(factors, {name: stored.read(name, holes) for name in names if strengths[name]}, layout)
    for name in names:
        factors[layout[name]] = scaling(np.nan_to_num(factors[layout[name]], nan=1.0) ** 2, strengths[name])
    return factors


def _trust(b: B, settings: MapSettings) -> Trust | None:
    """The strengths with which the maps scale the whole fields; None if they scale the control variables."""
    if settings.sigma_b is None or not settings.may_be_total:
        return None
    if (trust := Trust.read(settings.sigma_b)) is None and settings.sigma_b_mode != "total":
        return None
    trust, names = trust or Trust({}, np.ones(1), {}, 0.0), b.variables
    if (strength := settings.sigma_b_strength) is not None:
        return replace(trust, strengths=dict.fromkeys(names, strength))
    if trust.strengths and not any(trust.strengths.values()):
        log.warning("The maps are not used: they gained nothing on members left out. See --sigma-b-strength.")
    return replace(trust, strengths=dict.fromkeys(names, 0.0 if trust.strengths else 1.0) | trust.strengths)


def wavelengths_of_maps(settings: MapSettings) -> list[float] | None:
    """The wavelengths between the windows, if the file has maps by scale and nothing else is asked for."""
    if settings.sigma_b is None:
        return None
    is_free = settings.sigma_b_mode == "auto" and settings.may_be_total and settings.sigma_b_strength is None
    return scale_wavelengths(settings.sigma_b) if is_free else None


def factors_by_scale(b: B, state: State, settings: MapSettings) -> list[Pattern]:
    """For each window, what multiplies each row of the increment: its own map over that map's mean size."""
    assert settings.sigma_b is not None
    whole, layout, patterns = _stored(state, settings)[0], b.layout.physical, []
    names = _mapped_fields(whole, layout)
    log.info("sigma_b maps, scale by scale: %s.", ", ".join(names))
    with quietly():
        for points, variances in variances_by_window(settings.sigma_b, whole, names):
            patterns.append(pattern := Pattern.flat(layout.size, points))
            for name, variance in variances.items():
                pattern.follow(layout[name], variance)
    return patterns


def static_with_maps(
    b: B, state: State, settings: CovarianceSettings, shape: tuple[int, int], pool: Threads
) -> Callable[[B, Factor], Part]:
    """The function that makes a static part from a B like ``b`` and its factor, with maps of all scales."""

    def without_maps(own: B, factor: Factor) -> Part:
        return following_f(own, lambda one: static_part(one, factor, shape, pool))

    if wavelengths_of_maps(settings.maps):
        return without_maps
    if (trust := _trust(b, settings.maps)) is not None:
        fields = mirrored(_field_factors(b, state, settings.maps, trust.strengths), shape)
        return lambda own, factor: without_maps(trust.correlations(own), factor).weighted(fields)
    if (controls := scaling_factors(b, state, settings.maps, settings.static.rednmc)) is None:
        return without_maps
    root = bucanek_root if settings.plain else resized_root

    def with_maps(own: B, factor: Factor) -> Part:
        return following_f(
            own, lambda one: mapped_part(root(one, factor, controls, shape, pool), one, factor, pool)
        )

    return with_maps
