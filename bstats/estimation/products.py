"""The products of a sample's coefficients in each band.

Those of one sample are float32, as its coefficients are; the sum over samples is float64.
"""

import numpy as np

from bstats.arrays import Array
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.covariance.sums import rows_of
from bstats.estimation.transform import VORTICITY, Transformed, psi_rings
from bstats.geometry.spectral import Torus
from bstats.variables import PSI


class Products:
    """Where psi was not transformed it is -vo / k². If so on all levels, a third of the work is saved."""

    def __init__(self, layout: Layout, torus: Torus) -> None:
        self.bands = bands = Bands(torus)
        self._others = slice(layout.size)
        self._vo, self._psi = (
            rows_of(layout, name) if layout.has_wind else slice(0) for name in (VORTICITY, PSI)
        )
        self._reals, self._k2 = 2 * torus.modes.bounds[bands.bounds], bands.mean(torus.moment(2))
        self._is_short = layout.has_wind & (bands.bounds >= psi_rings(torus))

    def add(self, sample: Transformed, band: int, sums: Array) -> None:
        """To (band, row, row)."""
        block = sample.coefficients.view(np.float32)[:, self._reals[band] : self._reals[band + 1]]
        if self._is_short[band]:
            lacking = sample.long_only[self._psi]
            if lacking.all():
                self._add_without_psi(block[self._others], -1 / self._k2[band], sums[band])
                return
            block[self._psi][lacking] = block[self._vo][lacking] / -self._k2[band]
        sums[band] += block @ block.T  # numpy calls BLAS syrk for this

    def _add_without_psi(self, block: Array, factor: float, sums: Array) -> None:
        others, vo, psi = self._others, self._vo, self._psi
        products = block @ block.T
        with_psi = np.multiply(products[vo], factor, dtype=float)
        sums[others, others] += products
        sums[psi, others] += with_psi
        sums[others, psi] += with_psi.T
        sums[psi, psi] += with_psi[:, vo] * factor
