"""``draw_maps``: figures of a file of sigma_b maps."""

from collections.abc import Mapping
from functools import partial

import matplotlib.dates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bstats.errors import InputError, listing
from bstats.figures import style
from bstats.figures.maps import draw_map
from bstats.figures.sheet import Sheet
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


def _map(grid: Grid, values: xr.DataArray, factor: float, label: str, ax: Axes) -> None:
    draw_map(ax, grid, values.values * factor, label, "sequential")
    ax.set_title(style.heading(style.title(str(values.name))))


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


def draw_maps(
    maps: PathLike,
    output: PathLike,
    *,
    pressure_hpa: float = 550,
    time: str | None = None,
    places: Mapping[str, Numbers] | None = None,
) -> None:
    """Maps on one level at one time, by default the first; time series at ``places``, name: (lat, lon)."""
    folder = output_folder(output)
    with netcdf.opened(maps, "maps", _WHAT) as root:
        held = [str(name) for name in root.data_vars if name in netcdf.FIELDS]
        fields = [
            next(iter(f))
            for names in (("vo",), ("d_u", "d"), ("t_u", "t"), ("q_u", "q"))
            if (f := [n for n in names if n in held])
        ] or held[:1]
        grid, pressure = (
            plane_of(root, root[fields[0]], "y", "x").grid,
            netcdf.read_levels(root).pressure() / 100,
        )
        level, note = (
            nearest_in_log(pressure, pressure_hpa),
            "Synthetic data" * (root.attrs["synthetic"] == "true"),
        )
        times = list(root["time"].values.astype("M8[m]")) if "time" in root.coords else []
        groups = root.attrs["groups"].split()
    if time is not None and (wanted := np.datetime64(parse_time("--time", time), "m")) not in times:
        raise InputError(f"{maps}: has no map at {time}. --time can choose from: {listing(times)}.")
    index = 0 if time is None else times.index(wanted)
    where = f"at {pressure[level]:.0f} hPa" + (f", {times[index]}" if times else "")
    kinds = {
        None: ("sigma_b_map", "Ensemble standard deviation", 1.0, ""),
        "scaling_factor": (
            "scaling_factor",
            "Standard deviation over its root mean square on the level",
            1.0,
            "Scaling factor",
        ),
        "length_scale": ("local_length_scale", "Local Daley length-scale", 1e-3, "Length-scale (km)"),
        "anisotropy": ("anisotropy", "Longest over shortest local length-scale", 1.0, "Anisotropy"),
    }
    sheets = []
    for group, (name, caption, factor, label) in kinds.items():
        if group is not None and group not in groups:
            continue
        with netcdf.opened(maps, "maps", _WHAT, group) as dataset:
            names = [n if n in dataset else n.removesuffix("_u") for n in fields]
            planes = [
                dataset[n].isel(time=index, level=level, missing_dims="ignore").load()
                for n in names
                if n in dataset
            ]
        units = [style.display(str(plane.name)) for plane in planes]
        panels = [
            partial(_map, grid, p, factor if label else u[0], label or rf"$\sigma_b$ ({u[1]})")
            for p, u in zip(planes, units, strict=True)
        ]
        sheets.append(Sheet(name, f"{caption}, {where}. {note}".strip(), panels, 2, 0.68, note))
    series = []
    for name, position in (places or {}).items():
        lat, *lon = numbers(f"--place {name}", position)
        i, j = grid.locate(lon[:1] or np.nan, lat)
        if len(lon) != 1 or not contains(grid, i, j).all() or not times:
            raise InputError(
                f"--place {name} takes LAT,LON inside the domain ({grid}), and maps with times; got "
                f"{position}."
            )
        with netcdf.opened(maps, "maps", _WHAT, "scaling_factor") as dataset:
            factors = (
                dataset[fields]
                .isel(level=level, x=round(i.item()), y=round(j.item()), missing_dims="ignore")
                .load()
            )
        series.append(partial(_series, factors, f"{name} ({place(lon[0], lat)})"))
    caption = f"Scaling factors at the nearest grid point, at {pressure[level]:.0f} hPa. {note}".strip()
    sheets.append(Sheet("scaling_factor_series", caption, series, 1, 0.35, note))
    log.info("Drew %s", listing(sheet.save(folder) for sheet in sheets if sheet.panels))
