"""``verify_rain``: frequency bias and fractions skill score of precipitation."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd
import xarray as xr

from bstats import ranges
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Inputs, hours, scan
from bstats.forecasts.catalogue.rain import named
from bstats.formats import handles
from bstats.formats.fields import Field
from bstats.geometry.grid import Grid
from bstats.geometry.regrid import Regridding
from bstats.messages import log
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike, output_folder
from bstats.text import write_table
from bstats.variables import own_variables


def _amounts(inputs: Inputs) -> dict[datetime | None, Field]:
    found: dict[datetime | None, Field] = {}
    for forecast in (forecasts := scan(inputs).forecasts):
        for item in named(forecast, "tp")[:1]:
            if found.setdefault(forecast.valid, item) is not item:
                raise InputError(
                    f"{forecast}: another forecast of this experiment is valid then too. Give one member "
                    "and lead."
                )
            if not isinstance(item.kind.grid, Grid):
                raise InputError(f"{forecast}: has no usable grid ({item.kind.grid}). Regrid it.")
    if not found:
        raise InputError(
            f"{forecasts[0]}: has no accumulated precipitation (tp). Give files that have, or map its "
            "name with --names."
        )
    return found


def _on_grid(item: Field, reference: Field) -> np.ndarray:
    ours, theirs = item.kind.accumulation or item.lead, reference.kind.accumulation
    grid, target = item.kind.grid, reference.kind.grid
    if ours and theirs and ours != theirs:
        raise InputError(
            f"{item.source.path}: is summed over {hours(ours):g} h, and {reference.source.path} over "
            f"{hours(theirs):g} h. Give equal periods."
        )
    assert isinstance(grid, Grid) and isinstance(target, Grid)
    try:
        return (
            item.source.read() if grid.matches(target) else Regridding(grid, target).take(item.source.read())
        )
    except InputError as error:
        raise InputError(f"{item.source.path}: {error}") from None


def _skill(forecast: xr.DataArray, observed: xr.DataArray, threshold: float, size: int) -> dict[str, float]:
    """The frequency bias, and the fractions skill score 1 - Σ (f - o)² / Σ (f² + o²).

    Amounts are in mm over (time, y, x), and ``size`` is in points.
    """
    from scores.categorical import BinaryContingencyManager
    from scores.spatial import fss_2d

    events = [(values > threshold).astype(float) for values in (forecast, observed)]
    scores = {"frequency_bias": np.nan, "fss": np.nan}
    if events[1].any():
        scores["frequency_bias"] = float(BinaryContingencyManager(*events).frequency_bias())
    if events[0].any() or events[1].any():
        scores["fss"] = float(
            fss_2d(
                forecast,
                observed,
                event_threshold=threshold,
                window_size=(size, size),
                spatial_dims=("y", "x"),
            )
        )
    return scores


@handles.closing_files()
@own_variables()
def verify_rain(
    experiments: Mapping[str, Inputs],
    reference: Inputs,
    output: PathLike | None = None,
    *,
    thresholds: Numbers = (0.1, 1, 2, 5, 10, 20),
    windows: Numbers = (1, 5, 11, 21),
) -> pd.DataFrame:
    """Scores on the reference's grid, for amounts above ``thresholds`` (mm) and square ``windows`` (points).

    The folder ``output`` gets ``rain_scores.csv`` and the figure.
    """
    ranges.check(thresholds=thresholds, windows=windows)
    folder = None if output is None else output_folder(output)
    sizes = [int(size) for size in numbers("--windows", windows)]
    truth, runs = _amounts(reference), {name: _amounts(inputs) for name, inputs in experiments.items()}
    if not (times := [time for time in truth if all(time in run for run in runs.values())]) or not runs:
        raise InputError(
            f"The reference is valid at {listing(truth, 4)}, and no such time is in every experiment. "
            "Check the dates."
        )
    if len(times) < (most := max(map(len, runs.values()))):
        log.warning("Only %d of %d times are in the reference and every experiment.", len(times), most)
    fields = {
        name: xr.DataArray([_on_grid(run[time], truth[times[0]]) for time in times], dims=("time", "y", "x"))
        for name, run in runs.items()
    }
    observed = xr.DataArray(
        [_on_grid(truth[time], truth[times[0]]) for time in times], dims=("time", "y", "x")
    )
    known = observed.notnull() & xr.concat(list(fields.values()), "run").notnull().all("run")
    if not 1 <= min(sizes) <= max(sizes) <= min(observed.shape[1:]):
        raise InputError(f"--windows must be from 1 to {min(observed.shape[1:])} points; got {windows}.")
    like = truth[times[0]]
    assert isinstance(like.kind.grid, Grid)
    step_km, rows = like.kind.grid.spacing[0] / 1e3, []
    for name, field in fields.items():
        pair = field.where(known, 0), observed.where(known, 0)  # missing points are dry in both
        for threshold in numbers("--thresholds", thresholds):
            for size in sizes:
                labels = {"experiment": name, "threshold_mm": threshold, "window_km": size * step_km}
                rows.append(labels | _skill(*pair, threshold, size))
    table = pd.DataFrame(rows)
    if folder is not None:
        from var.verification.figures import draw_rain

        write_table(table, folder / "rain_scores.csv")
        draw_rain(table, folder, like.source.path, "Synthetic data" if like.kind.synthetic else "")
    return table
