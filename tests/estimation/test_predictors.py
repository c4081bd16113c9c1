"""Added variables in the balance chain, against synthetic tracers of known coupling."""

import numpy as np
import pytest
import xarray as xr

import bstats
from tests.helpers import assert_same_b, smallest_eigenvalue
from tests.tracers import OZONE, names, tiny, undeclare, with_tracers  # noqa: F401

pytestmark = pytest.mark.usefixtures("names")

EVERY = "o3,wind,t,skt,q,sp,rwmr_log,wz,aod_550"


@pytest.fixture(scope="module")
def tracers():
    statistics = bstats.ErrorStatistics(lengths=(3.5, 2.5, 2.5, 2.0))
    return with_tracers(
        bstats.SyntheticEnsemble(nx=72, ny=60, levels=3, members=31, dates=1, statistics=statistics)
    )


def explained(b, name):
    return bstats.diagnose(b)["explained_variance"][name]


def test_known_coupling_is_found(tracers):
    tree = bstats.diagnose(bstats.estimate(tracers, variables="wind,t,q,sp,o3,wz,skt"))
    found = tree["explained_variance"]
    assert list(found["predictor"].values) == ["pb", "d_u", "t_u", "q_u", "o3_u", "wz_u"]
    of_q = np.array([0.05, 0.05, 0.35, 0.55, 0, 0])
    assert np.abs(found["o3"].T - 0.6 * of_q).max() < 0.03
    assert np.abs(found["wz"].T - [0, 0, 0, 0, 0.5, 0]).max() < 0.03
    assert np.abs(found["skt"] - [0.64 * 0.3, 0.64 * 0.05, 0.64 * 0.65, 0, 0, 0.36]).max() < 0.03
    np.testing.assert_allclose(tree["sigma_b"]["o3"], OZONE, rtol=0.04)
    np.testing.assert_allclose(tree["sigma_b"]["o3_u"], OZONE * 0.4**0.5, rtol=0.04)


def test_chosen_predictors_and_none(tracers):
    every = bstats.estimate(tracers, variables="t,q,o3,wz")
    chosen = bstats.estimate(tracers, variables="t,q,o3,wz", predictors={"o3": "q_u", "wz": "none"})
    ozone = explained(chosen, "o3")
    assert ozone.sel(predictor="t_u").max() < 1e-9 < 0.07 < explained(every, "o3").sel(predictor="t_u").min()
    assert np.abs(ozone - explained(every, "o3")).sel(predictor="q_u").max() < 0.02
    assert explained(chosen, "wz").max() < 1e-9
    for name in chosen.variables:
        np.testing.assert_allclose(chosen.spectrum(name), every.spectrum(name), rtol=1e-9)
    with pytest.raises(bstats.InputError, match="predictors"):
        bstats.merge([every, chosen])


def test_added_variables_leave_the_default_ones_as_they_were():
    plain = bstats.estimate(tiny())
    assert_same_b(bstats.estimate(tiny(), variables=EVERY).restricted(plain.variables), plain, 1e-4)


def test_the_order_given_decides_what_explains_what(tracers):
    b = bstats.estimate(tracers, variables="wz,o3")
    assert b.variables == ("wz", "o3")
    assert np.abs(explained(b, "o3").sel(predictor="wz_u") - 0.2).max() < 0.03


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("wz=o3", "'o3' cannot predict wz"),
        ("q=t", "--predictors is for"),
        ("o3=wind", "t_u, q_u, wz_u"),
        ("o3=none,t", "'none' cannot"),
    ],
)
def test_wrong_predictors(cli, tmp_path, option, words):
    tiny().to_netcdf(path := tmp_path / "in.nc")
    options = "--variables", "t,q,wz,o3", "--predictors", option
    assert words in cli("estimate", path, "-o", tmp_path / "B.nc", *options, status=2)


@pytest.mark.parametrize("variables", [EVERY, "rwmr", "skt", "aod_550_pow0.5,skt"])
def test_files_open_and_merge_without_the_names_file(cli, tmp_path, monkeypatch, variables):
    dataset = tiny()
    later = dataset.assign_coords(time=dataset["time"] + np.timedelta64(1, "D")).roll(x=3)
    whole = bstats.estimate([dataset, later], variables=variables)
    for name, part in (("a.nc", dataset), ("b.nc", later)):
        bstats.estimate(part, tmp_path / name, variables=variables)
    undeclare(monkeypatch)
    cli("merge", tmp_path / "a.nc", tmp_path / "b.nc", "-o", tmp_path / "B.nc")
    undeclare(monkeypatch)
    printed = cli("diagnose", tmp_path / "B.nc", "-o", tmp_path / "d.nc")
    b = bstats.open_b(tmp_path / "B.nc")
    assert_same_b(b, whole, 1e-6)
    assert smallest_eigenvalue(b) > -1e-9 and all(
        name in printed for name in b.layout.scalars if name != "lnsp"
    )
    if variables == EVERY:
        assert b.variables[5:] == ("o3", "skt", "rwmr_log", "wz", "aod_550")
        with xr.open_datatree(tmp_path / "d.nc") as tree:
            assert tree["spectrum"]["o3"].units == "ppb2" and tree["sigma_b_interval"]["skt"].dims == (
                "bound",
            )


def test_one_name_in_two_units_is_not_merged(names):  # noqa: F811
    first = bstats.estimate(tiny(), variables="o3")
    names.write_text("O3: o3 ppm\n")
    with pytest.raises(bstats.InputError, match="ppm"):
        bstats.merge([first, bstats.estimate(tiny(), variables="o3")])


def test_levels_and_members_with_no_rain_are_no_fault(warnings):
    dataset = tiny()
    dataset["rwmr"][:, 1:] = 0  # only one member has any
    dataset["clwmr"] = dataset["rwmr"].copy(data=1e-22 * dataset["rwmr"].values)
    for variables in ("rwmr", "t,q,clwmr,rwmr"):
        b = bstats.estimate(dataset, variables=variables)
        expected = np.sqrt(dataset["rwmr"].var("member", ddof=1).mean(["time", "y", "x"]))
        np.testing.assert_allclose(np.sqrt(b.spectrum("rwmr").sum(axis=0)), expected, rtol=1e-4)
        assert np.isfinite(b.matrices).all() and expected[0] == 0
    assert not [
        line for line in warnings + bstats.diagnose(b).attrs["warnings"].splitlines() if "rwmr has" in line
    ]


def test_a_model_s_own_vertical_velocity_and_rain(data):
    files = sorted(data("ensembles/wrf-storm").glob("m0[1-4]/*"))
    b = bstats.estimate(files, variables="wz,rwmr", rim=5)
    members = xr.concat([xr.load_dataset(path)[["W", "QRAIN"]] for path in files], "Time")
    w, rain = (members[name].values[:, ::-1, 5:-5, 5:-5].astype(float) for name in ("W", "QRAIN"))
    for name, values in (("wz", (w[:, 1:] + w[:, :-1]) / 2), ("rwmr", rain)):
        expected = np.sqrt(values.var(axis=0, ddof=1).mean(axis=(1, 2)))
        np.testing.assert_allclose(np.sqrt(b.spectrum(name).sum(axis=0)), expected, rtol=0.01)
