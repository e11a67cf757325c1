"""Running jobs on a Dask cluster."""

import logging
import queue
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

from pixelyard.protocol.errors import ConfigError, DeviceError, explain
from pixelyard.protocol.text import duration_text

Name = TypeVar("Name")
Result = TypeVar("Result")
_CONNECT_S = 10
_POLL_S = 2.0
_REMIND_S = 300.0


class WorkerWatch:
    """Says when a cluster has no workers, again every few minutes, and when one has joined."""

    def __init__(self, address: str, warn: Callable[[str], object]) -> None:
        self._cluster = f"Dask scheduler {address}"
        self._warn = warn
        self._empty_since_s: float | None = None
        self._warned_s = 0.0

    def update(self, has_workers: bool, jobs_left: int, now_s: float) -> None:
        left = f"jobs left: {jobs_left}"
        if has_workers:
            if self._empty_since_s is not None:
                self._warn(f"{self._cluster} has a worker now")
            self._empty_since_s = None
        elif self._empty_since_s is None:
            self._empty_since_s = self._warned_s = now_s
            self._warn(f"{self._cluster} has no workers; waiting for one to join ({left})")
        elif now_s - self._warned_s >= _REMIND_S:
            self._warned_s = now_s
            lasted = duration_text(now_s - self._empty_since_s)
            self._warn(f"{self._cluster} still has no workers, after {lasted} ({left})")


def _tell_user(text: str) -> None:
    from tqdm import tqdm  # slow to load

    tqdm.write(text, sys.stderr)  # on a line of its own, if there is a progress bar


def run_on_cluster(
    address: str,
    job: Callable[..., Result],
    names: list[Name],
    *more: Any,
    warn: Callable[[str], object] = _tell_user,
) -> Iterator[tuple[Name, Result | str]]:
    """Yield each name with its result, or with why there is none. A dead worker's jobs rerun.

    A cluster with no workers may yet be given some, so it is waited for, with a warning.
    """
    try:
        import distributed
    except ImportError:
        raise ConfigError("--scheduler needs Dask: pip install distributed") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we report its failures
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError, ImportError) as error:
        raise DeviceError(f"Dask scheduler {address}: {explain(error)}") from None
    with client:
        waiting = {client.submit(job, name, *more, pure=False): name for name in names}
        watch = WorkerWatch(address, warn)
        watch.update(_has_workers(client, address), len(waiting), time.monotonic())
        fetched = _fetch_in_background(waiting)
        while waiting:
            try:
                future, outcome = fetched.get(timeout=_POLL_S)
            except queue.Empty:
                watch.update(_has_workers(client, address), len(waiting), time.monotonic())
                continue
            if future.cancelled():
                raise DeviceError(f"Dask scheduler {address} has gone, or has cancelled the jobs")
            name = waiting.pop(future)
            if isinstance(outcome, BaseException):
                yield name, f"{name}: {explain(outcome)}"
            else:
                yield name, outcome


def _fetch_in_background(futures: Collection[Any]) -> "queue.SimpleQueue[tuple[Any, Any]]":
    """Return a queue that gets each future as it ends, with its result or its exception.

    A result that dies with its worker is made again, so fetching it can block until one joins.
    """
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    fetched: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()

    def fetch(count: int) -> None:
        for _ in range(count):
            future = finished.get()
            try:
                fetched.put((future, future.result()))
            except BaseException as error:  # a worker's own, its repeated death, or cancellation
                fetched.put((future, error))

    for future in futures:
        future.add_done_callback(finished.put)
    threading.Thread(target=fetch, args=[len(futures)], daemon=True).start()
    return fetched


def _has_workers(client: Any, address: str) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, RuntimeError, AttributeError) as error:  # the last, once the client has closed
        raise DeviceError(f"Dask scheduler {address} has gone: {explain(error)}") from None
