"""How a collection has ended: for the catalogue, the log, and whoever asked for it."""

from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.delivery.gaps import main_cause, missing_in
from pixelyard.protocol.camera.messages import Collection, Gap
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job, JobResult, collection_job
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.messages import Event, Reply


@dataclass(frozen=True)
class CollectionOutcome:
    """How one collection ended.

    `due` counts the frames that had come due by then, and `written` those that are in `files`.
    `failure` says why they could not go where they were meant to. `refusal` is set if the
    collection was not allowed to start, and `held_for` if it is still waiting for its disk.
    """

    collection: Collection
    due: int
    written: int = 0
    gaps: list[Gap] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    failure: str = ""
    refusal: Cause | None = None
    held_for: Cause | None = None
    cancelled: bool = False

    @property
    def is_ended_by_command(self) -> bool:
        """Whether cleanSlot removed it, or endAll cut it short with nothing else wrong."""
        is_short = self.due < self.collection.frames
        return not self.held_for and (self.cancelled or (is_short and not self.gaps))

    def job(self, instrument: str) -> Job:
        return replace(
            collection_job(self.collection, instrument),
            result=self._result(),
            cause=self._cause(),
            frames_due=self.collection.frames if self.is_ended_by_command else self.due,
            frames_written=self.written,
            files=[str(path) for path in self.files],
        )

    def events(self, instrument: str, time_source: str) -> list[Event]:
        events = []
        if self._error():
            events.append(Event(instrument, "lost", self._error(), "error"))
        if self.files:
            paths = [str(path) for path in self.files]
            counts = f"{self.written} frames, {missing_in(self.gaps)} missing"
            text = f"{' '.join(paths)} ({counts}, stamped by {time_source})"
            events.append(Event(instrument, "wrote", text, files=paths))
        return events

    def replies(self) -> list[Reply]:
        origin = self.collection.origin
        if origin is None:
            return []
        replies = [Reply(origin, wire.FILE, str(path)) for path in self.files]
        if self._error():
            return [*replies, Reply(origin, wire.REFUSED, self._error())]
        is_incomplete = self.written < self.collection.frames
        finished = Reply(origin, wire.FINISHED, "all done, go ahead", is_incomplete=is_incomplete)
        return [*replies, finished]

    def _result(self) -> JobResult:
        if self.refusal:
            return "refused"
        if self.is_ended_by_command:
            return "cancelled"
        if not self.written:
            return "missed"
        if self.gaps:
            return "partial"
        return "complete"

    def _cause(self) -> Cause | None:
        if self.held_for and missing_in(self.gaps) < self.due:
            return self.held_for
        if self.cancelled:
            return Cause(CauseKind.STOPPED, "cleanSlot")
        if self.is_ended_by_command:
            return Cause(CauseKind.STOPPED, "endAll")
        return self.refusal or main_cause(self.gaps) or self.held_for

    def _error(self) -> str:
        if self.failure or self.written:
            return self.failure
        return f"no frames for {self.collection.label}: {self._cause()}"
