"""``estimate``: from forecasts to B."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

from bstats.classes.rules import Classes, Classifier, Rules, definitions, in_words
from bstats.classes.strength import with_strengths
from bstats.compute.engine import Scheduler, engine
from bstats.compute.parallel import Threads, threads
from bstats.covariance.provenance import Provenance
from bstats.errors import InputError, require_choice
from bstats.estimation.class_covariances import output_paths, save, with_classes
from bstats.estimation.cross import cross_spectrum
from bstats.estimation.predictors import chosen_predictors
from bstats.estimation.settings import AUTO, EstimateSettings
from bstats.forecasts.catalogue import Catalogue, Forecast, Input, Inputs, as_list, scan
from bstats.forecasts.selection import Selection
from bstats.forecasts.selection.choice import parse_region
from bstats.formats import handles
from bstats.formats.names import user_names
from bstats.leave_out.network import Network
from bstats.messages import collected_warnings, log
from bstats.paths import PathLike, check_outputs
from bstats.sampling import memory
from bstats.sampling.accumulate import Job
from bstats.sampling.checkpoint import Checkpoint, signature
from bstats.sampling.rim import choose_rim
from bstats.sampling.samples import DIFFERENCES, used
from bstats.sampling.schedule import accumulate
from bstats.sampling.survey import Survey, survey
from bstats.settings import takes
from bstats.store.b import B
from bstats.variables import WIND


@takes(EstimateSettings)
@handles.closing_files()
def estimate(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    differences: str | None = None,
    classes: Classes | None = None,
    paired: Inputs | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    memory_limit: str | float | None = None,
    **options: Any,
) -> B:
    """Estimate B from files, folders, globs or xarray objects, and write it to ``output`` if given.

    The options are those of ``bstats estimate``. Raises :class:`InputError` for bad input.
    """
    settings, inputs = EstimateSettings.of(options), as_list(inputs)
    differences = differences or ("pairs" if classes else "members")
    require_choice("--differences", differences, DIFFERENCES)
    rules = definitions(classes or (), settings.method.rain_threshold)
    check_outputs([output], [*inputs, *settings.files, paired])

    with threads(workers) as pool, collected_warnings() as warnings:
        catalogue = scan(inputs, settings.choice.skip_bad)
        check_outputs(output_paths(output, rules), [*catalogue.files, *rules.values()])
        plan, job = _planned(catalogue, settings, differences, rules, pool)
        cross = None
        if paired is not None:
            cross = cross_spectrum(plan, scan(paired, catalogue.skip_bad), settings.method.truncation, pool)
    provenance = plan.provenance(_recorded(settings, differences, rules, plan, job), warnings)
    checkpoint = _checkpoint(output, inputs, provenance, job.classifier)

    with engine(workers, scheduler) as tasks:
        job, cores = memory.fitted(job, tasks.pool.count, min(memory.allowed(memory_limit), tasks.memory))
        with threads(cores) as tasks.pool:
            sums = accumulate(job, plan.series, tasks, checkpoint)
            b = replace(with_classes(sums, job, provenance, tasks.pool), cross_spectrum=cross)
            if b.classes and settings.method.leave_out:
                same = settings.keywords | {
                    "rim": job.rim.width,
                    "differences": differences,
                    "classes": classes,
                }
                b = with_strengths(b, plan.series, job, partial(for_trial, job.selection, same), tasks.pool)
            if output is not None:
                save(b, output, job.classes[1:])
    checkpoint.remove()
    return b


def for_trial(
    selection: Selection, options: dict[str, Any], forecasts: list[Forecast], network: Network
) -> B:
    """A B of some forecasts, on the levels that twin experiments need. ``options`` gave ``selection``."""
    options = options | {"leave_out": False, "balance": "analytic", "level_type": selection.levels.kind}
    if selection.onto is None:
        options["levels"] = ",".join(selection.levels.labels[level] for level in network.levels)
    return estimate(Catalogue(forecasts), scheduler=False, **options)


def _planned(
    catalogue: Catalogue, settings: EstimateSettings, differences: str, rules: Rules, pool: Threads
) -> tuple[Survey, Job]:
    """Settle, and report, all that the pass over the forecasts needs to know."""
    method, every = settings.method, catalogue.forecasts
    plan = survey(catalogue, settings.choice, differences, pool)
    if method.balance == "regressed":
        _require_thickness(plan.selection)
    for line in plan.lines():
        log.info("%s", line)
    classifier = _classifier(rules, plan, every, method.mask_correction, differences)
    width = None if method.rim == AUTO else int(method.rim)
    return plan, Job(plan.selection, classifier, choose_rim(width, plan.series, plan.selection, pool))


def _require_thickness(selection: Selection) -> None:
    if not {*WIND, "t"} <= set(selection.variables) or len(selection.levels) < 2:
        raise InputError("--balance regressed needs wind and t on two or more levels. Use analytic.")


def _classifier(
    rules: Rules, plan: Survey, every: list[Forecast], corrected: bool, differences: str
) -> Classifier | None:
    if not rules:
        return None
    classifier = Classifier.of(rules, plan.selection, used(plan.series), every, corrected)
    if classifier.moving and differences == "members":
        raise InputError("Classes that follow the weather compare two forecasts. Use --differences pairs.")
    return classifier


def _recorded(
    settings: EstimateSettings, differences: str, rules: Rules, plan: Survey, job: Job
) -> dict[str, Any]:
    """The options as they took effect, for B to keep."""
    choice, method, selection = settings.choice, settings.method, plan.selection
    options: dict[str, Any] = {
        "differences": differences,
        "variables": list(selection.variables),
        "region": parse_region(choice.region),
        "level_type": selection.levels.kind,
        "levels": None if choice.levels is None else selection.levels.labels,
        "leads": None if choice.leads is None else str(choice.leads),
        "onto": None if choice.onto is None else str(selection.grid),
        "rim": job.rim.width,
        "truncation": method.truncation,
        "balance": method.balance,
        "skip_bad": choice.skip_bad,
    }
    if plan.declared and selection.direct and choice.region is None:
        options["declared"] = plan.declared
    if names := user_names():
        options["names"] = {key: entry[:2] for key, entry in names.items()}
    if predictors := chosen_predictors(method.predictors, job.layout):
        options["predictors"] = predictors
    if rules:
        options |= {"classes": in_words(rules), "mask_correction": method.mask_correction}
    return options


def _checkpoint(
    output: PathLike | None, inputs: list[Input], provenance: Provenance, classifier: Classifier | None
) -> Checkpoint:
    """It is kept only for inputs on disk, as a dataset may have changed unseen."""
    masks = classifier and [rule for rule in classifier.rules.values() if not isinstance(rule, tuple)]
    stored = all(isinstance(item, str | os.PathLike) for item in inputs)
    return Checkpoint(output if stored else None, signature(provenance, masks))
