"""``estimate``: from forecasts to B."""

import os
from dataclasses import replace
from typing import Any

from bstats.classes.classifier import Classifier
from bstats.classes.rules import Classes, Rules, definitions, in_words
from bstats.compute.engine import Scheduler, engine
from bstats.compute.machine import Engine
from bstats.compute.parallel import Threads, threads
from bstats.covariance.coriolis import changes_much, span
from bstats.covariance.provenance import Provenance, identified
from bstats.covariance.setup import Setup
from bstats.errors import InputError, require_choice
from bstats.estimation.class_covariances import output_paths, save, with_classes
from bstats.estimation.cross import cross_spectrum
from bstats.estimation.predictors import chosen_predictors
from bstats.estimation.settings import AUTO, EstimateSettings
from bstats.forecasts.catalogue import Catalogue, Forecast, Input, Inputs, as_list, scan
from bstats.forecasts.selection import Selection
from bstats.forecasts.selection.choice import parse_region
from bstats.forecasts.settings import Choice
from bstats.formats import handles
from bstats.formats.names import user_names
from bstats.geometry.rim import Rim
from bstats.leave_out.network import Network
from bstats.messages import collected_warnings, log
from bstats.paths import PathLike, check_outputs
from bstats.sampling import memory
from bstats.sampling.checkpoint import Checkpoint, signature
from bstats.sampling.job import CONTROL, WHOLE, Job, Masks, Sums
from bstats.sampling.latitude import follows_f
from bstats.sampling.rim import choose_rim
from bstats.sampling.samples import DIFFERENCES, used
from bstats.sampling.schedule import accumulate
from bstats.sampling.survey import Survey, survey
from bstats.settings import takes
from bstats.store.b import B, assembled, named_beside
from bstats.variables import WIND, own_variables


@takes(EstimateSettings)
@handles.closing_files()
@own_variables()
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
    if settings.method.control and not rules:
        raise InputError("--control moves the masks of classes, and there are none. Add --classes rain.")
    check_outputs([output], [*inputs, *settings.files, paired])

    with threads(workers) as pool, collected_warnings() as warnings:
        catalogue = scan(inputs, settings.choice.skip_bad)
        check_outputs(output_paths(output, rules, settings.method.by), [*catalogue.files, *rules.values()])
        plan, job, setup = _planned(catalogue, settings, differences, rules, pool)
        cross = None
        if paired is not None:
            cross = cross_spectrum(plan, job, scan(paired, catalogue.skip_bad), setup.truncation, pool)
    provenance = plan.provenance(_recorded(setup, settings.choice, rules, job), warnings)
    setup = identified(setup, provenance.forecasts)
    checkpoints = _checkpoints(output, inputs, provenance, plan, job.classifier)

    with engine(workers, scheduler) as tasks:
        job, cores = memory.fitted(job, tasks.pool.count, min(memory.allowed(memory_limit), tasks.memory))
        with threads(cores) as tasks.pool:
            sums, periods = _summed(job, plan, setup, provenance, tasks, checkpoints)
            b = replace(with_classes(sums, job, setup, provenance, tasks.pool), cross_spectrum=cross)
            b = assembled(b, periods)
            if output is not None:
                save(b, output, output_paths(output, rules, settings.method.by))
    for checkpoint in checkpoints.values():
        checkpoint.remove()
    return b


def _summed(
    job: Job,
    plan: Survey,
    setup: Setup,
    provenance: Provenance,
    tasks: Engine,
    checkpoints: dict[str, Checkpoint],
) -> tuple[Sums, dict[str, B]]:
    """The sums of all the forecasts, and the B of each period. Each forecast is read once."""
    if not plan.periods:
        return accumulate(job, plan.series, tasks, checkpoints[WHOLE]), {}
    total, periods = job.zeros(), {}
    for name, series in plan.periods.items():
        log.info("The %s %s has %d forecasts.", setup.by, name, len(used(series)))
        sums = accumulate(job, series, tasks, checkpoints[name])
        for key, moments in sums.items():
            total[key].add(moments)
        own = replace(plan, series=series).provenance(
            provenance.options | {"period": name}, provenance.input_warnings
        )
        periods[name] = with_classes(
            sums, job, identified(replace(setup, period=name), own.forecasts), own, tasks.pool
        )
    return total, periods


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
) -> tuple[Survey, Job, Setup]:
    """Settle, and report, all that the pass over the forecasts needs to know."""
    choice, method, every = settings.choice, settings.method, catalogue.forecasts
    plan = survey(catalogue, choice, differences, pool, method.by)
    selection, corrected = plan.selection, method.mask_correction and not method.plain
    if method.balance == "regressed":
        _require_thickness(selection)
    for line in plan.lines():
        log.info("%s", line)
    model_sizes = plan.declared if selection.direct and choice.region is None else None
    if zone := method.zone(model_sizes):
        log.info("method:    Berre's, with an extension zone of %d by %d points", *zone)
    classifier = _classifier(rules, plan, every, corrected, differences)
    if classifier and method.control:
        classifier = replace(classifier, control=True)
    rim, local_coriolis = _of_the_domain(plan, settings, pool)
    job = Job(selection, classifier, rim, zone, local_coriolis=local_coriolis)
    region = parse_region(choice.region)
    setup = Setup(
        plain=method.plain,
        differences=differences,
        balance=method.balance,
        truncation=method.truncation,
        predictors=chosen_predictors(method.predictors, job.layout),
        local_coriolis=local_coriolis,
        rim=rim.width,
        region=None if region is None else list(region),
        levels=None if choice.levels is None else list(selection.levels.labels),
        onto=None if choice.onto is None else str(selection.grid),
        model_sizes=None if model_sizes is None else list(model_sizes),
        mask_correction=corrected,
        by_scale=bool(classifier) and method.leave_out and not method.plain,
        moving_masks=bool(classifier and classifier.moving),
        rain=classifier.rain_rule if classifier else None,
        rules=in_words(rules),
        by=method.by,
    )
    return plan, job, setup


def _of_the_domain(plan: Survey, settings: EstimateSettings, pool: Threads) -> tuple[Rim, bool]:
    """The boundary zone, and whether the balance follows f: each as given, or else as the forecasts show."""
    method, has_wind = settings.method, WIND[0] in plan.selection.variables
    is_open = method.coriolis == AUTO and has_wind and not method.plain and changes_much(plan.selection.grid)
    probed = plan.in_full(settings.choice) if is_open or method.rim_width is None else plan.selection
    rim = choose_rim(method.rim_width, plan.series, probed, pool)
    local = follows_f(plan.series, probed, rim, pool) if is_open else has_wind and method.coriolis == "local"
    if local:
        log.info("balance:   follows the Coriolis parameter %s; --coriolis changes that", span(probed.grid))
    return rim, local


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


def _recorded(setup: Setup, choice: Choice, rules: Rules, job: Job) -> dict[str, Any]:
    """The options as they took effect, for B's provenance."""
    options = setup.as_options() | {
        "variables": list(job.selection.variables),
        "level_type": job.selection.levels.kind,
        "leads": None if choice.leads is None else str(choice.leads),
        "skip_bad": choice.skip_bad,
    }
    options |= {
        name: str(value)
        for name, value in (("dates", choice.dates), ("hours", choice.hours))
        if value is not None
    }
    if job.extension:
        options["extension"] = list(job.extension)
    if names := user_names():
        options["names"] = {key: entry[:2] for key, entry in names.items()}
    if rules:
        options["control"] = any(name.endswith(CONTROL) for name in job.classes)
    return options


def _checkpoints(
    output: PathLike | None,
    inputs: list[Input],
    provenance: Provenance,
    plan: Survey,
    classifier: Masks | None,
) -> dict[str, Checkpoint]:
    """The checkpoint of the run, or of each period. A dataset may change unseen, and so gets none."""
    rules = classifier.rules.values() if isinstance(classifier, Classifier) else ()
    mark = signature(provenance, [rule for rule in rules if not isinstance(rule, tuple)])
    output = output if all(isinstance(item, str | os.PathLike) for item in inputs) else None
    checkpoints, later = {}, sum(len(one.terms) for one in plan.series)
    for name, series in plan.periods.items():
        later -= sum(len(one.terms) for one in series)
        checkpoints[name] = Checkpoint(output and named_beside(output, name), mark, later)
    return checkpoints or {WHOLE: Checkpoint(output, mark)}
