"""Between our B and the statistics of ALADIN's formulation, whatever file holds them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from bstats.arrays import Array, diagonal, ratio
from bstats.covariance.balance import compose
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import PRESCRIBED, Provenance
from bstats.covariance.resample import resampled
from bstats.covariance.setup import Setup
from bstats.errors import InputError
from bstats.exchange.bins import Bins, SaberBins
from bstats.exchange.foreign import EXCHANGED, Given, exchanged, without_mean_wind
from bstats.forecasts.settings import USUAL_EXTENSION
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection, wrap
from bstats.geometry.spectral import Torus
from bstats.messages import log
from bstats.parsing import numbers
from bstats.physics import STANDARD_PRESSURE
from bstats.store.b import B
from bstats.variables import DIVERGENCE, PSI, SPECTRAL_WIND, WIND

DIFFERENCES = 2.0  # the variance of a difference between two forecasts, over that of one
MARK_FOR_SABER = "for SABER"  # in a file's comment
REDUCED = "reduced"  # likewise; our earlier files for SABER hold true vorticity and divergence
FAINT = 1e-15  # a sigma_b that stands for none
_ORDERS = {"linear": 2, "quadratic": 3, "cubic": 4}


@dataclass(frozen=True)
class Statistics:
    """ALADIN's statistics. Matrices are (bin, output, input), keyed by the links of the balance chain.

    Covariances are what each bin adds on the grid to that of one forecast's error. The first link's is of
    vorticity, and it predicts through balanced geopotential, which is H times vorticity.
    """

    corners: tuple[float, ...]  # longitude and latitude of the south-west, north-east and reference points
    sizes: tuple[int, ...]  # NDGL, NDLON, NDGUX, NDLUX, NSMAX, NMSMAX, levels
    comment: str
    samples: int
    unbalanced: dict[str, Array]
    regressions: dict[tuple[str, str], Array]
    h: Array  # for each spectral coefficient, in the model's order
    pressures: list[float] | None = None
    totals: dict[str, Array] | None = None
    kind: type[Bins] = Bins

    @cached_property
    def bins(self) -> Bins:
        return self.kind(self.sizes[5], self.sizes[4])


def written_by_us(comment: str) -> float | None:
    """The grid length that our own files carry in their comment."""
    match = re.match(r"bstats dx=(\d+\.\d+)", comment)
    return float(match[1]) if match else None


def model_sizes(
    grid: Grid, declared: Sequence[int] | None, extension: str | None, truncation: str | None
) -> tuple[int, int, int, int]:
    """ALADIN's NDLON, NDGL, NMSMAX and NSMAX: as given, else as the forecasts declared, else as usual."""
    if extension is not None:
        zone = [int(n) for n in numbers("--extension", extension)]
    else:
        zone = list(declared[:2]) if declared else [USUAL_EXTENSION]
    nx, ny = grid.nx + zone[0], grid.ny + zone[-1]
    if truncation is None and extension is None and declared:
        limits: Sequence[float] = declared[2:]
    elif order := _ORDERS.get(truncation or "linear"):
        limits = [(nx - 1) // order, (ny - 1) // order]
    else:
        limits = numbers("--truncation (linear, quadratic, cubic or NMSMAX,NSMAX)", str(truncation))
    mx, my = int(limits[0]), int(limits[-1])
    if not (0 <= min(zone) <= max(zone) <= 1000 and 1 <= mx <= (nx - 1) // 2 and 1 <= my <= (ny - 1) // 2):
        raise InputError(
            f"The truncation {mx},{my} and extension {zone} do not fit {grid.nx}x{grid.ny} points. Give "
            "the model's own."
        )
    return nx, ny, mx, my


def _map_factor(grid: Grid) -> float:
    return 1.0 if grid.projection.angular else grid.dx / grid.spacing[0]


def _with_derivatives_times(statistics: Statistics, factor: float) -> Statistics:
    """The same errors, with vorticity and divergence multiplied by a factor.

    SABER's are reduced ones, which it turns into wind on the map, and then multiplies by the map factor m.
    They are the true ones over m².
    """
    scale = dict.fromkeys(statistics.unbalanced, 1.0) | {DIVERGENCE: factor}  # Pb does not change
    unbalanced = {
        link: x * (factor**2 if link in SPECTRAL_WIND else 1) for link, x in statistics.unbalanced.items()
    }
    regressions = {(i, j): x * scale[i] / scale[j] for (i, j), x in statistics.regressions.items()}
    return replace(statistics, unbalanced=unbalanced, regressions=regressions, h=statistics.h / factor)


def _without_zeros(statistics: Statistics) -> Statistics:
    """SABER divides by each level's sigma_b. So one that is zero, as of an absent q, becomes ``FAINT``."""
    unbalanced = {link: x.copy() for link, x in statistics.unbalanced.items()}
    for variances in map(diagonal, unbalanced.values()):
        variances[1:, ~variances.any(axis=0)] = FAINT**2 / len(variances)
    return replace(statistics, unbalanced=unbalanced)


def _check_geometry(b: B, for_saber: bool) -> None:
    if b.grid.projection.angular:
        raise InputError(
            f"{b.name}: is on a {b.grid.projection.title} grid, and ALADIN's is projected. Estimate it "
            "--onto the model's grid."
        )
    if b.levels.kind != "hybrid":
        log.warning(
            "%s is on pressure levels: ALADIN's tools can draw it, but the model cannot use it.", b.name
        )
    if not for_saber and abs((factor := _map_factor(b.grid)) - 1) > 0.005:
        log.warning(
            "The mean map factor is %.3f. True vorticity and divergence are written, not reduced ones.",
            factor,
        )


def _corners(grid: Grid) -> tuple[float, ...]:
    cf = grid.projection.to_cf()
    lon, lat = grid.lonlat([0, grid.nx - 1], [0, grid.ny - 1])
    meridian = next(cf[key] for key in cf if "longitude" in key)
    tangents = {"Lambert": np.mean(cf.get("standard_parallel", 0)), "Mercator": 0.0}
    tangent = tangents.get(grid.projection.title, cf.get("latitude_of_projection_origin"))
    return float(wrap(lon[0])), lat[0], float(wrap(lon[1])), lat[1], meridian, float(tangent or 0)


def from_b(b: B, extension: str | None, truncation: str | None, kind: type[Bins]) -> Statistics:
    """B on the model's extended grid, with H = -f / k²."""
    _check_geometry(b, for_saber := kind is SaberBins)
    nx, ny, mx, my = model_sizes(b.grid, b.setup.model_sizes, extension, truncation)
    log.info("Written for NDLON %d, NDGL %d, NMSMAX %d, NSMAX %d.", nx, ny, mx, my)
    grid, bins = b.grid, kind(mx, my)
    domain = (nx, ny, *grid.spacing)
    b = without_mean_wind(exchanged(resampled(b, bins.torus(*domain))), keep_variance=for_saber)

    h = np.repeat(ratio(-np.median(b.coriolis), bins.k2(*domain)), 4)
    to_vorticity = bins.to_vorticity(*domain)[:, None, None]
    to_geopotential = -bins.mean_h(h)[:, None, None] * np.sqrt(to_vorticity)
    unbalanced = {link: b.balance.unbalanced(link) for link in b.layout.blocks}
    totals = {link: b.matrices[:, rows, rows] for link, rows in b.layout.blocks.items()}
    unbalanced[PSI] = totals[PSI] = to_vorticity * unbalanced[PSI]
    regressions = {
        links: ratio(matrices, to_geopotential) if links[1] == PSI else matrices
        for links, matrices in b.balance.regressions.items()
    }

    marks = {
        f"{MARK_FOR_SABER} {REDUCED}": for_saber,
        "synthetic data": b.provenance.synthetic,
        "prescribed": b.provenance.prescribed,
    }
    comment = " ".join([f"bstats dx={grid.dx:.3f}", *(mark for mark, true in marks.items() if true)])
    sizes, samples = (ny, nx, grid.ny, grid.nx, my, mx, len(b.levels)), max(round(b.provenance.samples), 1)
    pressures = [*b.levels.pressure(STANDARD_PRESSURE).tolist(), STANDARD_PRESSURE]
    statistics = Statistics(
        _corners(grid), sizes, comment, samples, unbalanced, regressions, h, pressures, totals, kind
    )
    return (
        _without_zeros(_with_derivatives_times(statistics, _map_factor(grid) ** -2))
        if for_saber
        else statistics
    )


def _projection(statistics: Statistics) -> Projection:
    meridian, tangent = statistics.corners[4:]
    kind = {0.0: "mercator", 90.0: "polar_stereographic"}.get(abs(tangent), "lambert_conformal_conic")
    key = "longitude_of_central_meridian" if kind.startswith("lambert") else "longitude_of_projection_origin"
    parameters = {"standard_parallel": tangent, "latitude_of_projection_origin": tangent, key: meridian}
    return Projection.from_cf(grid_mapping_name=kind, **parameters)


def _misfit(statistics: Statistics, nx: int, ny: int) -> float:
    """How badly a size of the inner domain agrees with the rest of the header."""
    rows, columns = statistics.sizes[:2]
    if nx > columns or ny > rows:
        return np.inf
    lon, lat = np.reshape(statistics.corners[:4], (2, 2)).T
    with suppress(InputError), np.errstate(all="ignore"):
        width, height = np.diff(_projection(statistics).from_lonlat(lon, lat)).ravel()
        if (unevenness := abs(np.log(width / height * (ny - 1) / (nx - 1)))) < np.inf:
            return float(unevenness)  # of the grid lengths in x and y
    return abs((columns - nx) - (rows - ny))  # of the extension zones


def _unswapped(name: str, statistics: Statistics) -> Statistics:
    """Older namelists of Festat swap NDGUX and NDLUX. The corners and the extension zone show it."""
    rows, columns, ny, nx, *rest = statistics.sizes
    if written_by_us(statistics.comment) or min(nx, ny) < 2:
        return statistics
    if not _misfit(statistics, ny, nx) < _misfit(statistics, nx, ny) / 4:
        return statistics
    log.warning("%s: NDGUX and NDLUX are swapped. It is read as %d points wide and %d high.", name, ny, nx)
    return replace(statistics, sizes=(rows, columns, nx, ny, *rest))


def _grid(name: str, statistics: Statistics, spacing: float) -> Grid:
    try:
        projection = _projection(statistics)
        x, y = map(float, projection.from_lonlat(*statistics.corners[:2]))
        return Grid(projection, statistics.sizes[3], statistics.sizes[2], x, y, spacing, spacing)
    except InputError as error:
        raise InputError(f"{name}: {error} Or give --like.") from None


def _require_consistent(name: str, statistics: Statistics, layout: Layout) -> None:
    rows, columns, ny, nx, my, mx, count = statistics.sizes
    for inner, whole, limit in ((nx, columns, mx), (ny, rows, my)):
        if not (inner <= whole <= 2 * inner + 1000 and 1 <= limit <= whole // 2):
            raise InputError(
                f"{name}: the truncation {mx},{my} does not fit {columns}x{rows} points. It is damaged."
            )
    size = {link: block.stop - block.start for link, block in layout.blocks.items()}
    matrices = statistics.regressions | {(link, link): x for link, x in statistics.unbalanced.items()}
    fit = all(x.shape == (statistics.bins.last + 1, size[i], size[j]) for (i, j), x in matrices.items())
    if not fit or statistics.h.size != statistics.bins.used.size:
        raise InputError(
            f"{name}: its matrices do not fit {count} levels and the truncation {mx},{my}. Give files "
            "made together."
        )


def _ring_matrices(statistics: Statistics, layout: Layout, grid: Grid) -> tuple[Torus, Array, Array]:
    """The torus, its rings' covariances, and their balanced geopotential over stream function."""
    bins, domain = statistics.bins, (statistics.sizes[1], statistics.sizes[0], *grid.spacing)
    torus, to_vorticity = bins.torus(*domain), bins.to_vorticity(*domain)
    rings = torus.modes.numbers.astype(int)
    coriolis = -bins.mean_h(statistics.h)[rings] * np.sqrt(to_vorticity)
    coriolis[0] = coriolis[1]
    unbalanced = {link: (x + x.swapaxes(1, 2))[rings] / 2 for link, x in statistics.unbalanced.items()}
    unbalanced[PSI] = ratio(unbalanced[PSI], to_vorticity[:, None, None])
    unbalanced[DIVERGENCE][0] = 0
    regressions = {
        (i, j): statistics.regressions[i, j][rings] * (coriolis[:, None, None] if j == PSI else 1)
        for j, i in combinations(layout.blocks, 2)
    }
    return torus, compose(unbalanced, regressions, layout), np.where(coriolis == 0, 1e-4, coriolis)


def to_b(name: str, statistics: Statistics, given: Given) -> B:
    statistics = _unswapped(name, statistics)
    rows, columns, ny, nx, my, mx, count = statistics.sizes
    given.check(name, nx, ny, count)
    layout = Layout(EXCHANGED, count).spectral
    _require_consistent(name, statistics, layout)
    spacing = written_by_us(statistics.comment)
    grid = given.like[0] if given.like else _grid(name, statistics, given.grid_length(name, spacing))
    pressures = statistics.pressures[:count] if spacing and statistics.pressures else None
    levels = given.levels(name, count, pressures)

    if statistics.kind is SaberBins and (REDUCED in statistics.comment or not spacing):
        statistics = _with_derivatives_times(statistics, _map_factor(grid) ** 2)
    torus, matrices, coriolis = _ring_matrices(statistics, layout, grid)
    if (diagonal(matrices) < 0).any() or not matrices.any():
        raise InputError(f"{name}: holds negative variances, or none at all. It is damaged.")
    how = "as SABER takes it by default" if statistics.kind is SaberBins else "with variances halved"
    log.info("Read %s, so REDNMC 1 here is 0.707 for a stabal or legacy file.", how)
    setup = Setup(model_sizes=[columns - nx, rows - ny, mx, my], placed=bool(given.like))
    origin = f"{PRESCRIBED}; " * ("prescribed" in statistics.comment) + f"read from {name}, {how}"
    options = {"origin": origin, "declared": setup.model_sizes, "placed": setup.placed}
    provenance = Provenance(options, samples=statistics.samples, synthetic="synthetic" in statistics.comment)
    b = B(grid, levels, layout, torus, matrices, coriolis, provenance, setup=setup)
    least = dict.fromkeys(EXCHANGED, 10 * FAINT) | dict.fromkeys(WIND, 10 * FAINT / torus.fundamental)
    return b.restricted(tuple(name for name in EXCHANGED if b.spectrum(name).max() > least[name] ** 2))
