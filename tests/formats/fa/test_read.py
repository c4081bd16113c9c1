"""FA files. ``make test-fa`` runs these where epygram is installed."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import bstats
from bstats.exchange.stabal import read_stabal
from bstats.forecasts.catalogue import scan
from bstats.store.netcdf import gridded
from tests.helpers import assert_same_b

epygram = pytest.importorskip("epygram", reason="FA needs the extra 'fa'; run make test-fa")

NAMES = {"u": "WIND.U.PHYS", "v": "WIND.V.PHYS", "t": "TEMPERATURE", "q": "HUMI.SPECIFI"}


def test_spectral_fa_agrees_with_its_grib_twin(data):
    fa, grib = (scan(data(f"formats/VGeometry_hybridP.{suffix}")).forecasts[0] for suffix in ("fa", "grb2"))
    ours, theirs = (forecast.fields["t", "hybrid", 90] for forecast in (fa, grib))
    assert ours.kind.grid.matches(theirs.kind.grid) and fa.valid == grib.valid
    assert ours.kind.coefficients == pytest.approx(theirs.kind.coefficients)
    difference = np.abs(ours.source.read() - theirs.source.read()).max()
    print(difference)
    assert difference <= np.diff(np.unique(theirs.source.read())).min()


def test_arome_file(cli, data, tmp_path):
    path = data("formats/arome-50x40.fa")
    printed = cli("inspect", path)
    assert "39x29 at 2.5 km" in printed and "t (90)" in printed
    assert np.exp(scan(path).forecasts[0].fields["lnsp", "surface", 0].source.read()).mean() == pytest.approx(
        1.01e5, rel=0.01
    )
    (tmp_path / "cut.fa").write_bytes(path.read_bytes()[:300_000])
    assert "cut short" in cli("inspect", tmp_path / "cut.fa", status=2)


@pytest.mark.parametrize("spectral", [False, True])
def test_fa_gives_the_b_of_the_other_formats(data, small, tmp_path, spectral):
    """Members are written by epygram into copies of a real file, and spectral fields by its transform."""
    epygram.init_env()
    template = data("formats/VGeometry_hybridP.fa")
    dataset = replace(small, nx=50, ny=40, dates=1, levels=2).to_dataset().isel(time=0)
    for member in range(5):
        path = shutil.copyfile(template, tmp_path / f"mbr{member}.fa")
        resource = epygram.formats.resource(str(path), "a", fmt="FA")
        field = resource.readfield("S090TEMPERATURE")
        field.sp2gp()
        for name, stored in NAMES.items():
            for level in (0, 1):
                own = field.deepcopy()
                own.fid["FA"] = f"S{89 + level:03d}{stored}"
                own.setdata(dataset[name].values[member, level].copy())
                if spectral and name != "q":
                    own.gp2sp(resource.spectral_geometry)
                resource.writefield(own, compression={"KNGRIB": 0})
                if own.spectral:
                    own.sp2gp()
                    dataset[name].values[member, level] = own.getdata()
        resource.close()
    b = bstats.estimate(tmp_path)
    fields = {name: dataset[name].values[:, :, :29, :39] for name in NAMES}
    assert_same_b(b, bstats.estimate(gridded(fields, b.grid, b.levels, outer=("member",))), 1e-5)

    bstats.convert(b, tmp_path / "stab", to="stabal")
    assert read_stabal([tmp_path / "stab.cv", tmp_path / "stab.bal"]).sizes == (40, 50, 29, 39, 19, 24, 2)


def test_names_that_are_cut_at_16_characters(data, tmp_path, monkeypatch):
    (names := tmp_path / "names.yaml").write_text("OZONE_MIXING_RATIO: o3\n")
    monkeypatch.setenv("BSTATS_NAMES", str(names))
    epygram.init_env()
    path = shutil.copyfile(data("formats/VGeometry_hybridP.fa"), tmp_path / "fullpos.fa")
    resource = epygram.formats.resource(str(path), "a", fmt="FA")
    field = resource.readfield("S090TEMPERATURE")
    field.sp2gp()
    for name in ("TEMPERATURE", "WIND.U.PHYS", "HUMI.SPECIFI", "OZONE_MIXING_RATIO", "TEMP"):
        field.fid["FA"] = f"P85000{name}"[:16]
        resource.writefield(field, compression={"KNGRIB": 0})
    resource.close()
    found = {key[0] for key in scan(path).forecasts[0].fields if key[1:] == ("pressure", 85000)}
    assert found == {"t", "u", "q", "o3", "TEMP"}
