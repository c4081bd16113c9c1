"""``compare``: the same observations analysed in several ways, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bstats.errors import InputError, require_choice
from bstats.exchange.api import any_b
from bstats.figures import style
from bstats.figures.sheet import Sheet
from bstats.forecasts.catalogue import Inputs
from bstats.geometry.levels import nearest_in_log
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike, check_outputs, output_folder
from bstats.settings import file
from bstats.store import netcdf
from bstats.store.b import B
from bstats.variables import TABLE, is_known, is_surface, unbalanced
from var.analysis import analyse
from var.figures.increments import increment_map, increment_section, note
from var.observations.load import Observations
from var.options import AnalysisSettings
from var.result import Analysis


@dataclass(frozen=True)
class _Experiment(AnalysisSettings):
    """Options of ``analyse``, and perhaps a B of its own."""

    b: B | PathLike | None = file("B.nc", "In place of the common B.")


Experiment = Annotated[Mapping[str, Any], _Experiment]


def _largest(result: Analysis, field: str, pressure_hpa: float | None) -> float:
    """The size of an increment, on one level or on all."""
    require_choice("field", field, map(str, result.increment.data_vars))
    values = result.increment[field]
    if pressure_hpa is not None:
        level = nearest_in_log(result._background.levels.pressure() / 100, pressure_hpa)
        values = values.isel(level=level, missing_dims="ignore")
    return float(np.abs(values).max())


def compare(
    b: B | PathLike,
    background: Inputs,
    experiments: Mapping[str, Experiment],
    output: PathLike,
    *,
    obs: Observations = (),
    name: str = "experiments",
    fields: Sequence[str] = ("t",),
    view: str = "map",
    pressure_hpa: float = 500,
    same_scale: bool = True,
    member: int | None = None,
    time: str | None = None,
) -> dict[str, Analysis]:
    """Draw each experiment's increments, as maps or sections, in the figure ``name`` in a folder."""
    require_choice("view", view, ("map", "section"))
    folder, results = output_folder(output), {}
    for label, experiment in experiments.items():
        options: dict[str, Any] = {"b": b, "member": member, "time": time, **experiment}
        results[label] = analyse(background=background, obs=obs, **options)
    draw = partial(increment_map, pressure_hpa=pressure_hpa) if view == "map" else increment_section

    def panel(label: str, field: str, largest: float | None, ax: Axes) -> None:
        draw(results[label], field, ax, largest=largest)
        ax.set_title(f"{style.literal(label)}\n{ax.get_title('left')}")

    panels = []
    for field in fields:
        shown = [_largest(one, field, pressure_hpa if view == "map" else None) for one in results.values()]
        panels += [partial(panel, label, field, max(shown) if same_scale else None) for label in results]
    if not panels:
        raise InputError("compare needs at least one experiment and one field.")
    first = next(iter(results.values()))
    caption = (
        f"Analysis increments; crosses mark the observations. {'' if same_scale else 'Scales differ. '}B: "
        f"{first._origin}."
    )
    columns, aspect = (3, 0.8) if len(results) % 3 == 0 else (2, 0.7)
    sheet = Sheet(name, caption, panels, columns, aspect, note(first))
    log.info("Drew %s", sheet.save(folder))
    return results


def box(
    b: B | PathLike,
    output: PathLike,
    *,
    fields: Sequence[str] = ("mask",),
    share: Numbers = (0.35, 0.65, 0.35, 0.65),
    ramp: bool = False,
) -> None:
    """Write an artificial mask, or sigma_b maps, on B's grid: 1 in a box and 0 outside.

    ``share`` is its west, east, south and north edge, as fractions of the domain.
    With ``ramp`` it rises from west to east.
    """
    check_outputs([output], [b])
    b, edges = any_b(b), numbers("share", share)
    if len(edges) != 4 or not (0 <= edges[0] < edges[1] <= 1 and 0 <= edges[2] < edges[3] <= 1):
        raise InputError(f"share takes west, east, south and north, from 0 to 1; got {share}.")
    x, y = np.meshgrid((np.arange(b.grid.nx) + 0.5) / b.grid.nx, (np.arange(b.grid.ny) + 0.5) / b.grid.ny)
    inside = (x > edges[0]) & (x < edges[1]) & (y > edges[2]) & (y < edges[3])
    plane = inside * ((x - edges[0]) / (edges[1] - edges[0]) if ramp else 1.0)
    for field in fields:
        require_choice("field", field, ["mask", *filter(is_known, [*TABLE, *map(unbalanced, TABLE)])])
    maps = {f: plane * np.ones((1 if is_surface(f) else len(b.levels), 1, 1)) for f in fields if f != "mask"}
    dataset: xr.Dataset = netcdf.gridded(maps, b.grid, b.levels, "artificial standard deviation of {}")
    if "mask" in fields:
        dataset["mask"] = netcdf.described(("y", "x"), plane, "artificial mask", "1", grid_mapping="crs")
    netcdf.write(dataset.assign_attrs(netcdf.header("box", "An artificial pattern")), output)
