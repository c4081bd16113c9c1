"""Jk for a host whose errors are correlated with the background's, after Guidard's section 2.1.3.

In each ring the host's error is c times the background's, with c = E_kb / B, plus an independent rest whose
covariance is V (1 - r²), with r² = E_kb² / (B V). The cost function with Guidard's whole matrix W is then
that of independent errors, with

    Jk = |(1 - c) H2 δx - d|² / (2 V (1 - r²)).

One c and one r serve all variables and levels of a ring. Values of their own would be noisy, and V⁻¹ would
take that noise for a breach of the balance.
"""

from typing import NamedTuple

import numpy as np

from bstats.arrays import Array, ratio
from bstats.store.b import B

MOST = 0.9  # of c and of r: beyond it, small errors in B, V or E_kb would decide the analysis


class SharedError(NamedTuple):
    """Factors for each ring."""

    weight: Array  # of V^(-1/2): (1 - c) / sqrt(1 - r²)
    departure: Array  # of d: 1 / (1 - c)


def _mean_ratio(top: Array, bottom: Array) -> Array:
    """For each ring, the mean ratio over the rows that have a variance."""
    return ratio(ratio(top, bottom).sum(axis=1), (bottom > 0).sum(axis=1))


def shared_error(stored: B, v: B, b: B, rednmc: float) -> SharedError | None:
    """The factors on the rings of ``v`` and ``b``; None if V, as it was ``stored``, has no E_kb."""
    cross = stored.cross_spectrum
    if cross is None or not (names := [name for name in v.variables if name in cross]):
        return None

    def spectra(one: B) -> Array:
        return np.hstack([one.spectrum(name) for name in names])

    own = spectra(stored)
    e_kb = np.hstack([cross[name].to_numpy().reshape(len(own), -1) for name in names])
    known = own.any(axis=1)
    over_v = np.interp(v.torus.moment(1), stored.torus.moment(1)[known], _mean_ratio(e_kb, own)[known])
    sizes = _mean_ratio(np.sqrt(spectra(v)), rednmc * np.sqrt(spectra(b)))  # sqrt(V / B)
    r = np.clip(over_v * sizes, -MOST, MOST)
    c = np.minimum(r * sizes, MOST)
    return SharedError((1 - c) / np.sqrt(1 - r**2), 1 / (1 - c))
