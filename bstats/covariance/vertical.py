"""The vertical structure of a B: on other levels, or with deeper or shallower correlations."""

import numpy as np
import scipy.linalg
from scipy.interpolate import PchipInterpolator

from bstats.arrays import Array, correlation, diagonal, modes, recolouring, root
from bstats.covariance.calibration import impose
from bstats.covariance.layout import Layout
from bstats.variables import describe

HUMIDITY_POWER = 3  # humidity falls with height about as pressure cubed
LEAST_EIGENVALUE = 1e-3  # of correlations between levels, so that they can be inverted


def interpolated_profile(values: Array, old: Array, new: Array) -> Array:
    """Values (..., level) at other ln p: by monotonic cubics, and constant beyond the outer levels."""
    return np.asarray(PchipInterpolator(old, values, axis=-1)(np.clip(new, old[0], old[-1])))


def _between(neighbours: Array, old: Array, new: Array) -> tuple[Array, Array]:
    """New levels of unit variance as W x + e, from old ones x whose ``neighbours`` have these correlations.

    Returns W and the covariance of e, which is independent of x. Between two levels W is linear in ln p, and
    e is a Brownian bridge, as large as a Gaussian correlation leaves it. Beyond the outer levels the errors
    lose their tie to the last one as fast as they do over the last layer.
    """
    rho, inside = np.clip(neighbours, 0, 0.99), np.clip(new, old[0], old[-1])
    layer = np.clip(np.searchsorted(old, inside) - 1, 0, len(old) - 2)
    thickness = np.diff(old)[layer]
    share = (inside - old[layer]) / thickness
    tie = np.maximum(rho[layer], 1e-3) ** (np.abs(new - inside) / thickness)
    weights = np.zeros((len(new), len(old)))
    weights[np.arange(len(new)), layer], weights[np.arange(len(new)), layer + 1] = (
        tie * (1 - share),
        tie * share,
    )

    bridge = 2 * np.minimum.outer(share, share) * (1 - np.maximum.outer(share, share)) * (1 - rho[layer]) ** 2
    beyond = np.minimum.outer(tie, tie) / np.maximum.outer(tie, tie).clip(1e-300) - np.outer(tie, tie)
    same_side = np.outer(new - inside, new - inside) > 0
    return weights, bridge * np.equal.outer(layer, layer) + beyond * same_side


def on_levels(matrices: Array, layout: Layout, old: Array, new: Array) -> Array:
    """Each ring's covariance on other levels, which are given as ln p. It stays positive definite."""
    target = Layout(layout.variables, len(new), layout.surface)
    aloft = [name for name in layout.variables if name not in (layout.surface or ())]
    result = np.zeros((len(matrices), target.size, target.size))
    for before, after in zip(matrices, result, strict=True):
        tied = correlation(before)
        parts = {name: _between(np.diag(tied[layout[name], layout[name]], 1), old, new) for name in aloft}
        blocks = [parts.get(name, (np.ones((1, 1)), np.zeros((1, 1)))) for name in layout.variables]
        weights, own = (scipy.linalg.block_diag(*matrices) for matrices in zip(*blocks, strict=True))
        after[:] = weights @ tied @ weights.T + own
    spectra = [diagonal(matrices)[:, layout[name]] for name in layout.variables]
    for number, name in enumerate(layout.variables):
        if name in aloft:
            spectra[number] = _variances(name, spectra[number], old, new)
    return impose(result, np.hstack(spectra), result)


def _variances(name: str, spectra: Array, old: Array, new: Array) -> Array:
    """A variable's spectra (ring, level) on other levels. A fourth root tames humidity's steep profile."""
    result = interpolated_profile(spectra**0.25, old, new) ** 4
    if describe(name).never_negative:
        result *= np.exp(2 * HUMIDITY_POWER * np.minimum(new - old[0], 0))
    return result


def _stretched(correlations: Array, log_p: Array, factor: float) -> Array:
    """Correlations (level, level) that fall over distances in ln p that are ``factor`` times as long.

    Each level's curve is interpolated in sqrt(1 - r), which grows linearly from a smooth peak. A pair of
    levels gets the mean of their two curves, unless one of those ends at the top or the ground too soon.
    """
    places = log_p[:, None] + (log_p - log_p[:, None]) / factor
    chords = np.sqrt(np.maximum(1 - correlations, 0))
    curves = 1 - np.square([np.interp(row, log_p, chord) for row, chord in zip(places, chords, strict=True)])
    overshoot = np.abs(places - np.clip(places, log_p[0], log_p[-1]))
    curves *= np.exp(-overshoot * factor / np.abs(log_p - log_p[:, None]).clip(1e-9))
    weight = np.where(overshoot > 0, 1e-3, 1.0)
    values, vectors = modes((weight * curves + (weight * curves).T) / (weight + weight.T))
    return correlation(root(np.maximum(values, LEAST_EIGENVALUE), vectors, power=1))


def deepened(matrices: Array, layout: Layout, log_p: Array, factor: float) -> Array:
    """Each ring's covariance with its vertical correlations ``factor`` times as deep, and its variances.

    Each variable's levels are mixed by one matrix, so the balance explains as much as it did.
    """
    result = np.zeros(matrices.shape)
    for before, after in zip(matrices, result, strict=True):
        tied, change = correlation(before), np.eye(layout.size)
        diagonal(tied)[:] = 1
        for rows in (layout[name] for name in layout.variables if name not in (layout.surface or ())):
            change[rows, rows] = recolouring(tied[rows, rows], _stretched(tied[rows, rows], log_p, factor))
        after[:] = change @ tied @ change.T
    return impose(result, diagonal(matrices), result)
