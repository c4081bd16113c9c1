"""How much memory an estimate needs, and fitting it into a limit."""

from dataclasses import replace

import psutil
from dask.utils import parse_bytes

from bstats.compute.limits import group_memory
from bstats.covariance.bands import Bands
from bstats.covariance.sums import FOLDS
from bstats.errors import InputError
from bstats.geometry.grid import Grid
from bstats.geometry.spectral import torus_of
from bstats.messages import log
from bstats.sampling.accumulate import Job

GIB = 2**30
PROGRAM = 0.4 * GIB  # the interpreter and its libraries
FIELDS_PER_THREAD = 24  # float64 planes that one thread's work on the wind may hold


def allowed(limit: str | float | None) -> float:
    """In bytes: the limit that is given, or else what the machine and the control group leave."""
    if limit is None:
        free = psutil.virtual_memory().available + psutil.Process().memory_info().rss
        return min(free, group_memory())
    try:
        value = float(parse_bytes(limit))
    except ValueError:
        value = 0.0
    if value < 1000:
        raise InputError(f"--memory-limit takes a size with its unit, such as 8GiB or 500MB; got '{limit}'.")
    return value


def need(grid: Grid, rows: int, classes: int, threads: int, state_bytes: int) -> float:
    """The larger of two phases: reading, and turning the sums into B and its file."""
    points, summed_rows = grid.nx * grid.ny, 1.25 * rows  # psi's are a quarter more
    matrices = 8 * (max(grid.shape) // 2) * rows**2
    sums = 8 * FOLDS * len(Bands(torus_of(grid))) * summed_rows**2 / 2  # triangles
    coefficients = 8 * summed_rows * 0.393 * points  # complex64, in half an ellipse
    reading = (
        state_bytes * rows * points
        + classes * (coefficients + sums)
        + threads * FIELDS_PER_THREAD * 8 * points
    )
    finishing = classes * (sums + matrices) + 2 * max(sums, matrices)
    return PROGRAM + 160 * points + 1.1 * max(reading, finishing)


def fitted(job: Job, threads: int, limit: float) -> tuple[Job, int]:
    """The job and its threads, within the limit: with fewer threads, or else a half-size running mean."""
    grid, layout, classes = job.selection.grid, job.layout, len(job.classes)
    for size in (8, 4):
        for count in range(threads, 0, -1):
            if (total := need(grid, layout.size, classes, count, size)) <= limit:
                saving = f", on {count} of {threads} cores" * (count < threads)
                saving += ", with a half-size running mean" * (size == 4)
                log.info("memory:    about %.1f GiB%s", total / GIB, saving)
                return replace(job, single=size == 4), count
    levels = [
        n
        for n in range(layout.levels)
        if n and need(grid, replace(layout, levels=n).size, classes, 1, 4) <= limit
    ]
    fewer = f"{levels[-1]} of the {layout.levels} levels would fit (--levels); so might" if levels else "Try"
    raise InputError(
        f"This estimate needs at least {total / GIB:.2f} GiB of memory, and the limit is "
        f"{limit / GIB:.2f} GiB. "
        f"Raise --memory-limit if you can. {fewer} fewer --variables, fewer classes or a smaller --region."
    )
