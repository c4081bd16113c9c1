"""Reading sigma_b maps, our own or a host's errgrib, onto a model's grid and levels."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Forecast, scan
from bstats.forecasts.catalogue.rain import named
from bstats.forecasts.state.planes import as_dataset, placed
from bstats.formats.cf import grid as cf_grid
from bstats.formats.fields import Field, describe
from bstats.formats.handles import LOCK
from bstats.formats.products import SPREAD
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.mesh import Cells
from bstats.geometry.regrid import Regridding, beyond, to_pressure
from bstats.geometry.strided import Strided
from bstats.maps import scales
from bstats.messages import log
from bstats.paths import PathLike, for_netcdf
from bstats.physics import STANDARD_PRESSURE
from bstats.store.mapfile import STRIDE, plane_dimensions
from bstats.store.netcdf import has_group, opened, require_version
from bstats.variables import is_optional, is_surface

MapSource = PathLike | xr.Dataset | xr.DataTree


class StoredMaps:
    """The maps of the time nearest to ``valid``, or with ``mean`` the root mean square over all times."""

    def __init__(
        self, source: MapSource, grid: Grid, levels: Levels, valid: datetime | None, mean: bool = False
    ) -> None:
        self.label, content = as_dataset(
            source.to_dataset() if isinstance(source, xr.DataTree) else source, "sigma_b maps"
        )
        self._grid, self._levels, self._when = grid, levels, (valid, mean)
        if isinstance(content, xr.Dataset):
            require_version(self.label, content)
            content = placed(content, grid)
        try:
            self._times = scan(content, product=SPREAD).forecasts
        except InputError as error:
            raise InputError(str(error).replace("<dataset 1>", self.label)) from None
        if not mean:
            self._times = [self._nearest(valid)]
        self.names = {key[0] for key in self._times[0].fields}

    def like(self, source: xr.Dataset, grid: Grid) -> "StoredMaps":
        """Other maps of the same file, for the same time and levels, on another grid."""
        other = StoredMaps(source, grid, self._levels, *self._when)
        other.label = self.label
        return other

    @property
    def stored_grid(self) -> Grid:
        """The grid of one of our own files."""
        grid = next(iter(self._times[0].fields.values())).kind.grid
        assert isinstance(grid, Grid)
        return grid

    def on_model_grid(self, points: Strided, fields: dict[str, Array]) -> tuple[Strided, dict[str, Array]]:
        """Fields (level, y, x) at some ``points`` of the stored grid; on another grid, at all its own."""
        if self.stored_grid.matches(self._grid):
            return points, fields
        try:
            regridding = Regridding(self.stored_grid, self._grid)
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None
        moved = {
            name: np.stack([regridding.take(points.everywhere(plane)) for plane in field])
            for name, field in fields.items()
        }
        return Strided(self._grid.shape, 1), moved

    def _nearest(self, valid: datetime | None) -> Forecast:
        dated = {forecast.valid: forecast for forecast in reversed(self._times) if forecast.valid}
        if valid is None or not dated:
            if len(self._times) > 1:
                log.warning(
                    "%s has several maps, and times cannot be compared; the first is used.", self.label
                )
            return self._times[0]
        if (time := min(dated, key=lambda time: abs(time - valid))) != valid:
            log.warning(
                "%s: the nearest maps are valid at %s, and the background at %s.", self.label, time, valid
            )
        return dated[time]

    def _plane(self, item: Field, holes: Array | None) -> Array:
        grid, values = item.kind.grid, item.source.read()
        try:
            if isinstance(grid, str | Cells):
                raise InputError(str(grid))
            if not (isinstance(grid, Grid) and grid.matches(self._grid)):
                values = Regridding(grid, self._grid).take(values)
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None
        if holes is not None and not np.isnan(values).all():
            values[holes & np.isnan(values)] = np.sqrt(np.nanmean(values**2))
        for fault, found in (("NaN, infinite or missing", ~np.isfinite(values)), ("negative", values < 0)):
            if found.any():
                raise InputError(
                    f"{self.label}: {describe(item.key)} is {fault} at {found.sum()} points of the domain. "
                    "A standard deviation must be 0 or more everywhere; correct the map."
                )
        return values

    def _column(self, fields: list[Field], holes: Array | None) -> Array:
        levels, kind = self._levels, fields[0].kind
        if len(fields) == 1 and (kind.level_type == "surface" or is_surface(kind.name)):
            return self._plane(fields[0], holes)[None]
        by_number = {item.kind.level: item for item in fields}
        placed = kind.level_type == "pressure" or kind.coefficients is not None
        if not placed and by_number.keys() == set(levels.values):
            return np.stack([self._plane(by_number[level], holes) for level in levels.values])
        if not placed and kind.heights is None:
            if sorted(by_number) != list(range(len(levels))):
                raise InputError(
                    f"{self.label}: {kind.name} is on the levels {listing(sorted(by_number))}, with no "
                    "pressures, "
                    f"and B on {levels}. Use B's levels, or give pressures or hybrid coefficients."
                )
            return np.stack([self._plane(by_number[level], holes) for level in sorted(by_number)])
        fields = sorted(fields, key=lambda item: item.kind.nominal_pressure)
        stored = Levels.isobaric([item.kind.nominal_pressure for item in fields])
        planes = [self._plane(item, holes) for item in fields]
        wanted = levels.pressure(STANDARD_PRESSURE)
        if len(stored) == len(levels) and np.allclose(stored.values, wanted, rtol=1e-4):
            return np.stack(planes)
        if (outside := beyond(stored, levels)).any():
            where = listing(np.array(levels.labels)[outside])
            log.warning(
                "%s: %s does not reach the levels %s; its nearest level serves.", self.label, kind.name, where
            )
        return np.stack(
            [to_pressure(planes.__getitem__, stored.values.__getitem__, stored, p) for p in wanted]
        )

    def read(self, name: str, holes: Array | None = None) -> Array:
        """A field's map (level, y, x), with one level for a surface field.

        NaN is allowed only at ``holes``, (y, x).
        """
        columns: Mapping[Forecast, list[Field]] = {time: named(time, name) for time in self._times}
        if not all(columns.values()):
            raise InputError(
                f"{self.label}: has {name} at some times only. Give it at all, or drop the mean."
            )
        sigma = np.sqrt(sum(self._column(fields, holes) ** 2 for fields in columns.values()) / len(columns))
        if not sigma.any() and not is_optional(name):  # there may well be no graupel
            raise InputError(
                f"{self.label}: {name} is zero all over the domain. Remove it, to keep B's own value."
            )
        return np.asarray(sigma)


def scale_wavelengths(source: MapSource) -> list[float] | None:
    """The wavelengths between the windows of a file's maps by scale, in metres; None if it has none."""
    if isinstance(source, xr.DataTree) and scales.GROUPS[0] in source.children:
        return list(json.loads(source.attrs[scales.ATTRIBUTE]))
    if isinstance(source, xr.DataTree | xr.Dataset | xr.DataArray) or not has_group(
        source, "maps", scales.GROUPS[0]
    ):
        return None
    with opened(source, "maps", "maps") as root:
        return list(json.loads(root.attrs[scales.ATTRIBUTE]))


@contextmanager
def _tree(source: MapSource) -> Iterator[xr.DataTree]:
    if isinstance(source, xr.DataTree):
        yield source
        return
    assert not isinstance(source, xr.Dataset)
    with LOCK:
        tree = xr.open_datatree(for_netcdf(Path(source).expanduser()), engine="netcdf4")
    try:
        yield tree
    finally:
        with LOCK:
            tree.close()


def _on_first_points(group: xr.Dataset, grid: Grid) -> tuple[xr.Dataset, Grid]:
    """A window's maps as if their points were the first of the grid, so that times and levels can be found.

    Their own last points lie beyond the grid, and may be off the Earth.
    """
    y, x = plane_dimensions(int(group.attrs.get(STRIDE, 1)))
    first = replace(grid, ny=group.sizes[y], nx=group.sizes[x])
    bare = group.drop_vars(["y", "x", y, x, "lat", "lon"], errors="ignore").rename({y: "y", x: "x"})
    return bare.assign_coords(cf_grid.coordinates(first)), first


def variances_by_window(
    source: MapSource, whole: StoredMaps, names: list[str]
) -> Iterator[tuple[Strided, dict[str, Array]]]:
    """For each window, the points that are kept of the model's grid, and each field's variance at them.

    ``whole`` are the file's maps of whole fields. A gap gets its level's usual value.
    """
    with _tree(source) as tree:
        for group in (tree.children[name].to_dataset() for name in scales.GROUPS):
            points = Strided(whole.stored_grid.shape, int(group.attrs.get(STRIDE, 1)))
            dataset, first = _on_first_points(group, whole.stored_grid)
            maps = whole.like(dataset.assign_attrs(tree.attrs), first)
            variances = {name: np.square(maps.read(name, np.ones(first.shape, bool))) for name in names}
            yield whole.on_model_grid(points, variances)
