"""The whole-domain B and those of its classes, from their sums to their files."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from bstats.arrays import ratio
from bstats.classes.rules import MIXED
from bstats.compute.parallel import Threads
from bstats.covariance.periods import PERIODS
from bstats.covariance.provenance import Provenance
from bstats.covariance.setup import Setup
from bstats.covariance.sums import Moments, variances
from bstats.errors import InputError
from bstats.estimation.covariance import Frame, from_sums
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import torus_of
from bstats.messages import collected_warnings, log
from bstats.paths import PathLike
from bstats.sampling.job import CONTROL, WHOLE, Job, Sums
from bstats.store.b import B, files_of, named_beside

# A patch is the area pi L², over which errors count as one independent value.
FEWEST_POINTS, FEWEST_PATCHES, ENOUGH_PATCHES = 100, 5, 50


def output_paths(output: PathLike | None, classes: Collection[str], by: str | None) -> list[Path]:
    """Every file that an estimate may write."""
    if taken := set(classes) & set(PERIODS.get(by or "", ())):
        raise InputError(
            f"--classes: the name '{taken.pop()}' is taken by --by {by}. Give the class another."
        )
    periods = [(), *((name,) for name in PERIODS.get(by or "", ()))]
    own = [(), *((name,) for name in [*classes, MIXED] if classes)]
    return [named_beside(output, *period, *name) for period in periods for name in own] if output else []


def _extent(moments: Moments, grid: Grid) -> tuple[float, float]:
    """The weighted number of points behind a class, and of independent patches among them."""
    if not moments.records:
        return 0.0, 0.0
    totals = moments.totals()
    variance, gradient = variances(totals, torus_of(grid))
    patch = 2 * np.pi * ratio(variance, gradient)[gradient > 0] / np.prod(grid.spacing)
    points = float(totals[:, 5].max())
    return points, points / max(float(np.median(patch)), 1.0) if patch.size else 0.0


def _large_enough(sums: Sums, grid: Grid) -> dict[str, float]:
    """The classes that can have a B, with their numbers of independent patches."""
    kept = {}
    for name, moments in sums.items():
        if name == WHOLE or name.endswith(CONTROL):
            continue
        points, patches = _extent(moments, grid)
        if points >= FEWEST_POINTS and patches >= FEWEST_PATCHES:
            kept[name] = patches
            continue
        size = f"is too small ({points:.0f} inner points, {patches:.1f} independent patches)"
        log.warning(
            "The class '%s' %s, and gets no B. Add dates or change its threshold if you need one.",
            name,
            size if points else "occurs nowhere",
        )
    return kept


def _of_class(name: str, sums: Sums, patches: float, provenance: Provenance) -> Provenance:
    """Report a class's size, and give the provenance of its B."""
    area = sum(record.area for record in sums[name].records) / len(sums[WHOLE].records)
    log.info(
        "Class '%s': %.1f%% of the area; worth %.3g whole-domain samples, with %.0f independent patches.",
        name,
        100 * area,
        sums[name].coverage,
        patches,
    )
    with collected_warnings() as warnings:
        if patches < ENOUGH_PATCHES:
            log.warning("The class '%s' has only %.0f independent patches; its B is noisy.", name, patches)
    options = provenance.options | {"class": name, "area": area, "effective_samples": sums[name].coverage}
    return replace(provenance, options=options, input_warnings=provenance.input_warnings + warnings)


def with_classes(sums: Sums, job: Job, setup: Setup, provenance: Provenance, pool: Threads) -> B:
    """The B of the whole domain, which holds that of each class."""
    frame = Frame(job.selection.grid, job.selection.levels, job.layout, job.torus)
    whole, classes = from_sums(sums[WHOLE], frame, setup, provenance, pool), {}
    with collected_warnings() as refusals:
        kept = _large_enough(sums, frame.grid)
    for name, patches in kept.items():
        own = _of_class(name, sums, patches, provenance)
        b = from_sums(sums[name], frame, replace(setup, class_name=name), own, pool)
        classes[name] = replace(b, control=sums.get(name + CONTROL))
    provenance = replace(whole.provenance, input_warnings=provenance.input_warnings + refusals)
    return replace(whole, classes=classes, provenance=provenance)


def save(b: B, output: PathLike, possible: Collection[Path]) -> None:
    """Write B with its classes and periods. Of the ``possible`` files, any other is from an earlier run."""
    files = files_of(b, output)
    for path in possible:
        if path not in files and path.exists():
            stale = path.replace(path.with_name(f"{path.name}.old"))
            log.warning("%s is from an earlier run, and is now %s.", path, stale.name)
    b.save(output)
    for path in files:
        log.info("Wrote %s", path)
