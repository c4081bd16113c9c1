"""The command as cron and batch systems run it."""

import signal
import subprocess
import sys

import pytest

import var
from bstats.paths import atomic


def test_strict_fails_after_a_warning(cli, small_b_file, small_files, tmp_path):
    var.simulate_obs(small_files[1], obs := tmp_path / "obs.csv", stations=3)
    analyse = ("analyse", "--b", small_b_file, "--background", small_files[0], "-o", tmp_path / "an.nc")
    cli("--strict", *analyse, "--obs", obs)
    for more, words in ((("--obs", obs, "--max-iterations", 1), "NOT CONVERGED"), ((), "No observation")):
        assert words in cli(*analyse, *more)
        assert words in cli("--strict", "--quiet", *analyse, *more, status=1)


@pytest.mark.parametrize(("sent", "is_left"), [(signal.SIGTERM, False), (signal.SIGKILL, True)])
def test_a_signal_while_a_zarr_store_is_written(tmp_path, sent, is_left):
    """SIGTERM cleans up itself. After SIGKILL the next run does."""
    program = f"""
import os, time, bstats
from bstats.cli.main import main
from bstats.formats.copies import _atomic_folder

def writing(output):
    with _atomic_folder(output) as partial:
        partial.mkdir()
        os.kill(os.getpid(), {int(sent)})
        time.sleep(60)

bstats.sample = writing
main()
"""
    done = subprocess.run([sys.executable, "-c", program, "sample", "-o", tmp_path / "an.zarr"])
    assert done.returncode in (128 + sent, -sent) and any(tmp_path.iterdir()) == is_left
    with atomic(tmp_path / "an.zarr") as partial:
        partial.touch()
    assert [path.name for path in tmp_path.iterdir()] == ["an.zarr"]


def test_of_two_writers_the_last_wins(tmp_path):
    with atomic(tmp_path / "out") as slow:
        slow.write_text("slow")
        with atomic(tmp_path / "out") as quick:
            quick.write_text("quick")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["slow"]
