"""``evaluate``: scoring candidate B on forecasts that they were not made from."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bstats
from bstats import ranges
from bstats.compute.engine import Scheduler, engine
from bstats.compute.parallel import Threads
from bstats.diagnostics.likelihood import log_likelihood
from bstats.errors import InputError
from bstats.exchange.api import any_b
from bstats.figures.report import labelled
from bstats.forecasts.catalogue import Catalogue, Inputs, as_list, scan
from bstats.forecasts.selection.choice import keep_leads
from bstats.forecasts.selection.screening import fingerprints
from bstats.forecasts.state.matching import require_same_geometry, selection_for
from bstats.forecasts.state.planes import Plane, read_plane
from bstats.formats import handles
from bstats.geometry.grid import Grid
from bstats.geometry.rim import Rim
from bstats.messages import log, progress, screened
from bstats.parsing import Numbers
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.sampling import samples
from bstats.settings import takes
from bstats.store.b import B
from bstats.text import write_table
from bstats.variables import is_surface, own_variables
from var.options import AnalysisSettings, Options
from var.problem import WORTH_THREADS
from var.verification.candidates import candidates_of, experiments_of
from var.verification.cases import WEATHER, Area, Twins, cases_of
from var.verification.overlap import Scored
from var.verification.paired import paired_p_value

FEWEST_DATES = 4  # for a test between dates; with fewer it is between cases


@contextmanager
def _said_once() -> Iterator[None]:
    """Hold back the notes of many analyses, and all but the first of each warning."""
    seen: set[str] = set()

    def first(record: logging.LogRecord) -> bool:
        kind = record.getMessage() if record.msg == "%s" else record.msg  # a worker's comes whole
        new = kind not in seen and record.levelno >= logging.WARNING
        seen.add(kind)
        return new or record.msg.startswith("%s: %d/%d")

    with screened(first):
        yield


def _rim(given: int | str, b: B) -> int:
    """The width of the rim that is not scored. ``auto`` is the zone that B was estimated without."""
    text = str(given).strip().lower()
    if text == "auto":
        return b.setup.rim
    if not text.isdecimal() or 2 * int(text) + 4 > min(b.grid.shape):
        raise InputError(
            f"--rim takes auto, or points from 0 to {min(b.grid.shape) // 2 - 2}; got '{given}'."
        )
    return int(text)


def _area(grid: Grid, rim: int, inside: Plane | None, threshold: float | None) -> Area:
    weight = np.zeros(grid.shape)
    Rim(rim).crop(weight)[...] = 1
    if inside is None:
        if threshold is not None:
            raise InputError("--inside-threshold does nothing without --inside. Give both.")
        return Area(weight)
    if isinstance(inside, str) and inside in WEATHER:
        return Area(weight, inside, threshold)
    return Area(weight * read_plane(inside, grid, threshold))


def _likelihoods(
    covariances: dict[str, B], catalogue: Catalogue, variables: tuple[str, ...], rim: int, pool: Threads
) -> dict[str, float]:
    """The log-likelihood of the members' deviations under each B, in the variables that all have."""
    shared = tuple(name for name in variables if all(name in b.variables for b in covariances.values()))
    if not shared:
        raise InputError(
            "The candidates and the forecasts have no variable in common. Give B of the same variables."
        )
    first = next(iter(covariances.values()))
    sample = bstats.estimate(
        Catalogue(catalogue.forecasts),
        variables=shared,
        region=first.setup.region,
        level_type=None if all(map(is_surface, shared)) else first.levels.kind,
        levels=first.setup.levels,
        onto=first if first.setup.onto else None,
        rim=rim or None,
        workers=pool.count,
        scheduler=False,
    )
    return {label: log_likelihood(b.restricted(shared), sample, pool) for label, b in covariances.items()}


def _draw(cases: pd.DataFrame, b: B, synthetic: bool, folder: Path) -> None:
    from bstats.figures.sheet import Sheet
    from var.verification.figures import profile

    if (aloft := cases[~cases["variable"].map(is_surface)]).empty:
        log.warning("No figure is drawn, as no variable has levels.")
        return
    levels = _scores(aloft, ["variable", "level"])
    levels["pressure_hpa"] = b.levels.pressure()[levels["level"]] / 100
    panels = [
        partial(profile, own, name="b", columns=("analysis_rmse",))
        for _, own in levels.groupby("variable", sort=False)
    ]
    note = "Twin experiment on synthetic data" if synthetic else "Twin experiment with synthetic observations"
    caption = f"Analysis error. Circles: different from the first candidate at the 5% level. {note}."
    log.info("Drew %s", Sheet("analysis_error", caption, panels, 4, 1.4, note).save(folder))


def _mean_squares(cases: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    sums = cases.groupby(keys, sort=False)[["analysis", "background", "weight"]].sum()
    return sums[["analysis", "background"]].div(sums["weight"], axis=0)


def _scores(cases: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The table of scores, in which each candidate is tested against the first."""
    unit, rows = "date" if cases["date"].nunique() >= FEWEST_DATES else "case", []
    for labels, group in cases.groupby(keys, sort=False):
        rmse, control = np.sqrt(_mean_squares(group, ["b"])), group["b"].iloc[0]
        series = _mean_squares(group, ["b", unit])["analysis"].unstack(0)
        for label, (analysis, background) in rmse.iterrows():
            rows.append(
                {
                    "b": label,
                    **dict(zip(keys, labels, strict=True)),
                    "analysis_rmse": analysis,
                    "background_rmse": background,
                    "change_percent": 100 * (analysis / (rmse["analysis"][control] or np.nan) - 1),
                    "p_value": paired_p_value(series[label] - series[control], unit == "date"),
                    "cases": group["case"].nunique(),
                }
            )
    order = {label: number for number, label in enumerate(cases["b"].unique())}
    return pd.DataFrame(rows).sort_values(
        "b", key=lambda labels: labels.map(order), kind="stable", ignore_index=True
    )


@takes(AnalysisSettings)
@handles.closing_files()
@own_variables()
def evaluate(
    inputs: Inputs,
    b: B | PathLike | Sequence[B | PathLike] | Mapping[str, B | PathLike],
    output: PathLike | None = None,
    *,
    experiments: Mapping[str, Options] | None = None,
    figures: PathLike | None = None,
    cases: int = 12,
    stations: int | None = None,
    leads: Numbers | None = None,
    seed: int = 0,
    rim: int | str = 0,
    inside: Plane | None = None,
    inside_threshold: float | None = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> pd.DataFrame:
    """Score candidate B in twin experiments.

    A row for each candidate and variable; the folder ``figures`` gets the scores by level too. Options of
    ``analyse``, or several named sets of them in ``experiments``, add candidates. Errors count without the
    ``rim``, and only ``inside`` the background's "rain" or "clear" air, or a mask.
    """
    ranges.check(cases=cases, stations=stations, seed=seed, inside_threshold=inside_threshold)
    sources, inputs = labelled(b), as_list(inputs)
    folder = None if figures is None else output_folder(figures)
    check_outputs([output], expand_quietly([*inputs, *sources.values(), inside]))
    workers = options.pop("workers", None)
    named = experiments_of(options) | dict(experiments or {})

    covariances = {label: any_b(source, inputs) for label, source in sources.items()}
    first, catalogue = next(iter(covariances.values())), scan(inputs)
    every = catalogue.forecasts
    keep_leads(catalogue, leads)
    for other in covariances.values():
        require_same_geometry(first, other.grid, other.levels, other.name)
    selection = selection_for(max(covariances.values(), key=lambda other: len(other.variables)), catalogue)
    stations = stations or int(np.clip(selection.grid.nx * selection.grid.ny // 100, 8, 2000))
    width = _rim(rim, first)
    area, rows = _area(selection.grid, width, inside, inside_threshold), []
    large = first.layout.size * area.weight.size > WORTH_THREADS
    with engine(workers, scheduler) as tasks:
        fingerprints(catalogue, selection, tasks.pool)
        pairs = cases_of(samples.ensembles(catalogue.forecasts), every, cases)
        candidates = candidates_of(covariances, named, Scored(catalogue.forecasts, selection, tasks.pool))
        with _said_once(), progress("Twin experiments", len(pairs)) as advance:
            likelihoods = _likelihoods(covariances, catalogue, selection.variables, width, tasks.pool)
            for own in tasks.map(
                "twin-case", Twins(selection, candidates, area, stations, seed).score, pairs, large
            ):
                rows += own
                advance(1)
    if not rows:
        raise InputError(f"{catalogue.origin}: no point is --inside in any case. Change it or its threshold.")
    table = pd.DataFrame(rows)
    scores = _scores(table, ["variable"])
    scores["log_likelihood"] = scores["b"].map(likelihoods)
    if output is not None:
        write_table(scores, output)
    if folder is not None:
        _draw(table, first, any(forecast.synthetic for forecast in catalogue.forecasts), folder)
    return scores
