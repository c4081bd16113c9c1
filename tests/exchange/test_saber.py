"""Our files in SABER's arithmetic, which is written out here coefficient by coefficient."""

from dataclasses import replace
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest

import bstats
from bstats.covariance.resample import resampled
from bstats.diagnostics.spectral import cross_covariance
from bstats.exchange import aladin, saber
from bstats.exchange.bins import Bins
from bstats.exchange.stabal import write_stabal
from bstats.geometry.spectral import Torus

VOR, DIV = "air_upward_absolute_vorticity", "air_horizontal_divergence"
TPS, Q = "air_temperature_and_log_of_air_pressure_at_surface", "water_vapor_mixing_ratio_wrt_moist_air"
PB = "balanced_air_pressure"
REGRESSIONS = {
    (DIV, PB): "SDIV_PB",
    (TPS, PB): "STPS_PB",
    (TPS, DIV): "STPS_DIVU",
    (Q, PB): "SQ_PB",
    (Q, DIV): "SQ_DIVU",
    (Q, TPS): "SQ_TPSU",
}


def contents(stem):
    found = {}
    for suffix in (".cov.nc", ".bal.nc"):
        with netCDF4.Dataset(f"{stem}{suffix}") as file:
            found |= {name: np.array(item[:]) for name, item in file.variables.items()}
    return found


def coefficients(nx, ny, factor):
    """m, n, slot, bin and place in ALADIN's order, of each coefficient that SABER keeps."""
    mx, my, place = (nx - 1) // factor, (ny - 1) // factor, 0
    for m in range(mx + 1):
        limit = int(np.float32(my) / np.float32(mx) * np.sqrt(np.float32(mx * mx - m * m))) if m else my
        for n in range(limit + 1):
            for slot in range(4):
                if (n or slot in (0, 2)) and (m or slot in (0, 1)):
                    yield m, n, slot, int(max(mx, my) * np.hypot(m / mx, n / my) + 0.49), place + slot
            place += 4


def read_legacy(file, kept):
    mx, last = max(c[0] for c in kept), max(c[3] for c in kept)
    assert file["FACT1"].size == 4 * len({c[:2] for c in kept})
    weight = [np.pi / 2, *(2 * np.pi * np.arange(1, last)), np.pi * (last - 0.25)]
    weight = np.array(weight)[:, None, None] * (mx + 1) / last / 0.5
    names = {VOR: "VOR_VERTCOV", DIV: "DIVU_VERTCOV", TPS: "TPSU_VERTCOV", Q: "QU_VERTCOV"}
    covariances = {name: file[stored] / weight for name, stored in names.items()}
    regressions = {pair: file[stored].swapaxes(1, 2) for pair, stored in REGRESSIONS.items()}
    return covariances, regressions, [file["FACT1"][c[4]] for c in kept]


def read_native(file, kept):
    covariances = {}
    for name in (VOR, DIV, TPS, Q):
        root = file[f"stdDev_{name}"][:, None] * file[f"corSqrt_{name}"]
        covariances[name] = root @ root.swapaxes(1, 2)
        assert len(root) == max(c[3] for c in kept) + 1
    return covariances, {(i, j): file[f"reg_{i}_from_{j}"] for i, j in REGRESSIONS}, file["fact1"]


def covariances_on_the_grid(b, stem, reader, factor):
    """Between vorticity, divergence, t, lnsp and q in one column; and the variance of u and v together."""
    nx, ny = b.grid.nx + 11, b.grid.ny + 11
    kept = list(coefficients(nx, ny, factor))
    covariances, regressions, fact1 = reader(contents(stem), kept)
    edges = np.cumsum([0, *(len(c[0]) for c in covariances.values())])
    rows = {name: slice(*edges[n : n + 2]) for n, name in enumerate(covariances)}
    total, wind = np.zeros((edges[-1], edges[-1])), np.zeros(edges[1])
    for (m, n, _, k, _), h in zip(kept, fact1, strict=True):
        balance, unbalanced = np.eye(edges[-1]), np.zeros(total.shape)
        for name, matrices in covariances.items():
            unbalanced[rows[name], rows[name]] = matrices[k]
        for (i, j), matrices in regressions.items():
            balance[rows[i], rows[VOR if j == PB else j]] = matrices[k] * (h if j == PB else 1)
        # The inverse transforms make 2 cos or 2 sin along each axis that has a wave: a mean square of 2.
        part = (2 if m else 1) * (2 if n else 1) * balance @ unbalanced @ balance.T
        total += part
        if k:
            k2 = (2 * np.pi) ** 2 * np.sum(np.square(np.divide([m / nx, n / ny], b.grid.spacing)))
            wind += (part.diagonal()[rows[VOR]] + part.diagonal()[rows[DIV]]) / k2
    return total, wind


@pytest.fixture(scope="module", params=[(64, 30), (28, 53)], ids=["wide", "tall"])
def b(request):
    nx, ny = request.param
    return bstats.estimate(bstats.SyntheticEnsemble(nx=nx, ny=ny, levels=3, members=8, dates=1).to_dataset())


@pytest.mark.parametrize(("to", "reader"), [("saber", read_legacy), ("bifourier", read_native)])
@pytest.mark.parametrize(("truncation", "factor"), [("linear", 2), ("quadratic", 3)])
def test_saber_gets_our_sigma_b_and_balance(b, tmp_path, to, reader, truncation, factor):
    bstats.convert(b, tmp_path / "s", to=to, truncation=truncation)
    found, wind = covariances_on_the_grid(b, tmp_path / "s", reader, factor)
    ours = bstats.diagnose(b)
    sigma = np.hstack([ours["sigma_b"][name] for name in ("vo", "d", "t", "lnsp", "q")])
    kept = slice(0 if truncation == "linear" else 6, None)  # a lower truncation cuts vo and d
    np.testing.assert_allclose(found.diagonal()[kept] ** 0.5, sigma[kept], rtol=0.03)
    np.testing.assert_allclose(wind**0.5, np.hypot(ours["sigma_b"]["u"], ours["sigma_b"]["v"]), rtol=0.03)
    torus = Torus(b.grid.nx + 11, b.grid.ny + 11, *b.grid.spacing)
    crossed = cross_covariance(resampled(b, torus))
    vo, d, t, q = slice(0, 3), slice(3, 6), slice(6, 9), slice(10, 13)
    for name, rows, columns in (("t_vo", t, vo), ("q_d", q, d), ("q_t", q, t)):
        difference = found[rows, columns] - crossed[name].values
        assert np.abs(difference / np.outer(sigma[rows], sigma[columns])).max() < 0.03, name


@pytest.mark.parametrize("to", ["saber", "bifourier"])
def test_both_forms_are_read_back(b, tmp_path, to):
    bstats.convert(b, tmp_path / "s", to=to)
    back = bstats.convert(tmp_path / "s")
    assert back.provenance.options["declared"][:2] == [11, 11]
    for name in ("t", "lnsp", "q"):
        np.testing.assert_allclose(back.spectrum(name).sum(0), b.spectrum(name).sum(0), rtol=0.01)


def test_sabers_own_header_states_the_larger_truncation(b, tmp_path):
    bstats.convert(b, tmp_path / "s", to="saber")
    before = bstats.convert(tmp_path / "s", like=b)
    for suffix in saber.SUFFIXES:
        with netCDF4.Dataset(tmp_path / f"s{suffix}", "a") as file:
            file.setncatts({"NSMAX": max(file.NSMAX, file.NMSMAX), "COMMENT": "another program's"})
    np.testing.assert_array_equal(bstats.convert(tmp_path / "s", like=b).matrices, before.matrices)


def test_our_unmarked_files_hold_a_stabal_pairs_numbers(small_b, tmp_path):
    """As the first release wrote them."""
    statistics = aladin.from_b(small_b, "14,22", None, Bins)
    bstats.convert(small_b, tmp_path / "s", to="saber", extension="14,22")
    for suffix in saber.SUFFIXES:
        with netCDF4.Dataset(tmp_path / f"s{suffix}", "a") as file:
            file.COMMENT = statistics.comment
            if "QU_VERTCOV" in file.variables:
                file["QU_VERTCOV"][:] = 2 * statistics.unbalanced["q"]
    found = bstats.convert(tmp_path / "s").spectrum("q_u").sum(axis=0)
    np.testing.assert_allclose(found, statistics.unbalanced["q"].sum(axis=0).diagonal(), rtol=1e-6)


def test_what_is_unknown_or_unusable_is_said(cli, small_b_file, tmp_path):
    assert "ALADIN itself is unknown" in cli("convert", small_b_file, tmp_path / "s", "--to", "stabal")
    arguments = ("convert", small_b_file, tmp_path / "s", "--to", "bifourier")
    assert "will refuse" in cli(*arguments, "--truncation", "20,8")
    assert "will refuse" not in cli(*arguments, "--truncation", "cubic")


@pytest.mark.parametrize(("to", "truncation"), [("saber", "linear"), ("bifourier", "quadratic")])
def test_sabers_own_files_state_no_sizes(b, tmp_path, to, truncation):
    bstats.convert(b, tmp_path / "s", to=to, truncation=truncation, extension="9,7")
    before = bstats.convert(tmp_path / "s", like=b)
    for suffix in saber.SUFFIXES:
        with netCDF4.Dataset(tmp_path / f"s{suffix}", "a") as file:
            for name in file.ncattrs():
                file.delncattr(name)
    np.testing.assert_array_equal(
        bstats.convert(tmp_path / "s", like=b, extension="9,7").matrices, before.matrices
    )
    for options, message in (({}, "Give --like"), ({"like": b, "extension": "30"}, "sizes that it ran with")):
        with pytest.raises(bstats.InputError, match=message):
            bstats.convert(tmp_path / "s", **options)


def test_saber_multiplies_wind_by_the_map_factor(b, tmp_path):
    b = replace(b, grid=replace(b.grid, y0=b.grid.y0 - 3e6))
    b = bstats.prescribe(b)
    factor = b.grid.dx / b.grid.spacing[0]
    assert factor > 1.08
    bstats.convert(b, tmp_path / "s", to="bifourier")
    on_the_map = SimpleNamespace(
        grid=SimpleNamespace(nx=b.grid.nx, ny=b.grid.ny, spacing=(b.grid.dx, b.grid.dy))
    )
    found, reduced = covariances_on_the_grid(on_the_map, tmp_path / "s", read_native, 2)
    np.testing.assert_allclose(factor * reduced**0.5, 2 * 2**0.5, rtol=0.03)
    np.testing.assert_allclose(found.diagonal()[6:9] ** 0.5, 0.7, rtol=0.01)
    np.testing.assert_allclose(bstats.convert(tmp_path / "s").spectrum("u").sum(axis=0) ** 0.5, 2, rtol=0.03)


def test_no_sigma_b_is_zero_and_an_absent_variable_stays_absent(b, tmp_path):
    bstats.convert(b.restricted(("t", "lnsp")), tmp_path / "s", to="bifourier")
    assert all((values > 0).all() for name, values in contents(tmp_path / "s").items() if "stdDev" in name)
    assert bstats.convert(tmp_path / "s").variables == ("t", "lnsp")


@pytest.mark.parametrize("extension", ["11", "40"])
def test_a_header_that_swaps_ndgux_and_ndlux(b, tmp_path, extension, warnings):
    statistics = replace(aladin.from_b(b, extension, None, Bins), comment="Festat")
    rows, columns, ny, nx, *rest = statistics.sizes
    found = []
    for sizes in (statistics.sizes, (rows, columns, nx, ny, *rest)):
        assert not any("swapped" in line for line in warnings)
        write_stabal(
            replace(statistics, sizes=sizes), [tmp_path / f"s{end}" for end in (".cv", ".bal", ".cvt")]
        )
        found.append(bstats.convert(tmp_path / "s.cv", spacing=b.grid.dx))
    assert found[1].grid == found[0].grid and found[1].grid.shape == b.grid.shape
    assert any("swapped" in line for line in warnings)
