"""From levels of a sample, (level, y, x), to their spectral coefficients and grid-point sums."""

import numpy as np

from bstats.arrays import Array, has_gaps, inner, ratio
from bstats.estimation.gridpoint import measure
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import torus_of
from bstats.geometry.wind import CellDerivatives, cell_response
from bstats.geometry.windows import Window

Rows = dict[str, Array]

SPECTRAL = {"u": "psi", "v": "d"}  # the rows that take the wind's place, and hold its mean


def take_gaps(fields: list[Array]) -> Array | None:
    """Zero the points that any of the fields lacks, and say which they are."""
    if not any(map(has_gaps, fields)):
        return None
    missing: Array = np.logical_or.reduce([~np.isfinite(values) for values in fields])
    for values in fields:
        values[missing] = 0
    return missing


def _stencilled(values: Array, window: Window) -> Array:
    return values if window.stencil is None else values * window.stencil


def _mean(values: Array, window: Window) -> Array:
    """The weighted mean of each level, (level, 1, 1)."""
    sums = inner(
        values.reshape(len(values), -1), np.broadcast_to(window.everywhere, (len(values), values[0].size))
    )
    return (sums / (window.totals[0] or 1.0)).astype(values.dtype)[:, None, None]


def _tapered(values: Array, mean: Array, taper: Array) -> Array:
    anomaly = values - mean
    anomaly *= taper
    return np.asarray(anomaly)


class Transform:
    """The domain mean is taken out before the taper, which would smear it, and kept as mode 0."""

    def __init__(self, grid: Grid) -> None:
        self.torus = torus = torus_of(grid)
        self._cells = CellDerivatives(grid)
        a, b = cell_response(torus)
        back = np.exp(-0.5j * (torus.kx * torus.dx + torus.ky * torus.dy)) * ratio(torus.scale, a**2 + b**2)
        inverse_laplacian = ratio(-1.0, torus.k2)
        self._psi, self._d = (np.array(x * back, np.complex64) for x in ([a, -b] * inverse_laplacian, [b, a]))

    def prepared(self, fields: Rows) -> Rows:
        """With the wind's vorticity and divergence, which every window shares."""
        if "u" not in fields:
            return fields
        return fields | dict(zip(("vo", "d"), self._cells.both(fields["u"], fields["v"]), strict=True))

    def __call__(self, fields: Rows, window: Window, amplitude: float, out: Rows) -> Rows:
        """Put the coefficients in ``out``, and return the statistics.

        ``amplitude``, the taper's root mean square, scales the mean.
        """
        windows = {name: window.cells if name in ("vo", "d") else window for name in fields}
        fields = {name: _stencilled(values, windows[name]) for name, values in fields.items()}
        statistics = {name: measure(values, windows[name]) for name, values in fields.items()}
        means = {name: _mean(values, window) for name, values in fields.items() if name not in ("vo", "d")}
        if "u" in fields:
            self._wind(fields, means, window, out["psi"], out["d"])
        else:
            ((name, values),) = fields.items()
            self.torus.to_spectral(_tapered(values, means[name], window.taper), out=out[name])
        for name, mean in means.items():
            out[SPECTRAL.get(name, name)][:, 0] = amplitude * mean.ravel()
        return statistics

    def _wind(self, fields: Rows, means: Rows, window: Window, psi: Array, d: Array) -> None:
        """Divergence is tapered after it is taken, which keeps its local ties to t and q.

        Stream function comes from the tapered wind: tapered vorticity would leak into the longest
        waves, where the inverse Laplacian magnifies it.
        """
        if window.stencil is None:
            curl = self._cells.vorticity(
                *(_tapered(fields[name], means[name], window.taper) for name in "uv")
            )
        else:
            curl = fields["vo"] * window.cells.taper
        rotation = self.torus.unscaled(curl)
        spreading = self.torus.unscaled(fields["d"] * window.cells.taper)
        work = self._psi[1] * spreading
        spreading *= self._d[1]
        np.add(work, self._psi[0] * rotation, out=psi)
        rotation *= self._d[0]
        np.add(rotation, spreading, out=d)
