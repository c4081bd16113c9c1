"""Other programs' B files."""

import os
import subprocess

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import FortranEOFError, FortranFile

import bstats
import var
from bstats.diagnostics.spectral import balanced_variance
from bstats.exchange.records import write_records
from tests.helpers import observations

HALF_LEVELS = "0,.1,.3,.5,.7,.9,1"


def records(path):
    found = []
    with FortranFile(path, header_dtype=">u4") as file:
        try:
            while True:
                found.append(file.read_record("u1").tobytes())
        except FortranEOFError:
            return found


def assert_jbdiagnose_printed(folder, b):
    """Its files are of unscaled differences, and leave out wavenumber 0."""
    count = len(b.levels)

    def sigma(spectra):
        return np.sqrt(2 * spectra[..., 1:, :].sum(axis=-2))

    control = np.transpose([sigma(b.spectrum(name)) for name in ("vo", "d_u", "t_u", "q_u")])
    np.testing.assert_allclose(np.loadtxt(folder / "stand_devs")[:, 2:], control, rtol=5e-6)
    for name, file, predictors in (("d", "div", 1), ("t", "tps", 2), ("q", "hum", 3)):
        parts, total = balanced_variance(b, name)[:predictors], b.spectrum(name)
        printed = np.loadtxt(folder / f"baloper{file}", max_rows=count)
        sigmas = np.vstack([sigma(total), sigma(parts), sigma(b.spectrum(f"{name}_u"))])
        np.testing.assert_allclose(printed[:, 2 : 4 + predictors], sigmas.T, atol=1e-8)
        np.testing.assert_allclose(
            printed[:, 4 + predictors :], ((sigma(parts) / sigma(total)) ** 2).T, atol=5.1e-5
        )
        by_scale = parts.sum(axis=2)[:, 1:] / total.sum(axis=1)[1:]
        np.testing.assert_allclose(np.loadtxt(folder / f"bal_wn_{file}")[:, 2:], by_scale.T, atol=5.1e-5)
    np.testing.assert_allclose(
        np.loadtxt(folder / "spdensTT03")[:, 2], 2 * b.spectrum("t_u")[1:, 2], rtol=1e-9
    )
    vertical = b.balance.unbalanced("t")[1:, :count, :count].sum(axis=0)
    np.testing.assert_allclose(
        np.loadtxt(folder / "vercorTT03")[:, 2],
        vertical[2] / np.sqrt(np.diag(vertical) * vertical[2, 2]),
        atol=1e-9,
    )


def test_reference_stabal_gives_what_jbdiagnose_printed(cli, data, tmp_path):
    folder = data("reference/stabal")
    assert "--spacing" in cli("convert", folder / "stabal96.cv", tmp_path / "B.nc", status=2)
    cli("convert", folder / "stabal96.cv", tmp_path / "B.nc", "--spacing", 1300, "--hybrid-b", HALF_LEVELS)
    assert_jbdiagnose_printed(folder, bstats.open_b(tmp_path / "B.nc"))
    assert "variances halved" in cli("diagnose", tmp_path / "B.nc")


@pytest.mark.skipif(
    "JBDIAGNOSE" not in os.environ, reason="set JBDIAGNOSE to the path of ACCORD's jbdiagnose"
)
def test_jbdiagnose_reads_our_export(full_b, tmp_path):
    bstats.convert(full_b, tmp_path / "stabal96", to="stabal")
    a, b = (",".join(map(str, values)) for values in full_b.levels.half_levels())
    namelist = f"&namjbconv gsize_in=10000, nlev_nl=8, ahalf_nl={a}, bhalf_nl={b} /\n"
    subprocess.run(
        [os.environ["JBDIAGNOSE"]], input=namelist, text=True, cwd=tmp_path, check=True, capture_output=True
    )
    assert_jbdiagnose_printed(tmp_path, bstats.convert(tmp_path / "stabal96.cv"))
    ours = bstats.diagnose(full_b)["sigma_b"]
    for name, file in (("d", "div"), ("t", "tps"), ("q", "hum")):
        np.testing.assert_allclose(
            np.loadtxt(tmp_path / f"baloper{file}", max_rows=8)[:, 2] / 2**0.5, ours[name], rtol=0.01
        )


@pytest.mark.parametrize("to", ["stabal", "saber"])
def test_export_and_import_give_the_same_increment(cli, full_b, full_files, tmp_path, to):
    full_b.save(tmp_path / "B.nc")
    assert "REDNMC 0.707" in cli("convert", tmp_path / "B.nc", tmp_path / "stab", "--to", to)
    cli("convert", tmp_path / "stab", tmp_path / "back.nc")
    table = observations(full_b.grid, ("t", 70, 60, 700, 1.0, 0.5))
    ours = var.analyse(full_b, full_files[0], table).increment
    for source in ("back.nc", "stab.cv" if to == "stabal" else "stab.cov.nc"):
        theirs = var.analyse(tmp_path / source, full_files[0], table).increment
        for name in ("t", "q"):
            print(name, float(np.abs(theirs[name] - ours[name]).max() / np.abs(ours[name]).max()))
            assert np.abs(theirs[name] - ours[name]).max() < 0.01 * np.abs(ours[name]).max()


def test_the_models_own_zone_and_truncation(small_b, tmp_path):
    bstats.convert(small_b, tmp_path / "s", to="stabal", extension="14,16", truncation="quadratic")
    assert np.frombuffer(records(tmp_path / "s.cvt")[7][48:], ">i4").tolist() == [
        48,
        54,
        32,
        40,
        15,
        17,
        4,
        3141592,
    ]
    total = np.array(
        [np.frombuffer(r[:-4], ">f8") for r in records(tmp_path / "s.cvt") if len(r) == 25 * 8 + 4]
    ).sum(axis=0)
    np.testing.assert_allclose(total.reshape(5, 5).diagonal()[:4], 2 * small_b.spectrum("t").sum(axis=0))


def test_saber_holds_the_transposes(small_b, tmp_path):
    for to in ("stabal", "saber"):
        bstats.convert(small_b, tmp_path / "s", to=to, extension="14,22")  # square, so the bins are the same
    with netCDF4.Dataset(tmp_path / "s.bal.nc") as file:
        assert (
            file["SQ_TPSU"].dimensions == ("NSMAXP1", "NFLEVP1", "NFLEV")
            and file.data_model == "NETCDF3_64BIT_OFFSET"
        )
        np.testing.assert_array_equal(
            file["SQ_TPSU"][-1].T.ravel(), np.frombuffer(records(tmp_path / "s.bal")[-1][:-4], ">f8")
        )


def test_stabal_without_its_third_record_and_with_false_counts(small_b, tmp_path):
    bstats.convert(small_b, tmp_path / "s", to="stabal")
    before, parts = bstats.convert(tmp_path / "s.cv"), records(tmp_path / "s.cv")
    parts[8] = (300).to_bytes(4) + parts[8][4:]
    write_records(tmp_path / "s.cv", parts[:2] + parts[3:])
    np.testing.assert_array_equal(bstats.convert(tmp_path / "s.cv").matrices, before.matrices)


@pytest.mark.parametrize("option", [5, 7])
def test_reference_be_dat_is_read_and_ours_has_its_records(data, tmp_path, option):
    path = data(f"reference/wrfda/be.dat.cv{option}")
    b = bstats.convert(path, tmp_path / "ours", to="wrfda", cv=option, spacing=3000, length_convention="L")
    theirs, ours = records(path), records(tmp_path / "ours")
    assert [len(record) for record in ours] == [len(record) for record in theirs] and ours[:7] == theirs[:7]
    assert [record for record in ours if len(record) == 10] == [
        record for record in theirs if len(record) == 10
    ]
    start = next(n for n, record in enumerate(theirs) if record.strip() in (b"t", b"t_u"))
    vectors, values = (
        np.frombuffer(theirs[start + 2], ">f8").reshape(8, 8),
        np.frombuffer(theirs[start + 3], ">f8"),
    )
    np.testing.assert_allclose(np.frombuffer(ours[start + 3], ">f8"), values, rtol=1e-5)
    np.testing.assert_allclose(np.frombuffer(ours[-5], ">f8"), np.frombuffer(theirs[-5], ">f8"), rtol=0.01)
    if option == 7:
        np.testing.assert_allclose(b.spectrum("t").sum(axis=0)[::-1], values @ vectors**2)
    else:
        np.testing.assert_allclose(
            np.frombuffer(ours[9], ">f8"), np.frombuffer(theirs[9], ">f8"), rtol=1e-4, atol=1e-12
        )


@pytest.mark.parametrize("option", [5, 7])
def test_be_dat_keeps_variances_and_the_stated_length(full, full_b, tmp_path, option):
    bstats.convert(full_b, tmp_path / "be.dat", to="wrfda", cv=option)
    found, ours = bstats.diagnose(bstats.convert(tmp_path / "be.dat", like=full_b)), bstats.diagnose(full_b)
    for name in ("t", "q", "lnsp", "u"):
        np.testing.assert_allclose(found["sigma_b"][name], ours["sigma_b"][name], rtol=0.03)
    true = full.truth()["length_scale"]["q"].values[0] / 1e4
    np.testing.assert_allclose(
        np.frombuffer(records(tmp_path / "be.dat")[-3], ">f8")[:3], true / 2, rtol=0.05
    )


@pytest.fixture(scope="module")
def exported(tiny_b, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    bstats.convert(tiny_b, folder / "s", to="stabal", extension="1")
    bstats.convert(tiny_b, folder / "be.dat", to="wrfda", cv=5)
    return folder, {name: (folder / name).read_bytes() for name in ("s.cv", "s.bal", "be.dat")}


@given(st.sampled_from(["s.cv", "s.bal", "be.dat"]), st.integers(0, 450), st.binary(max_size=4))
def test_damaged_files_are_read_or_refused(exported, name, place, noise):
    folder, contents = exported
    for other, content in contents.items():
        damaged = content[:place] + (noise + content[place + len(noise) :] if noise else b"")
        (folder / other).write_bytes(damaged if other == name else content)
    try:
        assert np.isfinite(bstats.convert(folder / name, spacing=1e4).matrices).all() and noise
    except bstats.InputError as error:
        assert str(folder) in str(error)
