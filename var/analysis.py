"""``analyse``: incremental 3D-Var."""

from pathlib import Path
from typing import Any

import pandas as pd

from bstats.compute.parallel import Threads, threads
from bstats.errors import InputError
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Forecast, Inputs, as_list, scan
from bstats.forecasts.catalogue.picking import pick
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import selection_for
from bstats.forecasts.state.writing import check_format, write_state
from bstats.formats import handles
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.settings import Written, takes
from bstats.store import netcdf
from bstats.store.b import B
from bstats.text import write_table
from bstats.variables import own_variables
from var.backgrounds import Backgrounds
from var.covariance.kept_choice import write_choices
from var.observations.load import Observations, as_sources, load
from var.observations.stations import corrected
from var.options import AnalysisSettings, BackgroundSettings
from var.problem import Problem
from var.result import Analysis


@takes(AnalysisSettings)
@handles.closing_files()
@own_variables()
def analyse(
    b: B | PathLike,
    background: Inputs,
    obs: Observations = (),
    output: PathLike | None = None,
    *,
    increment: Written | None = None,
    increments: Written | None = None,
    feedback: Written | None = None,
    save_choice: Written | None = None,
    figures: PathLike | None = None,
    native: bool = False,
    **options: Any,
) -> Analysis:
    """Analyse observations on a background. With ``native``, ``output`` is in the background's format."""
    settings, obs, background = AnalysisSettings.of(options), as_sources(obs), as_list(background)
    check_outputs(
        [output, increment, increments, feedback, save_choice],
        expand_quietly([b, *background, *obs, *settings.files]),
    )
    if save_choice is not None and settings.covariance.hybrid.ensemble is None:
        raise InputError("--save-choice does nothing without --ensemble. Give both.")
    folder = None if figures is None else output_folder(figures)
    b = any_b(b, background)  # first, as it declares the user's own variables
    table = load(obs, settings.observations)
    with threads(settings.machine.workers) as pool:
        state, neighbours = load_background(b, background, settings.background, pool)
        if output is not None:
            check_format(state, output, native)
        result = solve(b, state, table, settings, pool, neighbours, every_time=increments is not None)
        if output is not None:
            write_state(result._analysed(), output, result._changed, "Analysis", native=native, pool=pool)
    if save_choice is not None:
        write_choices(result._choices, save_choice)
    write_extras(result, increment, increments, feedback, folder)
    return result


def load_background(
    b: B, background: Inputs, settings: BackgroundSettings, pool: Threads
) -> tuple[State, list[Forecast]]:
    """The background, and all the forecasts that its files hold."""
    catalogue = scan(background)
    every, catalogue.forecasts = catalogue.forecasts, [pick(catalogue, settings.member, settings.time)]
    return State.load(catalogue.forecasts[0], selection_for(b, catalogue), pool), every


def solve(
    b: B,
    state: State,
    table: pd.DataFrame,
    settings: AnalysisSettings,
    pool: Threads,
    neighbours: list[Forecast],
    with_sigma_b: bool = True,
    every_time: bool = False,
) -> Analysis:
    """One analysis. ``neighbours`` are the background's other forecasts.

    See :class:`Backgrounds` for ``every_time``.
    """
    table = corrected(table, settings.observations, state.forecast.valid)
    backgrounds = Backgrounds.of(state, neighbours, table, settings.observations, every_time, pool)
    return Problem.of(b, backgrounds, neighbours, table, settings, pool, with_sigma_b).analysis()


def write_extras(
    result: Analysis,
    increment: PathLike | None,
    increments: PathLike | None,
    feedback: PathLike | None,
    figures: Path | None,
) -> None:
    """Write those of an analysis's increments, feedback and figures that have a path."""
    if increment is not None:
        netcdf.write(result.increment, increment)
    if increments is not None:
        netcdf.write(result.increments, increments)
    if feedback is not None:
        write_table(result.feedback, feedback)
    if figures is not None:
        from var.figures.increments import draw_analysis

        draw_analysis(result, figures)
