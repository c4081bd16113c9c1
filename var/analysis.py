"""``analyse``: incremental 3D-Var."""

from typing import Any

import numpy as np
import pandas as pd

from bstats.compute.parallel import SERIAL, Threads, threads
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Forecast, Inputs, as_list, scan
from bstats.forecasts.state import State, pick, selection_for
from bstats.forecasts.writing import check_format, write_state
from bstats.formats import handles
from bstats.messages import log
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.settings import Written, takes
from bstats.store import netcdf
from bstats.store.b import B
from bstats.text import write_table
from var.covariance.total import Covariance
from var.observations.departures import Departures
from var.observations.echoes import with_humidity
from var.observations.load import Observations, as_sources, load
from var.options import AnalysisSettings, BackgroundSettings
from var.result import Analysis, keep_positive
from var.solver.checks import run_checks
from var.solver.cost import Cost, ObservationTerm, Term
from var.solver.large_scale import LargeScales
from var.solver.minimise import minimise

WORTH_THREADS = 500_000  # values in a state


@takes(AnalysisSettings)
@handles.closing_files()
def analyse(
    b: B | PathLike,
    background: Inputs,
    obs: Observations = (),
    output: PathLike | None = None,
    *,
    increment: Written | None = None,
    feedback: Written | None = None,
    figures: PathLike | None = None,
    native: bool = False,
    **options: Any,
) -> Analysis:
    """Analyse observations on a background. With ``native``, ``output`` is in the background's format."""
    settings, obs, background = AnalysisSettings.of(options), as_sources(obs), as_list(background)
    check_outputs([output, increment, feedback], expand_quietly([b, *background, *obs, *settings.files]))
    folder = None if figures is None else output_folder(figures)
    b = any_b(b, background)  # first, as it declares the user's own variables
    table = load(obs, settings.observations.errors, settings.observations.superob)
    with threads(settings.machine.workers) as pool:
        state, neighbours = load_background(b, background, settings.background, pool)
        if output is not None:
            check_format(state, output, native)
        result = solve(b, state, table, settings, pool, neighbours)
    if output is not None:
        write_state(result._analysed(), output, result._changed, "Analysis", native=native)
    if increment is not None:
        netcdf.write(result.increment, increment)
    if feedback is not None:
        write_table(result.feedback, feedback)
    if folder is not None:
        from var.figures.increments import draw_analysis

        draw_analysis(result, folder)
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
) -> Analysis:
    """Minimise J(χ) = |χ|²/2 + Jo + Jk, where the increment is U χ and B = U Uᵀ."""
    pool = pool if state.values.size > WORTH_THREADS else SERIAL
    covariance = Covariance.of(b, state, neighbours, settings.covariance, pool, settings.host.constrained)
    layout, shape = covariance.b.layout.physical, covariance.root.range
    host = LargeScales.of(state, b, covariance, settings.host, pool)
    first_guess = state if host.blend is None else state.plus(layout, host.blend)

    table = with_humidity(table, first_guess, neighbours, settings.observations)
    departures = Departures(table, first_guess, layout, shape[1:])
    sigma_b = (
        np.sqrt(covariance.observed_variance(departures.operator.jacobian())) if with_sigma_b else np.nan
    )
    departures.screen(sigma_b, settings.observations)

    cost = Cost(covariance.root, _observation_terms(departures, shape, settings) + host.terms)
    checks = run_checks(cost, settings.minimiser)
    loops = settings.minimiser.outer_loops or (1 if departures.linear else 2)
    dtype = np.dtype(np.float32 if state.large else float)
    minimum = minimise(cost, loops, settings.minimiser, dtype, host.preconditioner, pool)

    increment = np.ascontiguousarray(minimum.increment[:, : state.grid.ny, : state.grid.nx])
    if host.blend is not None:
        increment += host.blend
    keep_positive(state, layout, increment)
    fitted = increment if host.blend is None else increment - host.blend
    return Analysis(
        departures.feedback(fitted, settings.covariance.static.rednmc),
        minimum.history,
        minimum.converged,
        checks,
        covariance.localisation,
        state,
        layout,
        increment,
        b.provenance.summary,
    )


def _observation_terms(
    departures: Departures, shape: tuple[int, ...], settings: AnalysisSettings
) -> list[Term]:
    if departures.used.any():
        return [ObservationTerm(departures, shape)]
    if settings.host.large_scale is None:
        log.warning("No observation can be used, so the analysis is the background.")
    elif departures.used.size:
        log.warning("No observation can be used, so only the host acts.")
    return []
