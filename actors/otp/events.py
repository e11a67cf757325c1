"""Announcing events and crashes. Any thread may call these functions."""

import time
from typing import Any

import structlog

from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.actors.otp.repeats import crash_site
from pixelyard.protocol.wire.messages import MONITOR, Event

_TRACEBACK_PERIOD_S = 86400.0


def announce(directory: ActorDirectory, log: Any, event: Event) -> None:
    """Log an event and tell the monitor, unless it only repeats a fault."""
    for admitted in directory.repeats.admit(event, time.monotonic()):
        _publish(directory, log, admitted)


def announce_summaries(directory: ActorDirectory, final: bool = False) -> None:
    """Sum up repeated faults. Each process calls this regularly, and once more as it ends."""
    for summary in directory.repeats.due(time.monotonic(), final):
        _publish(directory, structlog.get_logger(), summary)


def log_crash(directory: ActorDirectory, log: Any, actor: str, error: BaseException) -> None:
    """Log each traceback once a day, across restarts of the process. `down` events count them."""
    key = f"{actor}/crash/{crash_site(error)}"
    logged_s = float(directory.kept.get(key, b"-inf"))
    now_s = time.monotonic()
    if now_s - logged_s >= _TRACEBACK_PERIOD_S:
        directory.keep(key, str(now_s).encode())
        log.error("crashed", exc_info=error)


def _publish(directory: ActorDirectory, log: Any, event: Event) -> None:
    fields: dict[str, object] = {"source": event.source, "text": event.text}
    if event.count > 1:
        fields["count"] = event.count
    getattr(log, event.level)(event.kind, **fields)
    directory.tell(MONITOR, event)
