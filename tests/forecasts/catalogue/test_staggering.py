import numpy as np
import pytest
import xarray as xr

import bstats
import var
from bstats.compute.parallel import SERIAL
from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from bstats.forecasts.selection.choice import select
from bstats.forecasts.state import State
from bstats.forecasts.state.writing import write_state
from tests import inputs, models
from tests.helpers import grib_fields, whole_state
from tests.inputs import NX, NY
from tests.models import LAT, LON, P, T

HALF = 0.125  # degrees


def flow(lat, lon):
    """Linear, so that every point is known, also beyond the outer ones."""
    return (3 * (lon - 4) - 2 * (lat[:, None] - 40)) * np.ones((4, 2, 1, 1))


def staggered(u_at, v_at):
    data = inputs.cf(t=(inputs.T, {}))
    for name, (lat, lon) in {"u": u_at, "v": v_at}.items():
        y, x = f"lat_{name}", f"lon_{name}"
        data[name] = ("member", "level", y, x), flow(lat, lon)
        data = data.assign_coords(
            {y: (y, lat, {"units": "degrees_north"}), x: (x, lon, {"units": "degrees_east"})}
        )
    return data


LAYOUTS = {
    "B": ((LAT + HALF, LON + HALF),) * 2,
    "C": ((LAT, LON - HALF), (np.r_[LAT - HALF, LAT[-1] + HALF], LON)),
    "inner, north first": ((LAT[::-1], LON[1:] - HALF), (LAT[:0:-1] - HALF, LON)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_wind_is_read_at_the_mass_points_and_written_at_its_own(layout, tmp_path):
    data = staggered(*LAYOUTS[layout])
    state = whole_state(inputs.write(data, tmp_path / "in.nc"))
    for name in "uv":
        np.testing.assert_allclose(state[name], flow(LAT, LON)[0], atol=1e-9)
        state[name][:] *= 2
    write_state(state, tmp_path / "out.nc", ("u", "v"), "", native=True)
    with xr.open_dataset(tmp_path / "out.nc") as written:
        for name in "uv":
            np.testing.assert_allclose(written[name][0], 2 * data[name][0], atol=1e-9)
            np.testing.assert_array_equal(written[name][1], data[name][1])


def test_wind_alone_on_a_c_grid():
    state = whole_state(staggered(*LAYOUTS["C"]).drop_vars("t"))
    np.testing.assert_allclose(state.grid.x, LON)
    np.testing.assert_allclose(state["v"], flow(LAT, LON)[0], atol=1e-9)


def test_a_short_wave_keeps_its_amplitude():
    data = staggered(*LAYOUTS["B"])
    data["u"][:] = np.sin(2 * np.pi * (LON + HALF - 4) / 2)  # eight steps long
    found = whole_state(data)["u"][0, 0, 2:-2]
    np.testing.assert_allclose(found, np.sin(2 * np.pi * (LON - 4) / 2)[2:-2], atol=0.01)


def test_any_other_shift_is_refused():
    with pytest.raises(InputError, match="another grid"):
        bstats.estimate(staggered((LAT, LON + 0.07), (LAT, LON)))


def test_staggered_grib(tmp_path):
    east = {f"longitudeOf{end}GridPointInDegrees": LON[n] + HALF for end, n in (("First", 0), ("Last", -1))}
    u, v = flow(LAT, LON + HALF)[0], flow(LAT, LON)[0]
    path = inputs.save(
        tmp_path / "in.grib2",
        inputs.column(inputs.T[0]),
        inputs.column(u, "u", **east),
        inputs.column(v, "v"),
    )
    state = whole_state(path)
    np.testing.assert_allclose(state["u"], v, atol=1e-5)
    state["u"][:] *= 2
    write_state(state, tmp_path / "out.grib2", ("u",), "")
    np.testing.assert_allclose(
        grib_fields(tmp_path / "out.grib2")["u", "isobaricInhPa", 500], 2 * u[0].ravel(), atol=1e-4
    )


@pytest.mark.parametrize("grib", [True, False])
def test_vertical_velocity_on_half_levels(grib, tmp_path):
    half = inputs.noise(4, 4, seed=9)
    if grib:
        folder = models.gribs(tmp_path / "in", 150, (1, 2, 3), models.layer, t=T, pres=P)
        for member, path in enumerate(sorted(folder.iterdir())):
            planes = (models.message(plane, "wz", 150, n + 1, member) for n, plane in enumerate(half[member]))
            inputs.save(path, path.read_bytes(), *planes)
    else:
        data = models.dataset("height", {"height": [1, 2, 3]}, {}, t=(T, {}), pres=(P, {}))
        data["w"] = ("member", "height_2", "lat", "lon"), half, {"units": "m s-1"}
        folder = models.netcdfs(tmp_path / "in", data.assign_coords(height_2=[1, 2, 3, 4]))
    full = (half[:, 1:] + half[:, :-1]) / 2
    b = bstats.estimate(folder, variables="t,wz")
    np.testing.assert_allclose(models.sigma_b(b, "wz"), models.spread(full), rtol=0.01)

    background, table = min(folder.iterdir()), models.sounding(P[0], full[0] + 1, "wz")
    written = tmp_path / f"out{background.suffix}"
    increment = var.analyse(b, background, table, written, native=True).increment["wz"].values
    catalogue = scan(written)
    found = State.load(catalogue.forecasts[0], select(catalogue, "t,wz"), SERIAL)["wz"] - full[0]
    padded = np.concatenate([np.zeros((1, NY, NX)), increment, np.zeros((1, NY, NX))])
    assert increment.max() > 0.5
    np.testing.assert_allclose(found, (padded[:-2] + 2 * increment + padded[2:]) / 4, atol=1e-3)


@pytest.mark.parametrize("hybrid", [False, True])
def test_vertical_velocity_at_the_interfaces_of_pressure_and_hybrid_levels(hybrid, tmp_path):
    faces, middles = np.array([400.0, 700.0, 1000.0]), np.array([500.0, 850.0])
    dataset = inputs.cf(t=(inputs.T, {"units": "K"})).isel(member=0)
    wz = (faces / 100)[:, None, None] + inputs.noise()
    dataset["wz"] = ("face", "lat", "lon"), wz, {"units": "m s-1"}
    dataset.coords["face"] = "face", faces, {"units": "hPa"}
    for dim, hpa in (("level", middles), ("face", faces)) if hybrid else ():
        dataset.coords[dim] = dim, hpa / 1000, {"formula_terms": f"ap: a_{dim} b: b_{dim} ps: ps"}
        dataset = dataset.assign({f"a_{dim}": (dim, 50 * hpa), f"b_{dim}": (dim, hpa / 2000)})
    catalogue = scan(inputs.write(dataset, tmp_path / "in.nc"))
    state = State.load(catalogue.forecasts[0], select(catalogue, "t,wz"), SERIAL)
    np.testing.assert_allclose(state["wz"], (middles / 100)[:, None, None] + inputs.noise())
    state["wz"][:] += 1
    write_state(state, tmp_path / "out.nc", ("wz",), "Analysis", native=True)
    change = xr.load_dataset(tmp_path / "out.nc")["wz"].values - wz
    np.testing.assert_allclose(change[:, 0, 0], [2 / 3, 1, 1 / 2])
