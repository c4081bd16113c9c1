"""From levels of a sample, (level, y, x), to their spectral coefficients and grid-point sums."""

import numpy as np

from bstats.arrays import Array, ratio
from bstats.estimation.moments import measure
from bstats.estimation.windows import Window
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import Torus, fast_size
from bstats.geometry.wind import CellDerivatives, cell_response

Rows = dict[str, Array]


def torus_of(grid: Grid) -> Torus:
    return Torus(fast_size(grid.nx), fast_size(grid.ny), *grid.spacing)


def has_gaps(fields: list[Array]) -> bool:
    return not all(np.isfinite(np.dot(values.ravel(), values.ravel())) for values in fields)


def take_gaps(fields: list[Array]) -> Array | None:
    """Zero the points that any of the fields lacks, and say which they are."""
    if not has_gaps(fields):
        return None
    missing: Array = np.logical_or.reduce([~np.isfinite(values) for values in fields])
    for values in fields:
        values[missing] = 0
    return missing


def _stencilled(values: Array, window: Window) -> Array:
    return values if window.stencil is None else values * window.stencil


def _tapered(values: Array, window: Window) -> tuple[Array, Array]:
    """The tapered departure from each level's weighted mean, and that mean."""
    weighted = values if window.weight is None else values * window.weight
    mean = weighted.reshape(len(values), -1).sum(axis=1) / (window.totals[0] or 1.0)
    anomaly = values - mean.astype(values.dtype)[:, None, None]
    anomaly *= window.taper
    return anomaly, mean


class Transform:
    """The domain mean is taken out before the taper, which would smear it, and kept as mode 0."""

    def __init__(self, grid: Grid) -> None:
        self.torus = torus = torus_of(grid)
        self._cells = CellDerivatives(grid)
        a, b = cell_response(torus)
        back = np.exp(-0.5j * (torus.kx * torus.dx + torus.ky * torus.dy)) * ratio(1.0, a**2 + b**2)
        inverse_laplacian = ratio(-1.0, torus.k2)
        self._psi, self._d = (np.array(x * back, np.complex64) for x in ([a, -b] * inverse_laplacian, [b, a]))

    def prepared(self, fields: Rows) -> Rows:
        """With the wind's vorticity and divergence, which every window shares."""
        if "u" not in fields:
            return fields
        return fields | dict(zip(("vo", "d"), self._cells.both(fields["u"], fields["v"]), strict=True))

    def __call__(self, fields: Rows, window: Window, amplitude: float) -> tuple[Rows, Rows]:
        """Coefficients and statistics. ``amplitude``, the taper's root mean square, scales the mean."""
        windows = {name: window.cells if name in ("vo", "d") else window for name in fields}
        fields = {name: _stencilled(values, windows[name]) for name, values in fields.items()}
        statistics = {name: measure(values, windows[name]) for name, values in fields.items()}
        if "u" in fields:
            return self._wind(fields, window, amplitude), statistics
        ((name, values),) = fields.items()
        anomaly, mean = _tapered(values, window)
        coefficients = self.torus.to_spectral(anomaly)
        coefficients[:, 0] = amplitude * mean
        return {name: coefficients}, statistics

    def _wind(self, fields: Rows, window: Window, amplitude: float) -> Rows:
        """Divergence is tapered after it is taken, which keeps its local ties to t and q.

        Stream function comes from the tapered wind: tapered vorticity would leak into the longest
        waves, where the inverse Laplacian magnifies it.
        """
        (u, mean_u), (v, mean_v), taper = (
            _tapered(fields["u"], window),
            _tapered(fields["v"], window),
            window.cells.taper,
        )
        curl = self._cells.vorticity(u, v) if window.stencil is None else fields["vo"] * taper
        rotation, spreading = self.torus.to_spectral(curl), self.torus.to_spectral(fields["d"] * taper)
        psi, d = self._psi[0] * rotation, self._d[1] * spreading
        psi += np.multiply(self._psi[1], spreading, out=spreading)
        d += np.multiply(self._d[0], rotation, out=rotation)
        psi[:, 0], d[:, 0] = amplitude * mean_u, amplitude * mean_v
        return {"psi": psi, "d": d}
