"""What the alerts keep through a restart."""

import hashlib
from typing import Literal

from msgspec import Struct

from pixelyard.actors.alerts.faults import TrackedFault
from pixelyard.actors.alerts.outbox import HeldNotice


class AlertsState(Struct):
    """The contents of the alerts' state file."""

    version: Literal[1] = 1  # of the file's format
    faults: dict[str, TrackedFault] = {}  # by the tracker's key for each
    # Unsent messages, by a digest of each URL, since a URL may hold a password.
    held: dict[str, list[HeldNotice]] = {}
    summarised_s: float = 0.0  # the epoch at which the last daily summary was due


def digest(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:16]
