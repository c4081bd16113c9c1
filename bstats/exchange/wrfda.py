"""Between our B and WRFDA's: vertical modes of five variables, each with one horizontal length-scale."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from bstats.arrays import Array, diagonal, ratio, recolouring
from bstats.covariance.balance import analytic_coriolis
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import Provenance
from bstats.covariance.setup import Setup
from bstats.errors import InputError
from bstats.exchange import bedat, gaussian, modes
from bstats.exchange.bedat import BeDat, Regressions
from bstats.exchange.foreign import EXCHANGED, T_SPREAD, Given, exchanged, mean_state_of, without_mean_wind
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import Torus, torus_of
from bstats.messages import log
from bstats.physics import STANDARD_PRESSURE, specific_humidity, standard_temperature
from bstats.store.b import B

_ROWS = ("psi", "d", "t", "q", "lnsp")  # ours, in the order of the file's variables
_WIND = _ROWS[:2]
_LENGTHS = {"s": "s in exp(-r²/8s²), which WRFDA's filter expects", "L": "L in exp(-r²/2L²)"}
_BALANCE = {
    5: "The balance is one regression on psi for all scales.",
    7: "cv7 has no balance, so no other observation moves surface pressure. In twin experiments in WRFDA, "
    "--cv 5 scored better.",
}
_MODES = {
    "eigen": "Eigenvectors mix levels, so a level's width may be off by half; --modes scales keeps it.",
    "scales": "The modes are not orthogonal, so leave use_inverse_squarerootb off.",
}
LARGEST_EXCESS = 0.02  # of variance, that stronger regressions may add

MeanState = Mapping[str, Array]


def _saturation(mean: MeanState, pressure: Array) -> Array:
    """The root mean square of saturation q over a level, on which t is taken to be evenly distributed.

    WRFDA multiplies by each point's own. That of the mean t is less: by a third, if t spreads by 10 K.
    """
    points, weights = np.polynomial.legendre.leggauss(4)
    t = mean["t"] + 3**0.5 * points[:, None] * mean.get(T_SPREAD, 0.0)
    return np.asarray(np.sqrt(weights @ specific_humidity(np.ones(()), t, pressure) ** 2 / 2))


def _units(layout: Layout, levels: Levels, torus: Torus, option: int, mean: MeanState) -> Array:
    """The factors (ring, row) from our rows to WRFDA's variables, which for cv5 have no mean wind.

    For cv7, psi and d become wind speeds. Humidity is q over its saturation value.
    """
    surface = float(np.exp(mean["lnsp"][0])) if "lnsp" in mean else STANDARD_PRESSURE
    pressure = np.maximum(levels.pressure(surface), 1e3)
    units = np.ones((len(torus.rings), layout.size))
    units[:, layout["lnsp"]] = surface
    if "t" in mean:
        units[:, layout["q"]] = 1 / _saturation(mean, pressure)
    if option == 5:
        units[0, layout["psi"]] = 0
        units[:, layout["d"]] = -np.sqrt(torus.moment(-4))[:, None]
    else:
        units[1:, layout["psi"]] = np.sqrt(torus.moment(2))[1:, None]
        units[1:, layout["d"]] = np.sqrt(torus.moment(-2))[1:, None]
    return units


def _residual(layout: Layout, regressions: Regressions | None) -> Array:
    """The matrix that takes the parts regressed on psi away."""
    matrix = np.eye(layout.size)
    if regressions is not None:
        for name, values in (("d", np.diag(regressions.chi)), ("lnsp", regressions.ps), ("t", regressions.t)):
            matrix[layout[name], layout["psi"]] = -values
    return matrix


def _for_cv7(rings: Array, layout: Layout) -> dict[str, Array]:
    """Each variable's own covariances. u and v share the waves' variance, and keep their own means."""
    own = {name: rings[:, layout[name], layout[name]] for name in _ROWS}
    waves = (own["psi"][1:] + own["d"][1:]) / 2
    return own | {name: np.concatenate([own[name][:1], waves]) for name in _WIND}


def _regressions(waves: Array, total: Array, layout: Layout) -> Regressions:
    """WRFDA's regressions on psi, which are the same for all scales.

    In ``total``, but not in ``waves``, psi also stands for the mean wind. That noise would weaken the
    regressions, so they are those of the waves. And t and surface pressure covary only through psi, which
    loses most of their covariance; so t also follows balanced pressure, by as much as makes up the loss. Both
    steps are taken only as far as the variances of t and pressure allow.
    """
    psi, mass = layout["psi"], layout.rows(("t", "lnsp"))
    plain, wanted = (c[mass, psi] @ np.linalg.pinv(c[psi, psi], 1e-6, hermitian=True) for c in (total, waves))
    with_ps = wanted @ total[psi, psi] @ wanted[-1]
    wanted[:-1] += np.outer(ratio(total[mass[:-1], mass[-1]] - with_ps[:-1], with_ps[-1]), wanted[-1])
    for share in np.linspace(1, 0, 21):
        both = plain + share * (wanted - plain)
        balanced, whole = both @ total[psi, psi] @ both.T, total[mass[:, None], mass]
        if max(_excess(balanced[rows, rows], whole[rows, rows]) for rows in np.s_[:-1, -1:]) < LARGEST_EXCESS:
            break
    return Regressions(ratio(np.diag(total[layout["d"], psi]), np.diag(total[psi, psi])), both[-1], both[:-1])


def _excess(balanced: Array, whole: Array) -> float:
    """The largest share by which a level's variance grows, if the negative part of what is left is cut."""
    sigma = np.sqrt(diagonal(whole))
    values, vectors = np.linalg.eigh(ratio(whole - balanced, np.outer(sigma, sigma)))
    return float((vectors**2 @ np.maximum(-values, 0)).max())


def _for_cv5(rings: Array, layout: Layout, regressions: Regressions) -> dict[str, Array]:
    """The covariances of psi and of the unbalanced variables.

    WRFDA takes those as independent of psi, so each gets just what the balanced part leaves.
    """
    residual, total, psi = _residual(layout, regressions), rings.sum(axis=0), layout["psi"]
    own = {name: residual[layout[name]] @ rings @ residual[layout[name]].T for name in _ROWS}
    for name, regression in (("t", regressions.t), ("lnsp", regressions.ps[None])):
        whole = total[layout[name], layout[name]]
        own[name] = _adding_up_to(own[name], whole - regression @ total[psi, psi] @ regression.T, whole)
    return own


def _adding_up_to(rings: Array, wanted: Array, whole: Array) -> Array:
    """The rings' covariances C as A C Aᵀ, so that their sum is the positive part of ``wanted``.

    ``whole`` sets the rows' units.
    """
    sigma = np.sqrt(diagonal(whole))
    scale = ratio(1.0, np.outer(sigma, sigma))
    change = sigma[:, None] * recolouring(rings.sum(axis=0) * scale, wanted * scale) * ratio(1.0, sigma)
    return np.asarray(change @ rings @ change.T)


def _mean_state(b: B, given: Given) -> MeanState:
    """The mean state of the forecast given as ``--like``, or else B's own."""
    given.check(b.name, b.grid.nx, b.grid.ny, len(b.levels))
    mean = mean_state_of(b) | given.mean_state()
    if "q" in b.variables and "t" not in mean:
        raise InputError(
            f"{b.name}: holds no mean temperature, and WRFDA scales humidity by its saturation value. Give "
            "--like with a typical forecast, or estimate B again with t."
        )
    return mean


def write_wrfda(b: B, path: Path, option: int, convention: str, kind: str, given: Given) -> None:
    mean, b = _mean_state(b, given), exchanged(b)
    units = _units(b.layout, b.levels, b.torus, option, mean)
    scale = units[:, :, None] * units[:, None, :]
    if option == 5:
        waves, rings = (without_mean_wind(b, keep).matrices * scale for keep in (False, True))
        regressions = _regressions(waves.sum(axis=0), rings.sum(axis=0), b.layout)
        own = _for_cv5(rings, b.layout, regressions)
    else:
        own, regressions = _for_cv7(b.matrices * scale, b.layout), None
    found = [modes.KINDS[kind](own[name], b.torus, option == 5 and name in _WIND) for name in _ROWS]
    bedat.write(BeDat(b.grid.nx, b.grid.ny, found, regressions), path, convention)
    log.info(
        "Set cv_options = %d. Each vertical mode has one Gaussian correlation, and its length-scale is "
        "written in grid lengths, as %s. %s %s",
        option,
        _LENGTHS[convention],
        _BALANCE[option],
        _MODES[kind],
    )
    if b.provenance.prescribed:
        log.info("%s is prescribed, which be.dat has no place to say.", b.name)
    if b.levels.kind != "hybrid":
        log.warning("%s is on pressure levels, and WRFDA needs the model's own.", b.name)


def _ring_matrices(content: BeDat, layout: Layout, torus: Torus) -> Array:
    """Each ring's covariance (ring, row, row), in WRFDA's variables."""
    rings = np.zeros((len(torus.rings), layout.size, layout.size))
    every = dict(zip(_ROWS, content.modes, strict=True)) | content.further
    for name, (vectors, variances, lengths) in every.items():
        potential = content.option == 5 and name in _WIND
        wanted = gaussian.potential_length(lengths) if potential else lengths
        spectra = gaussian.ring_shares(torus, wanted, potential) * variances
        rings[:, layout[name], layout[name]] = (vectors * spectra[:, None]) @ vectors.T
    if content.option == 7:  # independent u and v are half rotational and half divergent
        psi, d = layout["psi"], layout["d"]
        rings[1:, psi, psi] = rings[1:, d, d] = (rings[1:, psi, psi] + rings[1:, d, d]) / 2
    balance = np.linalg.inv(_residual(layout, content.regressions))
    return np.asarray(balance @ rings @ balance.T)


def read_wrfda(path: Path, given: Given, convention: str) -> B:
    content = bedat.read(path, given, convention)
    layout = Layout((*EXCHANGED, *content.further), content.levels).spectral
    levels = given.levels(str(path), content.levels)
    if given.like:
        grid = given.like[0]
    else:
        grid = Grid.lambert(content.nx, content.ny, given.grid_length(str(path)), 45, 0)
    mean = given.mean_state()
    if "t" not in mean:
        log.warning(
            "%s: humidity is scaled by the standard atmosphere's saturation, and may be wrong by a factor of "
            "3. Give --like with a typical forecast.",
            path,
        )
        mean = {**mean, "t": standard_temperature(np.maximum(levels.pressure(), 1e3))}
    torus = torus_of(grid)
    back = ratio(1.0, _units(layout, levels, torus, content.option, mean))
    matrices = _ring_matrices(content, layout, torus) * back[:, :, None] * back[:, None, :]
    log.info("Read as cv%d, with length-scales as %s.", content.option, convention)
    origin = {"origin": f"read from {path} (WRFDA cv{content.option})", "placed": bool(given.like)}
    coriolis = analytic_coriolis(grid.centre[1], len(matrices))
    spread = {"t": mean.pop(T_SPREAD)} if T_SPREAD in mean else None
    b = B(
        grid,
        levels,
        layout,
        torus,
        matrices,
        coriolis,
        Provenance(origin),
        setup=Setup(placed=bool(given.like)),
    )
    return replace(b, mean_state=mean, state_spread=spread)
