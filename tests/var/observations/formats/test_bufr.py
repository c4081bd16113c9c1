"""BUFR is read by descriptor, with its flags. The messages are encoded by ecCodes."""

import eccodes
import numpy as np
import pytest

import bstats
from var.observations.load import load
from var.observations.rows import FAULT

PLACE = [301011, 301012, 301021]


def message(category, descriptors, values, **inputs):
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    for key, value in {
        "masterTablesVersionNumber": 31,
        "dataCategory": category,
        "compressedData": 0,
    }.items():
        eccodes.codes_set(handle, key, value)
    for key, value in inputs.items():
        eccodes.codes_set_array(handle, key, value)
    eccodes.codes_set_array(handle, "unexpandedDescriptors", descriptors)
    usual = {"year": 2024, "month": 6, "day": 1, "hour": 3, "minute": 0, "latitude": 46.0, "longitude": 4.0}
    for key, value in ({f"#1#{key}": value for key, value in usual.items()} | values).items():
        (eccodes.codes_set_array if isinstance(value, list) else eccodes.codes_set)(handle, key, value)
    eccodes.codes_set(handle, "pack", 1)
    return eccodes.codes_get_message(handle)


@pytest.fixture
def read(tmp_path):
    def one(*messages):
        (tmp_path / "o.bufr").write_bytes(b"".join(messages))
        return load(tmp_path / "o.bufr").set_index("variable")

    return one


@pytest.mark.parametrize(("rank", "speed"), [(1, 72), (2, 39), (3, 20.0)])
def test_metar_wind_in_each_unit_and_qnh(read, rank, speed):
    values = {"#1#windDirection": 180, f"#{rank}#windSpeed": speed, "altimeterSettingQnh": 101330}
    table = read(message(0, [307051], values | {"#1#heightOfStationGroundAboveMeanSeaLevel": 1000.0}))
    assert table["value"]["v"] == pytest.approx(20, abs=0.1)
    assert table["value"]["sp"] == pytest.approx(89879, abs=5)  # the standard atmosphere at 1000 m


def test_every_level_of_an_aircraft_profile_has_its_own_place(read):
    values = {"flightLevel": [1000, 5574], "latitude": [46.0, 46.1, 46.2], "airTemperature": [280.0, 250.0]}
    values |= {"windDirection": [0, 90], "windSpeed": [2.0, 9.0], "aircraftRollAngleQuality": [0, 1]}
    table = read(
        message(4, [*PLACE, 101000, 31001, 311007], values, inputDelayedDescriptorReplicationFactor=[2])
    )
    np.testing.assert_allclose(
        table.loc["t", ["lat", "pressure_hpa"]], [[46.1, 898.7], [46.2, 500]], atol=0.05
    )
    assert table["value"]["v"].iloc[0] == -2 and table[FAULT].tolist() == [
        "",
        "",
        "",
        "flagged",
        "flagged",
        "",
    ]


def test_sensor_heights_and_a_ships_pressure(read):
    values = {"heightOfSensorAboveWaterSurface": [12.0, 25.0], "airTemperature": 290.0, "windDirection": 90}
    values |= {"windSpeed": 5.0, "pressureReducedToMeanSeaLevel": 101250}
    descriptors = [*PLACE, 10051, 7033, 12101, 7033, 11001, 11002]
    table = read(message(1, descriptors, values))
    assert table["above_ground"][["t", "u"]].tolist() == [12, 25]
    assert table.loc["sp", ["value", "height"]].tolist() == [101250, 0]
    assert "sp" not in read(message(0, descriptors, values)).index


@pytest.mark.parametrize(
    ("code", "key", "given", "expected"),
    [
        (7007, "height", [1000, 2000], [1000, 2000]),
        (7006, "heightAboveStation", [500, 750], [600, 850]),
        (7005, "heightIncrement", [250, 250], [350, 600]),
    ],
)
def test_winds_by_height(read, code, key, given, expected):
    values = {key: given, "heightOfStation": 100, "u": [3.0, 4.0], "v": [0.0, 0.0]}
    table = read(message(2, [*PLACE, 7001, 103002, code, 11003, 11004], values))
    assert table.loc["u", "height"].tolist() == expected and table["pressure_hpa"].isna().all()


def test_flags_before_values_and_by_bitmap(read):
    values = {"pressure": 50000, "airTemperature": 250.0, "windDirection": 10, "windSpeed": 5.0}
    marks = {
        "airTemperature->associatedField": 3,
        "airTemperature->associatedField->associatedFieldSignificance": 2,
    }
    table = read(message(4, [*PLACE, 7004, 204002, 31021, 12101, 204000, 11001, 11002], values | marks))
    assert table[FAULT].to_dict() == {"u": "", "v": "", "t": "flagged"}
    descriptors = [*PLACE, 7004, 12101, 11001, 11002, 222000, 101003, 31031, 101002, 33007]
    marks = {"airTemperature->percentConfidence": 70, "windSpeed->percentConfidence": 20}
    table = read(message(4, descriptors, values | marks, inputDataPresentIndicator=[0, 1, 0]))
    assert table[FAULT].to_dict() == {"u": "flagged", "v": "flagged", "t": ""}


def test_bulletins_and_what_gives_no_row(read, caplog):
    caplog.set_level("INFO", "bstats")
    good = message(4, [*PLACE, 7004, 12101], {"pressure": 50000, "airTemperature": 250.0})
    parts = [good, message(3, [*PLACE, 12101], {}), message(0, [*PLACE, 13011], {}), good]
    framed = [
        b"00007777" + b"00\x01\r\r\n07777\r\r\nIUAX01 BUFR 010300\r\r\n" + x + b"\r\r\n\x03" for x in parts
    ]
    assert len(read(*framed)) == 2
    assert "1 reports of other things" in caplog.text and "1 messages of the data category 3" in caplog.text
    with pytest.raises(bstats.InputError, match="damaged after message 1"):
        read(good, b"XXXX" + good[4:], good)
    with pytest.raises(bstats.InputError, match="damaged in message 2"):
        read(good, good[:8] + b"9" + good[9:])


@pytest.mark.parametrize(("name", "key"), [("pilo_91", 10003), ("profiler_european", 7007)])
def test_real_winds_by_height_against_pybufrkit(data, name, key):
    from pybufrkit.decoder import Decoder, generate_bufr_message

    path, expected, now = data(f"observations/{name}.bufr"), [], {}
    for decoded in generate_bufr_message(Decoder(), path.read_bytes()):
        report = decoded.template_data.value
        for descriptor, value in zip(
            report.decoded_descriptors_all_subsets[0], report.decoded_values_all_subsets[0], strict=True
        ):
            now[str(descriptor)] = value
            if str(descriptor) == "011002" and value is not None:
                expected.append([now[f"{key:06}"], -value * np.sin(np.radians(now["011001"]))])
    ours = load(path).query("variable == 'u'")[["height", "value"]] * [9.80665 if key == 10003 else 1, 1]
    np.testing.assert_allclose(ours, expected, atol=1e-9)
