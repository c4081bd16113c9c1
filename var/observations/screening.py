"""Which observations are used. Each keeps its row; its status says why it is not."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.geometry.grid import Grid
from bstats.messages import log
from var.observations.settings import THINNING, ObservationSettings

USED = "used"
STANDARD_LEVELS = np.array([10, 20, 30, 50, 70, 100, 150, 200, 250, 300, 400, 500, 600, 700, 850, 925, 1000])
THINNING_DEPTH = 0.02  # in ln p


def layer_of(table: pd.DataFrame) -> Array:
    """The nearest standard level of each observation, in hPa; 0 for surface reports."""
    surface = (table["variable"] == "sp") | table.get("above_ground", table["lat"] * np.nan).notna()
    bounds = np.sqrt(STANDARD_LEVELS[1:] * STANDARD_LEVELS[:-1])
    return np.where(surface, 0, STANDARD_LEVELS[np.searchsorted(bounds, table["pressure_hpa"].astype(float))])


def screen(
    table: pd.DataFrame, status: Array, grid: Grid, valid: datetime | None, settings: ObservationSettings
) -> Array:
    """``table`` has o_minus_b, sigma_b and sigma_o. Rows given as innovations are experiments, and pass."""
    status, real = status.copy(), table["innovation"].isna().to_numpy()

    def reject(reason: str, rows: Array | pd.Series) -> None:
        status[np.asarray(rows) & (status == USED) & real] = reason

    def remaining() -> pd.DataFrame:
        return table[(status == USED) & real]

    def among(rows: pd.Series) -> Array:
        return np.asarray(rows.reindex(table.index, fill_value=False), bool)

    reject("missing_value", table["value"].isna())
    offset = pd.Series(0.0, table.index)
    if "time" in table and valid is not None:
        offset = (table["time"] - pd.Timestamp(valid)).abs() / pd.Timedelta(hours=1)
        if settings.time_check:
            reject("outside_window", late := offset > settings.time_window)
            if late.all() and len(late):
                log.warning(
                    "No observation is within %g h of %s; --no-time-check uses them anyway.",
                    settings.time_window,
                    valid,
                )
    place = [name for name in ("type", "lat", "lon", "pressure_hpa", "above_ground", "time") if name in table]
    reject(
        "duplicate", among(remaining().duplicated([*place, "variable", *["value"] * ("time" not in table)]))
    )
    if settings.first_guess_check:
        rows = remaining()
        far = rows["o_minus_b"].abs() > settings.first_guess_check * np.hypot(
            rows["sigma_b"], rows["sigma_o"]
        )
        wind = rows["variable"].isin(["u", "v"])  # one component's failure takes the other with it
        far |= wind & (far & wind).groupby([rows[name] for name in place], dropna=False).transform("any")
        reject("first_guess", among(far))
    if "type" in table:
        spacing = THINNING | {kind.lower(): km for kind, km in settings.thinning.items()}
        reject("thinned", among(_crowded(remaining(), offset, grid, spacing)))
    return status


def _crowded(rows: pd.DataFrame, offset: pd.Series, grid: Grid, spacing: Mapping[str, float]) -> pd.Series:
    """All but the one nearest in time, in each box of each type and variable."""
    rows = rows[rows["type"].map(spacing) > 0]
    i, j = grid.locate(rows["lon"].to_numpy(), rows["lat"].to_numpy())
    size = 1e3 * rows["type"].map(spacing).astype(float)
    layer = (
        np.log(rows["pressure_hpa"].where(rows["above_ground"].isna() & (rows["variable"] != "sp")))
        // THINNING_DEPTH
    )
    boxes = rows[["type", "variable"]].assign(
        x=i * grid.spacing[0] // size, y=j * grid.spacing[1] // size, z=layer
    )
    return boxes.loc[offset[rows.index].sort_values(kind="stable").index].duplicated()
