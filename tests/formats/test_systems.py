"""Users' own formats and names, limits, and every real file."""

import struct
from dataclasses import replace
from importlib.util import find_spec

import eccodes
import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

import bstats
from bstats.forecasts.catalogue import scan
from bstats.formats.grib import frames as grib_frames
from bstats.formats.grib.simple import unpack
from bstats.formats.grib.write import new_messages
from bstats.geometry.wind import vorticity_divergence
from bstats.physics import R_DRY
from bstats.text import read_yaml
from tests.helpers import assert_same_b, latlon, messages, rewritten
from tests.wrfout import write_ensemble


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(small_dataset, tmp_path, version):
    for n in (0, 1):
        small_dataset.isel(time=[n]).to_zarr(
            tmp_path / f"date{n}.zarr", zarr_format=version, consolidated=False
        )
    assert_same_b(bstats.estimate(tmp_path), bstats.estimate(small_dataset), 1e-12)


def test_wrfout_members(small, small_dataset, tmp_path):
    b, expected = (
        bstats.estimate(write_ensemble(small, tmp_path)),
        bstats.estimate(small_dataset.isel(time=[0])),
    )
    assert (
        b.levels.values == (4, 3, 2, 1)
        and b.levels.matches(expected.levels)
        and b.grid.matches(expected.grid)
    )
    assert_same_b(b.restricted(("t", "lnsp", "q")), expected.restricted(("t", "lnsp", "q")), 1e-3)
    for name in ("u", "v", "vo", "d"):  # staggering smooths the wind a little
        np.testing.assert_allclose(
            b.spectrum(name).sum(axis=0), expected.spectrum(name).sum(axis=0), rtol=0.04
        )


def test_real_wrfout(data):
    path = data("formats/wrfout-mercator.nc")
    raw, forecast = xr.load_dataset(path).isel(Time=1), scan(path).forecasts[1]
    kind = forecast.fields["t", "hybrid", 1].kind
    np.testing.assert_allclose(kind.grid.metric[:2], [raw["XLONG"], raw["XLAT"]], atol=2e-3)
    np.testing.assert_allclose(kind.grid.dx / kind.grid.metric.hx, raw["MAPFAC_M"], rtol=1e-4)
    assert kind.nominal_pressure / 101325 == pytest.approx(
        float(((raw["P"] + raw["PB"])[0] / raw["PSFC"]).mean()), abs=2e-3
    )
    # Temperature must fit the file's own geopotential, hydrostatically.
    t, q = (
        np.array([forecast.fields[n, "hybrid", k].source.read() for k in (4, 5)]).mean(axis=0) for n in "tq"
    )
    pressure, geopotential = (raw["P"] + raw["PB"]).values, (raw["PH"] + raw["PHB"]).values
    implied = (geopotential[5] - geopotential[3]) / 2 / R_DRY / np.log(pressure[3] / pressure[4])
    assert np.mean(t * (1 + 0.608 * q)) == pytest.approx(implied.mean(), rel=0.005)
    with pytest.raises(bstats.InputError, match="another grid"):  # its nest follows a hurricane
        bstats.estimate(path, differences="lagged")


def test_met_norway_layout(data):
    path = data("ensembles/meps-tiny.nc")
    b, raw = bstats.estimate(path), xr.load_dataset(path)
    members = raw["specific_humidity_ml"]  # the last member of the second time is missing
    spread = members.var("ensemble_member", ddof=1).mean(["y", "x"]).values
    np.testing.assert_allclose(
        b.spectrum("q").sum(axis=0), (2 * spread[0] + spread[1]) / 3, rtol=1e-4, atol=1e-30
    )
    assert b.provenance.samples == 3 and "only missing values" in b.provenance.warnings[0]
    np.testing.assert_allclose(b.levels.pressure(), raw["ap"] + raw["b"] * 101325)


def test_dataset_from_cfgrib_style_coordinates():
    t = 270 + np.random.default_rng(0).standard_normal((2, 3, 2, 6, 6))
    dataset = (
        latlon(t=t).rename(member="number", level="isobaricInhPa").assign_coords(step=np.timedelta64(6, "h"))
    )
    forecast = scan(dataset.assign_coords(valid_time=dataset["time"] + dataset["step"])).forecasts[0]
    assert (forecast.when, forecast.member) == ("2024-01-01 00:00 +6 h", 0)


def test_vorticity_and_divergence_in_place_of_wind(full, tmp_path, warnings):
    dataset = replace(full, levels=2, dates=1, members=6).to_dataset()
    expected, like = (
        bstats.estimate(dataset),
        scan(dataset.assign_coords(step=np.timedelta64(3, "h"))).forecasts[0],
    )
    for member in range(6):
        u, v, t = (dataset[name].values[0, member] for name in "uvt")
        fields = dict(zip(("vo", "d", "t"), (*vorticity_divergence(expected.grid, u, v), t), strict=True))
        planes = [(name, level, values[level]) for name, values in fields.items() for level in (0, 1)]
        (tmp_path / f"m{member}").write_bytes(
            b"".join(new_messages(planes, expected.grid, expected.levels, like.start, like.lead))
        )
    found, wanted = bstats.diagnose(bstats.estimate(tmp_path)), bstats.diagnose(expected)
    for name, tolerance in (("vo", 0.01), ("d", 0.01), ("u", 0.1)):
        np.testing.assert_allclose(found["sigma_b"][name], wanted["sigma_b"][name], rtol=tolerance)
    np.testing.assert_allclose(found["explained_variance"]["t"], wanted["explained_variance"]["t"], atol=0.08)
    assert any("lacks the flow that has neither" in line for line in warnings)


def test_local_codes_and_names(cli, small_files, small_dataset, small_b, tmp_path, monkeypatch):
    def localise(handle):
        if eccodes.codes_get(handle, "shortName") == "q":
            eccodes.codes_set(handle, "parameterNumber", 222)
            eccodes.codes_set_values(handle, 1e3 * eccodes.codes_get_values(handle))

    files = [rewritten(path, tmp_path / path.name, localise) for path in small_files]
    assert "0.1.222 (4)" in cli("inspect", *files)
    (tmp_path / "names.yaml").write_text("0.1.222: q g/kg\nTEMP_C: t degC\n")
    monkeypatch.setenv("BSTATS_NAMES", "")
    cli("--names", tmp_path / "names.yaml", "estimate", *files, "-o", tmp_path / "B.nc")
    assert_same_b(bstats.open_b(tmp_path / "B.nc"), small_b, 2e-3)
    assert_same_b(
        bstats.estimate(small_dataset.assign(t=small_dataset["t"] - 273.15).rename(t="TEMP_C")), small_b, 2e-3
    )


@pytest.mark.parametrize(("bits", "decimal"), [(8, 0), (16, 0), (16, 2), (32, -1), (12, 0)])
def test_short_cut_equals_eccodes(small_files, bits, decimal):
    for handle in messages(small_files[0]):
        values = eccodes.codes_get_values(handle)
        eccodes.codes_set(handle, "decimalScaleFactor", decimal)
        eccodes.codes_set(handle, "bitsPerValue", bits)
        eccodes.codes_set_values(handle, values)
        if (ours := unpack(eccodes.codes_get_message(handle))) is None:
            assert bits == 12
        else:
            np.testing.assert_allclose(ours, eccodes.codes_get_values(handle), rtol=1e-14)


@given(st.floats(-1e5, 1e5), st.floats(1e-6, 1e3), st.sampled_from([8, 16]), st.integers(0, 2))
@example(250, 12, 16, 0)  # float32's spacing doubles at 256
def test_compact_values_are_finer_than_their_packing(small_files, least, span, bits, decimal):
    handle = next(walk := messages(small_files[0]))
    eccodes.codes_set(handle, "decimalScaleFactor", decimal)
    eccodes.codes_set(handle, "bitsPerValue", bits)
    eccodes.codes_set_values(handle, least + span * np.random.default_rng(0).random(40 * 32))
    unit = 2.0 ** eccodes.codes_get(handle, "binaryScaleFactor") / 10 ** eccodes.codes_get(
        handle, "decimalScaleFactor"
    )
    if (ours := unpack(eccodes.codes_get_message(handle), compact=True)) is not None:
        np.testing.assert_allclose(ours, eccodes.codes_get_values(handle), rtol=1e-14, atol=unit / 32)
    walk.close()


def test_usual_grib_is_read_compactly_only_when_asked(small_files):
    source = scan(small_files[0]).forecasts[0].fields["u", "hybrid", 1].source
    assert (source.read(compact=True).dtype, source.read().dtype) == (np.float32, np.float64)


def test_absurd_grid_is_refused_from_its_header(small_files, tmp_path):
    content = bytearray(small_files[0].read_bytes())
    for frame in grib_frames.frames(small_files[0]):
        start = content.index(frame.headers[3], frame.spans[0][0])
        content[start + 30 : start + 38] = struct.pack(">II", 2_000_000, 2_000_000)
    (tmp_path / "absurd").write_bytes(content)
    with pytest.raises(bstats.InputError, match=r"absurd: .*2000000x2000000 points"):
        bstats.estimate(tmp_path / "absurd")


@given(st.integers(8, 12_000))
def test_a_grib_file_cut_anywhere_is_noticed(small_files, tmp_path_factory, size):
    path, content = tmp_path_factory.getbasetemp() / "cut.grib", small_files[0].read_bytes()[:size]
    path.write_bytes(content)
    if content.endswith(b"7777"):
        assert len(list(grib_frames.frames(path))) == content.count(b"GRIB")
    else:
        with pytest.raises(bstats.InputError, match="cut short"):
            list(grib_frames.frames(path))


@given(st.integers(0, 260), st.binary(min_size=1, max_size=3))
def test_damaged_framing_is_walked_or_refused(small_files, tmp_path_factory, place, noise):
    path, content = tmp_path_factory.getbasetemp() / "fuzz.grib", small_files[0].read_bytes()
    path.write_bytes(content[:place] + noise + content[place + len(noise) :])
    try:
        assert len(list(grib_frames.frames(path))) == 17
    except bstats.InputError as error:
        assert "again" in str(error) or "edition" in str(error)


@given(st.text("ab:-[]{}&*!'\"#\n\t ,?", max_size=30))
def test_any_yaml_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzz.yaml"
    path.write_text(text)
    try:
        assert isinstance(read_yaml(path), str | list | dict | None)
    except bstats.InputError as error:
        assert "fuzz.yaml" in str(error)


ALONE, FLAT = "only one member", "no wind, t, q or relative humidity"
FA = ALONE if find_spec("epygram") else "pip install '.[fa]'"
OUTCOMES = {
    "O32_global.grib2": "--onto",
    "regular_gg_ml_g2.grib": "--onto",
    "spherical_pressure_level.grib1": "spherical harmonics",
    **dict.fromkeys(["VGeometry_hybridP.fa", "arome-50x40.fa"], FA),
    **dict.fromkeys(
        ["VGeometry_hybridP.grb2", "arome_smhi.nc", "forecast_ml.grib", "nam.t00z.awp21100.tm00.grib2"], ALONE
    ),
    "wrfout-mercator.nc": "another grid",
    **dict.fromkeys(
        ["ineg_jneg.grib2", "ineg_jpos.grib2", "ipos_jpos.grib2", "lambert_HN.grb2", "lambert_HS.grb2"], FLAT
    ),
    **dict.fromkeys(
        ["mercator.grib", "missing_values.grib2", "rotated_wind_20x20.grib", "stereopol_HN.grb2"], FLAT
    ),
    "rotLL.grb1": "Relative humidity needs t",
}


@pytest.mark.parametrize("name", OUTCOMES)
def test_every_format_is_read_or_refused_with_its_cause(cli, data, tmp_path, name):
    path = data(f"formats/{name}")
    assert {file.name for file in path.parent.iterdir()} == set(OUTCOMES)
    message = cli("estimate", path, "-o", tmp_path / "B.nc", status=2)
    assert OUTCOMES[name] in message and name in message
    if name.endswith((".grib", ".grib2", ".grb1", ".grb2")) and not name.startswith("nam"):
        ours = next(iter(scan(path).forecasts[0].fields.values())).source.read().ravel()
        handles = messages(path)
        theirs = eccodes.codes_get_values(next(handles))
        np.testing.assert_allclose(
            np.sort(ours[~np.isnan(ours)]), np.sort(theirs[theirs != 9999]), rtol=1e-12
        )
