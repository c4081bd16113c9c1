"""``analyse``: incremental 3D-Var."""

from typing import Unpack

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.compute.parallel import SERIAL, Threads, threads
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Forecast, Inputs, as_list, scan
from bstats.forecasts.state import State, pick, selection_for
from bstats.forecasts.writing import output_format, write_state
from bstats.formats import handles
from bstats.messages import log
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.store import netcdf
from bstats.store.b import B
from bstats.text import write_table
from var.covariance.total import Covariance
from var.observations.load import Observations, as_sources, load
from var.observations.operator import ObservationOperator
from var.observations.screening import USED, screen
from var.options import Options, Settings
from var.result import Analysis, limit_drying
from var.solver import large_scale
from var.solver.checks import run_checks
from var.solver.cost import Cost, ObservationTerm, Term
from var.solver.minimise import Minimum, minimise

WORTH_THREADS = 500_000  # values in a state
OPTIONAL_COLUMNS = ("value", "innovation", "height", "above_ground")


@handles.closing_files()
def analyse(
    b: B | PathLike,
    background: Inputs,
    obs: Observations = (),
    output: PathLike | None = None,
    *,
    increment: PathLike | None = None,
    feedback: PathLike | None = None,
    figures: PathLike | None = None,
    **options: Unpack[Options],
) -> Analysis:
    """Analyse observations on a background. The options are those of ``bstats analyse``."""
    settings, obs, background = Settings.of(options), as_sources(obs), as_list(background)
    check_outputs([output, increment, feedback], expand_quietly([b, *background, *obs, *settings.files]))
    folder = None if figures is None else output_folder(figures)
    table, b = load(obs, settings.errors), any_b(b, background)
    with threads(settings.workers) as pool:
        state, neighbours = load_background(b, background, settings, pool)
        if output is not None:
            output_format(state, output)
        result = solve(b, state, table, settings, pool, neighbours)
    if output is not None:
        write_state(result._analysed(), output, result._changed, "Analysis")
    if increment is not None:
        netcdf.write(result.increment, increment)
    if feedback is not None:
        write_table(result.feedback, feedback)
    if folder is not None:
        from var.figures.increments import draw_analysis

        draw_analysis(result, folder)
    return result


def load_background(
    b: B, background: Inputs, settings: Settings, pool: Threads
) -> tuple[State, list[Forecast]]:
    """The background, and all the forecasts that its files hold."""
    catalogue = scan(background)
    every, catalogue.forecasts = catalogue.forecasts, [pick(catalogue, settings.member, settings.time)]
    return State.load(catalogue.forecasts[0], selection_for(b, catalogue), pool), every


def solve(
    b: B,
    state: State,
    table: pd.DataFrame,
    settings: Settings,
    pool: Threads,
    neighbours: list[Forecast],
    with_sigma_b: bool = True,
) -> Analysis:
    pool = pool if state.values.size > WORTH_THREADS else SERIAL
    covariance = Covariance.of(b, state, neighbours, settings, pool)
    layout, (_, ny, nx), first = covariance.b.layout.physical, covariance.root.range, state
    terms: list[Term] = []
    blend, precondition = None, None
    if settings.large_scale is not None:
        difference, weights = large_scale.departure(state, layout, settings, pool)
        if settings.blend:
            blend = large_scale.blended(difference, weights, b, covariance.b.torus, settings)
            first = state.plus(layout, blend)
        elif settings.constrained:
            terms.append(jk := large_scale.LargeScaleTerm(difference, weights, covariance, settings, pool))
            precondition = jk.preconditioner(covariance)
        del difference

    operator = ObservationOperator(table, first, layout, (ny, nx))
    placed = np.where(operator.status == USED, 1.0, np.nan)
    first_guess = operator.values()
    values = table["value"].fillna(table["innovation"] + first_guess).to_numpy()
    table = table.assign(
        o_minus_b=(values - first_guess) * placed,
        o_minus_a=np.nan,
        sigma_b=np.sqrt(covariance.observed_variance(operator.jacobian())) * placed
        if with_sigma_b
        else np.nan,
        status=operator.status,
        sigma_o=table["error"] * settings.sigmao_coef,
        rednmc=settings.rednmc,
    )
    table["status"] = screen(table, operator.status, state.grid, state.forecast.valid, settings)
    if (used := (table["status"] == USED).to_numpy()).any():
        labels = (
            table["type"].where(table["type"] != "", table["variable"])
            if "type" in table
            else table["variable"]
        )
        terms.insert(
            0,
            ObservationTerm(
                operator, values, table["sigma_o"].to_numpy(), used, labels.to_numpy(), covariance.root.range
            ),
        )
    elif len(table) or settings.large_scale is None:
        log.warning(
            "No observation can be used, so %s.",
            "the analysis is the background" if settings.large_scale is None else "only the host acts",
        )

    cost = Cost(covariance.root, terms)
    checks = run_checks(cost, settings)
    loops = settings.outer_loops or (2 if (table["variable"][used] == "rh").any() else 1)
    dtype = np.dtype(np.float32 if state.large else float)
    minimum = Minimum(np.zeros(covariance.root.range, dtype), pd.DataFrame(), True)
    if terms:
        minimum = minimise(
            cost, loops, settings.max_iterations, settings.tolerance, dtype, precondition, pool
        )
    change: Array = np.ascontiguousarray(minimum.increment[:, : state.grid.ny, : state.grid.nx])
    change += 0 if blend is None else blend
    limit_drying(state, layout, change)
    table["o_minus_a"] = (values - operator.values(change if blend is None else change - blend)) * placed
    table = table.drop(columns=[name for name in OPTIONAL_COLUMNS if len(table) and table[name].isna().all()])
    return Analysis(
        table,
        minimum.history,
        minimum.converged,
        checks,
        covariance.localisation,
        state,
        layout,
        change,
        b.provenance.summary,
    )
