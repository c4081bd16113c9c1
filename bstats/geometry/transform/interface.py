"""What a back end of the Fourier transform does.

Fields are (row, y, x), and may lack the north and east of the torus, where they count as zero. Coefficients
are (row, mode), in the order and scale of :class:`Torus`. Arrays that are written to are contiguous.
"""

from typing import Protocol

from bstats.arrays import Array


class BackEnd(Protocol):
    def to_grid(self, coefficients: Array, fields: Array) -> None:
        """Write the fields that have these coefficients."""

    def adjoint(self, fields: Array, coefficients: Array) -> None:
        """Write the adjoint of :meth:`to_grid`: the fields' coefficients, times the points of the torus."""

    def tapered(
        self, fields: Array, means: Array, taper: Array, rings: int, coefficients: Array, spectra: Array
    ) -> None:
        """Write the coefficients of (field - mean) taper in the first ``rings``, and each ring's variance.

        ``spectra`` is (row, region of the torus's plane). If all rings are asked for, it also gets the
        variance beyond the truncation. Mode 0 and ring 0 are left undefined.
        """
