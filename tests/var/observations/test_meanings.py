"""What the writers of observation files meant: guesses, other quantities, places and times."""

import subprocess
import sys

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyodc
import pytest

import bstats
import var
from tests.helpers import latlon
from tests.var.observations.formats.test_other_systems import NONE, little_r, values, write_ioda
from tests.var.observations.test_radar import AZIMUTH, odim
from var.observations.load import load
from var.observations.radar.beam import NO_ECHO
from var.observations.radar.volume import opened_volume
from var.observations.rows import FAULT


def sweeps(path):
    with opened_volume(path) as (antenna, each):
        return antenna, list(each)


def test_what_obsgrid_made_up_is_no_measurement(tmp_path):
    levels = [[85000, 1500, (280, 256)], [(70000, 4), 3000, 270], [50000, 5500, 250]]
    (tmp_path / "obs").write_text(
        little_r("FM-35 TEMP", levels) + little_r("FM-12 SYNOP", [[(1e5, 4), 95, 285]])
    )
    table = load(tmp_path / "obs")
    assert values(table, "t", FAULT).tolist() == ["flagged", "", "", ""]
    assert np.isnan(values(table, "t", "pressure_hpa")[1]) and values(table, "t", "height")[1] == 3000
    assert "sp" not in set(table["variable"])


def test_the_marker_of_a_surface_report_is_no_pressure(tmp_path):
    (tmp_path / "obs").write_text(little_r("FM-15 METAR", [[101301, 95, 285, NONE]]))
    assert load(tmp_path / "obs")["variable"].tolist() == ["t"]


def test_a_time_zone_in_ioda(tmp_path):
    write_ioda(tmp_path / "obs", pd.DataFrame({"lat": [40], "lon": 0, "before": 1, "after": 0, "bad": False}))
    with netCDF4.Dataset(tmp_path / "obs", "a") as file:
        time = file.createVariable("MetaData/dateTime", "i8", "Location")
        time.units, time[:] = "seconds since 2024-06-01 15:00:00 2:00", 60
    assert load(tmp_path / "obs")["time"][0] == pd.Timestamp(2024, 6, 1, 13, 1)


@pytest.mark.parametrize("code", [1, 11, 13, 15])
def test_each_of_odbs_codes_for_pressure(tmp_path, code):
    columns = {"lat@hdr": [40.0], "lon@hdr": 0.0, "varno@body": 2, "obsvalue@body": 250.0}
    columns |= {"vertco_type@body": code, "vertco_reference_1@body": 5e4, "obs_error@errstat": 1.0}
    with (tmp_path / "obs").open("wb") as file:
        pyodc.encode_odb(pd.DataFrame(columns), file)
    assert load(tmp_path / "obs")["pressure_hpa"].tolist() == [500]


def test_a_fraction_of_a_nyquist_velocity_that_only_the_pulse_rates_give(tmp_path):
    path = odim(tmp_path / "v.h5", VRADH=0 * AZIMUTH)
    with h5py.File(path, "a") as file:
        del file["how"].attrs["NI"], file["dataset1/data1/data"]
        file["how"].attrs.update(wavelength=5.0, highprf=800.0, lowprf=600.0)
        file["dataset1/data1/data"] = np.full(AZIMUTH.shape, 192, "u1")
        file["dataset1/data1/what"].attrs.update(gain=1 / 128, offset=-1.0, nodata=255.0)
    np.testing.assert_allclose(load(path)[["value", "nyquist"]].drop_duplicates().round(6).iloc[0], [15, 30])


def test_a_volume_that_cannot_be_read_leaves_nothing_open(tmp_path):
    path = odim(tmp_path / "v.h5", VRADH=AZIMUTH)
    with h5py.File(path, "a") as file:
        del file["dataset1/where"].attrs["nbins"]
    script = f"""
import bstats, h5py
from var.observations.load import load
try:
    load({str(path)!r})
except bstats.InputError:
    print(len(h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "0"


def test_real_nexrad_against_py_art(data):
    """The numbers are those of Py-ART 2.3.0, for a split cut and for a whole one."""
    antenna, cuts = sweeps(data("observations/KLBB20160601_150025_V06"))
    np.testing.assert_allclose(antenna, [33.65414, -101.81416, 1029], atol=1e-5)
    expected = {
        0: [22.56, 213468, 11.5708, 169098, -0.7385, 6390.6, -2.0135],
        6: [31.08, 32235, 2.5418, 32235, 0.2727, 2057.8, -1.4379],
    }
    assert len(cuts) == 9
    for number, theirs in expected.items():
        cut = cuts[number]
        echo, wind = cut.reflectivity[cut.reflectivity > NO_ECHO], cut.velocity
        weights = (1, cut.slant, np.sin(np.radians(cut.azimuth))[:, None])
        means = [np.nanmean(wind * weight) for weight in weights]
        ours = [cut.nyquist, echo.size, echo.mean(), np.isfinite(wind).sum(), *means]
        np.testing.assert_allclose(ours, theirs, rtol=3e-4)


@pytest.mark.parametrize(
    ("name", "nyquists"),
    [
        ("odim-no-ni-dual-prf.h5", {24.1, 48.1}),
        ("odim-no-ni-single-prf.h5", {8.0, 32.0}),
        ("odim-nyquist-fraction-hr.h5", {16.6}),
        ("cfradial-arm.nc", {6.1}),
    ],
)
def test_real_velocities_reach_their_nyquist_velocity_and_no_further(data, name, nyquists):
    _, found = sweeps(data(f"observations/{name}"))
    for nyquist in nyquists:
        own = [x.velocity for x in found if abs(x.nyquist - nyquist) < 0.1]
        assert max(np.nanmax(np.abs(x), initial=0) for x in own) == pytest.approx(nyquist, rel=0.02)


def test_real_cfradial_has_its_hour_and_a_section_its_heights(data):
    _, (sweep,) = sweeps(data("observations/cfradial-arm.nc"))
    assert sweep.time.floor("5min") == pd.Timestamp(2021, 9, 22, 15)
    with netCDF4.Dataset(path := data("observations/cfradial-dow.nc")) as file:
        strongest = file["DBZHC"][:].max()
    table = load(path)
    assert strongest - 15 < values(table, "reflectivity").max() <= strongest
    assert np.ptp(values(table, "radial_wind", "height")) > 3000


@pytest.fixture(scope="module")
def windy():
    """Errors of 0.3 about a wind of (12, 5) m/s, and a table that observes it truly."""
    noise = 0.3 * np.random.default_rng(0).standard_normal((3, 1, 6, 2, 16, 16))
    members = latlon(u=12 + noise[0], v=5 + noise[1], t=270 + noise[2])
    rng = np.random.default_rng(1)
    places = pd.DataFrame({"lat": rng.uniform(40.5, 43, 30), "lon": rng.uniform(-3.5, -1, 30)})
    places = places.assign(pressure_hpa=700, error=1.0, type="temp")
    b = bstats.estimate(members)

    def analyse(**truths):
        rows = [places.assign(variable=name, value=x + rng.standard_normal(30)) for name, x in truths.items()]
        var.analyse(b, members.isel(member=0), pd.concat(rows), max_iterations=2)

    return analyse


@pytest.mark.parametrize(
    ("observed", "cause"),
    [
        ({"u": 12, "v": 5, "t": 270}, None),
        ({"u": 12 * 1.94, "v": 5 * 1.94}, "knots for m/s"),
        ({"u": -12, "v": -5}, "blows to"),
        ({"u": 5, "v": 12}, "swapped columns"),
        ({"u": 13, "v": -1}, "along a model's grid"),
        ({"t": 299}, "potential temperature"),
    ],
)
def test_an_absurd_group_is_named_with_its_cause(windy, warnings, observed, cause):
    windy(**observed)
    named = [line for line in warnings if "Likely" in line]
    assert named == [] if cause is None else cause in named[0]
