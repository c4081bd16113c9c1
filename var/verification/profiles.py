"""``verify``: bias and RMSE of experiments, against observations or reference analyses."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bstats.compute.engine import Scheduler, engine
from bstats.compute.parallel import Threads
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Catalogue, Forecast, Inputs, grouped, hours, scan
from bstats.forecasts.selection import Selection
from bstats.forecasts.selection.choice import select, variables_in
from bstats.forecasts.selection.onto import target_of
from bstats.forecasts.state import State
from bstats.formats import handles
from bstats.messages import log, progress
from bstats.parsing import Numbers
from bstats.paths import PathLike, check_outputs, output_folder
from bstats.settings import takes
from bstats.store.b import B
from bstats.text import write_table
from bstats.variables import own_variables
from var.observations.load import Observations, as_sources, load
from var.observations.rows import USED
from var.observations.stations import corrected
from var.problem import WORTH_THREADS
from var.verification.errors import KEYS, against_analysis, against_observations
from var.verification.paired import paired_p_value
from var.verification.settings import VerificationSettings

Time = tuple[datetime | None, timedelta | None]  # valid time and lead


def _by_time(catalogue: Catalogue) -> dict[Time, Forecast]:
    groups = grouped(catalogue.forecasts, lambda f: (f.valid, f.lead))
    for first, *others in groups.values():
        if others:
            raise InputError(
                f"{first} and {others[0]}: are one experiment's forecasts of one time. Give one member."
            )
    return {time: forecasts[0] for time, forecasts in groups.items()}


class _Observed:
    """Observations as the truth."""

    title = "observations"

    def __init__(self, obs: Observations, settings: VerificationSettings, times: list[Time]) -> None:
        table = corrected(load(obs, settings, for_scores=True), settings, times[0][0])
        table["time"] = pd.to_datetime(table.get("time", pd.Series(pd.NaT, table.index)))
        if len({valid for valid, _ in times}) > 1 and table["time"].isna().any():
            if table["time"].isna().all():
                raise InputError(
                    "The observations have no time, and the forecasts have several. Add a column 'time'."
                )
            log.warning("%d observations have no time, and are left out.", table["time"].isna().sum())
            table = table.dropna(subset="time")
        self._table, self._settings = table, settings

    def at(self, valid: datetime | None) -> pd.DataFrame | None:
        table, settings = self._table, self._settings
        if settings.time_check:
            offset = (table["time"] - pd.Timestamp(valid)).abs()
            table = table[~(offset.dt.total_seconds() > 3600 * settings.time_window)]
        return table if len(table) else None


class _Analysed:
    """Reference analyses as the truth."""

    title = "reference analyses"

    def __init__(self, reference: Inputs) -> None:
        self._forecasts = grouped(scan(reference).forecasts, lambda f: f.valid)

    def at(self, valid: datetime | None) -> Forecast | None:
        """A copy of the reference analysis at a time, as choosing its fields may correct them."""
        if valid not in self._forecasts:
            return None
        return replace(first := self._forecasts[valid][0], fields=dict(first.fields))


class _Case(NamedTuple):
    time: Time
    forecasts: list[Forecast]  # one of each experiment
    truth: pd.DataFrame | Forecast


def _errors(
    selections: list[Selection], settings: VerificationSettings, case: _Case, pool: Threads
) -> tuple[Time, list[pd.DataFrame], Counter[str]]:
    """Each experiment's sums of errors, and how many observations have each status."""
    states, statuses = map(partial(State.load, pool=pool), case.forecasts, selections), Counter[str]()
    if not isinstance(case.truth, Forecast):
        return case.time, against_observations(list(states), case.truth, settings, statuses), statuses
    sums = []
    for state in states:
        truth = state.host(Catalogue([case.truth]), state.layout.variables, pool)
        sums.append(against_analysis(state, truth, selections[0].levels))
    return case.time, sums, statuses


def _scores(cases: pd.DataFrame, control: str) -> pd.DataFrame:
    rows = []
    for lead, part in [("all", cases), *cases.groupby("lead_h")]:
        for (variable, pressure), group in part.groupby(KEYS):
            by_time = group.groupby(["experiment", "valid"], sort=False)[["count", "sum", "squares"]].sum()
            mse = (by_time["squares"] / by_time["count"]).unstack(0).sort_index()
            totals = by_time.groupby("experiment", sort=False).sum()
            rmse = np.sqrt(totals["squares"] / totals["count"])
            for name, total in totals.iterrows():
                row = {
                    "experiment": name,
                    "variable": variable,
                    "pressure_hpa": pressure or np.nan,
                    "lead_h": lead,
                    "cases": len(mse),
                    "count": int(total["count"]),
                }
                row |= {
                    "bias": total["sum"] / total["count"],
                    "rmse": rmse[name],
                    "rmse_difference": rmse[name] - rmse.get(control, np.nan),
                }
                rows.append(row | {"p_value": paired_p_value(mse[name] - mse.get(control, np.nan))})
    return pd.DataFrame(rows)


@takes(VerificationSettings)
@handles.closing_files()
@own_variables()
def verify(
    experiments: Mapping[str, Inputs],
    output: PathLike | None = None,
    *,
    obs: Observations = (),
    reference: Inputs | None = None,
    region: Numbers | None = None,
    onto: Inputs | B | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> pd.DataFrame:
    """Scores by variable, level and lead, over the cases that all experiments have.

    The first experiment is the control: ``p_value`` tests each other one's mean square error against it.
    The folder ``output`` gets ``scores.csv`` and the figures.
    """
    settings, obs = VerificationSettings.of(options), as_sources(obs)
    if not experiments or bool(obs) == (reference is not None):
        raise InputError("verify needs --experiment NAME=INPUT, and either --obs or --reference.")
    folder = None if output is None else output_folder(output)
    check_outputs([folder and folder / "scores.csv"], [*obs, *settings.files])
    catalogues = [scan(inputs) for inputs in experiments.values()]
    target = target_of(onto, region)
    selections = [select(one, sorted(variables_in(one)) or None, region, onto=target) for one in catalogues]
    runs = list(map(_by_time, catalogues))
    times = [time for time in runs[0] if all(time in run for run in runs)]
    truth = _Observed(obs, settings, times) if reference is None else _Analysed(reference)
    truths = ((time, truth.at(time[0])) for time in times)
    items = (_Case(time, [run[time] for run in runs], own) for time, own in truths if own is not None)
    large = len(selections[0].units) * math.prod(selections[0].grid.shape) > WORTH_THREADS
    cases, statuses = [], Counter[str]()
    with engine(workers, scheduler) as tasks, progress("Verifying", len(times)) as advance:
        for (valid, lead), sums, counted in tasks.map(
            "verify-time", partial(_errors, selections, settings), items, large
        ):
            labels = {"valid": str(valid), "lead_h": hours(lead) if lead else 0.0}
            cases += [
                part.assign(experiment=name, **labels)
                for name, part in zip(experiments, sums, strict=True)
                if len(part)
            ]
            statuses += counted
            advance(1)
    if statuses.keys() - {USED}:
        counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
        log.warning("Not every observation is scored. Over all forecasts: %s.", counts)
    if not cases:
        raise InputError(
            f"{listing(experiments)}: no time is in every experiment and has something to verify against. "
            "Check the dates and the area."
        )
    if unused := max(map(len, runs)) - len(cases) // len(runs):
        log.warning(
            "%d forecasts are not in every experiment, or have nothing to verify against; they are left out.",
            unused,
        )
    scores = _scores(pd.concat(cases, ignore_index=True), next(iter(experiments)))
    if folder is not None:
        from var.verification.figures import draw_profiles

        write_table(scores, folder / "scores.csv")
        synthetic = any(forecast.synthetic for forecast in runs[0].values())
        draw_profiles(scores, folder, truth.title, "Synthetic data" if synthetic else "")
    return scores
