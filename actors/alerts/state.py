"""What the alerts keep through a restart."""

import hashlib
from typing import Literal

from msgspec import Struct

from pixelyard.actors.alerts.faults import TrackedFault
from pixelyard.actors.alerts.outbox import HeldNotice


class AlertsState(Struct):
    """The state file. `held` is by a digest of each URL, since a URL may hold a password."""

    version: Literal[1] = 1
    faults: dict[str, TrackedFault] = {}
    held: dict[str, list[HeldNotice]] = {}
    summarised_s: float = 0.0


def digest(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:16]
