"""The observation operator H: interpolation to each observation, then the observed quantity."""

import numpy as np
import pandas as pd
import scipy.sparse

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.forecasts.state import State
from bstats.geometry.interpolation import bilinear, contains, log_pressure, weighted
from bstats.physics import GRAVITY, R_DRY, standard_temperature
from bstats.variables import STATE, SURFACE_PRESSURE, is_surface
from var.observations.quantities import QUANTITIES, Site

PRESSURE_SLACK = 0.01  # how far, as a fraction, an observation may lie beyond the outer levels
LAPSE_RATE = 0.0065  # K/m
ROUGHNESS = 0.1  # m
HIGHEST_STEP = 400.0  # m, between a station and the model's ground
HIGHEST_LEVEL = 500.0  # m, from the ground to the level that stands for it


class ObservationOperator:
    """Bilinear in the horizontal and linear in log pressure, on the background's own pressures.

    Observed winds are eastward and northward. ``status`` is "used", or why an observation cannot be.
    Increments have the rows of ``analysed`` and the horizontal ``shape``, which may include a zone.
    """

    def __init__(
        self, table: pd.DataFrame, background: State, analysed: Layout, shape: tuple[int, int] | None = None
    ) -> None:
        grid, levels, layout = background.grid, background.levels, background.layout
        self._analysed, self._nx, self._shape = analysed, grid.nx, shape or grid.shape
        self._variable = variable = table["variable"].to_numpy(str)
        i, j = grid.locate(table["lon"].to_numpy(), table["lat"].to_numpy())
        inside = contains(grid, i, j)
        self._corners, self._across = bilinear(grid, np.where(inside, i, 0), np.where(inside, j, 0))

        ground = self.horizontally(background.surface_pressure)
        columns = levels.pressure(np.where(np.isnan(ground), 1e5, ground))
        screen = (variable != "sp") & table["above_ground"].notna().to_numpy()
        aloft = ~screen & (variable != "sp")
        lowest = np.clip(np.nan_to_num(ground, nan=1e5), columns[0], columns[-1])
        self.pressure = np.where(aloft, table["pressure_hpa"].to_numpy() * 100, lowest)
        self._levels, self._up = log_pressure(columns, self.pressure)
        angle = grid.metric.angle
        self._angle = np.arctan2(self.horizontally(np.sin(angle)), self.horizontally(np.cos(angle)))
        self._background = {name: self._interpolate(name, background[name]) for name in layout.variables}
        step, level_height = self._near_ground(table, background, ground, screen)

        possible = [
            name
            for name, quantity in QUANTITIES.items()
            if quantity.needs[0] in analysed and set(quantity.needs) <= set(layout.variables)
        ]
        reasons = {
            "outside_domain": ~inside,
            "not_analysed": ~np.isin(variable, possible),
            "missing_pressure": ~(self.pressure > 0),
            "above_top": aloft & (self.pressure < columns[0] * (1 - PRESSURE_SLACK)),
            "below_bottom": aloft
            & (self.pressure > (ground if levels.kind == "hybrid" else columns[-1]) * (1 + PRESSURE_SLACK)),
            "no_level_near_ground": screen
            & ((SURFACE_PRESSURE not in layout) | (np.abs(level_height) > HIGHEST_LEVEL)),
            "no_orography": np.isin(variable, ("sp", "t")) & ~aloft & np.isnan(step),
            "height_difference": ~aloft & (np.abs(step) > HIGHEST_STEP),
            "no_background": np.isnan(self.values() + (ground if levels.kind == "hybrid" else 0)),
        }
        self.status = np.select(list(reasons.values()), list(reasons), "used").astype(object)

    def _near_ground(
        self, table: pd.DataFrame, background: State, ground: Array, screen: Array
    ) -> tuple[Array, Array]:
        """Set the corrections of surface reports; return the station's and the level's height above ground.

        Temperature follows the standard lapse rate, pressure is hydrostatic through that layer,
        wind is logarithmic, and relative and specific humidity are the level's own.
        """
        height, orography = table["height"].to_numpy(), background.orography
        step = np.where(
            np.isnan(height), 0.0, height - (np.nan if orography is None else self.horizontally(orography))
        )
        t = self._background.get("t", standard_temperature(self.pressure))
        with np.errstate(invalid="ignore", divide="ignore"):
            level = R_DRY * t / GRAVITY * np.log(ground / self.pressure)
        sensor, known = np.nan_to_num(table["above_ground"].to_numpy()), np.nan_to_num(step)
        self._warming = np.where(screen, LAPSE_RATE * (level - known - sensor), 0.0)
        self._station = np.exp(-GRAVITY * known / (R_DRY * (t + LAPSE_RATE * (level - known / 2))))
        profile = np.log(np.maximum(sensor, 1) / ROUGHNESS) / np.log(np.maximum(level, 1) / ROUGHNESS)
        self._slowing = np.where(screen, np.minimum(profile, 1), 1.0)
        return step, level

    def horizontally(self, field: Array) -> Array:
        """A field (y, x) at each observation."""
        return weighted(field.ravel()[self._corners], self._across)

    def _stencil(self, name: str, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Indices into a variable's flattened (level, *shape), and weights, for each observation."""
        corners = self._corners // self._nx * shape[1] + self._corners % self._nx
        if is_surface(name):
            return corners, self._across
        index = self._levels[:, :, None] * (shape[0] * shape[1]) + corners[:, None, :]
        return index.reshape(-1, 8), (self._up[:, :, None] * self._across[:, None, :]).reshape(-1, 8)

    def _interpolate(self, name: str, field: Array) -> Array:
        index, weight = self._stencil(name, field.shape[1:])
        return weighted(field.ravel()[index], weight)

    def _observe(self, increment: Array | None) -> tuple[Array, dict[str, Array]]:
        """Each observed quantity, and its derivative by each interpolated variable."""
        at = {name: self._background.get(name, np.full(self._variable.size, np.nan)) for name in STATE}
        for name in self._analysed.variables if increment is not None else ():
            at[name] = at[name] + self._interpolate(name, np.asarray(increment)[self._analysed[name]])
        site = Site(self.pressure, self._angle, self._slowing, self._warming, self._station)
        forms = [quantity.observe(at, site) for quantity in QUANTITIES.values()]
        which = [self._variable == name for name in QUANTITIES]
        values = np.select(which, [value for value, _ in forms], np.nan)
        return values, {name: np.select(which, [slopes.get(name, 0.0) for _, slopes in forms]) for name in at}

    def values(self, increment: Array | None = None) -> Array:
        """H(background + increment)."""
        return self._observe(increment)[0]

    def jacobian(self, increment: Array | None = None) -> scipy.sparse.csr_array:
        """H's derivative there, by the flattened increment. Rows that cannot be used are empty."""
        slopes, usable, points = (
            self._observe(increment)[1],
            self.status == "used",
            self._shape[0] * self._shape[1],
        )
        entries = []
        for name in self._analysed.variables:
            index, weight = self._stencil(name, self._shape)
            weight = weight * np.where(usable, slopes[name], 0.0)[:, None]
            seen = (weight != 0) & usable[:, None]
            entries.append(
                (weight[seen], np.nonzero(seen)[0], index[seen] + self._analysed[name].start * points)
            )
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return scipy.sparse.csr_array((data, (rows, columns)), (usable.size, self._analysed.size * points))
