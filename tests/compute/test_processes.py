"""The command's forked processes. Each test starts an interpreter, as pytest's own must not fork."""

import signal
import subprocess
import sys
from dataclasses import replace

import eccodes
import numpy as np
import pytest

import bstats
from tests.helpers import assert_same_b, rewritten

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the command forks only on Linux")

# Three processes even on small grids. At the third forecast, FATE befalls the leader or a follower.
COMMAND = """
import os, signal, sys, time
from bstats.cli.main import main
from bstats.estimation import accumulate, api, checkpoint
api.BATCH_POINTS = 1
checkpoint.SHORTEST_INTERVAL = checkpoint.PATIENCE = 0
leader, fate, evaluate = os.getpid(), sys.argv.pop(1), accumulate.evaluate
os.register_at_fork(after_in_parent=lambda: print("forked", flush=True))
def fateful(term, *more):
    role = "leader" if os.getpid() == leader else "follower"
    if fate != "none" and term[0].member == 3:
        if fate == f"{role} killed":
            os.kill(os.getpid(), signal.SIGKILL)
        if not fate.startswith(role):
            time.sleep(0.5)  # leaves the other batches to the one that is meant
    return evaluate(term, *more)
accumulate.evaluate = fateful
main()
"""


def estimate(*arguments, fate="none"):
    """Returns only when every process has ended, as they all hold the pipes."""
    command = [sys.executable, "-c", COMMAND, fate, "estimate", *map(str, arguments), "--workers", "3"]
    command += ["--rim", "0"]  # or bad input might be met while the rim is sought
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["forked"] * 2 and "Traceback" not in done.stderr
    return done


@pytest.fixture(scope="module")
def gappy(small, tmp_path_factory):
    """NetCDF-4 with rain, and with gaps that come and go."""
    dataset, path = replace(small, rain_fraction=0.4).to_dataset(), tmp_path_factory.mktemp("gappy") / "in.nc"
    dataset["t"][0, 0, 3, :5] = dataset["t"][0, 2, 2, :, :4] = dataset["u"][1, 4, 0, 7:9] = np.nan
    dataset.to_netcdf(path)
    return path


@pytest.mark.parametrize("differences", ["members", "lagged"])
def test_processes_give_the_b_of_threads(small_files, tmp_path, differences):
    done = estimate(*small_files, "-o", tmp_path / "B.nc", "--differences", differences)
    assert done.returncode == 0 and done.stderr.count("10/10") == 1
    ours, expected = bstats.open_b(tmp_path / "B.nc"), bstats.estimate(small_files, differences=differences)
    np.testing.assert_array_equal(ours.moments.products, expected.moments.products)
    assert_same_b(ours, expected, 1e-11)


def test_classes(gappy, tmp_path):
    assert estimate(gappy, "-o", tmp_path / "B.nc", "--classes", "rain").returncode == 0
    expected = bstats.estimate(gappy, classes="rain").classes["rain"]
    assert_same_b(bstats.open_b(tmp_path / "B.rain.nc"), expected, 1e-11)


@pytest.mark.parametrize(("fate", "status"), [("leader killed", -signal.SIGKILL), ("follower killed", 1)])
def test_a_killed_process_ends_the_run_and_the_next_goes_on(gappy, tmp_path, fate, status):
    done = estimate(gappy, "-o", tmp_path / "B.nc", fate=fate)
    assert done.returncode == status and ("worker process was killed" in done.stderr) == (status == 1)
    assert [path.name for path in tmp_path.iterdir()] == [".B.nc.checkpoint"]
    assert "3 forecasts already read" in estimate(gappy, "-o", tmp_path / "B.nc").stderr
    assert_same_b(bstats.open_b(tmp_path / "B.nc"), bstats.estimate(gappy), 1e-11)


def test_a_follower_reports_bad_input(small_files, tmp_path):
    def in_grams(handle):
        if eccodes.codes_get(handle, "shortName") == "q" and eccodes.codes_get(handle, "level") == 4:
            eccodes.codes_set_values(handle, 1e3 * eccodes.codes_get_values(handle))

    files = [*small_files[:3], rewritten(small_files[3], tmp_path / "grams.grib2", in_grams)]
    done = estimate(*files, "-o", tmp_path / "B.nc", fate="follower finds it")
    assert done.returncode == 2 and "grams.grib2: q on hybrid level" in done.stderr
    assert not (tmp_path / "B.nc").exists()


def test_every_item_is_done_once_even_when_tickets_run_out():
    code = """
from bstats.compute.crew import ForkedCrew
crew = ForkedCrew(4)
done = crew.zeros((5000,), int)
def do(item):
    done[item] += 1
with crew.working():
    for count in (0, 1, 5000, 2048, 2049):
        crew.run(do, range(count))
print(*done)
"""
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, timeout=120
    ).stdout
    expected = sum(np.arange(5000) < count for count in (1, 5000, 2048, 2049))
    np.testing.assert_array_equal(np.array(printed.split(), int), expected)
