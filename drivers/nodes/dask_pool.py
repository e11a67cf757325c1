"""Running jobs on a Dask cluster."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from pixelyard.protocol.errors import ConfigError, DeviceError, explain

Name = TypeVar("Name")
Result = TypeVar("Result")
_CONNECT_S = 10


def run_on_cluster(
    address: str, job: Callable[..., Result], names: list[Name], *more: Any
) -> Iterator[tuple[Name, Result | str]]:
    """Yield each name with its result, or with why there is none. A dead worker's jobs rerun."""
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
        for future in distributed.as_completed(list(waiting)):
            name = waiting.pop(future)
            try:
                yield name, future.result()
            except Exception as error:  # whatever a worker raised, or its repeated death
                yield name, f"{name}: {explain(error)}"
