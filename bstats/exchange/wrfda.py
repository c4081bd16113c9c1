"""Between our B and WRFDA's: vertical modes of five variables, each with one horizontal length-scale."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bstats.arrays import Array, ratio
from bstats.covariance.balance import analytic_coriolis
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import Provenance
from bstats.errors import InputError
from bstats.exchange import bedat, gaussian
from bstats.exchange.bedat import BeDat, Modes, Regressions
from bstats.exchange.foreign import EXCHANGED, Given, exchanged, without_mean_wind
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
    5: "The balance is one regression on psi for all scales, so t moves surface pressure less than in B.",
    7: "cv7 has no balance, so no other observation moves surface pressure. In twin experiments in WRFDA, "
    "--cv 5 scored better.",
}

MeanState = Mapping[str, Array]


def _units(layout: Layout, levels: Levels, torus: Torus, option: int, mean: MeanState) -> Array:
    """(ring, row): from our rows to WRFDA's variables, which for cv5 have no mean wind.

    For cv7, psi and d become wind speeds. Humidity is q over its saturation value in the mean state.
    """
    surface = float(np.exp(mean["lnsp"][0])) if "lnsp" in mean else STANDARD_PRESSURE
    pressure = np.maximum(levels.pressure(surface), 1e3)
    units = np.ones((len(torus.rings), layout.size))
    units[:, layout["lnsp"]] = surface
    if "t" in mean:
        units[:, layout["q"]] = 1 / specific_humidity(np.ones(()), mean["t"], pressure)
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


def _modes(rings: Array, torus: Torus, potential: bool = False) -> Modes:
    """Of covariances (ring, level, level): the eigenvectors of their sum, each with a length.

    A ``potential`` of the wind takes Daley's length, since only that keeps the wind's variance.
    """
    vectors = np.linalg.eigh(rings.sum(axis=0))[1][:, ::-1]
    spectra = ((rings @ vectors) * vectors).sum(axis=1)
    variances, spectra = np.maximum(spectra.sum(axis=0), 0), np.maximum(spectra, 0)
    if potential:
        lengths = gaussian.filter_length(gaussian.daley_lengths(torus, spectra))
    else:
        lengths = gaussian.fitted_lengths(torus, spectra)
    return Modes(vectors, variances, lengths)


def _as_cv7(rings: Array, layout: Layout, torus: Torus) -> list[Modes]:
    """u and v share the waves' variance, and keep their own means."""
    own = {name: rings[:, layout[name], layout[name]] for name in _ROWS}
    waves = (own["psi"][1:] + own["d"][1:]) / 2
    own |= {name: np.concatenate([own[name][:1], waves]) for name in _WIND}
    return [_modes(own[name], torus) for name in _ROWS]


def _regressions(total: Array, layout: Layout) -> Regressions:
    """On psi, over all scales.

    In cv5, t and surface pressure covary only through psi, which loses most of their covariance. So t also
    follows balanced pressure, by as much as makes up the share of that loss that psi explains of pressure.
    """
    psi, ps_row = layout["psi"], layout["lnsp"].start
    inverse = np.linalg.pinv(total[psi, psi], 1e-6, hermitian=True)
    chi = ratio(np.diag(total[layout["d"], psi]), np.diag(total[psi, psi]))
    ps, t = total[ps_row, psi] @ inverse, total[layout["t"], psi] @ inverse
    lost = total[layout["t"], ps_row] - t @ total[psi, psi] @ ps
    return Regressions(chi, ps, t + np.outer(ratio(lost, total[ps_row, ps_row]), ps))


def _as_cv5(rings: Array, layout: Layout, torus: Torus, regressions: Regressions) -> list[Modes]:
    residual, psi, t = _residual(layout, regressions), layout["psi"], layout["t"]
    own = {name: residual[layout[name]] @ rings @ residual[layout[name]].T for name in _ROWS}
    total = rings.sum(axis=0)
    # WRFDA takes t_u as independent of psi, so it gets just what the balanced part leaves of t.
    excess = own["t"].sum(axis=0) + regressions.t @ total[psi, psi] @ regressions.t.T - total[t, t]
    traces = np.trace(own["t"], axis1=1, axis2=2)
    own["t"] -= ratio(traces, traces.sum())[:, None, None] * excess
    return [_modes(own[name], torus, potential=name in _WIND) for name in _ROWS]


def _mean_state(b: B, given: Given) -> MeanState:
    """That of ``--like``, or else B's own."""
    given.check(b.name, b.grid.nx, b.grid.ny, len(b.levels))
    mean = {**(b.mean_state or {}), **given.mean_state()}
    if "q" in b.variables and "t" not in mean:
        raise InputError(
            f"{b.name}: holds no mean temperature, and WRFDA scales humidity by its saturation value. Give "
            "--like with a typical forecast, or estimate B again with t."
        )
    return mean


def write_wrfda(b: B, path: Path, option: int, convention: str, given: Given) -> None:
    mean, b = _mean_state(b, given), exchanged(b)
    if option == 5:
        b = without_mean_wind(b, keep_variance=True)
    units = _units(b.layout, b.levels, b.torus, option, mean)
    rings = b.matrices * units[:, :, None] * units[:, None, :]
    if option == 5:
        regressions = _regressions(rings.sum(axis=0), b.layout)
        content = BeDat(b.grid.nx, b.grid.ny, _as_cv5(rings, b.layout, b.torus, regressions), regressions)
    else:
        content = BeDat(b.grid.nx, b.grid.ny, _as_cv7(rings, b.layout, b.torus), None)
    bedat.write(content, path, convention)
    log.info(
        "Set cv_options = %d. Each vertical mode has one Gaussian correlation, and its length-scale is "
        "written in grid lengths, as %s. %s",
        option,
        _LENGTHS[convention],
        _BALANCE[option],
    )
    if b.levels.kind != "hybrid":
        log.warning("%s is on pressure levels, and WRFDA needs the model's own.", b.name)


def _ring_matrices(content: BeDat, layout: Layout, torus: Torus) -> Array:
    """(ring, row, row), in WRFDA's variables."""
    rings = np.zeros((len(torus.rings), layout.size, layout.size))
    for name, (vectors, variances, lengths) in zip(_ROWS, content.modes, strict=True):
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
    layout, levels = Layout(EXCHANGED, content.levels).spectral, given.levels(str(path), content.levels)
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
    return B(grid, levels, layout, torus, matrices, coriolis, Provenance(origin), mean_state=mean)
