"""From one level of a sample to its spectral coefficients and grid-point sums."""

import numpy as np

from bstats.arrays import Array, ratio
from bstats.estimation.moments import measure
from bstats.estimation.windows import Window
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import Torus, fast_size
from bstats.geometry.wind import CellDerivatives, cell_response


def torus_of(grid: Grid) -> Torus:
    return Torus(fast_size(grid.nx), fast_size(grid.ny), *grid.spacing)


def take_gaps(fields: list[Array]) -> Array | None:
    """Zero the points that any of the fields lacks, and say which they are."""
    if all(np.isfinite(np.vecdot(values, values)).all() for values in fields):
        return None
    missing: Array = np.logical_or.reduce([~np.isfinite(values) for values in fields])
    for values in fields:
        values[missing] = 0
    return missing


def _mean(values: Array, window: Window) -> float:
    rows = values.sum(axis=1) if window.weight is None else np.vecdot(values, window.weight)
    return float(rows.sum(dtype=float)) / (window.totals[0] or 1.0)


def _stencilled(values: Array, window: Window) -> Array:
    return values if window.stencil is None else values * window.stencil


def _tapered(values: Array, mean: float, window: Window) -> Array:
    anomaly = values - np.float32(mean)
    anomaly *= window.taper
    return anomaly


class Transform:
    """The domain mean is taken out before the taper, which would smear it, and kept as mode 0.

    Methods return the rows of coefficients, and the rows of statistics, in their layouts' order.
    """

    def __init__(self, grid: Grid) -> None:
        self.torus = torus = torus_of(grid)
        self._cells = CellDerivatives(grid)
        a, b = cell_response(torus)
        back = np.exp(-0.5j * (torus.kx * torus.dx + torus.ky * torus.dy)) * ratio(1.0, a**2 + b**2)
        self._direct, self._crossed = (a * back).astype(np.complex64), (b * back).astype(np.complex64)
        self._inverse_laplacian = ratio(-1.0, torus.k2).astype(np.float32)

    def scalar(self, values: Array, window: Window, amplitude: float) -> tuple[list[Array], list[Array]]:
        """``amplitude`` is the root mean square of the taper, which the mean must share."""
        values = _stencilled(values, window)
        mean = _mean(values, window)
        coefficients = self.torus.to_spectral(_tapered(values, mean, window))
        coefficients[0] = amplitude * mean
        return [coefficients], [measure(values, window)]

    def derivatives(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self._cells.vorticity(u, v), self._cells.divergence(u, v)

    def wind(self, fields: list[Array], window: Window, amplitude: float) -> tuple[list[Array], list[Array]]:
        """``fields`` are u, v and their :meth:`derivatives`.

        Divergence is tapered after it is taken, which keeps its local ties to t and q. Stream
        function comes from the tapered wind: tapered vorticity would leak into the longest waves,
        where the inverse Laplacian magnifies it.
        """
        cells = window.cells
        u, v = (_stencilled(values, window) for values in fields[:2])
        vo, d = (_stencilled(values, cells) for values in fields[2:])
        means = _mean(u, window), _mean(v, window)
        if window.stencil is None:
            curl = self._cells.vorticity(_tapered(u, means[0], window), _tapered(v, means[1], window))
        else:
            curl = vo * cells.taper
        rotation, spreading = self.torus.to_spectral(curl), self.torus.to_spectral(d * cells.taper)
        psi = (self._direct * rotation - self._crossed * spreading) * self._inverse_laplacian
        divergence = self._direct * spreading + self._crossed * rotation
        psi[0], divergence[0] = amplitude * means[0], amplitude * means[1]
        return [psi, divergence], [
            measure(u, window),
            measure(v, window),
            measure(vo, cells),
            measure(d, cells),
        ]
