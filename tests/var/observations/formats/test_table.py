"""Tables as people head and fill them: no row is lost or misread in silence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bstats
import var
from bstats.cli.recipe_file import read_recipe
from var.observations.load import load

HEADER, ROW = "variable,lat,lon,pressure_hpa,value,error", "t,46.5,4.5,500,257,1"
THREE = pd.Timestamp(2024, 6, 1, 3)


@pytest.fixture
def read(tmp_path):
    def one(*lines):
        (tmp_path / "o.csv").write_text("\n".join(lines) + "\n")
        return load(tmp_path / "o.csv")

    return one


@pytest.mark.parametrize(
    ("heads", "cells"),
    [
        ("Time (UTC)", "2024-06-01 03:00"),
        ("valid_time", "2024-06-01T05:00+02:00"),
        ("DateTime", "2024060103"),
        ("timestamp", "1717210800"),
        ("timestamp", "1717210800000"),
        ("obs_time_utc", "202406010300"),
        ("date", "2024-06-01_03:00:00"),
        ("time", '"Sat, 01 Jun 2024 03:00:00 GMT"'),
        ("time", '"Jun 1, 2024 3:00 AM"'),
        ("time", "2024-06-01 03Z"),
        ("time", "2024-06-01 05:00 UTC+2"),
        ("time", "45444.125"),
        ("time (dd/mm/yyyy hh:mm)", "01/06/2024 03:00"),
        ("Time (CEST)", "2024-06-01 05:00"),
        ("time (UTC-3)", "2024-06-01 00:00"),
        ("Time (local),Time (UTC)", "2024-06-01 05:00,2024-06-01 03:00"),
        ("date,time", "1.6.2024,3:00"),
        ("Date,Time", "20240601,0300"),
        ("date@hdr,time@hdr", "20240601,30000"),
        ("date,hour", "2024-06-01,3"),
        ("year,month,day,hour,minute", "2024,6,1,3,0"),
    ],
)
def test_spellings_of_a_time(read, heads, cells):
    assert read(f"{HEADER},{heads}", f"{ROW},{cells}")["time"][0] == THREE


@pytest.mark.parametrize(
    ("head", "cell"),
    [
        ("time", "03:00"),
        ("time", "01/06/24 03:00"),
        ("time", "June 2024"),
        ("time", "2024-13-01"),
        ("time", "2024-06-01 03:00 XYZ"),
        ("time (local)", "2024-06-01 03:00"),
    ],
)
def test_doubtful_times_are_refused(read, head, cell):
    with pytest.raises(bstats.InputError, match=r"o\.csv.*UTC"):
        read(f"{HEADER},{head}", f"{ROW},{cell}")


def test_units_in_headings_and_in_a_column(read):
    table = read(
        "Variable,Latitude (deg N),Lon (°W),Pressure [Pa],Altitude (ft),Value,Units,Error",
        "temperature,46,4,50000,,-18.5,°C,1",
        "u,46,4,,1000,10,kt,2",
    )
    expected = [[-4, 500, np.nan, 254.65, 1], [-4, np.nan, 304.8, 5.1444, 1.0289]]
    np.testing.assert_allclose(
        table[["lon", "pressure_hpa", "height", "value", "error"]], expected, rtol=1e-4
    )
    assert read("variable,lat,lon,pressure,value,error", "t,46,4,85000,270,1")["pressure_hpa"][0] == 850
    with pytest.raises(bstats.InputError, match="line 2: the error of t is in 'm/s'"):
        read(f"{HEADER},unit", f"{ROW},m/s")


def test_elevation_is_a_stations_or_a_beams(read):
    rows = "sp,46,4,,99000,70,,300", "radial_wind,46,4,800,5,2,90,1.5"
    table = read(f"{HEADER},azimuth,elevation", *rows)
    assert (table["height"][0], table["elevation"][1]) == (300, 1.5)
    assert read(f"{HEADER},azimuth,Elevation (ft)", rows[0])["height"][0] == pytest.approx(91.44)
    with pytest.raises(bstats.InputError, match="line 2: radial_wind needs the columns azimuth, elevation"):
        read(HEADER, "radial_wind,46,4,800,5,2")


def test_a_column_that_looks_like_ours_is_named(read, warnings):
    read(f"{HEADER},Launch time,heigth,QC flag,remarks", f"{ROW},1,2,3,4")
    assert warnings[0].endswith("Launch time, heigth, QC flag.")


def test_codes_are_missing_only_where_they_cannot_be_true(read, warnings):
    table = read(
        f"{HEADER},height,type,time",
        "t,-999,-999.9,9999,-888888,-99,-9999,temp,-999",
        "sp,46,-99.9,999,99999,99,999,synop,2024-06-01 03:00",
        "u,46,4,500,9.96921e36,1,,temp,2024-06-01 03:00",
        "rh,46,4,500,99.9,0.1,,temp,2024-06-01 03:00",
    )
    names = ["lat", "lon", "pressure_hpa", "value", "height"]
    assert table.loc[0, [*names, "time"]].isna().all() and table["error"][0] == 1.3
    assert table.loc[1, names].tolist() == [46, -99.9, 999, 99999, 999] and table["value"][2:].isna().all()
    assert any("line 2, 4, 5: value is -888888" in line for line in warnings)


def test_a_faulty_report_hides_no_good_one(small_b, small_files):
    lon, lat = map(float, small_b.grid.lonlat(10, 10))
    table = pd.DataFrame({"value": [-999, 2570, 300, 257, 257.5, 257, 257], "time": THREE, "error": 3})
    table = table.assign(variable="t", lat=[lat] * 6 + [-999], lon=lon, pressure_hpa=500)
    table.loc[5, "lon"] -= 360
    assert var.analyse(small_b, small_files[0], table).feedback["status"].tolist() == [
        *("missing_value", "impossible_value", "first_guess", "used", "duplicate", "duplicate"),
        "missing_position",
    ]


@given(
    st.lists(
        st.sampled_from(['"', '5" snow', '"open', 'shut"', '"a,b"', '"two\nlines"', "#1", "ok"]), max_size=6
    )
)
def test_no_remark_swallows_a_row(tmp_path_factory, remarks):
    path = tmp_path_factory.getbasetemp() / "remarks.csv"
    for line in ("{0},{1}", "{1},{0}"):
        rows = [line.format(f"t,{n},4,500,257,1", remark) for n, remark in enumerate(remarks)]
        path.write_text("\n".join([line.format(HEADER, "remark"), *rows]))
        assert load(path)["lat"].tolist() == list(range(len(remarks)))


def test_lines_add_up(read, caplog):
    caplog.set_level("INFO", "bstats")
    table = read("June", f"station,{HEADER}", f"#1,{ROW}", "# a note", "", f"station,{HEADER}", f"B,{ROW}")
    assert table["station"].tolist() == ["#1", "B"]
    assert (
        "of 7 lines, 2 are rows, 1 the header, 1 above the header, 1 comments, 1 blank, 1 headers"
        in caplog.text
    )
    with pytest.raises(bstats.InputError, match="line 3: is a header with other columns"):
        read(HEADER, ROW, HEADER.replace("value,error", "error,value"), ROW)
    with pytest.raises(bstats.InputError, match="line 2: has 5 cells"):
        read(HEADER.replace(",", " "), "sp 46 4 99000 70")


def test_a_folder_may_hold_other_things(tmp_path, small_files, small_b_file):
    for name, text in {
        "a.txt": f"{HEADER}\n{ROW}",
        "README": "June",
        ".hidden": "\0",
        "~$a.csv": "\0",
    }.items():
        (tmp_path / name).write_text(text)
    assert len(load(tmp_path)) == 1
    for path, words in ((small_files[0], "is GRIB"), (small_b_file, "is NetCDF")):
        with pytest.raises(bstats.InputError, match=f"{words}.*read from CSV, PrepBUFR"):
            load(path)


def test_version_of_a_recipe_as_people_write_it(tmp_path):
    for version in ("1.0", "'1'", "v1"):
        (tmp_path / "r.yaml").write_text(f"version: {version}\nsteps:\n- synthetic: {{output: a}}")
        assert len(read_recipe(tmp_path / "r.yaml").steps) == 1
    (tmp_path / "r.yaml").write_text("version: 0.1.0\nsteps: []")
    with pytest.raises(bstats.InputError, match="write 'version: 1'"):
        read_recipe(tmp_path / "r.yaml")
