"""``draw_maps``: figures of a file of sigma_b maps."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import matplotlib.dates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bstats import ranges, variables
from bstats.errors import InputError, listing
from bstats.figures import style
from bstats.figures.colours import Limits, Ratios
from bstats.figures.maps import draw_map
from bstats.figures.sheet import Panel, Sheet
from bstats.forecasts.catalogue.picking import parse_time
from bstats.formats.cf.grid import plane_of
from bstats.geometry.grid import Grid, place
from bstats.geometry.interpolation import contains
from bstats.geometry.levels import nearest_in_log
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike, output_folder
from bstats.store import netcdf
from bstats.variables import own_variables

Source = PathLike | xr.DataTree
_FACTORS = "scaling_factor"
# For each group: the figure's name and caption, and a factor and label if the unit is not the field's.
_GROUPS = {
    "/": ("sigma_b_map", "Ensemble standard deviation", None),
    _FACTORS: (
        _FACTORS,
        "Standard deviation over its root mean square on the level",
        (1.0, "Scaling factor"),
    ),
    "length_scale": ("local_length_scale", "Local Daley length-scale", (1e-3, "Length-scale (km)")),
    "anisotropy": ("anisotropy", "Longest over shortest local length-scale", (1.0, "Anisotropy")),
}


@contextmanager
def _opened(maps: Source, group: str = "/") -> Iterator[xr.Dataset]:
    if isinstance(maps, str | os.PathLike):
        with netcdf.opened(maps, "maps", "a file from bstats sigmab", group.strip("/") or None) as dataset:
            yield dataset
    elif isinstance(maps, xr.DataTree) and maps.attrs.get("bstats_file") == "maps":
        netcdf.declared_in(maps.attrs)
        yield maps[group].to_dataset()
    else:
        raise InputError(
            f"draw_maps takes all that sigmab returns, or its file; got a {type(maps).__name__}."
        )


@dataclass(frozen=True)
class _View:
    """Maps, and the fields and level to draw from them."""

    maps: Source
    grid: Grid
    fields: list[str]
    level: int
    pressure_hpa: float
    times: list[np.datetime64]
    groups: list[str]
    note: str

    def sheet(self, name: str, caption: str, panels: list[Panel], columns: int, aspect: float) -> Sheet:
        return Sheet(name, f"{caption}. {self.note}".strip(), panels, columns, aspect, self.note)


def _fields(held: list[str]) -> list[str]:
    """The maps to draw: for each field of the balance chain, its unbalanced part or else itself."""
    chosen = []
    for name in dict.fromkeys([*variables.of_kind("derivative", "scalar"), *map(variables.total, held)]):
        if name not in variables.WIND and not variables.is_surface(name):
            chosen += [field for field in (variables.unbalanced(name), name) if field in held][:1]
    return chosen or held[:1]


def _view(maps: Source, pressure_hpa: float) -> _View:
    with _opened(maps) as root:
        fields = _fields([str(name) for name in root.data_vars if variables.is_known(str(name))])
        grid = plane_of(root, root[fields[0]], "y", "x").grid
        assert isinstance(grid, Grid)
        pressure = netcdf.read_levels(root).pressure() / 100
        level = nearest_in_log(pressure, pressure_hpa)
        times = list(root["time"].values.astype("M8[m]")) if "time" in root.coords else []
        note = "Synthetic data" if root.attrs["synthetic"] == "true" else ""
        return _View(maps, grid, fields, level, pressure[level], times, root.attrs["groups"].split(), note)


def _time_index(view: _View, time: str | None) -> int:
    if time is None:
        return 0
    wanted = np.datetime64(parse_time("--time", time), "m")
    if wanted not in view.times:
        label = "The tree of maps" if isinstance(view.maps, xr.DataTree) else view.maps
        raise InputError(f"{label}: has no map at {time}. --time can choose from: {listing(view.times)}.")
    return view.times.index(wanted)


def _map(
    view: _View, values: xr.DataArray, scale: tuple[float, str] | None, limits: Limits | None, ax: Axes
) -> None:
    factor, unit = style.display(str(values.name))
    factor, label = scale or (factor, rf"$\sigma_b$ ({unit})")
    shown = values.values * factor
    draw_map(ax, view.grid, shown, label, limits or (0, float(np.nan_to_num(shown).max()) or 1))
    where = "" if variables.is_surface(str(values.name)) else f", {view.pressure_hpa:.0f} hPa"
    ax.set_title(style.heading(style.title(str(values.name))) + where)


def _common_limits(group: str, planes: list[xr.DataArray]) -> Limits | None:
    """The limits of each field's colours, which fields of the same unit share."""
    scale, values = _GROUPS[group][2], np.array(planes)
    if group == _FACTORS:
        return Ratios.holding(values)
    if scale is None or np.unique(values[np.isfinite(values)]).size < 2:
        return None
    return scale[0] * float(np.nanmin(values)), scale[0] * float(np.nanmax(values))


def _map_sheet(view: _View, group: str, time: int) -> Sheet:
    name, caption, scale = _GROUPS[group]
    with _opened(view.maps, group) as dataset:
        names = [field if field in dataset else variables.total(field) for field in view.fields]
        chosen = dataset[[name for name in names if name in dataset]]
        planes = list(chosen.isel(time=time, level=view.level, missing_dims="ignore").load().values())
    limits = _common_limits(group, planes)
    panels: list[Panel] = [partial(_map, view, plane, scale, limits) for plane in planes]
    when = f", {view.times[time]}" if view.times else ""
    return view.sheet(name, f"{caption}, at {view.pressure_hpa:.0f} hPa{when}", panels, 2, 0.68)


def _series(factors: xr.Dataset, name: str, ax: Axes) -> None:
    times = factors["time"].values
    for number, (field, values) in enumerate(factors.data_vars.items()):
        ax.plot(times, values, marker="o", markersize=2, label=style.title(str(field)), **style.line(number))
        style.record(ax, place=name, field=field, time=times, value=values)
    ax.axhline(1, color="0.7", linewidth=0.6, zorder=0)
    ax.xaxis.set_major_locator(locator := matplotlib.dates.AutoDateLocator(minticks=2, maxticks=7))
    ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    ax.set(ylabel="Scaling factor", title=style.literal(name))
    style.marks(ax).compared = _FACTORS
    ax.legend()


def _series_at(view: _View, name: str, position: Numbers) -> Panel:
    lat, *lon = numbers(f"--place {name}", position)
    i, j = view.grid.locate(lon[:1] or np.nan, lat)
    if len(lon) != 1 or not contains(view.grid, i, j).all() or not view.times:
        raise InputError(
            f"--place {name} takes LAT,LON inside the domain ({view.grid}), and maps with times; got "
            f"{position}."
        )
    point = {"level": view.level, "x": round(i.item()), "y": round(j.item())}
    with _opened(view.maps, _FACTORS) as dataset:
        factors = dataset[view.fields].isel(point, missing_dims="ignore").load()
    return partial(_series, factors, f"{name} ({place(lon[0], lat)})")


@own_variables()
def draw_maps(
    maps: PathLike | xr.DataTree,
    output: PathLike,
    *,
    pressure_hpa: float = 550,
    time: str | None = None,
    places: Mapping[str, Numbers] | None = None,
) -> None:
    """Maps on one level at one time, by default the first; time series at ``places``, name: (lat, lon).

    ``maps`` is what ``sigmab`` wrote or returned.
    """
    ranges.check(pressure_hpa=pressure_hpa)
    folder, view = output_folder(output), _view(maps, pressure_hpa)
    index = _time_index(view, time)
    sheets = [_map_sheet(view, group, index) for group in _GROUPS if group in ("/", *view.groups)]
    series = [_series_at(view, name, position) for name, position in (places or {}).items()]
    caption = f"Scaling factors at the nearest grid point, at {view.pressure_hpa:.0f} hPa"
    sheets.append(view.sheet("scaling_factor_series", caption, series, 1, 0.35))
    log.info("Drew %s", listing(sheet.save(folder) for sheet in sheets if sheet.panels))
