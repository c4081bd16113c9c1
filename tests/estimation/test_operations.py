"""Clusters, interruptions, merging and memory."""

import ctypes
import os
import platform
import resource
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import bstats
from bstats import variables
from bstats.compute.cluster import Cluster
from bstats.compute.parallel import SERIAL, core_count
from bstats.sampling import checkpoint as checkpoints
from bstats.sampling import memory
from bstats.sampling.accumulate import Accumulator
from tests.helpers import assert_same_b, latlon
from tests.tracers import names, tiny  # noqa: F401


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as running:
        running.wait_for_workers(2)
        yield running


def executed(cluster):
    with Client(cluster) as client:
        return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.mark.parametrize("differences", ["members", "pairs", "lagged"])
def test_cluster_gives_the_same_b(cli, cluster, small_files, tmp_path, differences):
    files = small_files if differences == "lagged" else small_files[:5]  # one date must spread too
    before = executed(cluster)
    cli(
        "estimate",
        *files,
        "-o",
        tmp_path / "B.nc",
        "--differences",
        differences,
        "--scheduler",
        cluster.scheduler_address,
    )
    assert all(tasks > before[worker] for worker, tasks in executed(cluster).items())
    there, here = bstats.open_b(tmp_path / "B.nc"), bstats.estimate(files, differences=differences)
    assert_same_b(there, here, 1e-10)
    np.testing.assert_allclose(there.moments.totals(), here.moments.totals(), rtol=1e-12)  # skewness too


def test_cluster_gives_the_same_plain_b(cluster, small):
    showers = replace(small, rain_fraction=0.4, dates=1).to_dataset()
    before, here = sum(executed(cluster).values()), bstats.estimate(showers, plain=True, classes="rain")
    with Client(cluster):
        there = bstats.estimate(showers, plain=True, classes="rain")
    assert sum(executed(cluster).values()) > before
    assert_same_b(there, here, 1e-9)
    assert_same_b(there.classes["rain"], here.classes["rain"], 1e-9)


def gets_pages_of_its_own():
    """Whether glibc maps blocks of 8 MiB apart from its heap, as it does under dask's settings.

    Room that is free in the heap is used first, so the last of many blocks is the one to tell.
    """
    blocks = [np.empty(2**23, np.uint8) for _ in range(64)]
    size_and_flags = ctypes.c_size_t.from_address(blocks[-1].ctypes.data - 8).value
    return bool(size_and_flags & 2)  # IS_MMAPPED


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the allocator's settings are glibc's")
def test_workers_are_left_as_they_were(cluster, names):  # noqa: F811
    with Client(cluster) as client:
        during = list(Cluster(SERIAL, client).map("probe", lambda *_: gets_pages_of_its_own(), [0]))
        b = bstats.estimate(tiny(), variables="t,o3")
        after = client.submit(lambda: (gets_pages_of_its_own(), "o3" in variables.TABLE)).result()
    assert b.variables == ("t", "o3") and during == [False] and after == (True, False)


def test_cluster_with_gaps_that_differ_between_members(cluster):
    values = 270 + np.random.default_rng(0).standard_normal((1, 7, 2, 12, 15))
    values[0, 0, 0, :3] = values[0, 5, 0, 2:6] = values[0, 6, 1, :, :2] = np.nan
    squares = np.nansum((values - np.nanmean(values, axis=1, keepdims=True)) ** 2, axis=(0, 1, 3, 4))
    with Client(cluster):
        found = bstats.estimate(latlon(t=values)).spectrum("t").sum(axis=0)
    np.testing.assert_allclose(
        found, squares / (np.isfinite(values).sum(axis=1) - 1).sum(axis=(0, 2, 3)), rtol=1e-6
    )


def test_active_client_serves_classes_and_maps(cluster, small, small_files, small_b):
    showers = replace(small, rain_fraction=0.4, dates=1).to_dataset()
    here = bstats.estimate(showers, classes="rain").classes["rain"], bstats.sigmab(small_files, b=small_b)
    before = sum(executed(cluster).values())
    with Client(cluster):
        there = (
            bstats.estimate(showers, classes="rain").classes["rain"],
            bstats.sigmab(small_files, b=small_b),
        )
    assert sum(executed(cluster).values()) > before + 20
    assert_same_b(there[0], here[0], 1e-10)
    for name in ("t", "q_u"):
        np.testing.assert_allclose(there[1][name], here[1][name], rtol=1e-5)


def test_worker_killed_midway(cluster, small_files, small_b, tmp_path):
    mark = str(tmp_path / "killed")

    class Mortal(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                try:
                    os.close(os.open(mark, os.O_CREAT | os.O_EXCL))
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    with Client(cluster) as client:
        client.register_plugin(Mortal(), name="mortal")
        b = bstats.estimate(small_files)
        client.wait_for_workers(2)
        client.unregister_worker_plugin("mortal")
    assert (tmp_path / "killed").exists()
    assert_same_b(b, small_b, 1e-6)


KILLED = """
import os, signal, sys
from bstats.cli.main import main
from bstats.sampling import checkpoint
checkpoint.SHORTEST_INTERVAL = checkpoint.PATIENCE = 0
offer = checkpoint.Checkpoint.offer
def offer_and_die(self, progress):
    offer(self, progress)
    if sum(progress.done.values()) == 7:
        os.kill(os.getpid(), signal.SIGKILL)
checkpoint.Checkpoint.offer = offer_and_die
main(sys.argv[1:])
"""


def test_run_killed_and_started_again(cli, small_files, small_b, tmp_path):
    command = ["estimate", small_files[0].parent, "-o", tmp_path / "B.nc"]
    assert (
        subprocess.run([sys.executable, "-c", KILLED, *command], capture_output=True).returncode
        == -signal.SIGKILL
    )
    assert [path.name for path in tmp_path.iterdir()] == [".B.nc.checkpoint"]
    printed = cli(*command)
    assert "7 forecasts already read" in printed and "3/3" in printed
    assert_same_b(bstats.open_b(tmp_path / "B.nc"), small_b, 1e-9)
    assert [path.name for path in tmp_path.iterdir()] == ["B.nc"]


@pytest.fixture
def interrupted(monkeypatch):
    """Run an estimate that stops after three forecasts, with a checkpoint."""

    def run(*arguments, **options):
        step, calls = Accumulator.add_step, count()
        with monkeypatch.context() as patch:
            patch.setattr(checkpoints, "SHORTEST_INTERVAL", 0)
            patch.setattr(checkpoints, "PATIENCE", 0)
            patch.setattr(
                Accumulator, "add_step", lambda *given: step(*given) if next(calls) < 3 else sys.exit()
            )
            with pytest.raises(SystemExit):
                bstats.estimate(*arguments, **options)

    return run


@pytest.mark.parametrize(("total", "written"), [(100, True), (11, False)])
def test_no_checkpoint_just_before_the_end(small_b, tmp_path, monkeypatch, total, written):
    clock = iter([0.0, 30.0, 31.0])
    monkeypatch.setattr(checkpoints, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(
        checkpoints, "DISK_SPEED", small_b.moments.triangles.nbytes
    )  # so one takes about a second
    checkpoint, progress = (
        checkpoints.Checkpoint(tmp_path / "B.nc", ""),
        checkpoints.Progress({"": small_b.moments}, total),
    )
    checkpoint.restore(progress)
    progress.done[0] = 10
    checkpoint.offer(progress)
    assert (tmp_path / ".B.nc.checkpoint").exists() == written


@pytest.mark.parametrize("options", [{"differences": "pairs"}, {"plain": True}])
def test_pairs_and_the_plain_method_resume_too(interrupted, small_files, tmp_path, caplog, options):
    interrupted(small_files, tmp_path / "B.nc", **options)
    with caplog.at_level("INFO", "bstats"):
        resumed = bstats.estimate(small_files, tmp_path / "B.nc", **options)
    assert "Resuming" in caplog.text
    assert_same_b(resumed, bstats.estimate(small_files, **options), 1e-12)


@pytest.mark.parametrize("change", ["input", "option", "checkpoint"])
def test_changes_are_noticed(interrupted, small, tmp_path, warnings, change):
    files, options = small.write(tmp_path / "in"), {}
    interrupted(files, tmp_path / "B.nc")
    if change == "input":
        replace(small, seed=1, members=2, dates=1).write(tmp_path / "in")
    elif change == "option":
        options["levels"] = "1,2"
    else:
        (tmp_path / ".B.nc.checkpoint").write_bytes(b"PK")
    assert_same_b(
        bstats.estimate(files, tmp_path / "B.nc", **options), bstats.estimate(files, **options), 1e-12
    )
    assert any("starts afresh" in line for line in warnings)


def test_full_disk_leaves_the_old_output_whole(small_files, tmp_path):
    (tmp_path / "B.nc").write_text("old")
    done = subprocess.run(
        [sys.executable, "-B", "-m", "bstats", "estimate", *small_files, "-o", tmp_path / "B.nc"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr and "B.nc" in done.stderr.splitlines()[-1]
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("B.nc", "old")]


@pytest.fixture(scope="module")
def halves(small_files, tmp_path_factory):
    paths = [tmp_path_factory.mktemp("half") / "B.nc" for _ in range(2)]
    for path, files in zip(paths, (small_files[:5], small_files[5:]), strict=True):
        bstats.estimate(files, path)
    return paths


def test_two_halves_merge_into_the_whole(cli, halves, small_b, tmp_path):
    assert "twice" not in cli("merge", *halves, "-o", tmp_path / "B.nc")
    merged = bstats.open_b(tmp_path / "B.nc")
    assert_same_b(merged, small_b, 1e-6)
    assert merged.provenance.samples == 8 and len(merged.provenance.inputs) == 10
    assert "counted twice: 2024-06-01" in cli(
        "merge", tmp_path / "B.nc", halves[0], "-o", tmp_path / "again.nc"
    )


@pytest.mark.parametrize("options", [{"weights": "1,4"}, {"half_life": 0.5}])
def test_weights_and_half_life(halves, options):
    first, second = (bstats.open_b(path).spectrum("t").sum(axis=0) for path in halves)
    np.testing.assert_allclose(
        bstats.merge(halves, **options).spectrum("t").sum(axis=0), (first + 4 * second) / 5
    )


def test_merge_refuses_other_geometry_and_options(halves, small, small_files):
    others = {
        "another grid": bstats.estimate(replace(small, spacing_km=9).to_dataset()),
        "variables": bstats.estimate(small_files, variables="t"),
    }
    for words, other in others.items():
        with pytest.raises(bstats.InputError, match=words):
            bstats.merge([halves[0], other])


def test_memory_limit(cli, small_files, small_b, tmp_path):
    command = ["estimate", *small_files, "-o", tmp_path / "B.nc", "--memory-limit"]
    message = cli(*command, int(memory.need(small_b.torus, 9, 1, 1, 4)) + 1, status=2)
    assert "2 of the 4 levels would fit" in message and "Reading" not in message
    assert "half-size running mean" in cli(*command, int(memory.need(small_b.torus, 17, 1, 1, 4)) + 1)
    assert_same_b(bstats.open_b(tmp_path / "B.nc"), small_b, 1e-4)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity on this system")
def test_affinity_is_respected():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert core_count() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_workers_hold_for_writing_too(small_files, tmp_path, monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    assert bstats.estimate(small_files, tmp_path / "B.nc", workers=1).provenance.samples == 8
