"""The files of WRFDA, NCEP, JEDI, ECMWF and HARMONIE, as observations and as departures."""

import sys
from itertools import islice

import netCDF4
import numpy as np
import pandas as pd
import pyodc
import pytest

import bstats
import var
from tests.helpers import latlon
from var.observations.formats.bufr import messages
from var.observations.load import load
from var.observations.rows import FAULT

NONE = -888888


def values(table, name, column="value"):
    return table[column][table["variable"] == name].to_numpy()


def little_r(platform, levels, sea_level=NONE, discard="F"):
    def pairs(numbers, count):
        given = [x if isinstance(x, tuple) else (x, 0) for x in [*numbers, *[NONE] * count][:count]]
        return "".join(f"{value:13.5f}{mark:7}" for value, mark in given)

    header = f"{46.5:20.5f}{-4.25:20.5f}{'07110':40}{'Brest 2.5 km':40}{platform:40}{'':40}{95:20.5f}"
    header += f"{1:10}" * 5 + f"{'T':>10}{'F':>10}{discard:>10}{NONE:10}{NONE:10}{'20240601030000':>20}"
    body = [pairs(level, 10) for level in [*levels, [-777777, -777777]]]
    return "\n".join([header + pairs([sea_level], 13), *body, f"{len(levels):7}{0:7}{0:7}\n"])


def test_little_r(tmp_path, warnings):
    text = little_r(
        "FM-35 TEMP", [[85000, 1500, (280, 65536), NONE, 10, 270], [NONE, 3000, NONE, NONE, 5, 0]]
    )
    text += little_r("FM-13 SHIP", [[NONE, 0, 290, 290]], sea_level=101000, discard="T")
    (tmp_path / "obs").write_text(text + little_r("FM-111 GPSPW", [[NONE]]))
    table = load(tmp_path / "obs")
    assert table["variable"].tolist() == ["u", "v", "t", "u", "v", "t", "rh", "sp"]
    np.testing.assert_allclose(table["value"], [10, 0, 280, 0, -5, 290, 1, 101000], atol=1e-12)
    assert (table[FAULT] == "flagged").tolist() == [False, False, True, False, False, True, True, True]
    assert table["height"].tolist()[3:] == [3000, 3000, 95, 95, 0] and "1 levels of FM-111" in warnings[0]
    assert table.loc[0, ["lon", "station", "time"]].tolist() == [-4.25, "07110", pd.Timestamp(2024, 6, 1, 3)]
    (tmp_path / "obs").write_text(text[:1000])
    with pytest.raises(bstats.InputError, match=r"obs.*line 3"):
        load(tmp_path / "obs")


def test_real_wrf_files_against_their_fixed_columns(data, warnings):
    assert load(data("observations/little_r-surface.txt"))[["lat", "value", "height"]].values.tolist() == [
        [60.3971, 280.65, 40]
    ]
    path = data("observations/wrfda-ob.ascii")
    table, levels = load(path), path.read_text().splitlines()[23::3]
    speed, error, direction = (
        np.array([float(x[a:b]) for x in levels]) for a, b in ((23, 35), (39, 46), (46, 58))
    )
    np.testing.assert_allclose(values(table, "v"), -speed * np.cos(np.radians(direction)), atol=1e-12)
    np.testing.assert_array_equal(values(table, "u", "error"), error)
    assert values(table, "rh", "error") == [0.1] and "cut short at line 1000" in warnings[0]


def test_vobs_in_verify(tmp_path):
    (tmp_path / "vobs2024010100").write_text(
        "     1     1     4\n 3\n TT 0\n PS 0\n PSS 0\n01001 40.5 -3.5 9.0 269.6E+00 1.0086E+03 1.0074E+03\n"
        " 2\n 3\n PP 0\n FI 0\n TT 0\n01002 40.5 -3.5 10.0\n 850 1500 271\n 500 5500 -99\n"
    )
    table = load(tmp_path / "vobs2024010100")
    assert table["value"].tolist() == [269.6, 100740, 271] and (table["time"] == "2024-01-01").all()
    t, z = (np.reshape(x, (2, 1, 1)) * np.ones((1, 1, 2, 6, 6)) for x in ([250.0, 270], [54000.0, 14700]))
    scores = var.verify({"a": latlon(t=t, z=z)}, obs=tmp_path).query("lead_h == 'all'")
    np.testing.assert_allclose(scores["bias"], [-1, 54000 - 5500 * 9.80665, 14700 - 1500 * 9.80665])


def test_prepbufr_against_pybufrkit(data, tmp_path):
    from pybufrkit.decoder import Decoder, generate_bufr_message

    (path := tmp_path / "prepbufr").write_bytes(
        b"".join(islice(messages(data("observations/sondes.prepbufr")), 10))
    )
    levels = []
    for message in generate_bufr_message(Decoder(), path.read_bytes()):
        decoded = message.template_data.value
        for subset in zip(
            decoded.decoded_descriptors_all_subsets, decoded.decoded_values_all_subsets, strict=True
        ):
            for descriptor, value in zip(*subset, strict=True):
                name = (getattr(descriptor, "name", "").split() or [""])[0]
                if name == "CAT" and message.data_category.value != 11:
                    levels.append({})
                if levels and value is not None:
                    levels[-1].setdefault(name, []).append(value)

    def latest(name, having):
        return np.array([level[name][0] for level in levels if having in level])

    table = load(path)
    np.testing.assert_allclose(values(table, "u"), latest("UOB", "UOB"))
    np.testing.assert_allclose(values(table, "q"), 1e-6 * latest("QOB", "QOB"))
    np.testing.assert_allclose(values(table, "t", "pressure_hpa"), latest("POB", "TOB"))
    np.testing.assert_allclose(values(table, "t", "error")[:5], latest("TOE", "TOE")[:5])
    np.testing.assert_allclose(values(table, "t"), [x["TOB"][-1] + 273.15 for x in levels if "TOB" in x])
    bad = (latest("QQM", "QOB") > 3) | (latest("PQM", "QOB") > 3)
    assert bad.any() and ((values(table, "q", FAULT) == "flagged") == bad).all()


def test_real_ioda_against_netcdf(data):
    with netCDF4.Dataset(path := data("observations/ioda-sondes.nc")) as file:
        t, speed = (file[f"ObsValue/{name}"][:].compressed() for name in ("airTemperature", "windSpeed"))
    table = load(path)
    np.testing.assert_array_equal(values(table, "t"), t)
    np.testing.assert_allclose(np.hypot(values(table, "u"), values(table, "v")), speed, rtol=1e-6)
    with netCDF4.Dataset(path := data("observations/ioda-surface.nc4")) as file:
        tv, error, mark = (
            file[f"{group}/virtual_temperature"][:] for group in ("ObsValue", "ObsError", "PreQC")
        )
    table = load(path)
    np.testing.assert_array_equal(table[["value", "error", "above_ground"]].T, [tv, error, 2 + 0 * tv])
    assert ((table[FAULT] == "flagged") == (mark > 3)).all() and table["time"].dt.year.eq(2018).all()


def test_real_odb_against_pyodc(data):
    raw, table = pyodc.read_odb(str(path := data("observations/sondes.odb")), single=True), load(path)
    raw = raw.dropna(subset="obsvalue@body")
    for varno, name, factor in ((2, "t", 1), (3, "u", 1), (29, "rh", 0.01)):
        own = raw[raw["varno@body"] == varno]
        theirs = zip(own["vertco_reference_1@body"] / 100, own["obsvalue@body"] * factor, strict=True)
        ours = zip(values(table, name, "pressure_hpa"), values(table, name), strict=True)
        np.testing.assert_allclose(sorted(ours), sorted(theirs))
        assert (values(table, name, FAULT) == "flagged").sum() == (own["datum_status@body"] != 1).sum()
    raw = pyodc.read_odb(str(path := data("observations/departures.odb")), single=True)
    ratio = raw["fg_depar@body"] * raw["an_depar@body"] / raw["final_obs_error@errstat"] ** 2
    assert var.tune(path).cost_ratio == pytest.approx(ratio.mean()) and load(path)["height"].max() < 147


@pytest.fixture(scope="module")
def departures():
    """An optimal analysis of single points, with sigma_b = 2 and sigma_o = 1. The last row is rejected."""
    rng = np.random.default_rng(0)
    before = 5**0.5 * rng.standard_normal(1500)
    before *= 5**0.5 / before.std(ddof=1)
    table = pd.DataFrame({"lat": rng.uniform(30, 60, 1501), "lon": rng.uniform(-20, 20, 1501)})
    return table.assign(before=np.r_[before, 90], after=np.r_[before / 5, 90], bad=table.index == 1500)


def write_odb(path, table):
    columns = {"lat@hdr": table["lat"], "lon@hdr": table["lon"], "varno@body": 2, "obsvalue@body": 250.0}
    columns |= {
        "vertco_reference_1@body": 5e4,
        "fg_depar@body": table["before"],
        "an_depar@body": table["after"],
    }
    columns |= {"datum_status@body": 1 + 3 * table["bad"], "obs_error@errstat": 0.5, "fg_error@errstat": 1.0}
    with path.open("wb") as file:
        pyodc.encode_odb(pd.DataFrame(columns), file)


def write_ioda(path, table):
    fields = {"MetaData/latitude": table["lat"], "MetaData/longitude": table["lon"], "MetaData/pressure": 5e4}
    groups = {"ObsValue": 250, "hofx0": 250 - table["before"], "hofx1": 250 - table["after"], "ObsError": 0.5}
    fields |= {
        f"{group}/airTemperature": x for group, x in (groups | {"EffectiveQC1": 19 * table["bad"]}).items()
    }
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("Location", len(table))
        for name, numbers in fields.items():
            file.createVariable(name, "f8", "Location")[:] = np.asarray(numbers)


def write_omb_oma(path, table):
    def group(value, before, mark, after):
        return f"{value:17.7f}{before:17.7f}{mark:8}{0.5:17.7f}{after:17.7f}"

    lines, absent = [f"{'sound':>20}{len(table):8}"], group(NONE, 0, -88, 0)
    for n, row in enumerate(table.itertuples(), 1):
        place = f"{n:8}{1:8}{'07110':5}{row.lat:9.2f}{row.lon:9.2f}{5e4:17.7f}"
        lines += [
            f"{1:8}{1:8}",
            place + 2 * absent + group(250, row.before, -3 * row.bad, row.after) + absent,
        ]
    path.write_text("\n".join([*lines, f"{'gpspw':>20}{1:8}", f"{1:8}", place + absent]))


@pytest.mark.parametrize("write", [write_odb, write_ioda, write_omb_oma])
def test_tuning_from_another_systems_departures(departures, tmp_path, write):
    write(tmp_path / "departures", departures)
    noise = np.random.default_rng(0).standard_normal((1, 10, 2, 24, 24))
    result = var.tune(tmp_path / "departures", b=bstats.estimate(latlon(t=250 + noise)))
    assert result.count == 1500
    np.testing.assert_allclose([result.rednmc, result.sigmao_coef], [2, 2], rtol=0.03)
    np.testing.assert_allclose(result.table.loc[0, ["sigma_b", "sigma_o"]].astype(float), [2, 1], rtol=1e-6)
    assert ("--rednmc" in repr(var.tune(tmp_path / "departures"))) == (write is write_odb)


def test_a_missing_extra_or_departure_is_named(departures, tmp_path, monkeypatch):
    (tmp_path / "obs").write_text(little_r("FM-12 SYNOP", [[99000, 95, 280]]))
    with pytest.raises(bstats.InputError, match="is little_r with no o_minus_b"):
        var.tune(tmp_path / "obs")
    write_odb(tmp_path / "obs", departures[:2])
    monkeypatch.setitem(sys.modules, "pyodc", None)
    with pytest.raises(bstats.InputError, match=r"bstats\[odb\]"):
        load(tmp_path / "obs")
