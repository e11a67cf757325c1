"""Making live streams again after something has removed them, as logind does at a logout."""

import threading
from typing import Protocol
from weakref import WeakValueDictionary


class Renewable(Protocol):
    """A stream that can make its shared objects again."""

    def renew(self) -> None:
        """Make again whatever has been removed. Any thread may call this."""


_lock = threading.Lock()
_streams: WeakValueDictionary[str, Renewable] = WeakValueDictionary()


def keep_renewed(name: str, stream: Renewable) -> None:
    """Have `renew_streams` renew this stream, in place of any earlier one of that name."""
    with _lock:
        _streams[name] = stream


def renew_streams() -> None:
    """Renew every stream of this process.

    Each process calls this regularly, so that a stream with no new images comes back too.
    """
    with _lock:
        streams = list(_streams.values())
    for stream in streams:
        stream.renew()
