"""Variances, length-scales, correlations and explained variances of a B."""

from itertools import combinations

import numpy as np
import xarray as xr

from bstats.arrays import Array, correlation, ratio
from bstats.store.b import B
from bstats.store.netcdf import described, unit_product
from bstats.variables import (
    DIVERGENCE,
    LINKS,
    PSI,
    WIND,
    describe,
    is_surface,
    is_unbalanced,
    link_of,
    predictor,
    total,
    unbalanced,
)


def predictors(b: B) -> dict[str, str]:
    """The names of B's predictors, Berre's three first, each with its link of the chain."""
    return {predictor(link): link for link in (*LINKS[:3], *list(b.layout.blocks)[:-1])}


def predictands(b: B) -> list[str]:
    """The variables that have a balanced part."""
    first = next(iter(b.layout.blocks.values()))
    return [name for name in b.layout.variables if b.layout[name].start >= first.stop]


def field_names(b: B) -> list[str]:
    """Every field that can be diagnosed. The chain's first link is its own unbalanced part."""
    names = [*b.layout.measured.variables, *(unbalanced(name) for name in b.layout.variables if name != PSI)]
    return [*names, predictor(PSI)] if b.layout.has_wind else names


def by_level(name: str, dims: tuple[str, ...], values: Array, what: str, unit: str) -> xr.Variable:
    """A diagnostic of one field. Surface pressure has no level dimension."""
    variable = described(dims, values, what.format(describe(name).meaning), unit)
    return variable.squeeze("level") if is_surface(name) else variable


def sigma_b(b: B) -> xr.Dataset:
    what = "background-error standard deviation of {}"
    return xr.Dataset(
        {
            n: by_level(n, ("level",), np.sqrt(b.spectrum(n).sum(axis=0)), what, describe(n).unit)
            for n in field_names(b)
        }
    )


def length_scale(b: B) -> xr.Dataset:
    """Daley's length-scale of each field: L² = 2 Σ V / Σ k² V, for the variance V(k) in each ring.

    For the correlation exp(-r² / 2 L²) it is that L.
    """
    result = xr.Dataset()
    for name in field_names(b):
        square = ratio(2 * b.spectrum(name).sum(axis=0), b.spectrum(name, 2).sum(axis=0), np.nan)
        result[name] = by_level(name, ("level",), np.sqrt(square), "Daley length-scale of {}", "m")
    return result


def spectrum(b: B) -> xr.Dataset:
    what, dims = (
        "variance of {} in each ring; the sum over wavenumber is sigma_b squared",
        ("wavenumber", "level"),
    )
    return xr.Dataset(
        {n: by_level(n, dims, b.spectrum(n), what, unit_product((n, 2))) for n in field_names(b)}
    )


def vertical_covariance(b: B, name: str) -> Array:
    """A field's covariance between levels in each ring, (ring, level, level)."""
    if name == "vo":
        weight, covariance = b.vorticity()
        return weight[:, None, None] * covariance
    if name in WIND:
        (weight, vo), d = b.vorticity(-2), b.matrices[:, b.layout[DIVERGENCE], b.layout[DIVERGENCE]]
        result = (weight[:, None, None] * vo + b.torus.moment(-2)[:, None, None] * d) / 2
        rows = b.layout[link_of(name)]
        result[0] = b.matrices[0, rows, rows]
        return result
    if is_unbalanced(name):
        link, rows = b.within_link(total(name))
        return b.ring_weight(name)[:, None, None] * b.balance.unbalanced(link)[:, rows, rows]
    return b.ring_weight(name)[:, None, None] * b.matrices[:, b.rows(name), b.rows(name)]


def vertical_correlation(b: B) -> tuple[xr.Dataset, xr.Dataset]:
    """Each field's correlations between levels: over all scales, and in each ring.

    NaN where there is no variance.
    """
    mean, by_scale, dims = xr.Dataset(), xr.Dataset(), ("wavenumber", "level", "other_level")
    for name in field_names(b):
        if not is_surface(name):
            covariance, what = vertical_covariance(b, name), "vertical correlation of {}"
            mean[name] = by_level(name, dims[1:], correlation(covariance.sum(axis=0), np.nan), what, "1")
            by_scale[name] = by_level(
                name, dims, correlation(covariance, np.nan).astype(np.float32), what, "1"
            )
    return mean, by_scale


def _amplitudes(b: B) -> dict[str, Array]:
    """The factor in each ring from a field's rows to the field: Pb = f psi, and vorticity = -k² psi."""
    scalars = dict.fromkeys(b.layout.scalars, np.ones(len(b.matrices)))
    if not b.layout.has_wind:
        return scalars
    waves = np.sign(np.arange(len(b.matrices)))  # ring 0 holds the mean wind
    return {"pb": b.coriolis * waves, "vo": -b.torus.moment(2), DIVERGENCE: waves, **scalars}


def cross_covariance(b: B) -> xr.Dataset:
    """The covariances between fields.

    ``q_d`` is the covariance of q on ``level`` with d on ``other_level``, at one place.
    """
    factors, result = _amplitudes(b), xr.Dataset()
    for second, first in combinations(factors, 2):
        if link_of(first) == PSI:
            continue
        block = b.matrices[:, b.rows(first), b.rows(second)]
        values = np.einsum("r,rij->ij", factors[first] * factors[second], block)
        what, unit = (
            f"covariance of {{}} with {describe(second).meaning}",
            unit_product((first, 1), (second, 1)),
        )
        variable = by_level(first, ("level", "other_level"), values, what, unit)
        variable.attrs["fields"] = f"{first} {second}"
        result[f"{first}_{second}"] = variable.squeeze("other_level") if is_surface(second) else variable
    return result


def balanced_variance(b: B, name: str) -> Array:
    """What each of the :func:`predictors` explains of a variable, (predictor, ring, level)."""
    link, rows = b.within_link(name)
    parts = np.zeros((len(predictors(b)), len(b.matrices), rows.stop - rows.start))
    for part, earlier in zip(parts, predictors(b).values(), strict=True):
        if (link, earlier) in b.balance.regressions:
            part[:] = np.square(b.balance.balanced_root(link, earlier)[:, rows]).sum(axis=2)
    return parts


def explained_variance(b: B) -> tuple[xr.Dataset, xr.Dataset]:
    """The share of each variable's variance that each predictor explains, by level and by scale.

    These are the variance ratios of Montmerle and Berre's section 2.2.2. By scale, variances are summed over
    the levels.
    """
    levels, scales = xr.Dataset(), xr.Dataset()
    what = "fraction of the variance of {} that each predictor explains"
    for name in predictands(b):
        parts, total = balanced_variance(b, name), b.spectrum(name)
        levels[name] = by_level(
            name, ("predictor", "level"), ratio(parts.sum(axis=1), total.sum(axis=0)), what, "1"
        )
        fractions = ratio(parts.sum(axis=2), total.sum(axis=1))
        scales[name] = described(
            ("predictor", "wavenumber"), fractions, what.format(describe(name).meaning), "1"
        )
    return levels, scales


def total_share(explained: xr.Dataset) -> xr.Dataset:
    """The sum of explained variances over the predictors."""
    totals = xr.Dataset()
    for name, shares in explained.data_vars.items():
        what = f"fraction of the variance of {describe(str(name)).meaning} that all predictors explain"
        totals[name] = described(tuple(map(str, shares.dims[1:])), shares.values.sum(axis=0), what, "1")
    return totals
