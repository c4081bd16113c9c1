"""Analyses in FA, as epygram and its own transform see them. ``make test-fa`` runs these."""

import shutil

import numpy as np
import pytest

import bstats
import var
from bstats.forecasts.state.writing import write_state
from bstats.geometry.wind import vorticity_divergence
from tests.helpers import observations, whole_state

epygram = pytest.importorskip("epygram", reason="FA needs the extra 'fa'; run make test-fa")

Y, X = np.mgrid[:29, :39]
BUMP = np.exp(-((X - 34) ** 2 + (Y - 14) ** 2) / 40)  # large at the eastern edge


def records(path):
    """Each field as stored, and on the whole extended grid."""
    resource, found = epygram.formats.resource(str(path), "r", fmt="FA"), {}
    for name in resource.listfields():
        field = resource.readfield(name)
        stored, spectral = np.array(field.getdata()), field.spectral
        if spectral:
            field.sp2gp()
        found[name] = stored, np.array(field.getdata()), spectral
    resource.close()
    return found


def with_fields(template, path, values, spectral):
    epygram.init_env()
    resource = epygram.formats.resource(str(shutil.copyfile(template, path)), "a", fmt="FA")
    for name, value in values.items():
        field = resource.readfield("S090TEMPERATURE")
        field.sp2gp()
        field.fid["FA"] = name
        field.setdata(np.full((40, 50), value))
        if spectral:
            field.gp2sp(resource.spectral_geometry)
        resource.writefield(field, compression={"KNGRIB": 0})
    resource.close()
    return path


def test_spectral_fields_of_a_real_file(data, tmp_path, warnings):
    path = data("formats/arome-50x40.fa")
    state = whole_state(path)
    state["t"][-1] += 0.01 * BUMP
    state["lnsp"][:] += 1e-3 * BUMP
    write_state(state, tmp_path / "analysis", ("t", "lnsp"), "Analysis", native=True)
    old, new = records(path), records(tmp_path / "analysis")
    assert set(old) == set(new) and not warnings
    for name, size in (("S090TEMPERATURE", 0.01), ("SURFPRESSION", 1e-3)):
        change = (new.pop(name)[1] - old[name][1]) / size
        assert np.abs(change[:29, :39] - BUMP).max() < 0.005
        assert np.abs(change - np.roll(change, 1, axis=1)).max() < 0.16  # no step into or out of the zone
    for name, (stored, _, spectral) in new.items():
        assert np.array_equal(stored, old[name][0]) and spectral == old[name][2], name


def test_grid_point_fields_and_a_plain_surface_pressure(data, tmp_path):
    values = {"S090HUMI.SPECIFI": 1e-3, "SURFPRESSION": 1e5}
    path = with_fields(data("formats/VGeometry_hybridP.fa"), tmp_path / "in", values, spectral=False)
    state = whole_state(path)
    state["q"][:] -= 1e-3 * np.exp(-((X - 38) ** 2) / 40) * X / 38
    state["lnsp"][:] += 1e-3 * BUMP
    write_state(state, tmp_path / "out", ("q", "lnsp"), "Analysis", native=True)
    np.testing.assert_allclose(whole_state(tmp_path / "out").values, state.values, rtol=1e-12, atol=1e-15)
    _, q, spectral = records(tmp_path / "out")["S090HUMI.SPECIFI"]
    assert not spectral and q.min() >= 0 and np.abs(q - np.roll(q, 1, axis=1)).max() < 2e-4


def test_wind_that_is_stored_as_vorticity_and_divergence(data, tmp_path):
    values = {"S090VORTICITY": 0.0, "S090DIVERGENCE": 0.0}
    path = with_fields(data("formats/VGeometry_hybridP.fa"), tmp_path / "in", values, spectral=True)
    state = whole_state(path)
    state["u"][:] += BUMP
    write_state(state, tmp_path / "out", ("u", "v"), "Analysis", native=True)
    found = records(tmp_path / "out")
    for name, expected in zip(values, vorticity_divergence(state.grid, BUMP, 0 * BUMP), strict=True):
        assert np.abs(found[name][1][:29, :39] - expected).max() < 0.02 * np.abs(expected).max()


def test_what_the_truncation_cuts_off_is_said(data, tmp_path, warnings):
    state = whole_state(data("formats/VGeometry_hybridP.fa"))
    state["t"][:] += (-1.0) ** (X + Y)
    write_state(state, tmp_path / "out", ("t",), "Analysis", native=True)
    assert any("truncation cuts off" in line for line in warnings)


def test_added_variables_from_members_to_an_analysis(cli, data, tmp_path, monkeypatch):
    """Rain and vertical velocity by their usual names, and a surface field that the user declares."""
    (tmp_path / "names.yaml").write_text("SURFTEMPERATURE: skt K\n")
    monkeypatch.setenv("BSTATS_NAMES", str(tmp_path / "names.yaml"))
    noise = np.random.default_rng(0).standard_normal((4, 2, 40, 50))
    stored = {
        "rwmr": ("S090RAIN", 1e-3 * np.maximum(noise[:, 0], 0)),
        "wz": ("S090VERT.VELOCIT", noise[:, 0] + noise[:, 1]),
        "skt": ("SURFTEMPERATURE", 290 - noise[:, 0]),
    }
    template, b, analysis = data("formats/VGeometry_hybridP.fa"), tmp_path / "B.nc", tmp_path / "analysis"
    members = [
        with_fields(template, tmp_path / f"m{n}", {k: x[n] for k, x in stored.values()}, False)
        for n in range(4)
    ]
    cli("estimate", *members, "-o", b, "--variables", "wz,rwmr,skt", "--rim", 0)
    monkeypatch.setenv("BSTATS_NAMES", "")
    covariance = bstats.open_b(b)
    table = observations(covariance.grid, ("skt", 20, 14, np.nan, 3.0, 0.1))
    result = var.analyse(b, members[0], table, analysis, native=True, first_guess_check=0)
    sigma = {name: covariance.spectrum(name).sum() ** 0.5 for name in stored}
    found = records(analysis)
    for name, (record, values) in stored.items():
        inner = values[:, :29, :39]
        assert sigma[name] == pytest.approx(inner.var(axis=0, ddof=1).mean() ** 0.5, rel=1e-4)
        change = result.increment[name].values.reshape(29, 39)
        np.testing.assert_allclose(found[record][1][:29, :39], inner[0] + change, atol=1e-12)
        assert change.any()
    assert found["S090RAIN"][1].min() == 0
