"""The back end that uses scipy. It serves float64, and is what the compiled one is tested against."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.fft

from bstats.arrays import Array
from bstats.geometry.spectral import Torus
from bstats.geometry.strided import Strided


class ScipyBackEnd:
    """The :class:`BackEnd` that calls scipy's transforms."""

    def __init__(self, torus: Torus) -> None:
        self._torus = torus

    def to_grid(self, coefficients: Array, fields: Array) -> None:
        ny, nx = fields.shape[1:]
        fields[:] = self._torus.to_grid(coefficients, slice(ny))[..., :nx]

    def adjoint(self, fields: Array, coefficients: Array) -> None:
        self._torus.to_spectral(fields, self._torus.nx * self._torus.ny, coefficients)

    def tapered(
        self, fields: Array, means: Array, taper: Array, rings: int, coefficients: Array, spectra: Array
    ) -> None:
        torus, plane = self._torus, self._torus.plane
        sums = torus.fourier_sums((fields - means[:, None, None]) * taper) * torus.scale
        modes = slice(torus.modes.bounds[rings])
        coefficients[:, modes] = sums[:, torus.flat_index[modes]]
        regions = slice(None if rings == len(torus.rings) else rings)
        for spectrum, power in zip(spectra, np.abs(sums) ** 2 * plane.weight / 2, strict=True):
            spectrum[regions] = np.bincount(plane.region, power, len(spectrum))[regions]


def filter_cosines(fields: Array, response: Array) -> None:
    """Multiply each cosine wave of the fields (..., y, x) by its ``response`` (y, x), in place."""
    fields[...] = scipy.fft.idctn(scipy.fft.dctn(fields, axes=(-2, -1)) * response, axes=(-2, -1))


def sampled_filters(field: Array, gains: Sequence[Array], points: Sequence[Strided]) -> Iterator[Array]:
    """A periodic field with its waves multiplied by each of the ``gains``, at that filter's ``points``.

    The gains are real and even, and in the order of ``fft2``. Each stride divides the field's sides.
    """
    sums = scipy.fft.fft2(field)
    for own, where in zip(gains, points, strict=True):
        sampled = scipy.fft.ifft2(own * sums).real[:: where.stride, :: where.stride]
        yield sampled[: where.shape[0], : where.shape[1]]
