"""``compare``: the same observations analysed in several ways, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import xarray as xr

from bstats.arrays import Array
from bstats.errors import InputError, listing, require_choice
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Inputs, scan
from bstats.forecasts.state import State
from bstats.forecasts.state.planes import read_plane
from bstats.formats import handles
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike, check_outputs, output_folder
from bstats.settings import file
from bstats.store import netcdf
from bstats.store.b import B
from bstats.variables import TABLE, is_known, is_surface, own_variables, unbalanced
from var.analysis import analyse
from var.covariance.classes import BACKGROUND
from var.figures.comparison import Comparison
from var.figures.host import host_state
from var.observations.echoes import rain_field
from var.observations.load import Observations
from var.options import AnalysisSettings
from var.result import Analysis


@dataclass(frozen=True)
class _Experiment(AnalysisSettings):
    """Options of ``analyse``, and perhaps a B of its own."""

    b: B | PathLike | None = file("B.nc", "In place of the common B.")


Experiment = Annotated[Mapping[str, Any], _Experiment]


def _outline(source: PathLike | xr.DataArray, state: State) -> Array:
    """A field (y, x) that is a half along the edge."""
    if isinstance(source, str) and source == BACKGROUND:
        amount, measure = rain_field(state, [])
        return np.asarray(amount / (2 * measure.threshold))
    return read_plane(source, state.grid)


@handles.closing_files()
@own_variables()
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
    flow: bool = False,
    outline: PathLike | xr.DataArray | None = None,
) -> dict[str, Analysis]:
    """Analyse with each experiment's options, and draw them all in the figure ``name`` in a folder.

    The ``view`` is "map" or "section" of the increments, or "isolines" of whole fields over the background's,
    beside those of any host. A field may be "wind". On maps, ``flow`` adds the background's isolines, and
    a figure of the background; ``outline`` adds the edge of a mask, or with "background" that of its rain.
    """
    require_choice("view", view, ("map", "section", "isolines"))
    if not experiments or not fields:
        raise InputError("compare needs at least one experiment and one field.")
    if flow and view != "map":
        raise InputError(f"flow is drawn on maps, and the view is '{view}'. Leave it out.")
    if outline is not None and view == "isolines":
        raise InputError("outline is drawn on maps and sections, and the view is 'isolines'. Leave it out.")
    folder, results = output_folder(output), {}
    for label, experiment in experiments.items():
        options: dict[str, Any] = {"b": b, "member": member, "time": time, **experiment}
        results[label] = analyse(background=background, obs=obs, **options)
    state = next(iter(results.values()))._background
    mask = None if outline is None else _outline(outline, state)
    comparison = Comparison(results, fields, pressure_hpa, same_scale, flow, mask)
    if view == "isolines":
        for field in fields:
            require_choice("field", field, state.layout.variables)
        hosts = [one["large_scale"] for one in experiments.values() if one.get("large_scale") is not None]
        sheets = [
            comparison.isolines(name, host_state(scan(hosts[0]), "host", state, fields) if hosts else None)
        ]
    else:
        sheets = [comparison.maps(name) if view == "map" else comparison.sections(name)]
    if flow:
        sheets.append(comparison.background(f"{name}_background"))
    log.info("Drew %s", listing(sheet.save(folder) for sheet in sheets if sheet.panels))
    return results


@own_variables()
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
