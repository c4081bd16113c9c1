"""The observation operator H: interpolation to each observation, then the observed quantity."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from bstats.arrays import Array
from bstats.covariance.layout import Layout
from bstats.forecasts.state import State
from bstats.geometry.interpolation import bilinear, contains, log_pressure, weighted
from bstats.physics import GRAVITY, LAPSE_RATE, R_DRY, STANDARD_PRESSURE, standard_temperature
from bstats.variables import SURFACE_PRESSURE, WIND, is_surface
from var.observations.heights import Atmosphere, Columns
from var.observations.quantities import PASSIVE, Observed, Quantity, Site, quantities_of, surface_quantities
from var.observations.radar.beam import fall_speed
from var.observations.rows import USED, at_surface, column, is_any

PRESSURE_SLACK = 0.01  # how far, as a fraction, an observation may lie beyond the outer levels
ROUGHNESS = 0.1  # m
HIGHEST_STEP = 400.0  # m, between a station and the model's ground
HIGHEST_LEVEL = 500.0  # m, from the ground to the level that stands for it
RUN = 50_000  # observations whose whole columns are held at once


class _Group(NamedTuple):
    """The observations of one quantity."""

    quantity: Quantity
    rows: Array
    site: Site
    background: dict[str, Array]


def _runs(rows: Array) -> Iterator[Array]:
    return (rows[start : start + RUN] for start in range(0, rows.size, RUN))


def _of_wind(table: pd.DataFrame) -> Array:
    return is_any(table, *(name for name, quantity in quantities_of(()).items() if quantity.needs == WIND))


class ObservationOperator:
    """Bilinear in the horizontal and linear in log pressure, on the background's own pressures.

    A row without a pressure gets that of its height in the background. Observed winds are eastward and
    northward. ``status`` is "used", or why an observation cannot be; passive quantities count only with
    ``passive``. Increments have the rows of ``analysed`` and the horizontal ``shape``, which may include a
    zone.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        background: State,
        analysed: Layout,
        shape: tuple[int, int] | None = None,
        passive: bool = False,
    ) -> None:
        grid, layout = background.grid, background.layout
        self._state, self._analysed, self._shape = background, analysed, shape or grid.shape
        lon, lat = column(table, "lon"), column(table, "lat")
        i, j = grid.locate(np.nan_to_num(lon), np.nan_to_num(lat))
        inside = contains(grid, i, j) & np.isfinite(lon + lat)
        self._corners, self._across = bilinear(grid, np.where(inside, i, 0), np.where(inside, j, 0))

        aloft, ground = ~at_surface(table), self.horizontally(background.surface_pressure)
        screen = ~aloft & ~is_any(table, *surface_quantities())
        top, bottom = self._place_vertically(table, aloft, inside, ground)
        site, step, level_height = self._site(table, ground, screen, inside)
        possible = {
            name: quantity
            for name, quantity in quantities_of(layout.variables).items()
            if all(need in layout for need in quantity.needs)
            and all(n in analysed for n in quantity.needs[:1])
        }
        self._groups = [self._group(q, np.flatnonzero(is_any(table, n)), site) for n, q in possible.items()]

        grounded, by_height = background.reaches_ground, np.isnan(column(table, "pressure_hpa"))
        reasons = {
            "missing_position": np.isnan(lon + lat),
            "outside_domain": ~inside,
            "not_analysed": ~is_any(table, *(name for name in possible if passive or name not in PASSIVE)),
            "missing_pressure": aloft & ~(self.pressure > 0) & ~(by_height & table["height"].notna()),
            "missing_beam": is_any(table, "radial_wind") & np.isnan(site.azimuth + site.elevation),
            "above_top": aloft & (self.pressure < top * (1 - PRESSURE_SLACK)),
            "below_bottom": aloft & (self.pressure > (ground if grounded else bottom) * (1 + PRESSURE_SLACK)),
            "no_level_near_ground": screen
            & ((SURFACE_PRESSURE not in layout) | (np.abs(level_height) > HIGHEST_LEVEL)),
            "no_orography": is_any(table, "sp", "t", "tv") & ~aloft & np.isnan(step),
            "height_difference": ~aloft & (np.abs(step) > HIGHEST_STEP),
            "no_background": np.isnan(self.values() + self.pressure + (ground if grounded else 0)),
        }
        first = np.select(list(map(np.asarray, reasons.values())), range(len(reasons)), len(reasons))
        self.status = np.array([*reasons, USED], object)[first]

    @cached_property
    def _atmosphere(self) -> Atmosphere:
        return Atmosphere(self._state)

    def _columns(self, rows: Array) -> Columns:
        return self._atmosphere.columns(partial(self.horizontally, rows=rows))

    def _place_vertically(
        self, table: pd.DataFrame, aloft: Array, inside: Array, ground: Array
    ) -> tuple[Array, Array]:
        """Set each row's pressure and its two levels; return the pressures of its column's outer levels."""
        self.pressure = np.where(aloft, 100 * column(table, "pressure_hpa"), np.nan_to_num(ground, nan=1e5))
        height = column(table, "height")
        by_height = np.flatnonzero(inside & np.isnan(self.pressure) & ~np.isnan(height))
        for rows in _runs(by_height):
            self.pressure[rows] = self._columns(rows).pressure_at(height[rows])
        self.guessed = bool(by_height.size) and not self._atmosphere.known  # whether those pressures are
        self._levels, self._up = np.empty((len(table), 2), np.int32), np.empty((len(table), 2))
        top, bottom = np.empty((2, len(table)))
        of_wind = _of_wind(table)
        for rows in _runs(np.arange(len(table))):
            columns = self._state.pressure_at(partial(self.horizontally, rows=rows))
            columns = np.where(of_wind[rows], self._state.on_wind_levels(columns), columns)
            columns = np.where(np.isnan(columns), self._state.levels.pressure()[:, None], columns)
            top[rows], bottom[rows] = columns[0], columns[-1]
            given = self.pressure[rows]
            self.pressure[rows] = np.where(aloft[rows], given, np.clip(given, columns[0], columns[-1]))
            target = np.where(self.pressure[rows] > 0, self.pressure[rows], STANDARD_PRESSURE)
            self._levels[rows], self._up[rows] = log_pressure(columns, target)
        return top, bottom

    def _site(
        self, table: pd.DataFrame, ground: Array, screen: Array, inside: Array
    ) -> tuple[Site, Array, Array]:
        """What the background fixes; and the heights of the station and of its level above the ground.

        Near the ground, temperature follows the standard lapse rate, pressure is hydrostatic through that
        layer, wind is logarithmic, and relative and specific humidity are the level's own.
        """
        state, height = self._state, np.where(at_surface(table), column(table, "height"), np.nan)
        orography = state.orography
        step = height - (np.nan if orography is None else self.horizontally(orography))
        step[np.isnan(height)] = 0.0
        t = standard_temperature(self.pressure)
        if state.temperature is not None:
            t = self.interpolate("t", state.temperature)
        with np.errstate(invalid="ignore", divide="ignore"):
            level = R_DRY * t / GRAVITY * np.log(ground / self.pressure)
        sensor, known = np.nan_to_num(column(table, "above_ground")), np.nan_to_num(step)
        profile = np.log(np.maximum(sensor, 1) / ROUGHNESS) / np.log(np.maximum(level, 1) / ROUGHNESS)
        angle, of_wind = np.zeros(len(table)), inside & _of_wind(table)
        angle[of_wind] = state.grid.angle_at(column(table, "lon")[of_wind], column(table, "lat")[of_wind])
        site = Site(
            pressure=self.pressure,
            angle=angle,
            slowing=np.where(screen, np.minimum(profile, 1), 1.0),
            warming=np.where(screen, LAPSE_RATE * (level - known - sensor), 0.0),
            thickness=np.exp(-GRAVITY * known / (R_DRY * (t + LAPSE_RATE * (level - known / 2)))),
            azimuth=np.radians(column(table, "azimuth")),
            elevation=np.radians(column(table, "elevation")),
            falling=fall_speed(column(table, "reflectivity"), t, self.pressure),
            geopotential=self._geopotential(np.flatnonzero(is_any(table, "z") & (self.pressure > 0))),
            value=column(table, "value"),
            innovation=column(table, "innovation"),
        )
        return site, step, level

    def _geopotential(self, wanted: Array) -> Array:
        result = np.full(self.pressure.size, np.nan)
        for rows in _runs(wanted):
            if self._atmosphere.known:
                result[rows] = GRAVITY * self._columns(rows).height_at(self.pressure[rows])
        return result

    def _group(self, quantity: Quantity, rows: Array, site: Site) -> _Group:
        background = {need: self.interpolate(need, self._state[need], rows) for need in quantity.needs}
        return _Group(quantity, rows, Site(*(values[rows] for values in site)), background)

    def horizontally(self, field: Array, rows: Array | slice = np.s_[:]) -> Array:
        """A field (y, x) at each observation."""
        return weighted(field.ravel()[self._corners[rows]], self._across[rows])

    def _stencil(self, name: str, shape: tuple[int, ...], rows: Array | slice) -> tuple[Array, Array]:
        """Indices into a variable's flattened (level, *shape), and weights, for each observation."""
        j, i = np.divmod(self._corners[rows], self._state.grid.nx)
        corners, across = j * shape[1] + i, self._across[rows]
        if is_surface(name):
            return corners, across
        index = self._levels[rows, :, None] * np.int64(shape[0] * shape[1]) + corners[:, None, :]
        return index.reshape(-1, 8), (self._up[rows, :, None] * across[:, None, :]).reshape(-1, 8)

    def interpolate(self, name: str, field: Array, rows: Array | slice = np.s_[:]) -> Array:
        """A variable's field (level, y, x) at each observation."""
        index, weight = self._stencil(name, field.shape[1:], rows)
        return weighted(field.ravel()[index], weight)

    def _observe(self, group: _Group, increment: Array | None) -> Observed:
        at = dict(group.background)
        for name in at:
            if increment is not None and name in self._analysed:
                at[name] = at[name] + self.interpolate(name, increment[self._analysed[name]], group.rows)
        return group.quantity.observe(at, group.site)

    def values(self, increment: Array | None = None) -> Array:
        """H(background + increment)."""
        result = np.full(self.pressure.size, np.nan)
        for group in self._groups:
            result[group.rows] = self._observe(group, increment)[0]
        return result

    def jacobian(self, increment: Array | None = None) -> scipy.sparse.csr_array:
        """H's derivative there, by the flattened increment. Rows that cannot be used are empty."""
        usable, points = self.status == USED, self._shape[0] * self._shape[1]
        result = scipy.sparse.csr_array((usable.size, self._analysed.size * points))
        for group in self._groups:
            for name, slope in self._observe(group, increment)[1].items():
                if name not in self._analysed or not group.rows.size:
                    continue
                index, weight = self._stencil(name, self._shape, group.rows)
                weight = weight * np.where(usable[group.rows], slope, 0.0)[:, None]
                seen = (weight != 0) & usable[group.rows, None]
                places = group.rows[np.nonzero(seen)[0]], index[seen] + self._analysed[name].start * points
                result += scipy.sparse.csr_array((weight[seen], places), result.shape)
        return result

    def points(self) -> Array:
        """The flat indices of the increment that usable rows depend on, wherever H is linearised."""
        found, plane = [np.zeros(0, np.int64)], self._shape[0] * self._shape[1]
        for group in self._groups:
            rows = group.rows[self.status[group.rows] == USED]
            for name in filter(self._analysed.__contains__, group.background):
                index, weight = self._stencil(name, self._shape, rows)
                found.append(index[weight != 0] + np.int64(self._analysed[name].start * plane))
        return np.concatenate(found)
