"""One horizontal field from any file, brought to a model grid: masks and radar images."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bstats.arrays import Array, ratio
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import scan
from bstats.formats import handles
from bstats.formats.cf import grid as cf_grid
from bstats.geometry.grid import Grid
from bstats.geometry.projection import unit_vectors
from bstats.lazy import Labelled, xr
from bstats.messages import log
from bstats.paths import PathLike, existing

Plane = PathLike | Labelled


def as_dataset(source: Plane, what: str) -> tuple[str, xr.Dataset | Path]:
    """A label, and the dataset if the source is one or is NetCDF; otherwise its path."""
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "mask")
    if isinstance(source, xr.Dataset):
        return f"the dataset given as {what}", source
    path = existing(source, what)
    with path.open("rb") as file:
        netcdf = file.read(4).startswith(handles.MAGIC)
    if not netcdf:
        return str(source), path
    try:
        with handles.open_file(path) as store:
            return str(source), store.dataset
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def placed(dataset: xr.Dataset, grid: Grid) -> xr.Dataset:
    """The dataset with the grid's coordinates, if it has the grid's shape and does not say where it lies."""
    if (dataset.sizes.get("y"), dataset.sizes.get("x")) != grid.shape or cf_grid.is_located(dataset):
        return dataset
    return dataset.assign_coords(cf_grid.coordinates(grid))


def _only(label: str, names: list[str]) -> str:
    if "mask" not in names and len(names) != 1:
        raise InputError(
            f"{label}: holds the fields {listing(names) or 'none'}. Give one, or name it 'mask'."
        )
    return "mask" if "mask" in names else names[0]


def _read(source: Plane, grid: Grid) -> tuple[str, Array, Grid | tuple[Array, Array]]:
    """A label, the values, and their grid or else their longitudes and latitudes."""
    label, content = as_dataset(source, "a mask")
    if isinstance(content, xr.Dataset):
        content = placed(content, grid)
        positions = cf_grid.positions(content)
        fields = [
            str(n) for n, item in content.data_vars.items() if item.ndim > 1 and n not in positions.values()
        ]
        variable = content[_only(label, fields)].squeeze()
        if len(positions) == 2 and content[positions["x"]].ndim == variable.ndim == 2:
            lon, lat = (content[positions[axis]].transpose(*variable.dims).values for axis in "xy")
            return label, variable.values.astype(float), (lon, lat)
        if not cf_grid.is_located(content):
            raise InputError(
                f"{label}: has the shape {dict(variable.sizes)} and no coordinates, and the model grid has "
                f"y: {grid.ny}, x: {grid.nx}. Give that shape, or add latitude and longitude."
            )
        content = content.drop_vars(set(fields) - {variable.name})
    items = [item for forecast in scan(content).forecasts for item in forecast.fields.values()]
    name = _only(label, sorted({item.kind.name for item in items}))
    (item, *others) = [item for item in items if item.kind.name == name]
    if others or not isinstance(item.kind.grid, Grid):
        found = (
            f"holds {name} {1 + len(others)} times. Give one time and level."
            if others
            else f"has no usable grid ({item.kind.grid}). Regrid it."
        )
        raise InputError(f"{label}: {found}")
    return label, item.source.read(), item.kind.grid


def read_plane(source: Plane, grid: Grid, threshold: float | None = None, most: float = 1.0) -> Array:
    """Values from 0 to ``most`` on the grid or, with a threshold, the share of each cell above it."""
    label, values, where = _read(source, grid)
    if threshold is not None:
        values = np.where(np.isnan(values), np.nan, values > threshold)
    elif (values < -1e-6).any() or (values > most + 1e-6).any():
        raise InputError(
            f"{label}: runs from {np.nanmin(values):g} to {np.nanmax(values):g}, and must lie from 0 to "
            f"{most:g}. For a radar field, give a threshold."
        )
    if not (isinstance(where, Grid) and where.matches(grid)):
        values = _gathered(values, *(where.metric[:2] if isinstance(where, Grid) else where), grid)
    if (gaps := np.isnan(values)).all():
        raise InputError(f"{label}: has no value inside the domain ({grid}). Give a field that covers it.")
    if gaps.any():
        log.warning("%s has no value on %.1f%% of the domain, which counts as 0.", label, 100 * gaps.mean())
    return np.clip(np.nan_to_num(values), 0, most)


def _gathered(values: Array, lon: Array, lat: Array, grid: Grid) -> Array:
    """The mean of the points in each cell; or, where a cell holds none, the nearest point."""
    known = np.isfinite(lon + lat)
    values, lon, lat = values[known], lon[known], lat[known]
    i, j = map(np.rint, grid.locate(lon, lat))
    inside = (i >= 0) & (i < grid.nx) & (j >= 0) & (j < grid.ny) & np.isfinite(values)
    cell, size = (j[inside] * grid.nx + i[inside]).astype(int), grid.nx * grid.ny
    result = ratio(np.bincount(cell, values[inside], size), np.bincount(cell, minlength=size), np.nan)
    if (empty := np.isnan(result)).any():
        from scipy.spatial import KDTree

        points = unit_vectors(lon, lat).T
        tree = KDTree(points)
        spacing = tree.query(points[:: max(1, len(points) // 500)], 4)[0][:, 3].mean()
        targets = unit_vectors(grid.metric.lon.ravel()[empty], grid.metric.lat.ravel()[empty]).T
        result[empty] = np.append(values, np.nan)[tree.query(targets, distance_upper_bound=spacing)[1]]
    return result.reshape(grid.shape)
