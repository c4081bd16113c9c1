"""Reading sigma_b maps, our own or a host's errgrib, onto a model's grid and levels."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Forecast, scan
from bstats.forecasts.catalogue.rain import named
from bstats.forecasts.state.planes import as_dataset, placed
from bstats.formats.fields import Field, describe
from bstats.formats.handles import LOCK
from bstats.formats.products import SPREAD
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.mesh import Cells
from bstats.geometry.regrid import Regridding, beyond, to_pressure
from bstats.maps import scales
from bstats.messages import log
from bstats.paths import PathLike, for_netcdf
from bstats.physics import STANDARD_PRESSURE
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
        self._grid, self._levels = grid, levels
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
def group_of(source: MapSource, group: str) -> Iterator[xr.Dataset]:
    """One group of our maps, as if it were the file's root."""
    if isinstance(source, xr.DataTree):
        yield source[group].to_dataset().assign_attrs(source.attrs)
        return
    assert not isinstance(source, xr.Dataset)
    with LOCK:
        tree = xr.open_datatree(for_netcdf(Path(source).expanduser()), engine="netcdf4")
    try:
        yield tree[group].to_dataset().assign_attrs(tree.attrs)
    finally:
        with LOCK:
            tree.close()
