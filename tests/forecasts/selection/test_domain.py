"""Each model's own levels, from its files to the analysis that is written."""

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from bstats.compute.parallel import SERIAL
from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from bstats.maps.read import StoredMaps
from tests import inputs, models
from tests.helpers import whole_state
from tests.models import HEIGHTS, SHARES, SP, P, T, sigma_b, sounding, spread

WITH_PRESSURE = ["hrrr", "icon_grib", "icon_netcdf", "um", "um_grib", "heights_grib", "altitudes_netcdf"]


def first(folder):
    return min(folder.iterdir())


def departures(b, background, table):
    feedback = var.analyse(b, background, table).feedback
    assert (feedback["status"] == "used").all()
    return feedback["o_minus_b"].to_numpy()


@pytest.mark.parametrize("model", WITH_PRESSURE)
def test_levels_are_placed_by_the_field_of_pressure(model, tmp_path):
    folder = getattr(models, model)(tmp_path / "in")
    bstats.estimate(folder, tmp_path / "B.nc")
    b = bstats.open_b(tmp_path / "B.nc")
    assert b.levels == whole_state(folder).levels
    np.testing.assert_allclose(sigma_b(b), spread(T), rtol=0.01)
    np.testing.assert_allclose(b.levels.pressure(), P[0].mean(axis=(1, 2)), rtol=1e-5)

    table = sounding(P[0], T[0] + 1)
    if "lnsp" in b.variables:
        table = pd.concat([table, sounding(SP[:1], SP[:1] + 150, "sp").assign(error=20.0)])
    own = tmp_path / f"analysis{first(folder).suffix}"
    feedback = var.analyse(b, first(folder), table, own, native=True).feedback
    np.testing.assert_allclose(feedback["o_minus_b"][:3], 1, atol=1e-3)
    var.analyse(b, first(folder), table, tmp_path / "ours.nc")
    for written in (own, tmp_path / "ours.nc"):
        state = whole_state(written)
        assert b.levels.matches(state.levels)
        np.testing.assert_allclose(
            state["t"][:, 4, 5], T[0, :, 4, 5] + 1 - feedback["o_minus_a"][:3], atol=1e-3
        )
        moved = state.surface_pressure / SP[0] if "lnsp" in b.variables else 1
        np.testing.assert_allclose(state.pressure[-1], P[0, -1] * moved, rtol=2e-4)


def test_without_that_field_fixed_heights_give_the_hydrostatic_pressure(tmp_path):
    folder = models.um_without_pressure(tmp_path)
    state = whole_state(folder)
    assert state.levels.labels == ["3", "2", "1"]
    np.testing.assert_allclose(state.pressure, P[0], rtol=1e-2)  # the noise of t moves it
    by_height = sounding(P[0], T[0]).drop(columns="pressure_hpa").assign(height=models.ALTITUDE[:, 4, 5])
    np.testing.assert_allclose(departures(bstats.estimate(folder), first(folder), by_height), 0, atol=1e-3)


def test_the_unified_models_wind_and_pressure_lie_between_its_levels(tmp_path):
    rho = HEIGHTS - [1000, 500, 200]
    shares = np.interp(rho, [0, *HEIGHTS[::-1]], [1, *SHARES[::-1]])
    at_rho = models.pressure_at(rho[:, None, None] + shares[:, None, None] * models.GROUND) + 0 * P
    levels = models.um_levels(HEIGHTS, SHARES) | models.um_levels(rho, shares, "_0")
    fields = {"t": T, "u": models.U, "v": models.V, "pres": at_rho}
    data = models.dataset(
        "model_level_number", levels, {}, **{n: (v[:, ::-1], {}) for n, v in fields.items()}
    )
    for name in fields:
        data[name].encoding["coordinates"] = "level_height sigma" if name == "t" else "level_height_0 sigma_0"
    folder = models.netcdfs(tmp_path, data)
    np.testing.assert_allclose(whole_state(folder).pressure, models.pressure_at(models.ALTITUDE), rtol=0.011)
    b = bstats.estimate(folder)
    np.testing.assert_allclose(sigma_b(b, "u"), spread(models.U), rtol=0.02)
    found = departures(b, first(folder), sounding(at_rho[0], models.U[0], "u"))
    assert np.abs(found).max() < 0.06 < np.abs(np.diff(models.U[0, :, 4, 5])).max() / 10


@pytest.mark.parametrize("where", ["attributes", "variables", "some levels", "nowhere"])
def test_fv3s_reference_pressures_are_hybrid_levels(where, warnings):
    ak, bk = np.array([20000.0, 15000, 4000, 0]), np.array([0, 0.45, 0.86, 1])
    a, b = (ak[1:] + ak[:-1]) / 2, (bk[1:] + bk[:-1]) / 2
    levels = {"pfull": ("pfull", a / 100 + 1000 * b, {"units": "mb", "long_name": "ref full pressure level"})}
    data = models.dataset("pfull", levels, {"pressfc": (SP, {"units": "pa"})}, tmp=(T, {"units": "K"}))
    if where == "variables":
        data = data.assign(pk=("phalf", ak), bk=("phalf", bk))
    elif where != "nowhere":
        data = data.assign_attrs(ak=ak, bk=bk)
    kept = slice(1 if where == "some levels" else 0, None)
    state = whole_state(data.isel(pfull=kept))
    assert state.levels.values == (1, 2, 3)[kept]
    expected = (a[:, None, None] + b[:, None, None] * SP[0])[kept]
    np.testing.assert_allclose(state.pressure, expected, rtol=0.07 if where == "nowhere" else 1e-9)
    assert any("ak and bk" in line for line in warnings) == (where == "nowhere")


def test_wrfs_levels_lie_at_p_plus_pb():
    data = inputs.wrf(inputs.T[0])
    data["P"] += 240
    state = whole_state(data)
    np.testing.assert_allclose(state.pressure, (data["P"] + data["PB"]).values[0, ::-1])
    np.testing.assert_allclose(state.levels.pressure(), [52740, 90740])


def test_the_same_errors_on_pressure_and_on_height_levels(small_dataset):
    data = small_dataset[["u", "v", "t", "q"]].drop_vars(["ap", "b"])
    pressures = data.assign_coords(level=("level", [300, 500, 700, 925], {"units": "hPa"}))
    heights = data.assign_coords(
        level=("level", [9160, 5570, 3010, 760], {"standard_name": "height", "units": "m"})
    )
    on_pressure, on_height = bstats.estimate(pressures), bstats.estimate(heights)
    assert on_height.levels.kind == "height"
    np.testing.assert_allclose(
        bstats.diagnose(on_height)["sigma_b"]["pressure"], [3e4, 5e4, 7e4, 92500], rtol=2e-3
    )
    for name in ("u", "t", "q"):
        np.testing.assert_allclose(sigma_b(on_height, name), sigma_b(on_pressure, name), rtol=1e-6)
    # The balance is localised in ln p, in which the two sets of levels differ by 2e-3.
    np.testing.assert_allclose(sigma_b(on_height, "t_u"), sigma_b(on_pressure, "t_u"), rtol=1e-4)


def test_a_host_is_brought_to_the_true_pressure_of_the_levels(tmp_path):
    hpa = np.array([300.0, 500, 700, 1000])
    linear = 250 + 20 * np.log(hpa)[:, None, None] + np.zeros((1, 4, inputs.NY, inputs.NX)) - 100
    state = whole_state(models.icon_grib(tmp_path))
    host = state.host(scan(inputs.cf(hpa, t=(linear, {}))), ("t",), SERIAL)
    np.testing.assert_allclose(host["t"], 150 + 20 * np.log(P[0] / 100), atol=1e-3)


def test_levels_that_nothing_places_are_refused(tmp_path):
    with pytest.raises(InputError, match="without pressure as a field"):
        bstats.estimate(models.gribs(tmp_path, 105, (3, 2, 1), t=T))


def test_pressure_that_contradicts_the_levels_is_refused():
    levels = {"z": ("z", HEIGHTS, {"standard_name": "altitude", "units": "m"})}
    with pytest.raises(InputError, match="Correct that field or its unit"):
        bstats.estimate(models.dataset("z", levels, {}, t=(T, {}), p=(P / 100, {})))


def test_another_days_pressure_is_the_same_levels_but_another_models_is_not(tmp_path):
    b = bstats.estimate(models.hrrr(tmp_path / "b"))
    var.analyse(b, first(models.gribs(tmp_path / "high", 105, (3, 2, 1), t=T, pres=1.04 * P)))
    with pytest.raises(InputError, match="another set of levels"):
        var.analyse(b, first(models.gribs(tmp_path / "other", 105, (3, 2, 1), t=T, pres=P**2 / 1e5)))


@pytest.mark.parametrize(
    ("model", "name"), [("hrrr", "maps.nc"), ("hrrr", "maps.grib2"), ("heights_grib", "maps.grib2")]
)
def test_maps_stay_on_their_levels(model, name, tmp_path):
    folder = getattr(models, model)(tmp_path / "in")
    bstats.sigmab(folder, tmp_path / name, variables="t", filter="none", leave_out=False)
    state = whole_state(folder)
    found = StoredMaps(tmp_path / name, state.grid, state.levels, None).read("t")
    np.testing.assert_allclose(found, T.std(axis=0, ddof=1), atol=1e-3)


def test_screens_and_masts_are_no_upper_air(tmp_path):
    folder = models.gribs(tmp_path, 103, (100, 80, 50), t=T)
    with pytest.raises(InputError, match="no wind, t, q"):
        bstats.estimate(folder)
    assert bstats.estimate(folder, level_type="height").levels.labels == ["100", "80", "50"]


def test_pressure_may_be_a_coordinate():
    data = models.dataset("lev", {}, {}, t=(T, {}), pressure=(P, {"units": "Pa"}))
    np.testing.assert_allclose(whole_state(data.set_coords("pressure")).pressure, P[0])
