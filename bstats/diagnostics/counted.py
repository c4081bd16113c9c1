"""The sample's own statistics, which need no regression and so no shrinkage.

B's vertical correlations and cross-covariances are damped, the more so the smaller its sample. That is right
for an analysis, but a small class would seem shallower and less coupled than it is.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.arrays import Array, correlation, diagonal, ratio
from bstats.compute.parallel import Threads
from bstats.covariance import triangles
from bstats.covariance.sums import WindowedMoments, column_layout
from bstats.diagnostics import spectral
from bstats.estimation.shrunk.estimator import own_matrices
from bstats.store.b import B
from bstats.variables import PSI, describe, is_unbalanced, predictor


def has_counts(b: B) -> bool:
    """Whether B's sums have the products on the grid. A truncated B stands for its own long waves alone."""
    return isinstance(b.moments, WindowedMoments) and b.moments.columns is not None and b.uncut is None


class Counted:
    """The statistics of a B's sample. Its methods take one of B's diagnostics, and replace the values."""

    def __init__(self, b: B, pool: Threads) -> None:
        assert isinstance(b.moments, WindowedMoments) and b.moments.columns is not None
        self._b, self._rows = b, column_layout(b.layout)
        self._covariance = triangles.unpacked(ratio(*b.moments.columns))
        self._spectral = replace(b, matrices=own_matrices(b.moments, b.layout, b.torus, pool))

    def _block(self, first: str, second: str) -> Array:
        """The covariance (level, level) between two fields in one column."""
        rows, factor = [], 1.0
        for name in (first, second):
            is_pb = name == predictor(PSI)
            rows.append(self._rows[PSI if is_pb else name])
            factor *= self._typical_f() if is_pb else 1.0
        return np.asarray(factor * self._covariance[rows[0], rows[1]])

    def _typical_f(self) -> float:
        return float(np.average(self._b.coriolis, weights=self._b.spectrum(PSI).sum(axis=1) + 1e-300))

    def sigma(self) -> xr.Dataset:
        """The standard deviation over all columns, each of which counts alike."""
        sigma, what = np.sqrt(diagonal(self._covariance)), "standard deviation of {} over all columns alike"
        names = self._b.layout.measured.variables
        return xr.Dataset(
            {n: spectral.by_level(n, ("level",), sigma[self._rows[n]], what, describe(n).unit) for n in names}
        )

    def vertical_correlation(self, of_b: xr.Dataset) -> xr.Dataset:
        counted = {
            n: np.clip(correlation(self._block(n, n), np.nan), -1, 1) for n in self._whole_fields(of_b)
        }
        return _replaced(of_b, counted)

    def cross_covariance(self, of_b: xr.Dataset) -> xr.Dataset:
        return _replaced(
            of_b, {str(n): self._block(*x.attrs["fields"].split()) for n, x in of_b.data_vars.items()}
        )

    def vertical_correlation_by_scale(self, of_b: xr.Dataset) -> xr.Dataset:
        covariances = {n: spectral.vertical_covariance(self._spectral, n) for n in self._whole_fields(of_b)}
        return _replaced(of_b, {name: correlation(values, np.nan) for name, values in covariances.items()})

    def spectrum(self, of_b: xr.Dataset) -> xr.Dataset:
        """The waves' spectrum has the sample's own shape, and is scaled so that all add up to sigma_b
        squared.
        """
        counted = {}
        for name in self._whole_fields(of_b):
            spectrum, waves = self._b.spectrum(name), self._spectral.spectrum(name)[1:]
            counted[name] = np.vstack(
                [spectrum[0], waves * ratio(spectrum[1:].sum(axis=0), waves.sum(axis=0))]
            )
        return _replaced(of_b, counted)

    def _whole_fields(self, group: xr.Dataset) -> list[str]:
        """The fields of a group that are not made by a regression."""
        return [str(name) for name in group.data_vars if not is_unbalanced(str(name))]


def _replaced(of_b: xr.Dataset, counted: dict[str, Array]) -> xr.Dataset:
    """A copy of one of B's diagnostics, with the values that were counted in their place."""
    result = of_b.copy()
    for name, values in counted.items():
        result[name] = of_b[name].copy(data=values.reshape(of_b[name].shape).astype(of_b[name].dtype))
        result[name].attrs["comment"] = "The sample's own, with nothing shrunk."
    return result
