"""Folders as users have them. What is no forecast is left out; what should have been one is refused."""

import os
import pickle

import pytest
import xarray as xr

from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from tests.inputs import T, assert_members, column, save, used, wrf, write


@pytest.fixture
def folder(tmp_path):
    for n, t in enumerate(T):
        save(tmp_path / "in" / f"gep{n:02d}.f006", column(t))
    return tmp_path / "in"


@pytest.mark.parametrize("as_the_shell_expands_it", [False, True])
def test_notes_and_indices(cli, folder, as_the_shell_expands_it):
    save(folder / "namelist.input", b"&time_control\n/\n")
    save(folder / "rsl.error.0000")
    save(folder / "gep00.f006.ok")
    save(folder / "gep00.f006.idx", b"1:0:d=2024060100:TMP:500 mb\n")
    save(folder / "gep01.f006.5b7b6.idx", pickle.dumps({"GRIB_edition": 2}))
    inputs = sorted(folder.iterdir()) if as_the_shell_expands_it else [folder]
    assert_members(inputs)
    printed = cli("inspect", *inputs)
    assert all(word in printed for word in ("namelist.input", "rsl.error.0000", "5b7b6.idx", "files:     4"))


def test_a_wrf_run_folder(tmp_path, warnings):
    for n, t in enumerate(T):
        write(member := wrf(t), tmp_path / f"e{n}" / "wrfout_d01")
        restart = member.rename(T="T_2").assign(PSFC=member["PB"][:, 0])
        write(restart, tmp_path / f"e{n}" / "wrfrst_d01")
    run = tmp_path / "e0"
    write(member[["Times"]].assign(T_BXS=member["T"].isel(west_east=0)), run / "wrfbdy_d01")
    write(member.rename(XLAT="XLAT_M", XLONG="XLONG_M"), run / "met_em.d01.nc")
    write(xr.Dataset({"value": ("station", [1.0])}), run / "stations.nc")
    save(run / "RRTM_DATA", bytes(range(256)))
    (run / "wrf.exe").symlink_to("moved/main/wrf.exe")
    os.mkfifo(run / "pipe")
    assert_members(tmp_path)
    assert all(name in warnings[0] for name in ("RRTM_DATA", "wrf.exe", "pipe"))


@pytest.mark.parametrize(
    ("name", "content"),
    [("gep04.f006", b""), ("gec00.f006", b"<html>404</html>"), ("other.grib2", b"Access denied")],
)
def test_what_should_have_been_a_member(folder, name, content):
    save(folder / name, content)
    with pytest.raises(InputError, match=name):
        used(folder)
    assert_members(folder, skip_bad=True)


def test_a_purged_member_s_folder(tmp_path):
    for n, t in enumerate(T):
        save(tmp_path / f"mbr{n:03d}" / "fc", column(t))
    (tmp_path / "mbr004").symlink_to("scratch/mbr004")
    with pytest.raises(InputError, match="mbr004: is a link to a file that is not there"):
        used(tmp_path)
    assert_members(tmp_path, skip_bad=True)


def test_a_folder_of_no_forecasts_says_what_it_holds(tmp_path):
    save(tmp_path / "namelist.input", b"&time_control\n/\n")
    with pytest.raises(InputError, match=r"namelist\.input: is neither GRIB nor NetCDF"):
        scan(tmp_path)


def test_fields_are_read_from_the_folder_that_they_were_listed_in(folder, tmp_path, monkeypatch):
    """As on a cluster, whose workers have a working folder of their own."""
    save(tmp_path / "gep00.f006", column(T[1]))
    monkeypatch.chdir(folder)
    source = scan("gep00.f006").forecasts[0].fields["t", "pressure", 50000].source
    monkeypatch.chdir(tmp_path)
    assert pickle.loads(pickle.dumps(source)).read() == pytest.approx(T[0, 0])
    (folder / "gep00.f006").unlink()
    with pytest.raises(InputError, match="every worker must see it"):
        source.read()
