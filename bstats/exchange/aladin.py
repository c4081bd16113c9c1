"""Between our B and ALADIN's statistics, whatever file holds them.

Those are of unscaled differences between two forecasts, so their variances are twice ours.
"""

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bstats.arrays import Array, diagonal, ratio
from bstats.covariance.balance import compose
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import Provenance
from bstats.covariance.resample import resampled
from bstats.errors import InputError
from bstats.exchange.foreign import Given
from bstats.geometry.grid import Grid
from bstats.geometry.projection import Projection, wrap
from bstats.geometry.spectral import Torus, model_wavenumbers
from bstats.messages import log
from bstats.parsing import numbers
from bstats.physics import STANDARD_PRESSURE
from bstats.store.b import B
from bstats.variables import STATE

USUAL_EXTENSION = 11
_ORDERS = {"linear": 2, "quadratic": 3, "cubic": 4}


@dataclass(frozen=True)
class Statistics:
    """Matrices are (wavenumber 0..NSMAX, output, input), keyed by the links of the balance chain."""

    corners: tuple[float, ...]  # longitude and latitude of the south-west, north-east and reference points
    sizes: tuple[int, ...]  # NDGL, NDLON, NDGUX, NDLUX, NSMAX, NMSMAX, levels
    comment: str
    samples: int
    unbalanced: dict[str, Array]
    regressions: dict[tuple[str, str], Array]
    h: Array  # for each spectral coefficient, in the model's order
    pressures: list[float] | None = None
    totals: dict[str, Array] | None = None


def _ring_h(h: Array, mx: int, my: int) -> Array:
    """H for each total wavenumber, averaged as ALADIN's own diagnostics do."""
    m, n = model_wavenumbers(mx, my)
    total, values = my * np.hypot(m / mx, n / my), h.reshape(-1, 4)
    values = ratio(values.sum(axis=1), (values != 0).sum(axis=1))  # SABER leaves unused slots at zero
    sums = np.zeros((2, my + 1))
    for offset in range(-2, 3):
        ring = np.rint(total).astype(int) + offset
        near = (np.abs(total - ring) <= 1.5) & (ring >= 1) & (ring <= my) & (total > 0)
        weight = ((1 + (m > 0)) * (1 + (n > 0)) * 0.1 ** np.abs(total - ring))[near]
        sums += [np.bincount(ring[near], x, my + 1) for x in (weight * values[near], weight)]
    return ratio(*sums)


def _model_torus(b: B, extension: str | None, truncation: str | None) -> Torus:
    grid, declared = b.grid, b.provenance.options.get("declared")
    zone = declared[:2] if declared else [USUAL_EXTENSION]
    zone = [int(n) for n in (zone if extension is None else numbers("--extension", extension))]
    nx, ny = grid.nx + zone[0], grid.ny + zone[-1]
    if truncation is None and declared and extension is None:
        limits = declared[2:]
    elif (truncation or "linear") in _ORDERS:
        limits = [(n - 1) // _ORDERS[truncation or "linear"] for n in (nx, ny)]
    else:
        limits = [
            int(n)
            for n in numbers("--truncation (linear, quadratic, cubic or NMSMAX,NSMAX)", truncation or "")
        ]
    mx, my = limits[0], limits[-1]
    if not (0 <= min(zone) <= max(zone) <= 1000 and 1 <= mx <= (nx - 1) // 2 and 1 <= my <= (ny - 1) // 2):
        raise InputError(
            f"The truncation {mx},{my} and extension {zone} do not fit {grid.nx}x{grid.ny} points. Give "
            "the model's own."
        )
    log.info("Written for NDLON %d, NDGL %d, NMSMAX %d, NSMAX %d.", nx, ny, mx, my)
    return Torus(nx, ny, *grid.spacing, truncation=(mx, my))


def from_b(b: B, extension: str | None, truncation: str | None) -> Statistics:
    grid, cf = b.grid, b.grid.projection.to_cf()
    if grid.projection.angular:
        raise InputError(
            f"{b.name}: is on a {grid.projection.title} grid, and ALADIN's is projected. Estimate it "
            "--onto the model's grid."
        )
    if b.levels.kind != "hybrid":
        log.warning(
            "%s is on pressure levels: ALADIN's tools can draw it, but the model cannot use it.", b.name
        )
    if abs((factor := grid.dx / grid.spacing[0]) - 1) > 0.005:
        log.warning(
            "The mean map factor is %.3f. True vorticity and divergence are written, not reduced ones.",
            factor,
        )
    torus = _model_torus(b, extension, truncation)
    assert torus.truncation is not None
    (mx, my), b = torus.truncation, resampled(b, torus).completed(STATE)
    b.matrices[0, : b.layout["d"].stop] = b.matrices[0, :, : b.layout["d"].stop] = 0
    log.info(
        "These files hold twice our variances, as of unscaled differences: REDNMC 0.707 then equals our B. "
        "They have no place for the errors of the mean wind."
    )
    m, n = model_wavenumbers(mx, my)
    k2 = (2 * np.pi) ** 2 * ((m / (torus.nx * torus.dx)) ** 2 + (n / (torus.ny * torus.dy)) ** 2)
    h = np.repeat(ratio(-np.median(b.coriolis), k2), 4)
    to_vorticity = torus.moment(4)[:, None, None]
    to_pb = -_ring_h(h, mx, my)[:, None, None] * np.sqrt(to_vorticity)
    blocks = b.layout.blocks
    unbalanced, totals = (
        {link: 2 * get(link) * (to_vorticity if link == "psi" else 1) for link in blocks}
        for get in (b.balance.unbalanced, lambda link: b.matrices[:, blocks[link], blocks[link]])
    )
    regressions = {
        (i, j): ratio(x, to_pb) if j == "psi" else x for (i, j), x in b.balance.regressions.items()
    }
    lon, lat = grid.lonlat([0, grid.nx - 1], [0, grid.ny - 1])
    meridian = next(cf[key] for key in cf if "longitude" in key)
    tangent = {"Lambert": np.mean(cf.get("standard_parallel", 0)), "Mercator": 0.0}.get(
        grid.projection.title, cf.get("latitude_of_projection_origin")
    )
    return Statistics(
        (float(wrap(lon[0])), lat[0], float(wrap(lon[1])), lat[1], meridian, float(tangent or 0)),
        (torus.ny, torus.nx, grid.ny, grid.nx, my, mx, len(b.levels)),
        f"bstats dx={grid.dx:.3f}" + " synthetic data" * b.provenance.synthetic,
        max(round(b.provenance.samples), 1),
        unbalanced,
        regressions,
        h,
        [*b.levels.pressure().tolist(), STANDARD_PRESSURE],
        totals,
    )


def _grid(name: str, statistics: Statistics, spacing: float) -> Grid:
    lon, lat, _, _, meridian, tangent = statistics.corners
    kind = (
        "mercator"
        if tangent == 0
        else "polar_stereographic"
        if abs(tangent) == 90
        else "lambert_conformal_conic"
    )
    parameters = dict.fromkeys(("standard_parallel", "latitude_of_projection_origin"), tangent)
    parameters[
        "longitude_of_central_meridian" if kind.startswith("lambert") else "longitude_of_projection_origin"
    ] = meridian
    try:
        projection = Projection.from_cf(grid_mapping_name=kind, **parameters)
        x, y = map(float, projection.from_lonlat(lon, lat))
        return Grid(projection, statistics.sizes[3], statistics.sizes[2], x, y, spacing, spacing)
    except InputError as error:
        raise InputError(f"{name}: {error} Or give --like.") from None


def to_b(name: str, statistics: Statistics, given: Given) -> B:
    rows, columns, ny, nx, my, mx, count = statistics.sizes
    given.check(name, nx, ny, count)
    if not (
        nx <= columns <= 2 * nx + 1000
        and ny <= rows <= 2 * ny + 1000
        and 1 <= mx <= columns // 2
        and 1 <= my <= rows // 2
    ):
        raise InputError(
            f"{name}: the truncation {mx},{my} does not fit {columns}x{rows} points. It is damaged."
        )
    own = re.match(r"bstats dx=(\d+\.\d+)", statistics.comment)
    grid = (
        given.like[0]
        if given.like
        else _grid(name, statistics, given.grid_length(name, float(own[1]) if own else None))
    )
    levels = given.levels(name, count, statistics.pressures[:count] if own and statistics.pressures else None)
    torus, layout = Torus(columns, rows, *grid.spacing, truncation=(mx, my)), Layout(STATE, count).spectral
    rings, to_vorticity = torus.modes.numbers.astype(int), torus.moment(4)[:, None, None]
    coriolis = -_ring_h(statistics.h, mx, my)[rings] * np.sqrt(torus.moment(4))
    coriolis[0] = coriolis[1]
    unbalanced = {link: (x + x.swapaxes(1, 2))[rings] / 4 for link, x in statistics.unbalanced.items()}
    unbalanced["psi"], unbalanced["d"][0] = ratio(unbalanced["psi"], to_vorticity), 0
    regressions = {
        (i, j): statistics.regressions[i, j][rings] * (coriolis[:, None, None] if j == "psi" else 1)
        for j, i in combinations(layout.blocks, 2)
    }
    matrices = compose(unbalanced, regressions, layout)
    if (diagonal(matrices) < 0).any() or not matrices.any():
        raise InputError(f"{name}: holds negative variances, or none at all. It is damaged.")
    log.info("Variances are halved, from those of unscaled differences; REDNMC 1 here is 0.707 in ALADIN.")
    options = {
        "origin": f"read from {name}, with variances halved",
        "declared": [columns - nx, rows - ny, mx, my],
        "placed": bool(given.like),
    }
    provenance = Provenance(options, samples=statistics.samples, synthetic="synthetic" in statistics.comment)
    b = B(grid, levels, layout, torus, matrices, np.where(coriolis == 0, 1e-4, coriolis), provenance)
    return b.restricted(tuple(variable for variable in STATE if b.spectrum(variable).any()))
