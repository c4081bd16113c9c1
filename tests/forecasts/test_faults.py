"""Faulty members are refused by name, before any work and with no output."""

import shutil

import eccodes
import numpy as np
import pytest

import bstats
from tests.helpers import assert_same_b, latlon, rewritten


def drop_level(path):
    rewritten(
        path, path, lambda h: (eccodes.codes_get(h, "shortName"), eccodes.codes_get(h, "level")) != ("t", 3)
    )


def move_grid(path):
    rewritten(path, path, lambda h: eccodes.codes_set(h, "DxInMetres", 11000))


def other_levels(path):
    rewritten(path, path, lambda h: eccodes.codes_set_array(h, "pv", eccodes.codes_get_array(h, "pv") * 0.9))


def damage(path):
    content = path.read_bytes()
    second = content.index(b"7777GRIB") + 4
    path.write_bytes(content[:second] + b"XXXX" + content[second + 4 :])


FAULTS = {
    "is empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-1000]),
    "lacks t on hybrid level 3": drop_level,
    "another grid": move_grid,
    "one set of levels": other_levels,
    "is damaged": damage,
    "neither GRIB nor NetCDF": lambda path: path.write_text("<html>404</html>"),
    "twice": lambda path: path.write_bytes(2 * path.read_bytes()),
}


@pytest.fixture
def folder(small_files, tmp_path):
    return shutil.copytree(small_files[0].parent, tmp_path / "in")


@pytest.mark.parametrize("victim", [0, 7])
@pytest.mark.parametrize("cause", FAULTS)
def test_faulty_member(cli, folder, small_files, tmp_path, cause, victim):
    bad = folder / small_files[victim].name
    FAULTS[cause](bad)
    message = cli("estimate", folder, "-o", tmp_path / "B.nc", status=2)
    assert bad.name in message and cause in message and "Reading" not in message
    assert [path.name for path in tmp_path.iterdir()] == ["in"]

    assert bad.name in cli("estimate", folder, "-o", tmp_path / "B.nc", "--skip-bad")
    b = bstats.open_b(tmp_path / "B.nc")
    assert any(bad.name in warning for warning in b.provenance.warnings)
    assert_same_b(b, bstats.estimate([path for path in small_files if path.name != bad.name]), 1e-9)


@pytest.mark.parametrize("format", ["NETCDF3_64BIT", "NETCDF4"])
def test_netcdf_cut_short(tmp_path, format):
    path = tmp_path / "cut.nc"
    dataset = latlon(t=270 + np.random.default_rng(0).standard_normal((1, 3, 2, 8, 8)))
    dataset.to_netcdf(path, format=format, engine="netcdf4")
    path.write_bytes(path.read_bytes()[:-16])
    with pytest.raises(bstats.InputError, match=r"cut\.nc.*cut short"):
        bstats.estimate(path)


def test_same_file_twice_counts_once(small_files, small_b):
    b = bstats.estimate([*small_files, small_files[0], small_files[0].parent])
    assert_same_b(b, small_b, 1e-12)
    assert "counted once" in b.provenance.warnings[0]


def test_two_members_with_one_number(folder, small_files):
    rewritten(small_files[1], folder / small_files[1].name, lambda h: eccodes.codes_set(h, "number", 0))
    with pytest.raises(bstats.InputError, match=r"m000.*m001.*both hold"):
        bstats.estimate(folder)


def test_identical_members(folder, small_files):
    rewritten(small_files[1], folder / "copy", lambda h: eccodes.codes_set(h, "number", 9))
    with pytest.raises(bstats.InputError, match=r"copy.*identical to.*m001"):
        bstats.estimate(folder)


def test_fill_values_and_wrong_units_are_named():
    values = np.random.default_rng(0).random((1, 3, 2, 8, 8))
    with pytest.raises(bstats.InputError, match=r"q at .* cannot be kg/kg"):
        bstats.estimate(latlon(q=8 * values))
    with pytest.raises(bstats.InputError, match="mark fill values"):
        bstats.estimate(latlon(t=np.where(values > 0.99, 9999, 270 + values)))


def test_output_never_replaces_an_input(cli, folder, small_files):
    victim = folder / small_files[0].name
    assert "also an input" in cli("estimate", folder, "-o", victim, status=2)
    assert victim.read_bytes() == small_files[0].read_bytes()


def test_inputs_are_left_alone_and_nothing_stale_is_used(tmp_path):
    path, noise = tmp_path / "in" / "members.nc", np.random.default_rng(0).standard_normal((1, 3, 2, 8, 8))
    path.parent.mkdir()
    variances = []
    for scale in (1, 3):
        latlon(t=270 + scale * noise).to_netcdf(path)
        variances.append(bstats.estimate(path.parent).spectrum("t").sum())
        assert list(path.parent.iterdir()) == [path]
    assert variances[1] == pytest.approx(9 * variances[0])


def test_earlier_result_in_the_input_folder(cli, folder):
    cli("estimate", folder, "-o", folder / "B.nc")
    (folder / "notes.txt").write_text("mine")
    printed = cli("estimate", folder, "-o", folder / "B.nc")
    assert "notes.txt" in printed and "a result of bstats" in printed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--variables", "tt"], "Did you mean 't'"),
        (["--differences", "pair"], "Did you mean 'pairs'"),
        (["--region", "10,0,50,20"], "north,west,south,east"),
        (["--region", "10,0,5,20"], "holds 0 points"),
        (["--levels", "9"], "can choose from: 1, 2, 3, 4"),
        (["--leads", "6"], "can choose from: 3"),
        (["--differences", "nmc"], "no two leads"),
        (["--workers", "0"], "from 1 to"),
    ],
)
def test_bad_options(cli, small_files, tmp_path, options, words):
    assert words in cli("estimate", small_files[0].parent, "-o", tmp_path / "B.nc", *options, status=2)


def test_global_grid_needs_a_region(cli, data, tmp_path):
    assert "--region" in cli(
        "estimate", data("ensembles/era5-eda-global.grib"), "-o", tmp_path / "B.nc", status=2
    )
