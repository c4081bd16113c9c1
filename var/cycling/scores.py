"""What is measured in each cycle: departures, the members' spread and error, and the running B's sigma_b."""

from pathlib import Path

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.compute.machine import Engine
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Catalogue, scan
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import selection_for
from bstats.formats import handles
from bstats.messages import quietly
from bstats.physics import STANDARD_PRESSURE
from bstats.store.b import B, as_b
from bstats.variables import SURFACE_PRESSURE
from var.covariance.members import Members
from var.cycling.folders import Folder
from var.cycling.steps import Inputs, valid_at
from var.ensemble.observed import seen_by
from var.observations.load import load
from var.observations.rows import USED
from var.observations.settings import ObservationSettings
from var.observations.stations import corrected

COLUMNS = (
    "count",
    "o_minus_b",
    "o_minus_a",
    "observed_spread",
    "observed_error",
    "spread",
    "error",
    "sigma_b",
)


def _rms(values: Array | pd.Series) -> float:
    return float(np.nanmean(np.square(values)) ** 0.5)


def _of_fields(name: str, scores: dict[str, float]) -> pd.DataFrame:
    """A variable's row. The logarithm of surface pressure is given as the pressure, in Pa."""
    if name == SURFACE_PRESSURE:
        return STANDARD_PRESSURE * pd.DataFrame(scores, ["sp"])
    return pd.DataFrame(scores, [name])


def _departures(feedback: pd.DataFrame) -> pd.DataFrame:
    used = feedback[feedback["status"] == USED].groupby("variable")
    return used.agg(count=("status", "size"), o_minus_b=("o_minus_b", _rms), o_minus_a=("o_minus_a", _rms))


def _at_observations(members: Catalogue, state: State, feedback: Path, tasks: Engine) -> pd.DataFrame:
    """The spread, and the mean's error: the part of its departures that the observations do not explain."""
    every, settings = members.forecasts, ObservationSettings()
    table = corrected(load(feedback), settings, state.forecast.valid)
    own = Members.like(members, state, state.layout.variables, tasks.pool)
    seen = seen_by(own, every, table, state, settings, tasks)
    excess = (np.square(seen.innovations) - 1) * np.square(seen.errors)
    variances = pd.DataFrame(
        {"observed_spread": seen.deviations.var(axis=1, ddof=1), "observed_error": excess}
    )
    return variances.groupby(seen.table["variable"]).mean().clip(lower=0) ** 0.5


def _against_truth(forecasts: Catalogue, truth: State, tasks: Engine) -> pd.DataFrame:
    """The error of the forecasts' mean, and their spread, over all points."""
    total, squares, count = np.zeros_like(truth.values), np.zeros_like(truth.values), len(forecasts.forecasts)
    for forecast in forecasts.forecasts:
        error = State.load(forecast, truth.selection, tasks.pool).values - truth.values
        total += error
        squares += np.square(error)
    spread = np.sqrt(np.maximum(squares - np.square(total) / count, 0) / max(count - 1, 1))
    fields = {"error": total / count} | ({"spread": spread} if count > 1 else {})
    return pd.concat(
        _of_fields(name, {kind: _rms(values[truth.layout[name]]) for kind, values in fields.items()})
        for name in truth.layout.variables
    )


def _sigma_b(b: B) -> pd.DataFrame:
    variances = {name: b.spectrum(name).sum(axis=0).mean() for name in b.variables}
    return pd.concat(_of_fields(name, {"sigma_b": variance**0.5}) for name, variance in variances.items())


@handles.closing_files()
def scores_of(folder: Folder, inputs: Inputs, tasks: Engine) -> pd.DataFrame:
    """A row for each variable. The forecasts are those valid at the cycle's time, before its analysis."""
    feedback, backgrounds = folder / "analysis/feedback.csv", inputs.members or inputs.control
    assert backgrounds is not None
    with quietly():
        forecasts, parts = valid_at(backgrounds, folder.time), [_departures(pd.read_csv(feedback))]
        selection = selection_for(any_b(inputs.b, forecasts), forecasts)
        if inputs.members is not None and len(parts[0]):
            state = State.load(forecasts.forecasts[0], selection, tasks.pool)
            parts.append(_at_observations(scan(inputs.members), state, feedback, tasks))
        if inputs.truth is not None:
            truth = State.load(valid_at(inputs.truth, folder.time).forecasts[0], selection, tasks.pool)
            parts.append(_against_truth(forecasts, truth, tasks))
        if inputs.members is not None:
            parts.append(_sigma_b(as_b(folder / "b/B.nc")))
    table = pd.concat(parts, axis=1).reindex(columns=COLUMNS).rename_axis("variable").reset_index()
    table.insert(0, "time", folder.time)
    return table.assign(synthetic=inputs.truth is not None or forecasts.forecasts[0].synthetic)
