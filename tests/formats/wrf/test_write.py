"""Analyses in WRF's own files, and boundaries that go with them."""

import gzip
import shutil
from dataclasses import replace
from functools import partial

import netCDF4
import numpy as np
import pytest
import xarray as xr

import bstats
import var
from bstats import variables
from bstats.forecasts.catalogue import scan
from bstats.forecasts.state.writing import write_state
from bstats.formats.interface import Change
from bstats.formats.wrf.format import Wrf
from tests.helpers import observations, whole_state
from tests.wrfout import write_ensemble

NINE = ("U", "V", "T", "THM", "QVAPOR", "MU", "PSFC", "P", "PH")
NX, NY, NZ, TOP = 9, 7, 12, 5000.0
Z, Y, X = "bottom_top", "south_north", "west_east"


def raw(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return {name: item[:] for name, item in file.variables.items()}, file.__dict__


def assert_only_changed(old, new, names):
    (before, attrs), (after, new_attrs) = raw(old), raw(new)
    assert list(before) == list(after) and str(attrs) == str(new_attrs)
    assert {name for name in before if not np.array_equal(before[name], after[name])} == set(names)


def write_with(path, output, **increments):
    """Increments are over (level, y, x) from the ground up."""
    state = whole_state(path)
    for name, values in increments.items():
        state[name][:] += values[::-1]
    write_state(state, output, tuple(increments), "Analysis", native=True)
    return state


def thickness_for_unit_volume(f, logarithmic):
    m = f["MU"] + f["MUB"]
    c = {name: f[name][:, None, None] for name in ("C1H", "C2H", "C3H", "C4H", "C3F", "C4F", "ZNW")}
    faces = c["C3F"] * m + c["C4F"] + TOP
    if logarithmic:
        return (c["C3H"] * m + c["C4H"] + TOP) * np.log(faces[:-1] / faces[1:])
    return (c["C1H"] * m + c["C2H"]) * -np.diff(c["ZNW"], axis=0)


def start_fields(hybrid, moist, logarithmic):
    """A synthetic atmosphere at rest in WRF's discrete hydrostatic balance, over a slope."""
    eta = np.linspace(1, 0, NZ + 1)
    middle, (y, x) = (eta[1:] + eta[:-1]) / 2, np.mgrid[:NY, :NX]
    f = {"ZNW": eta, "ZNU": middle, "MUB": 95000.0 - 900 * x, "MU": 100.0 + 20 * y}
    for suffix, at in (("F", eta), ("H", middle)):
        b, slope = (at**1.5, 1.5 * at**0.5) if hybrid else (at, at**0)
        f |= {f"C1{suffix}": slope, f"C2{suffix}": (1 - slope) * 95000}
        f |= {f"C3{suffix}": b, f"C4{suffix}": (at - b) * 95000}
    m, column = f["MU"] + f["MUB"], middle[:, None, None] * np.ones((NY, NX))
    r, theta = 0.012 * column**3, 290 + 120 * (1 - column) ** 2 + 0.1 * x
    p = f["C3H"][:, None, None] * m + f["C4H"][:, None, None] + TOP + 0.003 * m * column**4
    theta_m = theta * (1 + 461.6 / 287 * r)
    volume = 287 * theta_m / 1e5 * (p / 1e5) ** (-5 / 7)
    faces = np.cumsum([900.0 * x, *(volume * thickness_for_unit_volume(f, logarithmic))], axis=0)
    f |= {"T": theta - 300, "THM": (theta_m if moist else theta) - 300, "QVAPOR": r, "QRAIN": 1e-4 * column}
    f |= {"PB": 0.99 * p, "P": 0.01 * p, "PHB": 0.99 * faces, "PH": 0.01 * faces, "W": 0 * faces}
    f |= {"PSFC": 1.003 * m + TOP, "U": np.full((NZ, NY, NX + 1), 5.0), "V": np.full((NZ, NY + 1, NX), 2.0)}
    f |= {"MAPFAC_U": np.full((NY, NX + 1), 1.25), "MAPFAC_V": np.full((NY + 1, NX), 1.25)}
    return f | {"XLAT": 0.09 * y, "XLONG": 0.09 * x, "P_TOP": np.array(TOP)}


def dims_of(values):
    names = {NZ: Z, NY: Y, NX: X, NZ + 1: f"{Z}_stag", NY + 1: f"{Y}_stag", NX + 1: f"{X}_stag"}
    return ("Time", *(names[size] for size in values.shape))


def write_start(path, hybrid=True, moist=True, logarithmic=True, hours=(0,), without=()):
    fields = start_fields(hybrid, moist, logarithmic)
    dataset = xr.Dataset(
        {name: (dims_of(v), np.stack([v] * len(hours))) for name, v in fields.items() if name not in without}
    )
    dataset["Times"] = ("Time", [f"2024-06-01_{hour:02d}:00:00".encode() for hour in hours])
    step = 6370e3 * np.radians(0.09)
    dataset.attrs = {
        "MAP_PROJ": 3,
        "TRUELAT1": 0.0,
        "TRUELAT2": 0.0,
        "STAND_LON": 0.0,
        "DX": step,
        "DY": step,
    }
    dataset.attrs |= {"SIMULATION_START_DATE": "2024-06-01_00:00:00", "USE_THETA_M": int(moist)}
    dataset.attrs |= {"HYBRID_OPT": 2 * hybrid, "HYPSOMETRIC_OPT": 1 + logarithmic, "synthetic": "true"}
    dataset.to_netcdf(
        path, unlimited_dims=["Time"], encoding={name: {"_FillValue": None} for name in dataset}
    )
    return path


def increments():
    z, y, x = np.mgrid[:NZ, :NY, :NX]
    bump = np.exp(-((x - 3) ** 2 + (y - 4) ** 2 + (z - 2) ** 2) / 12)
    return {
        "u": 0.3 * x - 0.1 * z,
        "v": 0.2 * y + x,
        "t": 2 * bump,
        "lnsp": -3e-3 * bump[:1],
        "q": 2e-3 * bump,
    }


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("moist", [False, True])
@pytest.mark.parametrize("hybrid", [False, True])
def test_the_analysis_is_read_back_and_is_in_balance(tmp_path, hybrid, moist, logarithmic):
    coefficients = [] if hybrid else [f"C{n}{at}" for n in "1234" for at in "FH"]  # as before WRF 3.9
    start = write_start(tmp_path / "wrfinput", hybrid, moist, logarithmic, without=coefficients)
    meant = write_with(start, tmp_path / "analysis", **increments())
    np.testing.assert_allclose(whole_state(tmp_path / "analysis").values, meant.values, rtol=1e-9, atol=1e-12)
    assert_only_changed(start, tmp_path / "analysis", NINE)

    old = start_fields(hybrid, moist, logarithmic)
    new = old | {name: values[0] for name, values in raw(tmp_path / "analysis")[0].items()}
    theta_m = (new["T"] + 300) * (1 + 461.6 / 287 * new["QVAPOR"])
    np.testing.assert_allclose(new["THM"], theta_m - 300 if moist else new["T"], atol=1e-9)
    volume = np.diff(new["PH"] + new["PHB"], axis=0) / thickness_for_unit_volume(new, logarithmic)
    np.testing.assert_allclose(1e5 * (287 * theta_m / 1e5 / volume) ** 1.4, new["P"] + new["PB"], rtol=1e-9)
    np.testing.assert_array_equal(new["PH"][0], old["PH"][0])

    def weight(f):
        return (f["MU"] + f["MUB"]) * (1 + f["QVAPOR"]).mean(axis=0)

    np.testing.assert_allclose(weight(new) - weight(old), new["PSFC"] - old["PSFC"], atol=0.5)


@pytest.mark.parametrize("observed", ["t", "q"])
def test_the_nine_fields_are_wrfdas(data, tmp_path, observed):
    start = data("reference/wrf-start/wrfinput_d01")
    theirs = {k: v.astype(float) for k, v in raw(start.with_name(f"wrfda-change-{observed}.nc"))[0].items()}
    old = {name: values[0].astype(float) for name, values in raw(start)[0].items() if name in (*NINE, "PB")}
    new = old | {name: old[name] + theirs[name] for name in NINE}

    def state(f):
        t = (f["T"] + 300) * ((f["P"] + f["PB"]) / 1e5) ** (2 / 7)
        return {"t": t, "q": f["QVAPOR"] / (1 + f["QVAPOR"]), "lnsp": np.log(f["PSFC"][None])}

    def unstaggered(change):
        """The values whose means, along the first axis, are the inner faces' changes."""
        points = [(change[0] + change[1]) / 2]
        for face in change[1:-1]:
            points.append(2 * face - points[-1])
        return np.array(points)

    given = {name: state(new)[name] - state(old)[name] for name in ("t", "q", "lnsp")}
    given |= {"u": unstaggered(theirs["U"].T).T, "v": unstaggered(theirs["V"].swapaxes(0, 1)).swapaxes(0, 1)}
    write_with(start, tmp_path / "analysis", **given)
    ours = raw(tmp_path / "analysis")[0]
    for name in NINE:
        error = np.abs(ours[name][0] - new[name]).max()
        assert error <= 0.02 * np.abs(theirs[name]).max(), name


def test_any_scalar_of_the_table_is_written(tmp_path, monkeypatch):
    for name, stored, positive in (("up", "W", False), ("wet", "QRAIN", True)):
        row = variables.Variable(name, name, "1", "scalar", wrf=(stored,), never_negative=positive)
        monkeypatch.setitem(variables.OURS, name, row)
    start = write_start(tmp_path / "wrfinput")
    fields = scan(start).forecasts[0].fields

    def changed(item):
        return item.source.read() + {"up": 0.1 * item.kind.level, "wet": -5e-5}[item.kind.name]

    new = {key: partial(changed, item) for key, item in fields.items() if key[0] in ("up", "wet")}
    Wrf().rewrite(Change(fields, new), tmp_path / "analysis")
    assert_only_changed(start, tmp_path / "analysis", ["W", "QRAIN"])
    old, found = raw(start)[0], raw(tmp_path / "analysis")[0]
    np.testing.assert_allclose(found["W"][0, :, 3, 3], [0, *(0.1 * np.arange(1.5, NZ)), 0])
    np.testing.assert_allclose(found["QRAIN"], np.maximum(old["QRAIN"] - 5e-5, 0), atol=1e-15)


def test_one_time_of_several_is_changed_or_taken_out(tmp_path):
    start = write_start(tmp_path / "wrfout", hours=(0, 3, 6))
    state = whole_state(start, 1)
    state["t"][:] += 1
    write_state(state, tmp_path / "all", ("t",), "Analysis", native=True)
    write_state(state, tmp_path / "alone", ("t",), "Member", member=4, native=True)
    changed = (raw(tmp_path / "all")[0]["T"] != raw(start)[0]["T"]).any(axis=(1, 2, 3))
    assert changed.tolist() == [False, True, False]
    assert_only_changed(start, tmp_path / "all", ["T", "THM", "PH"])
    (alone,) = scan(tmp_path / "alone").forecasts
    assert alone.valid.hour == 3
    np.testing.assert_allclose(whole_state(tmp_path / "alone").values, state.values)


@pytest.mark.parametrize("form", ["transposed", "cut", "low", "gzipped", "members"])
def test_files_as_other_tools_leave_them(tmp_path, warnings, form):
    start = write_start(tmp_path / "wrfinput")
    dataset, path = xr.load_dataset(start), tmp_path / form
    forms = {
        "transposed": lambda: dataset.transpose("Time", X, ...).to_netcdf(path),
        "cut": lambda: dataset.isel({f"{X}_stag": slice(NX), f"{Y}_stag": slice(NY)}).to_netcdf(path),
        "low": lambda: dataset.isel({Z: slice(5), f"{Z}_stag": slice(6)}).to_netcdf(path),
        "gzipped": lambda: path.write_bytes(gzip.compress(start.read_bytes())),
        "members": lambda: xr.concat([dataset, dataset], "member", data_vars=NINE).to_netcdf(path),
    }
    forms[form]()
    given = {name: values[: 5 if form == "low" else None] for name, values in increments().items()}
    meant = write_with(path, tmp_path / "analysis", **given)
    np.testing.assert_allclose(whole_state(tmp_path / "analysis").values, meant.values, rtol=1e-9, atol=1e-12)
    assert any("cannot start" in line for line in warnings) == (form == "low")
    if form != "low":
        write_with(start, tmp_path / "plain", **given)
        found, plain = (xr.load_dataset(tmp_path / name)["PH"] for name in ("analysis", "plain"))
        assert abs(found.isel(member=0, missing_dims="ignore") - plain).max() < 1e-6


def test_the_three_commands(cli, small, tmp_path):
    files = write_ensemble(replace(small, nx=16, ny=12, levels=2), tmp_path / "in")
    b = bstats.estimate(files, tmp_path / "B.nc")
    observations(b.grid, ("t", 8, 6, 700, 1.0, 0.3)).to_csv(tmp_path / "obs.csv", index=False)
    given = ("--b", tmp_path / "B.nc", "--background", files[0])
    analyse = ("analyse", *given, "--obs", tmp_path / "obs.csv", "-o")
    assert "--native" in cli(*analyse, tmp_path / "plain.nc")
    printed = cli(*analyse, tmp_path / "wrfinput", "--native")
    assert "--native" not in printed and "lacks MU" in printed
    plain, native = whole_state(tmp_path / "plain.nc"), whole_state(tmp_path / "wrfinput")
    for name in ("t", "lnsp", "q"):
        np.testing.assert_allclose(native[name], plain[name], rtol=1e-6)
    assert_only_changed(files[0], tmp_path / "wrfinput", ["U", "V", "T", "QVAPOR", "PSFC"])

    assert "--native" in cli("perturb", *given, "--members", 2, "-o", tmp_path / "plain")
    cli("perturb", *given, "--members", 2, "-o", tmp_path / "drawn", "--native")
    drawn, expected = (whole_state(tmp_path / name / "member_002.nc") for name in ("drawn", "plain"))
    np.testing.assert_allclose(drawn["t"], expected["t"], rtol=1e-6)
    assert drawn.forecast.fields["t", "hybrid", 1].source.format == "WRF"
    result = var.etkf(files, tmp_path / "wrfinput", tmp_path / "obs.csv", tmp_path / "etkf", native=True)
    mean = np.mean([whole_state(path)["t"] for path in result.paths], axis=0)
    np.testing.assert_allclose(mean, native["t"], rtol=1e-6)
    assert all("XLAT" in raw(path)[0] for path in result.paths)


def write_boundary(path, start):
    """Two intervals of 6 hours, in which every value rises from 1 by 1e-3 a second."""
    fields, attrs = raw(start)
    dataset = xr.Dataset(attrs=attrs)
    for name in ("U", "V", "T", "PH", "MU", "QVAPOR", "QRAIN"):
        *levels, y, x = dims_of(fields[name][0])[1:]
        *count, ny, nx = fields[name][0].shape
        for side, along, size in (("XS", y, ny), ("XE", y, ny), ("YS", x, nx), ("YE", x, nx)):
            dims, ones = ("Time", "bdy_width", *levels, along), np.ones((2, *count, size)) * (name != "QRAIN")
            dataset[f"{name}_B{side}"] = (dims, np.stack([ones, 22.6 * ones]))
            dataset[f"{name}_BT{side}"] = (dims, np.stack([1e-3 * ones] * 2))
    times = [f"2024-06-01_{hour:02d}:00:00".encode() for hour in (0, 6, 12)]
    for name, values in (("this", times[:2]), ("next", times[1:])):
        dataset[f"md___{name}bdytimee_x_t_d_o_m_a_i_n_m_e_t_a_data_"] = ("Time", values)
    dataset.assign(Times=("Time", times[:2])).to_netcdf(path)
    return path


def test_boundaries_begin_at_the_analysis_and_end_as_before(cli, tmp_path):
    start = write_start(tmp_path / "wrfinput", hybrid=False, hours=(9,))
    boundary = write_boundary(tmp_path / "wrfbdy", start)
    cli("wrfbdy", start, boundary, "-o", tmp_path / "new")
    (old, _), (new, _), f = raw(boundary), raw(tmp_path / "new"), start_fields(False, True, True)
    m = f["MU"] + f["MUB"]
    np.testing.assert_allclose(new["T_BXE"][1, 1], (f["THM"] * m)[:, :, -2])
    np.testing.assert_allclose(new["U_BYS"][1, 0, 0, 1:-1], 5 * (m[0, 1:] + m[0, :-1]) / 2 / 1.25)
    for name in ("U", "V", "T", "PH", "MU", "QVAPOR"):
        np.testing.assert_allclose(new[f"{name}_BYE"][1] + 3 * 3600 * new[f"{name}_BTYE"][1], 44.2, rtol=1e-6)
    assert all(np.array_equal(old[name][0], new[name][0]) for name in old) and not new["QRAIN_BXS"].any()
    assert new["Times"][1].tobytes() == b"2024-06-01_09:00:00"


def test_wrong_pairs_are_refused(cli, tmp_path):
    start = write_start(tmp_path / "wrfinput")
    boundary = write_boundary(tmp_path / "wrfbdy", start)
    for analysis, found in (
        (write_start(tmp_path / "late", hours=(12,)), "valid at 2024-06-01 12"),
        (write_start(tmp_path / "many", hours=(0, 3)), "holds 2 times"),
        (write_start(tmp_path / "dry", moist=False), "USE_THETA_M"),
        (write_start(tmp_path / "trimmed", without=["MUB"]), "lacks MUB"),
        (write_start(tmp_path / "no_thm", without=["THM"]), "lacks THM"),
    ):
        assert found in cli("wrfbdy", analysis, boundary, "-o", tmp_path / "new", status=2)
    assert "wrfbdy file" in cli("wrfbdy", start, start, "-o", tmp_path / "new", status=2)
    assert "also an input" in cli("wrfbdy", start, boundary, "-o", boundary, status=2)
    assert not (tmp_path / "new").exists()


def test_the_unchanged_start_gives_the_boundaries_of_real_exe(data, tmp_path):
    start = data("reference/wrf-start/wrfinput_d01")
    emptied = shutil.copyfile(start.with_name("wrfbdy_d01"), tmp_path / "wrfbdy")
    names = [
        f"{n}_B{side}" for n in ("U", "V", "T", "PH", "MU", "QVAPOR") for side in ("XS", "XE", "YS", "YE")
    ]
    with netCDF4.Dataset(emptied, "r+") as file:
        for name in names:
            file[name][:] = 0
    ours, theirs = (
        raw(bstats.wrfbdy(start, emptied, tmp_path / "new"))[0],
        raw(start.with_name("wrfbdy_d01"))[0],
    )
    for name in names:
        assert np.abs(ours[name] - theirs[name]).max() < 1e-6 * np.abs(theirs[name]).max(), name
