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
from bstats.covariance.provenance import Provenance
from bstats.errors import InputError, require_choice
from bstats.estimation import memory
from bstats.estimation.accumulate import BATCH_POINTS, Job
from bstats.estimation.checkpoint import Checkpoint, signature
from bstats.estimation.class_covariances import output_paths, save, with_classes
from bstats.estimation.classes import Classes, Classifier, definitions
from bstats.estimation.cross import cross_spectrum
from bstats.estimation.samples import DIFFERENCES, used
from bstats.estimation.schedule import accumulate
from bstats.estimation.survey import Choice, Survey, survey
from bstats.forecasts.catalogue import Forecast, Input, Inputs, as_list, scan
from bstats.forecasts.choice import parse_region
from bstats.forecasts.selection import Selection
from bstats.formats import handles
from bstats.formats.names import user_names
from bstats.messages import collected_warnings, log
from bstats.parsing import Numbers, Words
from bstats.paths import PathLike, check_outputs
from bstats.store.b import B
from bstats.variables import WIND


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
    choice = Choice(variables, region, level_type, levels, leads, onto)
    _check_options(differences, balance, truncation)
    check_outputs([output], [*inputs, onto, paired])

    with threads(workers) as pool:
        with collected_warnings() as warnings:
            catalogue = scan(inputs, skip_bad)
            every = catalogue.forecasts
            check_outputs(output_paths(output, rules), [*catalogue.files, *rules.values()])
            plan = survey(catalogue, choice, differences, pool)
        if balance == "regressed":
            _require_thickness(plan.selection)
        for line in plan.lines():
            log.info("%s", line)
        classifier = _classifier(rules, plan, every, mask_correction, differences)
        with collected_warnings() as more:
            cross = None if paired is None else cross_spectrum(plan, scan(paired, skip_bad), truncation, pool)

    options = {"differences": differences, **_chosen(choice, plan)}
    options |= {"truncation": truncation, "balance": balance, "skip_bad": skip_bad, **_stated(choice, plan)}
    if rules:
        options |= {"classes": rules, "mask_correction": mask_correction}
    provenance, job = plan.provenance(options, warnings + more), Job(plan.selection, classifier)
    checkpoint = _checkpoint(output, inputs, provenance, classifier)

    with workers_for(scheduler, SERIAL) as team:
        limit = min(memory.allowed(memory_limit), team.memory)
        job, cores = memory.fitted(job, core_count(workers), limit)
        with threads(cores) as team.pool:
            sums = accumulate(job, plan.series, team, _crew(team, job, plan, limit), checkpoint)
            b = with_classes(sums, job, provenance, team.pool)
            b = replace(b, cross_spectrum=cross)
            if output is not None:
                save(b, output, job.classes[1:])
    checkpoint.remove()
    return b


def _check_options(differences: str, balance: str, truncation: int | None) -> None:
    require_choice("--differences", differences, DIFFERENCES)
    require_choice("--balance", balance, ("analytic", "regressed"))
    if truncation is not None and truncation < 1:
        raise InputError(f"--truncation must be 1 or more; got {truncation}.")


def _require_thickness(selection: Selection) -> None:
    if not {*WIND, "t"} <= set(selection.variables) or len(selection.levels) < 2:
        raise InputError("--balance regressed needs wind and t on two or more levels. Use analytic.")


def _classifier(
    rules: dict[str, str], plan: Survey, every: list[Forecast], corrected: bool, differences: str
) -> Classifier | None:
    if not rules:
        return None
    classifier = Classifier.of(rules, plan.selection, used(plan.series), every, corrected)
    if classifier.moving and differences == "members":
        raise InputError("Classes that follow the weather compare two forecasts. Use --differences pairs.")
    return classifier


def _chosen(choice: Choice, plan: Survey) -> dict[str, Any]:
    """Which part of the inputs was used, as B records it."""
    selection = plan.selection
    return {
        "variables": list(selection.variables),
        "region": parse_region(choice.region),
        "level_type": selection.levels.kind,
        "levels": None if choice.levels is None else selection.levels.labels,
        "leads": None if choice.leads is None else str(choice.leads),
        "onto": None if choice.onto is None else str(selection.grid),
    }


def _stated(choice: Choice, plan: Survey) -> dict[str, Any]:
    """What the files say of the model's own spectral geometry, and the user's names for their fields."""
    stated: dict[str, Any] = {}
    if plan.declared and plan.selection.direct and choice.region is None:
        stated["declared"] = plan.declared
    if names := user_names():
        stated["names"] = names
    return stated


def _checkpoint(
    output: PathLike | None, inputs: list[Input], provenance: Provenance, classifier: Classifier | None
) -> Checkpoint:
    """It is kept only for inputs on disk, as a dataset may have changed unseen."""
    masks = classifier and [rule for rule in classifier.rules.values() if not isinstance(rule, tuple)]
    stored = all(isinstance(item, str | os.PathLike) for item in inputs)
    return Checkpoint(output if stored else None, signature(provenance, masks))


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
