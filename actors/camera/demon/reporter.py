"""What a camera says about itself: events, its own log, and traces."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from pixelyard.actors.core.command_actor import Answer, Replier
from pixelyard.drivers.formats.argus.camera_log import CameraLog
from pixelyard.protocol.camera.messages import Collection, Gap
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.wire.messages import Call, Event, Level


class CameraReporter:
    """Owns the camera's log file, which it writes off the demon's thread.

    Gaps are added up and reported together, so that a long fault cannot flood the logs.
    """

    def __init__(
        self,
        camera: CameraConfig,
        log: CameraLog,
        replier: Replier,
        announce: Callable[[Event], object],
        write_trace: Callable[..., object],
    ) -> None:
        self._camera = camera
        self._log = log
        self._replier = replier
        self._announce = announce
        self._write_trace = write_trace
        self._gaps: Counter[tuple[str, str]] = Counter()

    def event(self, kind: str, text: str, level: Level) -> None:
        """Announce an event. Any thread may call this method."""
        self._announce(Event(self._camera.name, kind, text, level))

    def note(self, kind: str, text: str, level: Level) -> None:
        """Announce an event, and write it in the camera's own log too."""
        self.event(kind, text, level)
        self._replier.run_io(partial(self._log.write, f"{kind}: {text}"))

    def trace(self, topic: str, **details: Any) -> None:
        """Log the details, if the configuration asks for this topic."""
        if topic in self._camera.trace:
            self._write_trace(topic, **details)

    def write_then_reply(self, call: Call, make_text: Callable[[], str]) -> None:
        """Put a long text in the log. It is made off the demon's thread."""
        self._replier.run_io_then_reply(
            call.origin, lambda: self._log.write(make_text()), lambda _: call.verb
        )

    def add_gap(self, collection: Collection, gap: Gap) -> None:
        self._gaps[collection.label, gap.cause] += gap.count

    def report_gaps(self) -> None:
        for (label, cause), count in self._gaps.items():
            text = f"{count or 'unknown'} frames missing from {label}: {cause}"
            self.note("gap", text, "warning")
        self._gaps.clear()

    def camera_flushlog(self, call: Call) -> Answer:
        self._replier.run_io_then_reply(call.origin, self._log.clear, lambda _: call.verb)
        return None
