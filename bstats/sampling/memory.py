"""How much memory an estimate needs, and fitting it into a limit."""

from dataclasses import replace

from dask.utils import parse_bytes

from bstats.compute.limits import free_memory
from bstats.constants import CONSTANTS
from bstats.covariance.bands import Bands
from bstats.errors import InputError
from bstats.geometry.spectral import Torus
from bstats.messages import log
from bstats.sampling.job import Job

GIB = 2**30
PROGRAM = 0.4 * GIB  # the interpreter and its libraries
FIELDS_PER_THREAD = 24  # float64 planes that one thread's work on the wind may hold


def allowed(limit: str | float | None) -> float:
    """The bytes allowed: the limit that is given, or what the machine and the control group leave."""
    if limit is None:
        return free_memory()
    try:
        value = float(parse_bytes(limit))
    except (ValueError, OverflowError):
        value = 0.0
    if value < 1000:
        raise InputError(f"--memory-limit takes a size with its unit, such as 8GiB or 500MB; got '{limit}'.")
    return value


def need(torus: Torus, rows: int, classes: int, threads: int, state_bytes: int, plain: bool = False) -> float:
    """The bytes of the larger of two phases: reading, and turning the sums into B and its file."""
    return (
        PROGRAM + 160 * torus.nx * torus.ny + max(_phases(torus, rows, classes, threads, state_bytes, plain))
    )


def _phases(
    torus: Torus, rows: int, classes: int, threads: int, state_bytes: int, plain: bool
) -> tuple[float, float]:
    points, summed_rows = torus.nx * torus.ny, 1.25 * rows  # psi's are a quarter more
    matrices = 8 * len(torus.rings) * rows**2 * (2 if plain else 1)  # a plain B keeps its regressions
    triangles = len(torus.rings) if plain else CONSTANTS.folds * len(Bands(torus))
    sums = 8 * triangles * summed_rows**2 / 2
    coefficients = (16 if plain else 8) * summed_rows * torus.size
    if not plain:
        counted_rows = 1.75 * rows  # vorticity, divergence and psi beside the wind
        sums += 8 * counted_rows**2
        coefficients += 4 * counted_rows * min(points, CONSTANTS.most_columns)
    reading = (
        state_bytes * rows * points
        + classes * (coefficients + sums)
        + threads * FIELDS_PER_THREAD * 8 * points * (4 if plain else 1)
    )
    finishing = classes * (sums + matrices) + 2 * max(sums, matrices)
    return 1.1 * reading, 1.1 * finishing


def fitted(job: Job, threads: int, limit: float) -> tuple[Job, int]:
    """The job and its threads, within the limit: with fewer threads, or else a half-size running mean."""
    torus, layout, classes, plain = job.torus, job.layout, len(job.classes), job.extension is not None

    def total(rows: int, count: int, size: int) -> float:
        return need(torus, rows, classes, count, size, plain)

    for size in (8,) if plain else (8, 4):
        for count in range(threads, 0, -1):
            if (needed := total(layout.size, count, size)) <= limit:
                saving = f", on {count} of {threads} cores" * (count < threads)
                saving += ", with a half-size running mean" * (size == 4)
                log.info("memory:    about %.2f GiB%s", needed / GIB, saving)
                return replace(job, single=size == 4), count
    levels = [n for n in range(1, layout.levels) if total(replace(layout, levels=n).size, 1, size) <= limit]
    fewer = f"{levels[-1]} of the {layout.levels} levels would fit (--levels); so might" if levels else "Try"
    raise InputError(
        f"This estimate needs at least {needed / GIB:.2f} GiB of memory, and the limit is {limit / GIB:.2f} "
        f"GiB. Raise --memory-limit if you can. {fewer} fewer "
        "--variables, fewer classes or a smaller --region."
    )
