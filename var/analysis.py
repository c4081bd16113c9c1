"""``analyse``: incremental 3D-Var."""

import os
from collections.abc import Sequence
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd

from bstats.covariance.model import B
from bstats.covariance.resample import extended_torus, resampled
from bstats.io import cf, netcdf
from bstats.io.bfile import as_b
from bstats.io.catalogue import Inputs, as_list, scan
from bstats.io.paths import PathLike, check_outputs, existing
from bstats.io.state import State, pick, selection_for
from bstats.io.text import write_table
from bstats.messages import log
from bstats.parallel import threads
from var import static
from var.cost import Cost, ObservationTerm
from var.minimise import Minimum, minimise
from var.observations.operator import ObservationOperator
from var.observations.table import NUMBERS, read_table
from var.operators.base import SideBySide
from var.options import Options, Settings
from var.result import Analysis, limit_drying

Table: TypeAlias = PathLike | pd.DataFrame
LARGEST_DOUBLE = 20_000_000  # values in a state; above it the minimisation runs in float32


def analyse(
    b: B | PathLike,
    background: Inputs,
    obs: Table | Sequence[Table] = (),
    output: PathLike | None = None,
    *,
    increment: PathLike | None = None,
    feedback: PathLike | None = None,
    **options: Unpack[Options],
) -> Analysis:
    """Analyse observations on a background. The options are those of ``bstats analyse``."""
    settings = Settings.of(options)
    tables = [obs] if isinstance(obs, str | os.PathLike | pd.DataFrame) else list(obs)
    outputs, background = [output, increment, feedback], as_list(background)
    check_outputs(outputs, [b, *background, *tables])
    frames = [
        read_table(t if isinstance(t, pd.DataFrame) else existing(t, "an observation file")) for t in tables
    ]
    table = pd.concat(frames or [read_table(pd.DataFrame(columns=["variable", *NUMBERS]))], ignore_index=True)
    b = as_b(b)
    try:
        with threads(settings.workers) as pool:
            catalogue = scan(background)
            check_outputs(outputs, catalogue.files)
            catalogue.forecasts = [pick(catalogue, settings.member, settings.time)]
            state = State.load(catalogue.forecasts[0], selection_for(b, catalogue), pool)
            if output is not None:
                state.writes_grib(output)
            b = b.restricted(tuple(name for name in b.variables if name in state.layout))
            b = resampled(b, extended_torus([b], settings.extension))
            root, layout = SideBySide([static.square_root(b, settings.rednmc, pool)]), b.layout.physical
            operator = ObservationOperator(table, state, layout)
            first_guess = operator.values()
            values = table["value"].fillna(table["innovation"] + first_guess).to_numpy()
            status = np.where(
                (operator.status == "used") & np.isnan(values), "missing_value", operator.status
            )
            used = status == "used"
            term = ObservationTerm(
                operator, values, table["error"].to_numpy(), used, table["variable"].to_numpy(), root.range
            )
            if used.any():
                loops = settings.outer_loops or (2 if (table["variable"][used] == "rh").any() else 1)
                dtype = np.dtype(np.float32 if state.values.size > LARGEST_DOUBLE else float)
                minimum = minimise(
                    Cost(root, [term]), loops, settings.max_iterations, settings.tolerance, dtype
                )
            else:
                log.warning("No observation can be used, so the analysis is the background.")
                minimum = Minimum(np.zeros(root.range), pd.DataFrame(), True)
            limit_drying(state, layout, minimum.increment)
            placed = np.where(operator.status == "used", 1.0, np.nan)
            table = table.assign(
                o_minus_b=(values - first_guess) * placed,
                o_minus_a=(values - operator.values(minimum.increment)) * placed,
                sigma_b=settings.rednmc * np.sqrt(static.observed_variance(b, operator.jacobian())) * placed,
                status=status,
            )
        result = Analysis(
            table, minimum.history, minimum.converged, state, layout, minimum.increment, b.provenance.summary
        )
        if output is not None:
            result._analysed().write(output, result._changed, "Analysis")
        if increment is not None:
            netcdf.write(result.increment, increment)
        if feedback is not None:
            write_table(result.feedback, feedback)
    finally:
        cf.close_files()
    return result
