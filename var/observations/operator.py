"""The observation operator H: interpolation to each observation, then the observed quantity."""

import numpy as np
import pandas as pd
import scipy.sparse

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.geometry.interpolation import bilinear, contains, log_pressure
from bstats.io.state import State
from bstats.physics import relative_humidity, relative_humidity_slopes

NEEDS = {"t": ("t",), "q": ("q",), "u": ("u", "v"), "v": ("u", "v"), "rh": ("q", "t"), "sp": ("lnsp",)}
PRESSURE_SLACK = 0.01  # how far, as a fraction, an observation may lie beyond the outer levels


class ObservationOperator:
    """Bilinear in the horizontal and linear in log pressure, on the background's own pressures.

    Observed winds are eastward and northward. ``status`` is "used", or why an observation cannot be.
    """

    def __init__(self, table: pd.DataFrame, background: State, analysed: Layout) -> None:
        grid, levels, layout = background.grid, background.levels, background.layout
        self._analysed, self._points = analysed, grid.nx * grid.ny
        self._variable = variable = table["variable"].to_numpy(str)
        i, j = grid.locate(table["lon"].to_numpy(), table["lat"].to_numpy())
        inside = contains(grid, i, j)
        self._corners, self._across = bilinear(grid, np.where(inside, i, 0), np.where(inside, j, 0))

        surface = self.horizontally(background.surface_pressure)
        columns = levels.pressure(np.where(np.isnan(surface), 1e5, surface))
        self._pressure = np.where(variable == "sp", columns[-1], table["pressure_hpa"].to_numpy() * 100)
        self._levels, self._up = log_pressure(columns, self._pressure)
        angle = grid.metric.angle
        self._angle = np.arctan2(self.horizontally(np.sin(angle)), self.horizontally(np.cos(angle)))
        self._background = {name: self._interpolate(name, background[name]) for name in layout.variables}

        possible = [
            name
            for name, needs in NEEDS.items()
            if needs[0] in analysed and set(needs) <= set(layout.variables)
        ]
        lowest = surface if levels.kind == "hybrid" else columns[-1]
        reasons = {
            "outside_domain": ~inside,
            "not_analysed": ~np.isin(variable, possible),
            "above_top": self._pressure < columns[0] * (1 - PRESSURE_SLACK),
            "below_bottom": self._pressure > lowest * (1 + PRESSURE_SLACK),
            "no_background": np.isnan(self.values() + lowest),
        }
        self.status = np.select(list(reasons.values()), list(reasons), "used").astype(object)

    def horizontally(self, field: Array) -> Array:
        """A field (y, x) at each observation."""
        return _weighted(field.ravel()[self._corners], self._across)

    def _stencil(self, name: str) -> tuple[Array, Array]:
        """Indices into a variable's flattened (level, y, x), and weights, for each observation."""
        if name == "lnsp":
            return self._corners, self._across
        index = self._levels[:, :, None] * self._points + self._corners[:, None, :]
        return index.reshape(-1, 8), (self._up[:, :, None] * self._across[:, None, :]).reshape(-1, 8)

    def _interpolate(self, name: str, field: Array) -> Array:
        index, weight = self._stencil(name)
        return _weighted(field.ravel()[index], weight)

    def _observe(self, increment: Array | None) -> tuple[Array, dict[str, Array]]:
        """Each observed quantity, and its derivative by each interpolated variable."""
        at = {
            name: self._background.get(name, np.full(self._variable.size, np.nan))
            for name in ("u", "v", "t", "lnsp", "q")
        }
        for name in self._analysed.variables if increment is not None else ():
            at[name] = at[name] + self._interpolate(name, np.asarray(increment)[self._analysed[name]])
        cos, sin, pressure = np.cos(self._angle), np.sin(self._angle), np.exp(at["lnsp"])
        by_q, by_t = relative_humidity_slopes(at["q"], at["t"], self._pressure)
        forms: dict[str, tuple[Array, dict[str, Array | float]]] = {
            "t": (at["t"], {"t": 1.0}),
            "q": (at["q"], {"q": 1.0}),
            "u": (cos * at["u"] - sin * at["v"], {"u": cos, "v": -sin}),
            "v": (sin * at["u"] + cos * at["v"], {"u": sin, "v": cos}),
            "rh": (relative_humidity(at["q"], at["t"], self._pressure), {"q": by_q, "t": by_t}),
            "sp": (pressure, {"lnsp": pressure}),
        }
        which = [self._variable == name for name in forms]
        values = np.select(which, [value for value, _ in forms.values()], np.nan)
        return values, {
            name: np.select(which, [form[1].get(name, 0.0) for form in forms.values()]) for name in at
        }

    def values(self, increment: Array | None = None) -> Array:
        """H(background + increment)."""
        return self._observe(increment)[0]

    def jacobian(self, increment: Array | None = None) -> scipy.sparse.csr_array:
        """H's derivative there, by the flattened increment. Rows that cannot be used are empty."""
        slopes, usable = self._observe(increment)[1], self.status == "used"
        indices, weights = [], []
        for name in self._analysed.variables:
            index, weight = self._stencil(name)
            indices.append(index + self._analysed[name].start * self._points)
            weights.append(weight * np.where(usable, slopes[name], 0.0)[:, None])
        index, weight = np.hstack(indices), np.hstack(weights)
        seen = weight != 0
        shape = (usable.size, self._analysed.size * self._points)
        return scipy.sparse.csr_array((weight[seen], (np.nonzero(seen)[0], index[seen])), shape)


def _weighted(values: Array, weights: Array) -> Array:
    """A missing value counts only where it has weight."""
    return np.asarray(np.where(weights > 1e-9, values * weights, np.nan_to_num(values) * weights).sum(axis=1))
