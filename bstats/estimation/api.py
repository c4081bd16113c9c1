"""``estimate``: from forecasts to B."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from bstats.compute import process
from bstats.compute.crew import Crew, ForkedCrew
from bstats.compute.parallel import SERIAL, core_count, threads
from bstats.compute.scheduling import Scheduler, Workers, workers_for
from bstats.errors import InputError, require_choice
from bstats.estimation import memory
from bstats.estimation.accumulate import BATCH_POINTS, Job
from bstats.estimation.checkpoint import Checkpoint, signature
from bstats.estimation.classes import MIXED, Classes, Classifier, definitions
from bstats.estimation.cross import cross_spectrum
from bstats.estimation.outcome import class_path, conclude, save
from bstats.estimation.samples import DIFFERENCES, used
from bstats.estimation.schedule import accumulate
from bstats.estimation.survey import Choice, Survey, survey
from bstats.forecasts.catalogue import Inputs, as_list, scan
from bstats.forecasts.choice import parse_region
from bstats.formats import handles
from bstats.formats.names import user_names
from bstats.messages import collected_warnings, log
from bstats.parsing import Numbers, Words
from bstats.paths import PathLike, check_outputs
from bstats.store.b import B


@handles.closing_files()
def estimate(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    differences: str | None = None,
    classes: Classes | None = None,
    rain_threshold: float | None = None,
    mask_correction: bool = True,
    variables: Words | None = None,
    region: Numbers | None = None,
    level_type: str | None = None,
    levels: Numbers | None = None,
    leads: Numbers | None = None,
    onto: Inputs | B | None = None,
    paired: Inputs | None = None,
    truncation: int | None = None,
    balance: str = "analytic",
    skip_bad: bool = False,
    workers: int | None = None,
    scheduler: Scheduler = None,
    memory_limit: str | float | None = None,
) -> B:
    """Estimate B from files, folders, globs or xarray objects, and write it to ``output`` if given.

    The options are those of ``bstats estimate``. Raises :class:`InputError` for bad input.
    """
    inputs, differences = as_list(inputs), differences or ("pairs" if classes else "members")
    rules = definitions(classes or (), rain_threshold)
    require_choice("--differences", differences, DIFFERENCES)
    require_choice("--balance", balance, ("analytic", "regressed"))
    if truncation is not None and truncation < 1:
        raise InputError(f"--truncation must be 1 or more; got {truncation}.")
    check_outputs([output], [*inputs, onto, paired])
    with threads(workers) as pool:
        with collected_warnings() as warnings:
            catalogue = scan(inputs, skip_bad)
            every = catalogue.forecasts
            targets = (
                [] if output is None else [output, *(class_path(output, n) for n in [*rules, MIXED] if rules)]
            )
            check_outputs(targets, [*catalogue.files, *rules.values()])
            plan = survey(
                catalogue, Choice(variables, region, level_type, levels, leads, onto), differences, pool
            )
        selection = plan.selection
        if balance == "regressed" and not (
            {"u", "t"} <= set(selection.variables) and len(selection.levels) > 1
        ):
            raise InputError("--balance regressed needs wind and t on two or more levels. Use analytic.")
        for line in plan.lines():
            log.info("%s", line)
        options: dict[str, Any] = {
            "differences": differences,
            "variables": list(selection.variables),
            "region": parse_region(region),
            "level_type": selection.levels.kind,
            "levels": None if levels is None else selection.levels.labels,
            "leads": None if leads is None else str(leads),
            "onto": None if onto is None else str(selection.grid),
            "truncation": truncation,
            "balance": balance,
            "skip_bad": skip_bad,
        }
        options |= (
            {"declared": plan.declared} if plan.declared and selection.direct and region is None else {}
        )
        options |= {"names": names} if (names := user_names()) else {}
        options |= {"classes": rules, "mask_correction": mask_correction} if rules else {}
        classifier = (
            Classifier.of(rules, selection, used(plan.series), every, mask_correction) if rules else None
        )
        if classifier and classifier.moving and differences == "members":
            raise InputError(
                "Classes that follow the weather compare two forecasts. Use --differences pairs."
            )
        with collected_warnings() as more:
            cross = None if paired is None else cross_spectrum(plan, scan(paired, skip_bad), truncation, pool)
    provenance = plan.provenance(options, warnings + more)
    masks = classifier and [rule for rule in classifier.rules.values() if not isinstance(rule, tuple)]
    stored = all(isinstance(item, str | os.PathLike) for item in inputs)  # a dataset may have changed unseen
    checkpoint = Checkpoint(output if stored else None, signature(provenance, masks))
    with workers_for(scheduler, SERIAL) as team:
        limit = min(memory.allowed(memory_limit), team.memory)
        job, cores = memory.fitted(Job(selection, classifier), core_count(workers), limit)
        with threads(cores) as team.pool:
            sums = accumulate(job, plan.series, team, _crew(team, job, plan, limit), checkpoint)
            b = conclude(sums, selection.grid, selection.levels, job.layout, provenance, team.pool)
            b = replace(b, cross_spectrum=cross)
            if output is not None:
                save(b, output, job.classes[1:])
    checkpoint.remove()
    return b


def _crew(team: Workers, job: Job, plan: Survey, limit: float) -> Crew:
    """Only the command forks, as nothing is known of another program's threads; nor of Zarr's and FA's."""
    forecasts = used(plan.series)
    files = {path for forecast in forecasts for path in forecast.paths}
    safe = process.may_fork and all(Path(path).is_file() for path in files) and not plan.declared
    cores = min(team.pool.count, math.prod(job.selection.grid.shape) * job.layout.size // BATCH_POINTS)
    if safe and not team.remote and cores > 1 and memory.has_room_to_fork(job, cores, len(forecasts), limit):
        handles.close_all()  # processes must not share file offsets
        return ForkedCrew(cores)
    return Crew(team.pool)
