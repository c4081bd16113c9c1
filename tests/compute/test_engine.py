"""The engine, on threads and on a cluster on loopback."""

import threading
import time
from functools import partial

import pytest
from distributed import Client, LocalCluster, get_worker

from bstats.compute import cluster
from bstats.compute.engine import engine
from bstats.compute.parallel import threads
from bstats.errors import InputError
from bstats.messages import log


@pytest.fixture
def client():
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as running, Client(running) as connected:
        yield connected


def power(exponent, item, pool):
    time.sleep(0.02 * (item == 0))
    if item < 0:
        raise InputError("in.nc: is damaged.")
    return item**exponent, pool.count


@pytest.mark.parametrize("scheduler", [False, None])
def test_results_come_in_order_and_errors_as_they_are(client, scheduler):
    with engine(2, scheduler) as tasks:
        assert tasks.remote == (scheduler is None)
        assert list(tasks.map("cube", partial(power, 3), range(20))) == [(n**3, 1) for n in range(20)]
        assert list(tasks.map("cube", partial(power, 3), [2, 3], wide=True)) == [(8, 2), (27, 2)]
        with pytest.raises(InputError, match=r"in\.nc: is damaged"):
            list(tasks.map("cube", partial(power, 3), [0, 1, -1, 2]))


def test_a_late_worker_gets_work_under_a_telling_name(client, tmp_path):
    def task(item, _):
        """The first cannot end before the second has begun, and so before there is another worker."""
        (tmp_path / str(item)).touch()
        deadline = time.monotonic() + 20
        while not (tmp_path / "1").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return get_worker().address, get_worker().get_current_task()

    def items():
        threading.Timer(0.1, client.cluster.scale, [2]).start()
        yield from range(2)

    with engine() as tasks:
        addresses, keys = zip(*tasks.map("sum-samples", task, items(), wide=True), strict=True)
    assert len(set(addresses)) == 2 and all(key.startswith("sum-samples-") for key in keys)


def test_warnings_of_other_processes_are_repeated_once(client, warnings, monkeypatch):
    def task(item, _):
        log.warning("Member %d is odd.", item)

    monkeypatch.setattr(cluster, "_this_process", threading.get_ident)  # each thread passes for a process
    with engine() as tasks:
        list(tasks.map("look", task, [1, 1], wide=True))
    assert warnings == ["Member 1 is odd."] * 3  # twice by the worker


def test_threads_begin_with_the_first_items():
    begun = []
    with threads(2) as pool:
        assert pool.map(lambda n: begun.append(n) or -n, range(12)) == [-n for n in range(12)]
        assert pool.map(abs, range(-99, 0)) == list(range(99, 0, -1))
    assert begun[0] in (0, 1)
