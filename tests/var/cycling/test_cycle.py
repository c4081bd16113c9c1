"""The whole loop, with the synthetic stand-in for a model."""

import os
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import bstats
import var
from var.cycling.folders import locked

PLAN = """
start: 2024-06-01T00:00
cycles: {cycles}
model: stand-in
background: stand-in
truth: drawn
simulate_obs: {{stations: 20}}
prescribe: {{sigma: "wind=2,t=1"}}
"""
ENSEMBLE = "members: 3\nown_b_after: 2\nhalf_life: 0.25\nestimate: {rim: 0}\n"
PYTHON = shlex.quote(sys.executable)


def plan(folder, more="", cycles=3):
    (folder / "plan.yaml").write_text(PLAN.format(cycles=cycles) + more)
    return folder / "plan.yaml"


def forecasts(folder):
    return np.array([xr.load_dataset(path)["u"] for path in sorted(folder.glob("*/forecast/*/*"))])


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("var.cycling.loop.sheets", lambda *_: ())


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cycle")
    return var.cycle(plan(folder, ENSEMBLE), folder / "out")


def test_a_cycle_that_is_killed_ends_as_the_unbroken_one(unbroken, tmp_path):
    out, count = tmp_path / "out", sum(1 for _ in (unbroken.folder).glob("[0-9]*/**/*"))
    command = [sys.executable, "-m", "bstats", "cycle", plan(tmp_path, ENSEMBLE), "-o", out]
    for moment in np.sort(np.random.default_rng(1).integers(1, count - 5, 3)):
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        while process.poll() is None and written(out) < moment:
            time.sleep(0.005)
        os.kill(process.pid, signal.SIGKILL)  # its model runs go on
        assert process.wait() == -signal.SIGKILL
    result = var.cycle(tmp_path / "plan.yaml", out)
    np.testing.assert_array_equal(forecasts(out), forecasts(unbroken.folder))
    np.testing.assert_array_equal(bstats.open_b(result.b).matrices, bstats.open_b(unbroken.b).matrices)
    pd.testing.assert_frame_equal(result.scores, unbroken.scores)


def written(folder):
    return sum(
        len(folders) + len(files)
        for top, folders, files in os.walk(folder)
        if "2024" in top[len(str(folder)) :]
    )


def test_the_running_b_is_that_of_the_fading_forecasts_and_is_used(unbroken):
    dates = sorted(unbroken.folder.glob("*/forecast/members"))
    expected = bstats.merge([bstats.estimate(one, rim=0) for one in dates], weights=[0.25, 0.5, 1])
    np.testing.assert_allclose(bstats.open_b(unbroken.b).spectrum("t"), expected.spectrum("t"), rtol=1e-4)
    used = [
        pd.read_csv(path).query("variable == 't'")["sigma_b"]
        for path in sorted(unbroken.folder.glob("*/analysis/feedback.csv"))
    ]
    running = unbroken.scores.query("variable == 't'")["sigma_b"].to_numpy()
    np.testing.assert_allclose([np.mean(x**2) ** 0.5 for x in used], [1, 1, running[1]], rtol=0.05)


def test_the_scores_are_those_of_the_files(unbroken):
    first = unbroken.folder / "2024060100/forecast"
    members = xr.concat(map(xr.load_dataset, sorted(first.glob("members/*"))), "member")["u"]
    error = members.mean("member") - xr.load_dataset(first / "truth/truth.nc")["u"]
    row = unbroken.scores.query("variable == 'u'").iloc[1]
    expected = [np.mean(error**2) ** 0.5, members.var("member", ddof=1).mean() ** 0.5]
    np.testing.assert_allclose([row["error"], row["spread"]], expected, rtol=1e-3)
    page = (unbroken.folder / "index.html").read_text()
    assert all(
        word in page for word in ("synthetic", "departures.png", "spread_and_error.png", "running_b.png")
    )


@pytest.mark.parametrize(
    "method", ["3D-Var", "hybrid\nmembers: 3\nanalyse: {localisation: 200}\netkf: {inflation: yes}"]
)
def test_other_methods_lower_the_error_and_old_cycles_are_thinned(tmp_path, method):
    result = var.cycle(plan(tmp_path, f"keep: 1\nmethod: {method}\n", cycles=2), tmp_path / "out")
    errors = result.scores.query("variable == 'u'")["error"].to_numpy()
    assert errors[1] < 0.9 * errors[0]
    assert [path.parent.name for path in result.folder.glob("*/forecast")] == ["2024060106"]
    assert len(list(result.folder.glob("*/analysis/feedback.csv"))) == 2


FLAKY = """
import pathlib, shutil, subprocess, sys
from var.cycling import stand_in
how, name, source, target = sys.argv[1:]
print("this is", name, flush=True)
if name != "truth":
    stand_in.forecast(source, target, "6")
elif how == "fails":
    sys.exit(3)
elif how == "stale":
    shutil.copy(source, target)
elif how == "hangs":
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    pathlib.Path(__file__).with_name("child").write_text(str(child.pid))
    child.wait()
"""


@pytest.mark.parametrize(
    ("how", "said"),
    [("fails", "status 3"), ("stale", "not at 2024-06-01 06"), ("idle", "no file"), ("hangs", "timeout")],
)
def test_a_failed_run_is_named_and_loses_nothing(cli, tmp_path, how, said):
    (script := tmp_path / "my model.py").write_text(FLAKY)
    given = ["cycle", plan(tmp_path, "method: 3dvar\ntimeout: 5\n", cycles=1), "-o", tmp_path / "a; b"]
    model = f"{PYTHON} {shlex.quote(str(script))} {how} {{name}} {{input}} {{output}}"
    message = cli(*given, "--model", model, status=1)
    assert said in message and "logs/truth.log" in message and "this is truth" in message
    if how == "hangs":
        child = int((tmp_path / "child").read_text())
        assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE
    cli(*given)
    assert "this is control" in (tmp_path / "a; b/2024060100/logs/control.log").read_text()


@pytest.mark.parametrize(
    ("more", "model", "said"),
    [
        ("", "./run {input} {output} > log", "without a shell"),
        ("", "./run {input} {ouput}", "Did you mean"),
        ("", "./absent {input} {output}", "no program"),
        ("analyse: {rednmc: -1}", None, "plan.yaml: --rednmc"),
        ("etkf: {rtps: 1}", None, "does not run"),
        ("obs: 'obs/{data}.csv'", None, "no variable"),
        ("obs: 'obs/{date-3h:%d_%H}.csv'", None, "obs/31_21.csv: no such file"),
        ("end: 2024-06-02", None, "either"),
    ],
)
def test_a_bad_plan_is_refused_before_the_model_runs(tmp_path, more, model, said):
    with pytest.raises(bstats.InputError, match=said):
        var.cycle(plan(tmp_path, more), tmp_path / "out", model=model)


def test_a_folder_serves_one_cycle(unbroken, tmp_path):
    with pytest.raises(bstats.InputError, match="another hours"):
        var.cycle(plan(tmp_path, ENSEMBLE + "hours: 3"), unbroken.folder)
    with locked(unbroken.folder), pytest.raises(bstats.InputError, match="another cycle is running"):
        var.cycle(plan(tmp_path, ENSEMBLE), unbroken.folder)
