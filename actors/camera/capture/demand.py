"""Whether anybody wants a frame's pixels."""

import time
from collections.abc import Callable, Iterable

from pixelyard.actors.camera.schedule.slots import CollectionSlot
from pixelyard.protocol.wire.messages import Stamp

_AHEAD_S = 0.1  # more than a frame may be early for a start


class FrameDemand:
    """Joins a camera's demon, which sets `wants`, to its capture thread, which calls it.

    It is no message, since a collection must count from the very moment that it is accepted.
    """

    def __init__(self) -> None:
        self.wants: Callable[[Stamp], bool] = lambda _: True
        self.is_live_due: Callable[[], bool] = lambda: True  # the live sink sets this


def is_any_due(slots: Iterable[CollectionSlot], stamp: Stamp) -> bool:
    """Whether a collection has begun, or is about to by the camera's clock or the system's."""
    latest_s = max(stamp.time_s + stamp.exposure_s, time.time()) + _AHEAD_S
    return any(slot.begun or slot.collection.start_s <= latest_s for slot in slots)
