"""``verify``: bias and RMSE of experiments, against observations or reference analyses."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from bstats.compute.parallel import Threads, threads
from bstats.errors import InputError, listing, require_positive
from bstats.forecasts.catalogue import Catalogue, Inputs, grouped, hours, scan
from bstats.forecasts.choice import select, variables_in
from bstats.forecasts.state import State
from bstats.formats import handles
from bstats.messages import log, progress
from bstats.parsing import Numbers
from bstats.paths import PathLike, check_outputs, output_folder
from bstats.physics import relative_humidity
from bstats.text import write_table
from var.observations.load import Observations, as_sources, load
from var.observations.operator import ObservationOperator
from var.observations.screening import USED, layer_of
from var.verification.paired import paired_p_value

_KEYS = ["variable", "pressure_hpa"]


def _against_observations(states: list[State], table: pd.DataFrame) -> list[pd.DataFrame]:
    """Only observations that every experiment can be compared with count."""
    operators = [ObservationOperator(table, state, state.layout) for state in states]
    usable = (
        np.logical_and.reduce([operator.status == USED for operator in operators]) & table["value"].notna()
    )
    results = []
    for operator in operators:
        rows = table.assign(model=operator.values(), layer=layer_of(table))[usable]
        place = ["lat", "lon", "pressure_hpa", "layer", "time"]
        u, v = (rows[rows["variable"] == name].drop_duplicates(place) for name in "uv")
        wind = u.merge(v, on=place)
        speed = wind.assign(
            variable="speed", **{n: np.hypot(wind[f"{n}_x"], wind[f"{n}_y"]) for n in ("model", "value")}
        )
        rows = pd.concat([rows, speed], ignore_index=True)
        error = rows["model"] - rows["value"]
        parts = pd.DataFrame(
            {
                "variable": rows["variable"],
                "pressure_hpa": rows["layer"],
                "count": 1,
                "sum": error,
                "squares": error**2,
            }
        )
        results.append(parts.groupby(_KEYS, as_index=False).sum())
    return results


def _against_reference(state: State, reference: Catalogue, pool: Threads) -> pd.DataFrame:
    truth = state.host(reference, state.layout.variables, pool)
    pressure, names, rows = state.levels.pressure(), set(truth.layout.variables), []

    def fields(one: State) -> dict[str, np.ndarray]:
        found = {name: one[name] for name in names - {"lnsp"}}
        found |= {"speed": np.hypot(one["u"], one["v"])} if "u" in names else {}
        found |= (
            {"rh": relative_humidity(one["q"], one["t"], state.levels.pressure(state.surface_pressure))}
            if {"q", "t"} <= names
            else {}
        )
        return found | (
            {"sp": one.surface_pressure[None]} if "lnsp" in names and truth.selection.onto is None else {}
        )

    ours, theirs = fields(state), fields(truth)
    for name in sorted(ours):
        for level, error in enumerate(ours[name] - theirs[name]):
            if name == "sp" or not truth.selection.unreached[level]:
                rows.append(
                    [
                        name,
                        0 if name == "sp" else round(pressure[level] / 100, 1),
                        np.isfinite(error).sum(),
                        np.nansum(error),
                        np.nansum(error**2),
                    ]
                )
    return pd.DataFrame(rows, columns=[*_KEYS, "count", "sum", "squares"])


def _scores(cases: pd.DataFrame, control: str) -> pd.DataFrame:
    rows = []
    for lead, part in [("all", cases), *cases.groupby("lead_h")]:
        for (variable, pressure), group in part.groupby(_KEYS):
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


@handles.closing_files()
def verify(
    experiments: Mapping[str, Inputs],
    output: PathLike | None = None,
    *,
    obs: Observations = (),
    reference: Inputs | None = None,
    time_window: float = 1.5,
    region: Numbers | None = None,
) -> pd.DataFrame:
    """Scores by variable, level and lead, over the cases that all experiments have.

    The first experiment is the control: ``p_value`` tests each other one's mean square error against it.
    The folder ``output`` gets ``scores.csv`` and the figures.
    """
    require_positive("--time-window", time_window)
    obs = as_sources(obs)
    if not experiments or bool(obs) == (reference is not None):
        raise InputError("verify needs --experiment NAME=INPUT, and either --obs or --reference.")
    folder = None if output is None else output_folder(output)
    check_outputs([folder and folder / "scores.csv"], obs)
    table = load(obs, errors_needed=False)
    table["time"] = pd.to_datetime(table.get("time", pd.Series(pd.NaT, table.index)))
    catalogues = {name: scan(inputs) for name, inputs in experiments.items()}
    selections = [
        select(catalogue, sorted(variables_in(catalogue)) or None, region)
        for catalogue in catalogues.values()
    ]
    runs = [grouped(catalogue.forecasts, lambda f: (f.valid, f.lead)) for catalogue in catalogues.values()]
    for same in (same for run in runs for same in run.values() if len(same) > 1):
        raise InputError(
            f"{same[0]} and {same[1]}: are one experiment's forecasts of one time. Give one member."
        )
    times = [time for time in runs[0] if all(time in run for run in runs)]
    if obs and table["time"].isna().any() and len({valid for valid, _ in times}) > 1:
        raise InputError(
            "Some observations have no time, and the forecasts have several. Add a column 'time'."
        )
    references, cases, synthetic = (
        {} if reference is None else grouped(scan(reference).forecasts, lambda f: f.valid),
        [],
        False,
    )
    with threads() as pool, progress("Verifying", len(times)) as advance:
        for valid, lead in times:
            forecasts, parts = [run[valid, lead][0] for run in runs], []
            near = table[~((table["time"] - pd.Timestamp(valid)).abs() > pd.Timedelta(hours=time_window))]
            if len(near) or valid in references:
                states = list(map(partial(State.load, pool=pool), forecasts, selections))
                parts = (
                    _against_observations(states, near)
                    if obs
                    else [_against_reference(s, Catalogue(references[valid][:1]), pool) for s in states]
                )
            labels = {"valid": str(valid), "lead_h": hours(lead) if lead else 0.0}
            cases += [
                part.assign(experiment=name, **labels)
                for name, part in zip(experiments, parts, strict=False)
                if len(part)
            ]
            synthetic |= forecasts[0].synthetic
            advance(1)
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
        draw_profiles(
            scores, folder, "observations" if obs else "reference analyses", "Synthetic data" * synthetic
        )
    return scores
