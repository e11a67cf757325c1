"""A cluster that loses its last worker just as a job has finished."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pixelyard.drivers.nodes import dask_pool
from support import missing, until

pytestmark = pytest.mark.long


def test_a_result_that_is_lost_with_the_last_worker_is_reported_and_made_again(monkeypatch):
    try:
        from distributed import Future, LocalCluster
    except ImportError:
        missing("distributed")
    fetch, said, lost = Future.result, [], threading.Event()

    def lose_the_worker_then_fetch(future):
        cluster.scale(0)
        until(lambda: not cluster.scheduler.workers)
        lost.set()
        return fetch(future)

    monkeypatch.setattr(Future, "result", lose_the_worker_then_fetch)
    monkeypatch.setattr(dask_pool, "_POLL_S", 0.05)
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with ThreadPoolExecutor(1) as pool:
        with LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
            jobs = dask_pool.run_on_cluster(cluster.scheduler_address, abs, [-3], warn=said.append)
            outcomes = pool.submit(list, jobs)
            assert "has no workers" in until(lambda: said)[0]
            assert lost.wait(30)
            cluster.scale(1)
            assert outcomes.result(60) == [(-3, 3)]
