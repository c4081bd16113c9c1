"""Added variables, ours and the user's, as each format holds them."""

import numpy as np
import pytest
import xarray as xr

import bstats
from bstats.compute.parallel import SERIAL
from bstats.forecasts.catalogue import scan
from bstats.forecasts.settings import Choice
from bstats.forecasts.state import State
from bstats.forecasts.state.writing import write_state
from bstats.sampling.survey import select_chosen
from bstats.variables import describe, own_variables
from tests.inputs import T, cf, column, grib2, noise, save, used, wrf, write
from tests.tracers import names, undeclare  # noqa: F401

pytestmark = pytest.mark.usefixtures("names")

X = 1e-3 * np.abs(noise(4, 2, seed=1))  # (member, level, y, x)
AIR = {"t": (T, {"units": "K"})}


def state_of(inputs, variables):
    catalogue = scan(inputs)
    selection = select_chosen(catalogue, Choice(variables=variables))
    return State.load(catalogue.forecasts[0], selection, SERIAL)


def assert_read_and_written(path, expected, output, tolerance=1e-5):
    """The first forecast holds these fields; and a copy that is written with other values holds those."""
    state = state_of(path, ["t", *expected])
    for name, values in expected.items():
        np.testing.assert_allclose(
            state[name], np.reshape(values, state[name].shape), rtol=0, atol=tolerance * values.max()
        )
        state[name][:] *= 1.5
    write_state(state, output, tuple(expected), "Analysis", native=True)
    for name in state.layout.variables:
        found = state_of(output, ["t", *expected])[name]
        np.testing.assert_allclose(found, state[name], rtol=0, atol=1e3 * tolerance * state[name].max() / 200)


@pytest.mark.parametrize(
    ("stored", "attrs", "name", "factor"),
    [
        ("w", {"units": "m s-1"}, "wz", 1),
        ("W", {"units": "cm/s"}, "wz", 0.01),
        ("w", {"units": "Pa s**-1", "long_name": "Vertical velocity"}, "w", 1),
        ("vertical_velocity", {"units": "m/s"}, "wz", 1),
        ("vertical_velocity", {"units": "Pa/s"}, "w", 1),
        ("x1", {"units": "hPa/s", "standard_name": "lagrangian_tendency_of_air_pressure"}, "w", 100),
        ("QC", {"units": "g/kg"}, "clwmr", 1e-3),
        ("ciwc", {"units": "kg kg**-1"}, "icmr", 1),
        ("mass_fraction_of_snow_in_air_ml", {"units": "kg/kg"}, "snmr", 1),
    ],
)
def test_cf_names_and_units(stored, attrs, name, factor):
    found = used(cf(**AIR, **{stored: (X, attrs)}), name, variables=name)
    np.testing.assert_allclose(found, factor * X)


def test_the_default_set_is_as_it_was(warnings):
    dataset = cf(**AIR, wz=(X, {"units": "m/s"}), rwmr=(X, {}), O3=(X, {}))
    assert bstats.estimate(dataset).variables == ("t",)
    assert not [line for line in warnings if "wz" in line or "rwmr" in line]


@own_variables()
def test_cf_is_written_back(tmp_path):
    path = write(
        cf(**AIR, QR=(1e3 * X, {"units": "g/kg"}), O3=(X, {}), TSK=(X[:, 0], {})), tmp_path / "in.nc"
    )
    assert_read_and_written(path, {"rwmr": X[0], "o3": X[0], "skt": X[0, 0]}, tmp_path / "out.nc")
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc")["QR"][0], 1.5e3 * X[0])


@own_variables()
def test_grib_by_code_by_name_and_by_type_of_level(tmp_path, names):  # noqa: F811
    names.write_text("0.14.1: o3\nt@surface: skt\n2t: t_2m\n")
    at_2m = {"typeOfFirstFixedSurface": 103, "scaledValueOfFirstFixedSurface": 2}
    codes = {"wz": (2, 9), "w": (2, 8), "snmr": (1, 86), "grle": (1, 32), "icmr": (1, 82), "o3": (14, 1)}
    expected = {name: n * X[0] for n, name in enumerate(codes, 1)}
    parts = [column(expected[n], parameterCategory=c, parameterNumber=k) for n, (c, k) in codes.items()]
    path = save(tmp_path / "in.grib2", column(T[0]), *parts, grib2(T[1, 0]), grib2(T[2, 0], **at_2m))
    assert_read_and_written(path, expected | {"skt": T[1, 0], "t_2m": T[2, 0]}, tmp_path / "out.grib2")
    assert (describe("o3").unit, describe("skt").unit, describe("t_2m").surface) == ("kg kg-1", "K", True)


@own_variables()
def test_wrf_on_mass_points_faces_and_the_ground(tmp_path, names):  # noqa: F811
    names.write_text("TSK: skt\no3: o3\nFLUX_X: flux\nQHAIL: grle\n")
    dataset, flat = wrf(T[0]), ("Time", "south_north", "west_east")
    deep, edges = (
        dataset["T"].dims,
        np.broadcast_to(np.arange(X.shape[-1] + 1.0), (1, *X.shape[1:3], X.shape[-1] + 1)),
    )
    dataset = dataset.assign(
        TSK=(flat, T[:1, 0], {"units": "K"}), FLUX_X=((*deep[:3], "west_east_stag"), edges)
    )
    dataset = dataset.assign(
        {name: (deep, X[n : n + 1, ::-1]) for n, name in enumerate(["QICE", "o3", "QHAIL"])}
    )
    expected = {"icmr": X[0], "o3": X[1], "grle": X[2], "skt": T[0, 0], "flux": edges[0, ..., 1:] - 0.5}
    assert_read_and_written(write(dataset, tmp_path / "in.nc"), expected, tmp_path / "out.nc")


def test_wrf_s_vertical_velocity_is_not_smoothed_by_writing(data, tmp_path):
    first, second = (state_of(data(f"ensembles/wrf-storm/m0{n}"), "wz") for n in (1, 2))
    change = second.values - first.values
    write_state(first.plus(first.layout, change), tmp_path / "out.nc", ("wz",), "Analysis", native=True)
    error = state_of(tmp_path / "out.nc", "wz").values - second.values
    assert error.std() < 0.01 * change.std()


def test_files_that_hold_nothing_else(tmp_path):
    for name, values in (("O3", X), ("TSK", X[:, 0])):
        dataset = cf(**{name: (values, {})})
        files = [write(dataset.isel(member=n), tmp_path / name / f"{n}.nc") for n in range(4)]
        variable = {"O3": "o3", "TSK": "skt"}[name]
        sigma = np.sqrt(bstats.estimate(files, variables=variable).spectrum(variable).sum(axis=0))
        np.testing.assert_allclose(sigma, np.sqrt(values.var(axis=0, ddof=1).mean(axis=(-2, -1))), rtol=1e-4)


def test_members_in_different_units_and_two_fields_of_one_name(tmp_path):
    units = ["K", "kelvin", "degC", "K"]
    members = [cf(**AIR, TSK=(X[:, 0], {"units": unit})).isel(member=n) for n, unit in enumerate(units)]
    files = [write(member, tmp_path / f"{n}.nc") for n, member in enumerate(members)]
    with pytest.raises(bstats.InputError, match=r"^\S*2.nc: skt is in 'degC', but in 'K'"):
        bstats.estimate(files, variables="t,skt")
    twice = cf(**AIR, qr=(X, {}), crwc=(2 * X, {}))
    assert bstats.estimate(twice).variables == ("t",)
    with pytest.raises(bstats.InputError, match="two different fields are rwmr"):
        bstats.estimate(twice, variables="t,rwmr")


@pytest.mark.parametrize(
    ("text", "variables", "words"),
    [
        ("", "o3", "declared in the names file"),
        ("", "wz", "no wz on pressure levels. --variables can choose from: t, rwmr"),
        ("", "t_log", "can be transformed"),
        ("", "rwmr,rwmr_log", "one field"),
        ("", "rwmr_pow2", "Unknown variable"),
        ("O3: o3", "o3_log", "have a floor"),
        ("OZONE: o3", "o3", "has no field 'OZONE'"),
        ("O3: theta", "theta", "something else"),
        ("O3: o3_u", "o3_u", "does not end in _u"),
        ("O3: O3", "O3", "small letters"),
        ("O3: {name: o3, unit: ppb}", "o3", "unknown key 'unit'"),
        ("O3: {name: o3, floor: -1}", "o3", "above 0"),
        ("O3: {name: o3, never_negative: maybe}", "o3", "true or false"),
        ("O3: {name: q, floor: 1}", "q", "one of our variables"),
        ("O3: [o3]", "o3", "expected lines"),
    ],
)
def test_what_cannot_be_meant(names, text, variables, words):  # noqa: F811
    names.write_text(text)
    with pytest.raises(bstats.InputError, match=words):
        bstats.estimate(cf(**AIR, O3=(X, {}), rwmr=(X, {})), variables=variables)
