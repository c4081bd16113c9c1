"""``analyse``: incremental 3D-Var."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.compute.parallel import SERIAL, Threads, threads
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Forecast, Inputs, as_list, scan
from bstats.forecasts.catalogue.picking import pick
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import selection_for
from bstats.forecasts.state.writing import check_format, write_state
from bstats.formats import handles
from bstats.messages import log
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.settings import Written, takes
from bstats.store import netcdf
from bstats.store.b import B, for_time
from bstats.text import write_table
from bstats.variables import own_variables
from var.backgrounds import Backgrounds
from var.covariance.total import Covariance
from var.limits import keep_physical
from var.observations.departures import Departures
from var.observations.load import Observations, as_sources, load
from var.observations.stations import corrected
from var.options import AnalysisSettings, BackgroundSettings
from var.result import Analysis
from var.solver.checks import run_checks
from var.solver.cost import Cost, ObservationTerm
from var.solver.dual import Dual
from var.solver.large_scale import LargeScales
from var.solver.minimise import minimise
from var.solver.primal import Primal
from var.solver.quadratic import Minimiser

WORTH_THREADS = 500_000  # values in a state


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
    figures: PathLike | None = None,
    native: bool = False,
    **options: Any,
) -> Analysis:
    """Analyse observations on a background. With ``native``, ``output`` is in the background's format."""
    settings, obs, background = AnalysisSettings.of(options), as_sources(obs), as_list(background)
    check_outputs(
        [output, increment, increments, feedback], expand_quietly([b, *background, *obs, *settings.files])
    )
    folder = None if figures is None else output_folder(figures)
    b = any_b(b, background)  # first, as it declares the user's own variables
    table = load(obs, settings.observations)
    with threads(settings.machine.workers) as pool:
        state, neighbours = load_background(b, background, settings.background, pool)
        if output is not None:
            check_format(state, output, native)
        result = solve(b, state, table, settings, pool, neighbours, every_time=increments is not None)
    if output is not None:
        write_state(result._analysed(), output, result._changed, "Analysis", native=native)
    if increment is not None:
        netcdf.write(result.increment, increment)
    if increments is not None:
        netcdf.write(result.increments, increments)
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
    every_time: bool = False,
) -> Analysis:
    """Minimise J(χ) = |χ|²/2 + Jo + Jk, where the increment is U χ and B = U Uᵀ.

    ``neighbours`` are the background's other forecasts; see :class:`Backgrounds` for ``every_time``.
    """
    b, pool = for_time(b, state.forecast.valid), pool if state.values.size > WORTH_THREADS else SERIAL
    table = corrected(table, settings.observations, state.forecast.valid)
    backgrounds = Backgrounds.of(state, neighbours, table, settings.observations, every_time, pool)
    covariance = Covariance.of(
        b, state, neighbours, settings.covariance, pool, settings.host.constrained, backgrounds.times[1:]
    )
    layout, host = covariance.b.layout.physical, LargeScales.of(state, b, covariance, settings.host, pool)
    guesses = backgrounds if host.blend is None else backgrounds.plus(layout, host.blend)

    table = guesses.completed(table, neighbours, settings.observations)
    departures = Departures(table, guesses.states[0], guesses.operator(table, layout, covariance.root.range))
    points = departures.operator.points()
    variance = (
        covariance.observed_variance(departures.operator.jacobian(), points) if with_sigma_b else np.nan
    )
    departures.screen(np.sqrt(variance), settings.observations)

    cost, method = _cost(covariance, departures, points, host, settings)
    checks = run_checks(cost, covariance.root, settings.minimiser)
    loops = settings.minimiser.outer_loops or (1 if departures.linear else 2)
    minimum = minimise(cost, method, state.large, loops, settings.minimiser)

    increments = _increments(covariance, minimum.control, backgrounds, host.blend)
    for background, increment in zip(backgrounds.states, increments, strict=True):
        keep_physical(background, layout, increment, settings.limits.cap_saturation)
    fitted = (
        increments[: covariance.times] if host.blend is None else increments[: covariance.times] - host.blend
    )
    return Analysis(
        departures.feedback(fitted.reshape(-1, *state.grid.shape), settings.covariance.static.rednmc),
        minimum.history,
        minimum.converged,
        checks,
        covariance.localisation,
        state,
        layout,
        increments[0],
        b.provenance.summary,
        list(zip(backgrounds.states[1:], increments[1:], strict=True)),
    )


def _cost(
    covariance: Covariance,
    departures: Departures,
    points: Array,
    host: LargeScales,
    settings: AnalysisSettings,
) -> tuple[Cost, Callable[[type], Minimiser]]:
    """The cost function of an analysis, and its minimiser in a given precision.

    Jk needs whole increments. Observations alone need them only at the ``points`` that they see.
    """
    shape, count = covariance.root.range, int(departures.used.sum())
    if not count and settings.host.large_scale is None:
        log.warning("No observation can be used, so the analysis is the background.")
    elif not count and departures.used.size:
        log.warning("No observation can be used, so only the host acts.")
    if (jk := host.term) is None:
        root = covariance.root_at(points) if count else covariance.root
        return Cost(root, [ObservationTerm(departures, shape, points)] if count else []), partial(
            Primal, root
        )

    def dual(dtype: type) -> Dual:
        used, of_host = departures.table[departures.used], jk.preconditioner(covariance, dtype)
        curvature = 1 + np.square(used["sigma_b"] / used["sigma_o"]).fillna(1).to_numpy()
        return Dual(covariance.root, dtype, lambda r: np.r_[r[:count] / curvature, of_host(r[count:])])

    return Cost(covariance.root, [ObservationTerm(departures, shape), jk] if count else [jk]), dual


def _increments(
    covariance: Covariance, control: Array | None, backgrounds: Backgrounds, blend: Array | None
) -> Array:
    """The increments (time, row, y, x) of the backgrounds."""
    layout, (ny, nx) = covariance.b.layout.physical, covariance.b.grid.shape
    whole = np.zeros(covariance.root.range) if control is None else covariance.root.forward(control)
    increments = np.ascontiguousarray(whole[:, :ny, :nx]).reshape(covariance.times, layout.size, ny, nx)
    if covariance.times < len(backgrounds.states):
        increments = np.repeat(increments, len(backgrounds.states), axis=0)
    if blend is not None:
        increments += blend
    return increments
