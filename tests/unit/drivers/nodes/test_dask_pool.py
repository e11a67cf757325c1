from pixelyard.drivers.nodes.dask_pool import WorkerWatch


def test_a_lack_of_workers_is_told_at_once_and_then_every_five_minutes():
    said = []
    watch = WorkerWatch("A", said.append)
    for now_s, has_workers in [(0, 1), (2, 0), (4, 0), (302, 0), (304, 0), (306, 1), (308, 1)]:
        watch.update(has_workers, 7, now_s)
    watch.update(False, 3, 310)
    assert said == [
        "Dask scheduler A has no workers; waiting for one to join (jobs left: 7)",
        "Dask scheduler A still has no workers, after 5 min (jobs left: 7)",
        "Dask scheduler A has a worker now",
        "Dask scheduler A has no workers; waiting for one to join (jobs left: 3)",
    ]
