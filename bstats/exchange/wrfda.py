"""WRFDA's be.dat for cv_options 5 and 7: vertical modes, each with one Gaussian length-scale."""

from pathlib import Path

import numpy as np

from bstats.arrays import Array, ratio
from bstats.covariance.balance import analytic_coriolis
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import Provenance
from bstats.exchange.foreign import Given
from bstats.exchange.records import Records, ints, reals, write_records
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import Torus, torus_of
from bstats.messages import log
from bstats.physics import STANDARD_PRESSURE, specific_humidity, standard_temperature
from bstats.store.b import B
from bstats.variables import STATE

NAMES = {5: ("psi", "chi_u", "t_u", "rh", "ps_u"), 7: ("u", "v", "t", "rh", "ps")}
CONVENTIONS = {"s": 0.5, "L": 1.0}  # the file's length over L in exp(-r² / 2 L²)
_ROWS = ("psi", "d", "t", "q", "lnsp")  # ours, in the order of NAMES


def _units(layout: Layout, levels: Levels, torus: Torus, option: int) -> Array:
    """(ring, row): from our rows to WRFDA's variables. For cv7, psi and d become wind speeds."""
    units, pressure = np.ones((len(torus.rings), layout.size)), np.maximum(levels.pressure(), 1e3)
    units[:, layout["q"]] = 1 / specific_humidity(np.ones(()), standard_temperature(pressure), pressure)
    units[:, layout["lnsp"]] = STANDARD_PRESSURE
    wind = (
        (np.sign(torus.moment(2)), -np.sqrt(torus.moment(-4)))
        if option == 5
        else np.sqrt([torus.moment(2), torus.moment(-2)])
    )
    units[:, layout["psi"]], units[:, layout["d"]] = (factor[:, None] for factor in wind)
    if option == 7:
        units[0, : layout["d"].stop] = 1
    return units


def _residual(layout: Layout, chi: Array, ps: Array, t: Array) -> Array:
    """The matrix that takes the parts regressed on psi away."""
    matrix = np.eye(layout.size)
    for name, regression in (("d", np.diag(chi)), ("lnsp", ps), ("t", t)):
        matrix[layout[name], layout["psi"]] = -regression
    return matrix


def write_wrfda(b: B, path: Path, option: int, convention: str) -> None:
    b = b.completed(STATE)
    layout, torus, (nx, ny, count) = b.layout, b.torus, (b.grid.nx, b.grid.ny, len(b.levels))
    units = _units(layout, b.levels, torus, option)
    total, curvature = (
        np.einsum("r,ri,rj,rij->ij", w, units, units, b.matrices)
        for w in (np.ones(len(units)), torus.moment(2))
    )
    records = [ints([nx, ny, count]), ints(5), reals([0, 0, 0]), reals([0, 0, 0]), ints([count, 1])]
    records += [ints(np.repeat(np.arange(1, count + 1), nx * ny)), ints(np.ones(nx * ny))]
    psi, d = layout["psi"], layout["d"]
    if option == 5:
        inverse = np.linalg.pinv(total[psi, psi], 1e-6, hermitian=True)
        chi = ratio(np.diag(total[d, psi]), np.diag(total[psi, psi]))
        ps, t = (total[layout[name], psi] @ inverse for name in ("lnsp", "t"))
        records += [reals(chi[::-1]), reals(ps[0, ::-1]), reals(t[::-1, ::-1].T)]
        residual = _residual(layout, chi, ps, t)
        total, curvature = (residual @ matrix @ residual.T for matrix in (total, curvature))
    else:  # u and v share the waves' variance, and keep their own means
        for matrix, mean in ((total, b.matrices[0]), (curvature, np.zeros(total.shape))):
            waves = (matrix[psi, psi] + matrix[d, d] - mean[psi, psi] - mean[d, d]) / 2
            matrix[psi, psi], matrix[d, d] = waves + mean[psi, psi], waves + mean[d, d]
    lengths = []
    for name, ours in zip(NAMES[option], _ROWS, strict=True):
        covariance, bending = (
            matrix[layout[ours], layout[ours]][::-1, ::-1] for matrix in (total, curvature)
        )
        values, vectors = (x[..., ::-1] for x in np.linalg.eigh(covariance))
        values, label = np.maximum(values, 0), name.encode().ljust(10)
        daley = np.sqrt(np.abs(ratio(2 * values, np.einsum("im,ij,jm->m", vectors, bending, vectors), 1.0)))
        records += [label, ints([len(values), 1]), *[reals(vectors.T), reals(values)] * 2]
        lengths += [label, reals(CONVENTIONS[convention] * daley / np.sqrt(torus.dx * torus.dy))]
    write_records(path, records + lengths)
    log.info(
        "cv%d approximates B: each vertical mode gets a Gaussian correlation with its Daley "
        "length-scale; %s; "
        "humidity is q over saturation in the standard atmosphere. Length-scales are in grid lengths, as %s.",
        option,
        "balance is one regression on psi for all scales, without humidity or the mean wind"
        if option == 5
        else "there is no balance",
        "s in exp(-r²/8s²), which WRFDA's filter expects" if convention == "s" else "L in exp(-r²/2L²)",
    )
    if b.levels.kind != "hybrid":
        log.warning("%s is on pressure levels, and WRFDA needs the model's own.", b.name)


def _gaussian(torus: Torus, lengths: Array, with_mean: bool) -> Array:
    """(ring, mode): shares of variance in Gaussian spectra with these Daley lengths, in grid lengths."""
    k2, counts = torus.moment(2)[:, None] * torus.dx * torus.dy, torus.counts[:, None] * 1.0
    counts[0] *= with_mean
    squares = wanted = np.clip(np.abs(lengths), 0.1, max(torus.shape)) ** 2
    for _ in range(8):  # rings are coarse beside a long length-scale
        shares = counts * np.exp(-k2 * squares / 2)
        shares /= shares.sum(axis=0)
        squares = np.clip(squares * wanted * (k2 * shares).sum(axis=0) / 2, wanted / 2, wanted * 2)
    return np.asarray(shares)


def read_wrfda(path: Path, given: Given, convention: str) -> B:
    file = Records(path, "be.dat of cv_options 5 or 7, with bin_type 5")
    nx, ny, count = file.ints(3)
    given.check(str(path), nx, ny, count)
    if (binning := file.ints(1)[0]) != 5:
        raise file.fault(f"has bin_type {binning}")
    for size in (24, 24, 8, 4 * nx * ny * count, 4 * nx * ny):
        file.next(size)
    option, layout = 7 if file.peek() == 10 else 5, Layout(STATE, count).spectral
    residual = np.eye(layout.size)
    if option == 5:
        chi, ps, t = (file.reals(size)[::-1] for size in (count, count, count * count))
        residual = _residual(layout, chi, ps, t.reshape(count, count).T)
    modes = []
    for name in NAMES[option]:
        if (found := bytes(file.next(10)).decode("latin-1").strip().lower()) != name:
            raise file.fault(f"has the variable '{found}' where '{name}' belongs")
        size = 1 if name.startswith("ps") and name != "psi" else count
        file.next(8)
        modes.append((file.reals(size * size).reshape(size, size).T[::-1], np.maximum(file.reals(size), 0)))
        file.next(8 * size * size), file.next(8 * size)
    lengths = [(file.next(10), file.reals(values.size))[1] / CONVENTIONS[convention] for _, values in modes]
    if not file.ended:
        log.warning("%s holds more than the five standard variables; the rest is not read.", path)

    grid = given.like[0] if given.like else Grid.lambert(nx, ny, given.grid_length(str(path)), 45, 0)
    levels, torus = given.levels(str(path), count), torus_of(grid)
    matrices = np.zeros((len(torus.rings), layout.size, layout.size))
    for ours, (vectors, values), length in zip(_ROWS, modes, lengths, strict=True):
        shares = _gaussian(torus, length, with_mean=option == 7 or ours not in ("psi", "d")) * values
        matrices[:, layout[ours], layout[ours]] = (vectors * shares[:, None]) @ vectors.T
    if option == 7:  # independent u and v are half rotational and half divergent
        psi, d = layout["psi"], layout["d"]
        matrices[1:, psi, psi] = matrices[1:, d, d] = (matrices[1:, psi, psi] + matrices[1:, d, d]) / 2
    back = ratio(1.0, _units(layout, levels, torus, option))[:, :, None] * np.linalg.inv(residual)
    log.info(
        "Read as cv%d, with length-scales as %s; humidity is scaled by the standard atmosphere's saturation.",
        option,
        convention,
    )
    provenance = Provenance({"origin": f"read from {path} (WRFDA cv{option})", "placed": bool(given.like)})
    return B(
        grid,
        levels,
        layout,
        torus,
        back @ matrices @ back.swapaxes(1, 2),
        analytic_coriolis(grid.centre[1], len(matrices)),
        provenance,
    )
