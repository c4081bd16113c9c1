"""``estimate``: from forecasts to B."""

from bstats.covariance.model import B
from bstats.errors import InputError, require_choice
from bstats.estimation.accumulate import WHOLE, Accumulator, Job
from bstats.estimation.finish import finish
from bstats.estimation.samples import DIFFERENCES
from bstats.estimation.survey import Choice, survey
from bstats.io import cf
from bstats.io.catalogue import Inputs, as_list, scan
from bstats.io.paths import PathLike, check_outputs
from bstats.io.selection import Numbers, Words, parse_region
from bstats.messages import collected_warnings, log, progress
from bstats.parallel import threads


def estimate(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    differences: str | None = None,
    variables: Words | None = None,
    region: Numbers | None = None,
    level_type: str | None = None,
    levels: Numbers | None = None,
    leads: Numbers | None = None,
    truncation: int | None = None,
    balance: str = "analytic",
    skip_bad: bool = False,
    workers: int | None = None,
) -> B:
    """Estimate B from files, folders, globs or xarray objects, and write it to ``output`` if given.

    The options are those of ``bstats estimate``. Raises :class:`InputError` for bad input.
    """
    inputs, differences = as_list(inputs), differences or "members"
    require_choice("--differences", differences, DIFFERENCES)
    require_choice("--balance", balance, ("analytic", "regressed"))
    if truncation is not None and truncation < 1:
        raise InputError(f"--truncation must be 1 or more; got {truncation}.")
    check_outputs([output], inputs)
    try:
        with threads(workers) as pool:
            with collected_warnings() as warnings:
                catalogue = scan(inputs, skip_bad)
                check_outputs([output], catalogue.files)
                plan = survey(
                    catalogue, Choice(variables, region, level_type, levels, leads), differences, pool
                )
            selection = plan.selection
            if balance == "regressed" and not (
                {"u", "t"} <= set(selection.variables) and len(selection.levels) > 1
            ):
                raise InputError("--balance regressed needs wind and t on two or more levels. Use analytic.")
            for line in plan.lines():
                log.info("%s", line)
            options = {
                "differences": differences,
                "variables": list(selection.variables),
                "region": parse_region(region),
                "level_type": selection.levels.kind,
                "levels": None if levels is None else selection.levels.labels,
                "leads": None if leads is None else str(leads),
                "truncation": truncation,
                "balance": balance,
                "skip_bad": skip_bad,
            }
            job = Job(selection)
            accumulator = Accumulator(job, pool)
            with progress("Reading forecasts", sum(len(series.terms) for series in plan.series)) as advance:
                for series in plan.series:
                    accumulator.add_series(series, advance)
            moments = accumulator.sums[WHOLE]
            del accumulator
            b = finish(
                moments,
                selection.grid,
                selection.levels,
                job.layout,
                plan.provenance(options, warnings),
                pool,
            )
    finally:
        cf.close_files()
    if output is not None:
        b.save(output)
        log.info("Wrote %s", output)
    return b
