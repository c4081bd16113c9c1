"""Compressed files and archives give what their contents give."""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import tempfile
import zipfile

import pytest

import bstats
from bstats.forecasts.catalogue import scan
from bstats.formats import archives, handles
from tests.inputs import T, assert_members, cf, column, save, used, wrf


@pytest.fixture(autouse=True)
def scratch(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path_factory.mktemp("scratch")))
    return folder


def tar(path, entries, mode="w"):
    with tarfile.open(path, mode) as archive:
        for name, content in entries:
            item = tarfile.TarInfo(name)
            item.size = len(content)
            archive.addfile(item, io.BytesIO(content))
    return path


@pytest.mark.parametrize("codec", [gzip, bz2, lzma])
def test_compressed_members_in_a_file_for_each_variable(tmp_path, scratch, codec):
    for n, t in enumerate(T):
        save(tmp_path / f"e{n}" / "t.packed", codec.compress(column(t)))
        save(tmp_path / f"e{n}" / "q.packed", codec.compress(column(t * 1e-5, "q")))
    assert_members(tmp_path)
    assert not list(scratch.iterdir())


def test_a_compressed_tar_of_run_folders(tmp_path):
    entries = [(f"run/e{n}/wrfout", bytes(wrf(t).to_netcdf(engine="scipy"))) for n, t in enumerate(T)]
    path = tar(tmp_path / "run.tgz", [*entries, ("run/e0/namelist.input", b"&dynamics\n/\n")], "w:gz")
    assert_members(path)
    assert [item["path"] for item in bstats.estimate(path).provenance.inputs] == [str(path)]
    with pytest.raises(bstats.InputError, match="also an input"):
        bstats.estimate(path, path)


def test_a_zip_of_compressed_files_and_a_zipped_zarr_store(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for n, t in enumerate(T):
            archive.writestr(f"m{n}.bz2", bz2.compress(column(t)))
    assert_members(tmp_path / "download.zip")
    cf(t=(T, {})).to_zarr(tmp_path / "store", consolidated=False)
    assert_members(shutil.make_archive(tmp_path / "store", "zip", tmp_path / "store"))


def test_names_do_not_escape_and_the_last_of_one_name_holds(tmp_path, scratch, warnings):
    names = ["fc", "fc", "../../out", str(tmp_path / "absolute")]
    with handles.closing_files():
        assert_members(tar(tmp_path / "run.tar", zip(names, map(column, T), strict=True)), T[1:])
        assert len([file for file in scratch.rglob("*") if file.is_file()]) == 3
    assert "several copies of fc" in warnings[0]


def test_links_give_what_they_give_in_a_folder(tmp_path):
    for n, t in enumerate(T):
        save(tmp_path / "run" / ".store" / str(n), column(t))
        (tmp_path / "run" / f"m{n}.grib2").symlink_to(f".store/{n}")
    (tmp_path / "run" / "m4.grib2").hardlink_to(tmp_path / "run" / ".store" / "0")
    assert_members(shutil.make_archive(tmp_path / "whole", "tar", tmp_path, "run"))
    (tmp_path / "run" / "m5.grib2").symlink_to(save(tmp_path / "elsewhere", column(T[0] + 1)))
    with pytest.raises(bstats.InputError, match=r"m5\.grib2: is a link"):
        scan(shutil.make_archive(tmp_path / "linked", "tar", tmp_path, "run"))


def test_archives_within_one_share_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED", 3_000_000)
    inner = gzip.compress(bytes(2_000_000))
    with handles.closing_files():
        first, second = archives.contents(
            tar(tmp_path / "run.tgz", [("a.gz", inner), ("b.gz", inner)], "w:gz")
        )
        assert len(archives.contents(first)) == 1
        with pytest.raises(bstats.InputError, match="times its size"):
            archives.contents(second)


def test_a_file_beside_its_packed_copy_counts_once(tmp_path):
    for n, t in enumerate(T):
        save(tmp_path / f"m{n}.grib2.gz", gzip.compress(column(t)))
    save(tmp_path / "m1.grib2", column(T[1]))
    assert_members(tmp_path)


def test_a_worker_unpacks_for_itself(tmp_path):
    source = (
        scan(save(tmp_path / "m.gz", gzip.compress(column(T[0]))))
        .forecasts[0]
        .fields["t", "pressure", 5e4]
        .source
    )
    archives.discard_all()
    assert source.read() == pytest.approx(T[0, 0])


@pytest.mark.parametrize("kind", ["gz", "bz2", "tar", "tar at an entry's end"])
def test_an_archive_that_is_cut_short(tmp_path, kind):
    content = column(T[0])
    whole = tar(tmp_path / "whole", [("a", content), ("b", content)]).read_bytes()
    cut = {
        "gz": gzip.compress(content)[:-20],
        "bz2": bz2.compress(content)[:-20],
        "tar": whole[:900],
        "tar at an entry's end": whole[: 512 + len(content) + -len(content) % 512],
    }
    with pytest.raises(bstats.InputError, match=r"bad: is an archive that is damaged or cut short"):
        used(save(tmp_path / "bad", cut[kind]))


def test_an_archive_that_would_fill_the_disk(tmp_path, scratch, monkeypatch):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED", 2**20)
    with pytest.raises(bstats.InputError, match="over 200 times its size"):
        used(save(tmp_path / "zeros.bz2", bz2.compress(bytes(2**22))))
    assert not list(scratch.iterdir())
