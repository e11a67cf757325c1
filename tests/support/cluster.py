"""A Dask cluster on loopback."""

import subprocess
import sys
from contextlib import contextmanager

from support import free_port, missing


@contextmanager
def dask_cluster(directory, workers):
    """Gives the scheduler's address, and the workers' processes."""
    try:
        import distributed
    except ImportError:
        missing("distributed")
    port = free_port()
    scheduler = f"tcp://127.0.0.1:{port}"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port)]]
    commands += [["worker", scheduler, "--no-nanny", "--nthreads", "1"]] * workers
    started = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *common],
            cwd=directory,
            stderr=subprocess.DEVNULL,
        )
        for words in commands
    ]
    try:
        with distributed.Client(scheduler, timeout=60) as client:
            client.wait_for_workers(workers, 60)
        yield scheduler, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()
