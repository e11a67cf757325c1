"""Running jobs on a Dask cluster."""

import queue
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from pixelyard.protocol.errors import ConfigError, DeviceError, explain

Name = TypeVar("Name")
Result = TypeVar("Result")
_CONNECT_S = 10
_POLL_S = 2.0


def _tell_user(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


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
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError, ImportError) as error:
        raise DeviceError(f"Dask scheduler {address}: {explain(error)}") from None
    with client:
        waiting = {client.submit(job, name, *more, pure=False): name for name in names}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in waiting:
            future.add_done_callback(finished.put)
        had_workers = True
        while waiting:
            try:
                future = finished.get(timeout=_POLL_S)
            except queue.Empty:
                has_workers = _has_workers(client, address)
                if had_workers and not has_workers:
                    warn(f"Dask scheduler {address} has no workers; waiting for one to join")
                had_workers = has_workers
                continue
            name = waiting.pop(future)
            try:
                yield name, future.result()
            except Exception as error:  # whatever a worker raised, or its repeated death
                yield name, f"{name}: {explain(error)}"


def _has_workers(client: Any, address: str) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, RuntimeError, AttributeError) as error:  # the last, once the client has closed
        raise DeviceError(f"Dask scheduler {address} has gone: {explain(error)}") from None
