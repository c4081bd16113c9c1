"""Reading and screening observations, and their operators."""

import csv
import io
from collections import Counter
from dataclasses import replace
from datetime import datetime

import eccodes
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bstats
import var
from bstats.forecasts.catalogue import scan
from bstats.forecasts.selection.choice import select
from bstats.physics import specific_humidity, standard_temperature
from bstats.store.netcdf import gridded
from tests import helpers
from tests.helpers import latlon, observations
from var.observations.load import load
from var.observations.operator import ObservationOperator
from var.observations.settings import ObservationSettings

ROWS = [
    ["variable", "lat", "lon", "pressure_hpa", "value", "error", "station"],
    ["t", "46.125", "4.5", "500", "255.25", "0.8", "Besançon"],
    ["sp", "46.5", "-0.25", "", "101325.5", "70", "=cmd()"],
]


def saved(rows=ROWS, separator=",", change=str, before="", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **options).writerows(
        [[change(cell) for cell in row] for row in rows]
    )
    return before + text.getvalue()


def comma(cell):
    return cell.replace(".", ",")


VARIANTS = {
    "mark": saved().encode("utf-8-sig"),
    "utf-16 tabs": saved(separator="\t").encode("utf-16"),
    "windows": saved(separator=";", change=comma).encode("cp1252"),
    "quoted commas": saved(change=comma, quoting=csv.QUOTE_ALL).encode(),
    "title": saved(before="Soundings, June\r\n\r\n,,,\r\n").encode(),
    "padded": saved(change=lambda cell: f" {cell} ", lineterminator="\r\r\n").encode(),
    "case": saved([[cell.upper() for cell in row[:6]] + row[6:] for row in ROWS]).encode(),
    "thousands": saved(change=lambda cell: cell.replace("101325", "101,325")).encode(),
    "joined": (saved(ROWS[:2]) + saved(ROWS[::2])).encode(),
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "obs.csv").write_bytes(content)
    table = load(tmp_path / "obs.csv")
    assert table[["variable", "lat", "lon", "value", "error", "station"]].values.tolist() == [
        ["t", 46.125, 4.5, 255.25, 0.8, "Besançon"],
        ["sp", 46.5, -0.25, 101325.5, 70, "=cmd()"],
    ]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("t,46,4,500,-18.5,1", "°C"),
        ("rh,46,4,500,85,0.1", "per cent"),
        ("t,46,4,50000,255,1", "like Pa"),
        ("sp,46,4,,1013,70", "like hPa"),
        ("q,46,4,500,4.2,0.001", "g/kg"),
        ("tt,46,4,500,255,1", "Did you mean 't'"),
        ("t,46,4,500,255 K,1", "not clearly a number"),
        ("t,46,4,500,255,0", "above zero"),
        ("t,46,4,500,255,", "has no error"),
        ("t,46,1,4,5,500,255,1", "decimal commas"),
    ],
)
def test_faulty_rows_are_named(tmp_path, row, words):
    (tmp_path / "obs.csv").write_text(f"variable,lat,lon,pressure_hpa,value,error\n\n{row}\n")
    with pytest.raises(bstats.InputError, match=rf"obs\.csv, line 3: .*{words}"):
        load(tmp_path / "obs.csv")


@given(st.binary(max_size=60), st.integers(0, 100))
def test_any_damage_to_a_table_is_read_or_refused(tmp_path_factory, noise, place):
    path, content = tmp_path_factory.getbasetemp() / "fuzz.csv", saved().encode()
    path.write_bytes(content[:place] + noise + content[place:])
    try:
        assert load(path)["lat"].between(-90, 90).all()
    except bstats.InputError as error:
        assert "fuzz.csv" in str(error)


@pytest.mark.parametrize(
    "times",
    [
        ("01.06.2024 03:00", "31. 5. 2024"),
        ("1 Jun 2024 03:00:00", "31-MAY-2024"),
        ("01/06/2024 03:00", "31/05/2024"),
        ("6/1/2024 3:00", "5/31/2024"),
    ],
)
def test_dates_with_the_year_last(times):
    table = pd.DataFrame(
        {"time": times, "variable": "u", "lat": 1, "lon": 1, "pressure_hpa": 500, "value": 1, "error": 1}
    )
    assert list(load(table)["time"]) == [pd.Timestamp(2024, 6, 1, 3), pd.Timestamp(2024, 5, 31)]
    with pytest.raises(bstats.InputError, match="year first"):
        load(table.assign(time="01/06/2024"))


def test_default_errors_can_be_replaced(tmp_path):
    table = pd.DataFrame(
        {"type": ["TEMP"], "variable": "u", "lat": 1, "lon": 1, "pressure_hpa": 500, "value": 1}
    )
    assert 2.2 < load(table)["error"][0] < 3
    (tmp_path / "errors.csv").write_text(
        "type;variable;pressure_hpa;error\ntemp;wind;1000;1,0\ntemp;wind;250;3,0\n"
    )
    assert load(table, ObservationSettings(errors=tmp_path / "errors.csv"))["error"][0] == pytest.approx(2)
    (tmp_path / "errors.csv").write_text(
        "type,variable,pressure_hpa,error\ntemp,wind,1000,1\ntemp,wnid,250,3\n"
    )
    with pytest.raises(bstats.InputError, match="line 3: unknown variable 'wnid'"):
        load(table, ObservationSettings(errors=tmp_path / "errors.csv"))


def by_eccodes(path, *keys):
    """For each message, the values of the first key that it has; NaN where missing."""
    with path.open("rb") as file:
        while (handle := eccodes.codes_bufr_new_from_file(file)) is not None:
            eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
            eccodes.codes_set(handle, "unpack", 1)
            subsets, found = eccodes.codes_get(handle, "numberOfSubsets"), []
            for key in keys:
                values = (
                    eccodes.codes_get_double_array(handle, key)
                    if eccodes.codes_is_defined(handle, key)
                    else [-1e100]
                )
                values = np.where(np.array(values) == -1e100, np.nan, values)
                found.append(np.broadcast_to(values, subsets) if subsets > 1 else values)
            eccodes.codes_release(handle)
            yield found


@pytest.mark.parametrize(
    ("name", "t", "dew", "wind"),
    [
        ("temp.bufr", "airTemperature", "dewpointTemperature", "wind{}"),
        ("temp_small.bufr", "airTemperature", "dewpointTemperature", "wind{}"),
        ("synop-europe.bufr", "airTemperatureAt2M", "dewpointTemperatureAt2M", "wind{}At10M"),
        ("aircraft-europe.bufr", "#1#airTemperature", "none", "#1#wind{}"),
        ("aircraft_small.bufr", "#1#airTemperature", "none", "#1#wind{}"),
        ("amv2_87.bufr", "none", "none", "#1#wind{}"),
    ],
)
def test_bufr_against_eccodes(data, name, t, dew, wind):
    path = data(f"observations/{name}")
    table, keys = (
        load(path),
        (t, dew, wind.format("Speed"), wind.format("Direction"), "nonCoordinatePressure"),
    )
    t, dew, speed, direction, pressure = (
        np.concatenate(x) for x in zip(*by_eccodes(path, *keys), strict=True)
    )
    ours = {
        variable: table["value"][table["variable"] == variable].to_numpy()
        for variable in ("t", "u", "v", "rh", "sp")
    }
    np.testing.assert_array_equal(ours["t"], t[~np.isnan(t)])
    reduced = (table["height"][table["variable"] == "sp"] == 0).to_numpy()  # may be from sea level
    assert not Counter(pressure[~np.isnan(pressure)]) - Counter(ours["sp"])
    assert not Counter(ours["sp"][~reduced]) - Counter(pressure)
    variable = (direction == 0) & (speed < 3.1) & name.startswith("synop")
    direction[speed == 0] = 0
    known = (speed == 0) | (~np.isnan(speed + direction) & ~variable & (direction <= 360))
    np.testing.assert_allclose(
        ours["u"] + 1j * ours["v"], (speed * np.exp(1j * np.radians(270 - direction)))[known], atol=1e-9
    )
    if not np.isnan(dew).all():  # by Bolton's formula, which is not ours
        vapour, saturated = (np.exp(17.67 * (x - 273.15) / (x - 29.65)) for x in (dew, t))
        stated = table["value"][table["variable"] == "rh"].to_numpy()
        expected = (vapour / saturated)[~np.isnan(dew + t)]
        assert abs(stated.size - expected.size) < 0.02 * expected.size  # some give relative humidity alone
        assert stated.mean() == pytest.approx(expected.mean(), abs=0.005)
    assert known.any() and table["error"].gt(0).all() and table["time"].notna().all()


def bufr(category, descriptors, values, compressed=0, replications=()):
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    for key, value in {
        "masterTablesVersionNumber": 30,
        "dataCategory": category,
        "numberOfSubsets": 2,
        "compressedData": compressed,
    }.items():
        eccodes.codes_set(handle, key, value)
    for key, counts in replications:
        eccodes.codes_set_array(handle, key, counts)
    eccodes.codes_set_array(handle, "unexpandedDescriptors", descriptors)
    dates = {"year": 2024, "month": 6, "day": 1, "hour": 3, "minute": 0}
    for key, value in ({k: [float(x)] * 2 for k, x in dates.items()} | values).items():
        eccodes.codes_set_array(handle, f"#1#{key}" if compressed else key, [float(x) for x in value])
    eccodes.codes_set(handle, "pack", 1)
    return eccodes.codes_get_message(handle)


def test_edition_4_high_resolution_soundings(tmp_path):
    counts = [
        ("inputExtendedDelayedDescriptorReplicationFactor", [2, 1]),
        ("inputDelayedDescriptorReplicationFactor", [0, 0]),
    ]
    values = {
        "latitude": [46, 50],
        "longitude": [4, 8],
        "pressure": [9e4, 5e4, 7e4],
        "airTemperature": [280, 250, 270],
    }
    (tmp_path / "temp").write_bytes(
        bufr(2, [309052], values | {"latitudeDisplacement": [0, 0.25, 0.5]}, 0, counts)
    )
    table = load(tmp_path / "temp")
    np.testing.assert_allclose(
        table[["lat", "pressure_hpa", "value"]], [[46, 900, 280], [46.25, 500, 250], [50.5, 700, 270]]
    )


def test_edition_4_compressed_surface_reports(tmp_path):
    values = {
        "latitude": [46, 50],
        "longitude": [4, 8],
        "nonCoordinatePressure": [99000, 95000],
        "airTemperature": [290, 280],
    }
    values |= {
        "heightOfStationGroundAboveMeanSeaLevel": [200, 500],
        "heightOfBarometerAboveMeanSeaLevel": [210, 505],
    }
    (tmp_path / "synop").write_bytes(bufr(0, [301090, 302031, 302032], values, compressed=1))
    np.testing.assert_allclose(
        load(tmp_path / "synop")[["height", "value"]], [[200, 290], [210, 99000], [500, 280], [505, 95000]]
    )


def test_cut_short_bufr_is_named(data, tmp_path):
    (tmp_path / "cut.bufr").write_bytes(data("observations/temp_small.bufr").read_bytes()[:-50])
    with pytest.raises(bstats.InputError, match=r"cut\.bufr: is cut short .* message 7"):
        load(tmp_path / "cut.bufr")


def test_european_reports_on_137_levels(cli, data, tmp_path):
    background = data("formats/forecast_ml.grib")
    selection, rng = select(scan(background)), np.random.default_rng(0)
    statistics = bstats.ErrorStatistics(
        3, sigma_t=2.5, sigma_q=1e-3, sigma_lnsp=8e-3, lengths=(3, 2.5, 2.5, 2)
    )
    draws = [list(statistics.draw(selection.grid.shape, selection.levels, rng)) for _ in range(2)]
    fields = {
        n: np.array([[level[n] for level in draw if n in level] for draw in draws])
        for n in selection.variables
    }
    fields |= {"t": fields["t"] + 250, "lnsp": fields["lnsp"] + 11.5}
    bstats.estimate(
        gridded(fields, selection.grid, selection.levels, outer=("member",)).assign_attrs(synthetic="true"),
        tmp_path / "B.nc",
        truncation=12,  # each ring is a matrix of 549 rows
    )
    files = [
        x
        for name in ("aircraft-europe", "synop-europe", "temp")
        for x in ("--obs", data(f"observations/{name}.bufr"))
    ]
    command = ["analyse", "--b", tmp_path / "B.nc", "--background", background, "-o", tmp_path / "an.grib"]
    printed = cli(
        *command, *files, "--no-time-check", "--feedback", tmp_path / "fb.csv", "--max-iterations", 15
    )
    assert "Jo_synop" in printed and "NOT CONVERGED" in printed
    feedback = pd.read_csv(tmp_path / "fb.csv", low_memory=False)
    squares = (
        (feedback.query("status == 'used'").set_index(["type", "variable"])[["o_minus_b", "o_minus_a"]] ** 2)
        .groupby(level=[0, 1])
        .mean()
    )
    assert len(squares) == 12 and (squares["o_minus_a"] < squares["o_minus_b"]).all()
    assert min(values.min() for values in helpers.grib_fields(tmp_path / "an.grib", "q").values()) >= 0

    assert "analysis is the background" in cli(*command, *files[2:4])
    after, before = (helpers.grib_fields(path, "t") for path in (tmp_path / "an.grib", background))
    assert after["t", "hybrid", 100].tolist() == before["t", "hybrid", 100].tolist()


def test_every_observation_keeps_its_row_and_has_a_status(small_b, small_files, tmp_path):
    valid = datetime(2024, 6, 1, 3)
    cases = [
        ("used", "t", 10, 10, 600, 0.5, 0, "temp"),
        ("duplicate", "t", 10, 10, 600, 0.6, 0, "temp"),
        ("outside_domain", "t", -5, 10, 600, 0, 0, "temp"),
        ("outside_window", "t", 12, 10, 600, 0, 4, "temp"),
        ("above_top", "t", 12, 10, 50, 0, 0, "temp"),
        ("below_bottom", "t", 12, 10, 1100, 0, 0, "temp"),
        ("missing_value", "t", 14, 10, 600, np.nan, 0, "temp"),
        ("first_guess", "u", 16, 10, 600, 30, 0, "temp"),
        ("first_guess", "v", 16, 10, 600, 0, 0, "temp"),
        ("thinned", "t", 20.2, 20.2, 600, 0, 2, "aircraft"),
        ("used", "t", 20.4, 20.4, 600, 0, 1, "aircraft"),
    ]
    table = observations(small_b.grid, *[(*case[1:6], 1.0) for case in cases])
    table = table.assign(
        time=[valid + pd.Timedelta(hours=case[6]) for case in cases],
        type=[case[7] for case in cases],
        note="=1+1",
    )
    state = helpers.load(small_b, small_files[0])
    table["value"] = ObservationOperator(load(table), state, state.layout).values() + table.pop("innovation")
    result = var.analyse(small_b, small_files[0], table, feedback=tmp_path / "fb.csv")
    written = pd.read_csv(tmp_path / "fb.csv")
    assert written["status"].tolist() == [case[0] for case in cases] and written["note"][0] == "'=1+1"
    assert "2 used; rms" in repr(result) and "1 thinned" in repr(result)


def test_surface_operators_in_a_standard_atmosphere(small_b):
    p, shape = np.array([700.0, 850, 950]), (1, 1, 3, 6, 6)
    fields = {
        "t": standard_temperature(100 * p)[:, None, None] * np.ones(shape),
        "u": np.full(shape, 10.0),
        "v": np.zeros(shape),
    }
    background = latlon(p, **fields).assign(
        sp=(("lat", "lon"), np.full((6, 6), 97772.6)), orog=(("lat", "lon"), np.full((6, 6), 300.0))
    )
    noise = np.random.default_rng(0).standard_normal((1, 3, 3, 6, 6))
    b = bstats.estimate(
        latlon(p, t=250 + noise, u=noise, v=-noise).assign(
            sp=(("member", "lat", "lon"), 1e5 + noise[0, :, 0])
        )
    )
    rows = {
        "variable": ["sp", "t", "u", "sp"],
        "above_ground": [np.nan, 2, 10, np.nan],
        "height": [100, 100, 100, 900],
    }
    state = helpers.load(b, background)
    operator = ObservationOperator(
        load(pd.DataFrame(rows).assign(lat=40.5, lon=-3.5, value=np.nan, error=1)), state, state.layout
    )
    np.testing.assert_allclose(
        operator.values()[:3], [100129.4, 288.15 - 0.0065 * 102, 10 * np.log(100) / np.log(2403)], rtol=1e-3
    )
    assert operator.values()[0] == pytest.approx(100129.4, abs=5) and operator.status.tolist()[2:] == [
        "used",
        "height_difference",
    ]


@pytest.mark.parametrize("above_ground", [np.nan, 2])
@pytest.mark.parametrize("variable", ["t", "q", "u", "v", "rh", "sp"])
def test_gradient_of_every_operator(small, variable, above_ground):
    members = replace(small, levels=8, members=3, dates=1).to_dataset()
    small_b, background = bstats.estimate(members), members.isel(member=0)
    background["orog"] = (("y", "x"), np.zeros((32, 40)))
    size = {"q": 1e-3, "rh": 0.1, "sp": 100}.get(variable, 1)
    table = observations(small_b.grid, (variable, 5.3, 9.8, 700, size, size / 5)).assign(
        above_ground=above_ground, height=50
    )
    result = var.analyse(small_b, background, table, gradient_test=True)
    assert result.feedback["status"][0] == "used" and result.checks[0][1] < 1e-6


def test_humidity_is_never_negative(small_b, small_files):
    saturated = specific_humidity(np.ones(()), np.array(255.0), 5e4)
    result = var.analyse(
        small_b, small_files[0], observations(small_b.grid, ("q", 20, 16, 500, -20 * saturated, 1e-5))
    )
    assert result.state["q"].min() == 0
