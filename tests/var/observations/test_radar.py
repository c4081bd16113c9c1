"""Radar: the beam, volumes, folding, the operator, masks and humidity."""

import sys

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xradar

import bstats
import var
from bstats.geometry.wind import rotate
from bstats.physics import relative_humidity
from tests.helpers import latlon, observations, whole_state
from var.observations.load import load
from var.observations.operator import ObservationOperator
from var.observations.radar.beam import Antenna
from var.observations.radar.folding import unfolded
from var.observations.radar.mask import rain_mask
from var.observations.rows import FAULT, completed
from var.operators.base import adjoint_error
from var.operators.sparse import Sparse

AZIMUTH = np.radians(np.arange(360) + 0.5)[:, None] * np.ones(60)  # (ray, gate of 1 km)
LEVELS = np.array([500.0, 700, 850, 1000])


def odim(path, nyquist=48.0, **moments):
    """One sweep at 2 degrees, from 41 N 3 W. NaN is stored as "undetected"."""
    when = {"startdate": b"20240101", "starttime": b"000000", "enddate": b"20240101", "endtime": b"000030"}
    groups = {
        "what": {"object": b"PVOL", "date": b"20240101", "time": b"000000", "source": b"NOD:test"},
        "where": {"lat": 41.0, "lon": -3.0, "height": 100.0},
        "how": {"NI": nyquist},
        "dataset1/what": when | {"product": b"SCAN"},
        "dataset1/where": {
            "elangle": 2.0,
            "nbins": 60,
            "nrays": 360,
            "rscale": 1e3,
            "rstart": 0.0,
            "a1gate": 0,
        },
    }
    with h5py.File(path, "w") as file:
        file.attrs["Conventions"] = np.bytes_("ODIM_H5/V2_2")
        for n, (name, values) in enumerate(moments.items(), 1):
            file[f"dataset1/data{n}/data"] = np.nan_to_num(np.rint((values + 100) / 0.01)).astype("u2")
            coding = {"gain": 0.01, "offset": -100.0, "nodata": 65535.0, "undetect": 0.0}
            groups[f"dataset1/data{n}/what"] = coding | {"quantity": name.encode()}
        for name, attrs in groups.items():
            own = {key: np.bytes_(x) if isinstance(x, bytes) else x for key, x in attrs.items()}
            file.require_group(name).attrs.update(own)
    return path


@pytest.fixture(scope="module")
def members():
    """A west wind of 20 m/s, and humidity of 90%. It rains in the west."""
    noise = np.random.default_rng(0).standard_normal((4, 1, 4, 4, 21, 21))
    t = np.reshape([255.0, 272, 282, 290], (4, 1, 1)) + 0.01 * noise[0]
    q = 0.9 / relative_humidity(1e-3, t, 100 * LEVELS[:, None, None]) * 1e-3 * (1 + 0.01 * noise[1])
    rain = 1e-3 * (np.arange(21) < 10) * np.ones_like(t)
    fields = latlon(LEVELS, step=0.1, t=t, q=q, u=20 + 0.5 * noise[2], v=0.5 * noise[3], rwmr=rain)
    return fields.assign(sp=(("lat", "lon"), np.full((21, 21), 101325.0)))


@pytest.fixture(scope="module")
def analyse(members):
    b = bstats.estimate(members, variables="wind,t,q")
    return lambda obs, **options: var.analyse(b, members.isel(member=0), obs, max_iterations=20, **options)


def test_beam_against_xradar():
    slant, azimuth, elevation = np.array([[5e3, 1e5, 2e5], [10.0, 90, 200], [20.0, 0.5, 3]])
    x, y, z = xradar.georeference.antenna_to_cartesian(slant, azimuth, elevation, site_altitude=0)
    gates = (antenna := Antenna(60, 10, 0)).gates(slant, azimuth, elevation)
    np.testing.assert_allclose(gates["height"], z, atol=0.2)
    np.testing.assert_allclose(antenna.towards(gates["lon"], gates["lat"])[1], np.hypot(x, y), atol=0.2)
    further = antenna.gates(slant + 1, azimuth, elevation)
    np.testing.assert_allclose(
        np.sin(np.radians(gates["elevation"])), further["height"] - gates["height"], atol=1e-6
    )
    assert gates["azimuth"][1] == pytest.approx(
        90 + (gates["lon"][1] - 10) * np.sin(np.radians(60)), abs=0.01
    )


def test_uniform_wind_gives_a_sine_on_a_turned_grid():
    ensemble = bstats.SyntheticEnsemble(nx=40, ny=32, levels=8, members=2, dates=1, spacing_km=60, lat=70)
    state = whole_state(ensemble.to_dataset().isel(member=0))
    state["u"][:], state["v"][:] = rotate(12.0, -5.0, state.grid.metric.angle)
    lon, lat = state.grid.lonlat(35, 25)
    assert abs(np.degrees(state.grid.metric.angle[25, 35])) > 20
    gates = Antenna(float(lat), float(lon), 0).gates(np.full(36, 6e4), np.arange(36) * 10.0, np.full(36, 5.0))
    table = completed(pd.DataFrame(gates).assign(variable="radial_wind"))
    a, e = np.radians(gates["azimuth"]), np.radians(gates["elevation"])
    still, falling = (
        ObservationOperator(x, state, state.layout) for x in (table, table.assign(reflectivity=30.0))
    )
    np.testing.assert_allclose(still.values(), (12 * np.sin(a) - 5 * np.cos(a)) * np.cos(e), atol=0.01)
    snow = 0.817 * 1000**0.063 * (1.225 / 0.70) ** 0.4  # at 5.4 km
    np.testing.assert_allclose(still.values() - falling.values(), snow * np.sin(e), rtol=0.03)


@pytest.mark.parametrize("variable", ["radial_wind", "tv", "rh", "u"])
def test_tangent_linear_and_adjoint_of_rows_by_height(small_dataset, variable):
    state, rng = whole_state(small_dataset.isel(member=0, time=0)), np.random.default_rng(0)
    table = observations(state.grid, *[(variable, 3.3 * n, 2.7 * n, np.nan, 1, 1) for n in (1, 5)])
    table = completed(table.assign(height=[3e3, 6e3], azimuth=[30, 200], elevation=[1, 9], reflectivity=35))
    operator = ObservationOperator(table, state, state.layout)
    step = 1e-3 * state.values.std(axis=(1, 2), keepdims=True) * rng.standard_normal(state.values.shape)
    difference = (operator.values(step) - operator.values(-step)) / 2
    assert (operator.status == "used").all() and difference.all()
    np.testing.assert_allclose(operator.jacobian() @ step.ravel(), difference, rtol=1e-6)
    assert adjoint_error(Sparse(operator.jacobian(), step.shape)) < 1e-12


@pytest.mark.parametrize("nyquist", [48.0, 8.0])
def test_a_volume_gives_the_wind_back_even_if_folded(analyse, tmp_path, nyquist):
    measured = (20 * np.sin(AZIMUTH) + nyquist) % (2 * nyquist) - nyquist
    measured[:, 40:] = np.nan
    feedback = analyse(odim(tmp_path / "v.h5", nyquist, VRADH=measured)).feedback
    assert len(feedback) == 36 * 6 + 41 + 47 and (feedback["status"] == "used").all()
    np.testing.assert_allclose(feedback["value"], 20 * np.sin(np.radians(feedback["azimuth"])), atol=0.15)


def test_doubtful_velocities_are_not_used(tmp_path):
    table = pd.DataFrame({"variable": "radial_wind", "value": [-4.0, 3, -3, 6], "nyquist": [8, 4, 25, 25]})
    result = unfolded(table, np.array([13.0, 0, 30, 7]), np.full(4, 2.0))
    assert result["value"].tolist() == [12, 3, -3, 6] and result[FAULT].tolist() == [
        "",
        "folded",
        "folded",
        "",
    ]
    noise = np.random.default_rng(0).uniform(-24, 24, AZIMUTH.shape)
    table = pd.DataFrame({"variable": "radial_wind", "value": noise[:, 0] / 3, "nyquist": 8})
    assert (unfolded(table, noise[:, 1], np.full(360, 2.5))[FAULT] == "folded").all()
    assert (load(odim(tmp_path / "v.h5", 24.0, VRADH=noise))[FAULT] == "noisy").mean() > 0.95
    assert (
        load(odim(tmp_path / "v.h5", VRADH=0 * noise, RHOHV=0.5 + 0 * noise))[FAULT] == "not_weather"
    ).all()


def test_reflectivity_moistens_dries_and_masks(analyse, members, tmp_path):
    path = odim(tmp_path / "v.h5", DBZH=np.where(np.pi > AZIMUTH, 40.0, np.nan))
    humidity = (result := analyse(path)).feedback.query("variable == 'rh'")
    east = humidity["lon"] > -3.02
    assert east.sum() > 50 and (~east).sum() > 50 and ((humidity["o_minus_b"] > 0) == east).all()
    assert humidity["value"][east].max() == 1 and humidity["value"][~east].mean() == pytest.approx(
        0.95 * 0.9, abs=0.01
    )
    assert result.increment["q"][2, 10, 14] > 0 > result.increment["q"][2, 10, 5]
    assert not analyse(path, radar_humidity=False).increment["q"].any()
    mask = rain_mask(path, whole_state(members.isel(member=0)).grid, None)
    assert mask[10, [5, 14, 20]].tolist() == [0, 1, 0]


def test_volume_as_the_mask_of_a_class(analyse, members, tmp_path, caplog):
    caplog.set_level("INFO", "bstats")
    row = [{"variable": "t", "lat": 41, "lon": -3, "pressure_hpa": 700, "innovation": 1, "error": 1}]
    path, b = odim(tmp_path / "v.h5", DBZH=40 + 0 * AZIMUTH), bstats.estimate(members, variables="wind,t,q")
    analyse(row, b_class={"rain": b}, mask={"rain": path})
    share = np.pi * 60**2 / (21**2 * 11.11 * 8.41)
    assert float(caplog.text.split("'rain' covers ")[1].split("%")[0]) == pytest.approx(100 * share, abs=0.7)


def test_simulated_radar_is_read_back_from_a_table(analyse, members, tmp_path):
    var.simulate_obs(members.isel(member=0), tmp_path / "o.csv", stations=0, radar="centre")
    feedback = analyse(tmp_path / "o.csv").feedback
    winds = feedback.query("variable == 'radial_wind'")
    assert (
        (winds["status"] == "used").all()
        and winds["lon"].max() < -3
        and "rh" not in set(feedback["variable"])
    )
    assert winds["o_minus_b"].std() == pytest.approx(1.5, rel=0.15) and winds["value"].mean() < -8


@pytest.mark.parametrize("name", ["radar-odim.h5", "radar-cfradial.nc"])
def test_real_volumes_against_their_stored_numbers(data, name):
    with netCDF4.Dataset(path := data(f"observations/{name}")) as file:
        if "odim" in name:
            sweeps = [group["data1"] for title, group in file.groups.items() if title.startswith("dataset")]
            strongest = max(x["data"][:].max() * x["what"].gain + x["what"].offset for x in sweeps)
            nyquist = file["dataset1/how"].NI
        else:
            strongest, nyquist = file["reflectivity"][:].max(), file["nyquist_velocity"][0]
    table = load(path).set_index("variable")
    assert strongest - 15 < table["value"]["reflectivity"].max() <= strongest
    assert table["nyquist"]["radial_wind"].min() == pytest.approx(nyquist)
    assert 0.1 * nyquist < table["value"]["radial_wind"].abs().mean() < 0.6 * nyquist


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xradar", None)
    with pytest.raises(bstats.InputError, match=r"v\.h5: .*bstats\[radar\]"):
        load(odim(tmp_path / "v.h5", VRADH=AZIMUTH))
