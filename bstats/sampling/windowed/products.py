"""The products of a sample's coefficients in each band.

Those of one sample are float32, as its coefficients are; the sum over samples is float64.
"""

import numpy as np

from bstats.arrays import Array
from bstats.compiled import exact_kernel
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.covariance.sums import rows_of
from bstats.geometry.spectral import Torus
from bstats.sampling.windowed.transform import VORTICITY, Transformed, psi_rings
from bstats.variables import PSI


class Products:
    """Adds the outer products of a sample's coefficients to the sums.

    In short waves psi was not transformed, and is -vo / k². If that is so on all levels, a third of the work
    is saved.
    """

    def __init__(self, layout: Layout, torus: Torus) -> None:
        self.bands = bands = Bands(torus)
        self._others = slice(layout.size)
        self._vo, self._psi = (
            rows_of(layout, name) if layout.has_wind else slice(0) for name in (VORTICITY, PSI)
        )
        self._reals, self._k2 = 2 * torus.modes.bounds[bands.bounds], bands.mean(torus.moment(2))
        self._is_short = layout.has_wind & (bands.bounds >= psi_rings(torus))

    def add(self, sample: Transformed, band: int, sums: Array) -> None:
        """Add a sample's products in one band to the triangles (band, element)."""
        block = sample.coefficients.view(np.float32)[:, self._reals[band] : self._reals[band + 1]]
        factor = 0.0
        if self._is_short[band]:
            lacking, factor = sample.long_only[self._psi], -1 / self._k2[band]
            if lacking.all():
                block = block[self._others]
            else:
                block[self._psi][lacking] = block[self._vo][lacking] * factor
        _add_triangle(block @ block.T, factor, sums[band])  # numpy calls BLAS syrk for this product


@exact_kernel
def _add_triangle(products: Array, factor: float, triangle: Array) -> None:
    """Add products to a triangle. If they lack psi's rows, those are vorticity's times ``factor``."""
    size, start = len(products), 0
    for row in range(size):
        _add_times(products[row, : row + 1], 1.0, triangle[start:])
        start += row + 1
    for row in range(size):
        if start < len(triangle):
            _add_times(products[row], factor, triangle[start:])
            _add_times(products[row, : row + 1], factor**2, triangle[start + size :])
            start += size + row + 1


@exact_kernel
def _add_times(values: Array, factor: float, sums: Array) -> None:
    for n in range(len(values)):
        sums[n] += factor * values[n]
