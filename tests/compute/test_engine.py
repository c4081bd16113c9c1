"""The engine, on threads and on a cluster on loopback."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import dask.array
import pytest
from distributed import Client, KilledWorker, LocalCluster, get_worker
from threadpoolctl import threadpool_info, threadpool_limits

from bstats.compute import cluster
from bstats.compute.engine import engine
from bstats.compute.parallel import threads
from bstats.errors import InputError
from bstats.messages import collected_warnings, log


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
    assert warnings == ["Member 1 is odd."]


def test_threads_begin_with_the_first_items():
    begun = []
    with threads(2) as pool:
        assert pool.map(lambda n: begun.append(n) or -n, range(12)) == [-n for n in range(12)]
        assert pool.map(abs, range(-99, 0)) == list(range(99, 0, -1))
    assert begun[0] in (0, 1)


@pytest.mark.parametrize("given", [False, True])
def test_calls_from_within_tasks_end(client, given):
    """They hold all the worker's threads, which tasks of their own would need."""

    def call(address):
        with engine(1, address) as tasks:
            return tasks.remote, list(tasks.map("cube", partial(power, 3), [2]))

    futures = client.map(call, [client.scheduler.address if given else None] * 2, pure=False)
    assert [future.result(timeout=60) for future in futures] == [(given, [(8, 1)])] * 2


def test_a_persisted_array_is_not_waited_for_on_a_worker(client):
    held = dask.array.arange(4, chunks=2).persist()
    with engine(1) as tasks:
        assert list(tasks.map("take", lambda n, _: int(held[n].compute()), range(4))) == [0, 1, 2, 3]


def test_a_task_is_sent_again_until_one_job_crashes_twice(client, tmp_path_factory):
    def run(nannies):
        folder = tmp_path_factory.mktemp("losses")

        def given_up(item, _):
            """Ends as dask ends a task that four workers have left, once for each of the nannies."""
            if (count := len(list(folder.iterdir()))) == len(nannies):
                return item
            (folder / str(count)).touch()
            raise KilledWorker("work", SimpleNamespace(address=count, nanny=nannies[count], host="node"), 3)

        with engine() as tasks:
            return list(tasks.map("work", given_up, [7]))

    assert run([None, None, *"abcdef"]) == [7]
    with pytest.raises(OSError, match="again and again"):
        run("aba")


def test_calls_that_overlap_keep_their_warnings_and_give_blas_its_threads_back():
    def call(barrier, name):
        with threads(1), collected_warnings() as said:
            barrier.wait()
            log.warning(name)
            barrier.wait()
            time.sleep(0.05 * (name == "second"))
        return said

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        assert list(pool.map(partial(call, threading.Barrier(2)), ["first", "second"])) == [
            ["first"],
            ["second"],
        ]
        assert threadpool_info() == before


@pytest.mark.parametrize("scheduler", [False, None])
def test_each_result_is_handed_over_once_in_this_process(client, scheduler):
    found = []
    with engine(2, scheduler) as tasks:
        tasks.each("cube", partial(power, 3), iter(range(1, 71)), found.append)
        assert sorted(found) == [(n**3, 1) for n in range(1, 71)]
        with pytest.raises(InputError, match=r"in\.nc: is damaged"):
            tasks.each("cube", partial(power, 3), [1, -1, 2], found.append)
