"""Our be.dat in WRFDA's arithmetic: its recursive filter, centred differences and saturation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import bstats
from bstats.exchange.records import Records, write_records
from tests.exchange.test_convert import records
from tests.helpers import latlon

N = 201


def filtered(s):
    """The correlation along one axis, from the middle: six passes each way over a pulse."""
    e = 0.25 * 6 / s**2
    alpha, line = 1 + e - np.sqrt(e * (e + 2)), np.eye(N)[N // 2]
    for _ in range(12):
        line = lfilter([1 - alpha], [1, -alpha], line)[::-1]
    return line[N // 2 :] / line[N // 2]


def read(path):
    """Each variable's square root (level, mode), top first, and modes' correlations; and regressions."""
    parts = records(path)
    starts = [n for n, record in enumerate(parts) if len(record) == 10]
    found = {}
    for first, second in zip(starts[:5], starts[5:], strict=True):
        vectors, values, lengths = (
            np.frombuffer(parts[n], ">f8") for n in (first + 2, first + 3, second + 1)
        )
        root = (vectors.reshape(values.size, -1).T * values**0.5)[::-1]
        found[parts[first].decode().strip()] = root, np.array([filtered(s) for s in lengths])
    return found, [np.frombuffer(record, ">f8") for record in parts[7 : starts[0]]]


def half_width(covariance):
    return np.interp(-0.5, -covariance / covariance[0], np.arange(covariance.size))


def waves(length, seed):
    """(1, member, level, y, x), of unit variance and the correlation exp(-r² / 2 length²)."""
    k = 2 * np.pi * np.fft.fftfreq(128)
    root = np.exp(-(k**2 + k[:, None] ** 2) * length**2 / 4)
    noise = np.random.default_rng(seed).standard_normal((1, 16, 3, 128, 128))
    return np.fft.ifft2(np.fft.fft2(noise) * root / np.mean(root**2) ** 0.5).real[..., :80, :80]


@pytest.fixture(scope="module")
def two_scales():
    """t has L = 1.5 and 6 points, with 36% and 64% of the variance; the air is tropical."""
    random = np.random.default_rng(1)
    fields = [waves(length, random) for length in (1.5, 6.0, 3.0)]
    t = np.array([268, 284, 296])[:, None, None] + 0.6 * fields[0] + 0.8 * fields[1]
    return latlon((500, 700, 925), lat0=-4.0, step=0.1, t=t, q=0.005 + 5e-4 * fields[2])


@pytest.fixture(scope="module")
def tropical_b(two_scales):
    return bstats.estimate(two_scales)


def test_widths_are_those_of_the_whole_correlation(tropical_b, tmp_path):
    bstats.convert(tropical_b, tmp_path / "be.dat", to="wrfda")
    root, correlations = read(tmp_path / "be.dat")[0]["t"]
    r = np.arange(40)
    true = 0.36 * np.exp(-(r**2) / 4.5) + 0.64 * np.exp(-(r**2) / 72)  # Daley's length would be 40% short
    for covariance in root**2 @ correlations:
        assert half_width(covariance) == pytest.approx(half_width(true), rel=0.2)


def test_modes_by_scale_keep_each_level_s_width(tmp_path):
    """Three levels share short waves, and the top one has long waves too. No eigenvector parts the two."""
    short, long, own = (waves(length, seed) for seed, length in enumerate((1.5, 6.0, 1.5)))
    t = 0.6 * short[:, :, :1] + 0.2 * own + 1.0 * long[:, :, :1] * np.array([1, 0.4, 0])[:, None, None]
    b, r = bstats.estimate(latlon((500, 700, 925), lat0=-4.0, step=0.1, t=280 + t)), np.arange(40)
    true = np.array([0.4 * np.exp(-(r**2) / 4.5) + share * np.exp(-(r**2) / 72) for share in (1, 0.16, 0)])
    errors = {}
    for modes in ("eigen", "scales"):
        bstats.convert(b, tmp_path / "be.dat", to="wrfda", modes=modes)
        root, correlations = read(tmp_path / "be.dat")[0]["t"]
        np.testing.assert_allclose(root @ root.T, b.matrices.sum(axis=0), rtol=1e-6)
        widths = [list(map(half_width, covariances)) for covariances in (root**2 @ correlations, true)]
        errors[modes] = np.abs(np.divide(*widths) - 1).max()
    assert errors["scales"] < 0.2 < errors["eigen"]


def test_humidity_on_a_domain_with_warm_and_cold_air(tmp_path):
    t = np.array([255, 270, 280])[:, None, None] + np.linspace(-17, 17, 80)[:, None] + 0.3 * waves(3, 0)
    vapour = 611.2 * np.exp(17.67 * (t - 273.15) / (t - 29.65))
    saturation = (0.622 * vapour / (np.array([5e4, 7e4, 9.25e4])[:, None, None] - 0.378 * vapour))[:, :1]
    dataset = latlon((500, 700, 925), step=0.1, t=t, q=saturation * (0.5 + 0.1 * waves(2, 1)))
    bstats.estimate(dataset, tmp_path / "B.nc", rim=0)
    for like in (None, dataset.isel(member=0)):
        bstats.convert(tmp_path / "B.nc", tmp_path / "be.dat", to="wrfda", like=like)
        np.testing.assert_allclose(
            np.linalg.norm(read(tmp_path / "be.dat")[0]["rh"][0], axis=1), 0.1, rtol=0.06
        )


def test_humidity_is_scaled_by_the_samples_own_saturation(cli, two_scales, tropical_b, tmp_path):
    t, p = np.array([268.0, 284, 296]), np.array([5e4, 7e4, 9.25e4])
    vapour = 611.2 * np.exp(17.67 * (t - 273.15) / (t - 29.65))
    saturation = 0.622 * vapour / (p - 0.378 * vapour)

    def sigma_q(path):
        return saturation * np.linalg.norm(read(path)[0]["rh"][0], axis=1)

    tropical_b.save(tmp_path / "B.nc")
    assert "--cv 5 scored better" in cli("convert", tmp_path / "B.nc", tmp_path / "be.dat", "--to", "wrfda")
    np.testing.assert_allclose(sigma_q(tmp_path / "be.dat"), 5e-4, rtol=0.05)

    replace(tropical_b, mean_state=None).save(tmp_path / "old.nc")
    old = ("convert", tmp_path / "old.nc", tmp_path / "old.dat", "--to", "wrfda")
    assert "--like" in cli(*old, status=2) and not (tmp_path / "old.dat").exists()
    two_scales.isel(member=0).to_netcdf(tmp_path / "forecast.nc")
    cli(*old, "--like", tmp_path / "forecast.nc")
    np.testing.assert_allclose(sigma_q(tmp_path / "old.dat"), 5e-4, rtol=0.05)

    back = bstats.convert(tmp_path / "be.dat", like=tmp_path / "forecast.nc")
    np.testing.assert_allclose(back.spectrum("q").sum(axis=0) ** 0.5, 5e-4, rtol=0.05)
    assert "standard atmosphere" in cli(
        "convert", tmp_path / "be.dat", tmp_path / "back.nc", "--spacing", 1e4
    )


@pytest.mark.parametrize("modes", ["eigen", "scales"])
def test_cv5_gives_the_winds_and_the_temperatures_variance(small_b, tmp_path, modes):
    bstats.convert(small_b, tmp_path / "be.dat", to="wrfda", cv=5, modes=modes)
    found, (chi, _, t) = read(tmp_path / "be.dat")
    (psi, along), (chi_u, chi_along) = found["psi"], found["chi_u"]
    rotational, divergent = psi**2 @ (1 - along[:, 2]), chi_u**2 @ (1 - chi_along[:, 2])
    wind = ((1 + chi[::-1] ** 2) * rotational + divergent) / np.prod(small_b.grid.spacing)  # of u and v
    ours = {name: small_b.spectrum(name).sum(axis=0) for name in ("u", "v", "t")}
    np.testing.assert_allclose(wind**0.5, (ours["u"] + ours["v"]) ** 0.5, rtol=0.1)
    balanced = t.reshape(4, 4).T[::-1, ::-1] @ psi
    np.testing.assert_allclose(np.sum(balanced**2 + found["t_u"][0] ** 2, axis=1), ours["t"], rtol=1e-6)


def test_cv5_keeps_more_of_the_covariance_of_t_with_pressure_than_psi_alone(small_b, tmp_path):
    """To a B, a part is added that t and pressure share, and psi does not."""
    layout, matrices = small_b.layout, small_b.matrices.copy()
    t, ps, shared = layout["t"], layout["lnsp"].start, np.zeros(layout.size)
    shared[t], shared[ps] = 0.3, -0.5 * small_b.spectrum("lnsp").sum() ** 0.5
    matrices[3] += np.outer(shared, shared)
    found = []
    for b in (small_b, replace(small_b, matrices=matrices)):
        bstats.convert(b, tmp_path / "be.dat", to="wrfda", cv=5)
        modes, (_, on_ps, on_t) = read(tmp_path / "be.dat")
        psi = modes["psi"][0]
        found.append(on_t.reshape(4, 4).T[::-1, ::-1] @ psi @ (on_ps[::-1] @ psi))
    added = shared[t] * shared[ps] * np.exp(small_b.mean_state["lnsp"][0])
    assert ((found[1] - found[0]) / added > 0.5).all()


def test_hydrometeors_stand_before_surface_pressure(small_b, tmp_path):
    bstats.convert(small_b, tmp_path / "be.dat", to="wrfda")
    file, records = Records(tmp_path / "be.dat", "be.dat"), []
    while not file.ended:
        records.append(bytes(file.next()))
    (modes, lengths), (first, second) = (
        [n for n, r in enumerate(records) if r == name.ljust(10)] for name in (b"t", b"ps")
    )
    records[second:second] = [b"qrain".ljust(10), records[lengths + 1]]
    records[first:first] = [b"qrain".ljust(10), *records[modes + 1 : modes + 6]]
    write_records(tmp_path / "cloud.dat", records)
    plain, cloud = (bstats.convert(tmp_path / name, like=small_b) for name in ("be.dat", "cloud.dat"))
    np.testing.assert_array_equal(cloud.restricted(plain.variables).matrices, plain.matrices)
    np.testing.assert_allclose(cloud.spectrum("rwmr"), plain.spectrum("t"))
