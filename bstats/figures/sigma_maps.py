"""``draw_maps``: figures of a file of sigma_b maps."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import matplotlib.dates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bstats import variables
from bstats.errors import InputError, listing
from bstats.figures import style
from bstats.figures.gallery import chain
from bstats.figures.maps import draw_map
from bstats.figures.sheet import Panel, Sheet
from bstats.forecasts.state import parse_time
from bstats.formats.cf.grid import plane_of
from bstats.geometry.grid import Grid, place
from bstats.geometry.interpolation import contains
from bstats.geometry.levels import nearest_in_log
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike, output_folder
from bstats.store import netcdf

_WHAT = "a file from bstats sigmab"
# For each group: the figure's name and caption, and a factor and label if the unit is not the field's.
_GROUPS = {
    None: ("sigma_b_map", "Ensemble standard deviation", None),
    "scaling_factor": (
        "scaling_factor",
        "Standard deviation over its root mean square on the level",
        (1.0, "Scaling factor"),
    ),
    "length_scale": ("local_length_scale", "Local Daley length-scale", (1e-3, "Length-scale (km)")),
    "anisotropy": ("anisotropy", "Longest over shortest local length-scale", (1.0, "Anisotropy")),
}


@dataclass(frozen=True)
class _View:
    """A file of maps, and the fields and level to draw from it."""

    path: PathLike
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
    """For each field of the balance chain, its unbalanced part or else itself."""
    chosen = []
    for name in (*chain(), *(n for n in held if variables.is_optional(n) and n == variables.total(n))):
        chosen += [field for field in (variables.unbalanced(name), name) if field in held][:1]
    return chosen or held[:1]


def _view(path: PathLike, pressure_hpa: float) -> _View:
    with netcdf.opened(path, "maps", _WHAT) as root:
        fields = _fields([str(name) for name in root.data_vars if variables.is_known(str(name))])
        grid = plane_of(root, root[fields[0]], "y", "x").grid
        pressure = netcdf.read_levels(root).pressure() / 100
        level = nearest_in_log(pressure, pressure_hpa)
        times = list(root["time"].values.astype("M8[m]")) if "time" in root.coords else []
        note = "Synthetic data" if root.attrs["synthetic"] == "true" else ""
        return _View(path, grid, fields, level, pressure[level], times, root.attrs["groups"].split(), note)


def _time_index(view: _View, time: str | None) -> int:
    if time is None:
        return 0
    wanted = np.datetime64(parse_time("--time", time), "m")
    if wanted not in view.times:
        raise InputError(f"{view.path}: has no map at {time}. --time can choose from: {listing(view.times)}.")
    return view.times.index(wanted)


def _map(grid: Grid, values: xr.DataArray, scale: tuple[float, str] | None, ax: Axes) -> None:
    factor, unit = style.display(str(values.name))
    factor, label = scale or (factor, rf"$\sigma_b$ ({unit})")
    draw_map(ax, grid, values.values * factor, label, "sequential")
    ax.set_title(style.heading(style.title(str(values.name))))


def _map_sheet(view: _View, group: str | None, time: int) -> Sheet:
    name, caption, scale = _GROUPS[group]
    panels: list[Panel] = []
    with netcdf.opened(view.path, "maps", _WHAT, group) as dataset:
        for field in view.fields:
            held = field if field in dataset else variables.total(field)
            if held in dataset:
                plane = dataset[held].isel(time=time, level=view.level, missing_dims="ignore").load()
                panels.append(partial(_map, view.grid, plane, scale))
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
    with netcdf.opened(view.path, "maps", _WHAT, "scaling_factor") as dataset:
        factors = dataset[view.fields].isel(point, missing_dims="ignore").load()
    return partial(_series, factors, f"{name} ({place(lon[0], lat)})")


def draw_maps(
    maps: PathLike,
    output: PathLike,
    *,
    pressure_hpa: float = 550,
    time: str | None = None,
    places: Mapping[str, Numbers] | None = None,
) -> None:
    """Maps on one level at one time, by default the first; time series at ``places``, name: (lat, lon)."""
    folder, view = output_folder(output), _view(maps, pressure_hpa)
    index = _time_index(view, time)
    sheets = [_map_sheet(view, group, index) for group in _GROUPS if group is None or group in view.groups]
    series = [_series_at(view, name, position) for name, position in (places or {}).items()]
    caption = f"Scaling factors at the nearest grid point, at {view.pressure_hpa:.0f} hPa"
    sheets.append(view.sheet("scaling_factor_series", caption, series, 1, 0.35))
    log.info("Drew %s", listing(sheet.save(folder) for sheet in sheets if sheet.panels))
